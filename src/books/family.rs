//! The resources in hand, and the ways between them.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::entry::Link;
use super::{Entry, MASTER, Resource};
use crate::circle::{Field, Id, Key, Kind, Status};
use crate::money::{Amount, Currency};

/// Keys grouped under the id that they name.
#[derive(Default)]
struct Index(HashMap<Id, BTreeSet<Key>>);

impl Index {
    fn set(&mut self, under: Option<&Id>, key: &Key, present: bool) {
        let Some(under) = under else { return };
        if present {
            self.0.entry(under.clone()).or_default().insert(key.clone());
        } else if let Some(keys) = self.0.get_mut(under) {
            keys.remove(key);
        }
    }

    fn of_kind(&self, under: &Id, kind: Kind) -> impl Iterator<Item = &Key> + use<'_> {
        let keys = self.0.get(under).into_iter().flat_map(move |keys| keys.range(Key { kind, id: Id::default() }..));
        keys.take_while(move |key| key.kind == kind)
    }
}

/// Holds whole families: with any resource, every other that names it or that it names.
#[derive(Default)]
pub struct Families {
    entries: HashMap<Key, Entry>,
    by_original: Index,
    by_intent: Index,
    /// Running sums of what each intent's payments and refunds explain, so that one more payment
    /// does not mean adding up all the others.
    explained: HashMap<(Id, Kind, Currency), Amount>,
}

impl Families {
    pub fn put(&mut self, key: Key, entry: Entry) {
        self.index(&key, &entry, true);
        self.entries.insert(key, entry);
    }

    /// Changes an entry, making it if need be, and keeps the indexes true.
    pub fn edit<T>(&mut self, key: &Key, change: impl FnOnce(&mut Entry) -> T) -> T {
        let mut entry = self.entries.remove(key).unwrap_or_default();
        self.index(key, &entry, false);
        let result = change(&mut entry);
        self.put(key.clone(), entry);
        result
    }

    fn index(&mut self, key: &Key, entry: &Entry, present: bool) {
        self.by_original.set(entry.link.key().map(|original| &original.id), key, present);
        self.by_intent.set(entry.resource.text(Field::Intent), key, present);
        for (intent, amounts) in entry.figures.explains.iter() {
            for money in amounts {
                let sum = self.explained.entry((intent.clone(), key.kind, money.currency)).or_default();
                *sum += if present { money.amount } else { -money.amount };
            }
        }
    }

    /// Even one whose observations were all retracted.
    pub fn stored(&self, key: &Key) -> Option<&Entry> {
        self.entries.get(key)
    }

    pub fn get(&self, key: &Key) -> Option<&Entry> {
        self.stored(key).filter(|entry| !entry.resource.is_empty())
    }

    pub fn original(&self, entry: &Entry) -> Option<(&Key, &Entry)> {
        self.entries.get_key_value(entry.link.key()?).filter(|(_, original)| !original.resource.is_empty())
    }

    /// The resources of one kind that follow from `key`, in the order of their ids.
    pub fn children<'a>(&'a self, key: &'a Key, kind: Kind) -> impl Iterator<Item = (&'a Key, &'a Entry)> {
        let named = self.by_original.of_kind(&key.id, kind).filter_map(|child| Some((child, self.get(child)?)));
        named.filter(move |(_, child)| child.link.key() == Some(key))
    }

    /// Those of one kind that name this id as their original, whatever kind that turns out to be.
    pub fn naming(&self, id: &Id, kind: Kind) -> impl Iterator<Item = &Key> + use<'_> {
        self.by_original.of_kind(id, kind)
    }

    pub fn on_intent(&self, intent: &Id, kind: Kind) -> impl Iterator<Item = &Key> + use<'_> {
        self.by_intent.of_kind(intent, kind)
    }

    pub fn explained(&self, intent: &Id, kind: Kind, currency: Currency) -> Amount {
        self.explained.get(&(intent.clone(), kind, currency)).copied().unwrap_or_default()
    }

    /// Its own wallet, else its original's, else its intent's, else `master`.
    pub fn wallet(&self, entry: &Entry) -> Id {
        self.named_wallet(entry).cloned().unwrap_or(Id::new_static(MASTER))
    }

    fn named_wallet<'a>(&'a self, entry: &'a Entry) -> Option<&'a Id> {
        let of_intent = || self.get(&Key::new(Kind::Intent, entry.resource.text(Field::Intent)?));
        (entry.resource.text(Field::Wallet))
            .or_else(|| self.named_wallet(self.original(entry)?.1))
            .or_else(|| of_intent()?.resource.text(Field::Wallet))
    }

    /// Finds a resource's original. Links only lead to a later `Kind`, so they cannot loop.
    pub fn link(&self, kind: Kind, resource: &Resource) -> Link {
        let Some(id) = resource.text(Field::Original) else {
            return match (kind, resource.text(Field::Intent)) {
                (Kind::Refund | Kind::Cancel, Some(intent)) => self.link_by_intent(intent, resource),
                _ => Link::None,
            };
        };
        let has_amount = |kind| self.get(&Key::new(kind, id)).is_some_and(|e| e.resource.booked_amount().is_some());
        let original = match kind {
            Kind::Cancel if resource.has(Field::OfRefund) => Kind::Refund,
            Kind::Cancel if has_amount(Kind::Refund) && !has_amount(Kind::Payment) => Kind::Refund,
            Kind::Cancel | Kind::Refund | Kind::Reversal | Kind::Chargeback => Kind::Payment,
            Kind::Return => Kind::Payout,
            Kind::CreditFee | Kind::Repayment => Kind::Draw,
            Kind::Approval => Kind::Transfer,
            _ => return Link::None,
        };
        Link::To(Key::new(original, id))
    }

    /// A paid payment fits when it is at least as large, in the same currency. Among several, one
    /// made after the refund cannot be its original.
    fn link_by_intent(&self, intent: &Id, refund: &Resource) -> Link {
        let paid = || {
            let payments =
                self.on_intent(intent, Kind::Payment).filter_map(|key| Some((key, &self.get(key)?.resource)));
            payments.filter(|(_, payment)| payment.is(Status::Paid))
        };
        let fitting = || {
            paid().filter(|(_, payment)| match (refund.booked_amount(), payment.booked_amount()) {
                (Some(refund), Some(payment)) => refund.currency == payment.currency && refund.amount <= payment.amount,
                (refund, _) => refund.is_none(),
            })
        };
        let earlier = fitting().filter(|(_, payment)| payment.created() <= refund.created());
        match sole(fitting()).or_else(|| sole(earlier)) {
            Some((key, _)) => Link::To(key.clone()),
            None if paid().next().is_none() => Link::None,
            None => Link::Unclear,
        }
    }
}

/// The only element, if there is exactly one.
pub fn sole<T>(elements: impl IntoIterator<Item = T>) -> Option<T> {
    let mut elements = elements.into_iter();
    elements.next().filter(|_| elements.next().is_none())
}
