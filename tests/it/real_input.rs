//! Circle's own examples and other people's real files, when they are at hand.

use serde_json::{Value, json};

use crate::harness::{Ledger, pick, shared, text};

/// Each balanced `{…}` that starts a line of a document, unless it leaves something out with dots.
fn whole_examples(document: &str) -> Vec<String> {
    let (mut examples, mut end) = (Vec::new(), 0);
    for (start, _) in document.match_indices("\n{") {
        let mut depth = 0;
        let length = document[start..].find(|c| {
            depth += i32::from(c == '{') - i32::from(c == '}');
            c == '}' && depth == 0
        });
        if let Some(length) = length.filter(|_| start >= end) {
            end = start + length + 1;
            examples.push(document[start..end].trim().to_owned());
        }
    }
    examples.retain(|example| !example.contains(".."));
    examples
}

#[test]
fn every_whole_example_in_circle_s_documents_is_booked_and_listed() {
    let Some(folder) = shared("circle-docs") else { return };
    let mut file = String::new();
    for name in ["mint-notifications", "managed-payments-notifications", "resources"] {
        for example in whole_examples(&std::fs::read_to_string(folder.join(format!("{name}.txt"))).unwrap()) {
            // The reference shows resources bare, so each gets the envelope that the guides give it.
            let marks = [
                ("totalDebits", "settlement"),
                ("\"history", "chargeback"),
                ("payoutId", "return"),
                ("originalPayment", "payment"),
            ];
            let more = [("transactionHash", "transfer"), ("expMonth", "card"), ("bankAddress", "wire")];
            if example.contains("notificationType") || example.contains("TopicArn") && example.contains("MessageId") {
                file += &example;
            } else if let Some((_, key)) = marks.iter().chain(&more).find(|(mark, _)| example.contains(mark)) {
                file += &format!(r#"{{"clientId": "reference", "notificationType": "{key}s", "{key}": {example}}}"#);
            }
        }
    }
    let ledger = Ledger::new();
    ledger.write("examples.json", file);
    assert_eq!(ledger.json("import examples.json")["new"], 27);
    assert!(ledger.rows("breaks --kind unreadable,unknown_value").is_empty());

    let mint = "--client 00000000-0000-0000-0000-000000000001";
    let expected = json!({
        "assets:wallet:1000038499 USD": "50896.36", "assets:wallet:master USD": "-0.50", "expenses:fees:credit USD": "50.00",
        "expenses:fees:network USD": "0.10", "expenses:fees:payments USD": "0.50", "expenses:fees:payouts USD": "0.50",
        "external:credit-repayments USD": "-50050.00", "external:deposits USD": "-1000.00", "external:payouts USD": "100.00",
        "external:transfers USD": "3.14", "income:payments USD": "-250.00", "income:refunds USD": "250.00", "liabilities:fees-payable USD": "-0.10",
    });
    assert_eq!(json!(ledger.balances(mint)), expected);
    assert_eq!(
        ledger.pick(&format!("list instruments {mint}"), "kind status"),
        ["recipient active", "wire_account complete", "entity accepted"]
    );
    assert_eq!(ledger.pick("list chargebacks", "charged_back fees"), ["5.00 15.00"]);
    assert_eq!(ledger.pick("list settlements", "net"), ["1.29"]);

    let listed = "payments refunds chargebacks payouts returns settlements transfers deposits intents credit-draws credit-fees \
                  credit-repayments instruments approvals";
    let listed: Vec<String> =
        listed.split_whitespace().flat_map(|view| ledger.pick(&format!("list {view}"), "id")).collect();
    for event in ledger.rows("list events").iter().filter(|event| event["resource"].is_string()) {
        let id = text(&event["resource"]);
        assert!(listed.iter().any(|listed| listed == id), "{event}");
        assert!(ledger.pick(&format!("show {id}"), "type id").contains(&format!("event {id}")), "{event}");
    }
}

#[test]
fn real_payloads_are_booked_listed_and_shown() {
    let Some(folder) = shared("data/circle-notifications") else { return };
    let ledger = Ledger::new();
    assert_eq!(ledger.json(&format!("import {}", folder.display()))["new"], 5);
    assert_eq!(
        ledger.pick("list payments", "status amount gross wallet"),
        ["failed 50.00 0.00 2003226", "paid 100.00 100.00 1010142611"]
    );
    assert_eq!(ledger.pick("list transfers", "direction moved chain"), ["in 1.50 XLM", "out 100.00 XLM"]);
    let mut trail = ledger.rows("show 0x0A685CDD12f3b5ac4f370b1cc1b948abe4ac54a8d86c45ee3c7d28a80d8eea9b");
    trail.retain(|row| row["type"] == "resource");
    assert_eq!(pick(&trail, "kind status"), ["intent pending", "payment paid"]);
    assert_eq!(ledger.rows("breaks"), Vec::<Value>::new());
}

#[test]
fn real_statements_go_through_the_log_whole() {
    let Some(folder) = shared("data/bank") else { return };
    let (ledger, mut lines) = (Ledger::new(), Vec::new());
    let mut add_up = Vec::new();
    for format in ["camt053", "mt940", "bai2"] {
        for row in std::fs::read_to_string(folder.join(format).join("EXPECTED.tsv")).unwrap().lines().skip(1) {
            let [file, _, entries, ..] = row.split('\t').collect::<Vec<_>>()[..] else { panic!("{row}") };
            ledger.ok(&format!("statement import {} --client {file}", folder.join(format).join(file).display()));
            add_up.extend((!row.split(['\t', ';']).any(|cell| cell == "no")).then(|| file.to_owned()));
            lines.extend(entries.parse::<usize>().ok().map(|entries| (file.to_owned(), entries)));
        }
    }
    let found = ledger.pick("list statement-lines", "client");
    for (file, entries) in lines {
        assert_eq!(found.iter().filter(|client| **client == file).count(), entries, "{file}");
    }
    // Some samples were cut or made anonymous, so that their balances truly do not follow.
    for it in ledger.rows("breaks") {
        let is_of_lines = it["resource"].as_str().unwrap().ends_with("/lines");
        assert!(
            it["kind"] == "statement_gap" && !(is_of_lines && add_up.iter().any(|file| it["client"] == **file)),
            "{it}"
        );
    }
}
