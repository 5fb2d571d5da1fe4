//! What a matching comes to: each record's state, each item's shares, the links and the breaks.

use chrono::NaiveDate;
use strum::{Display, EnumString};

use super::rule::{Matching, Pair};
use super::sides::{Item, Order};
use super::{Terms, resource_kind};
use crate::db::{row, stored_as_text};
use crate::model::{Amount, BreakKind, Currency, Finding, Kind, MICROSECOND, Moment, Money, Time, quoted};
use crate::reconcile::findings::{Basis, Link, LinkState};
use crate::reconcile::{Check, Episode};
use crate::sources::records::RecordKind;

/// How many of a record's items a break names.
const MAX_NAMED: usize = 5;

#[derive(Clone, Copy, PartialEq, Eq, Display, EnumString)]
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
}

stored_as_text!(State);

row! {
    pub struct RecordState in "record_states" {
        id: String,
        kind: RecordKind,
        date: NaiveDate,
        due: NaiveDate,
        late_at: Time,
        currency: Currency,
        amount: Amount,
        moved: Amount,
        basis: Option<Basis>,
        state: State,
        suggested: Option<String>,
    }
}

row! {
    pub struct Share in "record_items" {
        id: String,
        kind: Kind,
        at: Time,
        currency: Currency,
        whole: Amount,
        share: Amount,
        counts: bool,
        record: Option<String>,
        record_kind: Option<RecordKind>,
        customer: Option<String>,
        commission: Amount,
    }
}

#[derive(Default)]
pub struct Findings {
    pub states: Vec<(i64, RecordState)>,
    pub shares: Vec<(i64, Share)>,
    pub links: Vec<(i64, Link)>,
    pub mismatches: Vec<(i64, Episode)>,
    pub unrecorded: Vec<(i64, Episode)>,
}

/// What one item gave to one record. It has no amount if it did not move in the record's currency.
struct Part<'p> {
    item: &'p Item,
    basis: Basis,
    amount: Option<Amount>,
}

pub fn findings(client: &str, orders: &[Order], items: &[Item], matching: &Matching, terms: &Terms) -> Findings {
    let mut found = Findings::default();
    let mut of_item: Vec<Vec<Pair>> = vec![Vec::new(); items.len()];
    matching.links.iter().for_each(|pair| of_item[pair.item].push(*pair));
    let (mut for_order, mut for_item) = (vec![None; orders.len()], vec![None; items.len()]);
    for &Pair { order, item, basis } in &matching.suggestions {
        for_order[order].get_or_insert(&items[item]);
        for_item[item].get_or_insert(&orders[order]);
        found.links.push(link(&orders[order], &items[item], basis, LinkState::Suggested, None));
    }

    let mut parts: Vec<Vec<Part>> = orders.iter().map(|_| Vec::new()).collect();
    let mut needs = Vec::from_iter(orders.iter().map(|order| order.amount));
    let mut commissions =
        Vec::from_iter(orders.iter().map(|it| it.commission.filter(|_| !it.cancelled).unwrap_or_default()));
    // An item with one record has no choice, so those go first. The others fill their records, oldest first.
    let mut turns = Vec::from_iter(0..items.len());
    turns.sort_by_key(|at| of_item[*at].len());
    for (item, pairs) in turns.into_iter().map(|at| (&items[at], &of_item[at])) {
        let mut left = if item.counts() { item.moved } else { item.whole };
        for (place, &Pair { order: at, basis, .. }) in pairs.iter().enumerate() {
            let (order, is_last) = (&orders[at], place + 1 == pairs.len());
            let need = if item.counts() { needs[at].max(Amount::ZERO) } else { order.amount };
            let taken = if is_last { left } else { Money::new(need, order.currency).part_in(item.currency).min(left) };
            left -= taken;
            let amount = match item.moved_in(order.currency) {
                _ if order.currency == item.currency => Some(taken),
                other => other.filter(|_| pairs.len() == 1),
            };
            let mut commission = Amount::ZERO;
            if item.counts() {
                needs[at] -= amount.unwrap_or_default();
                commission = Money::new(commissions[at], order.currency).part_in(item.currency).min(taken);
                commissions[at] -= commission;
                parts[at].push(Part { item, basis, amount });
            }
            let (record, customer) = (Some(order.id.clone()), order.customer.clone());
            let share =
                Share { share: taken, record, record_kind: Some(order.kind), customer, commission, ..unshared(item) };
            found.shares.push((known(order).max(item.position), share));
        }
    }
    for (at, item) in items.iter().enumerate().filter(|(at, item)| of_item[*at].is_empty() && item.counts()) {
        let (day, span) = (item.at.day_in(terms.zone), terms.spans.get(&item.record_kind()));
        // A cancel only takes back its payment, which then counts for nothing.
        if item.kind != Kind::Cancel {
            found.shares.push((item.position, unshared(item)));
            if span.is_some_and(|(first, last)| (*first..=*last).contains(&day)) {
                found.unrecorded.push(unrecorded(client, item, day, for_item[at]).dated());
            }
        }
    }
    for ((order, parts), suggested) in orders.iter().zip(&parts).zip(for_order) {
        found.conclude(client, order, parts, suggested, terms);
    }
    found
}

fn known(order: &Order) -> i64 {
    order.decisions.iter().map(|it| it.position).fold(order.position, i64::max)
}

fn unshared(item: &Item) -> Share {
    Share {
        id: item.id.clone(),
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
    }
}

fn link(order: &Order, item: &Item, basis: Basis, state: LinkState, difference: Option<Amount>) -> (i64, Link) {
    let link = Link {
        check: Check::Records,
        scope: order.kind.to_string(),
        day: order.date,
        evidence: order.id.clone(),
        resource_kind: item.kind.to_string(),
        resource: item.id.clone(),
        basis,
        state,
        currency: order.currency,
        difference,
    };
    (known(order).max(item.position), link)
}

fn unrecorded(client: &str, item: &Item, day: NaiveDate, suggested: Option<&Order>) -> Episode {
    let (money, Item { kind, id, .. }) = (Money::new(item.moved, item.currency), item);
    let what = if item.is_out {
        format!("{money} left by this {kind} on {day}, and no instruction of yours is for it. Find out who ordered it.")
    } else {
        format!("{money} came in by this {kind} on {day}, and no record of yours is for it.")
    };
    let next = match suggested {
        Some(order) => {
            format!("It may be {}: if so, run `tieout match {} {}`.", order.id, quoted(&order.id), quoted(id))
        }
        None => format!("Import its record, or link it with `tieout match RECORD {}`.", quoted(id)),
    };
    let explanation = format!("{what} {next}");
    let finding = Finding { kind: BreakKind::Unrecorded, money: Some(money), since: item.at, explanation };
    Episode {
        wallet: item.wallet.clone(),
        ..Episode::new(client, Check::Records, (kind.as_str(), id), finding, item.position)
    }
}

impl Findings {
    fn conclude(&mut self, client: &str, order: &Order, parts: &[Part], suggested: Option<&Item>, terms: &Terms) {
        let moved: Amount = parts.iter().filter_map(|part| part.amount).sum();
        let is_near = |amount: Amount| (amount - order.amount).abs() <= terms.records.tolerance;
        let foreign = parts.iter().find(|part| part.amount.is_none());
        let state = match parts {
            [] if order.cancelled => State::Cancelled,
            [] if !order.amount.is_zero() => State::Missing,
            _ if order.cancelled => State::Unwanted,
            _ if foreign.is_some() => State::WrongCurrency,
            _ if is_near(moved) => State::Matched,
            _ if moved < order.amount => State::Short,
            _ if parts.iter().filter(|part| part.amount.is_some_and(is_near)).count() > 1 => State::Duplicate,
            _ => State::Over,
        };
        let meant = if order.cancelled { Amount::ZERO } else { order.amount };
        for (place, part) in parts.iter().enumerate() {
            let difference = part.amount.map(|_| if place == 0 { meant - moved } else { Amount::ZERO });
            self.links.push(link(order, part.item, part.basis, LinkState::Matched, difference));
        }
        let (due, position) =
            (order.due_day(terms), parts.iter().map(|it| it.item.position).fold(known(order), i64::max));
        // The weakest of its links is what it rests on.
        let weakest = [Basis::Party, Basis::Reference, Basis::Person, Basis::Id];
        let row = RecordState {
            id: order.id.clone(),
            kind: order.kind,
            date: order.date,
            due,
            late_at: Moment::Day(due).end(terms.zone).map_or(Time::MAX, |end| end.plus(MICROSECOND)),
            currency: order.currency,
            amount: order.amount,
            moved,
            basis: weakest.into_iter().find(|basis| parts.iter().any(|part| part.basis == *basis)),
            state,
            suggested: suggested.map(|item| item.id.clone()),
        };
        self.states.push((position, row));

        let (asked, gap) = (order.money(), order.money().with(moved - meant));
        let (off, got) = (gap.with(gap.amount.abs()), asked.with(moved));
        let other = foreign.map(|part| Money::new(part.item.moved, part.item.currency));
        let (money, what) = match (state, other) {
            (State::Matched | State::Cancelled | State::Missing, _) => return,
            (State::Unwanted, _) => {
                let money = other.filter(|_| moved.is_zero()).unwrap_or(gap);
                (money, format!("was cancelled, and yet {money} moved"))
            }
            (_, Some(other)) => (asked, format!("is for {asked}, and {other} moved, in the wrong currency")),
            (State::Short, _) => (gap, format!("is for {asked}, and only {got} moved: it is short by {off}")),
            (State::Duplicate, _) => (gap, format!("is for {asked}, and was paid more than once: {off} too much")),
            _ => (gap, format!("is for {asked}, and {got} moved: it is over by {off}")),
        };
        let named = Vec::from_iter(parts.iter().take(MAX_NAMED).map(|it| format!("{} {}", it.item.kind, it.item.id)));
        let more =
            if parts.len() > MAX_NAMED { format!(" and {} more", parts.len() - MAX_NAMED) } else { String::new() };
        let explanation = format!(
            "Your {} record {} {what} ({}{more}). Put the money or the record right, or part a wrong link with `tieout unmatch {} ID`.",
            order.kind,
            order.id,
            named.join(", "),
            quoted(&order.id)
        );
        let since = parts.iter().map(|part| part.item.at).max().unwrap_or_default();
        let finding = Finding { kind: BreakKind::RecordMismatch, money: Some(money), since, explanation };
        let episode = Episode::new(client, Check::Records, (&resource_kind(order.kind), &order.id), finding, position);
        self.mismatches
            .push(Episode { wallet: parts.first().and_then(|it| it.item.wallet.clone()), ..episode }.dated());
    }
}
