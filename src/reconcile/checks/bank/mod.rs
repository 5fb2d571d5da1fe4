//! Wires against the lines of the company's bank statements.

mod findings;
mod group;
mod rule;
mod text;
mod transit;
mod wire;

use std::collections::BTreeSet;

use anyhow::Result;
use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

pub use self::findings::implied_rate;
use self::group::{Clue, Member};
use self::text::Text;
pub use self::wire::Wire;
use self::wire::WireFacts;
use super::{Check, day_part};
use crate::model::{BreakKind, Currency, Id, Kind, Money, Quote, break_id};
use crate::reconcile::facts::{Fact, FactKind, HandLink};
use crate::reconcile::runner::{Context, Filing, shelves};

pub const CHECK: Check = Check {
    name: "bank",
    reads: &[FactKind::Resource, FactKind::Statement, FactKind::Line, FactKind::HandLink, FactKind::Rate],
    terms: |terms| Some(format!("{:?} {:?}", terms.policy.calendar, terms.of_allocation())),
    file,
    judge,
};

/// A line as its statement has it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct StatedLine {
    id: Id,
    number: i64,
    account: Id,
    money: Money,
    text: Text,
    position: i64,
}

shelves! {
    Resources(Id) of WireFacts;
    /// The ids of a payout's returns.
    Returns(Id) of Id;
    HandLinks(Id) of HandLink;
    /// This and the next two are by day.
    Lines of StatedLine;
    /// The accounts whose statements list every line of a day.
    Covers of (Currency, Id);
    Quotes of (Quote, i64);

    /// Each line and wire as it is matched, by its id.
    Members(Id) of Member;
    /// The ids of those that have a clue. The flag is set for those that lead to the others.
    Sharing(Clue, bool) of Id;
    /// The references of the wires that were sent on each day.
    Sent of String;
    /// The wires that depend on whether a day is covered, and the lines that depend on its rates.
    Depending of Id;
}

/// The id of the break that says to declare the company's own bank accounts.
pub fn undeclared(client: &str) -> String {
    break_id(client, BreakKind::BankAccountMissing, "client", client, None)
}

/// The wires that have these ids.
pub fn wires(cx: &mut Context<'_, '_>, ids: &[String]) -> Result<Vec<Wire>> {
    let members = group::members(cx, &Vec::from_iter(ids.iter().map(Id::from)))?;
    Ok(members.into_iter().filter_map(|it| if let Member::Wire(wire) = it { Some(wire) } else { None }).collect())
}

/// A line that came or went.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct LineNotice(NaiveDate, StatedLine);

fn file(fact: Fact<'_>, filing: &mut Filing<'_>) {
    match fact {
        Fact::Resource(row, _) => {
            let Some(facts) = WireFacts::of(row) else { return };
            if let Some(payout) = row.original_id.filter(|_| row.kind == Kind::Return) {
                filing.add(Returns(payout.into()), 0, row.id.into());
            }
            filing.add(Resources(row.id.into()), 0, facts);
        }
        Fact::Statement(it) if !it.from_circle => {
            for (day, currency) in it.covered_days().zip(it.currency.into_iter().cycle()) {
                filing.add(Covers, day_part(day), (currency, it.account.as_str().into()));
            }
        }
        Fact::Line(it) if !it.from_circle => {
            let line = StatedLine {
                id: it.id.as_str().into(),
                number: it.line,
                account: it.account.as_str().into(),
                money: Money::new(it.amount, it.currency),
                text: Text::new([Some(&it.text), it.reference.as_ref(), it.other_text.as_ref()].into_iter().flatten()),
                position: it.position,
            };
            filing.add(Lines, day_part(it.date), line.clone());
            filing.notify(LineNotice(it.date, line));
        }
        Fact::HandLink(link) if crate::model::chain::hash_in(&link.line).is_none() => {
            filing.add(HandLinks(link.line.as_str().into()), 0, link.clone())
        }
        Fact::Rate(rate) => filing.add(Quotes, day_part(rate.day), (rate.quoted(), rate.position)),
        _ => {}
    }
}

fn judge(cx: &mut Context<'_, '_>) -> Result<()> {
    let mut changed = group::Changed::default();
    changed.file_wires(cx)?;
    changed.file_lines(cx)?;
    let covered = cx.changed::<Covers>()?.into_iter().map(|(_, day)| day);
    let quoted = cx.changed::<Quotes>()?.into_iter().flat_map(|(_, day)| day..=day + findings::RATE_DAYS);
    let days = BTreeSet::from_iter(covered.chain(quoted));
    if let Some((first, last)) = days.first().zip(days.last()) {
        for (_, part) in cx.parts(&Depending, *first..=*last)?.iter().filter(|(day, _)| days.contains(day)) {
            changed.ids.extend(part.distinct().cloned());
        }
    }
    changed.each_group(cx, findings::report)
}
