//! Each own wallet's opening balance, and whether its transfers add up to what the node says that it holds.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::OWN_WALLET;
use crate::model::chain::BALANCE_UNIT;
use crate::model::{Amount, BreakKind, Currency, Finding, Id, MICROSECOND, Money, NextStep, Time};
use crate::reconcile::checks::day_part;
use crate::reconcile::facts::{ChainBalance, ChainTransfer, Fact, WalletEntry};
use crate::reconcile::findings::Episode;
use crate::reconcile::runner::{Context, Filing, shelves};

/// At one instant, a balance comes before a change, since it counts only what is earlier.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Happening {
    Balance { position: i64, amount: Amount },
    Change(Amount),
}

/// A node's balance, less the changes that came before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Implied {
    before: Time,
    position: i64,
    balance: Amount,
    start: Amount,
}

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Day {
    change: Amount,
    /// What its first and its last balance imply for the start of the day.
    first: Option<Implied>,
    last: Option<Implied>,
}

shelves! {
    /// By wallet, currency and day.
    Happenings(Id, Currency) of (Time, Happening);
    Days(Id, Currency) of (i64, Day);
    Opening(Id, Currency) of WalletEntry;
}

pub fn file_transfer(it: &ChainTransfer, filing: &mut Filing<'_>) {
    for (end, change) in [(&it.sender, -it.amount), (&it.recipient, it.amount)] {
        if let Some(wallet) =
            filing.terms.policy.booked_wallet(&it.chain, end.as_deref(), it.at).filter(|_| !it.is_bridged)
        {
            let shelf = Happenings(wallet.name.clone(), it.currency);
            filing.add(shelf, day_part(it.at.date()), (it.at, Happening::Change(change)));
        }
    }
}

pub fn file_balance(it: &ChainBalance, filing: &mut Filing<'_>) {
    if let Some(wallet) = filing.terms.policy.booked_wallet(&it.chain, Some(&it.address), it.before) {
        let balance = Happening::Balance { position: it.position, amount: it.amount };
        filing.add(Happenings(wallet.name.clone(), it.currency), day_part(it.before.date()), (it.before, balance));
    }
}

impl Day {
    fn of<'h>(happenings: impl Iterator<Item = &'h (Time, Happening)>) -> Self {
        let mut day = Self::default();
        for &(before, happening) in happenings {
            match happening {
                Happening::Change(change) => day.change += change,
                Happening::Balance { position, amount } => {
                    day.last = Some(Implied { before, position, balance: amount, start: amount - day.change });
                    day.first = day.first.or(day.last);
                }
            }
        }
        day
    }
}

pub fn judge(cx: &mut Context<'_, '_>) -> Result<()> {
    let changed = cx.changed::<Happenings>()?;
    for shelf in BTreeSet::from_iter(changed.iter().map(|(shelf, _)| shelf)) {
        let Happenings(wallet, currency) = shelf.clone();
        let mut days = BTreeMap::from_iter(cx.items(&Days(wallet.clone(), currency), 0..=0)?);
        for (_, day) in changed.iter().filter(|(other, _)| other == shelf) {
            days.insert(*day, Day::of(cx.get(shelf, *day)?.iter()));
        }
        days.retain(|_, day| *day != Day::default());
        let mut implied = Vec::new();
        let mut so_far = Amount::ZERO;
        for day in days.values() {
            implied.extend(day.first.into_iter().chain(day.last).map(|it| Implied { start: it.start - so_far, ..it }));
            so_far += day.change;
        }
        cx.set(Days(wallet.clone(), currency), 0, days)?;
        let start = cx.terms.policy.wallet_named(&wallet).and_then(|it| cx.terms.policy.start_of(it));
        // The first balance gives the opening one, even if the node no longer has the state of that day.
        let opening = implied.first().map(|first| WalletEntry::Opening {
            wallet: wallet.clone(),
            money: Money::new(first.start, currency),
            at: start.unwrap_or(first.before).plus(-MICROSECOND),
        });
        for (change, entry) in cx.replace(Opening(wallet.clone(), currency), Vec::from_iter(opening))? {
            cx.tell(change, Fact::WalletEntry(&entry));
        }
        let episode = difference(cx, &wallet, currency, &implied);
        cx.report(shelf, episode.map(Episode::dated))?;
    }
    Ok(())
}

fn difference(cx: &Context<'_, '_>, wallet: &str, currency: Currency, implied: &[Implied]) -> Option<Episode> {
    let latest = implied.last()?;
    let difference = latest.start - implied.first()?.start;
    if difference.abs() < BALANCE_UNIT {
        return None;
    }
    let first = implied.iter().rev().take_while(|it| (it.start - latest.start).abs() < BALANCE_UNIT).last()?;
    let money = Money::new(first.start - implied[0].start, currency);
    let explanation = format!(
        "At {} the node says that your wallet {wallet} holds {}, and the transfers that it gave add up to {}. It has probably \
         left some out. Read them again, from another node if you can.",
        first.before.utc().format("%F %R UTC"),
        money.with(first.balance),
        money.with(first.balance - money.amount),
    );
    let finding = Finding { kind: BreakKind::ChainBalance, money: Some(money), since: first.before, explanation };
    Some(cx.episode((OWN_WALLET, wallet), finding, first.position).then(NextStep::SyncChain))
}
