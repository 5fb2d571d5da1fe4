//! Alerts: each kind, once, only for what is new, and on every channel.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};

use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};
use tieout::internals::{Company, DAY, HOUR, MINUTE, Order, Plan, Time};

use crate::harness::{CLIENT, Ledger, payment, pick, text, usd};
use crate::sending::{self, Readers};
use crate::site::Site;
use crate::sns_mock::{CERTIFICATE, SIGNER, Server, deliver, eventually, host, signed};

const KEY: &[u8] = b"thirty-two bytes of a test's key";

/// A ledger whose alerts go to a mail server, a chat service and an endpoint that checks their signatures.
struct Watched {
    ledger: Ledger,
    readers: Arc<Readers>,
    /// Each try's `webhook-id`, and the bodies that were taken.
    tries: Arc<Mutex<Vec<String>>>,
    calls: Arc<Mutex<Vec<Value>>>,
    /// What the endpoint answers in place of taking a call: a status, and a `Retry-After`.
    refusal: Arc<Mutex<Option<(StatusCode, String)>>>,
}

fn ago(nanos: i64) -> String {
    Time::now().plus(-nanos).to_string()
}

fn deposit(id: &str, amount: &str, at: &str) -> Value {
    json!({"clientId": CLIENT, "deposit": {
        "id": id, "status": "complete", "amount": usd(amount), "destination": {"type": "wallet", "id": "1000"}, "createDate": at, "updateDate": at,
    }})
}

fn payout(id: &str, amount: &str, to: &str, at: &str) -> Value {
    json!({"clientId": CLIENT, "payout": {
        "id": id, "status": "complete", "amount": usd(amount), "sourceWalletId": "1000", "createDate": at, "updateDate": at,
        "destination": {"type": "wire", "id": to, "name": "PRIVATE PERSON"},
    }})
}

/// Its payment is not in the log, which is a break.
fn orphan(id: &str, amount: &str, at: &str) -> Value {
    let mut refund = payment(id, amount, at);
    (refund["payment"]["type"], refund["payment"]["originalPaymentId"]) = ("refund".into(), format!("of-{id}").into());
    refund["payment"]["metadata"] = json!({"email": "PRIVATE@example.com"});
    refund
}

impl Watched {
    fn new(rules: &str) -> Self {
        let ledger = Ledger::new();
        let (readers, tries, calls) =
            (sending::start(&ledger), Arc::<Mutex<Vec<_>>>::default(), Arc::<Mutex<Vec<_>>>::default());
        let (state, tried, taken) = (readers.clone(), tries.clone(), calls.clone());
        let refusal = Arc::<Mutex<Option<(StatusCode, String)>>>::default();
        let set = refusal.clone();
        let receive = async move |headers: HeaderMap, body: String| {
            let [id, at, signatures] =
                ["id", "timestamp", "signature"].map(|it| headers[format!("webhook-{it}")].to_str().unwrap());
            let key = aws_lc_rs::hmac::Key::new(aws_lc_rs::hmac::HMAC_SHA256, KEY);
            let ours =
                format!("v1,{}", STANDARD.encode(aws_lc_rs::hmac::sign(&key, format!("{id}.{at}.{body}").as_bytes())));
            let is_fresh = (Time::now().utc().timestamp() - at.parse::<i64>().unwrap()).abs() < 300;
            if !is_fresh || !signatures.split(' ').any(|it| it == ours) {
                return StatusCode::UNAUTHORIZED.into_response();
            }
            tried.lock().unwrap().push(id.to_owned());
            if state.is_down.load(SeqCst) {
                return StatusCode::SERVICE_UNAVAILABLE.into_response();
            }
            if let Some((status, pause)) = set.lock().unwrap().clone() {
                return (status, [("retry-after", pause)]).into_response();
            }
            taken.lock().unwrap().push(serde_json::from_str(&body).unwrap());
            StatusCode::NO_CONTENT.into_response()
        };
        let endpoint = host(&ledger.runtime, axum::Router::new().route("/SECRET", axum::routing::post(receive)));
        let (reports, [retired, key]) =
            (ledger.read("tieout.toml"), [&[7; 24][..], KEY].map(|key| STANDARD.encode(key)));
        let chat = reports.lines().last().unwrap();
        let alerts = format!(
            "[alerts]\nmail_to = ['risk@example.com']\n{chat}\nwebhook_url = 'http://{endpoint}/SECRET'\n\
             webhook_secret = ['whsec_{retired}', 'whsec_{key}']\n{rules}"
        );
        ledger.write("tieout.toml", format!("sns_certs = 'certs'\n{reports}\n{alerts}"));
        ledger.write(&format!("certs/{CERTIFICATE}"), &SIGNER.pem);
        Self { ledger, readers, tries, calls, refusal }
    }

    fn serve(&self, flags: &str) -> Server {
        Server::start(&mut self.ledger.command(&format!("serve --client {CLIENT} {flags}")))
    }

    fn deliver(&self, server: &Server, messages: &[Value]) {
        for message in messages {
            assert_eq!(deliver(&self.ledger.runtime, server, signed(message, json!({}))), "200 stored");
        }
    }

    fn query(&self, sql: &str, fields: &str) -> Vec<String> {
        self.ledger.pick(&format!("sql \"{sql}\""), fields)
    }

    /// Waits until the servers have looked at the whole log, and sent all that they found.
    fn rest(&self) {
        let busy = "SELECT 1 FROM tieout.alert_cursors c JOIN tieout.streams s USING (client) WHERE c.position < s.position OR rules IS NULL \
                    UNION ALL SELECT 1 FROM reporting.alerts WHERE message IS NULL UNION ALL SELECT 1 FROM reporting.alert_sends WHERE state IN ('waiting', 'failing')";
        self.wait("the alerts are at rest", &format!("NOT EXISTS ({busy})"));
    }

    fn wait(&self, what: &str, condition: &str) {
        let (database, query) = (self.ledger.open(), format!("SELECT {condition}"));
        let holds = || sqlx::query_scalar(sqlx::AssertSqlSafe(query.as_str())).fetch_one(&database.pool);
        eventually(what, || self.ledger.runtime.block_on(holds()).unwrap());
        self.ledger.runtime.block_on(database.close());
    }

    /// What the endpoint has been told since it was last asked.
    fn told(&self) -> Vec<Value> {
        self.rest();
        let calls = std::mem::take(&mut *self.calls.lock().unwrap());
        let mut told = Vec::from_iter(calls.iter().flat_map(|call| call["data"]["alerts"].as_array().unwrap().clone()));
        told.sort_by_key(|it| (it["kind"].to_string(), it["amount"].to_string()));
        told
    }

    fn kinds(&self) -> Vec<String> {
        pick(&self.told(), "kind amount")
    }
}

#[test]
fn each_kind_is_told_once_by_two_servers_and_leads_to_its_page() {
    let it = Watched::new(
        "gather_seconds = 0\nbreak_over = '100 USD'\npayout_over = '5000 USD'\nfloor = '1000=1000 USD'\nchargeback_rate = '25'",
    );
    let (ledger, now) = (&it.ledger, ago(0));
    ledger.import(&[deposit("d0", "20000.00", &ago(60 * DAY)), payout("o0", "6000.00", "bank-1", &ago(50 * DAY))]);
    let (site, other) = (Site::start(ledger, &format!("--client {CLIENT}")), it.serve(""));
    assert_eq!(it.kinds(), [""; 0]);

    let mut euros = payout("euros", "3.00", "bank-1", &now);
    euros["payout"]["amount"]["currency"] = "EUR".into();
    let mut pending = payout("large", "5000.01", "bank-1", &now);
    pending["payout"]["status"] = "pending".into();
    let draw = |id, due: i64| {
        json!({"clientId": CLIENT, "creditTransfer": {
            "id": id, "status": "disbursed", "amount": usd("50.00"), "destination": {"type": "wallet", "id": "1000"},
            "createDate": now, "disbursedAt": now, "dueAt": ago(-due * DAY),
        }})
    };
    let entry = json!({"type": "1st Chargeback", "chargebackAmount": usd("10.00"), "createDate": now});
    it.deliver(
        &other,
        &[pending, payout("large", "5000.01", "bank-1", &now), payout("usual", "5000.00", "bank-1", &now), euros],
    );
    it.deliver(&site.server, &["p1", "p2", "p3"].map(|id| payment(id, "10.00", &now)));
    it.deliver(
        &site.server,
        &[
            draw("soon", 2),
            draw("later", 9),
            orphan("r1", "100.01", &now),
            orphan("r2", "100.00", &now),
            payout("first", "3200.00", "bank-2", &now),
            payout("second", "1.00", "bank-2", &now),
            json!({"clientId": CLIENT, "chargeback": {"id": "cb1", "paymentId": "p1", "history": [entry]}}),
        ],
    );
    let mut told = it.told();
    let mut kinds = pick(&told, "kind currency");
    assert_eq!(
        kinds,
        [
            "chargeback_rate USD",
            "credit_due USD",
            "large_payout EUR",
            "large_payout USD",
            "low_balance USD",
            "new_break USD",
            "new_destination USD"
        ]
    );
    assert!(
        text(&told[0]["text"]).contains("33.333%") && text(&told[2]["text"]).ends_with("No threshold is set for EUR.")
    );

    // Circle's statement has other money. The instructions lack two payouts of today, which may yet come, and one of yesterday.
    let today = &ago(2 * DAY)[..10];
    it.deliver(&other, &[payout("stray", "2.00", "bank-1", &ago(DAY + 1_000_000_000))]);
    let orders = ["large,5000.01", "usual,5000.00", "second,1.00"]
        .map(|row| format!("{row},{today},{}\n", row.split(',').next().unwrap()));
    ledger.write("orders.csv", format!("id,amount,date,circle_id\n{}", orders.concat()));
    ledger.ok("records import orders.csv --kind payout --currency USD");
    let day = &ago(2 * DAY)[..10];
    let balance = |code, amount| {
        format!(
            "<Bal><Tp><CdOrPrtry><Cd>{code}</Cd></CdOrPrtry></Tp><Amt Ccy='USD'>{amount}</Amt><CdtDbtInd>CRDT</CdtDbtInd><Dt><Dt>{day}</Dt></Dt></Bal>"
        )
    };
    let line = format!(
        "<Ntry><Amt Ccy='USD'>700.00</Amt><CdtDbtInd>CRDT</CdtDbtInd><Sts><Cd>BOOK</Cd></Sts><BookgDt><Dt>{day}</Dt></BookgDt><AcctSvcrRef>PRIVATE</AcctSvcrRef></Ntry>"
    );
    let account = "<Id>1</Id><Acct><Id><Othr><Id>1000</Id></Othr></Id><Ccy>USD</Ccy></Acct>";
    let body = [account, &balance("OPBD", "14000.00"), &balance("CLBD", "14700.00"), &line].concat();
    ledger.write("circle.xml", format!("<Document><BkToCstmrStmt><Stmt>{body}</Stmt></BkToCstmrStmt></Document>"));
    ledger.ok("statement import circle.xml --wallet 1000");
    let cancelled = crate::sns_mock::confirmation("UnsubscribeConfirmation", crate::sns_mock::TOPIC);
    assert!(deliver(&ledger.runtime, &other, cancelled).starts_with("200"));
    ledger.sql("DELETE FROM queue_stamps").unwrap();
    it.wait("the feed is silent", "EXISTS (SELECT 1 FROM reporting.alerts WHERE kind = 'feed_silent')");
    let more = it.told();
    assert_eq!(pick(&more, "kind amount"), ["feed_silent -", "no_instruction 2.00", "wallet_differs 700.00"]);

    told.extend(more);
    let token = ledger.token("--role viewer bea");
    for alert in &told {
        let page = site.get(&token, &format!("/{}", text(&alert["url"]).splitn(4, '/').last().unwrap()));
        assert!(page.status == 200 && alert["subject"].as_str().is_none_or(|id| page.text.contains(id)), "{alert}");
    }
    ledger.ok("rebuild");
    it.deliver(&other, &[deposit("d1", "1.00", &now)]);
    assert_eq!(it.kinds(), [""; 0]);
    let (mails, posts, tries) =
        (it.readers.mails.lock().unwrap(), it.readers.posts.lock().unwrap(), it.tries.lock().unwrap());
    assert_eq!((mails.len(), posts.len()), (tries.len(), tries.len()));
    assert!(mails.iter().all(|mail| mail.contains("RCPT TO:<risk@example.com>") && !mail.contains("cfo@")));
    kinds = it.query("SELECT kind FROM reporting.alerts", "kind");
    assert!(kinds.len() == told.len() && !format!("{told:?}{posts:?}").contains("PRIVATE"));
}

#[test]
fn old_history_is_silent_however_it_comes() {
    let it = Watched::new("gather_seconds = 0\nbreak_over = '0 USD'\npayout_over = '0 USD'\nchargeback_rate = '0'");
    let start = Time::now().plus(-33 * DAY).date();
    let company = Company::generate(Plan { start, days: 32, payments_a_day: 5, ..Plan::new(3) });
    let (ledger, flags) = (&it.ledger, format!("--client {}", company.client));
    let history = |id: &str, at: i64| [payout(id, "9.00", id, &ago(at)), orphan(&format!("r-{id}"), "7.00", &ago(at))];
    // One client has a past when the server first starts, and the other is imported while it runs.
    ledger.import(&history("a", 2 * HOUR));
    let server = it.serve(&flags);
    it.rest();
    ledger.import_company(&company, Order::Lifelike(3));
    ledger.import(&history("b", 20 * DAY));
    assert_eq!(it.kinds(), [""; 0]);
    assert!(ledger.rows("breaks").len() >= 3 && server.log.lock().unwrap().contains("sent no alert of them"));

    // What a webhook brings is news whatever its date, and so is a file of what has only just happened.
    ledger.import(&[history("c", 9 * DAY), history("d", MINUTE)].concat());
    it.deliver(&server, &[payout("live", "8.00", "a", &ago(9 * DAY))]);
    assert_eq!(it.kinds(), ["large_payout 8.00", "large_payout 9.00", "new_break 7.00"]);

    drop(server);
    ledger.ok("backup all.gz");
    let restored = Watched::new("gather_seconds = 0\nbreak_over = '0 USD'\npayout_over = '0 USD'");
    restored.ledger.ok(&format!("restore {}", ledger.folder.path().join("all.gz").display()));
    let _server = restored.serve(&flags);
    assert_eq!(restored.kinds(), [""; 0]);
}

#[test]
fn what_clears_and_comes_back_is_told_again_and_a_deadline_is_news() {
    let it = Watched::new("gather_seconds = 0\nfloor = '100 USD'\nbreak_over = '0 USD'\nnew_destination = false");
    it.ledger.import(&[deposit("d0", "150.00", &ago(DAY))]);
    let (server, now) = (it.serve(""), ago(0));
    for (message, told) in [
        (payout("o1", "50.00", "b", &now), &[][..]),
        (payout("o2", "0.01", "b", &now), &["low_balance 99.99"]),
        (payout("o3", "9.99", "b", &now), &[]),
        (deposit("d1", "20.00", &now), &[]),
        (payout("o4", "30.00", "b", &now), &["low_balance 80.00"]),
    ] {
        it.deliver(&server, &[message]);
        assert_eq!(it.kinds(), told);
    }
    // Both draws are old, and only one has just fallen due.
    let draw = |id, amount, due| {
        json!({"clientId": CLIENT, "creditTransfer": {
            "id": id, "status": "disbursed", "amount": usd(amount), "createDate": ago(30 * DAY), "dueAt": ago(due),
        }})
    };
    it.ledger.import(&[draw("old", "1.00", 9 * DAY), draw("due", "2.00", MINUTE)]);
    assert_eq!(it.kinds(), ["credit_due 2.00"]);
}

#[test]
fn a_burst_is_one_digest_without_what_mended_itself_and_is_tried_until_it_is_taken() {
    let it = Watched::new("gather_seconds = 12\nbreak_over = '0 USD'\npages_url = 'https://ledger.example.com/'");
    let (server, now) = (it.serve(""), ago(0));
    it.readers.is_down.store(true, SeqCst);
    it.deliver(&server, &[orphan("early", "5.00", &now)]);
    it.wait("the break waits", "EXISTS (SELECT 1 FROM reporting.alerts)");
    it.deliver(&server, &[payment("of-early", "5.00", &now)]);
    it.deliver(
        &server,
        &Vec::from_iter((1..=30).map(|n| payout(&format!("<!o{n}>"), &format!("{n}.00"), &format!("bank-{n}"), &now))),
    );
    it.wait("all wait", "(SELECT count(*) = 30 AND bool_and(kind = 'new_destination') FROM reporting.alerts)");
    it.ledger.sql("UPDATE alerts SET raised_at = now() - interval '1 minute'").unwrap();
    it.wait("each channel has failed", "(SELECT count(*) = 3 FROM reporting.alert_sends WHERE state = 'failing')");
    assert!(it.ledger.rows("list report-sends").is_empty());
    drop(server);

    it.readers.is_down.store(false, SeqCst);
    it.ledger.sql("UPDATE sends SET next_at = now()").unwrap();
    let servers = [it.serve(""), it.serve("")];
    it.rest();
    let (calls, tries, posts) = (it.calls.lock().unwrap(), it.tries.lock().unwrap(), it.readers.posts.lock().unwrap());
    assert_eq!((calls.len(), posts.len(), it.readers.mails.lock().unwrap().len()), (1, 1, 1));
    assert!(tries.len() > 1 && tries.iter().all(|id| *id == tries[0]));
    assert_eq!(
        (&calls[0]["type"], &calls[0]["data"]["counts"]),
        (&json!("alert.digest"), &json!({"new_destination": 30}))
    );
    assert_eq!(
        calls[0]["data"]["alerts"][0]["url"],
        format!("https://ledger.example.com/trail?id=%3C%21o30%3E&client={CLIENT}")
    );
    let chat = text(&posts[0]["text"]);
    assert!(
        chat.contains("&lt;!o30&gt;") && chat.contains("new destination: 5 more.") && !chat.contains('<'),
        "{chat}"
    );
    assert!(servers.iter().all(|server| !server.log.lock().unwrap().contains("SECRET")));
}

#[test]
fn a_balance_that_is_under_its_floor_from_the_start_is_told_once() {
    let it = Watched::new("gather_seconds = 0");
    it.ledger.import(&[deposit("d0", "150.00", &ago(40 * DAY))]);
    for (floors, told) in [
        ("1000=200 USD", &["low_balance 150.00"][..]),
        ("1000=200 USD", &[]),
        // The second wallet is not this client's, and the first has never held euros.
        ("1000=200 USD,151 USD,7=1 USD,1000=5 EUR", &["low_balance 0.00", "low_balance 150.00"]),
    ] {
        it.ledger.sql("UPDATE alert_cursors SET state = NULL").unwrap();
        let _server = it.serve(&format!("--alert-floor '{floors}'"));
        it.wait("the server has looked", "EXISTS (SELECT 1 FROM alert_cursors WHERE state IS NOT NULL)");
        assert_eq!(it.kinds(), told, "{floors}");
    }
}

#[test]
fn an_endpoint_is_left_alone_for_as_long_as_it_asks_and_for_good_once_it_is_gone() {
    let it = Watched::new("gather_seconds = 0");
    let server = it.serve("");
    let raise = |server: &Server, id: &str| it.deliver(server, &[payout(id, "1.00", id, &ago(0))]);
    let wait_for = |count: usize, condition: &str| {
        it.wait(
            condition,
            &format!(
                "(SELECT count(*) = {count} FROM reporting.alert_sends WHERE channel = 'webhook' AND {condition})"
            ),
        )
    };
    let in_two_hours = httpdate::fmt_http_date(Time::now().plus(2 * HOUR).utc().into());
    *it.refusal.lock().unwrap() = Some((StatusCode::TOO_MANY_REQUESTS, in_two_hours));
    for (count, id) in [(1, "o1"), (2, "o2")] {
        raise(&server, id);
        wait_for(count, "next_at > now() + interval '110 minutes'");
    }
    assert_eq!(it.tries.lock().unwrap().len(), 1);

    // However long it asks for, it is tried again the next day.
    *it.refusal.lock().unwrap() = Some((StatusCode::SERVICE_UNAVAILABLE, u64::MAX.to_string()));
    it.ledger.sql("UPDATE sends SET next_at = now()").unwrap();
    wait_for(2, "next_at BETWEEN now() + interval '23 hours' AND now() + interval '1 day'");

    *it.refusal.lock().unwrap() = Some((StatusCode::GONE, "1".to_owned()));
    it.ledger.sql("UPDATE sends SET next_at = now()").unwrap();
    wait_for(2, "state = 'refused' AND error LIKE '%410%'");
    drop(server);
    *it.refusal.lock().unwrap() = None;
    let server = it.serve("");
    raise(&server, "o3");
    wait_for(3, "state = 'refused'");
    assert_eq!(it.tries.lock().unwrap().len(), 3);

    assert_eq!(it.ledger.pick("alerts resume", "client"), [CLIENT]);
    raise(&server, "o4");
    assert_eq!(pick(&it.told(), "subject"), ["o4"]);
    assert_eq!(it.readers.mails.lock().unwrap().len(), 4);
}

#[test]
fn a_server_that_listens_everywhere_links_to_an_address_that_can_be_opened() {
    let it = Watched::new("");
    it.ledger.write("tieout.toml", it.ledger.read("tieout.toml") + "\n[serve]\nlisten = '0.0.0.0:8080'");
    it.ledger.ok("alerts test");
    assert_eq!(it.calls.lock().unwrap()[0]["data"]["alerts"][0]["url"], "http://localhost:8080/");
}

#[test]
fn the_test_tries_each_channel_and_bad_settings_are_named() {
    let it = Watched::new("");
    assert_eq!(it.ledger.pick("alerts test", "channel state"), ["mail sent", "chat sent", "webhook sent"]);
    assert_eq!(it.calls.lock().unwrap()[0]["type"], "alert.test");
    let wrong = it.ledger.run(&format!("alerts test --alert-webhook-secret whsec_{}", STANDARD.encode([1; 32])));
    assert!(wrong.code == 1 && wrong.stdout.contains("401") && !wrong.stdout.contains("SECRET"), "{wrong:?}");
    for (flags, reason) in [
        ("--alert-break-over 1000", "break_over has `1000`: write an amount and its currency"),
        ("--alert-payout-over '1 USD,2 usdc'", "another amount for the same"),
        ("--alert-floor '7=-1 USD'", "below zero"),
        ("--alert-chargeback-rate 101", "from 0 to 100"),
        ("--alert-webhook-secret whsec_c2hvcnQ=", "24 to 64 bytes"),
        ("--alert-webhook-url ftp://127.0.0.1/", "https://"),
        ("--alert-pages-url ledger", "pages_url"),
        ("--alert-gather-seconds 13", "at most 12"),
    ] {
        it.ledger.refuses(&format!("alerts test {flags}"), reason);
    }
    it.ledger.write("tieout.toml", "");
    it.ledger.refuses("alerts test", "nobody to tell");
    it.ledger.refuses(&format!("serve --client {CLIENT} --listen 127.0.0.1:0 --alert-floor '1 USD'"), "nobody to tell");
}

#[test]
fn a_server_reads_the_chain_by_itself_and_tells_of_a_look_alike_and_of_a_node_that_keeps_failing() {
    use crate::chain;

    let it = Watched::new("gather_seconds = 0\nnew_destination = false");
    let (familiar, planted) = (chain::address(7), chain::address(7).replacen("000000000000", "00000000dead", 1));
    let sent = |id, at, to: &str| chain::transfer_out(id, at, "50.00", ("ETH", to), &chain::hash(1));
    it.ledger.import(&[sent("usual", chain::at("02 12:00"), &familiar)]);
    let mut node = chain::ethereum();
    node.send(&chain::hash(1), chain::at("02 12:00"), chain::USDC, (&chain::address(9), &familiar), 50 * chain::ONE);
    let node = chain::serve(&it.ledger, node);
    let server = Server::start(it.ledger.command(&format!("serve --client {CLIENT}")).env("TIEOUT_RPC_ETH", &node.url));
    it.wait("the server has synced", "EXISTS (SELECT 1 FROM reporting.chain_syncs)");
    assert_eq!(chain::states(&it.ledger), ["usual confirmed"]);

    it.deliver(&server, &[sent("misled", Time::now(), &planted)]);
    assert_eq!(it.kinds(), ["look_alike 50.00"]);
    node.trouble(|_| Some((StatusCode::UNAUTHORIZED, json!(chain::KEY))));
    for _ in 0..3 {
        assert_eq!(chain::try_sync(&it.ledger, &[("ETH", &node.url)]).code, 1);
    }
    it.wait("the failures are told", "EXISTS (SELECT 1 FROM reporting.alerts WHERE kind = 'sync_failing')");
    let told = it.told();
    assert!(
        told.len() == 1 && text(&told[0]["text"]).starts_with("The last 3 syncs of the chain ETH failed"),
        "{told:?}"
    );
    assert!(!told[0].to_string().contains(chain::KEY));
}
