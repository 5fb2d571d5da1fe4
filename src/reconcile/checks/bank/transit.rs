//! What the statements of the company's own accounts do to the money in transit.

use anyhow::Result;

use super::rule::Matching;
use crate::model::{Amount, Moment, Policy};
use crate::reconcile::checks::allocation::AtBank;
use crate::reconcile::findings::LinkState;

pub fn banked(matching: &Matching<'_>, policy: &Policy) -> Result<Vec<AtBank>> {
    let mut all = Vec::new();
    for (line, tie) in matching.lines.iter().zip(&matching.ties) {
        let Some(bank) = policy.bank_account_in(&line.account).map(|it| it.name()) else { continue };
        let matched = tie.iter().filter(|tie| tie.state == LinkState::Matched);
        let wires = Vec::from_iter(matched.flat_map(|tie| &tie.wires).map(|at| &matching.wires[*at]));
        let is_waiting = line.is_circles() && line.by_hand.as_ref().is_none_or(|wires| !wires.is_empty());
        if wires.is_empty() && !is_waiting {
            continue;
        }
        // A wire is in transit in the currency that Circle has it in, and leaves in that too.
        let at_circle = Vec::from_iter(wires.iter().filter_map(|wire| wire.amounts.last()));
        let other = at_circle.first().filter(|first| first.currency != line.money.currency);
        let money = other.map_or(line.money, |first| {
            first.with(at_circle.iter().map(|it| it.part_in(first.currency)).sum::<Amount>())
        });
        let at = Moment::Day(line.date).start(policy.zone())?.plus(crate::model::DAY / 2);
        // The last wire takes any difference.
        let mut rest = money.amount;
        for (wire, number) in wires.iter().zip(1..) {
            let part = if number == wires.len() { rest } else { wire.amount_in(money.currency).unwrap_or_default() };
            rest -= part;
            all.push(AtBank::Cleared { wire: wire.key.clone(), bank: bank.clone(), at, part: money.with(part) });
        }
        all.push(AtBank::Line { id: line.id.clone(), bank, at, money, is_matched: !wires.is_empty() });
    }
    Ok(all)
}
