//! Worked cases. A new case is a new file in `tests/cases`; its README gives the form.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::harness::{Ledger, pick, project, text};

/// Breaks that come with time, which a case leaves out.
const CLOCK_BREAKS: [&str; 4] = ["stuck", "past_due", "overdue", "feed_silent"];

/// As written, backwards, and shuffled with repeats.
fn orders(notifications: &[Value]) -> Vec<Vec<Value>> {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut orders = vec![notifications.to_vec(), notifications.iter().rev().cloned().collect()];
    for _ in 0..10 {
        let mut order = notifications.to_vec();
        for (mut repeat, number) in notifications.iter().filter(|_| rng.bool()).cloned().zip(0..) {
            // Other bytes, so that it gets past the log and the books must tolerate it.
            repeat["redelivery"] = json!(number);
            order.push(repeat);
        }
        rng.shuffle(&mut order);
        orders.push(order);
    }
    orders
}

/// Imports each order of each case as a client of its own, and compares every client with its case.
fn check(cases: &[(String, Value)]) {
    let (mut runs, mut all) = (Vec::new(), Vec::new());
    for (name, case) in cases {
        for (number, order) in orders(case["notifications"].as_array().unwrap()).into_iter().enumerate() {
            let client = format!("{name}#{number}");
            all.extend(order.into_iter().map(|mut notification| {
                notification["clientId"] = json!(client);
                // `sent` stands for an SNS envelope with that `Timestamp`.
                match notification.as_object_mut().unwrap().remove("sent") {
                    Some(sent) => {
                        json!({"Type": "Notification", "Timestamp": sent, "Message": notification.to_string()})
                    }
                    None => notification,
                }
            }));
            runs.push((client, case));
        }
    }
    let ledger = Ledger::with(&all);
    let mut outputs: BTreeMap<String, Vec<Value>> = BTreeMap::new();
    let mut rows = |command: &str, client: &str| -> Vec<Value> {
        let all = outputs.entry(command.to_owned()).or_insert_with(|| ledger.rows(command));
        all.iter().filter(|row| row["client"] == client).cloned().collect()
    };
    let sorted = |mut names: Vec<String>| {
        names.sort();
        names
    };
    let names = |list: &Value| sorted(list.as_array().unwrap().iter().map(|name| text(name).to_owned()).collect());

    for (client, case) in runs {
        let dated = case["as_of"]
            .as_object()
            .into_iter()
            .flatten()
            .map(|(day, balances)| (format!("balances --as-of {day}"), balances));
        for (command, expected) in dated.chain([("balances".to_owned(), &case["balances"])]) {
            let rows = rows(&command, &client);
            let found: BTreeMap<_, _> =
                pick(&rows, "account currency").into_iter().zip(pick(&rows, "balance")).collect();
            assert_eq!(&json!(found), expected, "{client}: {command}");
        }
        let mut breaks = rows("breaks", &client);
        breaks.retain(|row| !CLOCK_BREAKS.contains(&text(&row["kind"])));
        assert_eq!(sorted(pick(&breaks, "kind resource")), names(&case["breaks"]), "{client}: {breaks:#?}");
        for (id, expected) in case["settlements"].as_object().into_iter().flatten() {
            let settlement = rows("list settlements", &client).into_iter().find(|row| row["id"] == *id).unwrap();
            let mut items = rows("list settlement-items", &client);
            items.retain(|row| row["settlement"] == *id);
            assert_eq!(
                (&settlement["match"], sorted(pick(&items, "id"))),
                (&expected["match"], names(&expected["items"])),
                "{client}: {id}"
            );
        }
    }
}

#[test]
fn every_case_holds_in_any_order_and_when_repeated() {
    let mut cases = Vec::new();
    for entry in std::fs::read_dir(project("tests/cases")).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|ending| ending == "json") {
            let name = path.file_stem().unwrap().to_string_lossy().into_owned();
            cases.push((name, serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap()));
        }
    }
    assert!(cases.len() >= 24);
    check(&cases);
}
