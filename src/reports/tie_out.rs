//! Each wallet against Circle's own figure and the lines of its statement.

use std::collections::BTreeSet;

use anyhow::Result;
use chrono_tz::Tz;

use super::balances::currency_order;
use super::period::Cut;
use super::{Snapshot, Table, cells};
use crate::model::Money;
use crate::model::{Account, Amount, Currency, DAY, MASTER, MICROSECOND, Time};
use crate::reconcile::wallets;
use crate::reconcile::{
    checks::circle::Side,
    facts::ReportedBalance,
    wallet::{Leftover, Movement, Wallet},
};

#[derive(Clone, Debug)]
pub struct Tie {
    pub wallet: String,
    pub currency: Currency,
    pub balance: Amount,
    pub circle: Option<Figure>,
    /// The items on which the two sides differ, but for those that were written off.
    pub leftovers: Vec<Leftover>,
    /// What write-offs have added to the wallet for anything else.
    pub written_off: Amount,
}

/// Circle's figure, and ours at the same instant.
#[derive(Clone, Debug)]
pub struct Figure {
    pub said: ReportedBalance,
    pub at: Time,
    pub theirs: Amount,
    /// With any write-off since, which explains an earlier difference.
    pub ours: Amount,
    /// What no line accounts for.
    pub unexplained: Amount,
    /// What our balance has done since, and is not compared.
    pub moved_since: Amount,
    /// It is of an earlier day than the one asked about.
    pub is_old: bool,
    /// What moved between its instant and the end that was asked about, where those are under a day apart. It is signed as
    /// it leads from our balance at that end to ours at this instant.
    pub between: Vec<Movement>,
}

#[derive(Clone, Copy, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub enum Outcome {
    Ties,
    #[strum(serialize = "tied earlier")]
    TiedEarlier,
    #[strum(serialize = "not compared")]
    NotCompared,
    Differs,
}

impl Tie {
    pub fn account(&self) -> String {
        Account::Wallet(self.wallet.as_str().into()).to_string()
    }

    pub fn unmatched(&self) -> impl Iterator<Item = &Leftover> {
        self.leftovers.iter().filter(|it| it.side != Side::Timing)
    }

    pub fn difference(&self) -> Amount {
        self.circle.as_ref().map_or(Amount::ZERO, Figure::difference)
    }

    /// It ties if the balance agrees and no line is left over.
    pub fn outcome(&self) -> Outcome {
        match &self.circle {
            _ if !self.difference().is_zero() || self.unmatched().next().is_some() => Outcome::Differs,
            None => Outcome::NotCompared,
            Some(figure) if figure.is_old || !figure.moved_since.is_zero() => Outcome::TiedEarlier,
            Some(_) => Outcome::Ties,
        }
    }

    /// How much of the money Circle's figure speaks for, and how much it does not.
    pub fn checked(&self) -> (Amount, Amount) {
        self.circle.as_ref().map_or((Amount::ZERO, self.balance.abs()), |it| {
            ((self.balance - it.moved_since).abs(), it.moved_since.abs())
        })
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

/// Has the snapshot show `master` as the check takes it. Gives a sentence that says so, if that is only assumed and matters.
pub async fn assume_master(snapshot: &mut Snapshot, client: &str) -> Result<Option<String>> {
    snapshot.wallets.assumes = true;
    let only = snapshot.wallets.master(client);
    if only == MASTER || snapshot.wallets.named_master(client).is_some() {
        return Ok(None);
    }
    let accounts = [Account::Wallet, Account::Unsettled].map(|of| of(MASTER.into()).to_string());
    let is_used =
        sqlx::query_scalar("SELECT EXISTS (SELECT FROM daily_totals WHERE client = $1 AND account = ANY ($2))");
    let is_used: bool = is_used.bind(client).bind(accounts).fetch_one(&mut *snapshot.tx).await?;
    Ok(is_used.then(|| {
        format!(
            "Money booked under {MASTER} is counted here in wallet {only}, the only one that Circle reports on. Put \
             `master_wallet` in the policy to have other figures and exports do the same."
        )
    }))
}

pub(super) async fn wallets_of(
    snapshot: &mut Snapshot,
    client: &str,
    ties: &[Tie],
    position: i64,
) -> Result<Vec<Wallet>> {
    let wanted = Vec::from_iter(ties.iter().map(|tie| (tie.wallet.as_str(), tie.currency)));
    Wallet::each(&mut snapshot.tx, client, wanted, snapshot.wallets.compared_master(client), position).await
}

/// Each wallet that holds anything at the cut, or that Circle has spoken of.
pub async fn ties(snapshot: &mut Snapshot, client: &str, cut: &Cut) -> Result<Vec<Tie>> {
    let spoken_of = sqlx::query_as::<_, (String, Currency)>(include_str!("spoken_of.sql"));
    let spoken_of = spoken_of.bind(client).fetch_all(&mut *snapshot.tx).await?;
    let shown = |(wallet, currency): (String, Currency)| {
        (snapshot.wallets.account(client, &Account::Wallet(wallet.into()).to_string()), currency)
    };
    let (spoken_of, mut balances) =
        (BTreeSet::from_iter(spoken_of.into_iter().map(shown)), cut.shown(snapshot, client)?);
    spoken_of.iter().for_each(|key| _ = balances.entry(key.clone()).or_default());

    let mut ties = Vec::new();
    let mut unspoken = Vec::new();
    for (key, balance) in balances {
        let Ok(Account::Wallet(id)) = key.0.parse() else { continue };
        let tie = Tie {
            wallet: id.into(),
            currency: key.1,
            balance,
            circle: None,
            leftovers: Vec::new(),
            written_off: Amount::ZERO,
        };
        if spoken_of.contains(&key) { ties.push(tie) } else { unspoken.push(tie) }
    }
    let wallets = wallets_of(snapshot, client, &ties, cut.position).await?;
    compare(&mut snapshot.tx, &Vec::from_iter(&wallets), cut.end, &mut ties).await?;
    ties.append(&mut unspoken);
    ties.retain(|tie| !tie.balance.is_zero() || tie.outcome() != Outcome::NotCompared);
    ties.sort_by(|a, b| (currency_order(a.currency), &a.wallet).cmp(&(currency_order(b.currency), &b.wallet)));
    Ok(ties)
}

async fn compare(connection: &mut sqlx::PgConnection, wallets: &[&Wallet], end: Time, ties: &mut [Tie]) -> Result<()> {
    let after_end = end.plus(MICROSECOND);
    let figures = wallets::figures_for(connection, wallets, end).await?;
    let instants = figures.iter().map(|said| said.as_ref().map_or(after_end, |said| said.before));
    let at_figures = Vec::from_iter(wallets.iter().copied().zip(instants));
    let at_end = Vec::from_iter(wallets.iter().map(|wallet| (*wallet, after_end)));
    let leftovers = wallets::leftovers(connection, &at_figures).await?;
    // A statement may give lines and no balance.
    let later = wallets::leftovers(connection, &at_end).await?;
    let held = wallets::held(connection, &at_figures).await?;

    for (at, (tie, said)) in ties.iter_mut().zip(figures).enumerate() {
        let (wallet, compared) = at_figures[at];
        let since = later[at].iter().filter(|it| it.began >= compared && it.side != Side::Timing);
        tie.leftovers = leftovers[at].iter().chain(since).cloned().collect();
        let mut written_off = wallet.written_off(compared.max(after_end));
        if let Some(said) = said {
            let then: Amount = wallet.written_off(compared).into_values().sum();
            let ours = held[at] - then + written_off.values().copied().sum();
            let unexplained = wallet.beyond(&said, held[at], &leftovers[at]);
            let at = said.at();
            let moved_since = if at < end { tie.balance - ours } else { Amount::ZERO };
            let is_old = end < Time::MAX && at <= end.plus(-DAY);
            let mut between = Vec::new();
            if !is_old && end < Time::MAX && ours != tie.balance {
                between = wallet.movements(connection, at.min(end), at.max(end)).await?;
                between.iter_mut().filter(|_| at < end).for_each(|it| it.amount = -it.amount);
            }
            tie.circle =
                Some(Figure { theirs: said.amount, said, at, ours, unexplained, moved_since, is_old, between });
        }
        tie.leftovers
            .retain(|it| written_off.get(&it.item) != Some(&it.amount) || written_off.remove(&it.item).is_none());
        tie.written_off = written_off.into_values().sum();
    }
    Ok(())
}

pub const SHOWN: &str = "wallet currency balance result compared_at source ours circle difference unmatched";

pub fn table(client: &str, ties: &[Tie]) -> Table {
    let columns =
        "client wallet currency balance result compared_at source ours circle difference position unmatched checked";
    let row = |tie: &Tie| {
        let figure = tie.circle.as_ref();
        cells![
            client,
            tie.wallet.as_str(),
            tie.currency,
            tie.balance,
            <&str>::from(tie.outcome()),
            figure.map(|it| it.at),
            figure.map(|it| it.said.source.as_str()),
            figure.map(|it| it.ours),
            figure.map(|it| it.theirs),
            figure.map(Figure::difference),
            figure.map(|it| it.said.position),
            tie.unmatched().count() as i64,
            tie.checked().0,
        ]
    };
    Table { rows: ties.iter().map(row).collect(), ..Table::new(&Vec::from_iter(columns.split(' '))) }
}

/// What moved in the hours between the end of the ledger's day and Circle's figure, if anything did.
pub fn hours_between(client: &str, ties: &[Tie]) -> Option<super::Section> {
    let mut summary = Table::new(&["client", "wallet", "currency", "effective_at", "kind", "id", "amount"]);
    for tie in ties {
        for it in tie.circle.iter().flat_map(|figure| &figure.between) {
            summary.rows.push(cells![
                client,
                tie.wallet.as_str(),
                tie.currency,
                it.at,
                it.kind.as_str(),
                it.id.as_str(),
                it.amount
            ]);
        }
    }
    let title = "Between the day's end and Circle's figure";
    let section = super::Section { name: "between", title, totals: &["amount"], summary, ..Default::default() };
    Some(section).filter(|section| !section.summary.rows.is_empty())
}

/// A sentence for each wallet whose balance is not the one that was compared, with what lies between the two.
pub fn sentences_between(ties: &[Tie], zone: Tz) -> Vec<String> {
    const MAX_NAMED: usize = 10;
    let sentence = |tie: &Tie| {
        let figure = tie.circle.as_ref().filter(|figure| !figure.between.is_empty())?;
        let money = |amount| Money::new(amount, tie.currency);
        let named =
            figure.between.iter().take(MAX_NAMED).map(|it| format!("{} {} ({})", it.kind, it.id, money(it.amount)));
        let more = (figure.between.len() > MAX_NAMED).then(|| format!("{} more", figure.between.len() - MAX_NAMED));
        Some(format!(
            "Wallet {} ends the day at {}, and Circle's figure is of {}, when the books have {}. Between the two: {}.",
            tie.wallet,
            money(tie.balance),
            on_the_wall(figure.at.plus(MICROSECOND), zone),
            money(figure.ours),
            Vec::from_iter(named.chain(more)).join(", ")
        ))
    };
    ties.iter().filter_map(sentence).collect()
}

/// The master wallet's id and balance in a currency. It is not known while nothing names that wallet, unless no other has an id.
pub fn master_balance(
    snapshot: &Snapshot,
    client: &str,
    cut: &Cut,
    currency: Currency,
) -> Result<Option<(String, Amount)>> {
    let master = snapshot.wallets.compared_master(client);
    let mut held = Amount::ZERO;
    for ((account, of), balance) in &cut.balances {
        let Ok(Account::Wallet(wallet) | Account::Unsettled(wallet)) =
            snapshot.wallets.account(client, account).parse()
        else {
            continue;
        };
        if wallet != MASTER && master == MASTER {
            return Ok(None);
        }
        let is_held =
            account.starts_with(Account::WALLETS) && *of == currency && (wallet == MASTER || wallet == master);
        held += if is_held { *balance } else { Amount::ZERO };
    }
    Ok(Some((master.to_owned(), held)))
}

/// For a report whose figures would need it.
pub const UNKNOWN_MASTER: &str =
    "The master wallet is not known, so neither is what it holds. Put `master_wallet` in the policy, or sync.";
