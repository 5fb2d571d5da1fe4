//! Summary journals for QuickBooks, Xero and NetSuite: one for each currency, and day or month.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use chrono::NaiveDate;

use crate::event::{DayLine, digest_of};
use crate::log::Head;
use crate::model::mapping::{Mapping, ROUNDING};
use crate::model::{Amount, Currency, Month, require};
use crate::reports::period::Period;
use crate::reports::valued::{Leg, RATE_DECIMALS, Valuer};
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
    /// The currency in which to write values, in place of amounts.
    pub value_in: Option<Currency>,
    /// The general ledger's own, if the policy says.
    pub base: Option<Currency>,
    pub round: bool,
    pub date_format: Option<&'static str>,
}

/// Xero takes no more in one file.
pub const XERO_LINES: usize = 300;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Heading {
    date: NaiveDate,
    currency: Currency,
    is_revaluation: bool,
}

#[derive(Clone, Default)]
struct Line {
    amount: Amount,
    /// Where `amount` is a value: what it is the value of, and the rates that were used.
    original: Option<Amount>,
    rates: BTreeSet<Amount>,
}

/// By whether it is a prior-period adjustment, our account, and that account's own currency.
type Journal = BTreeMap<(bool, String, Currency), Line>;
type Journals = BTreeMap<Heading, Journal>;

/// Gives the lines, and what whoever posts them should know.
pub async fn journals(snapshot: &mut Snapshot, head: &Head, options: &Options<'_>) -> Result<(Table, Vec<String>)> {
    let (mut journals, mut notes) = (Journals::new(), Vec::new());
    let (from, to) = options.days;
    let whole_months = from.is_none_or(|day| day == Month::of(day).first_day())
        && to.is_none_or(|day| day == Month::of(day).last_day());
    require!(
        whole_months || options.by == By::Day,
        "a monthly journal covers a whole month; give --month, or --by day"
    );
    require!(
        options.value_in.is_none() || options.currency.is_none(),
        "give --in for all currencies' values, or --currency for one's own amounts"
    );
    let mut open = Vec::new();
    for month in months(snapshot, head, options.days).await? {
        let period = Period::month(snapshot, head, month).await?;
        let mut own = match options.value_in {
            Some(into) => in_value(snapshot, &period, month, into, options.by).await?,
            None => in_own_currencies(snapshot, &period, month, options.by).await?,
        };
        own.retain(|it, _| from.is_none_or(|from| it.date >= from) && to.is_none_or(|to| it.date <= to));
        own.retain(|it, _| options.currency.is_none_or(|currency| currency == it.currency));
        open.extend((!period.is_closed() && !own.is_empty()).then(|| month.to_string()));
        journals.append(&mut own);
    }
    if !open.is_empty() {
        notes.push(format!(
            "Not closed: {}. Late events may still change those journals, under the same ids.",
            open.join(", ")
        ));
    }
    if options.currency.is_none() && options.value_in.is_none() {
        notes.extend(leave_out_lacking(&mut journals, options));
    }
    for (Heading { date, currency, .. }, journal) in &mut journals {
        let is_fine = journal.values().any(|line| line.amount.scale() > 2);
        // NetSuite takes only two decimals.
        let is_rounded = is_fine && (options.round || options.target == Target::NetSuite);
        if is_rounded {
            notes.push(format!(
                "The {currency} journal of {date} was rounded to cents, with {} to `{ROUNDING}`.",
                round(journal, *currency)
            ));
        } else if is_fine && currency.decimals() > 3 {
            notes.push(format!(
                "The {currency} journal of {date} is in a coin, which a general ledger is unlikely to take. {} Or leave it out \
                 with `{currency} = false` under [currencies] in the mapping.",
                how_to_value(options)
            ));
        } else if is_fine {
            notes.push(format!("The {currency} journal of {date} has fractions of a cent, which the import may refuse. To round them, use --round."));
        }
        journal.retain(|_, line| !line.amount.is_zero());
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
    options.mapping.check_covers(
        journals.values().flat_map(Journal::keys).map(|(_, account, currency)| (account.as_str(), *currency)),
    )?;
    match options.target {
        Target::Xero => notes.extend(for_xero(&journals, options.base)?),
        Target::NetSuite => check_for_netsuite(&journals)?,
        Target::QuickBooks => {}
    }
    Ok((table(&head.client, &journals, options), notes))
}

/// Takes out the journals in currencies that the general ledger does not have, and says so of each currency.
fn leave_out_lacking(journals: &mut Journals, options: &Options<'_>) -> Vec<String> {
    let lacking = journals.extract_if(.., |heading, _| options.mapping.currency(heading.currency).is_none());
    let moved = lacking.filter(|(_, journal)| journal.values().any(|line| !line.amount.is_zero()));
    let currencies: BTreeSet<Currency> = moved.map(|(heading, _)| heading.currency).collect();
    let note = |currency| {
        format!(
            "The {currency} journals are left out, since the mapping says that your general ledger has no {currency}. So \
             this file is not the whole of the books. {}",
            how_to_value(options)
        )
    };
    currencies.into_iter().map(note).collect()
}

fn how_to_value(options: &Options<'_>) -> String {
    format!("--in {} writes every currency at its value.", options.base.unwrap_or(Currency::USD))
}

fn check_for_netsuite(journals: &Journals) -> Result<()> {
    let too_large = Amount::from_cents(1_000_000_000_000);
    for (Heading { date, currency, .. }, journal) in journals {
        require!(
            journal.values().all(|line| line.amount.abs() < too_large),
            "the {currency} journal of {date} has an amount of more than the ten digits that NetSuite takes; try --by day"
        );
    }
    Ok(())
}

fn for_xero(journals: &Journals, base: Option<Currency>) -> Result<Option<String>> {
    let currencies: BTreeSet<&str> = journals.keys().map(|it| it.currency.as_str()).collect();
    let named = Vec::from_iter(currencies.iter().copied()).join(" and ");
    require!(
        currencies.len() < 2 && base.is_none_or(|base| currencies.iter().all(|it| *it == base.as_str())),
        "Xero's manual journals are all in its base currency, and these are in {named}; value them in it with --in {}",
        base.map_or("CURRENCY".to_owned(), |base| base.to_string())
    );
    require!(
        journals.values().all(|it| it.len() <= XERO_LINES),
        "a journal has more than the {XERO_LINES} lines that Xero takes; try --by day"
    );
    Ok((base.is_none() && !journals.is_empty()).then(|| {
        format!("Xero will take these {named} amounts as its base currency. If that is another, use --in. The policy's reporting_currency says which it is.")
    }))
}

/// Xero's lines as files of whole journals, none longer than it takes.
pub fn xero_files(table: Table) -> Vec<Table> {
    let mut files = vec![Table { columns: table.columns.clone(), rows: Vec::new() }];
    for journal in table.rows.chunk_by(|a, b| a[0] == b[0]) {
        match files.last_mut().filter(|file| file.rows.len() + journal.len() <= XERO_LINES) {
            Some(file) => file.rows.extend_from_slice(journal),
            None => files.push(Table { columns: table.columns.clone(), rows: journal.to_vec() }),
        }
    }
    files
}

async fn in_own_currencies(snapshot: &mut Snapshot, period: &Period, month: Month, by: By) -> Result<Journals> {
    let mut journals = Journals::new();
    for DayLine { day, account, currency, amount, prior_period } in period.day_lines(snapshot).await? {
        let heading =
            Heading { date: if by == By::Day { day } else { month.last_day() }, currency, is_revaluation: false };
        let account = snapshot.wallets.account(&period.client, &account);
        journals.entry(heading).or_default().entry((prior_period, account, currency)).or_default().amount += amount;
    }
    Ok(journals)
}

async fn in_value(snapshot: &mut Snapshot, period: &Period, month: Month, into: Currency, by: By) -> Result<Journals> {
    let (mut journals, mut valuer) = (Journals::new(), Valuer::new(snapshot, &period.client, into, period.zone).await?);
    let dated = |day: NaiveDate, is_revaluation| {
        let date = if by == By::Day { day.max(month.first_day()) } else { month.last_day() };
        Heading { date, currency: into, is_revaluation }
    };
    let take = |valuer: &mut Valuer, leg: Leg, value| {
        let (account, currency) = valuer.home(leg.account.clone(), leg.currency);
        let journal = journals.entry(dated(period.day(leg.at), false)).or_default();
        let line = journal.entry((leg.prior, account.clone(), currency)).or_default();
        line.amount += value;
        if currency != into {
            *line.original.get_or_insert_default() += leg.change;
            line.rates
                .extend(valuer.rates.rate(currency, period.day(leg.at), period.to.position)?.shown(RATE_DECIMALS));
        }
        Ok((account, currency))
    };
    let moved = valuer.movement(snapshot, period, crate::reports::Detail::Items, take).await?;
    for ((account, currency), value) in moved.prior_rates {
        let line =
            journals.entry(dated(month.first_day(), false)).or_default().entry((true, account, currency)).or_default();
        (line.amount, line.rates) = (line.amount + value, BTreeSet::new());
    }
    for ((account, currency), amount) in moved.exchange {
        let rate = valuer.closing_rate(currency, &period.to).ok().filter(|_| currency != into);
        let line = Line {
            amount,
            original: None,
            rates: rate.and_then(|rate| rate.shown(RATE_DECIMALS)).into_iter().collect(),
        };
        journals.entry(dated(month.last_day(), true)).or_default().insert((false, account, currency), line);
    }
    Ok(journals)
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

/// Rounds each line to cents, and gives what it then takes to balance.
fn round(journal: &mut Journal, currency: Currency) -> Amount {
    for Line { amount, .. } in journal.values_mut() {
        *amount = crate::valuation::rounded(*amount, 2);
    }
    let amount = -journal.values().map(|line| line.amount).sum::<Amount>();
    journal.insert((false, ROUNDING.to_owned(), currency), Line { amount, ..Line::default() });
    amount
}

impl Line {
    fn origin(&self, currency: Currency) -> String {
        let original = self.original.map_or(String::new(), |amount| format!("{amount} "));
        match (self.rates.first(), self.rates.len()) {
            (Some(rate), 1) => format!(" ({original}{currency} at {rate})"),
            (Some(_), _) => format!(" ({original}{currency} at each day's rate)"),
            (None, _) if self.original.is_some() => format!(" ({original}{currency})"),
            (None, _) => String::new(),
        }
    }
}

fn table(client: &str, journals: &Journals, options: &Options<'_>) -> Table {
    let Options { target, mapping, by, .. } = *options;
    let header = match target {
        Target::QuickBooks => {
            "*JournalNo,*JournalDate,*AccountName,*Debits,*Credits,Description,Name,Currency,Location,Class"
        }
        Target::Xero => {
            "*Narration,*Date,Description,*AccountCode,*TaxRate,*Amount,TrackingName1,TrackingOption1,TrackingName2,TrackingOption2"
        }
        Target::NetSuite => "External ID,Date,Subsidiary,Currency,Memo,Account,Debit,Credit,Line Memo",
    };
    let mut table = Table::new(&Vec::from_iter(header.split(',')));
    // QuickBooks takes 21 characters, so the client is four digits of a digest.
    let tag = hex::encode(&digest_of(&[client.as_bytes()])[..2]);
    for (&Heading { date, currency, is_revaluation }, journal) in journals {
        let (number, words) = match by {
            _ if is_revaluation => ("%Y%m-FX", "revaluation of %B %Y"),
            By::Day => ("%Y%m%d", "%-d %B %Y"),
            By::Month => ("%Y%m", "%B %Y"),
        };
        let (id, memo) =
            (format!("TO-{tag}-{}-{currency}", date.format(number)), format!("Circle, {}", date.format(words)));
        let date = date
            .format(options.date_format.unwrap_or(if target == Target::Xero { "%-d %b %Y" } else { "%m/%d/%Y" }))
            .to_string();
        let their_currency = mapping.currency(currency).unwrap_or(currency.to_string());
        let currency = their_currency.as_str();
        for ((prior, ours, own), line @ Line { amount, .. }) in journal {
            let account = mapping.account(ours, *own);
            let description =
                format!("{}{ours}{}", if *prior { "Prior-period adjustment: " } else { "" }, line.origin(*own));
            let [debit, credit] = [*amount, -*amount].map(|side| Cell::from(side.is_positive().then_some(side)));
            let (id, date, memo, tax_rate) = (id.as_str(), date.as_str(), memo.as_str(), mapping.tax_rate.as_deref());
            let mut row = match target {
                Target::QuickBooks => cells![id, date, account, debit, credit, description, Cell::Null, currency],
                Target::Xero => cells![
                    format!("{id} {memo}"),
                    date,
                    description,
                    account,
                    tax_rate.unwrap_or("Tax Exempt"),
                    *amount
                ],
                Target::NetSuite => {
                    cells![id, date, mapping.subsidiary.clone(), currency, memo, account, debit, credit, description]
                }
            };
            row.resize(table.columns.len(), Cell::Null);
            table.rows.push(row);
        }
    }
    table
}
