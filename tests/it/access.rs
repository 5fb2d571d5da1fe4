//! Every route, walked: nothing without a token, across clients or after revoking, and markup stays text.

use std::collections::{BTreeMap, VecDeque};

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{CLIENT, Ledger, case, payment, project};
use crate::site::Site;
use crate::sns_mock::{answer, http};

const OTHER: &str = "zebra-client";
const MARKUP: &str = "\"'><blink>";

/// Two clients with the same ids. All that is the other's says `zebra`, and ours is full of markup.
fn two_clients() -> Ledger {
    let mut notifications = Vec::new();
    for (client, mark) in [(CLIENT, MARKUP), (OTHER, "zebra")] {
        let [mut own, mut orphan] =
            ["p", "r"].map(|kind| payment(&format!("{kind}{mark}"), "10.00", "2026-03-02T12:00:00Z"));
        (own["payment"]["merchantWalletId"], own["payment"]["description"], own["payment"]["metadata"]) =
            (json!(mark), json!(mark), json!({"email": format!("x@{mark}")}));
        (orphan["payment"]["type"], orphan["payment"]["originalPaymentId"], orphan["payment"]["status"]) =
            (json!("refund"), json!(mark), json!(mark));
        for mut notification in ["settlement-with-lost-payment", "payout-returned", "credit-line-repaid", "transfers"]
            .into_iter()
            .flat_map(case)
            .chain([own, orphan])
        {
            (notification["clientId"], notification["note"]) = (json!(client), json!(mark));
            notifications.push(notification);
        }
    }
    let ledger = Ledger::with(&notifications);
    for (client, mark) in [(CLIENT, MARKUP), (OTHER, "zebra")] {
        let (flags, said) = (
            format!("--client {client} --author {}", shlex::try_quote(mark).unwrap()),
            shlex::try_quote(mark).unwrap(),
        );
        let id = &ledger.pick(&format!("breaks {flags}"), "id")[0];
        ledger.ok(&format!("breaks assign {id} --to {said} --reason {said} {flags}"));
        ledger.write(
            "bank.csv",
            format!(
                "Date,Description,Amount,Currency\n2026-03-02,\"CIRCLE {}\",-5.00,USD\n",
                mark.replace('"', "\"\"")
            ),
        );
        ledger.ok(&format!("statement import bank.csv {flags}"));
        ledger.ok(&format!("report nightly --date 2026-03-02 {flags}"));
        ledger.ok(&format!("close 2026-03 --reason {said} {flags}"));
        ledger.set_policy_of(client, "require_approval = ['adjust']");
        let entry = "--debit expenses:fx --credit suspense:x --amount 1 --attach bank.csv";
        ledger.ok(&format!("adjust {entry} --document {said} --reason {said} {flags}"));
    }
    ledger
}

/// Each method and path, with its parameters filled in. The API's come from its description, and the pages' from their router's source.
fn routes(site: &Site<'_>, token: &str) -> Vec<(Method, String)> {
    let mut routes = vec![(Method::GET, "/metrics".to_owned())];
    for (path, methods) in site.get(token, "/api/v1/openapi.json").json()["paths"].as_object().unwrap() {
        routes.extend(
            methods.as_object().unwrap().keys().map(|method| (method.to_uppercase().parse().unwrap(), path.clone())),
        );
    }
    for line in std::fs::read_to_string(project("src/web/pages/mod.rs"))
        .unwrap()
        .lines()
        .filter(|line| line.contains(".route("))
    {
        let methods =
            [("get(", Method::GET), ("post(", Method::POST)].into_iter().filter(|(call, _)| line.contains(call));
        routes.extend(methods.map(|(_, method)| (method, line.split('"').nth(1).unwrap().to_owned())));
    }
    let report = site.ledger.pick(&format!("list reports --client {CLIENT}"), "position").remove(0);
    let entry = site.ledger.pick(&format!("list actions --status waiting --client {CLIENT}"), "position").remove(0);
    let attached = format!("position={entry}");
    let statement = site.ledger.pick(&format!("list statements --client {CLIENT}"), "position").remove(0);
    let statement = format!("position={statement}");
    let fill = |path: &str| {
        let query = match path.rsplit('/').next().unwrap() {
            "search" | "find" => "q=10.00",
            "trail" | "evidence" | "reopen" => "id=s2",
            "changes" => "from=1",
            "pack" => "month=2026-03",
            "event" => "position=1",
            "attachment" => &attached,
            "file" => &statement,
            "postings" => "month=2026-03&account=income:payments&currency=USD",
            "journal" if path == "/journal" => "month=2026-01&target=xero&mapping=[accounts]",
            _ => "",
        };
        let parts = [
            ("{id}", "s2"),
            ("{position}", &report),
            ("{format}", "html"),
            ("{name}", "ageing"),
            ("{view}", "payments"),
            ("{kind}", "records"),
            ("{action}", "note"),
        ];
        format!("{}?{query}", parts.into_iter().fold(path.to_owned(), |path, (name, value)| path.replace(name, value)))
    };
    routes.into_iter().map(|(method, path)| (method, fill(&path))).collect()
}

#[test]
fn no_route_leaks_without_a_token_across_clients_or_to_a_revoked_token() {
    let ledger = two_clients();
    let site = Site::start(&ledger, &format!("--client {CLIENT},{OTHER}"));
    let [ours, viewer, gone, all] = [
        format!("ours --role operator --client {CLIENT}"),
        "viewer --role viewer".into(),
        "gone --role operator".into(),
        "all --role operator".into(),
    ]
    .map(|flags| ledger.token(&flags));
    let (routes, stale) = (routes(&site, &ours), site.cookie(&gone));
    ledger.ok("token revoke gone");
    let (positions, mut would_leak) = (ledger.json("balances")["positions"].clone(), 0);
    assert!(routes.len() > 55);
    for (method, path) in routes.iter().chain([&(Method::GET, "/no/such/page".to_owned())]) {
        let request = || site.request(method.clone(), path).header("sec-fetch-site", "same-origin");
        for request in [
            request(),
            request().bearer_auth("tieout_guess"),
            request().bearer_auth(&gone),
            request().header("cookie", &stale),
        ] {
            let reply = site.send(request);
            assert!(
                reply.status == 401 && !reply.text.contains(CLIENT) && !reply.text.contains("zebra"),
                "{method} {path}: {reply:?}"
            );
            assert!(
                reply.header("content-security-policy").starts_with("default-src 'none'")
                    && reply.header("cache-control") == "no-store"
            );
        }
    }
    for (method, path) in routes.iter().filter(|(_, path)| !path.starts_with("/sign-out")) {
        let theirs = format!("{path}&client={OTHER}");
        assert_eq!(
            site.send(site.request(method.clone(), &theirs).bearer_auth(&ours)).status,
            403,
            "{method} {theirs}"
        );
        if method == Method::POST {
            assert_eq!(site.post(&viewer, path, "{}").status, 403, "{path}");
            continue;
        }
        let reply = site.get(&ours, path);
        assert!(reply.status == 200 && !reply.text.contains("zebra"), "{path}: {reply:?}");
        assert!(
            ["csv", "xlsx"]
                .iter()
                .all(|format| !site.get(&ours, &format!("{path}&format={format}")).text.contains("zebra")),
            "{path}"
        );
        would_leak += usize::from(site.get(&all, &theirs).text.contains("zebra"));
    }
    assert!(would_leak > 40, "{would_leak}");

    let (their_break, their_batch) = (
        ledger.pick(&format!("breaks --client {OTHER}"), "id").remove(0),
        ledger.pick(&format!("list batches --client {OTHER}"), "id").pop(),
    );
    assert_eq!(
        [format!("/api/v1/trail/{their_break}"), "/trail?id=pzebra".to_owned()]
            .map(|path| site.get(&ours, &path).status),
        [404, 404]
    );
    assert_eq!(
        site.post(&ours, &format!("/api/v1/breaks/{their_break}/accept"), json!({"reason": "mine"})).status,
        404
    );
    assert_eq!(
        site.post(&ours, "/api/v1/retractions", json!({"batches": [their_batch], "reason": "mine"})).status,
        400
    );
    assert_eq!(
        site.post(&ours, "/api/v1/erasures", json!({"who": ["x@zebra"], "reason": "mine"})).json()["rows"],
        json!([])
    );
    assert_eq!(ledger.json("balances")["positions"], positions);
    assert!(!ledger.ok("sql 'SELECT t::text FROM tieout.tokens t'").stdout.contains(&ours[7..]));
}

#[test]
fn every_link_leads_somewhere_and_markup_stays_text() {
    let ledger = two_clients();
    let site = Site::start(&ledger, &format!("--client {CLIENT},{OTHER}"));
    let token = ledger.token(&format!("--role operator {}", shlex::try_quote(MARKUP).unwrap()));
    let markup: String = form_urlencoded::byte_serialize(MARKUP.as_bytes()).collect();
    let typed = [
        "/search?q=",
        "/trail?id=p",
        "/trail?id=r",
        "/breaks?assignee=",
        "/list/payments?wallet=",
        "/list/journal?account=",
    ];
    let mut waiting: VecDeque<String> =
        typed.iter().map(|path| format!("{path}{markup}")).chain(["/".to_owned()]).collect();
    let (mut seen, mut escaped) = (BTreeMap::new(), 0);
    while let Some(path) = waiting.pop_front() {
        let reply = site.get(&token, &path);
        assert!(matches!(reply.status, 200 | 303), "{path}: {reply:?}");
        if !reply.header("content-type").starts_with("text/html") {
            assert!(reply.status == 303 || reply.header("content-disposition").starts_with("attachment"), "{path}");
            continue;
        }
        assert!(
            !reply.text.contains("<blink>") && !reply.text.contains("\"'>") && !reply.text.contains(" style="),
            "{path}"
        );
        escaped += reply.text.matches("&lt;blink&gt;").count();
        for href in reply
            .text
            .split(" href=\"/")
            .skip(1)
            .map(|rest| format!("/{}", rest.split(['"', '#']).next().unwrap().replace("&amp;", "&")))
        {
            // A few of each shape of address, and every one that carries the markup.
            let shape: String = href.split('&').map(|pair| pair.split('=').next().unwrap()).collect();
            let alike: &mut Vec<String> = seen.entry((shape, href.contains("blink"))).or_default();
            if alike.len() < if href.starts_with("/trail") { 40 } else { 2 } && !alike.contains(&href) {
                alike.push(href.clone());
                waiting.push_back(href);
            }
        }
    }
    assert!(seen.len() > 60 && escaped > 100, "{} {escaped}", seen.len());
    for path in ["/list/payments?from=", "/breaks?kind=", "/nope?back=", "/list/payments?page="] {
        for token in [token.as_str(), "none"] {
            let reply = site.get(token, &format!("{path}{markup}"));
            assert!(reply.status >= 400 && reply.status < 500 && !reply.text.contains("<blink>"), "{path}: {reply:?}");
        }
    }
}

#[test]
fn a_browser_s_cookie_acts_only_from_our_own_pages() {
    let ledger = Ledger::with(&case("settlement-with-lost-payment"));
    let (site, token) = (Site::start(&ledger, &format!("--client {CLIENT}")), ledger.token("--role operator bea"));
    let signed_in = site.sign_in(&token);
    let set = signed_in.header("set-cookie");
    assert!(
        set.contains("; HttpOnly")
            && set.contains("; SameSite=")
            && !set.contains(&token[7..])
            && signed_in.header("location") == "/"
    );
    let cookie = set.split(';').next().unwrap();
    let note = format!("action=note&reason=seen&request=1&breaks={}", ledger.pick("breaks", "id")[0]);
    let post = |path: &str, (name, value): (&str, &str)| {
        site.send(site.request(Method::POST, path).header("cookie", cookie).header(name, value).body(note.clone()))
            .status
    };
    let (own, foreign) = (("origin", site.server.origin.as_str()), ("origin", "http://elsewhere.invalid"));
    for header in [foreign, ("origin", "null"), ("sec-fetch-site", "same-site"), ("accept", "*/*")] {
        assert_eq!(post("/act", header), 403, "{header:?}");
    }
    assert_eq!(
        [post("/api/v1/actions", own), post("/sign-in", foreign), post("/act", own), post("/act", own)],
        [401, 403, 303, 303]
    );
    assert_eq!(ledger.pick("list actions", "action author reason"), ["note bea seen"]);
    assert_eq!([post("/sign-out", own), post("/act", own)], [303, 401]);
    assert_eq!(site.get("none", &format!("/sign-in?token={token}")).status, 401);

    let expired = site.cookie(&token);
    ledger.sql("UPDATE sessions SET expires_at = now()").unwrap();
    assert_eq!(site.send(site.request(Method::GET, "/").header("cookie", expired)).status, 401);
}

#[test]
fn failed_sign_ins_are_limited_and_lock_out_no_valid_token() {
    let ledger = Ledger::new();
    let (site, token) = (Site::start(&ledger, &format!("--client {CLIENT}")), ledger.token("--role viewer bea"));
    let tries: Vec<u16> = (0..12).map(|_| site.sign_in("tieout_guess").status).collect();
    assert_eq!(tries, [[401; 10].as_slice(), &[429; 2]].concat());
    assert_eq!(site.send(site.request(Method::GET, "/").header("cookie", site.cookie(&token))).status, 200);
    assert_eq!(site.sign_in("tieout_guess").status, 429);
    assert_eq!(site.get(&token, "/api/v1/balances").status, 200);
}

#[test]
fn the_second_address_has_only_the_webhook_and_every_page_works_on_an_empty_ledger() {
    let ledger = Ledger::new();
    let (site, token) = (
        Site::start(&ledger, &format!("--client {CLIENT} --webhook-listen 127.0.0.1:0")),
        ledger.token("--role operator bea"),
    );
    let exposed = site.server.webhook().replace("/webhooks/circle", "");
    let status = |method, path: &str| {
        answer(&ledger.runtime, http().request(method, format!("{exposed}{path}")).bearer_auth(&token)).0
    };
    assert_eq!([status(Method::HEAD, "/webhooks/circle"), status(Method::GET, "/readyz")], [200, 200]);
    assert_eq!(["/", "/sign-in", "/metrics", "/api/v1/balances"].map(|path| status(Method::GET, path)), [404; 4]);
    let menu = site.get(&token, "/").text;
    for path in menu.split(" href=\"/").skip(1).map(|rest| rest.split('"').next().unwrap()).chain([
        "search?q=x",
        "api/v1/payments",
        "api/v1/tie-out",
    ]) {
        assert_eq!(site.get(&token, &format!("/{path}")).status, 200, "{path}");
    }
}

#[test]
fn the_manual_s_role_for_bi_tools_reads_every_view_and_nothing_else() {
    let (ledger, role) = (two_clients(), format!("bi_{}", uuid::Uuid::new_v4().simple()));
    let manual = std::fs::read_to_string(project("docs/operate/security.md")).unwrap();
    ledger
        .sql(&manual.split("```sql\n").nth(1).unwrap().split("```").next().unwrap().replace("tieout_bi", &role))
        .unwrap();
    let as_role = |statement: &str| ledger.sql(&format!("SET ROLE {role}; {statement}"));
    let views: Vec<Value> = ledger.rows("list");
    let every =
        views.iter().map(|view| format!("TABLE reporting.{};", view["view"].as_str().unwrap().replace('-', "_")));
    let read = as_role(&every.collect::<String>());
    match ledger.cluster {
        None => read.unwrap(),
        // Workers check the reader's own rights to the tables, as docs/operate/scaling.md says.
        Some(_) => assert!(read.unwrap_err().contains("permission denied")),
    }
    for statement in ["TABLE tieout.events", "TABLE tieout.tokens", "DELETE FROM reporting.approvals"] {
        assert!(as_role(statement).unwrap_err().contains("permission denied"), "{statement}");
    }
    ledger.sql(&format!("DROP OWNED BY {role}; DROP ROLE {role}")).unwrap();
}
