//! Money that no record is for.
//!
//! What left with no instruction is always a break of its own. What came in is a break only on the days that the records cover,
//! and many such items together are one break, since a file was then probably not loaded.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use super::group::Node;
use super::sides::{Item, Order};
use super::{Dates, JudgedDates, Sent, resource_kind};
use crate::model::{Amount, BreakKind, Currency, DAY, Finding, Id, Kind, Money, NextStep, Time, break_id};
use crate::reconcile::Episode;
use crate::reconcile::checks::{day_part, hour_part};
use crate::reconcile::runner::{ALL, Context};
use crate::sources::records::RecordKind;

/// This many unrecorded items are one break: in a run of days with no records, and on one day that has some.
const MANY_IN_A_GAP: usize = 10;
const MANY_IN_A_DAY: usize = 50;

/// How many days before a payout its twin is looked for.
pub const TWIN_DAYS: i64 = 3;

/// An item that is linked to no record.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Unlinked {
    at: Time,
    id: Id,
    kind: Kind,
    day: i64,
    is_out: bool,
    money: Money,
    wallet: Id,
    suggested: Option<(RecordKind, Id, Currency)>,
    position: i64,
}

/// What a break on money that left is about, which sets it apart from one on a transfer that came in.
const MONEY_OUT: &str = "out";

/// Whether a break is of money that may have left with no instruction.
pub fn is_money_out(it: &Episode) -> bool {
    it.kind == BreakKind::Unrecorded && it.about.as_deref() == Some(MONEY_OUT)
}

impl Unlinked {
    pub fn of(item: &Item, suggested: Option<&Order>) -> Self {
        Self {
            at: item.at,
            id: item.id.clone(),
            kind: item.kind,
            day: day_part(item.day),
            is_out: item.is_out,
            money: item.money(),
            wallet: item.wallet.clone(),
            suggested: suggested.map(|order| (order.kind, order.id.as_str().into(), order.currency)),
            position: item.position,
        }
    }

    /// The parts of one day are together, whatever the zone.
    pub fn part(&self) -> i64 {
        self.day * 24 + hour_part(self.at) % 24
    }

    fn episode(&self, cx: &Context<'_, '_>, what: &str, due: Time) -> Episode {
        let advice = match &self.suggested {
            Some((_, record, _)) => format!("It may be for {record}: if so, match them."),
            None => "Import its record, or match it to one.".to_owned(),
        };
        let finding = Finding {
            kind: BreakKind::Unrecorded,
            money: Some(self.money),
            since: self.at,
            explanation: format!("{what} {advice}"),
        };
        let next = NextStep::Match {
            target: self.suggested.as_ref().map(|(_, record, _)| record.clone()),
            item: Some(self.id.clone()),
        };
        // It is one case with the record that it may be for.
        let missing = |(kind, id, currency): &(RecordKind, Id, Currency)| {
            break_id(cx.client, BreakKind::RecordMissing, &resource_kind(*kind), id, Some(*currency))
        };
        let episode =
            cx.episode((self.kind.as_str(), &self.id), finding, self.position).in_wallet(&self.wallet).then(next);
        Episode { due, cause: self.suggested.as_ref().map(missing), ..episode }
    }

    /// The break on money that left. It names the same amount to the same recipient just before, if there was one.
    pub fn uninstructed(&self, cx: &mut Context<'_, '_>, item: &Item) -> Result<Episode> {
        let sent = item.sent_key().map(|key| cx.items(&Sent(key), self.day - TWIN_DAYS..=self.day)).transpose()?;
        let twin = sent.into_iter().flatten().rfind(|(at, id)| (*at, id) < (self.at, &self.id));
        let twin = twin.map(|(at, id)| {
            format!(
                " The same amount went to the same recipient at {}, as {id}, so it may have been sent twice.",
                at.utc().format("%F %R UTC")
            )
        });
        let what = format!(
            "{} left by this {} on {}, and no instruction of yours is for it.{} Find out who ordered it.",
            self.money,
            self.kind,
            item.day,
            twin.unwrap_or_default()
        );
        Ok(Episode { about: Some(MONEY_OUT.to_owned()), ..self.episode(cx, &what, self.at.plus(DAY)) })
    }
}

/// The dates of each kind's records.
pub struct Coverage(BTreeMap<RecordKind, KindCoverage>);

#[derive(Default, PartialEq)]
struct KindCoverage {
    days: BTreeSet<i64>,
    has_parties: bool,
}

impl KindCoverage {
    fn of<'d>(dates: impl Iterator<Item = &'d (NaiveDate, bool)>) -> Self {
        let mut coverage = Self::default();
        for (date, has_party) in dates {
            coverage.days.insert(day_part(*date));
            coverage.has_parties |= has_party;
        }
        coverage
    }

    /// The stretch that a day is in, if the records cover it.
    fn stretch(&self, kind: RecordKind, day: i64) -> Option<Stretch> {
        let after = *self.days.range(..=day).next_back()?;
        Some(Stretch { kind, after, is_gap: after != day })
    }
}

impl Coverage {
    pub(super) fn read(cx: &mut Context<'_, '_>) -> Result<Self> {
        use RecordKind::*;
        let kinds = [Payment, Refund, Payout, Transfer, Deposit];
        cx.expect(kinds.map(|kind| (Dates(kind), 0..=0)))?;
        let own = |kind| Ok((kind, KindCoverage::of(cx.get(&Dates(kind), 0)?.distinct())));
        Ok(Self(kinds.into_iter().map(own).collect::<Result<_>>()?))
    }

    pub fn has_parties(&self, kind: RecordKind) -> bool {
        self.0[&kind].has_parties
    }

    /// Money that leaves needs a record from the first one's date on, and money that comes in only up to the last one's.
    pub fn expects_record(&self, item: &Item) -> bool {
        let days = &self.0[&item.record_kind()].days;
        let day = day_part(item.day);
        days.first().is_some_and(|first| *first <= day) && (item.is_out || days.last().is_some_and(|last| day <= *last))
    }
}

/// A day that has records of a kind, or the days from then to the next that has.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Stretch {
    kind: RecordKind,
    after: i64,
    is_gap: bool,
}

/// Adds the items whose days the records have come to cover, or no longer do, and the stretches that have changed.
pub(super) fn follow_dates(
    cx: &mut Context<'_, '_>,
    nodes: &mut Vec<Node>,
    stretches: &mut BTreeSet<Stretch>,
) -> Result<()> {
    for (Dates(kind), _) in cx.changed()? {
        let dates = cx.get(&Dates(kind), 0)?;
        let new = KindCoverage::of(dates.distinct());
        let old = KindCoverage::of(cx.get(&JudgedDates(kind), 0)?.distinct());
        cx.set(JudgedDates(kind), 0, dates.distinct().cloned())?;
        let ends = [(old.days.first(), new.days.first()), (old.days.last(), new.days.last())];
        for (was, is) in ends.into_iter().filter(|(was, is)| was != is || old.has_parties != new.has_parties) {
            let between = was.zip(is).filter(|_| old.has_parties == new.has_parties);
            let parts = between.map_or(ALL, |(a, b)| a.min(b) * 24..=a.max(b) * 24 + 23);
            let unlinked = cx.parts(&super::Unlinked(kind), parts)?;
            nodes.extend(unlinked.iter().flat_map(|(_, part)| part.distinct()).map(|it| Node::of_item(&it.id)));
        }
        // A wallet's movement is filed as a transfer, and is sought by the parties of other kinds of record too.
        if old.has_parties != new.has_parties && !cx.terms.policy.wallets.is_empty() {
            let unlinked = cx.items(&super::Unlinked(RecordKind::Transfer), ALL)?;
            nodes.extend(unlinked.iter().map(|it| Node::of_item(&it.id)));
        }
        let last_days =
            old.days.last().into_iter().chain(new.days.last()).filter(|_| old.days.last() != new.days.last());
        for day in old.days.symmetric_difference(&new.days).chain(last_days) {
            stretches
                .extend([&old, &new].iter().flat_map(|it| (day - 1..=day + 1).filter_map(|day| it.stretch(kind, day))));
            let earlier = [&old, &new].into_iter().filter_map(|it| it.days.range(..day).next_back());
            stretches.extend(earlier.chain([day]).map(|&after| Stretch { kind, after, is_gap: true }));
        }
    }
    Ok(())
}

/// Reports the money that came in with no record, stretch by stretch.
pub(super) fn report(cx: &mut Context<'_, '_>, mut stretches: BTreeSet<Stretch>) -> Result<()> {
    let coverage = Coverage::read(cx)?;
    for (super::Unlinked(kind), part) in cx.changed()? {
        stretches.extend(coverage.0[&kind].stretch(kind, part.div_euclid(24)));
    }
    for stretch @ Stretch { kind, after, is_gap } in stretches {
        let days = &coverage.0[&kind].days;
        let next = days.range(after + 1..).next();
        let parts = match (days.contains(&after), is_gap, next) {
            (true, false, _) => cx.parts(&super::Unlinked(kind), after * 24..=after * 24 + 23)?,
            (true, true, Some(next)) => cx.parts(&super::Unlinked(kind), (after + 1) * 24..=next * 24 - 1)?,
            _ => Vec::new(),
        };
        let items = Vec::from_iter(parts.iter().flat_map(|(_, part)| part.distinct()).filter(|it| !it.is_out));
        // An export that was made on the last day cannot know of what has come in since.
        let due = |at: Time| if next.is_none() { at.plus(DAY) } else { Time::MIN };
        let episodes = match items.len() < if is_gap { MANY_IN_A_GAP } else { MANY_IN_A_DAY } {
            true => Vec::from_iter(items.iter().map(|it| {
                let day = crate::reconcile::checks::day_of_part(it.day);
                it.episode(
                    cx,
                    &format!("{} came in by this {} on {day}, and no record of yours is for it.", it.money, it.kind),
                    due(it.at),
                )
                .dated()
            })),
            false => gathered(cx, kind, &items, due),
        };
        cx.report(&stretch, episodes)?;
        cx.rest()?;
    }
    Ok(())
}

/// Gives one break for each currency.
fn gathered(
    cx: &Context<'_, '_>,
    kind: RecordKind,
    items: &[&Unlinked],
    due: impl Fn(Time) -> Time,
) -> Vec<(i64, Episode)> {
    let since = items.iter().map(|it| it.at).min().unwrap_or_default();
    let first = since.day_in(cx.terms.policy.zone());
    let last = items.iter().map(|it| it.at).max().unwrap_or_default().day_in(cx.terms.policy.zone());
    let gather = |currency: Currency| {
        let own = || items.iter().filter(|it| it.money.currency == currency);
        let money = Money::new(own().map(|it| it.money.amount).sum::<Amount>(), currency);
        let explanation = format!(
            "{} {kind}s from {first} to {last}, {money} in all, have no record. A file was probably not loaded. The list of \
             unrecorded items has each.",
            own().count()
        );
        let finding = Finding { kind: BreakKind::Unrecorded, money: Some(money), since, explanation };
        let opened = own().map(|it| it.position).min().unwrap_or_default();
        let episode = cx
            .episode((&format!("{kind}_days"), &format!("{kind}s/{first}")), finding, opened)
            .then(NextStep::ImportRecords);
        (own().map(|it| it.position).max().unwrap_or_default(), Episode { due: due(since), ..episode })
    };
    BTreeSet::from_iter(items.iter().map(|it| it.money.currency)).into_iter().map(gather).collect()
}
