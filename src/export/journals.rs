//! Summary journals for QuickBooks, Xero and NetSuite: one for each currency, and day or month.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use chrono::NaiveDate;

use super::mapping::{Mapping, ROUNDING};
use crate::event::{DayLine, digest_of};
use crate::log::Head;
use crate::model::{Amount, Currency, Month, require};
use crate::reports::period::Period;
use crate::reports::{Cell, Snapshot, Table, cells};

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum Target {
    QuickBooks,
    Xero,
    NetSuite,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum By {
    Day,
    #[default]
    Month,
}

pub struct Options<'o> {
    pub target: Target,
    pub mapping: &'o Mapping,
    pub by: By,
    /// The first and last days. Without them, those of the first and last postings' months.
    pub days: (Option<NaiveDate>, Option<NaiveDate>),
    pub currency: Option<Currency>,
    pub round: bool,
    pub date_format: Option<&'static str>,
}

/// By whether it is a prior-period adjustment, and our account.
type Journal = BTreeMap<(bool, String), Amount>;

/// Gives the lines, and what whoever posts them should know.
pub async fn journals(snapshot: &mut Snapshot, head: &Head, options: &Options<'_>) -> Result<(Table, Vec<String>)> {
    let (mut journals, mut notes) = (BTreeMap::<(NaiveDate, Currency), Journal>::new(), Vec::new());
    let (from, to) = options.days;
    let whole_months = from.is_none_or(|day| day == Month::of(day).first_day())
        && to.is_none_or(|day| day == Month::of(day).last_day());
    require!(
        whole_months || options.by == By::Day,
        "a monthly journal covers a whole month; give --month, or --by day"
    );
    let mut open = Vec::new();
    for month in months(snapshot, head, options.days).await? {
        let period = Period::month(snapshot, head, month).await?;
        let mut lines = period.day_lines(snapshot).await?;
        lines.retain(|line| from.is_none_or(|from| line.day >= from) && to.is_none_or(|to| line.day <= to));
        lines.retain(|line| options.currency.is_none_or(|currency| currency == line.currency));
        open.extend((!period.is_closed() && !lines.is_empty()).then(|| month.to_string()));
        for DayLine { day, account, currency, amount, prior_period } in lines {
            let journal =
                journals.entry((if options.by == By::Day { day } else { month.last_day() }, currency)).or_default();
            *journal.entry((prior_period, snapshot.wallets.account(&head.client, &account))).or_default() += amount;
        }
    }
    if !open.is_empty() {
        notes.push(format!(
            "Not closed: {}. Late events may still change those journals, under the same ids.",
            open.join(", ")
        ));
    }
    for ((date, currency), journal) in &mut journals {
        if journal.values().any(|amount| amount.scale() > 2) {
            notes.push(match options.round {
                true => format!("The {currency} journal of {date} was rounded to cents, with {} to `{ROUNDING}`.", round(journal)),
                false => format!("The {currency} journal of {date} has fractions of a cent, which the import may refuse. --round rounds them."),
            });
        }
        let is_rounded = journal.contains_key(&(false, ROUNDING.to_owned()));
        journal.retain(|_, amount| !amount.is_zero());
        notes.extend(
            (is_rounded && journal.is_empty()).then(|| "Nothing of it was left, so it is not in the file.".to_owned()),
        );
    }
    journals.retain(|_, journal| !journal.is_empty());
    let accounts = sqlx::query_scalar("SELECT DISTINCT account FROM daily_totals WHERE client = $1").bind(&head.client);
    let accounts: Vec<String> = accounts.fetch_all(&mut *snapshot.tx).await?;
    let accounts: Vec<String> =
        accounts.iter().map(|account| snapshot.wallets.account(&head.client, account)).collect();
    notes.extend(
        options
            .mapping
            .idle_lines(&accounts)
            .iter()
            .map(|line| format!("The mapping's line for {line} covers no account of these books. Is it mistyped?")),
    );
    notes.extend(journals.is_empty().then(|| "Nothing was booked in that time.".to_owned()));
    Ok((table(&head.client, &journals, options)?, notes))
}

async fn months(
    snapshot: &mut Snapshot,
    head: &Head,
    (from, to): (Option<NaiveDate>, Option<NaiveDate>),
) -> Result<Vec<Month>> {
    // A day either side for the zone, and the month after the last close, which takes late events.
    let span = "SELECT min(day) - 1, greatest(max(day) + 1, (SELECT max(cut_off)::date + 2 FROM reporting.closes WHERE client = $1)) FROM daily_totals WHERE client = $1";
    let (first, last): (Option<NaiveDate>, Option<NaiveDate>) =
        sqlx::query_as(span).bind(&head.client).fetch_one(&mut *snapshot.tx).await?;
    require!(from.zip(to).is_none_or(|(from, to)| from <= to), "the period ends before it begins");
    let Some((first, last)) = from.or(first).zip(to.or(last)) else { return Ok(Vec::new()) };
    Ok(std::iter::successors(Some(Month::of(first)), |month| Some(month.next()))
        .take_while(|month| month.first_day() <= last)
        .collect())
}

/// Rounds each line half away from zero, and gives what it then takes to balance.
fn round(journal: &mut Journal) -> Amount {
    let cent = Amount::from_cents(1).units();
    for amount in journal.values_mut() {
        *amount = Amount::from_units((amount.units().abs() + cent / 2) / cent * cent * amount.units().signum());
    }
    let rest = -journal.values().copied().sum::<Amount>();
    journal.insert((false, ROUNDING.to_owned()), rest);
    rest
}

fn table(client: &str, journals: &BTreeMap<(NaiveDate, Currency), Journal>, options: &Options<'_>) -> Result<Table> {
    let Options { target, mapping, by, .. } = *options;
    let accounts = journals
        .iter()
        .flat_map(|((_, currency), journal)| journal.keys().map(move |(_, account)| (account, *currency)));
    let unmapped: BTreeSet<&str> = accounts
        .filter(|(account, currency)| mapping.account(account, *currency).is_none())
        .map(|(account, _)| account.as_str())
        .collect();
    require!(
        unmapped.is_empty(),
        "the account mapping has no line for {}. `tieout export mapping > accounts.toml` makes one to start from",
        Vec::from_iter(unmapped).join(", ")
    );
    let currencies: BTreeSet<&str> = journals.keys().map(|(_, currency)| currency.as_str()).collect();
    require!(
        target != Target::Xero || currencies.len() < 2,
        "Xero's manual journals are all in its base currency, and these are in {}; choose one with --currency",
        Vec::from_iter(currencies).join(" and ")
    );

    let mut table = Table::new(match target {
        Target::QuickBooks => {
            &["Journal No.", "Journal Date", "Account Name", "Debits", "Credits", "Description", "Currency"][..]
        }
        Target::Xero => &["*Narration", "*Date", "Description", "*AccountCode", "*TaxRate", "*Amount"],
        Target::NetSuite => {
            &["External ID", "Date", "Subsidiary", "Currency", "Memo", "Account", "Debit", "Credit", "Line Memo"]
        }
    });
    // QuickBooks takes 21 characters, so the client is four digits of a digest.
    let tag = hex::encode(&digest_of(&[client.as_bytes()])[..2]);
    for ((date, currency), journal) in journals {
        let id = format!("TO-{tag}-{}-{currency}", date.format(if by == By::Day { "%Y%m%d" } else { "%Y%m" }));
        let memo = format!("Circle, {}", date.format(if by == By::Day { "%-d %B %Y" } else { "%B %Y" }));
        let date = date
            .format(options.date_format.unwrap_or(if target == Target::Xero { "%F" } else { "%m/%d/%Y" }))
            .to_string();
        for ((prior, ours), amount) in journal {
            let (account, description) = (
                mapping.account(ours, *currency),
                format!("{}{ours}", if *prior { "Prior-period adjustment: " } else { "" }),
            );
            let [debit, credit] = [*amount, -*amount].map(|side| Cell::from(side.is_positive().then_some(side)));
            let (id, date, memo) = (id.as_str(), date.as_str(), memo.as_str());
            table.rows.push(match target {
                Target::QuickBooks => cells![id, date, account, debit, credit, description, *currency],
                Target::Xero => {
                    cells![
                        format!("{id} {memo}"),
                        date,
                        description,
                        account,
                        mapping.tax_rate.as_deref().unwrap_or("Tax Exempt"),
                        *amount
                    ]
                }
                Target::NetSuite => {
                    cells![id, date, mapping.subsidiary.clone(), *currency, memo, account, debit, credit, description]
                }
            });
        }
    }
    Ok(table)
}
