//! An instruction that was changed to fit money which had already left.

use super::findings::{Account, Payment, State};
use super::resource_kind;
use super::sides::Order;
use crate::model::{Amount, BreakKind, Finding, Money, NextStep, break_id};
use crate::reconcile::facts::{Amendment, RecordTerms};
use crate::reconcile::findings::{Basis, Episode};
use crate::reconcile::runner::Context;

/// Gives a break for each change that replaced terms which the money then known did not fit.
pub fn episodes(cx: &Context<'_, '_>, order: &Order, account: &Account<'_>) -> Vec<Episode> {
    let amendments = order.amendments.iter().flat_map(|all| &all.0);
    // Once the old terms are back, so is their own break.
    let standing = amendments.filter(|it| it.from != order.terms());
    standing.filter_map(|it| Some(episode(cx, order, it, misfit(cx, order, account, it)?))).collect()
}

/// The amount of the break that the old terms had, if they had one.
fn misfit(cx: &Context<'_, '_>, order: &Order, account: &Account<'_>, amendment: &Amendment) -> Option<Money> {
    let former = Order { record: order.with_terms(&amendment.from), decisions: Vec::new() };
    let linked = account.payments.iter().map(|it| (it.item, it.amount.filter(|_| former.currency == order.currency)));
    let items = linked.chain(account.passed_over.iter().map(|item| (*item, None)));
    let had_left = items.filter(|(item, _)| item.is_out && item.counts() && item.position < amendment.position);
    let payments = Vec::from_iter(had_left.map(|(item, share)| Payment {
        item,
        basis: Basis::Id,
        amount: share.or(item.moved_in(former.currency)),
        refunded: Amount::ZERO,
    }));
    let first = payments.first()?.item;
    let (state, moved) = Account::of(payments).state(&former, cx.terms.policy.records.tolerance);
    match state {
        State::Matched | State::Cancelled | State::Missing => None,
        State::Short | State::Over | State::Duplicate => Some(former.money().with(moved - former.amount)),
        _ if moved.is_zero() => Some(first.money()),
        _ => Some(former.money().with(moved)),
    }
}

fn describe(terms: &RecordTerms) -> String {
    let way = terms.direction.map(|way| format!(" going {way}")).unwrap_or_default();
    let party = terms.party.as_ref().map(|party| format!(" to {party}")).unwrap_or_default();
    format!("{}{way}{party}{}", terms.money, if terms.cancelled { ", cancelled" } else { "" })
}

fn episode(cx: &Context<'_, '_>, order: &Order, amendment: &Amendment, money: Money) -> Episode {
    let explanation = format!(
        "Your {} record {} did not fit the money that had left, and {} then changed it by an import, at position {}. It was for \
         {}, and is now for {}. If the change is right, accept this break, which needs a second person.",
        order.kind,
        order.id,
        amendment.author,
        amendment.position,
        describe(&amendment.from),
        describe(&order.terms()),
    );
    let finding = Finding { kind: BreakKind::RecordChanged, money: Some(money), since: amendment.at, explanation };
    let kind = resource_kind(order.kind);
    // Accepting one change says nothing of the next, so each has an id of its own.
    let id =
        break_id(cx.client, finding.kind, &kind, &format!("{} {}", order.id, amendment.position), Some(money.currency));
    let next = NextStep::Accept(id.as_str().into());
    Episode { id, ..cx.episode((&kind, &order.id), finding, amendment.position).then(next) }
}
