//! Whether the books tie to Circle at one date, why not, and how much was checked. The Overview,
//! the nightly report and the API all give this.

use std::collections::BTreeMap;

use anyhow::Result;
use foldhash::{HashMap, HashSet};
use serde::Serialize;

use super::balances::currency_order;
use super::chain::{self, WalletTie};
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

pub struct Standing {
    pub ties: Vec<Tie>,
    pub own_wallets: Vec<WalletTie>,
    pub causes: Vec<Cause>,
    /// Sentences on what was checked, and on what was assumed.
    pub notes: Vec<String>,
}

pub async fn standing(snapshot: &mut Snapshot, client: &str, cut: &Cut) -> Result<Standing> {
    let assumed = tie_out::assume_master(snapshot, client).await?;
    let ties = tie_out::ties(snapshot, client, cut).await?;
    let mut causes = Vec::new();
    if ties.iter().any(|tie| tie.outcome() == Outcome::Differs) {
        let all = breaks::at(snapshot, client, cut.position, cut.end.min(Time::now())).await?;
        causes = causes_of(client, &ties, &all);
    }
    let checked = shares(&ties)
        .into_iter()
        .map(|it| format!("{}% of {}", it.percent, Money::new(it.checked + it.not_checked, it.currency)));
    let checked = Vec::from_iter(checked).join(", ");
    let checked =
        (!checked.is_empty()).then(|| format!("Of the money in the wallets, Circle's figures check {checked}."));
    let total = match snapshot.policy(client).reporting_currency {
        Some(currency) => Some(super::valued::total(snapshot, client, cut, currency).await?),
        None => None,
    };
    let own_wallets = chain::ties(snapshot, client, cut).await?;
    let on_chain = chain::confirmed(snapshot, client, cut).await?.sentence();
    let mut notes: Vec<_> =
        [total, checked, wires(snapshot, client, cut).await?, on_chain, assumed].into_iter().flatten().collect();
    notes.extend(tie_out::sentences_between(&ties, snapshot.zone_of(client)));
    notes.extend(super::coverage::notes(snapshot, client, cut).await?);
    Ok(Standing { ties, own_wallets, causes, notes })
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

async fn wires(snapshot: &mut Snapshot, client: &str, cut: &Cut) -> Result<Option<String>> {
    // A line that has no wire yet is open too, as when a mint has left the bank and never reached Circle.
    let counts = crate::db::as_of(
        "SELECT count(*), count(*) FILTER (WHERE state = 'matched'), count(*) FILTER (WHERE state = 'not_checked') FROM (
             SELECT state FROM {wires AS OF $2} w WHERE day <= $3
             UNION ALL
             SELECT 'open' FROM {breaks AS OF $2} b WHERE cleared IS NULL AND \"check\" = 'bank' AND kind = 'bank_unmatched'
                 AND resource_kind = 'statement_line' AND (since AT TIME ZONE 'UTC')::date <= $3) AS each",
    );
    let counts = sqlx::query_as(counts).bind(client).bind(cut.position).bind(cut.end.day_in(snapshot.zone_of(client)));
    let (all, matched, not_checked): (i64, i64, i64) = counts.fetch_one(&mut *snapshot.tx).await?;
    let open = all - matched - not_checked;
    Ok((all > 0)
        .then(|| format!("Wires against your bank: {matched} matched, {open} open, {not_checked} not checked.")))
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
