//! Plants faults in an account's statements, and scores what tieout makes of them.

use std::collections::BTreeMap;

use fastrand::Rng;
use serde_json::Value;

use super::{Company, Move, Order, Plan, WALLET, Wire};
use crate::model::{Account, Amount, DAY, HOUR, Time};

/// An account, the files to import for it, and the breaks that they should raise.
pub struct Planted {
    company: Company,
    /// Half the accounts have Circle's ids on their statements.
    with_ids: bool,
    /// Each break's kind and amount.
    expected: Vec<(&'static str, Amount)>,
    rng: Rng,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Found {
    /// The breaks that the faults should raise, and how many of them were raised.
    pub planted: usize,
    pub found: usize,
    /// The lines that were matched, and how many of them to what they are not.
    pub matches: usize,
    pub wrong: usize,
    pub other_breaks: usize,
}

const CIRCLE: &str = "circle_unmatched";
const BANK: &str = "bank_unmatched";

impl Planted {
    pub fn new(seed: u64) -> Self {
        let company = Company::generate(Plan { days: 42, payments_a_day: 4, undoing: false, ..Plan::new(seed) });
        let mut planted =
            Self { company, with_ids: seed.is_multiple_of(2), expected: Vec::new(), rng: Rng::with_seed(seed) };
        planted.in_circles_statement();
        planted.in_the_banks();
        planted
    }

    /// Far enough from both ends for a statement to cover whatever is done to it.
    fn is_inside(&self, at: Time) -> bool {
        (self.company.plan.first_instant().plus(DAY)..self.company.plan.end().plus(-12 * DAY)).contains(&at)
    }

    fn in_circles_statement(&mut self) {
        let (account, moves) = (format!("{}{WALLET}", Account::WALLETS), &self.company.moves);
        // Only a movement whose amount is its own says exactly which break to expect.
        let is_distinct = |it: &Move| {
            moves.iter().filter(|other| other.amount.abs() == it.amount.abs() && other.account == account).count() == 1
        };
        let is_alone =
            |it: &Move| moves.iter().filter(|other| other.id == it.id && other.account == account).count() == 1;
        let fits =
            |at: &usize| moves[*at].account == account && moves[*at].currency == "USD" && self.is_inside(moves[*at].at);
        let mut victims: Vec<usize> =
            (0..moves.len()).filter(fits).filter(|at| is_distinct(&moves[*at]) && is_alone(&moves[*at])).collect();
        self.rng.shuffle(&mut victims);
        for (fault, at) in victims.into_iter().take(7).enumerate() {
            let (it, off) = (self.company.moves[at].clone(), Amount::from_cents(self.rng.i64(1..900)));
            let stranger =
                |at: Time, amount| Move { at, amount, id: self.company.plan.id("stranger", fault), ..it.clone() };
            let big = Amount::from_cents(5_000_000) + off;
            // What Circle shows in its place, and the breaks that follow.
            let (shown, breaks) = match fault {
                0 => (vec![], vec![-it.amount]),
                1 => (vec![it.clone(), it.clone()], vec![it.amount]),
                2 if self.with_ids => (vec![Move { amount: it.amount + off, ..it }], vec![off]),
                2 => (vec![Move { amount: it.amount + off, ..it.clone() }], vec![it.amount + off, -it.amount]),
                3 => (
                    vec![it.clone(), stranger(it.at, big), stranger(it.at.plus(self.rng.i64(0..9) * DAY), -big)],
                    vec![big, -big],
                ),
                4 => (vec![Move { at: it.at.plus(self.rng.i64(1..=3) * DAY), ..it }], vec![]),
                5 => (vec![Move { at: it.at.plus(8 * DAY), ..it.clone() }], vec![it.amount, -it.amount]),
                // Another's money, of the same amount, in its place; or, where no id could tell, on another day.
                _ if self.with_ids => (vec![stranger(it.at, it.amount)], vec![it.amount, -it.amount]),
                _ => (vec![it.clone(), stranger(it.at.plus(2 * DAY), it.amount)], vec![it.amount]),
            };
            self.company.moves[at].amount = Amount::ZERO;
            self.company.moves.extend(shown);
            self.expected.extend(breaks.into_iter().map(|amount| (CIRCLE, amount)));
        }
    }

    fn in_the_banks(&mut self) {
        let wires = &self.company.wires;
        let is_plain =
            |it: &Wire| wires.iter().filter(|other| other.text.contains(&it.text[it.text.len() - 10..])).count() == 1;
        let fits = |at: &usize| {
            wires[*at].text.starts_with("WIRE IN") && self.is_inside(wires[*at].at) && is_plain(&wires[*at])
        };
        let (mut victims, mut faults) = (Vec::from_iter((0..wires.len()).filter(fits)), [0, 1, 2, 3, 4]);
        self.rng.shuffle(&mut victims);
        self.rng.shuffle(&mut faults);
        let mut shown = Vec::new();
        for (fault, at) in faults.into_iter().zip(victims) {
            let it = self.company.wires[at].clone();
            let amount = Amount::from_cents(it.cents);
            let (lines, breaks) = match fault {
                0 => (vec![], vec![(BANK, amount)]),
                1 => (vec![Wire { text: "ACME GMBH REFUND".to_owned(), item: None, ..it }], vec![(BANK, amount)]),
                2 => (vec![it.clone(), Wire { at: it.at.plus(DAY + HOUR), item: None, ..it }], vec![(BANK, amount)]),
                3 => {
                    (vec![Wire { cents: it.cents - 1_500, ..it }], vec![("bank_difference", Amount::from_cents(1_500))])
                }
                _ => (vec![Wire { at: it.at.plus(7 * DAY), ..it }], vec![]),
            };
            self.company.wires[at].cents = 0;
            shown.extend(lines);
            self.expected.extend(breaks);
        }
        self.company.wires.retain(|it| it.cents != 0);
        self.company.wires.extend(shown);
        self.company.wires.sort_by_key(|it| it.at);
    }

    /// Writes its files in a folder, and gives the commands that import them, in an order that depends on the seed.
    pub fn write(&self, folder: &std::path::Path) -> std::io::Result<Vec<String>> {
        let (company, seed) = (&self.company, self.company.plan.seed);
        company.write_archive(Order::Shuffled(seed), std::fs::File::create(folder.join("in.jsonl"))?)?;
        std::fs::write(folder.join("circle.xml"), company.circle_statements(self.with_ids))?;
        std::fs::write(folder.join("bank.csv"), company.bank_statement())?;
        std::fs::write(folder.join("policy.toml"), company.policy())?;
        let mut commands = [
            "import in.jsonl",
            "statement import circle.xml bank.csv --account main",
            "policy set policy.toml --reason ours",
        ];
        Rng::with_seed(seed).shuffle(&mut commands);
        Ok(commands.map(|command| format!("{command} --client {}", company.client)).into())
    }

    /// The two commands whose JSON `score` takes.
    pub fn questions(&self) -> [String; 2] {
        let (client, end) = (&self.company.client, self.company.plan.end());
        [
            format!("breaks --as-of {end} --client {client} --format json"),
            format!("list statement-lines --client {client} --format json"),
        ]
    }

    pub fn score(&self, [breaks, lines]: &[Value; 2]) -> Found {
        let rows = |answer: &Value| answer["rows"].as_array().cloned().unwrap_or_default();
        let mut missing: BTreeMap<(String, Option<Amount>), usize> = BTreeMap::new();
        self.expected
            .iter()
            .for_each(|(kind, amount)| *missing.entry(((*kind).to_owned(), Some(*amount))).or_default() += 1);
        let mut found = Found { planted: self.expected.len(), ..Found::default() };
        for it in rows(breaks) {
            let key = (
                it["kind"].as_str().unwrap_or_default().to_owned(),
                it["amount"].as_str().and_then(|text| text.parse().ok()),
            );
            match missing.get_mut(&key).filter(|count| **count > 0) {
                Some(count) => (*count, found.found) = (*count - 1, found.found + 1),
                None => found.other_breaks += 1,
            }
        }
        for line in rows(lines).iter().filter(|line| !line["matched"].is_null()) {
            let is_right = if line["from_circle"] == true {
                // A return's line bears its payout's id.
                !self.with_ids || line["matched"] == line["reference"] || line["matched_kind"] == "return"
            } else {
                let wire = line["line"].as_u64().and_then(|number| self.company.wires.get(number as usize - 2));
                wire.and_then(|wire| wire.item.as_deref()) == line["matched"].as_str()
            };
            (found.matches, found.wrong) = (found.matches + 1, found.wrong + usize::from(!is_right));
        }
        found
    }
}
