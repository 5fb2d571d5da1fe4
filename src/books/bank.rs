//! Wires against the lines of the company's bank statements.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{Days, NaiveDate};

use super::family::sole;
use crate::model::{BreakKind, Calendar, Currency, Finding, Id, Key, Kind, Money, Time};

/// A wire can take a long weekend to arrive.
const SLACK: Days = Days::new(5);
/// A shorter reference would be found by chance inside other text, so it must stand as a word.
const MIN_EMBEDDED_REFERENCE: usize = 6;

#[derive(Clone, Debug)]
pub struct BankLine {
    pub id: String,
    pub date: NaiveDate,
    /// Money into the account is positive.
    pub money: Money,
    pub text: String,
}

/// A wire payout, a return, a deposit or a fiat repayment.
#[derive(Clone, Debug)]
pub struct Wire {
    pub key: Key,
    pub created: Time,
    pub completed: Option<Time>,
    /// As the bank would show it. A payout may arrive as its `amount` or as its `toAmount`.
    pub amounts: Vec<Money>,
    pub references: Vec<String>,
    /// For a return, its payout; for a returned payout, itself.
    pub bounced: Option<Id>,
}

/// The days for which a statement lists every line.
pub struct Cover {
    pub currency: Currency,
    pub first: NaiveDate,
    pub last: NaiveDate,
}

pub enum Unmatched {
    Line(usize),
    Wire(usize),
}

pub struct BankMatching<'b> {
    lines: &'b [BankLine],
    wires: &'b [Wire],
    /// For each line, the wires near its date whose reference it holds, and those that it could be.
    named: Vec<Vec<usize>>,
    fitting: Vec<Vec<usize>>,
    /// From each matched line to its wire.
    pub matches: BTreeMap<usize, usize>,
    taken: BTreeSet<usize>,
}

fn words(text: &str) -> Vec<String> {
    text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_uppercase).collect()
}

fn is_tracking_ref(word: &str) -> bool {
    word.len() == 10 && word.starts_with("CIR") && word.bytes().any(|byte| byte.is_ascii_digit())
}

/// Whether a line speaks of Circle itself, rather than of a Circle K or a Maple Circle.
fn mentions_circle(words: &[String]) -> bool {
    const AFTER: &str = "INTERNET MINT FINANCIAL PAYMENT PAYMENTS PAYOUT USDC EURC WIRE DEPOSIT RETURN RETURNED REPAYMENT \
                         CREDIT REDEMPTION TRANSFER REF INC LLC LTD";
    const BEFORE: &str = "FROM TO WIRE IN OUT ORIG BNF";
    let among = |list: &str, word: &String| list.split(' ').any(|known| known == word);
    let has_digit = |word: &String| word.bytes().any(|byte| byte.is_ascii_digit());
    words.iter().enumerate().any(|(at, word)| {
        let introduced = at
            .checked_sub(1)
            .is_none_or(|before| among(BEFORE, &words[before]) || has_digit(&words[before]) && at == 1);
        match words.get(at + 1) {
            _ if word != "CIRCLE" => word.starts_with("CIRCLEINTERNET") || is_tracking_ref(word),
            Some(next) => among(AFTER, next) || introduced && has_digit(next),
            None => introduced,
        }
    })
}

impl BankLine {
    pub fn is_circles(&self) -> bool {
        mentions_circle(&words(&self.text))
    }
}

impl Wire {
    fn dates(&self) -> (NaiveDate, NaiveDate) {
        (self.created.date(), self.completed.unwrap_or(self.created).date())
    }

    fn is_named_in(&self, words: &[String], joined: &str) -> bool {
        self.references.iter().map(|reference| self::words(reference).concat()).any(|reference| match reference.len() {
            0 => false,
            1..MIN_EMBEDDED_REFERENCE => words.contains(&reference),
            _ => joined.contains(&reference),
        })
    }
}

impl<'b> BankMatching<'b> {
    /// `wires` are in the order of their creation. `by_hand` gives a line its wire, or keeps it from any.
    pub fn new(lines: &'b [BankLine], wires: &'b [Wire], by_hand: &BTreeMap<String, Option<Key>>) -> Self {
        let mut matching = Self {
            lines,
            wires,
            named: Vec::new(),
            fitting: Vec::new(),
            matches: BTreeMap::new(),
            taken: BTreeSet::new(),
        };
        let longest = wires.iter().map(|wire| wire.dates().1 - wire.dates().0).max().unwrap_or_default();
        let mut of_circle = Vec::new();
        for (at, line) in lines.iter().enumerate() {
            let words = words(&line.text);
            let joined = words.concat();
            let index = |day: NaiveDate| wires.partition_point(|wire| wire.dates().0 < day);
            let near = (index(line.date - SLACK - longest)..index(line.date + SLACK + Days::new(1)))
                .filter(|wire| wires[*wire].dates().1 + SLACK >= line.date);
            let named: Vec<usize> = near.clone().filter(|wire| wires[*wire].is_named_in(&words, &joined)).collect();
            // A line that bears a reference is none of the wires that have another.
            let has_tracking_ref = words.iter().any(|word| is_tracking_ref(word));
            let is_other = |reference: &String| !named.is_empty() || has_tracking_ref && reference.starts_with("CIR");
            let could_be = |wire: &usize| named.contains(wire) || !wires[*wire].references.iter().any(is_other);
            let mut fitting: Vec<usize> =
                near.filter(|wire| wires[*wire].amounts.contains(&line.money)).filter(could_be).collect();
            if fitting.iter().any(|wire| named.contains(wire)) {
                fitting.retain(|wire| named.contains(wire));
            }
            if let Some(chosen) = by_hand.get(&line.id) {
                fitting.clear();
                if let Some(wire) = wires.iter().position(|wire| Some(&wire.key) == chosen.as_ref()) {
                    matching.pair(at, wire);
                }
            }
            of_circle.push(mentions_circle(&words));
            matching.named.push(named);
            matching.fitting.push(fitting);
        }
        // Lines with a reference choose first, then lines that name Circle, then the rest.
        for tier in 0..3 {
            let in_tier = |at: &usize| !matching.named[*at].is_empty() || tier >= 1 && of_circle[*at] || tier == 2;
            let open: Vec<usize> =
                (0..lines.len()).filter(|at| !matching.matches.contains_key(at)).filter(in_tier).collect();
            matching.pair_off(&open);
        }
        matching
    }

    fn pair(&mut self, line: usize, wire: usize) {
        if self.taken.insert(wire) {
            self.matches.insert(line, wire);
        }
    }

    /// Lines and wires that could be each other form groups. A group is paired only if it has as
    /// many of one as of the other, and their dates give them an order.
    fn pair_off(&mut self, open: &[usize]) {
        let mut wanted_by: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        for &line in open {
            self.fitting[line]
                .iter()
                .filter(|wire| !self.taken.contains(wire))
                .for_each(|wire| wanted_by.entry(*wire).or_default().push(line));
        }
        while let Some((wire, mut waiting)) = wanted_by.pop_first() {
            let (mut wires, mut lines) = (vec![wire], BTreeSet::new());
            while let Some(line) = waiting.pop() {
                for wire in self.fitting[line].iter().filter(|_| !lines.contains(&(self.lines[line].date, line))) {
                    waiting.extend(wanted_by.remove(wire).inspect(|_| wires.push(*wire)).into_iter().flatten());
                }
                lines.insert((self.lines[line].date, line));
            }
            wires.sort_by_key(|wire| self.wires[*wire].dates().1);
            let pairs: Vec<_> = lines
                .iter()
                .zip(&wires)
                .map(|(&(date, line), &wire)| (date, self.wires[wire].dates().1, line, wire))
                .collect();
            let in_order = pairs.is_sorted_by(|a, b| a.0 < b.0 && a.1 < b.1);
            if lines.len() == wires.len()
                && in_order
                && pairs.iter().all(|(.., line, wire)| self.fitting[*line].contains(wire))
            {
                pairs.into_iter().for_each(|(.., line, wire)| self.pair(line, wire));
            }
        }
    }

    /// Circle's lines that have no wire, and wires that have no line although a statement covers them.
    pub fn unmatched(&self, covers: &[Cover]) -> Vec<(Unmatched, Finding)> {
        let finding = |money: Money, since, explanation| Finding {
            kind: BreakKind::BankUnmatched,
            money: Some(money),
            since,
            explanation,
        };
        let (mut found, mut explained) = (Vec::new(), self.taken.clone());
        for (at, line) in self.lines.iter().enumerate().filter(|(at, _)| !self.matches.contains_key(at)) {
            if self.named[at].is_empty() && !line.is_circles() {
                continue;
            }
            let free =
                |wires: &[usize]| wires.iter().copied().filter(|wire| !self.taken.contains(wire)).collect::<Vec<_>>();
            let (fitting, named) = (free(&self.fitting[at]), sole(free(&self.named[at])));
            let next = format!("`tieout match {} ID`", line.id);
            let why = match (fitting.as_slice(), named) {
                ([], Some(wire)) => {
                    let Wire { key, amounts, .. } = &self.wires[wire];
                    let expected = amounts.first().map(ToString::to_string).unwrap_or_default();
                    format!("names {key}, for which {expected} was expected. If a bank took a fee, post it, and join them with {next}.")
                }
                ([], None) => "mentions Circle, but no payout, return, deposit or repayment in the log fits it. Import or sync it.".to_owned(),
                ([first, ..], _) => format!("could be {} or another of the same amount. Choose with {next}.", self.wires[*first].key),
            };
            explained.extend(fitting.into_iter().chain(named));
            let since = Time::start_of(line.date).unwrap_or_default();
            found.push((
                Unmatched::Line(at),
                finding(line.money, since, format!("The bank's line of {} for {} {why}", line.date, line.money)),
            ));
        }

        // A wire that the bank turned away shows on no statement, neither coming nor going.
        let reached_the_bank: BTreeSet<&Id> =
            self.taken.iter().filter_map(|wire| self.wires[*wire].bounced.as_ref()).collect();
        for (at, wire) in self.wires.iter().enumerate().filter(|(at, _)| !explained.contains(at)) {
            let (Some(completed), Some(&money)) = (wire.completed, wire.amounts.first()) else { continue };
            let turned_away = wire.bounced.as_ref().is_some_and(|payout| !reached_the_bank.contains(payout));
            // A payout reaches the bank after Circle sends it; the others leave the bank before Circle has them.
            let calendar = Calendar::default();
            let days = match wire.key.kind {
                Kind::Payout => [completed.date(), calendar.after(completed.date(), 1)],
                _ => [calendar.deadline(wire.created.date(), 1), wire.created.date()],
            };
            let covered = |day: &NaiveDate| {
                covers.iter().any(|cover| cover.currency == money.currency && (cover.first..=cover.last).contains(day))
            };
            if !turned_away && covered(&days[1]) && (covered(&days[0]) || !calendar.is_business_day(days[0])) {
                let explanation = format!(
                    "A bank statement covers {}, but no line on it is clearly this {} of {money}. Ask the bank, or join it to \
                     its line with `tieout match LINE {}`. If it used another bank account, accept this break.",
                    completed.date(),
                    wire.key.kind.noun(),
                    wire.key.id
                );
                found.push((Unmatched::Wire(at), finding(money, completed, explanation)));
            }
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Amount;

    fn usd(dollars: i64) -> Money {
        Money::new(Amount::from_cents(dollars * 100), Currency::USD)
    }

    fn march(day: u32) -> NaiveDate {
        NaiveDate::from_ymd_opt(2026, 3, day).unwrap()
    }

    /// Lines and payouts as (day, dollars, text or reference). Gives the matches and the breaks.
    fn check(lines: &[(u32, i64, &str)], payouts: &[(u32, i64, &str)]) -> String {
        let lines: Vec<_> = (lines.iter().zip(0..))
            .map(|(&(day, dollars, text), n)| BankLine {
                id: format!("l{n}"),
                date: march(day),
                money: usd(dollars),
                text: text.into(),
            })
            .collect();
        let wire = |(&(day, dollars, reference), n): (&(u32, i64, &str), u32)| {
            let (key, at) = (Key::new(Kind::Payout, &format!("o{n}").into()), Time::start_of(march(day)).unwrap());
            Wire {
                key,
                created: at,
                completed: Some(at),
                amounts: vec![usd(dollars)],
                references: vec![reference.into()],
                bounced: None,
            }
        };
        let wires: Vec<_> = payouts.iter().zip(0..).map(wire).collect();
        let matching = BankMatching::new(&lines, &wires, &BTreeMap::new());
        let matches = matching.matches.iter().map(|(line, wire)| format!("l{line}=o{wire}"));
        let breaks = matching.unmatched(&[Cover { currency: Currency::USD, first: march(1), last: march(20) }]);
        let breaks = breaks.into_iter().map(|(on, _)| match on {
            Unmatched::Line(line) => format!("!l{line}"),
            Unmatched::Wire(wire) => format!("!o{wire}"),
        });
        matches.chain(breaks).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn a_reference_decides_between_equal_amounts_even_when_wrapped() {
        let payouts = [(3, 100, "CIR1AAAAAA"), (3, 100, "CIR2BBBBBB")];
        assert_eq!(check(&[(4, 100, "wire cir2BB BBBB"), (4, 100, "CIR1AAAAAA")], &payouts), "l0=o1 l1=o0");
        assert_eq!(check(&[(4, 100, "CIR2BBBBBB"), (4, 100, "incoming")], &payouts), "l0=o1 l1=o0");
        assert_eq!(check(&[(4, 100, "WIRE FROM CIRCLE")], &payouts), "!l0");
    }

    #[test]
    fn a_shared_reference_is_decided_by_amount_and_then_by_order() {
        let payouts = [(3, 100, "CIR1AAAAAA"), (4, 200, "CIR1AAAAAA"), (5, 100, "CIR1AAAAAA")];
        assert_eq!(
            check(&[(4, 100, "CIR1AAAAAA"), (5, 200, "CIR1AAAAAA"), (6, 100, "CIR1AAAAAA")], &payouts),
            "l0=o0 l1=o1 l2=o2"
        );
    }

    #[test]
    fn direction_amount_and_date_must_all_fit() {
        let payout = [(3, 100, "CIR1AAAAAA")];
        assert_eq!(check(&[(4, -100, "rent")], &payout), "!o0");
        assert_eq!(check(&[(4, 100, "WIRE CIR9ZZZZZZ")], &payout), "!l0 !o0");
        assert_eq!(check(&[(12, 100, "incoming")], &payout), "!o0");
        assert_eq!(check(&[(4, 85, "CIR1AAAAAA")], &payout), "!l0");
    }

    #[test]
    fn other_lines_and_uncovered_days_raise_nothing() {
        let others = [
            (4, -9, "CIRCLE K 2041"),
            (4, -70, "RENT 12 MAPLE CIRCLE"),
            (4, -30, "INNER CIRCLE CATERING"),
            (4, 5, "CIRCULATION"),
        ];
        assert_eq!(check(&others, &[(25, 100, "CIR1AAAAAA")]), "");
        assert_eq!(check(&[(4, 50, "CIRCLE INTERNET FINANCIAL")], &[]), "!l0");
    }
}
