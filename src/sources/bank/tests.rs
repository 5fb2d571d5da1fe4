//! What the formats' tests share, and the check against published sample statements.

use std::fs;
use std::path::Path;

use chrono::NaiveDate;

use super::*;

pub(super) fn read(file: &str) -> Parsed {
    parse(file.as_bytes(), &Options::default()).unwrap_or_else(|error| panic!("{error}\n{file}"))
}

#[track_caller]
pub(super) fn error(file: &str, expected: &str) {
    let error = parse(file.as_bytes(), &Options::default()).expect_err(expected).to_string();
    assert!(error.contains(expected), "{error}");
}

#[track_caller]
pub(super) fn warns(parsed: &Parsed, expected: &str) {
    assert!(parsed.warnings.iter().any(|warning| warning.contains(expected)), "{:?}", parsed.warnings);
}

pub(super) fn day(text: &str) -> NaiveDate {
    text.parse().unwrap()
}

/// Each statement as `currency opening [date amount, ...] closing`.
pub(super) fn figures(parsed: &Parsed) -> String {
    let balance = |balance: Option<Balance>| balance.map_or("-".to_owned(), |balance| balance.money.amount.to_string());
    let statements = parsed.statements.iter().map(|statement| {
        let lines: Vec<_> = statement.lines.iter().map(|line| format!("{} {}", line.date, line.money.amount)).collect();
        let (opening, closing) = (balance(statement.opening), balance(statement.closing));
        format!("{} {opening} [{}] {closing}", statement.currency.unwrap(), lines.join(", "))
    });
    statements.collect::<Vec<_>>().join("; ")
}

#[test]
fn options_are_stored_in_lower_case_without_what_was_not_given() {
    let options = Options { date_order: "dmy".parse().ok(), decimal: "comma".parse().ok(), ..Options::default() };
    let json = r#"{"date_order":"dmy","decimal":"comma"}"#;
    assert_eq!(serde_json::to_string(&options).unwrap(), json);
    assert_eq!(serde_json::from_str::<Options>(json).unwrap(), options);
    assert_eq!(Format::Camt053.to_string(), "camt053");
}

#[test]
fn what_is_no_statement_is_refused() {
    error(" \n", "empty");
    error("{\"data\": []}", "JSON");
    error("<!DOCTYPE html><html>", "a web page");
    assert_eq!(parse(&vec![b' '; MAX_FILE_BYTES + 1], &Options::default()), Err(StatementError::TooLarge));
}

#[test]
fn published_samples_give_their_expected_figures() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data/bank");
    if !root.is_dir() {
        // Straight to stderr, which the test runner does not capture.
        std::io::Write::write_all(&mut std::io::stderr(), b"SKIPPED: the outside data set data/bank is not here\n")
            .unwrap();
        return;
    }
    for format in [Format::Camt053, Format::Mt940, Format::Bai2] {
        let folder = root.join(format.to_string());
        for row in fs::read_to_string(folder.join("EXPECTED.tsv")).unwrap().lines().skip(1) {
            let row: Vec<_> = row.split('\t').collect();
            let parsed = parse(&fs::read(folder.join(row[0])).unwrap(), &Options::default())
                .unwrap_or_else(|error| panic!("{}: {error}", row[0]));
            assert_eq!(parsed.format, format, "{}", row[0]);
            check_sample(&parsed, &row);
        }
    }
}

fn check_sample(parsed: &Parsed, row: &[&str]) {
    let &[file, statements, entries, credits, debits, opening, closing, _, adds_up, ..] = row else {
        panic!("{row:?}")
    };
    if statements == "-" {
        assert!(!parsed.warnings.iter().any(|warning| warning.contains("control total")), "{:?}", parsed.warnings);
        return;
    }
    let amounts = || parsed.statements.iter().flat_map(|statement| &statement.lines).map(|line| line.money.amount);
    let list = |text: &str| text.split(';').map(|amount| amount.parse::<Amount>().ok()).collect::<Vec<_>>();
    let balances = |pick: fn(&Statement) -> Option<Balance>| {
        parsed.statements.iter().map(|statement| Some(pick(statement)?.money.amount)).collect::<Vec<_>>()
    };
    assert_eq!(parsed.statements.len().to_string(), statements, "{file}");
    assert_eq!(amounts().count().to_string(), entries, "{file}");
    assert_eq!(Ok(amounts().filter(|amount| amount.is_positive()).sum::<Amount>()), credits.parse(), "{file}");
    assert_eq!(Ok(-amounts().filter(|amount| amount.is_negative()).sum::<Amount>()), debits.parse(), "{file}");
    assert_eq!(balances(|statement| statement.opening), list(opening), "{file}");
    assert_eq!(balances(|statement| statement.closing), list(closing), "{file}");
    for (statement, expected) in parsed.statements.iter().zip(adds_up.split(';').cycle()) {
        let found = match statement.opening.and(statement.closing) {
            None => "-",
            Some(_) if statement.shortfall() == Some(Amount::ZERO) => "yes",
            Some(_) => "no",
        };
        assert_eq!(found, expected, "{file}");
        assert!(!statement.from_circle, "{file}");
    }
    let is_warned = parsed.warnings.iter().any(|warning| warning.contains("not add up") || warning.contains("mixes"));
    assert_eq!(is_warned, adds_up.contains("no"), "{file}");
}
