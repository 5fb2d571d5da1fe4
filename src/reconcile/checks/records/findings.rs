//! What a matching comes to: each record's state, each item's shares, the links and the breaks.

use anyhow::Result;
use chrono::NaiveDate;
use strum::{Display, EnumString};

use super::group::{Group, Node, Placed};
use super::rule::{Matching, Pair};
use super::sides::{Fate, Item, Order};
use super::unrecorded::{Coverage, Unlinked};
use super::{CHECK, resource_kind};
use crate::db::{row, stored_as_text};
use crate::model::{Amount, BreakKind, Currency, Finding, Kind, MICROSECOND, Moment, Money, NextStep, Time};
use crate::model::{Customer, Key};
use crate::reconcile::Episode;
use crate::reconcile::checks::allocation;
use crate::reconcile::findings::{Basis, Link, LinkState};
use crate::reconcile::runner::Context;
use crate::sources::records::RecordKind;

/// How many of a record's items a break names.
const MAX_NAMED: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString)]
#[strum(serialize_all = "snake_case")]
pub enum State {
    Matched,
    Cancelled,
    Missing,
    Short,
    Over,
    Duplicate,
    Unwanted,
    WrongCurrency,
    WrongParty,
    WrongDirection,
}

stored_as_text!(State);

row! {
    struct RecordState<'r> in "record_states" {
        id: &'r str,
        kind: RecordKind,
        date: NaiveDate,
        due: NaiveDate,
        late_at: Time,
        currency: Currency,
        amount: Amount,
        moved: Amount,
        basis: Option<Basis>,
        state: State,
        suggested: Option<&'r str>,
    }
}

row! {
    struct Share<'r> in "record_items" {
        id: &'r str,
        kind: Kind,
        at: Time,
        currency: Currency,
        whole: Amount,
        share: Amount,
        counts: bool,
        record: Option<&'r str>,
        record_kind: Option<RecordKind>,
        customer: Option<&'r str>,
        commission: Amount,
        /// It has no record, on a day when it should have one.
        is_expected: bool,
    }
}

impl<'r> Share<'r> {
    fn whole_of(item: &'r Item) -> Self {
        Self {
            id: &item.id,
            kind: item.kind,
            at: item.at,
            currency: item.currency,
            whole: if item.counts() { item.moved } else { item.whole },
            share: item.moved,
            counts: item.counts(),
            record: None,
            record_kind: None,
            customer: None,
            commission: Amount::ZERO,
            is_expected: false,
        }
    }
}

/// What one item gave to one record.
pub struct Payment<'p> {
    pub item: &'p Item,
    pub basis: Basis,
    /// It has none if it did not move in the record's currency.
    pub amount: Option<Amount>,
    pub refunded: Amount,
}

/// All that bears on one record.
#[derive(Default)]
pub struct Account<'a> {
    pub payments: Vec<Payment<'a>>,
    /// The latest of its items that moved nothing.
    failed: Option<&'a Item>,
    suggested: Option<&'a Item>,
    /// Those that moved nothing, and that a person has linked to it.
    by_hand: Vec<&'a Item>,
    /// Those that name it, and have gone to a live record since it was cancelled.
    pub passed_over: Vec<&'a Item>,
}

/// Each row is beside the node that owns it.
#[derive(Default)]
struct Findings<'f> {
    states: Vec<(Node, (i64, RecordState<'f>))>,
    shares: Vec<(Node, (i64, Share<'f>))>,
    links: Vec<(Node, (i64, Link))>,
    episodes: Vec<(Node, (i64, Episode))>,
}

pub(super) fn report(
    cx: &mut Context<'_, '_>,
    matching: &Matching<'_>,
    coverage: &Coverage,
    group: &Group,
    placed: &mut Vec<(Node, Placed)>,
) -> Result<()> {
    let Matching { orders, items, .. } = *matching;
    let mut found = Findings::default();
    let mut links_of = vec![Vec::new(); items.len()];
    matching.links.iter().for_each(|pair| links_of[pair.item].push(*pair));
    let mut accounts = found.share_out(matching, &links_of);
    for pair in &matching.passed_over {
        accounts[pair.order].passed_over.push(&items[pair.item]);
    }
    let mut suggested_for = vec![None; items.len()];
    for &Pair { order, item, basis } in &matching.suggestions {
        accounts[order].suggested.get_or_insert(&items[item]);
        suggested_for[item].get_or_insert(&orders[order]);
        found.link(&orders[order], &items[item], basis, LinkState::Suggested, None);
    }
    // A cancel only takes back its payment, which then counts for nothing.
    for (at, item) in
        items.iter().enumerate().filter(|(at, it)| links_of[*at].is_empty() && it.counts() && it.kind != Kind::Cancel)
    {
        let node = Node::of_item(&item.id);
        let is_expected = coverage.expects_record(item);
        let unlinked = Unlinked::of(item, suggested_for[at]);
        found.shares.push((node, (item.position, Share { is_expected, ..Share::whole_of(item) })));
        if is_expected && item.is_out {
            found.episodes.push((node, unlinked.uninstructed(cx, item)?.dated()));
        }
        placed.push((node, Placed::Unlinked(Box::new((item.record_kind(), unlinked)))));
    }
    orders.iter().zip(&accounts).for_each(|(order, account)| found.conclude(cx, order, account));

    let nodes = |are_records: bool| group.nodes.keys().copied().filter(move |node| node.is_record() == are_records);
    if cx.terms.has_allocation {
        let linked = found.shares.iter().map(|(_, (_, row))| row).filter(|it| it.record.is_some());
        let shares = linked.map(|it| allocation::Share {
            item: Key { kind: it.kind, id: it.id.into() },
            customer: it.customer.and_then(Customer::named),
            share: it.share,
            commission: it.commission,
        });
        allocation::hand_shares(cx, nodes(false).map(|node| allocation::Subject(node.key())), shares.collect())?;
    }
    cx.report_each(nodes(true), found.states)?;
    cx.report_each(nodes(true), found.links)?;
    cx.report_each(nodes(false), found.shares)?;
    cx.report_each(group.nodes.keys().copied(), found.episodes)
}

impl<'f> Findings<'f> {
    /// Shares each item out among its records, and gives what each record got.
    fn share_out(&mut self, matching: &Matching<'f>, links_of: &[Vec<Pair>]) -> Vec<Account<'f>> {
        let Matching { orders, items, .. } = *matching;
        let mut accounts = Vec::from_iter(orders.iter().map(|_| Account::default()));
        let mut needs = Vec::from_iter(orders.iter().map(|order| order.amount));
        let mut commissions =
            Vec::from_iter(orders.iter().map(|it| it.commission.filter(|_| !it.cancelled).unwrap_or_default()));
        // An item with one record has no choice, so those go first. The others fill their records, oldest first.
        let mut turns = Vec::from_iter(items.iter().zip(links_of));
        turns.sort_by_key(|(_, pairs)| pairs.len());
        for (item, pairs) in turns {
            let mut left = if item.counts() { item.moved } else { item.whole };
            for (place, &Pair { order: at, basis, .. }) in pairs.iter().enumerate() {
                let order = &orders[at];
                let need = if item.counts() { needs[at].max(Amount::ZERO) } else { order.amount };
                let is_last = place + 1 == pairs.len();
                let share =
                    if is_last { left } else { Money::new(need, order.currency).part_in(item.currency).min(left) };
                left -= share;
                let is_same_currency = order.currency == item.currency;
                let amount = if is_same_currency {
                    Some(share)
                } else {
                    item.moved_in(order.currency).filter(|_| pairs.len() == 1)
                };
                let mut commission = Amount::ZERO;
                if item.counts() {
                    needs[at] -= amount.unwrap_or_default();
                    commission = Money::new(commissions[at], order.currency).part_in(item.currency).min(share);
                    commissions[at] -= commission;
                    // Whatever is too much is the last record's, and so is its refund.
                    let refunded = if is_last && is_same_currency { item.refunded.min(share) } else { Amount::ZERO };
                    accounts[at].payments.push(Payment { item, basis, amount, refunded });
                } else {
                    accounts[at].failed = accounts[at].failed.max(Some(item));
                    accounts[at].by_hand.extend((basis == Basis::Person).then_some(item));
                }
                let row = Share {
                    share,
                    record: Some(&order.id),
                    record_kind: Some(order.kind),
                    customer: order.customer.as_deref(),
                    commission,
                    ..Share::whole_of(item)
                };
                self.shares.push((Node::of_item(&item.id), (order.known().max(item.position), row)));
            }
        }
        accounts
    }

    fn link(&mut self, order: &Order, item: &Item, basis: Basis, state: LinkState, difference: Option<Amount>) {
        let link = Link {
            check: CHECK.name.to_owned(),
            scope: order.kind.to_string(),
            day: order.date,
            evidence: order.id.clone(),
            resource_kind: item.kind.to_string(),
            resource: item.id.to_string(),
            basis,
            state,
            currency: order.currency,
            difference,
        };
        self.links.push((Node::of_record(&order.id), (order.known().max(item.position), link)));
    }

    fn conclude(&mut self, cx: &Context<'_, '_>, order: &'f Order, account: &Account<'f>) {
        let policy = &cx.terms.policy;
        let (state, moved) = account.state(order, policy.records.tolerance);
        for (place, it) in account.payments.iter().enumerate() {
            let difference = it.amount.map(|_| if place == 0 { meant(order) - moved } else { Amount::ZERO });
            self.link(order, it.item, it.basis, LinkState::Matched, difference);
        }
        for item in &account.by_hand {
            let state = if item.fate == Some(Fate::Pending) { LinkState::Pending } else { LinkState::Failed };
            self.link(order, item, Basis::Person, state, None);
        }
        let due = order.due_day(policy);
        let known = account.payments.iter().map(|it| it.item.position).fold(order.known(), i64::max);
        // The weakest of its links is what it rests on.
        let weakest = [Basis::Party, Basis::Reference, Basis::Person, Basis::Id];
        let row = RecordState {
            id: &order.id,
            kind: order.kind,
            date: order.date,
            due,
            late_at: Moment::Day(due).end(policy.zone()).map_or(Time::MAX, |end| end.plus(MICROSECOND)),
            currency: order.currency,
            amount: order.amount,
            moved,
            basis: weakest.into_iter().find(|basis| account.payments.iter().any(|it| it.basis == *basis)),
            state,
            suggested: account.suggested.map(|item| item.id.as_str()),
        };
        let episode = match state {
            State::Matched | State::Cancelled => None,
            State::Missing => Some(account.missing(cx, order, &row, known)),
            _ => Some(account.mismatch(cx, order, &row, known)),
        };
        let node = Node::of_record(&order.id);
        let episodes = episode.into_iter().chain(super::amended::episodes(cx, order, account));
        self.episodes.extend(episodes.map(|it| (node, it.dated())));
        self.states.push((node, (known, row)));
    }
}

fn meant(order: &Order) -> Amount {
    if order.cancelled { Amount::ZERO } else { order.amount }
}

impl<'a> Account<'a> {
    pub fn of(payments: Vec<Payment<'a>>) -> Self {
        Self { payments, ..Self::default() }
    }

    fn in_wrong_currency(&self) -> Option<&Item> {
        self.payments.iter().find(|it| it.amount.is_none()).map(|it| it.item)
    }

    /// Gives the record's state, and what has moved for it. A refund counts only against what was paid too much.
    pub fn state(&self, order: &Order, tolerance: Amount) -> (State, Amount) {
        let paid: Amount = self.payments.iter().filter_map(|it| it.amount).sum();
        let refunded: Amount = self.payments.iter().map(|it| it.refunded).sum();
        let moved = paid - refunded.min(paid - meant(order)).max(Amount::ZERO);
        let items = || self.payments.iter().map(|it| it.item);
        let is_near = |amount: Amount| (amount - order.amount).abs() <= tolerance;
        let state = match self.payments[..] {
            _ if order.cancelled && moved.is_zero() && self.in_wrong_currency().is_none() => State::Cancelled,
            [] if !order.amount.is_zero() => State::Missing,
            _ if order.cancelled => State::Unwanted,
            _ if order.way().is_some_and(|way| items().any(|it| !it.goes(way))) => State::WrongDirection,
            _ if order.party.as_ref().is_some_and(|party| items().any(|it| it.contradicts(party))) => State::WrongParty,
            _ if self.in_wrong_currency().is_some() => State::WrongCurrency,
            _ if is_near(moved) => State::Matched,
            _ if moved < order.amount => State::Short,
            _ if self.payments.iter().filter(|it| it.amount.is_some_and(is_near)).count() > 1 => State::Duplicate,
            _ => State::Over,
        };
        (state, moved)
    }

    fn missing(&self, cx: &Context<'_, '_>, order: &Order, row: &RecordState<'_>, known: i64) -> Episode {
        let target = Some(order.id.as_str().into());
        let (what, next) = match (self.suggested, self.failed.and_then(|item| Some((item, item.fate?)))) {
            (Some(item), _) => (
                format!("no money has moved for it. It may be {}: if so, match them.", item.id),
                NextStep::Match { target, item: Some(item.id.clone()) },
            ),
            (None, Some((item, Fate::Pending))) => {
                (format!("its {} {} is still pending.", item.kind, item.id), NextStep::Sync)
            }
            (None, Some((item, fate))) => {
                let fate = match fate {
                    Fate::Returned => "was returned by the bank",
                    Fate::TakenBack => "was cancelled or reversed",
                    _ => "failed or was denied",
                };
                let again = if item.is_out { "Send it again" } else { "Collect it again" };
                (
                    format!("its {} {} {fate}. {again}, or import the record as cancelled.", item.kind, item.id),
                    NextStep::ImportRecords,
                )
            }
            (None, None) => {
                let what =
                    "no money has moved for it. Chase it, import it again as cancelled, or match it to its money.";
                (what.to_owned(), NextStep::Match { target, item: None })
            }
        };
        let explanation = format!(
            "Your {} record {} of {}, for {}, was due on {}, and {what}",
            order.kind,
            order.id,
            order.date,
            order.money(),
            row.due
        );
        let finding =
            Finding { kind: BreakKind::RecordMissing, money: Some(order.money()), since: row.late_at, explanation };
        let about = self.failed.map(|item| item.id.to_string()).or_else(|| order.circle_id.clone());
        Episode {
            due: row.late_at,
            about,
            ..cx.episode((&resource_kind(order.kind), &order.id), finding, known).then(next)
        }
    }

    fn mismatch(&self, cx: &Context<'_, '_>, order: &Order, row: &RecordState<'_>, known: i64) -> Episode {
        let asked = order.money();
        let got = asked.with(row.moved);
        let gap = asked.with(row.moved - meant(order));
        let off = gap.with(gap.amount.abs());
        let other = self.in_wrong_currency().map(Item::money);
        let all = other.filter(|_| row.moved.is_zero()).unwrap_or(got);
        let (money, what) = match (row.state, other) {
            (State::Unwanted, _) => (all, format!("was cancelled, and yet {all} moved")),
            (State::WrongDirection, _) => (
                all,
                format!(
                    "is for money {}, and {all} moved the other way",
                    order.way().map(|it| it.to_string()).unwrap_or_default()
                ),
            ),
            (State::WrongParty, _) => (
                all,
                format!(
                    "names the party {}, and Circle has {all} moving with someone else",
                    order.party.as_deref().unwrap_or_default()
                ),
            ),
            (_, Some(other)) => (asked, format!("is for {asked}, and {other} moved, in the wrong currency")),
            (State::Short, _) => (gap, format!("is for {asked}, and only {got} moved: it is short by {off}")),
            (State::Duplicate, _) => (gap, format!("is for {asked}, and was paid more than once: {off} too much")),
            _ => (gap, format!("is for {asked}, and {got} moved: it is over by {off}")),
        };
        let named =
            Vec::from_iter(self.payments.iter().take(MAX_NAMED).map(|it| format!("{} {}", it.item.kind, it.item.id)));
        let more = if self.payments.len() > MAX_NAMED {
            format!(" and {} more", self.payments.len() - MAX_NAMED)
        } else {
            String::new()
        };
        let explanation = format!(
            "Your {} record {} {what} ({}{more}). Put the money or the record right, or unmatch a wrong link.",
            order.kind,
            order.id,
            named.join(", ")
        );
        let since = self.payments.iter().map(|it| it.item.at).max().unwrap_or_default();
        let finding = Finding { kind: BreakKind::RecordMismatch, money: Some(money), since, explanation };
        let target = order.id.as_str().into();
        let next = match (row.state, other) {
            (State::Short, None) => NextStep::Match { target: Some(target), item: None },
            _ => NextStep::Unmatch { target, is_partial: self.payments.len() > 1 },
        };
        Episode {
            wallet: self.payments.first().map(|it| it.item.wallet.to_string()),
            about: self.payments.iter().find_map(|it| it.item.intent.as_ref()).map(ToString::to_string),
            ..cx.episode((&resource_kind(order.kind), &order.id), finding, known).then(next)
        }
    }
}
