//! What Circle says went over a chain.

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString};

use super::Member;
use crate::books::Entry;
use crate::db::stored_as_text;
use crate::model::{Currency, DAY, Effect, HOUR, Id, Key, Kind, MINUTE, Money, Policy, Rule, Time, chain};
use crate::reconcile::facts::ResourceRow;

/// Circle calls an item complete after its transaction, so it is overdue once the chain is final this far past that.
pub const MARGIN: i64 = 15 * MINUTE;

/// What a node should be asked about an item.
#[derive(Clone, Copy, Debug, PartialEq, Display, EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum Question {
    Transaction,
    /// It has no hash, so its transfer is sought by recipient, amount and time.
    Search,
}

stored_as_text!(Question);

/// The times between which the transfer of an item that has no hash is sought.
pub fn window(created: Time, completed: Option<Time>) -> (Time, Time) {
    (created.plus(-HOUR), completed.unwrap_or(created).plus(DAY))
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Place {
    pub chain: Option<Id>,
    pub address: Option<Id>,
}

/// They sort oldest first.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Claim {
    pub created: Time,
    pub key: Key,
    pub completed: Option<Time>,
    /// When the books have it cross into or out of Circle.
    pub booked: Option<Time>,
    pub money: Money,
    pub is_in: bool,
    /// One that is not is a transfer between Circle's wallets, which may be the recovery of money that was sent wrongly.
    pub is_on_chain: bool,
    /// Its Circle wallet is the company's, and not someone else's.
    pub is_own: bool,
    pub chain: Option<Id>,
    pub hash: Option<Id>,
    /// Where it went, and where it came from.
    pub address: Option<Id>,
    pub sender: Option<Id>,
    /// The recipient or the intent that has its chain and its address. A recipient stays here until those are known.
    pub through: Option<Id>,
    /// The transfer that a person has linked it to.
    pub by_hand: Option<Id>,
    pub position: i64,
}

impl Claim {
    pub fn of(row: &ResourceRow<'_>, entry: &Entry, policy: &Policy) -> Option<Self> {
        let on_chain = row.chain_amount.zip(row.chain_currency).map(|(amount, currency)| Money::new(amount, currency));
        let is_between_wallets = row.from_wallet.is_some() && policy.is_own(row.to_wallet) && row.booked.is_positive();
        let money = on_chain.or(row.money().filter(|_| is_between_wallets))?;
        let is_in = row.kind == Kind::Payment || row.to_wallet.is_some();
        let address = if is_in { row.deposit_address() } else { row.destination }.and_then(chain::address);
        let crossing = [Rule::Sale, Rule::Refund, Rule::TransferComplete, Rule::PayoutComplete];
        let booked = entry.postings.iter().find(|it| it.effect == Effect::Posting && crossing.contains(&it.rule));
        let booked = booked.map(|posting| posting.at);
        let recipient = row.destination.filter(|_| !is_in && address.is_none());
        Some(Self {
            created: row.created_at?,
            key: row.key(),
            completed: row.completed_at.or(booked),
            booked,
            money,
            is_in,
            is_on_chain: on_chain.is_some(),
            is_own: policy.is_own(row.wallet),
            chain: row.chain.map(chain::code),
            hash: row.transaction_hash.and_then(chain::hash),
            address,
            sender: row.source.filter(|_| is_in).and_then(chain::address),
            through: row.intent_id.or(recipient).map(Id::from),
            by_hand: None,
            position: row.first_position?,
        })
    }

    /// With what its recipient or its intent, Circle's statement and people say of it.
    pub(super) fn completed_by(&self, place: Option<&Place>, members: &[&Member]) -> Self {
        let mut claim = self.clone();
        if let Some(Place { chain, address }) = place.cloned() {
            claim.chain = claim.chain.or(chain);
            claim.address = match claim.key.kind {
                // A refund goes to the payer, so its intent's address says nothing of where.
                Kind::Refund => claim.address.filter(|own| Some(own) != address.as_ref()),
                _ => claim.address.or(address),
            };
        }
        if claim.address.is_some() || matches!(claim.key.kind, Kind::Payment | Kind::Refund) {
            claim.through = None;
        }
        for member in members {
            match member {
                Member::StatedHash(hash, position) if claim.hash.is_none() && claim.is_on_chain => {
                    claim.hash = Some(hash.clone());
                    claim.position = claim.position.max(*position);
                }
                Member::ByHand(kind, transfer, position) if *kind == claim.key.kind => {
                    claim.by_hand = Some(transfer.clone());
                    claim.position = claim.position.max(*position);
                }
                _ => {}
            }
        }
        claim
    }

    pub fn is_stablecoin(&self) -> bool {
        [Currency::USD, Currency::EUR].contains(&self.money.currency)
    }

    /// Whether a chain that is final up to this time must have its transfer.
    pub fn is_overdue_at(&self, time: Time) -> bool {
        self.completed.is_some_and(|completed| completed.plus(MARGIN) <= time)
    }

    pub fn token_name(&self) -> String {
        format!("{}C", self.money.currency)
    }
}
