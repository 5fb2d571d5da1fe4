//! Erasing a person: their details go from everywhere, and stay gone, and nothing else moves.

mod whole;

use serde_json::{Value, json};
use tieout::internals::{Company, Order, Plan};

use crate::evidence::import_signed;
use crate::harness::{CLIENT, Ledger, payment, text};
use crate::sns_mock::signed;

const DETAILS: [&str; 5] = ["jo.bloggs@example.com", "JO.BLOGGS", "4155550123", "Josephine Bloggs", "12 Acacia"];

fn history() -> Vec<Value> {
    let metadata = json!({"email": "jo.bloggs@example.com", "phoneNumber": "+14155550123"});
    let card = json!({"clientId": CLIENT, "notificationType": "cards", "card": {
        "id": "card-jo", "status": "complete", "last4": "4242", "billingDetails": {"name": "Josephine Bloggs", "line1": "12 Acacia Avenue", "country": "GB"},
    }});
    let [mut first, mut second, mut refund, mut other] =
        ["p1", "p2", "r1", "other"].map(|id| payment(id, "10.00", "2026-03-02T12:00:00Z"));
    (first["payment"]["metadata"], first["payment"]["source"]["id"]) = (metadata, json!("card-jo"));
    (second["payment"]["metadata"], second["payment"]["description"]) =
        (json!({"email": "JO.BLOGGS@example.com"}), json!("For Josephine Bloggs"));
    (refund["payment"]["type"], refund["payment"]["originalPayment"]) = (json!("refund"), first["payment"].clone());
    refund["payment"]["source"] = Value::Null;
    other["payment"]["metadata"] = json!({"email": "mojo.bloggs@example.org"});
    let unknown = json!({"clientId": CLIENT, "notificationType": "loyalty", "member": {"email": "jo.bloggs@example.com", "name": "Josephine Bloggs"}});
    vec![card, first, second, refund, other, unknown]
}

/// Which of their details stand in any row of any table.
fn left(ledger: &Ledger) -> Vec<&'static str> {
    let tables = ledger.pick("sql \"SELECT tablename FROM pg_tables WHERE schemaname = 'tieout'\"", "tablename");
    let rows: Vec<String> = tables.iter().map(|table| format!("SELECT t::text FROM tieout.{table} t")).collect();
    let everything = ledger.ok(&format!("sql --format csv '{}'", rows.join(" UNION ALL "))).stdout;
    DETAILS
        .into_iter()
        .filter(|detail| everything.contains(detail) || everything.contains(&hex::encode(detail)))
        .collect()
}

#[test]
fn their_details_go_from_every_table_and_nothing_brings_them_back() {
    let ledger = Ledger::new();
    import_signed(&ledger, &history());
    let note = format!(
        "breaks note {} --reason 'Rang Josephine Bloggs on +14155550123'",
        ledger.pick("breaks --kind overdue", "id")[0]
    );
    ledger.ok(&note);
    let books = || (ledger.rows("balances"), ledger.rows("list journal"), ledger.pick("breaks", "kind amount"));
    let (before, head) = (books(), ledger.json("balances")["hashes"][CLIENT].clone());
    assert_eq!(ledger.pick("erase Jo.Bloggs@example.com --dry-run", "resources bodies"), ["4 6"]);
    assert_eq!(left(&ledger), DETAILS);

    ledger.ok("erase Jo.Bloggs@example.com --reason 'Asked by jo.bloggs@example.com'");
    assert_eq!((left(&ledger), books()), (vec![], before.clone()));
    assert_eq!(ledger.json(&format!("verify --anchor {}", text(&head)))["signatures"], 1);
    assert_eq!(ledger.pick("find bloggs", "id"), ["other"]);
    assert_eq!(ledger.run("erase jo.bloggs@example.com --reason again").code, 1);

    // The same file, the same messages under another trust, and news of their payment.
    ledger.ok("import signed.jsonl --verify --sns-certs certs");
    ledger.write(
        "again.jsonl",
        history()[..5].iter().map(|it| format!("{}\n", signed(it, json!({})))).collect::<String>(),
    );
    ledger.ok("import again.jsonl");
    let mut paid = history().remove(1);
    paid["payment"]["status"] = json!("paid");
    import_signed(&ledger, &[paid]);
    assert_eq!((left(&ledger), books()), (vec![], before));
    assert_eq!(ledger.pick("list payments --status paid", "id email"), ["p1 [erased]"]);
    ledger.ok("verify");
}

#[test]
fn the_old_file_imported_unsigned_brings_back_not_even_a_message_that_could_not_be_read() {
    let ledger = Ledger::new();
    import_signed(&ledger, &history());
    ledger.ok("erase card-jo --reason asked");
    assert_eq!(ledger.json("import signed.jsonl")["new"], 6);
    assert_eq!(left(&ledger), [""; 0]);
    ledger.ok("verify");
}

#[test]
fn only_the_replacement_that_an_erasure_names_is_let_in_and_backups_carry_it() {
    let (ledger, copy) = (Ledger::with(&history()), Ledger::new());
    let restore = |name: &str| copy.ok(&format!("restore {}", ledger.folder.path().join(name).display()));
    ledger.ok("backup before.gz");
    restore("before.gz");
    ledger.sql("CREATE TABLE public.kept AS SELECT * FROM events WHERE position = 2").unwrap();
    ledger.ok("erase '+1 (415) 555-0123' --reason asked");
    ledger.ok("backup after.gz");
    for name in ["after.gz", "before.gz"] {
        restore(name);
        assert_eq!(left(&copy), [""; 0]);
        copy.ok("verify");
    }

    let put_back = "UPDATE events SET (salt, body) = (SELECT salt, body FROM public.kept) WHERE position = 2";
    for change in [
        put_back,
        "UPDATE events SET body = NULL, salt = NULL",
        "UPDATE events SET trust = 'signed' WHERE position = 2",
    ] {
        assert!(ledger.sql(change).unwrap_err().contains("append-only"), "{change}");
    }
    ledger.tamper(put_back);
    let verified = ledger.run("verify");
    assert!(verified.code == 1 && verified.stdout.contains("the body is not"), "{verified:?}");
}

#[test]
fn a_statement_that_names_them_is_redacted_and_a_whole_account_s_books_do_not_move() {
    let (ledger, company) = (Ledger::new(), Company::generate(Plan::new(8)));
    ledger.import_company(&company, Order::Shuffled(8));
    ledger.write("bank.csv", "Date,Description,Amount,Currency\n2026-03-02,Cheque for Customer 7,-5.00,USD\n");
    ledger.ok("statement import bank.csv");
    let books = || ["list journal", "list settlement-items", "list breaks"].map(|view| ledger.rows(view));
    let (before, others) = (books(), ledger.rows("find customer17@example.com"));
    ledger.ok("erase customer7@example.com --reason asked");
    assert_eq!(ledger.pick("list statement-lines", "text"), ["Cheque for [erased]"]);
    assert!(!ledger.ok("export events").stdout.contains("customer7@") && books() == before);
    assert!(!others.is_empty() && ledger.rows("find customer17@example.com") == others);
    ledger.ok("verify");
}

fn with_metadata(id: &str, email: &str, description: &str) -> Value {
    let mut it = payment(id, "10.00", "2026-03-02T12:00:00Z");
    (it["payment"]["metadata"], it["payment"]["description"]) =
        (json!({"email": email, "phoneNumber": "+10000000000"}), json!(description));
    it["payment"]["source"]["id"] = json!(format!("card-{id}"));
    it
}

#[test]
fn they_are_found_in_a_retracted_file_by_a_former_address_and_in_other_people_s_text() {
    let mut moved = history().remove(0);
    moved["card"]["metadata"] = json!({"email": "jo@old.example"});
    let gift = with_metadata("gift", "al@example.com", "for JOSEPHINE BLOGGS, 12 Acacia Avenue");
    for who in ["'josephine bloggs'", "415-555-0123", "jo@old.example"] {
        let mut messages = [history(), vec![gift.clone()]].concat();
        messages[0]["card"]["metadata"] = json!({"email": "jo.bloggs@example.com"});
        messages.extend(who.contains('@').then(|| moved.clone()));
        let ledger = Ledger::with(&messages);
        ledger.ok(&format!("retract {} --reason wrong", ledger.pick("list batches", "id")[0]));
        ledger.ok(&format!("erase {who} --reason asked"));
        assert_eq!(left(&ledger), [""; 0], "{who}");
        ledger.import(&messages);
        assert_eq!(left(&ledger), [""; 0], "{who}");
        assert_eq!(ledger.pick("find al@example.com", "id"), ["gift"]);
    }
}

#[test]
fn a_shared_phone_number_erases_nobody_else() {
    let ledger = Ledger::with(&[with_metadata("p1", "a@example.com", "x"), with_metadata("p2", "b@example.com", "y")]);
    ledger.refuses(
        "erase +10000000000 --reason asked",
        "several people, with the addresses a@example.com, b@example.com",
    );
    ledger.sql("ANALYZE resources").unwrap();
    ledger.ok("erase a@example.com --reason asked");
    assert_eq!(ledger.pick("list payments", "id email description"), ["p1 [erased] [erased]", "p2 b@example.com y"]);
    let sampled = "SELECT count(*) FROM pg_stats WHERE concat(most_common_vals, histogram_bounds) LIKE '%a@example%'";
    assert_eq!(ledger.pick(&format!("sql \"{sampled}\""), "count"), ["0"]);
}

#[test]
fn a_name_that_one_client_finds_unclear_is_erased_from_none() {
    let mut payments = ["a", "b", "c"].map(|name| with_metadata(name, &format!("{name}@example.com"), "x"));
    payments[0]["clientId"] = json!("0-first");
    let ledger = Ledger::with(&payments);
    ledger.refuses("erase +10000000000 --reason asked", "several people");
    assert_eq!(ledger.pick("list payments --client 0-first", "email"), ["a@example.com"]);
}
