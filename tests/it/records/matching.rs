use super::*;

const STATE: &str = "id state basis moved difference";

#[test]
fn each_state_is_reached_whichever_side_comes_first() {
    let mut failed = sale("p8", "80.00", "03-03", "A-8");
    failed["payment"]["status"] = "failed".into();
    let money = [
        sale("p1", "10.00", "03-02", "order a-1, thanks"),
        sale("p2", "20.00", "03-02", "A-2"),
        sale("p2b", "20.00", "03-03", "A-2"),
        sale("p3", "25.00", "03-02", "A-3"),
        sale("p4", "45.00", "03-02", ""),
        sale("p5", "50.00", "03-02", "A-5"),
        sale("p6", "60.00", "03-02", "A-6"),
        sale("p7", "30.00", "03-02", "A-7"),
        sale("p7b", "40.00", "03-09", "A-7"),
        failed,
        sale("both", "3.00", "03-02", "B-1 and B-2"),
        sale("stray", "10.00", "03-02", "A-10"),
        sale("before", "10.00", "02-02", ""),
        payout("o1", "7.00", "03-03", "bank-1"),
        payout("o2", "9.00", "03-04", "bank-2"),
    ];
    let rows = "A-1,payment,10,USD,2026-03-02\nA-2,payment,20,USD,2026-03-02\nA-3,payment,30,USD,2026-03-02\nA-4,payment,40,USD,2026-03-02,p4\n\
        A-5,payment,50,USD,2026-03-02,,,,,,cancelled\nA-6,payment,60,EUR,2026-03-02\nA-7,payment,70,USD,2026-03-02\nA-8,payment,80,USD,2026-03-02\n\
        A-9,payment,90,USD,2026-03-02,,,,,2199-01-01\nB-1,payment,1,USD,2026-03-02\nB-2,payment,2,USD,2026-03-02\n\
        P-1,payout,7,USD,2026-03-02,,,,bank-1\nP-2,payout,8,USD,2026-03-05,,,,bank-1,,cancelled";
    for records_first in [false, true] {
        let ledger = Ledger::with(if records_first { &money[12..13] } else { &money });
        ledger.add_records(rows);
        ledger.import(&money);
        assert_eq!(
            ledger.sorted("list records", STATE),
            [
                "A-1 matched reference 10.00 0.00",
                "A-2 duplicate reference 40.00 20.00",
                "A-3 short reference 25.00 -5.00",
                "A-4 over id 45.00 5.00",
                "A-5 unwanted reference 50.00 50.00",
                "A-6 wrong_currency reference 0.00 -60.00",
                "A-7 matched reference 70.00 0.00",
                "A-8 missing - 0.00 -80.00",
                "A-9 waiting - 0.00 -90.00",
                "B-1 matched reference 1.00 0.00",
                "B-2 matched reference 2.00 0.00",
                "P-1 matched party 7.00 0.00",
                "P-2 cancelled - 0.00 0.00",
            ]
        );
        assert_eq!(ledger.pick("breaks", "kind resource")[0], "unrecorded o2");
        assert_eq!(ledger.sorted("breaks", "resource"), ["A-2", "A-3", "A-4", "A-5", "A-6", "A-8", "o2", "stray"]);
        ledger.ok("verify");
    }
}

#[test]
fn an_amount_alone_waits_for_a_person_and_a_second_candidate_undoes_a_match_by_party() {
    let ledger = Ledger::with(&[sale("p1", "10.00", "03-02", ""), payout("o1", "7.00", "03-03", "bank-1")]);
    ledger.add_records("A-1,payment,10,USD,2026-03-02\nP-1,payout,7,USD,2026-03-02,,,,bank-1");
    assert_eq!(ledger.sorted("list records", "id state suggested"), ["A-1 missing p1", "P-1 matched -"]);
    ledger.ok("match A-1 --reason seen");
    ledger.import(&[payout("o2", "7.00", "03-04", "bank-1")]);
    assert_eq!(ledger.sorted("list records", "id state basis"), ["A-1 matched person", "P-1 missing -"]);
    assert_eq!(ledger.sorted("list links --status suggested", "evidence resource"), ["P-1 o1", "P-1 o2"]);
    ledger.refuses("match P-1 p1 --reason seen", "payout record");
    ledger.ok("match P-1 o1 o2 --reason seen");
    // Taking the match back leaves the suggestion, and turning that down ends it.
    ledger.ok("unmatch A-1 --reason wrong");
    assert_eq!(ledger.sorted("list records", "id state suggested"), ["A-1 missing p1", "P-1 duplicate -"]);
    ledger.ok("unmatch A-1 --reason wrong");
    assert_eq!(ledger.sorted("list records", "id state suggested"), ["A-1 missing -", "P-1 duplicate -"]);
    ledger.ok("verify");
}

#[test]
fn a_file_that_was_not_loaded_is_one_break() {
    let day = |number| {
        if number == 0 {
            "03-02"
        } else if number == 30 {
            "03-06"
        } else {
            "03-04"
        }
    };
    let ledger =
        Ledger::with(&Vec::from_iter((0..=30).map(|n| sale(&format!("p{n}"), "5.00", day(n), &format!("A-{n}")))));
    let row = |n| format!("A-{n},payment,5,USD,2026-{}\n", day(n));
    ledger.add_records(&row(0));
    assert!(ledger.rows("breaks").is_empty());
    ledger.add_records(&row(30));
    assert_eq!(ledger.pick("breaks", "kind amount"), ["unrecorded 145.00"]);
    assert_eq!(ledger.rows("list unrecorded --status unrecorded").len(), 29);
    ledger.add_records(&String::from_iter((1..30).map(row)));
    assert!(ledger.rows("breaks").is_empty());
    assert!(ledger.run("report nightly --date 2026-03-06").stdout.contains("100% of 155.00 USD"));
    ledger.ok("verify");
}

#[test]
fn a_record_is_found_shown_and_erased_without_losing_its_link() {
    let mut theirs = sale("p1", "10.00", "03-02", "Order A-1");
    theirs["payment"]["metadata"] = json!({"email": "jo@example.com"});
    let (ledger, row) = (Ledger::with(&[theirs]), "A-1,payment,10,USD,2026-03-02,,,jo@example.com");
    ledger.add_records(row);
    assert_eq!(ledger.pick("find a-1", "kind id"), ["record A-1", "payment p1"]);
    for name in ["A-1", "p1"] {
        assert_eq!(
            ledger.pick(&format!("show {name}"), "type kind id")[..2],
            ["resource record A-1", "resource payment p1"]
        );
    }
    ledger.ok("erase jo@example.com --reason asked");
    assert_eq!(ledger.add_records(row)["unchanged"], 1);
    assert_eq!(ledger.pick("list records", "state basis"), ["matched reference"]);
    assert!(ledger.rows("sql \"SELECT 1 FROM tieout.events WHERE position('jo@'::bytea IN body) > 0\"").is_empty());
    assert!(!ledger.ok("report customers").stdout.contains("jo@"));
    ledger.ok("verify");
}
