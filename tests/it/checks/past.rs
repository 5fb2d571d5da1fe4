//! Past states are read from the tables, and are what was seen at the time.

use tieout::internals::{Company, Order, Plan};

use crate::harness::Ledger;

#[test]
fn what_was_seen_at_a_position_is_given_again_without_the_log_being_read() {
    let (ledger, mut company) = (
        Ledger::new(),
        Company::generate(Plan { days: 30, payments_a_day: 6, held_per_million: 10_000, ..Plan::new(6) }),
    );
    let (mut all, mut seen) = (std::mem::take(&mut company.notices), Vec::new());
    let late: Vec<_> = all.extract_if(.., |notice| notice.id.starts_with(['a', 'b'])).collect();
    let mut look = || {
        let position = ledger.json("balances")["positions"][&company.client].clone();
        for report in ["ageing --items", "settlement", "settlement --items", "credit --items", "differences"] {
            seen.push((
                format!("report {report} --to 2026-03-05 --known-at {position}"),
                ledger.rows(&format!("report {report} --to 2026-03-05")),
            ));
        }
    };
    let import = |notices: &[_]| ledger.import(&Vec::from_iter(notices.iter().map(|notice| company.envelope(notice))));
    import(&all[..all.len() * 2 / 3]);
    look();
    ledger.write("circle.xml", company.circle_statement(0..20));
    ledger.ok("statement import circle.xml");
    import(&all[all.len() * 2 / 3..]);
    look();
    let wrong = import(&late)["rows"][0]["batch"].clone();
    look();
    ledger.ok(&format!("unmatch {} --reason doubt", company.plan.id("settlement", 3)));
    look();
    ledger.ok(&format!("retract {wrong} --reason wrong"));
    ledger.ok("verify");

    ledger.ok("rebuild");
    ledger.tamper("UPDATE events SET body = '' WHERE kind = 'notification'");
    for (question, then) in seen {
        assert_eq!(ledger.rows(&question), then, "{question}");
    }
}

/// Inside an import no check has run, so the members are those that the next check found, as far as they were known.
#[test]
fn ageing_adds_up_at_any_position() {
    let (ledger, mut company) = (
        Ledger::new(),
        Company::generate(Plan { days: 20, payments_a_day: 8, held_per_million: 10_000, ..Plan::new(2) }),
    );
    company.plant_problems();
    let head = ledger.import_company(&company, Order::Shuffled(2))["positions"][&company.client].as_i64().unwrap();
    for position in (1..8).map(|eighths| head * eighths / 8) {
        let aged = crate::harness::sums(
            &ledger.rows(&format!("report ageing --known-at {position}")),
            "account currency",
            "amount",
        );
        let mut balances = crate::harness::sums(
            &ledger.rows(&format!("balances --known-at {position}")),
            "account currency",
            "balance",
        );
        balances
            .retain(|account, _| account.starts_with("assets:unsettled") || account.starts_with("assets:in-flight"));
        assert_eq!(aged, balances, "{position}");
    }
}
