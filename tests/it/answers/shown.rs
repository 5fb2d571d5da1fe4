//! What the reports and the search show without being asked.

use serde_json::json;

use super::{Desk, deposit, wire_payout};
use crate::harness::{CLIENT, Ledger, payment, pick};

const NOON: &str = "2026-03-02T12:00:00Z";

#[test]
fn reports_are_valued_in_the_reporting_currency_with_their_rates_and_a_total() {
    let ledger = Ledger::with(&[deposit("d1", "100.00", "USD", NOON), deposit("d2", "50.00", "EUR", NOON)]);
    ledger.set_policy("reporting_currency = 'USD'");
    let unvalued = ledger.ok("report trial-balance --month 2026-03").stdout;
    assert!(unvalued.contains("No values are shown, since there is no rate"), "{unvalued}");

    ledger.write("rates.csv", "date,from,to,rate\n2026-03-02,EUR,USD,1.1\n2026-03-31,EUR,USD,1.2\n");
    ledger.ok("rates import rates.csv");
    let wallets = ledger.pick("report trial-balance --month 2026-03 --in USD", "account currency value rate");
    assert!(wallets.contains(&"assets:wallet:1000 EUR 60.00 1.20".to_owned()), "{wallets:?}");
    assert!(ledger.ok("report trial-balance --month 2026-03").stdout.contains("Total value"));
    assert!(ledger.rows("report trial-balance --month 2026-03")[0].get("value").is_none());
    let desk = Desk::open(&ledger);
    desk.shows(
        "/report/trial-balance?month=2026-03",
        &["Values are in USD.", "Total value 0.00 0.00 155.00 155.00 0.00 0.00"],
    );
    desk.shows(
        "/report/roll-forward?month=2026-03",
        &["The closing balances are worth 160.00 USD in all.", "60.00 1.20"],
    );
}

#[test]
fn the_checks_are_one_table_that_never_ties_what_is_unchecked() {
    let ledger = Ledger::with(&[wire_payout("o1", "500.00", NOON), wire_payout("o2", "9.00", "2026-04-20T12:00:00Z")]);
    let desk = Desk::open(&ledger);
    let checks = |query: &str| {
        let reply = desk.site.get(&desk.token, &format!("/api/v1/tie-out{query}")).json();
        pick(reply["checks"].as_array().unwrap(), "check result checked up_to")
    };
    assert_eq!(checks("")[1], "Bank not_compared 0% of 2 wires -");
    ledger.write(
        "bank.csv",
        "date,amount,currency,description\n2026-03-02,500.00,USD,Circle o1\n2026-03-31,-1.00,USD,Rent\n",
    );
    ledger.ok("statement import bank.csv --account main");
    assert_eq!(checks("")[1], "Bank partly_compared 50% of 2 wires 2026-03-31");
    assert_eq!(checks("?as_of=2026-03-15")[1], "Bank ties 100% of 1 wire 2026-03-15");
    desk.shows("/", &["Bank ! partly compared 50% of 2 wires 2026-03-31 1 matched, 0 open, 1 not checked."]);
    let nightly = ledger.ok("report nightly --date 2026-03-15").stdout;
    assert!(nightly.contains("\nBank: ties. Checked: 100% of 1 wire, up to 2026-03-15."), "{nightly}");
}

#[test]
fn long_decimals_are_shortened_and_a_quiet_forecast_and_an_unfinished_month_say_so() {
    let ledger = Ledger::with(&[deposit("d1", "1.123456789012345678", "ETH", NOON), payment("p1", "20.00", NOON)]);
    let desk = Desk::open(&ledger);
    desk.shows("/list/deposits", &["1.12345678…"]);
    assert!(desk.html("/list/deposits?format=csv").contains("1.123456789012345678"));
    let forecast = desk.read("/report/forecast");
    assert!(
        forecast.contains("No wallet is expected to fall short.")
            && forecast.contains("that nothing moves")
            && !forecast.contains("ETH"),
        "{forecast}"
    );
    assert_eq!(ledger.pick("report disputes --to 2026-03-30", "month state"), ["2026-03 unfinished"]);
    assert_eq!(ledger.pick("report disputes --month 2026-03", "month state"), ["2026-03 -"]);
}

#[test]
fn a_name_is_found_with_or_without_its_accents_behind_any_number_of_later_ones() {
    let card = |number: usize, name: &str| {
        let at = format!("2026-03-02T12:{:02}:{:02}Z", number / 60, number % 60);
        json!({"clientId": CLIENT, "notificationType": "cards", "card": {
            "id": format!("card-{number}"), "status": "complete", "billingDetails": {"name": name}, "createDate": at, "updateDate": at,
        }})
    };
    let names =
        ["José Straße", "ØYVIND A.(x)", "Zoe\u{308} Łoś", "Иван 山田"].into_iter().chain(["Somebody Else"; 600]);
    let ledger = Ledger::with(&Vec::from_iter(names.enumerate().map(|(number, name)| card(number, name))));
    let desk = Desk::open(&ledger);
    for (typed, id) in [("jose strasse", 0), ("JOSÉ STRAßE", 0), ("oyvind a.(x", 1), ("zoë los", 2), ("иван 山", 3)]
    {
        let query = form_urlencoded::Serializer::new(String::new()).append_pair("text", typed).finish();
        let found = desk.site.get(&desk.token, &format!("/api/v1/find?thorough=false&{query}")).json();
        assert_eq!(pick(found["rows"].as_array().unwrap(), "id"), [format!("card-{id}")], "{typed}");
    }
    assert!(ledger.rows("find 'j.se'").is_empty());
}

#[test]
fn a_command_s_help_has_its_own_options_first_and_only_the_shared_ones_that_apply() {
    let ledger = Ledger::new();
    let help = ledger.ok("statement import --help").stdout;
    assert!(help.find("--side-column") < help.find("--data-dir") && help.contains("--author"), "{help}");
    assert!(!help.contains("--sns-certs") && !help.contains("--timezone"), "{help}");
    assert!(!ledger.ok("completions --help").stdout.contains("--client"));
    // Wherever it stands, and whether or not the help shows it.
    for line in ["--format json report fees --sandbox", "report --format json fees", "report fees --format json"] {
        assert!(ledger.ok(line).stdout.starts_with("{\"rows\""), "{line}");
    }
}
