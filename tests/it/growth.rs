//! An account in daily use, whose checks only ever look at what changed, and what is done so that it stays fast.

use sqlx::{Connection, PgConnection};
use tieout::internals::{Appender, Company, Day, Order, Plan, Trust};

use crate::harness::{Ledger, payment, text};
use crate::sns_mock::eventually;

fn batch_of_last(ledger: &Ledger) -> String {
    text(&ledger.rows("sql 'SELECT batch FROM events ORDER BY position DESC LIMIT 1'")[0]["batch"]).to_owned()
}

/// Without what only says when it was learnt.
fn findings(ledger: &Ledger) -> [Vec<String>; 3] {
    let links = "sql 'SELECT evidence, resource, basis, state FROM tieout.links WHERE last_position IS NULL'";
    let mut all = [
        ledger.pick("breaks", "id kind amount"),
        ledger.pick(links, "evidence resource basis state"),
        ledger.pick("report differences", "wallet side amount"),
    ];
    all.iter_mut().for_each(|rows| rows.sort());
    all
}

fn play(ledger: &Ledger, day: Day) {
    let database = ledger.open();
    ledger.runtime.block_on(async {
        Appender::start(database.pool.clone()).append(day.live).await.unwrap();
        database.close().await;
    });
    for (command, file) in [
        ("statement import", Some(day.circle_statement)),
        ("statement import --account main", day.bank_statement),
        ("records import", Some(day.records)),
    ] {
        let Some(file) = file else { continue };
        ledger.write("file", file);
        ledger.ok(&format!("{command} file"));
    }
}

#[test]
fn days_of_webhooks_syncs_statements_and_records_tie_and_a_rebuild_gives_the_same() {
    for plan in [Plan { payments_a_day: 8, ..Plan::new(1) }, Plan { payments_a_day: 0, rounds: 7, ..Plan::new(2) }] {
        let (company, ledger) = (Company::generate(Plan { days: 9, ..plan }), Ledger::new());
        let records = company.own_records();
        ledger.write("policy.toml", company.policy() + records.contract());
        ledger.ok(&format!("policy set policy.toml --reason contract --client {}", company.client));
        // No signature is real, and `verify` checks those that claim to be.
        company.day_by_day(&records, Trust::Api).for_each(|day| play(&ledger, day));
        assert_eq!(ledger.pick("breaks --as-of 2026-02-17", "kind explanation"), [""; 0]);
        let figures = "sql 'SELECT count(DISTINCT before) FROM tieout.reported_balances WHERE source = $$api$$'";
        assert!(ledger.rows(figures)[0]["count"].as_i64() > Some(8 * 96), "a balance every 15 minutes");
        ledger.ok("verify");
        assert!(ledger.ok("rebuild").stdout.contains("came out the same"));
    }
}

#[test]
fn a_retracted_file_leaves_the_findings_as_they_were_without_it() {
    let (company, ledger) = (Company::generate(Plan { days: 12, payments_a_day: 4, ..Plan::new(3) }), Ledger::new());
    let wrong = Company::generate(Plan { days: 12, payments_a_day: 5, ..Plan::new(3) });
    ledger.import_company(&company, Order::Tidy);
    let (own, other) = (company.own_records().csv(), wrong.own_records().csv());
    let half = |file: &str| file.split_inclusive('\n').take(file.lines().count() / 2).collect::<String>();
    for (command, right, wrong) in [
        ("statement import", company.circle_statement(0..6), wrong.circle_statement(4..12)),
        ("statement import --account main", half(&company.bank_statement()), wrong.bank_statement()),
        ("records import", half(&own), other),
    ] {
        // With no other file of its kind, and then beside one.
        for standing in [None, Some(right)] {
            if let Some(file) = standing {
                ledger.write("file", file);
                ledger.run(&format!("{command} file"));
            }
            let before = findings(&ledger);
            ledger.write("file", &wrong);
            ledger.run(&format!("{command} file"));
            assert_ne!(findings(&ledger), before, "{command}");
            ledger.ok(&format!("retract {} --reason wrong", batch_of_last(&ledger)));
            assert_eq!(findings(&ledger), before, "{command}");
        }
    }
    ledger.ok("verify");
}

#[test]
fn the_books_go_on_during_a_rebuild_which_then_mends_them_and_loses_nothing() {
    let ledger = Ledger::with(&[payment("p1", "10.00", "2026-03-02T12:00:00Z")]);
    ledger.sql("UPDATE resources SET email = 'damaged'").unwrap();
    // The rebuild lasts for as long as this lock is held. A ledger with no contract has no other use for the table.
    let mut holder = ledger.runtime.block_on(PgConnection::connect(&ledger.url)).unwrap();
    ledger.runtime.block_on(sqlx::raw_sql("BEGIN; LOCK tieout.fee_items").execute(&mut holder)).unwrap();
    std::thread::scope(|scope| {
        let rebuild = scope.spawn(|| ledger.ok("rebuild"));
        let waiting =
            "SELECT 1 / count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'relation'";
        eventually("the rebuild has begun", || ledger.sql(waiting).is_ok());
        ledger.import(&[payment("p2", "20.00", "2026-03-03T12:00:00Z")]);
        assert_eq!(ledger.pick("list payments", "id").len(), 2);
        assert!(!rebuild.is_finished());
        ledger.runtime.block_on(holder.close()).unwrap();
        assert!(rebuild.join().unwrap().stdout.contains("were replaced: 1."));
    });
    assert_eq!(ledger.pick("list payments", "id").len(), 2);
    ledger.ok("verify");
}

#[test]
fn a_rebuild_notices_two_rows_that_have_swapped_a_value() {
    let at = "2026-03-02T12:00:00Z";
    let ledger = Ledger::with(&[payment("p1", "10.00", at), payment("p2", "20.00", at)]);
    ledger.sql("UPDATE resources SET amount = 30 - amount").unwrap();
    assert_eq!(ledger.run("verify").code, 1);
    ledger.ok("rebuild");
    ledger.ok("verify");
}
