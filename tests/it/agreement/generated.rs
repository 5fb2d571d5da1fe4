//! Every report of the catalogue, over generated companies, against the journal, its own items, its rates, the next period, the
//! API and its page.

use std::collections::BTreeMap;

use chrono::{Datelike, NaiveDate, TimeZone};
use rust_decimal::Decimal;
use serde_json::Value;
use strum::VariantNames;
use tieout::internals::{Amount, Company, Order, Plan, Report, Time, WALLET};

use crate::harness::{Ledger, amount, payment, pick, sums, text};
use crate::site::Site;

const MONTHS: [&str; 2] = ["2026-02", "2026-03"];

/// How a report is held against the journal.
enum Tie {
    /// This column adds up to the closing balance of these accounts, or to its opposite.
    Closing(&'static str, &'static [&'static str], Sign),
    /// This column adds up to what moved in these accounts.
    Moved(&'static str, &'static [&'static str]),
    /// Its own rule, in `hold_against_journal`.
    Own,
    /// No figure in it is a balance.
    Nothing,
}

#[derive(PartialEq)]
enum Sign {
    Debit,
    Credit,
}

fn tie_of(report: &str, customers_money: bool) -> Tie {
    match report {
        "customers" if customers_money => {
            Tie::Closing("closing", &["liabilities:customers", "liabilities:unallocated"], Sign::Credit)
        }
        "trial-balance" => Tie::Closing("closing", &[""], Sign::Debit),
        "ageing" => Tie::Closing("amount", &["assets:unsettled", "assets:in-flight"], Sign::Debit),
        "credit" => Tie::Closing("owed", &["liabilities:credit"], Sign::Credit),
        "customers" => Tie::Closing("closing", &["assets:wallet", "assets:unsettled"], Sign::Debit),
        "coverage" => Tie::Closing("held", &["assets:wallet"], Sign::Debit),
        "fees" => Tie::Moved("fees", &["expenses:fees"]),
        "roll-forward" | "reconciliation" | "forecast" => Tie::Own,
        "differences" | "settlement" | "disputes" => Tie::Nothing,
        new => panic!("say here how the report `{new}` ties to the journal"),
    }
}

struct Trial<'l> {
    ledger: &'l Ledger,
    seed: u64,
    currency: &'static str,
    faults: Vec<String>,
    /// How many figures each law has compared, so that none passes on nothing.
    compared: BTreeMap<&'static str, usize>,
}

fn figure(value: &Value) -> Option<Amount> {
    value.as_str().filter(|text| text.contains('.'))?.parse().ok()
}

fn decimal(value: &Value) -> Option<Decimal> {
    value.as_str().filter(|text| text.contains('.'))?.parse().ok()
}

fn under(balances: &BTreeMap<String, Amount>, accounts: &[&str]) -> BTreeMap<String, Amount> {
    let mut by_currency = BTreeMap::<String, Amount>::new();
    for (key, balance) in balances.iter().filter(|(key, _)| accounts.iter().any(|account| key.starts_with(account))) {
        *by_currency.entry(key.rsplit(' ').next().unwrap().to_owned()).or_default() += *balance;
    }
    by_currency.retain(|_, balance| !balance.is_zero());
    by_currency
}

fn labelled(rows: &[Value], column: &str, label: &str) -> Vec<Value> {
    rows.iter().filter(|row| row[column] == label).cloned().collect()
}

impl Trial<'_> {
    fn same<T: PartialEq + std::fmt::Debug>(&mut self, law: &'static str, place: &str, count: usize, a: T, b: T) {
        *self.compared.entry(law).or_default() += count;
        if a != b {
            self.faults.push(format!("seed {}, {place}, {law}: {a:?} against {b:?}", self.seed));
        }
    }

    fn same_sums(&mut self, law: &'static str, place: &str, a: BTreeMap<String, Amount>, b: BTreeMap<String, Amount>) {
        self.same(law, place, a.len(), a, b);
    }

    /// Every account's balance, from the postings alone, as a closed month has it or else as it is now.
    fn journal_at(&self, month: &str, end: Time) -> BTreeMap<String, Amount> {
        let closes = self.ledger.rows("list closes");
        let known = closes
            .iter()
            .find(|close| close["month"] == month)
            .map_or(i64::MAX, |close| close["position"].as_i64().unwrap());
        let query = format!(
            "sql \"SELECT replace(account, ':master', ':{WALLET}') AS account, currency, change FROM tieout.journal, \
             LATERAL (VALUES (debit, amount), (credit, -amount)) AS side (account, change) WHERE effective_at < '{end}' AND position <= {known}\""
        );
        sums(&self.ledger.rows(&query), "account currency", "change")
    }

    fn hold_against_journal(
        &mut self,
        report: &str,
        place: &str,
        rows: &[Value],
        [opening, closing]: &[BTreeMap<String, Amount>; 2],
    ) {
        let law = "the journal";
        let own = |accounts: &dyn Fn(&str) -> bool| {
            BTreeMap::from_iter(closing.clone().into_iter().filter(|(key, _)| accounts(key)))
        };
        match tie_of(report, self.seed % 2 == 1) {
            Tie::Closing(column, [""], _) => {
                self.same_sums(law, place, sums(rows, "account currency", column), closing.clone())
            }
            Tie::Closing(column, accounts, sign) => {
                let mut shown = sums(rows, "currency", column);
                shown.values_mut().filter(|_| sign == Sign::Credit).for_each(|sum| *sum = -*sum);
                self.same_sums(law, place, shown, under(closing, accounts));
            }
            Tie::Moved(column, accounts) => {
                let mut moved = closing.clone();
                opening.iter().for_each(|(key, balance)| *moved.entry(key.clone()).or_default() -= *balance);
                self.same_sums(law, place, sums(rows, "currency", column), under(&moved, accounts));
            }
            Tie::Own if report == "roll-forward" => {
                let mut shown = sums(&labelled(rows, "category", "Closing balance"), "account currency", "net");
                shown.retain(|key, _| key.starts_with("assets:wallet"));
                self.same_sums(law, place, shown, own(&|key| key.starts_with("assets:wallet")));
            }
            Tie::Own if report == "reconciliation" => {
                let shown = sums(rows, "account currency", "books");
                let expected = own(&|key| shown.contains_key(key) || key.starts_with("assets:wallet"));
                self.same_sums(law, place, shown, expected);
            }
            Tie::Own => {
                let first_day = rows.first().map(|row| labelled(rows, "date", text(&row["date"]))).unwrap_or_default();
                self.same_sums(law, place, sums(&first_day, "currency", "opening"), under(closing, &["assets:wallet"]));
            }
            Tie::Nothing => {}
        }
    }

    /// The columns that both have are labels or figures, and each line's figures are the sums of its items'.
    fn hold_against_items(&mut self, place: &str, rows: &[Value], items: &[Value]) {
        let (Some(row), Some(item)) = (rows.first(), items.first()) else { return };
        let shared =
            row.as_object().unwrap().keys().filter(|column| item.get(column).is_some() && !column.contains("rate"));
        let is_figure = |column: &&String| rows.iter().any(|row| figure(&row[column]).is_some()) && *column != "terms";
        let (figures, labels): (Vec<&String>, Vec<&String>) = shared.partition(is_figure);
        let labels =
            Vec::from_iter(labels.into_iter().filter(|it| !["items", "match", "id"].contains(&it.as_str())).cloned())
                .join(" ");
        // A roll-forward's balances have no items, and nor have Circle's figures after them.
        let has_items = |row: &&Value| {
            row.get("count") != Some(&Value::Null) || items.iter().any(|item| item["category"] == row["category"])
        };
        let itemised = Vec::from_iter(rows.iter().filter(has_items).cloned());
        // A line that has a rate of its own, or a closing balance, is valued as a balance and not item by item.
        let is_balance = row.get("rate").is_some() || row.get("closing").is_some();
        for column in figures.into_iter().filter(|column| *column != "value" || !is_balance) {
            let place = format!("{place}, `{column}`");
            self.same_sums("its items", &place, sums(&itemised, &labels, column), sums(items, &labels, column));
        }
    }

    /// A row's value is its rate times one of its figures, or times two of them together.
    fn hold_against_rates(&mut self, place: &str, rows: &[Value]) {
        for row in rows {
            let Some((value, rate)) = decimal(&row["value"]).zip(decimal(&row["rate"])) else { continue };
            let cells =
                row.as_object().unwrap().iter().filter(|(column, _)| !["value", "rate"].contains(&column.as_str()));
            let figures = Vec::from_iter(cells.filter_map(|(_, cell)| decimal(cell)).chain([Decimal::ZERO]));
            let mut amounts = figures.iter().flat_map(|a| figures.iter().flat_map(move |b| [a + b, a - b]));
            let fits = amounts.any(|amount| (amount * rate - value).abs() <= Decimal::new(2, 2));
            self.same("its rates", &format!("{place}, {row}"), 1, fits, true);
        }
    }

    fn hold_against_next(&mut self, report: &str, [first, second]: &[Vec<Value>; 2]) {
        let law = "the next opening";
        let Some(row) = first.first() else { return };
        if report == "roll-forward" {
            for column in ["net", "value"] {
                let [closing, opening] = [(first, "Closing balance"), (second, "Opening balance")]
                    .map(|(rows, label)| sums(&labelled(rows, "category", label), "account currency", column));
                self.same_sums(law, report, closing, opening);
            }
        }
        let by = if row.get("account").is_some() { "account currency" } else { "customer currency" };
        for (closing, opening) in [("closing", "opening"), ("value", "opening_value")] {
            if row.get(closing).is_some() && row.get(opening).is_some() && row.get("closing").is_some() {
                self.same_sums(law, report, sums(first, by, closing), sums(second, by, opening));
            }
        }
    }

    /// Says what each interface gives for one question, and holds the other two against the command.
    fn ask(&mut self, site: &Site, token: &str, report: &str, month: &str) -> Vec<Value> {
        let place = format!("{report} {month}");
        let rows = self.ledger.rows(&format!("report {report} --month {month} --in {}", self.currency));
        let query = format!("{report}?month={month}&in={}", self.currency);
        let answered = site.get(token, &format!("/api/v1/report/{query}")).json();
        self.same("the API", &place, rows.len(), answered["rows"].as_array(), Some(&rows));
        let page = site.get(token, &format!("/report/{query}")).text.replace(',', "").replace('−', "-");
        // The page of the forecast leaves out the wallets that nothing moves.
        let shown = rows.iter().filter(|row| report != "forecast" || row["count"] != 0);
        for value in shown.take(10).filter_map(|row| row["value"].as_str()) {
            self.same("the page", &format!("{place}, {value}"), 1, page.contains(value.trim_start_matches('-')), true);
        }
        rows
    }
}

/// A rate for each day and each currency that the company has, which wanders.
fn rates(into: &str, seed: u64) -> String {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut file = "date,from,to,rate\n".to_owned();
    for day in NaiveDate::from_ymd_opt(2026, 2, 1).unwrap().iter_days().take(70) {
        for (from, whole) in
            [("USD", 0), ("EUR", 1), ("ETH", 2_000), ("BTC", 50_000)].into_iter().filter(|(from, _)| *from != into)
        {
            file += &format!("{day},{from},{into},{whole}.{}\n", rng.u32(8_000..9_900));
        }
    }
    file
}

/// The company's notifications come in three files. The first is partly wrong and is retracted, and the last may follow a close.
fn set_up(seed: u64, zone: &str, currency: &'static str) -> (Ledger, Company) {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut company = Company::generate(Plan { payments_a_day: 4, ..Plan::new(seed) });
    let ledger = Ledger::undistributed();
    let records = company.own_records();
    let customers_money = seed % 2 == 1;
    let policy = format!(
        "timezone = '{zone}'\nreporting_currency = '{currency}'\nmaster_wallet = '{WALLET}'\ncustomers_money = {customers_money}\n{}",
        records.contract()
    );
    ledger.set_policy_of(&company.client, &policy);
    ledger.load("rates import", "rates.csv", &rates(currency, seed));

    let mut all = company.notices.clone();
    rng.shuffle(&mut all);
    let late = all.split_off(all.len() * 9 / 10);
    company.notices = all[..all.len() / 2].to_vec();
    let mut wrong = Vec::new();
    company.write_archive(Order::Shuffled(seed), &mut wrong).unwrap();
    let mut stray = payment("stray", "777.00", "2026-02-20T12:00:00Z");
    stray["clientId"] = company.client.clone().into();
    let wrong = ledger.load("import", "wrong.jsonl", &format!("{}{stray}\n", String::from_utf8(wrong).unwrap()));
    company.notices = all;
    ledger.import_company(&company, Order::Shuffled(seed + 1));
    ledger.load("records import", "own.csv", &records.csv());
    ledger.ok(&format!("retract {wrong} --reason wrong"));
    if !seed.is_multiple_of(3) {
        ledger.ok("close 2026-02 --reason some");
    }
    company.notices = late;
    ledger.import_company(&company, Order::Shuffled(seed));
    ledger.load("statement import", "circle.xml", &company.circle_statement(0..40));
    (ledger, company)
}

fn agrees(seed: u64, zone: &str, currency: &'static str) {
    let (ledger, company) = set_up(seed, zone, currency);
    let mut trial = Trial { ledger: &ledger, seed, currency, faults: Vec::new(), compared: BTreeMap::new() };
    let midnight = |day: NaiveDate| {
        let local = zone.parse::<chrono_tz::Tz>().unwrap().from_local_datetime(&day.into()).unwrap();
        Time::from_utc(local.to_utc()).unwrap()
    };
    let end_of = |month: u32| midnight(NaiveDate::from_ymd_opt(2026, month + 1, 1).unwrap());
    let february = trial.journal_at(MONTHS[0], end_of(2));
    let ends = [[BTreeMap::new(), february.clone()], [february, trial.journal_at(MONTHS[1], end_of(3))]];

    let site = Site::start(&ledger, &format!("--client {}", company.client));
    let token = ledger.token("--role viewer bea");
    for report in Report::VARIANTS {
        let summaries = MONTHS.map(|month| trial.ask(&site, &token, report, month));
        for ((month, rows), ends) in MONTHS.iter().zip(&summaries).zip(&ends) {
            let place = format!("{report} {month}");
            let items = trial.ledger.rows(&format!("report {report} --month {month} --in {currency} --items"));
            trial.hold_against_journal(report, &place, rows, ends);
            trial.hold_against_items(&place, rows, &items);
            trial.hold_against_rates(&place, &[rows.clone(), items].concat());
        }
        trial.hold_against_next(report, &summaries);
    }

    let day = NaiveDate::from_ymd_opt(2026, 3, 2 + seed as u32).unwrap();
    let mut truth = company.truth(midnight(day.with_day(day.day() + 1).unwrap()));
    truth.retain(|account, _| account.starts_with("assets:wallet"));
    let nightly = labelled(
        &trial.ledger.rows(&format!("report nightly --date {day} --no-record")),
        "category",
        "Closing balance",
    );
    let answered =
        site.get(&token, &format!("/api/v1/balances?as_of={day}")).json()["rows"].as_array().unwrap().clone();
    let balances = trial.ledger.rows(&format!("balances --as-of {day}"));
    for (place, rows, column) in
        [("balances", balances, "balance"), ("the API", answered, "balance"), ("nightly", nightly, "net")]
    {
        let wallets = Vec::from_iter(rows.into_iter().filter(|row| text(&row["account"]).starts_with("assets:wallet")));
        trial.same_sums("the truth", place, sums(&wallets, "account currency", column), truth.clone());
    }
    let strays = pick(&trial.ledger.rows("find stray"), "status");
    trial.same("the truth", "the retracted payment", 1, strays.contains(&"confirmed".to_owned()), false);

    assert!(trial.faults.is_empty(), "{}", trial.faults.join("\n"));
    assert!(trial.compared.len() == 7 && trial.compared.values().all(|count| *count > 3), "{:?}", trial.compared);
    assert!(amount(&trial.ledger.rows("report fees")[0]["fees"]).is_positive());
    trial.ledger.ok("verify");
}

#[test]
fn every_report_agrees_east_of_utc_with_customers_money_and_a_close() {
    agrees(1, "Europe/Berlin", "EUR");
}

#[test]
fn every_report_agrees_west_of_utc_with_a_close() {
    agrees(2, "America/New_York", "GBP");
}

#[test]
fn every_report_agrees_on_the_half_hour_with_no_close() {
    agrees(3, "Asia/Kolkata", "USD");
}
