//! Which wire each line of a bank's statement is. An amount alone is never a match.

use std::collections::BTreeMap;

use chrono::NaiveDate;

use super::text::is_tracking_ref;
use super::wire::Wire;
use crate::model::Id;
use crate::model::{Amount, Currency, Key, Money, Policy};
use crate::reconcile::checks::day_part;
use crate::reconcile::findings::{Basis, LinkState};
use crate::reconcile::matcher::{Offer, Offers, Seeker};

/// A wire can take a long weekend to arrive.
const USUAL: i64 = 5;
/// One that is held up is still known by its reference.
pub const LATEST: i64 = 45;
/// The most wires that one line is found to pay.
const MAX_BATCH: usize = 2_000;

/// Lines and wires, by their places.
type Group = (Vec<usize>, Vec<usize>);

/// They sort in the order of their statements.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
pub struct Line {
    pub date: NaiveDate,
    pub position: i64,
    pub number: i64,
    pub id: Id,
    pub account: Id,
    /// Money into the account is positive.
    pub money: Money,
    /// The wires' references that it bears.
    pub references: Vec<String>,
    pub names_circle: bool,
    /// It bears something shaped like Circle's tracking reference.
    pub is_tracked: bool,
    /// A person's decision: its wires, or none to keep it from any.
    pub by_hand: Option<Vec<Key>>,
}

impl Line {
    pub fn is_circles(&self) -> bool {
        self.names_circle || !self.references.is_empty()
    }
}

/// The days for which statements list every line, each with the currency and the account.
pub type Covers = std::collections::BTreeSet<(NaiveDate, Currency, Id)>;

#[derive(Clone, Debug)]
pub struct Tie {
    pub wires: Vec<usize>,
    pub basis: Basis,
    pub state: LinkState,
}

pub struct Matching<'m> {
    /// Both oldest first.
    pub lines: &'m [Line],
    pub wires: &'m [Wire],
    policy: &'m Policy,
    /// Whether each wire should be on a statement that is in the log.
    pub is_expected: Vec<bool>,
    /// By line, and by wire.
    pub ties: Vec<Option<Tie>>,
    pub line_of: Vec<Option<usize>>,
    /// The wires that bear each reference.
    pub bearing: BTreeMap<&'m str, Vec<usize>>,
}

impl<'m> Matching<'m> {
    pub fn new(lines: &'m [Line], wires: &'m [Wire], covers: &Covers, policy: &'m Policy) -> Self {
        let mut matching = Self {
            lines,
            wires,
            policy,
            is_expected: Vec::new(),
            ties: vec![None; lines.len()],
            line_of: vec![None; wires.len()],
            bearing: BTreeMap::new(),
        };
        for (at, wire) in wires.iter().enumerate() {
            wire.references.iter().for_each(|reference| matching.bearing.entry(reference).or_default().push(at));
            matching.is_expected.push(matching.is_ours(wire) && matching.is_covered(wire, covers));
        }
        matching.by_hand();
        let shared = matching.by_reference();
        matching.in_batches();
        matching.by_amount(|line| line.names_circle, Basis::Party, LinkState::Matched);
        for (lines, wires) in shared {
            matching.pair(&lines, &wires, LATEST, Basis::Reference, LinkState::Suggested);
        }
        matching.by_amount(|line| line.names_circle, Basis::Party, LinkState::Suggested);
        matching.by_amount(|_| true, Basis::Amount, LinkState::Suggested);
        matching
    }

    /// The statement's name for the declared account that a wire is to or from.
    fn account_of(&self, wire: &Wire) -> Option<&'m str> {
        self.policy.statement_of(wire.bank_account.as_deref()?)
    }

    fn is_covered(&self, wire: &Wire, covers: &Covers) -> bool {
        let currency = wire.money().currency;
        let is_shown = |day: NaiveDate| {
            let mut accounts =
                covers.range((day, currency, Id::default())..).take_while(|it| (it.0, it.1) == (day, currency));
            accounts.any(|(.., account)| self.account_of(wire).is_none_or(|own| own == account))
        };
        wire.due.is_some_and(|[first, last]| {
            is_shown(last) && (is_shown(first) || !self.policy.calendar.is_business_day(first))
        })
    }

    /// Until an account is declared, every wire is taken to be the company's own.
    pub fn is_ours(&self, wire: &Wire) -> bool {
        self.policy.bank_accounts.is_empty() || self.account_of(wire).is_some()
    }

    fn open_lines(&self) -> impl Iterator<Item = (usize, &'m Line)> {
        self.lines.iter().enumerate().filter(|(at, line)| self.ties[*at].is_none() && line.by_hand.is_none())
    }

    fn tie(&mut self, line: usize, wires: Vec<usize>, basis: Basis, state: LinkState) {
        wires.iter().for_each(|wire| self.line_of[*wire] = Some(line));
        self.ties[line] = Some(Tie { wires, basis, state });
    }

    fn by_hand(&mut self) {
        let places: BTreeMap<&Key, usize> = self.wires.iter().map(|wire| &wire.key).zip(0..).collect();
        for (at, line) in self.lines.iter().enumerate() {
            let wires: Vec<usize> = line.by_hand.iter().flatten().filter_map(|key| places.get(key).copied()).collect();
            if !wires.is_empty() {
                self.tie(at, wires, Basis::Person, LinkState::Matched);
            }
        }
    }

    /// Lines with a wire's reference and its amount. Gives the groups of equal wires that share their reference.
    fn by_reference(&mut self) -> Vec<Group> {
        // The rarer reference decides first.
        let mut groups: BTreeMap<(usize, &str, Money), Group> = BTreeMap::new();
        for (at, line) in self.open_lines() {
            for (reference, wires) in line.references.iter().filter_map(|it| self.bearing.get_key_value(it.as_str())) {
                groups.entry((wires.len(), reference, line.money)).or_default().0.push(at);
            }
        }
        for (reference, wires) in &self.bearing {
            for (at, money) in
                wires.iter().flat_map(|at| self.wires[*at].amounts.iter().map(move |money| (*at, *money)))
            {
                groups.entry((wires.len(), reference, money)).and_modify(|(_, wires)| wires.push(at));
            }
        }
        for (lines, wires) in groups.values() {
            for late in [USUAL, LATEST] {
                match wires.len() {
                    1 => self.pair(lines, wires, late, Basis::Reference, LinkState::Matched),
                    _ => self.pair_if_as_many(lines, wires, late, Basis::Reference),
                }
            }
        }
        groups.into_values().filter(|(_, wires)| wires.len() > 1).collect()
    }

    /// A line is all the open wires that it names if they add up to it, or if no other wire has their references.
    fn in_batches(&mut self) {
        let named = |matching: &Self, line: &Line| {
            let mut all = Vec::new();
            let mut is_sure = true;
            for wires in line.references.iter().filter_map(|it| matching.bearing.get(it.as_str())) {
                let start = wires
                    .partition_point(|at| day_part(matching.wires[*at].created.date()) + LATEST < day_part(line.date));
                let near = wires[start..]
                    .iter()
                    .take(MAX_BATCH)
                    .filter(|at| matching.wires[**at].goes_with(line.money.amount));
                let near: Vec<usize> = near.copied().collect();
                is_sure &= near.len() <= 1 && start == 0;
                let late = if near.len() <= 1 { LATEST } else { USUAL };
                let can_be = |at: &usize| {
                    matching.line_of[*at].is_none() && matching.wires[*at].days(late).contains(&day_part(line.date))
                };
                all.extend(near.into_iter().filter(can_be));
            }
            all.sort_unstable();
            all.dedup();
            let sum =
                all.iter().map(|at| matching.wires[*at].amount_in(line.money.currency)).sum::<Option<Amount>>()?;
            (!all.is_empty()).then_some((all, sum == line.money.amount, is_sure))
        };
        for (at, line) in Vec::from_iter(self.open_lines()) {
            if let Some((wires, true, _)) = named(self, line).filter(|(wires, ..)| wires.len() > 1) {
                self.tie(at, wires, Basis::Reference, LinkState::Matched);
            }
        }
        // What is left over becomes a break, so a line takes its wires only if no other line could.
        let unequal = self
            .open_lines()
            .filter_map(|(at, line)| Some((at, named(self, line).filter(|(.., is_sure)| *is_sure)?.0)));
        let unequal = Vec::from_iter(unequal);
        let mut wanted = vec![0; self.wires.len()];
        unequal.iter().flat_map(|(_, wires)| wires).for_each(|wire| wanted[*wire] += 1);
        for (at, wires) in unequal.into_iter().filter(|(_, wires)| wires.iter().all(|wire| wanted[*wire] == 1)) {
            self.tie(at, wires, Basis::Reference, LinkState::Matched);
        }
    }

    /// Lines that bear no wire's reference, with the wires of their amount and account.
    fn by_amount(&mut self, is_wanted: fn(&Line) -> bool, basis: Basis, state: LinkState) {
        let mut groups: BTreeMap<(Money, bool, Option<&str>), Vec<usize>> = BTreeMap::new();
        for (at, line) in self.open_lines().filter(|(_, line)| line.references.is_empty() && is_wanted(line)) {
            let is_declared = self.policy.bank_accounts.iter().any(|it| it.statement == line.account);
            groups
                .entry((line.money, line.is_tracked, is_declared.then_some(line.account.as_str())))
                .or_default()
                .push(at);
        }
        let mut equal: BTreeMap<Money, Vec<usize>> = BTreeMap::new();
        for (at, wire) in self.wires.iter().enumerate() {
            wire.amounts.iter().for_each(|money| equal.entry(*money).or_default().push(at));
        }
        for ((money, is_tracked, account), lines) in groups {
            let can_be = |at: &usize| {
                let wire = &self.wires[*at];
                // A line with a tracking reference is none of the wires that have another.
                !(is_tracked && wire.references.iter().any(|it| is_tracking_ref(it)))
                    && (wire.bank_account.is_none() || self.account_of(wire) == account)
            };
            let wires: Vec<usize> = equal.get(&money).into_iter().flatten().copied().filter(can_be).collect();
            if state == LinkState::Matched {
                self.pair_if_as_many(&lines, &wires, USUAL, basis);
            } else {
                self.pair(&lines, &wires, USUAL, basis, state);
            }
        }
    }

    /// Those of these wires and lines that are still open, as the matcher takes them.
    fn sides(&self, lines: &[usize], wires: &[usize], late: i64) -> (Vec<Seeker<()>>, Offers<()>) {
        let seeker = |&place: &usize| {
            let (first, last) = self.wires[place].days(late).into_inner();
            Seeker { key: (), first, last, place }
        };
        let offer = |&place: &usize| Offer { key: (), at: day_part(self.lines[place].date), place };
        let wires = wires.iter().filter(|at| self.line_of[**at].is_none()).map(seeker).collect();
        (wires, Offers::new(lines.iter().filter(|at| self.ties[**at].is_none()).map(offer)))
    }

    fn pair(&mut self, lines: &[usize], wires: &[usize], late: i64, basis: Basis, state: LinkState) {
        let (wires, lines) = self.sides(lines, wires, late);
        for (wire, line) in lines.in_order(&wires) {
            self.tie(line, vec![wire], basis, state);
        }
    }

    fn pair_if_as_many(&mut self, lines: &[usize], wires: &[usize], late: i64, basis: Basis) {
        let (wires, lines) = self.sides(lines, wires, late);
        for (wire, line) in lines.if_as_many(&wires, |wire| self.is_expected[wire]) {
            self.tie(line, vec![wire], basis, LinkState::Matched);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{HOUR, Kind, Time};
    use crate::reconcile::checks::bank::text::{References, Text};

    /// Lines and payouts as (day of March 2026, dollars, text or reference). A match is `=`, and a suggestion `?`.
    fn ties(lines: &[(u32, i64, &str)], payouts: &[(u32, i64, &str)]) -> String {
        let usd = |dollars: i64| Money::new(Amount::from_cents(dollars * 100), Currency::USD);
        let march = |day| NaiveDate::from_ymd_opt(2026, 3, day).unwrap();
        let wire = |&(day, dollars, reference): &(u32, i64, &str)| {
            let created = Time::start_of(march(day)).unwrap().plus(12 * HOUR);
            let references = Vec::from_iter((!reference.is_empty()).then(|| reference.to_owned()));
            Wire {
                key: Key::new(Kind::Payout, &"o".into()),
                wallet: Id::default(),
                due: Some([
                    march(day),
                    march(day)
                        .iter_days()
                        .skip(1)
                        .find(|it| chrono::Datelike::weekday(it).number_from_monday() < 6)
                        .unwrap(),
                ]),
                created,
                completed: Some(created),
                amounts: vec![usd(dollars)],
                references,
                bounced: None,
                bank_account: None,
                position: 0,
            }
        };
        let wires: Vec<Wire> = payouts.iter().map(wire).collect();
        let references = References::new(wires.iter().flat_map(|it| it.references.clone()).collect()).unwrap();
        let line = |&(day, dollars, text): &(u32, i64, &str)| {
            let text = Text::new([text]);
            let money = usd(dollars);
            Line {
                id: Id::default(),
                number: 0,
                account: Id::default(),
                date: march(day),
                money,
                position: 0,
                references: references.named_in(&text, money).into_iter().map(str::to_owned).collect(),
                names_circle: text.names_circle,
                is_tracked: text.is_tracked,
                by_hand: None,
            }
        };
        let (lines, policy) = (lines.iter().map(line).collect::<Vec<_>>(), Policy::default());
        let covers = (1..=19).map(|day| (march(day), Currency::USD, Id::default())).collect();
        let say = |(at, tie): (usize, Option<Tie>)| {
            let Tie { wires, state, .. } = tie?;
            Some(format!("{at}{}{wires:?}", if state == LinkState::Matched { '=' } else { '?' }))
        };
        Matching::new(&lines, &wires, &covers, &policy)
            .ties
            .into_iter()
            .enumerate()
            .filter_map(say)
            .collect::<Vec<_>>()
            .join(" ")
    }

    const CIRCLE: &str = "WIRE FROM CIRCLE";

    #[test]
    fn a_reference_decides_between_equal_amounts_and_an_amount_alone_only_suggests() {
        let payouts = [(3, 100, "CIR1AAAAAA"), (3, 100, "CIR2BBBBBB")];
        assert_eq!(ties(&[(4, 100, "wire cir2BB BBBB"), (11, 100, "CIR1AAAAAA")], &payouts), "0=[1] 1=[0]");
        assert_eq!(ties(&[(4, 100, "CIR2BBBBBB"), (4, 100, "ACME REFUND")], &payouts), "0=[1] 1?[0]");
    }

    #[test]
    fn circle_s_name_matches_only_as_many_lines_as_wires() {
        let payouts = [(3, 100, ""), (3, 100, "")];
        assert_eq!(ties(&[(4, 100, CIRCLE), (4, 100, CIRCLE)], &payouts), "0=[0] 1=[1]");
        assert_eq!(ties(&[(4, 100, CIRCLE)], &payouts), "0?[0]");
        assert_eq!(ties(&[(4, 100, CIRCLE), (4, 100, CIRCLE)], &payouts[..1]), "0?[0]");
        // The last is sent on the statement's last day, so it is not expected yet.
        assert_eq!(
            ties(&[(18, 100, CIRCLE), (19, 100, CIRCLE)], &[(17, 100, ""), (18, 100, ""), (19, 100, "")]),
            "0=[0] 1=[1]"
        );
    }

    #[test]
    fn a_shared_reference_is_decided_by_amount_and_then_by_order() {
        let all =
            |days: [u32; 3]| [(days[0], 100, "CIR1AAAAAA"), (days[1], 200, "CIR1AAAAAA"), (days[2], 100, "CIR1AAAAAA")];
        assert_eq!(ties(&all([4, 5, 6]), &all([3, 4, 5])), "0=[0] 1=[1] 2=[2]");
    }

    #[test]
    fn direction_and_date_must_fit() {
        let payout = [(3, 100, "CIR1AAAAAA")];
        for line in [(4, -100, "CIR1AAAAAA"), (2, 100, "CIR1AAAAAA"), (4, 100, "WIRE CIR9ZZZZZZ"), (12, 100, CIRCLE)] {
            assert_eq!(ties(&[line], &payout), "", "{line:?}");
        }
    }

    #[test]
    fn one_line_may_pay_several_wires_or_leave_a_difference() {
        let payouts = [(3, 100, "CIR1AAAAAA"), (3, 250, "CIR2BBBBBB")];
        assert_eq!(ties(&[(4, 350, "CIR1AAAAAA CIR2BBBBBB")], &payouts), "0=[0, 1]");
        assert_eq!(ties(&[(4, 85, "CIR1AAAAAA")], &payouts), "0=[0]");
        assert_eq!(ties(&[(4, 85, "CIR1AAAAAA"), (4, 15, "CIR1AAAAAA")], &payouts), "");
    }

    #[test]
    fn fifty_thousand_equal_wires_are_matched() {
        assert_eq!(ties(&vec![(4, 100, CIRCLE); 50_000], &vec![(3, 100, ""); 50_000]).matches('=').count(), 50_000);
    }
}
