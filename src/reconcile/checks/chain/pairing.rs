//! Which transfer is which item's. One transfer confirms at most one item.

use super::claim::{Claim, MARGIN, Question, window};
use super::judged::{Conclusion, Judged, Verdict};
use super::{Group, Member};
use crate::model::{Time, chain};
use crate::reconcile::facts::{ChainTransaction, ChainTransfer};
use crate::reconcile::findings::Basis;
use crate::reconcile::matcher::{Offer, Offers, Seeker};
use crate::reconcile::runner::digest;
use crate::sources::chain::Outcome;

/// Why an item and a transfer were put together.
#[derive(Clone, Copy, PartialEq)]
enum Fit {
    ByHand,
    Exact,
    /// These two are not agreement. They say what moved instead.
    SameAddress,
    SameMoney,
}

struct Pairing<'p> {
    claims: Vec<&'p Claim>,
    transfers: Vec<&'p ChainTransfer>,
    /// For each claim, its transfer.
    pairs: Vec<Option<(usize, Fit)>>,
    is_taken: Vec<bool>,
}

const ALWAYS: (Time, Time) = (Time::MIN, Time::MAX);

impl<'p> Pairing<'p> {
    fn new(members: &[&'p Member]) -> Self {
        let mut claims = Vec::from_iter(members.iter().filter_map(|member| member.claim()));
        // What Circle has completed has the first choice.
        claims.sort_by_key(|claim| claim.completed.is_none());
        let transfers = Vec::from_iter(members.iter().filter_map(|member| member.transfer()));
        Self { pairs: vec![None; claims.len()], is_taken: vec![false; transfers.len()], claims, transfers }
    }

    fn pass(
        &mut self,
        fit: Fit,
        sought: impl Fn(&Claim) -> Option<(i64, (Time, Time))>,
        offered: impl Fn(&ChainTransfer) -> Option<i64>,
    ) {
        let open_claims = self.claims.iter().enumerate().filter(|(place, _)| self.pairs[*place].is_none());
        let seekers = Vec::from_iter(open_claims.filter_map(|(place, claim)| {
            let (key, (first, last)) = sought(claim)?;
            Some(Seeker { key, first: first.nanos(), last: last.nanos(), place })
        }));
        if seekers.is_empty() {
            return;
        }
        let open_transfers =
            self.transfers.iter().enumerate().filter(|(place, it)| !self.is_taken[*place] && !it.is_fee);
        let offers =
            open_transfers.filter_map(|(place, it)| Some(Offer { key: offered(it)?, at: it.at.nanos(), place }));
        for (claim, transfer) in Offers::new(offers).in_order(&seekers) {
            self.pairs[claim] = Some((transfer, fit));
            self.is_taken[transfer] = true;
        }
    }

    fn each_claim(&self) -> impl Iterator<Item = (&'p Claim, Option<(&'p ChainTransfer, Fit)>)> {
        let pairs = self.pairs.iter().map(|pair| pair.map(|(transfer, fit)| (self.transfers[transfer], fit)));
        self.claims.iter().copied().zip(pairs)
    }

    fn left_over(&self) -> impl Iterator<Item = &'p ChainTransfer> {
        self.transfers.iter().zip(&self.is_taken).filter(|(_, is_taken)| !**is_taken).map(|(transfer, _)| *transfer)
    }
}

/// The items that name one transaction, against what it moved.
pub(super) fn by_hash(judged: &mut Judged<'_>, members: &[&Member]) {
    let mut pairing = Pairing::new(members);
    let always = |key| Some((key, ALWAYS));
    let chain_of = |claim: &Claim| claim.chain.clone().filter(|_| claim.by_hand.is_none());
    pairing.pass(
        Fit::ByHand,
        |claim| always(digest(&(claim.by_hand.as_ref()?, claim.money))),
        |it| Some(digest(&(&it.id, it.money()))),
    );
    pairing.pass(
        Fit::Exact,
        |claim| always(digest(&(chain_of(claim)?, claim.address.as_ref()?, claim.money, false))),
        |it| Some(digest(&(&it.chain, it.recipient.as_ref()?, it.money(), it.is_bridged))),
    );
    let same_money = |claim: &Claim| always(digest(&(chain_of(claim)?, claim.money, false)));
    let of_money = |it: &ChainTransfer| Some(digest(&(&it.chain, it.money(), it.is_bridged)));
    pairing.pass(Fit::Exact, |claim| same_money(claim).filter(|_| claim.address.is_none()), of_money);
    pairing.pass(
        Fit::SameAddress,
        |claim| always(digest(&(chain_of(claim)?, claim.address.as_ref()?))),
        |it| Some(digest(&(&it.chain, it.recipient.as_ref()?))),
    );
    pairing.pass(Fit::SameMoney, same_money, of_money);
    for (claim, pair) in pairing.each_claim() {
        let answers = members.iter().filter_map(|member| match member {
            Member::Transaction(it) if Some(it.chain.as_str()) == claim.chain.as_deref() => Some(it),
            _ => None,
        });
        let answer = answers.max_by_key(|it| (it.outcome.max(Outcome::Pending), it.position));
        match (pair, answer) {
            (Some((transfer, fit)), _) => judged.conclude(claim, with_transfer(claim, transfer, fit, answer)),
            // The transfer has been retracted, or the item's amount has changed.
            (None, _) if claim.by_hand.is_some() => judged.conclude(claim, Conclusion::of(Verdict::NotChecked, None)),
            (None, Some(answer)) => judged.conclude(claim, without_transfer(claim, answer, &pairing.transfers)),
            (None, None) => judged.leave_unchecked(claim, Question::Transaction),
        }
    }
    for it in pairing.left_over() {
        match it.recipient.as_deref().filter(|_| it.amount >= chain::DUST || !it.is_bridged) {
            Some(address) => {
                let group = Group::Alike(it.chain.as_str().into(), address.into(), it.money());
                judged.passed.push((group, Member::Transfer(Box::new(it.clone()))));
            }
            None => judged.leave_unclaimed(it),
        }
    }
}

fn with_transfer<'t>(
    claim: &Claim,
    transfer: &'t ChainTransfer,
    fit: Fit,
    answer: Option<&ChainTransaction>,
) -> Conclusion<'t> {
    // Until the whole transaction has been read, another of its transfers may be the right one.
    let whole = answer.filter(|it| it.outcome == Outcome::Succeeded);
    let is_whole = whole.is_some() || !transfer.from_node && fit == Fit::SameAddress;
    let moved = transfer.money();
    let verdict = match fit {
        Fit::ByHand => Verdict::Confirmed(Basis::Person),
        // Its recipient is not in the log, so nothing says that this is the right address.
        Fit::Exact if claim.through.is_some() => Verdict::NotChecked,
        Fit::Exact => Verdict::Confirmed(Basis::Id),
        _ if !is_whole => Verdict::NotChecked,
        Fit::SameMoney => {
            let to = transfer.recipient.as_deref().unwrap_or("several addresses");
            Verdict::Contradicted(format!("it went to {to}"), claim.money)
        }
        Fit::SameAddress if transfer.is_bridged => Verdict::Contradicted(bridged(claim, transfer), claim.money),
        Fit::SameAddress if moved.currency != claim.money.currency => {
            Verdict::Contradicted(format!("{moved} moved, which is another token"), claim.money)
        }
        Fit::SameAddress => {
            Verdict::Contradicted(format!("{moved} moved"), moved.with(moved.amount - claim.money.amount))
        }
    };
    let is_in_doubt = matches!(fit, Fit::SameAddress | Fit::SameMoney);
    Conclusion {
        verdict,
        transfer: Some(transfer),
        question: (is_in_doubt && whole.is_none()).then_some(Question::Transaction),
        position: whole.filter(|_| is_in_doubt).map_or(0, |it| it.position),
    }
}

fn bridged(claim: &Claim, transfer: &ChainTransfer) -> String {
    format!(
        "what moved is {} of the bridged token {}, and not {}",
        transfer.amount.grouped(),
        transfer.token,
        claim.token_name()
    )
}

fn without_transfer<'t>(claim: &Claim, answer: &ChainTransaction, all: &[&ChainTransfer]) -> Conclusion<'t> {
    let on_its_chain = Vec::from_iter(all.iter().filter(|it| it.chain == answer.chain && !it.is_fee));
    let is_like_it = |it: &&&ChainTransfer| {
        it.money() == claim.money
            && claim.address.as_deref().is_none_or(|address| it.recipient.as_deref() == Some(address))
    };
    let contradicted = |what: String| Verdict::Contradicted(what, claim.money);
    let verdict = match (answer.outcome, on_its_chain.first()) {
        (Outcome::Succeeded, None) => {
            contradicted(format!("that transaction moved none of Circle's {}", claim.token_name()))
        }
        (Outcome::Succeeded, Some(it)) if it.is_bridged => contradicted(bridged(claim, it)),
        (Outcome::Succeeded, _) if on_its_chain.iter().any(is_like_it) => {
            contradicted("its one such transfer is already another item's".to_owned())
        }
        (Outcome::Succeeded, _) => {
            contradicted("that transaction has no transfer of that amount, or to that address".to_owned())
        }
        (Outcome::Failed, _) => contradicted("that transaction failed".to_owned()),
        (Outcome::Absent, None) => contradicted("the chain has no such transaction".to_owned()),
        (Outcome::Pending, _) => Verdict::Pending,
        // A node that has its logs and not its receipt cannot say that it is absent.
        (Outcome::Absent | Outcome::Unknown, _) => Verdict::NotChecked,
    };
    let question = (answer.outcome < Outcome::Failed).then_some(Question::Transaction);
    Conclusion { position: answer.position, ..Conclusion::of(verdict, question) }
}

/// The items that have no hash, against the transfers of their amount to their address that no other item names.
pub(super) fn by_time(judged: &mut Judged<'_>, members: &[&Member]) {
    let mut pairing = Pairing::new(members);
    let policy = judged.policy;
    // The key says whether it is money that comes into Circle. What Circle sends never comes from an own wallet.
    for is_in in [true, false] {
        let offered = |it: &ChainTransfer| {
            let is_from_own = it.sender.as_deref().is_some_and(|sender| policy.wallet_at(&it.chain, sender).is_some());
            (!it.is_bridged && (is_in || !is_from_own)).then_some(0)
        };
        let at_once =
            |claim: &Claim| (claim.created.plus(-MARGIN), claim.completed.unwrap_or(claim.created).plus(MARGIN));
        pairing.pass(Fit::Exact, |claim| (claim.is_in == is_in).then(|| (0, at_once(claim))), offered);
        let at_all = |claim: &Claim| (claim.is_in == is_in).then(|| (0, window(claim.created, claim.completed)));
        pairing.pass(Fit::Exact, at_all, offered);
    }
    let mut searches = Vec::from_iter(members.iter().filter_map(|member| member.search()));
    searches.sort_by_key(|search| search.position);
    for (claim, pair) in pairing.each_claim() {
        let (first, last) = window(claim.created, claim.completed);
        let own = || searches.iter().filter(|search| search.since <= first && first <= search.until);
        let question = own().all(|search| search.until < last).then_some(Question::Search);
        let conclusion = match (pair, own().find(|search| claim.is_overdue_at(search.until)), own().next()) {
            (Some((transfer, _)), ..) => {
                Conclusion { transfer: Some(transfer), ..Conclusion::of(Verdict::Confirmed(Basis::Party), None) }
            }
            // Circle can credit money that never went over a chain, and then gives no hash.
            _ if claim.is_in => Conclusion::of(Verdict::NotChecked, None),
            (None, Some(search), _) => {
                let what = format!("no such transfer of {} reached that address then", claim.token_name());
                Conclusion {
                    position: search.position,
                    ..Conclusion::of(Verdict::Contradicted(what, claim.money), question)
                }
            }
            (None, None, Some(search)) => {
                Conclusion { position: search.position, ..Conclusion::of(Verdict::Pending, question) }
            }
            (None, None, None) => {
                judged.leave_unchecked(claim, Question::Search);
                continue;
            }
        };
        judged.conclude(claim, conclusion);
    }
    pairing.left_over().for_each(|it| judged.leave_unclaimed(it));
}
