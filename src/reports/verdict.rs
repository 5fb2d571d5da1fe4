//! Whether the books tie to Circle at one date, why not, and how much was checked. The Overview,
//! the nightly report and the API all give this.

use std::collections::BTreeMap;

use anyhow::Result;
use foldhash::{HashMap, HashSet};
use serde::Serialize;

use super::balances::currency_order;
use super::chain::{self, WalletTie};
use super::checks::{self, Check};
use super::period::Cut;
use super::tie_out::{self, Outcome, Tie, on_the_wall};
use super::{Snapshot, breaks};
use crate::log::Head;
use crate::model::{Amount, BreakKind, Currency, HOUR, Money, Time, break_id};
use crate::reconcile::checks::circle::Side;
use crate::reconcile::queue::Break;

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Verdict {
    Ties,
    PartlyCompared,
    NotCompared,
    Differs,
}

/// One reason why the books do not tie.
#[derive(Clone, Serialize)]
pub struct Cause {
    /// The break that explains it, if one stands.
    #[serde(rename = "break")]
    pub id: Option<String>,
    /// The break on the difference itself, or else its line.
    pub difference: String,
    pub wallet: String,
    #[serde(flatten)]
    pub money: Money,
    pub explanation: String,
}

/// How much of the wallets' money in one currency Circle's figures speak for.
#[derive(Serialize)]
pub struct Share {
    currency: Currency,
    checked: Amount,
    not_checked: Amount,
    /// Rounded down, so that 100 means all of it.
    percent: i64,
}

impl Share {
    pub(super) fn words(&self) -> Option<String> {
        checks::share(self.checked, Money::new(self.checked + self.not_checked, self.currency))
    }
}

/// A day's statement comes the next day, and may be a day late.
const STALE_DAYS: i64 = 3;

pub struct Standing {
    pub ties: Vec<Tie>,
    pub own_wallets: Vec<WalletTie>,
    pub causes: Vec<Cause>,
    pub checks: Vec<Check>,
    /// With no date asked for, the books are held against Circle's latest figure. This says so if that is old.
    pub stale: Option<String>,
    /// Sentences on the total, and on what was assumed.
    pub notes: Vec<String>,
    /// Every break that stood at the cut, whatever people had made of it.
    pub breaks: Vec<Break>,
}

impl Standing {
    /// The checks and the notes, for where a table cannot stand.
    pub fn lines(&self) -> Vec<String> {
        self.checks.iter().map(Check::line).chain(self.stale.clone()).chain(self.notes.clone()).collect()
    }
}

pub async fn standing(snapshot: &mut Snapshot, client: &str, cut: &Cut) -> Result<Standing> {
    let assumed = tie_out::assume_master(snapshot, client).await?;
    let ties = tie_out::ties(snapshot, client, cut).await?;
    let own_wallets = chain::ties(snapshot, client, cut).await?;
    let breaks = breaks::at(snapshot, client, cut.position, cut.end.min(Time::now())).await?;
    let causes = causes_of(client, &ties, &breaks);
    let checks = checks::Books { snapshot, client, cut, breaks: &breaks }.checks(&ties, &own_wallets).await?;
    let total = match snapshot.policy(client).reporting_currency {
        Some(currency) => Some(super::valued::total(snapshot, client, cut, currency).await?),
        None => None,
    };
    let age = |figure: &tie_out::Figure| Time::now().since(figure.at) / crate::model::DAY;
    let oldest = ties.iter().filter_map(|tie| tie.circle.as_ref()).map(age).max();
    let stale = oldest.filter(|days| cut.end == Time::MAX && *days >= STALE_DAYS);
    let stale = stale
        .map(|days| format!("Circle's latest figure is {days} days old. Whatever it has done since is not compared."));
    let notes =
        total.into_iter().chain(assumed).chain(tie_out::sentences_between(&ties, snapshot.zone_of(client))).collect();
    Ok(Standing { ties, own_wallets, causes, checks, stale, notes, breaks })
}

/// Each break's cause once, and then what has no break.
fn causes_of(client: &str, ties: &[Tie], all: &[Break]) -> Vec<Cause> {
    let by_id: HashMap<&str, &Break> = all.iter().map(|it| (it.id.as_str(), it)).collect();
    let (mut causes, mut seen) = (Vec::new(), HashSet::default());
    for tie in ties.iter().filter(|tie| tie.outcome() == Outcome::Differs) {
        let rest = tie.difference() - tie.leftovers.iter().map(|it| it.amount).sum();
        let on_balance = break_id(client, BreakKind::BalanceMismatch, "wallet", &tie.wallet, Some(tie.currency));
        let rest = (tie.circle.is_some() && !rest.is_zero()).then_some((on_balance, rest, Side::Unexplained));
        for (difference, amount, side) in
            tie.leftovers.iter().map(|it| (it.item.clone(), it.amount, it.side)).chain(rest)
        {
            let own =
                by_id.get(difference.as_str()).filter(|it| it.amount == Some(amount) || side != Side::Unexplained);
            let root = own.map(|own| own.cause.as_deref().and_then(|id| by_id.get(id)).unwrap_or(own));
            let money = Money::new(amount, tie.currency);
            let explanation = match (root, side) {
                (Some(root), _) if !seen.insert(&root.id) => continue,
                (Some(root), _) => root.explanation.clone(),
                (None, Side::Timing) => format!(
                    "{money} in wallet {} is timing: Circle and the books date it a few days apart.",
                    tie.wallet
                ),
                (None, _) => format!("{money} in wallet {} is on no line of Circle's statement.", tie.wallet),
            };
            causes.push(Cause {
                id: root.map(|it| it.id.clone()),
                difference,
                wallet: tie.wallet.clone(),
                money,
                explanation,
            });
        }
    }
    causes
}

pub fn shares(ties: &[Tie]) -> Vec<Share> {
    let mut sums = BTreeMap::<_, (Amount, Amount)>::new();
    for tie in ties {
        let (sum, (checked, not_checked)) = (sums.entry(currency_order(tie.currency)).or_default(), tie.checked());
        *sum = (sum.0 + checked, sum.1 + not_checked);
    }
    let share = |((_, currency), (checked, not_checked)): (_, (Amount, Amount))| {
        let percent = checked.units().saturating_mul(100).checked_div((checked + not_checked).units())?;
        Some(Share { currency, checked, not_checked, percent: percent as i64 })
    };
    sums.into_iter().filter_map(share).collect()
}

/// The verdict on Circle's wallets and the company's own, and a sentence that says it.
pub fn verdict(ties: &[Tie], own_wallets: &[WalletTie]) -> (Verdict, String) {
    let (verdict, headline) = against_circle(ties);
    let names = |outcome: Outcome| {
        let wallets = own_wallets.iter().filter(|tie| tie.outcome() == outcome).map(|tie| tie.wallet.as_str());
        Vec::from_iter(std::collections::BTreeSet::from_iter(wallets)).join(" and ")
    };
    let differences = own_wallets.iter().filter_map(|tie| {
        let amiss = Some(tie.node.as_ref()?.amiss()).filter(|amiss| !amiss.is_zero())?;
        let way = if amiss.is_positive() { "more" } else { "less" };
        Some(format!("the chain has {} {way} in your wallet {}", Money::new(amiss.abs(), tie.currency), tie.wallet))
    });
    let differences = Vec::from_iter(differences).join(", and ");
    let (unknown, earlier) = (names(Outcome::NotCompared), names(Outcome::TiedEarlier));
    let at_best_partly = if verdict == Verdict::Ties { Verdict::PartlyCompared } else { verdict };
    match verdict {
        Verdict::Differs if !differences.is_empty() => (verdict, format!("{headline}, and {differences}")),
        _ if !differences.is_empty() => (Verdict::Differs, format!("Does not tie: {differences}")),
        _ if own_wallets.is_empty() || verdict == Verdict::Differs => (verdict, headline),
        _ if !unknown.is_empty() => (at_best_partly, format!("{headline}; {unknown} not compared with the chain")),
        _ if !earlier.is_empty() => (at_best_partly, format!("{headline}; {earlier} tied to the chain earlier")),
        Verdict::Ties => (verdict, format!("{headline} and to the chain")),
        _ => (verdict, format!("{headline}; your own wallets tie to the chain")),
    }
}

/// Differences in two wallets never cancel.
fn against_circle(ties: &[Tie]) -> (Verdict, String) {
    let with = |outcome| ties.iter().filter(move |tie| tie.outcome() == outcome);
    let differs = |tie: &Tie| {
        let (difference, unmatched, wallet) = (tie.difference(), tie.unmatched().count(), &tie.wallet);
        let (money, way) =
            (Money::new(difference.abs(), tie.currency), if difference.is_positive() { "more" } else { "less" });
        match unmatched {
            1 if difference.is_zero() => format!("an item in wallet {wallet} ({}) is left over", tie.currency),
            _ if difference.is_zero() => {
                format!("{unmatched} items in wallet {wallet} ({}) are left over", tie.currency)
            }
            0 if difference == tie.leftovers.iter().map(|it| it.amount).sum() => {
                format!("Circle has {money} {way} in wallet {wallet}, all of it timing")
            }
            _ => format!("Circle has {money} {way} in wallet {wallet}"),
        }
    };
    let differences: Vec<String> = with(Outcome::Differs).map(differs).collect();
    let (all, compared) = (ties.len(), ties.len() - with(Outcome::NotCompared).count());
    if !differences.is_empty() {
        (Verdict::Differs, format!("Does not tie: {}", differences.join(", and ")))
    } else if compared == 0 {
        (Verdict::NotCompared, "Not compared with Circle".to_owned())
    } else if with(Outcome::TiedEarlier).next().is_some() {
        let moved = with(Outcome::TiedEarlier).filter_map(|tie| {
            let moved = Some(tie.circle.as_ref()?.moved_since).filter(|moved| !moved.is_zero())?;
            Some(format!("{} in wallet {}", Money::new(moved, tie.currency), tie.wallet))
        });
        let since = match Vec::from_iter(moved).join(" and ") {
            moved if moved.is_empty() => "Circle gave no figure for this day".to_owned(),
            moved => format!("a later change of {moved} is not compared"),
        };
        let on = if compared < all { format!(" on {compared} of {all} balances") } else { String::new() };
        (Verdict::PartlyCompared, format!("Tied to Circle earlier{on}; {since}"))
    } else if compared < all {
        (
            Verdict::PartlyCompared,
            format!("Ties to Circle on {compared} of {all} balances; {} not compared", all - compared),
        )
    } else {
        (Verdict::Ties, "Ties to Circle".to_owned())
    }
}

/// When Circle was last heard from, against `end`, which is called `then` or else is now.
pub async fn freshness(snapshot: &mut Snapshot, head: &Head, end: Time, then: Option<&str>) -> Result<String> {
    let (heard, posted): (Option<Time>, Option<Time>) = sqlx::query_as(concat!(
        "SELECT (SELECT recorded_at FROM events WHERE client = $1 AND position <= $2 AND ",
        crate::log::heard!(),
        " ORDER BY position DESC LIMIT 1), (SELECT max(effective_at) FROM journal WHERE client = $1 AND position <= $2 AND kind <> 'action')",
    ))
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
