//! The journal for hledger and beancount. Its balance assertions come from the daily totals, not from its own postings.

use std::collections::{BTreeSet, VecDeque};
use std::io::Write;

use anyhow::Result;
use chrono::{Days, NaiveDate};
use futures_util::TryStreamExt;

use crate::log::Head;
use crate::model::{Account, Amount, Currency, Moment, Month, Time, printable};
use crate::reports::Snapshot;
use crate::reports::legs::with_legs;
use crate::reports::period::{self, Balances, Cut, Period};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Hledger,
    Beancount,
}

impl Dialect {
    /// A part of a name that the dialect cannot spell is given in hexadecimal.
    pub(super) fn account(self, account: &str) -> String {
        let parts: Vec<&str> = match account.parse() {
            Ok(Account::Wallet(_) | Account::Unsettled(_)) => account.splitn(3, ':').collect(),
            _ => account.split(':').collect(),
        };
        let spell = |part: &str| {
            let is_plain =
                !part.starts_with('-') && part.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
            match (self, part.split_at_checked(1).filter(|_| is_plain)) {
                (_, None) => format!("HEX-{}", hex::encode(part)),
                (Self::Hledger, _) => part.to_owned(),
                (Self::Beancount, Some((first, rest))) => first.to_uppercase() + rest,
            }
        };
        // Beancount has only five roots.
        let under = if self == Self::Beancount && matches!(parts[0], "external" | "suspense") { "Equity:" } else { "" };
        under.to_owned() + &parts.into_iter().map(spell).collect::<Vec<_>>().join(":")
    }

    pub(super) fn commodity(self, currency: Currency) -> String {
        match (self, currency.as_str()) {
            (Self::Hledger, code) if code.contains(|c: char| c.is_ascii_digit()) => format!("\"{code}\""),
            (Self::Beancount, code)
                if code.starts_with(|c: char| c.is_ascii_digit()) || matches!(code, "TRUE" | "FALSE" | "NULL") =>
            {
                format!("X-{code}")
            }
            (_, code) => code.to_owned(),
        }
    }

    pub(super) fn heading(self, day: NaiveDate, description: &str) -> String {
        match self {
            Self::Hledger => format!("\n{day} * {}", printable(description).replace([';', '|'], "_")),
            Self::Beancount => {
                format!("\n{day} * \"{}\"", printable(description).replace('\\', "\\\\").replace('"', "\\\""))
            }
        }
    }

    /// Zero balances are kept, since those are worth asserting too.
    fn balances(self, snapshot: &Snapshot, client: &str, cut: &Cut) -> Result<Balances> {
        let mut balances = Balances::new();
        for ((account, currency), amount) in &cut.balances {
            period::add(&mut balances, (self.account(&snapshot.wallets.account(client, account)), *currency), *amount)?;
        }
        Ok(balances)
    }

    pub(super) fn assert(self, out: &mut impl Write, day: NaiveDate, balances: &Balances) -> Result<()> {
        if self == Self::Hledger && !balances.is_empty() {
            writeln!(out, "{}", self.heading(day, "Balances at the end of the day"))?;
        } else {
            writeln!(out)?;
        }
        for ((account, currency), balance) in balances {
            let commodity = self.commodity(*currency);
            if self == Self::Hledger {
                writeln!(out, "    {account}  0 {commodity} = {balance} {commodity}")?;
                continue;
            }
            // Beancount checks at the start of a day, and counts the accounts below.
            let below = balances.iter().filter(|((other, of), _)| {
                of == currency && other.strip_prefix(account).is_some_and(|rest| rest.starts_with(':'))
            });
            let balance = *balance + below.map(|(_, amount)| *amount).sum();
            writeln!(out, "{} balance {account} {balance} ~ 0 {commodity}", day + Days::new(1))?;
        }
        Ok(())
    }
}

/// Without `opening` the file has no opening entry, and is to follow that of the period before.
pub async fn write(
    snapshot: &mut Snapshot,
    head: &Head,
    period: &Period,
    dialect: Dialect,
    opening: bool,
    out: &mut impl Write,
) -> Result<()> {
    let client = period.client.as_str();
    writeln!(
        out,
        "; Circle client {} at log position {}. Days are in {}.",
        printable(client),
        period.to.position,
        period.zone
    )?;
    let span = "SELECT min(effective_at), max(effective_at) FROM journal WHERE client = $1 AND position <= $2";
    let span: (Option<Time>, Option<Time>) =
        sqlx::query_as(span).bind(client).bind(head.position).fetch_one(&mut *snapshot.tx).await?;
    let (Some(earliest), Some(latest)) = span else { return Ok(()) };
    let first = period.first_day().max(period.day(earliest.min(period.to.end)));
    let last = period.day(if period.to.end == Time::MAX { latest } else { period.to.end }).max(first);

    let (before, after) =
        (dialect.balances(snapshot, client, &period.from)?, dialect.balances(snapshot, client, &period.to)?);
    let mut assertions = VecDeque::new();
    let months = std::iter::successors(Some(Month::of(first)), |month| Some(month.next())).map(Month::last_day);
    for day in months.take_while(|day| *day < last.min(period.day(latest))) {
        let cut = Cut::at(snapshot, client, Moment::Day(day).end(period.zone)?, period.to.position).await?;
        assertions.push_back((day, dialect.balances(snapshot, client, &cut)?));
    }

    // Every account is declared once, by the first file of a run, since the next cannot know which it used.
    let mut declared = BTreeSet::new();
    let accounts =
        sqlx::query_as("SELECT DISTINCT account, currency FROM daily_totals WHERE client = $1 ORDER BY 1, 2")
            .bind(client);
    let mut accounts: Vec<(String, Currency)> = accounts.fetch_all(&mut *snapshot.tx).await?;
    accounts.iter_mut().for_each(|(account, _)| *account = dialect.account(&snapshot.wallets.account(client, account)));
    for (account, currency) in accounts.iter().chain(before.keys()).chain(after.keys()).filter(|_| opening) {
        let lines = match dialect {
            Dialect::Hledger => {
                vec![format!("commodity {}", dialect.commodity(*currency)), format!("account {account}")]
            }
            Dialect::Beancount => vec![format!("{first} open {account}")],
        };
        lines.into_iter().filter(|line| declared.insert(line.clone())).try_for_each(|line| writeln!(out, "{line}"))?;
    }
    writeln!(out, "{}", if dialect == Dialect::Hledger { "decimal-mark ." } else { "" })?;
    let posting =
        |account: &str, amount: Amount, currency| format!("    {account}  {amount} {}", dialect.commodity(currency));
    if opening && before.values().any(|amount| !amount.is_zero()) {
        writeln!(out, "{}", dialect.heading(first, "Opening balances"))?;
        for ((account, currency), amount) in before.iter().filter(|(_, amount)| !amount.is_zero()) {
            writeln!(out, "{}", posting(account, *amount, *currency))?;
        }
    }

    // Corrections are netted against what they correct, so the order of arrival does not show.
    const ENTRIES: &str = with_legs!(
        "SELECT prior, effective_at, kind, id, account, currency, sum(change) FROM legs
         GROUP BY 1, 2, 3, 4, 5, 6 HAVING sum(change) <> 0 ORDER BY 2, 3, 4, 6, 7 DESC, 5"
    );
    type Side = (bool, Time, String, String, String, Currency, Amount);
    let (mut sides, mut entry) =
        (sqlx::query_as_with::<_, Side, _>(ENTRIES, period.arguments()?).fetch(&mut *snapshot.tx), None);
    while let Some((prior, at, kind, id, account, currency, change)) = sides.try_next().await? {
        let (day, description) = (period.day(at).max(first), format!("{kind} {id}"));
        while let Some((day, balances)) = assertions.pop_front_if(|(asserted, _)| *asserted < day) {
            dialect.assert(out, day, &balances)?;
        }
        if entry.replace((at, description.clone())).is_none_or(|entry| entry != (at, description.clone())) {
            let late = if prior { format!("Prior-period adjustment for {}: ", period.day(at)) } else { String::new() };
            writeln!(out, "{}", dialect.heading(day, &(late + &description)))?;
        }
        writeln!(out, "{}", posting(&dialect.account(&snapshot.wallets.account(client, &account)), change, currency))?;
    }
    assertions.into_iter().chain([(last, after)]).try_for_each(|(day, balances)| dialect.assert(out, day, &balances))
}
