//! From an empty ledger to a policy, on the pages.

use super::{Desk, filled_in, typed_over, wire_payout, words};
use crate::harness::{CLIENT, Ledger, project};

const NOON: &str = "2026-03-03T12:00:00Z";
const STATEMENT: &str = "date,amount,currency,description\n2026-03-03,500.00,USD,Circle o1\n";

fn with_statement() -> Ledger {
    let ledger = Ledger::with(&[wire_payout("o1", "500.00", NOON)]);
    ledger.write("bank.csv", STATEMENT);
    ledger.ok("statement import bank.csv --account operating");
    ledger
}

#[test]
fn the_forms_change_only_what_was_typed_and_keep_it_after_a_slip() {
    let ledger = with_statement();
    ledger.set_policy("# Agreed in March.\ntimezone = 'UTC'\n\n[[fee]]\n# From the contract.\non = 'card'\npercent = '2.9'\n\n[[fee]]\non = 'ach'\npercent = 1\n");
    let desk = Desk::open(&ledger);
    let page = desk.html("/policy");
    assert!(
        ["<option value=\"operating\"", "<option value=\"bank-1\"", "<option value=\"1000\""]
            .iter()
            .all(|it| page.contains(it))
    );
    let form = filled_in(&page, "/policy");
    let mut typed = vec![
        ("reason", "setting up"),
        ("name", "Acme <Inc>"),
        ("reporting_currency", "EURO"),
        ("holidays", "2026-12-25, 2026-12-26"),
        ("bank_account.0.statement", "operating"),
        ("bank_account.0.destinations", "bank-1"),
        ("wallet_names.0.@name", "1000"),
        ("wallet_names.0", "Treasury"),
        ("fee.0.percent", "3.1"),
        ("fee.1.@remove", "true"),
        ("deadlines.stuck_days", "4"),
        ("layouts.0.@name", "shop"),
        ("layouts.0.date_order", "dmy"),
    ];
    let refused = desk.submit("/policy", &typed_over(&form, &typed));
    assert!(
        refused.status == 400 && refused.text.contains("<code>reporting_currency</code> cannot be <code>EURO</code>"),
        "{refused:?}"
    );
    let kept = filled_in(&refused.text, "/policy");
    for (name, value) in &typed {
        assert!(kept.contains(&((*name).to_owned(), (*value).to_owned())), "{name} is lost");
    }

    typed[2].1 = "eur";
    let shown = desk.submit("/policy", &typed_over(&form, &typed));
    let confirmation = filled_in(&shown.text, "/act");
    assert_eq!(desk.submit("/act", &typed_over(&confirmation, &[])).status, 303);
    let policy = ledger.ok("policy show").stdout;
    assert!(
        policy.contains("# Agreed in March.\ntimezone = 'UTC'") && policy.contains("# From the contract.\non = 'card'"),
        "{policy}"
    );
    let expected =
        "timezone = 'UTC'\nname = 'Acme <Inc>'\nreporting_currency = 'eur'\nholidays = [2026-12-25, 2026-12-26]
        fee = [{on = 'card', percent = '3.10'}]\nbank_account = [{statement = 'operating', destinations = ['bank-1']}]
        wallet_names = {1000 = 'Treasury'}\ndeadlines = {stuck_days = 4}\nlayouts.shop.date_order = 'dmy'";
    assert_eq!(policy.parse::<toml::Table>().unwrap(), expected.parse::<toml::Table>().unwrap());
    assert!(desk.html("/").contains("Acme &lt;Inc&gt;"));
    desk.shows("/", &["Treasury 1000"]);
}

#[test]
fn the_forms_hold_the_whole_of_the_manual_s_example() {
    let ledger = with_statement();
    let manual = std::fs::read_to_string(project("docs/reference/policy.md")).unwrap();
    ledger.set_policy(manual.split("```toml\n").nth(1).unwrap().split("```").next().unwrap());
    let desk = Desk::open(&ledger);
    let form = filled_in(&desk.html("/policy"), "/policy");
    let unchanged = desk.submit("/policy", &typed_over(&form, &[("reason", "none")]));
    assert!(words(&unchanged.text).contains("nothing was changed"), "{unchanged:?}");
}

#[test]
fn a_mistyped_bank_account_or_currency_is_refused_and_an_unseen_one_is_never_shown_as_success() {
    let ledger = with_statement();
    let refuses = |policy: &str, cause: &str| {
        ledger.write("policy.toml", policy);
        ledger.refuses("policy set policy.toml --reason ours", cause);
    };
    let account =
        |statement: &str, id: &str| format!("[[bank_account]]\nstatement = '{statement}'\ndestinations = ['{id}']");
    refuses(&account("Operatng", "bank-2"), "Did you mean `operating`?");
    refuses(&account("checking", "bank-1"), "its wires are on those of `operating`");
    refuses("[[fee]]\non = 'card'\nfixed = '0.30'\ncurrency = 'DOLLAR'", "`currency` cannot be `DOLLAR`");

    let desk = Desk::open(&ledger);
    let policy = account("payroll", "bank-2");
    let saved = desk.submit(
        "/act",
        &[("action", "policy"), ("policy", &policy), ("reason", "new"), ("confirm", "true"), ("back", "/policy")],
    );
    let page = desk.html(saved.header("location"));
    assert!(
        !page.contains("notice good") && words(&page).contains("No statement is of the account “payroll” yet"),
        "{page}"
    );
    let wrong = desk.submit("/act", &[("action", "policy"), ("policy", "currency = 'USD'"), ("reason", "new")]);
    assert!(wrong.text.contains("unknown field <code>currency</code>"), "{wrong:?}");
}

#[test]
fn a_new_ledger_has_a_checklist_and_stores_nothing_under_no_client() {
    let ledger = Ledger::new();
    ledger.write("bank.csv", STATEMENT);
    ledger.write("rates.csv", "date,from,to,rate\n2026-03-02,USD,EUR,0.9\n");
    ledger.write("policy.toml", "timezone = 'UTC'\nreporting_currency = 'USD'");
    for command in
        ["statement import bank.csv --account main", "rates import rates.csv", "policy set policy.toml --reason ours"]
    {
        ledger.refuses(command, "--client");
    }
    ledger.ok("statement import bank.csv --account main --dry-run");
    let desk = Desk::open(&ledger);
    desk.shows("/", &["0 of 9 steps are done. Next: Connect Circle", "Close your first month"]);

    ledger.ok(&format!("policy set policy.toml --reason ours --client {CLIENT}"));
    ledger.import(&[wire_payout("o1", "500.00", NOON)]);
    desk.shows("/", &["2 of 9 steps are done. Next: Compare with Circle"]);
    let page = desk.html("/");
    assert!(
        page.contains(">Payouts<") && [">Credit</a>", ">Disputes<", ">Unsettled<"].iter().all(|it| !page.contains(it)),
        "{page}"
    );
    ledger.ok("close 2026-03 --reason first");
    assert!(!desk.read("/").contains("Setting up"));
}

#[test]
fn a_slip_in_the_mapping_keeps_its_lines() {
    let ledger = with_statement();
    let desk = Desk::open(&ledger);
    let typed = [("line assets:wallet", "1010 Circle"), ("ours", "asets:x"), ("theirs", "1020"), ("reason", "ours")];
    let refused = desk.submit("/mapping", &typed);
    assert!(refused.status == 400 && words(&refused.text).contains("Nothing was saved: asets:x"), "{refused:?}");
    let kept = filled_in(&refused.text, "/mapping");
    assert_eq!(desk.submit("/mapping", &typed_over(&kept, &[("ours", "assets:x")])).status, 303);
    assert!(ledger.ok("policy show").stdout.contains("1010 Circle"));
}

#[test]
fn a_policy_s_preview_lists_its_changes_and_leads_back_to_what_was_typed() {
    let ledger = with_statement();
    ledger.set_policy("timezone = 'UTC'");
    let desk = Desk::open(&ledger);
    let form = filled_in(&desk.html("/policy"), "/policy");
    let typed =
        [("reason", "controls"), ("timezone", "Asia/Tokyo"), ("require_approval", "adjust"), ("approvers", "bea, cal")];
    let shown = desk.submit("/policy", &typed_over(&form, &typed));
    let said = words(&shown.text).replace("&quot;", "");
    assert!(said.contains("approvers [bea, cal]") && said.contains("timezone UTC Asia/Tokyo"), "{said}");
    assert!(said.contains("No operator is known as “cal”") && !said.contains("known as “bea”"), "{said}");

    let draft = desk.submit("/act", &typed_over(&filled_in(&shown.text, "/act"), &[("edit", "true")]));
    let kept = filled_in(&draft.text, "/policy");
    for (name, value) in
        [("reason", "controls"), ("timezone", "Asia/Tokyo"), ("approvers", "bea"), ("approvers", "cal")]
    {
        assert!(kept.contains(&(name.to_owned(), value.to_owned())), "{name} is lost: {kept:?}");
    }
    assert_eq!(ledger.ok("policy show").stdout.trim(), "timezone = 'UTC'");
}

#[test]
fn the_mapping_s_form_has_a_line_for_each_account_that_it_lacks() {
    let ledger = with_statement();
    ledger.set_policy("[mapping]\n'assets:wallet' = '1010'");
    ledger
        .ok("adjust --debit assets:deposits-held --credit assets:wallet:1000 --amount 5 --date 2026-03-04 --reason r");
    assert!(Desk::open(&ledger).html("/close").contains("name=\"line assets:deposits-held\""));
}
