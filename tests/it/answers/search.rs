//! The search box, and what a payment's page says first.

use serde_json::{Value, json};

use super::{Desk, wire_payout};
use crate::harness::{CLIENT, Ledger, case, payment, pick, usd};

#[test]
fn whatever_is_pasted_is_found_by_the_indexes_as_by_reading_everything() {
    let hash = "ab".repeat(32);
    let mut sale = payment("5f3c9a70-aaaa-4bbb-8ccc-000000000001", "208.98", "2026-03-02T12:00:00Z");
    sale["payment"]["metadata"] = json!({"email": "a@example.com"});
    let mut euros = payment("in-euros", "70.00", "2026-03-02T13:00:00Z");
    (euros["payment"]["amount"]["currency"], euros["payment"]["fees"], euros["payment"]["source"]) =
        (json!("EUR"), Value::Null, Value::Null);
    let card = |id: &str, network: &str| json!({"clientId": CLIENT, "card": {"id": id, "network": network, "last4": "1188", "createDate": "2026-03-01"}});
    let transfer = json!({"clientId": CLIENT, "transfer": {
        "id": "t1", "status": "complete", "amount": usd("70.00"), "source": {"type": "blockchain"}, "destination": {"type": "wallet", "id": "1000"},
        "transactionHash": format!("0x{hash}"), "createDate": "2026-03-01T12:00:00Z",
    }});
    // More of one amount than a page holds, and later than all the rest, so that those are not among the latest.
    let alike = (0..2_100).map(|n| {
        payment(
            &format!("alike-{n:04}"),
            "19.99",
            &format!("2026-04-{:02}T10:{:02}:{:02}Z", 1 + n / 100, n % 100 / 10, n % 10),
        )
    });
    let alike = alike.map(|mut it| (it["payment"]["source"] = json!({"type": "card", "id": "card-3"}), it).1);
    let ledger = Ledger::with(&Vec::from_iter(
        [sale, euros, card("card-1", "VISA"), card("card-2", "MASTERCARD"), transfer].into_iter().chain(alike),
    ));
    ledger.write("bank.csv", "Date,Description,Amount,Currency\n2026-03-02,Rent for Quay Street,-4321.00,USD\n");
    ledger.ok("statement import bank.csv");
    ledger.ok("adjust --debit expenses:fx --credit assets:wallet:1000 --amount 1 --reason 'ticket Z-4411'");
    let (desk, line, action) =
        (Desk::open(&ledger), ledger.pick("list statement-lines", "id"), ledger.pick("list actions", "position"));

    let id = "5f3c9a70-aaaa-4bbb-8ccc-000000000001";
    for thorough in [true, false] {
        let find = |text: &str, more: &str| {
            let text: String = form_urlencoded::byte_serialize(text.as_bytes()).collect();
            let reply = desk.site.get(&desk.token, &format!("/api/v1/find?q={text}&thorough={thorough}{more}")).json();
            assert_eq!(reply["thorough"], thorough, "{reply}");
            pick(reply["rows"].as_array().unwrap(), "id")
        };
        for (text, expected) in [
            ("USD 208.98", &[id][..]),
            ("Visa 1188", &["card-1", id]),
            ("<a@example.com>", &[id]),
            (&id.to_uppercase(), &[id]),
            (&format!("https://etherscan.io/tx/0x{hash}#eventlog"), &["t1"]),
            (&hash, &["t1"]),
            ("€70", &["in-euros"]),
            ("70.00", &["in-euros", "t1"]),
            ("quay street", &[&line[0]]),
            ("4,321.00", &[&line[0]]),
            ("z-4411", &[&action[0]]),
        ] {
            assert_eq!(find(text, ""), expected, "{text}");
        }
        assert_eq!(find("19.99", "&limit=2"), ["alike-2099", "alike-2098"]);
        assert_eq!(find("19.99", "&limit=2&skip=2098"), ["alike-0001", "alike-0000"]);
        assert_eq!(find("19.99", "&limit=1&to=2026-04-02"), ["alike-0199"]);
    }
    desk.shows(
        "/search?q=19.99&from=2026-04-01&to=2026-04-02&page=2",
        &["51 to 100 of 200", "alike-0149", "Previous", "Next"],
    );
    desk.shows("/trail?id=+5F3C9A70+", &[id, "Visa 1188"]);
    assert_eq!(desk.site.get(&desk.token, "/trail?id=alike-").status, 404);
}

#[test]
fn a_payment_says_what_is_left_of_it_and_whether_it_is_settled() {
    let mut sale = payment("p2", "50.00", "2026-03-09T12:00:00Z");
    (sale["payment"]["status"], sale["payment"]["description"]) = (json!("paid"), json!("Order A-7"));
    let mut refund = payment("r2", "8.00", "2026-03-10T12:00:00Z");
    (refund["payment"]["type"], refund["payment"]["originalPaymentId"], refund["payment"]["fees"]) =
        (json!("refund"), json!("p2"), Value::Null);
    let ledger = Ledger::with(&[case("card-paid-and-settled"), vec![sale, refund]].concat());
    ledger.write("orders.csv", "id,kind,amount,currency,date\nA-7,payment,50.00,USD,2026-03-09\n");
    ledger.ok("records import orders.csv");
    let desk = Desk::open(&ledger);
    desk.shows("/trail?id=p1", &["Settled on 2026-03-05 in s1"]);
    // The one before took from a Monday to a Thursday.
    let summary = [
        "Paid 50.00 USD",
        "Refunded 8.00 USD",
        "Net 41.00 USD",
        "Unsettled, and was expected on 2026-03-12",
        "Your order A-7",
    ];
    ["p2", "r2"].iter().for_each(|id| desk.shows(&format!("/trail?id={id}"), &summary));
    desk.shows(
        "/search?q=50.00&to=2026-12-01",
        &["Paid 50.00, fees 1.00, refunded 8.00, net 41.00 USD. Order A-7. Unsettled"],
    );
    assert_eq!(
        pick(&[ledger.json("show p2")["summary"].clone()], "state net expected"),
        ["unsettled 41.00 2026-03-12"]
    );
}

#[test]
fn a_break_on_a_wire_or_a_line_leads_to_its_match() {
    let ledger = Ledger::with(&[
        wire_payout("0a1b2c3d-payout", "500.00", "2026-03-03T12:00:00Z"),
        wire_payout("other", "90.00", "2026-03-03T12:00:00Z"),
    ]);
    let text = "WIRE IN CIRCLE INTERNET FINANCIAL, less a correspondent's charge that the bank explains at length";
    ledger.write("bank.csv", format!("Date,Description,Amount,Currency\n2026-03-01,Rent,-5.00,USD\n2026-03-04,\"{text}\",485.00,USD\n2026-03-20,Rent,-6.00,USD\n"));
    ledger.ok("statement import bank.csv");
    let desk = Desk::open(&ledger);
    let breaks = ledger.rows("breaks --kind bank_unmatched");
    let on = |kind: &str, amount: &str| {
        breaks.iter().find(|it| it["resource_kind"] == kind && it["amount"] == amount).unwrap()
    };
    let (line, wire) = (on("statement_line", "485.00"), on("payout", "500.00"));
    let trail = |it: &Value| format!("/trail?id={}", it["id"].as_str().unwrap());
    desk.shows(&trail(line), &[text, "0a1b2c3d-payout 2026-03-03 USD 500.00 Payout 15.00 other"]);
    desk.shows(&trail(wire), &[text, "-15.00"]);
    assert!(!desk.read(&trail(wire)).contains("Rent"));
    assert!(!desk.html("/breaks").contains("<code>tieout "));

    let form = format!(
        "action=match&target={}&items=&items=0A1B2C3D&reason=charge&confirm=true",
        line["resource"].as_str().unwrap()
    );
    assert_eq!(desk.site.submit(&desk.token, "/act", &form).status, 303);
    assert_eq!(ledger.pick("list statement-lines --with matched", "matched basis"), ["0a1b2c3d-payout person"]);
}
