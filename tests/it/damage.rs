//! One client's trouble is named, and is no other's.

use serde_json::{Value, json};
use sqlx::{Connection, PgConnection};

use crate::harness::{Ledger, payment};
use crate::site::Site;
use crate::sns_mock::eventually;

fn sale(client: &str, id: &str, status: &str) -> Value {
    let mut sale = payment(id, "10.00", "2026-03-02T12:00:00Z");
    (sale["clientId"], sale["payment"]["status"]) = (json!(client), json!(status));
    sale
}

fn two_clients() -> (Ledger, String) {
    let ledger = Ledger::with(&[sale("a", "p1", "confirmed"), sale("b", "p1", "confirmed")]);
    let token = ledger.token("--role viewer vi");
    (ledger, token)
}

#[test]
fn a_damaged_client_is_named_and_the_others_go_on() {
    let (ledger, token) = two_clients();
    ledger.sql("UPDATE resources SET state = '\\xffff' WHERE client = 'a'").unwrap();
    ledger.write("more.jsonl", format!("{}\n", sale("a", "p1", "paid")));
    assert_eq!(ledger.run("import more.jsonl").code, 2);
    let site = Site::start(&ledger, "--client a --client b");
    eventually("the metric says so", || {
        site.get(&token, "/metrics").text.contains("tieout_projector_failing{client=\"a\"} 1")
    });
    let log = || site.server.log.lock().unwrap().clone();
    eventually("it is logged", || {
        log().lines().any(|line| line.contains("\"client\":\"a\"") && line.contains("is damaged"))
    });
    let page = site.get(&token, "/?client=a");
    assert!(page.status == 500 && page.text.contains("books of a cannot follow its log"), "{page:?}");

    ledger.write("more.jsonl", format!("{}\n", sale("b", "p2", "confirmed")));
    ledger.ok("import more.jsonl --client b");
    assert_eq!(site.get(&token, "/api/v1/payments?client=b").json()["rows"].as_array().unwrap().len(), 2);
    ledger.ok("adjust --client b --debit expenses:other --credit assets:wallet:1000 --amount 1.00 --reason r");
    ledger.ok("rebuild --client a");
    eventually("it is mended", || {
        site.get(&token, "/metrics").text.contains("tieout_projector_failing{client=\"a\"} 0")
    });
}

#[test]
fn what_is_not_the_callers_mistake_is_a_500_and_is_logged() {
    for (damage, said) in [
        ("DELETE FROM events WHERE client = 'a'", "tieout verify"),
        ("UPDATE checkpoints SET rules = 9999 WHERE client = 'a'", "newer tieout"),
        (
            "UPDATE resources SET kind = 'nonsense' WHERE client = 'a'; UPDATE journal SET debit = 'nonsense' WHERE client = 'a'",
            "",
        ),
    ] {
        let (ledger, token) = two_clients();
        let site = Site::start(&ledger, "--client a --client b");
        ledger.tamper(damage);
        let reply = site.get(&token, "/api/v1/trail/p1?client=a");
        assert!(reply.status == 500 && reply.text.contains(said), "{damage}: {reply:?}");
        eventually("it is logged", || site.server.log.lock().unwrap().contains("could not be answered"));
        assert_eq!(site.get(&token, "/api/v1/trail/p1?client=b").status, 200);
    }
}

#[test]
fn one_clients_rebuild_holds_up_no_others_readers() {
    let (ledger, token) = two_clients();
    ledger.sql("UPDATE checkpoints SET rules = 0 WHERE client = 'a'").unwrap();
    // The rebuild lasts for as long as this lock is held.
    let mut holder = ledger.runtime.block_on(PgConnection::connect(&ledger.url)).unwrap();
    let hold = sqlx::raw_sql("BEGIN; SELECT FROM tieout.checkpoints WHERE client = 'a' FOR UPDATE");
    ledger.runtime.block_on(hold.execute(&mut holder)).unwrap();
    let site = Site::start(&ledger, "--client a --client b");
    let waiting = "SELECT 1 / count(*) FROM pg_stat_activity WHERE datname = current_database() AND state = 'active' AND query LIKE 'SELECT * FROM tieout.checkpoints%'";
    eventually("the rebuild has begun", || ledger.sql(waiting).is_ok());
    std::thread::scope(|scope| {
        let readers = [(); 8].map(|()| scope.spawn(|| site.get(&token, "/api/v1/balances?client=a").status));
        for _ in 0..5 {
            assert_eq!(site.get(&token, "/api/v1/balances?client=b").status, 200);
        }
        assert!(readers.iter().all(|reader| !reader.is_finished()));
        ledger.runtime.block_on(holder.close()).unwrap();
        assert_eq!(readers.map(|reader| reader.join().unwrap()), [200; 8]);
    });
}

#[test]
fn an_erasure_touches_only_that_persons_resources() {
    let by = |id: &str, email: &str| {
        let mut sale = sale("a", id, "confirmed");
        sale["payment"]["metadata"] = json!({"email": email});
        sale
    };
    let ledger = Ledger::with(&[by("p1", "ann@example.com"), by("p2", "bob@example.com")]);
    // A rebuild would put this right.
    ledger.sql("UPDATE resources SET email = 'untouched' WHERE id = 'p2'").unwrap();
    ledger.ok("erase ann@example.com --reason asked");
    let emails = ledger.pick("list payments", "id email");
    assert!(emails.contains(&"p2 untouched".to_owned()) && !emails.concat().contains("ann@"), "{emails:?}");
    ledger.sql("UPDATE resources SET email = 'bob@example.com' WHERE id = 'p2'").unwrap();
    ledger.ok("verify");
}
