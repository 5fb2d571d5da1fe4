//! What nothing cancels on its own day: timing, or else a break.

use std::collections::BTreeSet;

use anyhow::Result;
use chrono::{Days, NaiveDate};
use strum::{Display, EnumString};

use super::Comparison;
use super::entries::in_order;
use super::rule::{Entry, Group, Pairing, REACH};
use crate::db::{arguments, row, stored_as_text};
use crate::model::{Amount, BreakKind, Currency, Finding, Money, Time, break_id};
use crate::reconcile::{Check, Episode};

/// Leftovers further apart than this cannot be paired, nor want the same posting.
const QUIET: Days = Days::new(2 * REACH);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Display, EnumString)]
#[strum(serialize_all = "snake_case")]
pub enum Side {
    Opening,
    Circle,
    Books,
    Both,
    Timing,
    Unexplained,
}
stored_as_text!(Side);

row! {
    struct Difference<'r> in "differences" {
        wallet: &'r str,
        currency: Currency,
        day: NaiveDate,
        at: Time,
        amount: Amount,
        line: Option<&'r str>,
        resource_kind: Option<&'r str>,
        resource: Option<&'r str>,
        rule: Option<&'r str>,
        mentions: &'r [String],
        has_id: bool,
        is_covered: bool,
        position: i64,
        side: Side,
        item: String,
        began: Time,
    }
}

impl Comparison<'_, '_> {
    /// `left` are the leftovers of the `changed` days. They are paired with those of the days around, as far as a quiet stretch.
    pub(super) async fn pair_across_days(
        &mut self,
        changed: &BTreeSet<NaiveDate>,
        mut left: Vec<Entry>,
        uses_ids: bool,
    ) -> Result<()> {
        const OWN: &str =
            "client = $1 AND wallet = $2 AND currency = $3 AND last_position IS NULL AND day BETWEEN $4 AND $5";
        let mut changed_from = changed.first().copied();
        while let Some(start) = changed_from {
            let (mut first, mut last, mut entries) = (start, start, Vec::new());
            loop {
                let ends = format!("SELECT min(day), max(day) FROM differences WHERE {OWN}");
                let arguments =
                    arguments![self.run.client, &self.wallet.id, self.wallet.currency, first - QUIET, last + QUIET];
                let (least, most): (Option<NaiveDate>, Option<NaiveDate>) =
                    sqlx::query_as_with(sqlx::AssertSqlSafe(ends), arguments).fetch_one(&mut *self.run.tx).await?;
                let most = most.max(changed.range(..=last + QUIET).next_back().copied());
                let wider = (least.map_or(first, |least| least.min(first)), most.map_or(last, |most| most.max(last)));
                if wider == (first, last) {
                    break;
                }
                (first, last) = wider;
            }
            let stored = sqlx::AssertSqlSafe(format!("SELECT * FROM differences WHERE {OWN} AND is_covered"));
            let arguments = arguments![self.run.client, &self.wallet.id, self.wallet.currency, first, last];
            let stored: Vec<Entry> = sqlx::query_as_with(stored, arguments).fetch_all(&mut *self.run.tx).await?;
            entries.extend(stored.into_iter().filter(|it| it.day < start || !changed.contains(&it.day)));
            entries.extend(left.extract_if(.., |it| it.day <= last));
            self.pair_stretch((first - Days::new(REACH), last + Days::new(REACH)), entries, uses_ids).await?;
            changed_from = changed.range(last + QUIET..).next().copied();
        }
        Ok(())
    }

    async fn pair_stretch(
        &mut self,
        (first, last): (NaiveDate, NaiveDate),
        mut entries: Vec<Entry>,
        uses_ids: bool,
    ) -> Result<()> {
        // A line may be for a posting of a day that no statement covers.
        let lines: BTreeSet<NaiveDate> = entries.iter().filter(|it| it.line.is_some()).map(|it| it.day).collect();
        let near = lines.iter().flat_map(|day| (*day - Days::new(REACH)).iter_days().take(2 * REACH as usize + 1));
        let uncovered: BTreeSet<NaiveDate> = near.filter(|day| !self.days.covers(*day)).collect();
        entries.append(&mut self.movements(&Vec::from_iter(uncovered)).await?);
        let entries = in_order(entries);

        let (id, currency) = (self.wallet.id.clone(), self.wallet.currency);
        let (mut differences, mut links, mut episodes) = (Vec::new(), Vec::new(), Vec::new());
        // How far a stretch was widened depends on what changed, so the rule is given the same pieces whatever that was.
        for entries in entries.chunk_by(|a, b| b.day <= a.day + Days::new(REACH)) {
            for group in Pairing::new(entries, uses_ids).finish() {
                let members: Vec<&Entry> = group.places().iter().map(|at| &entries[*at]).collect();
                let (side, episode) = self.explain(&group, &members);
                let lead = members[0];
                let item = match &episode {
                    Some(episode) => episode.id.clone(),
                    None => lead.line.clone().unwrap_or(format!(
                        "{} {}",
                        lead.day,
                        lead.resource.as_deref().unwrap_or_default()
                    )),
                };
                let began = members.iter().map(|it| it.at).min().unwrap_or_default();
                let known = members.iter().map(|it| it.position).max().unwrap_or_default();
                differences.extend(members.iter().map(|it| {
                    let row = Difference {
                        wallet: &id,
                        currency,
                        day: it.day,
                        at: it.at,
                        amount: it.amount,
                        line: it.line.as_deref(),
                        resource_kind: it.resource_kind.as_deref(),
                        resource: it.resource.as_deref(),
                        rule: it.rule.as_deref(),
                        mentions: &it.mentions,
                        has_id: it.has_id,
                        is_covered: it.is_covered,
                        position: it.position,
                        side,
                        item: item.clone(),
                        began,
                    };
                    (known, row)
                }));
                links.append(&mut self.links(false, &group, entries));
                episodes.extend(episode.map(Episode::dated));
            }
        }

        let client = self.run.client;
        self.run
            .replace(
                "wallet = $2 AND currency = $3 AND day BETWEEN $4 AND $5",
                arguments![client, &id, currency, first, last],
                &differences,
            )
            .await?;
        let arguments = arguments![client, self.scope(false), first, last];
        self.run.replace("\"check\" = 'circle' AND scope = $2 AND day BETWEEN $3 AND $4", arguments, &links).await?;
        let arguments =
            arguments![client, &id, currency, self.days.start(first), self.days.end(last), BreakKind::CircleUnmatched];
        self.run
            .replace("wallet = $2 AND currency = $3 AND since >= $4 AND since < $5 AND kind = $6", arguments, &episodes)
            .await
    }

    fn explain(&self, group: &Group, members: &[&Entry]) -> (Side, Option<Episode>) {
        let (lead, last, wallet) = (members[0], members[members.len() - 1], &self.wallet.id);
        let money = |amount| Money::new(amount, self.wallet.currency);
        let sum = |of_lines: bool| {
            members.iter().filter(|it| it.line.is_some() == of_lines).map(|it| it.amount).sum::<Amount>()
        };
        let moved = |amount: Amount| {
            format!("{} {} wallet {wallet}", money(amount.abs()), if amount.is_positive() { "into" } else { "out of" })
        };
        let (kind, resource) =
            (last.resource_kind.as_deref().unwrap_or_default(), last.resource.as_deref().unwrap_or_default());
        let noun = if kind == "action" { "manual entry".to_owned() } else { kind.replace('_', " ") };
        let (side, explanation) = match group {
            Group::Paired(..) => return (Side::Timing, None),
            Group::Circle(_) => {
                let reference = lead
                    .mentions
                    .first()
                    .filter(|_| lead.has_id)
                    .map(|id| format!(" (reference {id})"))
                    .unwrap_or_default();
                let text = format!(
                    "Circle's statement has {} on {}{reference}, and the books do not. A notification was probably lost: sync, or import it.",
                    moved(lead.amount),
                    lead.day
                );
                (Side::Circle, text)
            }
            Group::Books(_) => {
                let text = format!(
                    "The books have this {noun} moving {} on {}, and Circle's statement does not. Sync, or ask Circle whether it moved.",
                    moved(-sum(false)),
                    lead.day
                );
                (Side::Books, text)
            }
            Group::Both(_) => {
                let text = format!(
                    "For this {noun}, Circle's statement has {} on {}, and the books have {}. A fee is probably missing from one of them: sync, or ask Circle.",
                    moved(sum(true)),
                    lead.day,
                    moved(-sum(false))
                );
                (Side::Both, text)
            }
        };
        let since = members.iter().map(|it| it.at).min().unwrap_or_default();
        let finding = Finding {
            kind: BreakKind::CircleUnmatched,
            money: Some(money(sum(true) + sum(false))),
            since,
            explanation,
        };
        let opened = members.iter().map(|it| it.position).max().unwrap_or_default();
        let on = last.line.as_deref().map_or((kind, resource), |line| (Episode::LINE, line));
        let mut episode = Episode::new(self.run.client, Check::Circle, on, finding, opened).in_wallet(wallet);
        if side == Side::Circle {
            episode.about.clone_from(&lead.resource);
        } else {
            // One resource can differ on several days, and a transfer in two wallets.
            let place = format!("{kind} {wallet} {}", last.day);
            episode.id = break_id(self.run.client, episode.kind, &place, resource, episode.currency);
        }
        (side, Some(episode))
    }
}
