//! What one group comes to: the states of Circle's items, links and breaks, and what it passes on.

use strum::{Display, EnumString};

use super::claim::{Claim, Question};
use super::uncredited::{Credit, Uncredited};
use super::{CHECK, Group, Member};
use crate::db::{row, stored_as_text};
use crate::model::{Amount, BreakKind, Currency, Finding, Id, Key, Kind, Money, Policy, Time, chain};
use crate::reconcile::facts::{ChainTransfer, OwnTransfer, WalletEntry};
use crate::reconcile::findings::{Basis, Episode, Link, LinkState};

#[derive(Clone, Copy, Debug, PartialEq, Display, EnumString)]
#[strum(serialize_all = "snake_case")]
pub enum State {
    Confirmed,
    Pending,
    Mismatch,
    NotChecked,
}

stored_as_text!(State);

row! {
    pub struct ItemState in "chain_states" {
        id: String,
        kind: Kind,
        chain: Option<String>,
        hash: Option<String>,
        address: Option<String>,
        currency: Currency,
        amount: Amount,
        created_at: Time,
        completed_at: Option<Time>,
        state: State,
        transfer: Option<String>,
        moved_at: Option<Time>,
        wallet: Option<String>,
        /// What the books add to that wallet for it, at `booked_at`.
        wallet_change: Option<Amount>,
        booked_at: Option<Time>,
        question: Option<Question>,
    }
}

row! {
    pub struct DepositAddress in "deposit_addresses" {
        address: String,
        since: Time,
    }
}

pub enum Verdict {
    Confirmed(Basis),
    /// What the chain has instead, as a clause, and the money in doubt.
    Contradicted(String, Money),
    Pending,
    NotChecked,
}

/// A verdict, with what it rests on and what could still change it.
pub struct Conclusion<'c> {
    pub verdict: Verdict,
    pub transfer: Option<&'c ChainTransfer>,
    pub question: Option<Question>,
    /// The position of the node's answer.
    pub position: i64,
}

impl Conclusion<'_> {
    pub fn of(verdict: Verdict, question: Option<Question>) -> Self {
        Self { verdict, transfer: None, question, position: 0 }
    }
}

pub struct Judged<'j> {
    pub client: &'j str,
    pub policy: &'j Policy,
    pub(super) passed: Vec<(Group, Member)>,
    pub states: Vec<(i64, ItemState)>,
    pub links: Vec<(i64, Link)>,
    pub episodes: Vec<Episode>,
    pub addresses: Vec<(i64, DepositAddress)>,
    pub entries: Vec<WalletEntry>,
}

impl<'j> Judged<'j> {
    pub fn new(client: &'j str, policy: &'j Policy) -> Self {
        Self {
            client,
            policy,
            passed: Vec::new(),
            states: Vec::new(),
            links: Vec::new(),
            episodes: Vec::new(),
            addresses: Vec::new(),
            entries: Vec::new(),
        }
    }

    /// Passes an item on to the group in which its transfer would be.
    pub fn route(&mut self, claim: Claim) {
        let group = match (&claim.by_hand, &claim.hash, claim.chain.clone().zip(claim.address.clone())) {
            (Some(transfer), ..) => chain::hash_in(transfer).map(|hash| Group::Transaction(hash.into())),
            _ if !claim.is_stablecoin() || !claim.is_on_chain || claim.chain.is_none() => None,
            (_, Some(hash), _) => Some(Group::Transaction(hash.clone())),
            (_, None, place) => place.map(|(chain, address)| Group::Alike(chain, address, claim.money)),
        };
        match group {
            Some(group) => self.passed.push((group, Member::Claim(Box::new(claim)))),
            None => self.conclude(&claim, Conclusion::of(Verdict::NotChecked, None)),
        }
    }

    /// An item of which no node has spoken may still be on, or missing from, an own wallet's file.
    pub fn leave_unchecked(&mut self, claim: &Claim, question: Question) {
        let place = claim.chain.as_ref().zip(claim.address.as_ref());
        match place.and_then(|(chain, address)| self.policy.wallet_at(chain, address)) {
            Some(wallet) => {
                self.passed.push((Group::Address(wallet.address.clone()), Member::Claim(Box::new(claim.clone()))))
            }
            None => self.conclude(claim, Conclusion::of(Verdict::NotChecked, Some(question))),
        }
    }

    pub fn conclude(&mut self, claim: &Claim, conclusion: Conclusion<'_>) {
        let Conclusion { verdict, transfer, question, position } = conclusion;
        let known = claim.position.max(position).max(transfer.map_or(0, |it| it.position));
        let confirming = transfer.filter(|_| matches!(verdict, Verdict::Confirmed(_)));
        let wallet = self.book_item(claim, confirming);
        let state = match verdict {
            Verdict::Confirmed(_) => State::Confirmed,
            // Circle has not said yet that it moved.
            Verdict::Contradicted(..) if claim.completed.is_none() => State::Pending,
            Verdict::Contradicted(ref what, money) => {
                self.contradict(claim, what, money, known);
                State::Mismatch
            }
            Verdict::Pending => State::Pending,
            Verdict::NotChecked => State::NotChecked,
        };
        if let Some(transfer) = transfer {
            self.book_transfer(transfer, wallet.as_ref());
        }
        if let (Some(transfer), Verdict::Confirmed(basis)) = (confirming, &verdict) {
            self.link(transfer, &claim.key, *basis, LinkState::Matched, known);
        }
        if let Some(transfer) =
            transfer.filter(|it| claim.is_in && claim.completed.is_none() && it.amount >= chain::DUST)
        {
            let uncredited = Uncredited { pending: Some((claim.key.clone(), claim.money)), ..Uncredited::of(transfer) };
            self.passed.push((Group::Loss(transfer.hash.as_str().into()), Member::Uncredited(Box::new(uncredited))));
        }
        let may_be_a_recovery = transfer.is_none() && (claim.hash.is_none() || state == State::Mismatch);
        if claim.is_in && claim.completed.is_some() && may_be_a_recovery {
            let credit = Credit { at: claim.created, key: claim.key.clone(), position: known };
            self.passed.push((Group::Amount(claim.money), Member::Credit(credit)));
        }
        let row = ItemState {
            id: claim.key.id.to_string(),
            kind: claim.key.kind,
            chain: claim.chain.as_ref().map(Id::to_string),
            hash: claim.hash.as_ref().map(Id::to_string).or(transfer.map(|it| it.hash.clone())),
            address: claim.address.as_ref().map(Id::to_string),
            currency: claim.money.currency,
            amount: claim.money.amount,
            created_at: claim.created,
            completed_at: claim.completed,
            state,
            transfer: transfer.map(|it| it.id.clone()),
            moved_at: confirming.map(|it| it.at),
            wallet_change: wallet.as_ref().map(|_| claim.change_to_wallet().amount),
            wallet: wallet.as_ref().map(Id::to_string),
            booked_at: claim.booked,
            question,
        };
        self.states.extend(claim.is_on_chain.then_some((known, row)));
    }

    fn contradict(&mut self, claim: &Claim, what: &str, money: Money, known: i64) {
        let to = claim.address.as_ref().map(|address| format!(" to {address}")).unwrap_or_default();
        let transaction = claim.hash.as_ref().map(|hash| format!(", in transaction {hash}")).unwrap_or_default();
        let explanation = format!(
            "Circle says that this {} moved {}{to} on {}{transaction}, but {what}. Ask Circle.",
            claim.key.kind,
            claim.money,
            claim.chain.as_deref().unwrap_or_default(),
        );
        let since = claim.completed.unwrap_or(claim.created);
        let finding = Finding { kind: BreakKind::ChainMismatch, money: Some(money), since, explanation };
        self.episodes.push(Episode::new(
            self.client,
            CHECK.name,
            (claim.key.kind.as_str(), &claim.key.id),
            finding,
            known,
        ));
    }

    pub fn link(&mut self, transfer: &ChainTransfer, item: &Key, basis: Basis, state: LinkState, known: i64) {
        let link = Link {
            check: CHECK.name.to_owned(),
            scope: transfer.chain.clone(),
            day: transfer.at.date(),
            evidence: transfer.id.clone(),
            resource_kind: item.kind.to_string(),
            resource: item.id.to_string(),
            basis,
            state,
            currency: transfer.currency,
            difference: (state == LinkState::Matched).then_some(Amount::ZERO),
        };
        self.links.push((known, link));
    }

    /// Tells of an item whose other end is an own wallet, and gives that wallet if it was on the books by then.
    fn book_item(&mut self, claim: &Claim, confirming: Option<&ChainTransfer>) -> Option<Id> {
        let (chain, address, at) = match confirming {
            Some(it) if it.is_bridged => return None,
            Some(it) => {
                let end = if claim.is_in { &it.sender } else { &it.recipient };
                (it.chain.as_str(), end.as_deref()?, it.at)
            }
            None => {
                let end = if claim.is_in { &claim.sender } else { &claim.address };
                (claim.chain.as_deref()?, end.as_deref()?, claim.booked.unwrap_or(claim.created))
            }
        };
        let is_booked_here = claim.is_own && claim.is_on_chain && claim.is_stablecoin();
        self.policy.wallet_at(chain, address).filter(|_| is_booked_here)?;
        let wallet = self.policy.booked_wallet(chain, Some(address), at).map(|wallet| wallet.name.clone());
        let money = claim.change_to_wallet();
        self.entries.push(WalletEntry::Item { key: claim.key.clone(), wallet: wallet.clone(), money });
        wallet
    }

    /// Tells of a transfer's own ends, but for the one that an item of Circle's stands for.
    pub fn book_transfer(&mut self, it: &ChainTransfer, booked: Option<&Id>) {
        let own = |end: &Option<String>| {
            let wallet = self.policy.booked_wallet(&it.chain, end.as_deref(), it.at)?;
            (!it.is_bridged && Some(&wallet.name) != booked).then(|| wallet.name.clone())
        };
        let from = own(&it.sender);
        let to = own(&it.recipient);
        if from != to {
            self.entries.push(WalletEntry::Transfer(OwnTransfer {
                id: it.id.as_str().into(),
                hash: it.hash.as_str().into(),
                at: it.at,
                money: it.money(),
                from,
                to,
                sender: it.sender.as_deref().map(Id::from),
                recipient: it.recipient.as_deref().map(Id::from),
                is_fee: it.is_fee,
                position: it.position,
            }));
        }
    }

    /// For a transfer that is none of Circle's items.
    pub fn leave_unclaimed(&mut self, it: &ChainTransfer) {
        self.book_transfer(it, None);
        let recipient = it.recipient.as_deref().filter(|address| self.policy.wallet_at(&it.chain, address).is_none());
        if let Some(address) = recipient.filter(|_| it.amount >= chain::DUST) {
            self.passed.push((Group::Address(address.into()), Member::Transfer(Box::new(it.clone()))));
        }
    }
}

impl Claim {
    fn change_to_wallet(&self) -> Money {
        if self.is_in { -self.money } else { self.money }
    }
}
