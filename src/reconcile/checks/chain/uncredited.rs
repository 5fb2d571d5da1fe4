//! Money that reached a deposit address, and that Circle has not credited.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::judged::Judged;
use super::{CHECK, Group, Member};
use crate::model::{BreakKind, DAY, Finding, Id, Key, Money, NextStep, Time, break_id};
use crate::reconcile::facts::ChainTransfer;
use crate::reconcile::findings::{Basis, Episode, LinkState};
use crate::reconcile::matcher::{Offer, Offers, Seeker};

/// How long after the money a credit may be its recovery.
const RECOVERY: i64 = 180 * DAY;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Uncredited {
    pub transfer: ChainTransfer,
    /// The chain that its address is for, if it came on another.
    pub right_chain: Option<Id>,
    /// Circle's item for it, which has not completed.
    pub pending: Option<(Key, Money)>,
    pub suggested: Option<Credit>,
}

/// An item that came in with no transfer of its own.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Credit {
    pub at: Time,
    pub key: Key,
    pub position: i64,
}

impl Uncredited {
    pub fn of(transfer: &ChainTransfer) -> Self {
        Self { transfer: transfer.clone(), right_chain: None, pending: None, suggested: None }
    }

    fn sentence(&self) -> String {
        let ChainTransfer { chain, token, recipient, .. } = &self.transfer;
        let money = self.transfer.money();
        let mut sentence = format!(
            "{money} reached your deposit address {} on {chain}, and Circle has not credited it.",
            recipient.as_deref().unwrap_or_default()
        );
        if self.transfer.is_bridged {
            sentence += &format!(" It is the bridged token {token}, and not Circle's USDC.");
        }
        if let Some(right) = &self.right_chain {
            sentence += &format!(" That address is for {right}.");
        }
        match (&self.pending, &self.suggested) {
            (Some((key, _)), _) => sentence + &format!(" Its {key} is still pending."),
            (_, Some(credit)) => sentence + &format!(" The {} may be its recovery: if so, match them.", credit.key),
            _ => sentence + " Ask Circle to recover it.",
        }
    }
}

fn all_in<'m>(members: &[&'m Member]) -> Vec<&'m Uncredited> {
    members.iter().filter_map(|member| if let Member::Uncredited(it) = member { Some(&**it) } else { None }).collect()
}

/// An amount alone is never a match, so a later credit of the same amount is only suggested.
pub(super) fn suggest(judged: &mut Judged<'_>, members: &[&Member]) {
    let mut lost = Vec::from_iter(all_in(members).into_iter().cloned());
    let credits = members.iter().filter_map(|member| if let Member::Credit(it) = member { Some(it) } else { None });
    let credits = Vec::from_iter(credits.filter(|_| !lost.is_empty()));
    let seekers = Vec::from_iter(lost.iter().enumerate().map(|(place, it)| Seeker {
        key: (),
        first: it.transfer.at.nanos(),
        last: it.transfer.at.plus(RECOVERY).nanos(),
        place,
    }));
    let offers = credits.iter().enumerate().map(|(place, credit)| Offer { key: (), at: credit.at.nanos(), place });
    for (it, credit) in Offers::new(offers).in_order(&seekers) {
        lost[it].suggested = Some(credits[credit].clone());
    }
    for it in lost {
        judged.passed.push((Group::Loss(it.transfer.hash.as_str().into()), Member::Uncredited(Box::new(it))));
    }
}

/// One transaction has one break for each currency.
pub(super) fn report(judged: &mut Judged<'_>, hash: &Id, members: &[&Member]) {
    let all = all_in(members);
    for currency in BTreeSet::from_iter(all.iter().map(|it| it.transfer.currency)) {
        let own = Vec::from_iter(all.iter().filter(|it| it.transfer.currency == currency));
        let first = own[0];
        let finding = Finding {
            kind: BreakKind::ChainUncredited,
            money: Some(Money::new(own.iter().map(|it| it.transfer.amount).sum(), currency)),
            since: first.transfer.at,
            explanation: Vec::from_iter(own.iter().take(5).map(|it| it.sentence())).join(" "),
        };
        let suggestions = Vec::from_iter(own.iter().filter_map(|it| Some((&it.transfer, it.suggested.as_ref()?))));
        for (transfer, credit) in &suggestions {
            let known = transfer.position.max(credit.position);
            judged.link(transfer, &credit.key, Basis::Amount, LinkState::Suggested, known);
        }
        let (next, cause) = match (&first.pending, suggestions.first()) {
            (Some((key, money)), _) => (Some(NextStep::Sync), Some(super::stuck(judged.client, key, *money))),
            (_, Some((transfer, Credit { key, .. }))) => {
                let next = NextStep::Match { target: Some(transfer.id.as_str().into()), item: Some(key.id.clone()) };
                let its_own =
                    break_id(judged.client, BreakKind::ChainMismatch, key.kind.as_str(), &key.id, Some(currency));
                (Some(next), Some(its_own))
            }
            _ => (None, None),
        };
        let opened = own.iter().map(|it| it.transfer.position).max().unwrap_or_default();
        let episode = Episode::new(judged.client, CHECK.name, ("transaction", hash), finding, opened);
        judged.episodes.push(Episode { due: first.transfer.at.plus(DAY), next, cause, ..episode });
    }
}
