//! Several files of one account: each line once, the days between them, and where they disagree. Model-labelled.

use super::{CLIENT, import, retract, sample};
use crate::harness::{Ledger, case, project, text};

const ALARMS: &str = "breaks --kind statement_gap,statement_conflict";

/// A day of March, from its opening balance to its closing balance.
fn mt940(day: u32, opening: u32, entries: &str, closing: u32) -> String {
    let entries: String = entries.split_terminator(';').map(|entry| format!(":61:2603{day:02}{entry}\n")).collect();
    format!(":20:A\n:25:4711\n:60F:C2603{:02}EUR{opening},\n{entries}:62F:C2603{day:02}EUR{closing},\n-\n", day - 1)
}

#[test]
fn a_missing_statement_is_a_gap_until_it_comes() {
    let ledger = Ledger::new();
    import(&ledger, "third.sta", &mt940(3, 100, "C10,NTRFA", 110));
    import(&ledger, "fifth.sta", &mt940(5, 85, "C1,NTRFC", 86));
    import(&ledger, "ninth.sta", &mt940(9, 86, "C1,NTRFD", 87));
    assert_eq!(ledger.pick(ALARMS, "kind amount currency"), ["statement_gap -25.00 EUR"]);
    let explanation = ledger.pick(ALARMS, "explanation").remove(0);
    assert!(explanation.contains("third.sta") && explanation.contains("fifth.sta"), "{explanation}");
    assert_eq!(
        ledger.pick("list statement-coverage", "account first_day days state"),
        [
            "4711 2026-03-03 1 covered",
            "4711 2026-03-04 1 missing",
            "4711 2026-03-05 1 covered",
            "4711 2026-03-06 3 balance_unchanged",
            "4711 2026-03-09 1 covered"
        ]
    );
    ledger.ok(&format!("show {}", ledger.pick(ALARMS, "id")[0]));

    import(&ledger, "fourth.sta", &mt940(4, 110, "D25,NCHGB", 85));
    assert!(ledger.rows(ALARMS).is_empty());
    retract(&ledger, "fourth.sta");
    assert_eq!(ledger.pick(ALARMS, "amount"), ["-25.00"]);
    // A file without balances fills it too, if its lines are what is missing.
    import(&ledger, "fourth.csv", "Date,Account,Amount (EUR)\n2026-03-04,4711,-25\n");
    assert!(ledger.rows(ALARMS).is_empty());
    ledger.ok("verify");
}

#[test]
fn a_missing_page_is_a_gap_in_whatever_order_the_others_come() {
    let page = |number: u32| {
        let (opening, closing) = (200 - 25 * number, 175 - 25 * number);
        format!(
            ":20:A\n:25:4711\n:28C:7/{number}\n:60M:C260303EUR{opening},\n:61:260303D25,NCHGNONREF\n:62M:C260303EUR{closing},\n"
        )
    };
    let ledger = Ledger::new();
    import(&ledger, "3.sta", &page(3));
    import(&ledger, "1.sta", &page(1));
    assert_eq!(ledger.pick(ALARMS, "kind amount"), ["statement_gap -25.00"]);
    import(&ledger, "2.sta", &page(2));
    assert_eq!((ledger.rows(ALARMS).len(), ledger.rows("list statement-lines").len()), (0, 3));
    ledger.ok("verify");
}

#[test]
fn camt_pages_that_repeat_the_whole_statement_s_balances_raise_nothing() {
    let (ledger, whole) = (Ledger::new(), std::fs::read_to_string(sample("same-day-camt.xml")).unwrap());
    import(&ledger, "before.sta", ":20:A\n:25:DE02100700000000000000\n:60F:C260301EUR1000,\n:62F:C260302EUR1000,\n");
    for (number, is_last) in [(1, false), (2, true)] {
        let pages = format!("<MsgPgntn><PgNb>{number}</PgNb><LastPgInd>{is_last}</LastPgInd></MsgPgntn></GrpHdr>");
        import(&ledger, "page.xml", &whole.replace("</GrpHdr>", &pages).replace("26000", "51000"));
    }
    assert_eq!((ledger.pick(ALARMS, "explanation"), ledger.rows("list statement-lines").len()), (Vec::new(), 2));
}

#[test]
fn a_lost_row_is_a_gap_until_a_whole_statement_comes() {
    let ledger = Ledger::new();
    ledger.ok(&format!("statement import --client {CLIENT} {}", sample("deutsche-bank-row-lost.csv")));
    assert_eq!(ledger.pick(ALARMS, "kind amount"), ["statement_gap -10000.00"]);
    ledger.ok(&format!("statement import {}", sample("deutsche-bank.csv")));
    assert_eq!(ledger.pick(ALARMS, "kind amount"), ["statement_conflict -10000.00"]);
    retract(&ledger, "deutsche-bank-row-lost.csv");
    assert_eq!((ledger.rows(ALARMS).len(), ledger.rows("list statement-lines").len()), (0, 3));
}

#[test]
fn two_accounts_whose_files_name_neither_are_told_apart_by_their_balances() {
    let ledger = Ledger::new();
    for (name, row) in
        [("a", "03-31,Fee,-5,95"), ("b", "03-31,Fee,-5,695"), ("c", "04-30,Fee,-5,90"), ("d", "04-30,Fee,-5,690")]
    {
        import(&ledger, name, &format!("Date,Text,Amount (EUR),Balance\n2026-{row}\n"));
    }
    assert_eq!((ledger.rows(ALARMS).len(), ledger.rows("list statement-lines").len()), (0, 4));
}

#[test]
fn files_that_disagree_about_a_day_are_a_break_that_names_both() {
    let ledger = Ledger::new();
    import(&ledger, "first.sta", &mt940(3, 200, "D120,NTRFHOST", 80));
    let said = import(&ledger, "second.sta", &mt940(3, 200, "D125,NTRFHOST", 75)).stderr;
    assert_eq!(ledger.pick(ALARMS, "kind amount"), ["statement_conflict -5.00"]);
    for told in [said, ledger.pick(ALARMS, "explanation").remove(0)] {
        assert!(
            ["first.sta", "-120.00", "second.sta", "-125.00", "2026-03-03"].iter().all(|it| told.contains(it)),
            "{told}"
        );
    }
    retract(&ledger, "first.sta");
    assert_eq!(
        (ledger.rows(ALARMS).len(), ledger.pick("list statement-lines", "amount")),
        (0, vec!["-125.00".to_owned()])
    );
    ledger.ok("verify");
}

#[test]
fn a_match_to_an_interim_line_is_a_break_while_the_statement_of_its_day_lacks_it() {
    let ledger = Ledger::new();
    ledger.ok(&format!("import {}", sample("payout-eur.jsonl")));
    import(&ledger, "noon.sta", ":20:A\n:25:4711\n:34F:EUR0,\n:61:260303C25000,NTRFWIRE\n:61:260303D1,NCHGFEE\n");
    let ids = ledger.pick("list statement-lines", "id");
    ledger.ok(&format!("match {} o1 --reason 'the bank says so'", ids[0]));
    assert!(import(&ledger, "day.sta", &mt940(3, 100, "D1,NCHGCHARGE", 99)).stderr.contains("lacks 1 of its lines"));
    assert_eq!(ledger.pick("list statement-lines", "id"), ids[1..]);
    assert_eq!(ledger.pick("breaks --kind stale_match", "resource"), ids[..1]);
    retract(&ledger, "day.sta");
    assert_eq!(ledger.pick("list statement-lines", "matched"), ["o1", "-"]);
    ledger.ok("verify");
}

#[test]
fn a_reference_that_only_the_later_file_has_matches_the_line() {
    let ledger = Ledger::new();
    ledger.ok(&format!("import {}", sample("payout-usd.jsonl")));
    import(&ledger, "early.csv", "Date,Text,Amount (USD)\n2026-03-03,INCOMING WIRE,25000\n");
    let id = ledger.pick("list statement-lines", "id").remove(0);
    import(&ledger, "late.csv", "Date,Text,Amount (USD)\n2026-03-03,WIRE CIR2KX9Q7A,25000\n");
    assert_eq!(ledger.pick("list statement-lines", "id matched"), [format!("{id} o1")]);
    ledger.ok("verify");
}

/// `first-release.gz` is a backup made by the first release, of `mercury-1.csv`, `mercury-2.csv` and `deutsche-bank.csv`.
#[test]
fn lines_of_the_first_release_keep_their_ids_and_are_not_counted_again() {
    let ledger = Ledger::new();
    ledger.ok(&format!("restore {}", sample("first-release.gz")));
    let then = std::fs::read_to_string(project("tests/statements/first-release.txt")).unwrap();
    let lines = || ledger.pick("list statement-lines", "id date amount text");
    assert_eq!(lines(), Vec::from_iter(then.lines()));
    assert_eq!(ledger.pick(ALARMS, "kind amount"), ["statement_conflict 25000.00"]);

    let again = std::fs::read_to_string(sample("deutsche-bank.csv")).unwrap().replace("RE 17", "Rechnung 17");
    import(&ledger, "again.csv", &again);
    assert_eq!(lines(), Vec::from_iter(then.lines()));
    retract(&ledger, "mercury-2.csv");
    assert_eq!(ledger.pick(&format!("statement import {}", sample("mercury-2.csv")), "lines new"), ["2 0"]);
    assert_eq!((lines().len(), ledger.rows(ALARMS).len()), (then.lines().count() - 1, 0));

    let ids = ledger.pick("list statement-lines", "id");
    ledger.ok("erase 'Pat Example' --reason asked");
    assert!(!lines().concat().contains("Pat") && ledger.pick("list statement-lines", "id") == ids);
    ledger.ok("verify");
}

#[test]
fn a_file_imported_again_with_other_flags_keeps_its_hand_matches() {
    let ledger = Ledger::with(&case("payout-returned"));
    import(&ledger, "bank.csv", "Date,Text,Amount (USD)\n2026-03-03,SOME WIRE,1000.00\n");
    let id = ledger.pick("list statement-lines", "id").remove(0);
    ledger.ok(&format!("match {id} o1 --reason known"));
    let repeat = ledger.ok("statement import bank.csv --account main").stderr;
    let batch = text(&ledger.rows("list statement-files")[0]["batch"]).to_owned();
    assert!(
        repeat.contains(&format!("tieout retract {batch}")) && repeat.contains("not as it would be read now"),
        "{repeat}"
    );
    retract(&ledger, "bank.csv");
    ledger.ok("statement import bank.csv --account main");
    assert_eq!(ledger.pick("list statement-lines", "id account matched"), [format!("{id} main o1")]);
}

/// Accounts that end in other digits are never compared, until a file that names no account may be of either.
#[test]
fn each_of_many_accounts_keeps_its_own_lines_with_or_without_a_nameless_file() {
    let ledger = Ledger::with(&case("card-paid-and-settled"));
    let file = |days: &[u32]| {
        let row = |(account, day): (&str, &u32)| format!("2026-03-{day:02},{account},RENT,-10.00,USD\n");
        let rows =
            ["70001111", "80001111", "70002222"].into_iter().flat_map(|it| days.iter().map(move |day| (it, day)));
        format!("Date,Account,Description,Amount,Currency\n{}", String::from_iter(rows.map(row)))
    };
    let counts = || {
        let lines = ledger.pick("list statement-lines", "account");
        ["70001111", "80001111", "70002222"].map(|account| lines.iter().filter(|it| *it == account).count())
    };
    import(&ledger, "first.csv", &file(&[2, 3]));
    import(&ledger, "second.csv", &file(&[3, 4]));
    assert_eq!(counts(), [3, 3, 3]);
    import(&ledger, "nameless.csv", "Date,Description,Amount,Currency\n2026-03-05,FEE,-1.00,USD\n");
    import(&ledger, "third.csv", &file(&[4, 5]));
    assert_eq!(counts(), [4, 4, 4]);
    assert_eq!(ledger.rows("list statement-coverage").len(), 4);
    ledger.ok("verify");
}
