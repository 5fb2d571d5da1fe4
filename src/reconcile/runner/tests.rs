//! The checks run here with no database, since nothing outgrows memory.

use uuid::Uuid;

use super::*;
use crate::books::{Books, Step};
use crate::event::{Source, Trust, notification};
use crate::model::{BreakKind, FileLayout, Policy};
use crate::reconcile::facts::{ResourceRow, StoredRecord};
use crate::sim::{Company, Plan};
use crate::sources::circle::Arrival;
use crate::sources::{json, records};

pub struct Bench {
    runner: Runner,
    books: Books,
    position: i64,
}

impl Bench {
    pub fn new(policy: &str) -> Self {
        let policy = Policy::parse(policy).unwrap();
        let terms = Terms { has_allocation: !policy.wallets.is_empty(), policy, has_records: true, ..Terms::default() };
        let mut runner = Runner::new("c", terms, 0);
        runner.sieve.checks = u32::MAX;
        Self { runner, books: Books::default(), position: 0 }
    }

    pub fn notify(&mut self, body: &serde_json::Value) {
        let text = body.to_string();
        let source = Source { trust: Trust::Imported, batch: Uuid::nil(), author: "test".into() };
        let (_, message) = json::with_object(&text, |it| notification(it, text.as_bytes(), source.clone())).unwrap();
        self.position += 1;
        let step = Step { position: self.position, batch: Uuid::nil() };
        let arrival = Arrival { sent: message.sent, recorded: "2026-06-01T00:00:00Z".parse().unwrap() };
        self.books.observe(&message.observations, arrival, step);
        self.books.book(step);
        for (key, old) in self.books.take_edited() {
            old.iter().for_each(|old| self.runner.tell(Change::Goes, Fact::Resource(&ResourceRow::of(&key, old), old)));
            let new = self.books.entry(&key).unwrap();
            self.runner.tell(Change::Comes, Fact::Resource(&ResourceRow::of(&key, new), new));
        }
    }

    pub fn tell(&mut self, change: Change, fact: Fact<'_>) {
        self.runner.tell(change, fact);
    }

    pub fn records(&mut self, change: Change, csv: &str) {
        let parsed = records::parse(csv.as_bytes(), &FileLayout::default(), chrono_tz::UTC).unwrap();
        assert!(parsed.refused.is_empty(), "{:?}", parsed.refused);
        let rows = parsed.records.into_iter().map(|(line, record)| StoredRecord::new(record, 1, line as i32));
        self.runner.tell_each(change, &Vec::from_iter(rows));
    }

    /// The check of settlements is left out, since it asks the log which batch an event came in.
    pub fn run(&mut self) {
        self.runner.judge(Access::None, at_any_time().filter(|it| it.name != "settlements"), 0).unwrap();
    }

    /// The rows of one table that stand, as their texts run together.
    pub fn found(&mut self, table: &str) -> Vec<String> {
        self.run();
        let rows = self.runner.history.standing().into_iter().filter(|(name, _)| *name == table);
        rows.map(|(_, row)| String::from_utf8_lossy(row).into_owned()).collect()
    }

    /// The explanations are among their texts.
    pub fn breaks(&mut self, kind: BreakKind) -> Vec<String> {
        self.found("breaks").into_iter().filter(|row| row.contains(<&str>::from(kind))).collect()
    }
}

#[test]
fn findings_do_not_depend_on_how_often_the_checks_ran_or_on_what_came_and_went() {
    for (seed, one_price) in [(0, None), (1, Some(4_900)), (2, None)] {
        let mut company = Company::generate(Plan { payments_a_day: 6, one_price, ..Plan::new(seed) });
        let own = company.faulty_records();
        let mut rng = fastrand::Rng::with_seed(seed);
        rng.shuffle(&mut company.notices);
        let right = own.csv();
        let wrong = Company::generate(Plan { payments_a_day: 5, one_price, ..Plan::new(seed + 9) }).own_records().csv();

        let mut once = Bench::new(own.contract());
        let mut often = Bench::new(own.contract());
        once.records(Change::Comes, &right);
        often.records(Change::Comes, &wrong);
        for (at, notice) in company.notices.iter().enumerate() {
            once.notify(&company.envelope(notice));
            often.notify(&company.envelope(notice));
            if at == company.notices.len() / 2 {
                often.records(Change::Goes, &wrong);
                often.records(Change::Comes, &right);
            }
            if rng.u8(..4) == 0 {
                often.run();
            }
        }
        for table in ["breaks", "links", "record_states", "record_items", "fee_items", "wires"] {
            let found = once.found(table);
            assert!(!found.is_empty() && found == often.found(table), "seed {seed}: {table}");
        }
    }
}
