//! An erasure takes one person, whole, and nobody else, and says truly what is left.

use serde_json::{Value, json};

use crate::harness::{CLIENT, Ledger, payment, text, usd};

const AT: &str = "2026-03-02T12:00:00Z";
const BANK: &str = "Date,Description,Amount,Currency\n2026-03-02,WIRE NUNEZ ANN RENT,-5.00,USD\n2026-03-03,Mary Ann Núñez,-6.00,USD\n\
                    2026-03-04,ANN NUNEZ-PARK LTD,-7.00,USD\n";

fn sale(id: &str, email: Option<&str>) -> Value {
    let mut it = payment(id, "100.00", AT);
    it["payment"]["source"] = json!({"type": "wire", "id": format!("source-of-{id}")});
    it["payment"]["status"] = "paid".into();
    it["payment"]["metadata"] = json!({"email": email});
    it
}

fn payout(id: &str, to: &str) -> Value {
    json!({"clientId": CLIENT, "payout": {
        "id": id, "status": "complete", "amount": usd("100.00"), "sourceWalletId": "1000",
        "destination": {"type": "wire", "id": to}, "createDate": AT, "updateDate": AT,
    }})
}

fn account(id: &str, name: &str) -> Value {
    json!({"clientId": CLIENT, "wire": {"id": id, "status": "complete", "billingDetails": {"name": name}}})
}

/// Each row is an id, a kind, Circle's id and a customer.
fn import_records(ledger: &Ledger, rows: &str) -> Value {
    let rows = String::from_iter(rows.lines().map(|row| format!("{row},100.00,USD,2026-03-02\n")));
    ledger.write("records.csv", format!("id,kind,circle_id,customer,amount,currency,date\n{rows}"));
    ledger.rows("records import records.csv").remove(0)
}

const RECORDS: &str = "A1,payment,p1,Ann Núñez\nA2,payout,o1,Ann Núñez\nA3,payment,p2,\"NUNEZ, Ann\"\nA4,payout,o2,\"NUNEZ, Ann\"\n\
                       B1,payment,p3,Mary Ann Núñez\nC1,payment,p4,Ann Núñez-Park Ltd";

/// Circle has her email only on one payment, and her name only on a bank account.
fn books() -> Ledger {
    let sales = [
        sale("p1", Some("ann.n@example.com")),
        sale("p2", None),
        sale("p3", Some("mary@example.com")),
        sale("p4", None),
    ];
    let ledger = Ledger::with(
        &[&sales[..], &[account("hers", "ANN NUNEZ"), payout("o1", "hers"), payout("o2", "hers")]].concat(),
    );
    ledger.set_policy("customers_money = true");
    import_records(&ledger, RECORDS);
    ledger.write("bank.csv", BANK);
    ledger.ok("statement import bank.csv");
    ledger
}

/// How often each table has her name, with the longer names of the others taken out.
fn traces(ledger: &Ledger) -> usize {
    let tables = ledger.pick("sql \"SELECT tablename FROM pg_tables WHERE schemaname = 'tieout'\"", "tablename");
    let mut rows = Vec::from_iter(tables.iter().map(|table| format!("SELECT t::text FROM tieout.{table} t")));
    rows.push("SELECT convert_from(body, 'UTF8') FROM tieout.events".to_owned());
    let all = ledger
        .ok(&format!("sql --format csv \"{}\"", rows.join(" UNION ALL ")))
        .stdout
        .to_lowercase()
        .replace('ú', "u")
        .replace('ñ', "n");
    all.replace("mary ann nunez", "")
        .replace("ann nunez-park", "")
        .replace("maryannnunez", "")
        .replace("annnunezpark", "")
        .matches("nunez")
        .count()
}

fn customers(ledger: &Ledger) -> Vec<String> {
    let mut all = ledger.pick("list records", "customer");
    all.sort();
    all.dedup();
    all
}

#[test]
fn an_email_leads_to_her_name_everywhere_and_to_nobody_else_s_and_nothing_brings_it_back() {
    let ledger = books();
    ledger.write("note.txt", "Paid to ANN NUNEZ.");
    ledger.ok("adjust --debit expenses:fx --credit suspense:x --amount 1 --document 'Letter of Ann Nunez' --attach note.txt --reason x");
    let figures = || (ledger.rows("balances"), ledger.pick("breaks", "kind amount"), ledger.rows("list links"));
    let before = figures();
    let dry = ledger.ok("erase ann.n@example.com --dry-run").stdout;
    for said in ["Names: Ann Núñez.", "4 records", "1 statement line", "and stay: Ann Núñez-Park Ltd; Mary Ann Núñez."]
    {
        assert!(dry.contains(said), "{said}: {dry}");
    }
    assert!(traces(&ledger) > 10);

    assert_eq!(ledger.pick("erase ann.n@example.com --reason asked", "left state"), ["0 done"]);
    assert_eq!((traces(&ledger), figures()), (0, before));
    assert_eq!(
        ledger.pick("list statement-lines", "text"),
        ["WIRE [erased] RENT", "Mary Ann Núñez", "ANN NUNEZ-PARK LTD"]
    );
    let position = ledger.pick("list actions --with attachment", "position").remove(0);
    ledger.ok(&format!("export attachment {position} --out kept.txt"));
    assert_eq!(ledger.read("kept.txt"), "Paid to [erased].");
    let erased = customers(&ledger);
    assert!(erased.len() == 4 && erased[..2] == ["Ann Núñez-Park Ltd", "Mary Ann Núñez"], "{erased:?}");

    for batch in ledger.rows("list batches").iter().filter(|it| it["kind"] != "notification") {
        ledger.ok(&format!("retract {} --reason again", text(&batch["id"])));
    }
    ledger.ok("statement import bank.csv");
    ledger.import(&[sale("p5", None), payout("o3", "hers")]);
    import_records(&ledger, &format!("{RECORDS}\nA5,payment,p5,ann nunez\nA6,payout,o3,Nunez Ann"));
    assert_eq!((traces(&ledger), customers(&ledger)), (0, erased));
    assert_eq!(ledger.pick("breaks --kind overdrawn", "resource"), [""; 0]);
    ledger.ok("verify");
}

#[test]
fn what_cannot_be_erased_or_searched_is_counted_and_an_attachment_can_be_removed() {
    let ledger = books();
    ledger.write("scan.pdf", b"%PDF-1.7 \x80\x81");
    let position = ledger
        .pick("adjust --debit expenses:fx --credit suspense:x --amount 1 --attach scan.pdf --reason x", "position")
        .remove(0);
    ledger.write("ann_nunez.csv", "Date,Description,Amount,Currency\n2026-04-01,ANN NUNEZ-SMITH,-5.00,USD\n");
    ledger.ok("statement import ann_nunez.csv --account other");
    import_records(&ledger, "for-ann-nunez,payment,,");
    let ran = ledger.run("erase 'Ann Núñez' --reason asked");
    for said in ["name of a file", "\"scan.pdf\"", "cannot be searched", "in its `lines`", "in its `id`"] {
        assert!(ran.code == 1 && ran.stdout.contains(said), "{said}: {ran:?}");
    }
    ledger.refuses("erase --attachment 1 --reason x", "no attachment at position 1");
    ledger.ok(&format!("erase --attachment {position} --reason 'it names her'"));
    assert!(
        !ledger.ok("sql \"SELECT encode(body, 'escape') FROM tieout.events\" --format csv").stdout.contains("JVBERi")
    );
    assert_eq!(ledger.balance("expenses:fx"), "1.00");
    ledger.ok("verify");
}

#[test]
fn a_customer_with_a_balance_is_refused_and_a_namesake_or_a_seller_is_spared() {
    let ledger = books();
    ledger.refuses("erase mary@example.com --dry-run", "Mary Ann Núñez is still owed 100.00 USD");

    let cards = ["one", "two"].map(|id| {
        let metadata = json!({"email": format!("{id}@example.com")});
        json!({"clientId": CLIENT, "card": {"id": id, "status": "complete", "billingDetails": {"name": "Jo Roe"}, "metadata": metadata}})
    });
    ledger.import(&[&cards[..], &[sale("p9", Some("buyer@example.com"))]].concat());
    ledger.ok("erase one@example.com --reason asked");
    assert_eq!(
        ledger.pick("list instruments", "id name").iter().filter(|it| it.contains("Jo Roe")).collect::<Vec<_>>(),
        ["two Jo Roe"]
    );
    import_records(&ledger, "S1,payment,p9,Sam Seller");
    let ran = ledger.run("erase buyer@example.com --reason asked");
    assert!(
        ran.code == 1
            && ran.stdout.contains("Sam Seller may be them")
            && customers(&ledger).contains(&"Sam Seller".to_owned()),
        "{ran:?}"
    );
}

#[test]
fn under_approval_an_erasure_waits_and_then_takes_its_own_request_too() {
    let ledger = books();
    ledger.set_policy("customers_money = true\nrequire_approval = true");
    let position = ledger.pick("erase 'Ann Núñez' --reason 'Ann Nunez asked'", "position").remove(0);
    assert!(customers(&ledger).contains(&"Ann Núñez".to_owned()));
    ledger.refuses(&format!("approve {position} --reason x"), "a second person");
    assert!(ledger.ok(&format!("approve {position} --reason x --author bob --dry-run")).stdout.contains("4 records"));
    ledger.ok(&format!("approve {position} --reason 'yes, erase Ann Nunez' --author bob"));
    assert_eq!(traces(&ledger), 0);
    assert!(
        ledger.pick("list actions", "action state").ends_with(&["erase done".to_owned(), "approve done".to_owned()])
    );
    ledger.ok("verify");
}
