//! The verdict: each wallet against Circle's own figure, and how fresh the feed is.

use std::collections::btree_map::{BTreeMap, Entry};

use anyhow::Result;
use chrono_tz::Tz;

use super::balances::currency_order;
use super::period::{BEGINNING, Cut};
use super::{Snapshot, Table, cells};
use crate::log::Head;
use crate::model::{Account, Amount, Currency, DAY, HOUR, MASTER, MICROSECOND, Money, Time};

#[derive(Clone, Debug)]
pub struct Tie {
    pub wallet: String,
    pub currency: Currency,
    pub balance: Amount,
    pub circle: Option<Figure>,
}

/// Circle's figure, and ours at the same instant.
#[derive(Clone, Debug)]
pub struct Figure {
    pub at: Time,
    pub source: String,
    /// Of the event that gave it.
    pub position: i64,
    pub theirs: Amount,
    pub ours: Amount,
    /// What our balance has done since, and is not compared.
    pub moved_since: Amount,
}

impl Tie {
    pub fn account(&self) -> String {
        Account::Wallet(self.wallet.as_str().into()).to_string()
    }
}

impl Figure {
    pub fn difference(&self) -> Amount {
        self.theirs - self.ours
    }

    /// Nothing if it is of the very instant asked about.
    pub fn when(&self, end: Time, zone: Tz) -> String {
        if self.at == end { String::new() } else { format!("at {}", on_the_wall(self.at.plus(MICROSECOND), zone)) }
    }
}

pub fn on_the_wall(time: Time, zone: Tz) -> String {
    time.utc().with_timezone(&zone).format("%F %R %Z").to_string()
}

/// If nothing names the master wallet and Circle reports on only one, it is taken to be that one, as in
/// matching. Only a comparison with Circle assumes so. Gives a sentence that says it, if it matters.
pub async fn assume_master(snapshot: &mut Snapshot, client: &str) -> Result<Option<String>> {
    let reported =
        sqlx::query_scalar("SELECT DISTINCT wallet FROM reported_balances WHERE client = $1 AND wallet <> $2");
    let reported: Vec<String> = reported.bind(client).bind(MASTER).fetch_all(&mut *snapshot.tx).await?;
    let ([only], MASTER) = (reported.as_slice(), snapshot.wallets.master(client)) else { return Ok(None) };
    snapshot.wallets.name_master(client, Some(only.clone()));
    let accounts = [Account::Wallet, Account::Unsettled].map(|of| of(MASTER.into()).to_string());
    let is_used =
        sqlx::query_scalar("SELECT EXISTS (SELECT FROM daily_totals WHERE client = $1 AND account = ANY ($2))");
    let is_used: bool = is_used.bind(client).bind(accounts).fetch_one(&mut *snapshot.tx).await?;
    Ok(is_used.then(|| {
        format!(
            "Money booked under {MASTER} is counted here in wallet {only}, the only one that Circle reports on. Set \
             master_wallet to have other figures and exports do the same."
        )
    }))
}

/// The books at a time, or else all of them, against Circle's nearest figure however old that is.
pub async fn standing(snapshot: &mut Snapshot, head: &Head, as_of: Option<Time>) -> Result<(Cut, Vec<Tie>)> {
    let cut = Cut::at(snapshot, &head.client, as_of.unwrap_or(Time::MAX), head.position).await?;
    let ties = ties(snapshot, &head.client, BEGINNING, &cut).await?;
    Ok((cut, ties))
}

/// Each wallet's balance at the cut, with Circle's first figure from then until a day later, or else
/// its last one after `after`.
pub async fn ties(snapshot: &mut Snapshot, client: &str, after: Time, cut: &Cut) -> Result<Vec<Tie>> {
    let figures: Vec<(String, Currency, Time, Amount, String, i64)> = sqlx::query_as(
        "SELECT DISTINCT ON (named, currency) CASE wallet WHEN $6 THEN $7 ELSE wallet END AS named, currency, before, amount, source, position
         FROM reported_balances WHERE client = $1 AND before > $2 AND before < $4 AND position <= $5
         ORDER BY named, currency, before < $3, greatest(before - $3, $3 - before), position DESC, number DESC",
    )
    .bind(client)
    .bind(after.plus(MICROSECOND))
    .bind(cut.end.plus(MICROSECOND))
    .bind(cut.end.plus(DAY))
    .bind(cut.position)
    .bind(MASTER)
    .bind(snapshot.wallets.master(client).to_owned())
    .fetch_all(&mut *snapshot.tx)
    .await?;
    let mut ties = BTreeMap::new();
    for ((account, currency), balance) in cut.shown(snapshot, client)? {
        if let Ok(Account::Wallet(wallet)) = account.parse() {
            ties.insert((currency, wallet.to_string()), Tie { wallet: wallet.into(), currency, balance, circle: None });
        }
    }
    let mut known = BTreeMap::from([(cut.end, cut.shown(snapshot, client)?)]);
    for (wallet, currency, before, theirs, source, position) in figures {
        let (at, fresh) =
            (before.plus(-MICROSECOND), Tie { wallet: wallet.clone(), currency, balance: Amount::ZERO, circle: None });
        let account = fresh.account();
        if snapshot.wallets.account(client, &account) != account {
            continue;
        }
        let then = match known.entry(at) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(unknown) => {
                unknown.insert(Cut::at(snapshot, client, at, cut.position).await?.shown(snapshot, client)?)
            }
        };
        let ours = then.get(&(account, currency)).copied().unwrap_or_default();
        let tie = ties.entry((currency, wallet)).or_insert(fresh);
        let moved_since = if at < cut.end { tie.balance - ours } else { Amount::ZERO };
        tie.circle = Some(Figure { at, source, position, theirs, ours, moved_since });
    }
    let mut ties: Vec<Tie> = ties.into_values().collect();
    ties.sort_by_key(|tie| currency_order(tie.currency));
    Ok(ties)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Verdict {
    Ties,
    PartlyCompared,
    NotCompared,
    Differs,
}

/// The verdict, and a sentence that says it. Differences in two wallets never cancel.
pub fn verdict(ties: &[Tie]) -> (Verdict, String) {
    let differences = ties.iter().filter_map(|tie| {
        let difference = Some(tie.circle.as_ref()?.difference()).filter(|difference| !difference.is_zero())?;
        let (money, way) =
            (Money::new(difference.abs(), tie.currency), if difference.is_positive() { "more" } else { "less" });
        Some(format!("{money} {way} in wallet {}", tie.wallet))
    });
    let differences: Vec<String> = differences.collect();
    let compared = ties.iter().filter(|tie| tie.circle.is_some()).count();
    let moved = ties.iter().filter_map(|tie| {
        let moved = Some(tie.circle.as_ref()?.moved_since).filter(|moved| !moved.is_zero())?;
        Some(format!("{} in wallet {}", Money::new(moved, tie.currency), tie.wallet))
    });
    let moved = moved.collect::<Vec<_>>().join(" and ");
    if !differences.is_empty() {
        (Verdict::Differs, format!("Does not tie: Circle has {}", differences.join(", and ")))
    } else if compared == 0 {
        (Verdict::NotCompared, "Not compared with Circle".to_owned())
    } else if !moved.is_empty() {
        let on =
            if compared < ties.len() { format!(" on {compared} of {} balances", ties.len()) } else { String::new() };
        (Verdict::PartlyCompared, format!("Tied to Circle earlier{on}; a later change of {moved} is not compared"))
    } else if compared < ties.len() {
        let all = ties.len();
        (
            Verdict::PartlyCompared,
            format!("Ties to Circle on {compared} of {all} balances; {} not compared", all - compared),
        )
    } else {
        (Verdict::Ties, "Ties to Circle".to_owned())
    }
}

pub const SHOWN: &str = "wallet currency balance result compared_at source ours circle difference";

pub fn table(client: &str, ties: &[Tie]) -> Table {
    let columns = [
        "client",
        "wallet",
        "currency",
        "balance",
        "result",
        "compared_at",
        "source",
        "ours",
        "circle",
        "difference",
        "position",
    ];
    let row = |tie: &Tie| {
        let figure = tie.circle.as_ref();
        let result = match figure {
            None => "not compared",
            Some(it) if !it.difference().is_zero() => "differs",
            Some(it) if !it.moved_since.is_zero() => "tied earlier",
            Some(_) => "ties",
        };
        let (at, source) = figure.map(|it| (it.at, it.source.as_str())).unzip();
        let [ours, theirs, difference] =
            [|it: &Figure| it.ours, |it: &Figure| it.theirs, Figure::difference].map(|part| figure.map(part));
        cells![
            client,
            tie.wallet.as_str(),
            tie.currency,
            tie.balance,
            result,
            at,
            source,
            ours,
            theirs,
            difference,
            figure.map(|it| it.position)
        ]
    };
    Table { rows: ties.iter().map(row).collect(), ..Table::new(&columns) }
}

/// When Circle was last heard from, against `end`, which is called `then` or else is now.
pub async fn freshness(snapshot: &mut Snapshot, head: &Head, end: Time, then: Option<&str>) -> Result<String> {
    let (heard, posted): (Option<Time>, Option<Time>) = sqlx::query_as(
        "SELECT (SELECT recorded_at FROM events WHERE client = $1 AND position <= $2 AND trust IN ('signed', 'api')
                 AND (trust = 'api' OR convert_from(header, 'UTF8')::json #> '{origin,file}' IS NULL) ORDER BY position DESC LIMIT 1),
                (SELECT max(effective_at) FROM journal WHERE client = $1 AND position <= $2 AND kind <> 'action')",
    )
    .bind(&head.client)
    .bind(head.position)
    .fetch_one(&mut *snapshot.tx)
    .await?;
    let say = |time: Time| {
        let before = then.map_or("ago".to_owned(), |then| format!("before {then}"));
        let gap = match end.since(time) / HOUR {
            _ if time > end => then.map_or("which is still to come".to_owned(), |then| format!("after {then}")),
            0 => format!("less than an hour {before}"),
            1 => format!("an hour {before}"),
            hours @ ..48 => format!("{hours} hours {before}"),
            hours => format!("{} days {before}", hours / 24),
        };
        format!("{}, {gap}", on_the_wall(time, snapshot.zone))
    };
    Ok(match (heard, posted) {
        (Some(heard), _) => format!("Circle was last heard from at {}.", say(heard)),
        (None, Some(posted)) => format!("There is no live feed. The imported files reach {}.", say(posted)),
        (None, None) => "There is no live feed, and nothing of Circle's has been booked.".to_owned(),
    })
}
