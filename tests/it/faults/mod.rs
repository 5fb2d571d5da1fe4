//! A seeded simulation: a generated company's notifications reach two servers and an import, beside a
//! rebuild, syncs and people's uploads, in rounds that each suffer one fault. `docs/explanation/testing.md` says how to run it for longer.
//!
//! The seed decides the company, the faults and their delays, but not how processes interleave.

mod disk;
mod harm;
mod job;
mod postgres;
mod sender;
mod site;
mod wire;

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use serde_json::json;
use strum::IntoEnumIterator;
use tieout::internals::{Company, DAY, EventKind, NewEvent, Order, Plan, Trust};

use crate::generated::truth;
use crate::harness::{pick, skip, text};
use crate::sns_mock::{eventually, signed};
use harm::Fault;
use job::End;
use sender::{Message, Outcome, Sender};
use site::{Site, Stored};

/// How often each thing happened.
#[derive(Default)]
struct Tally(BTreeMap<String, usize>);

impl Tally {
    fn add(&mut self, what: impl Into<String>, count: usize) {
        *self.0.entry(what.into()).or_default() += count;
    }

    fn has(&self, what: &str) -> bool {
        self.0.get(what) > Some(&0)
    }
}

struct Run {
    site: Site,
    sender: Sender,
    rng: Rng,
    tally: Tally,
    /// Tried or due, and not yet acknowledged.
    to_deliver: Vec<Message>,
    to_import: Vec<Message>,
    acknowledged: BTreeSet<Stored>,
    /// Those of which a server has said `stored`.
    called_new: BTreeSet<String>,
}

fn stored_as(trust: &str, message: &Message) -> Stored {
    (trust.to_owned(), message.id.clone())
}

/// In any order, some repeated, and divided between the webhook, the archive and both.
fn messages(company: &Company, rng: &mut Rng) -> (Vec<Message>, Vec<Message>) {
    let (mut delivered, mut archived) = (Vec::new(), Vec::new());
    for notice in company.deliveries(Order::Shuffled(rng.u64(..))) {
        let it = company.envelope(notice);
        let members = json!({"Message": it["Message"], "MessageId": it["MessageId"], "Timestamp": it["Timestamp"]});
        let message = Message { id: text(&it["MessageId"]).to_owned(), body: signed(&json!(0), members).to_string() };
        // A twin close behind is likely to reach the other server at the same moment.
        let (to_webhook, to_archive) = [(1, 0), (1, 0), (1, 0), (2, 0), (1, 1), (0, 1), (0, 1)][rng.usize(0..7)];
        delivered.extend(std::iter::repeat_n(message.clone(), to_webhook));
        archived.extend(std::iter::repeat_n(message, to_archive));
    }
    (delivered, archived)
}

impl Run {
    fn round(&mut self, fault: Fault) {
        let Self { site, sender, rng, to_deliver, .. } = self;
        site.write_archive(&self.to_import);
        if !fault.is_aimed_at_import() {
            site.import.start(None);
        }
        site.uploads.rotate_left(1);
        if !fault.is_aimed_at_upload() {
            site.uploads[0].start(None);
        }
        site.damage_books();
        if !fault.is_aimed_at_rebuild() {
            site.rebuild.start(None);
        }
        let (messages, sender) = (std::mem::take(to_deliver), &*sender);
        let (early, late) = messages.split_at(messages.len() / 2);
        let (seeds, moment) = ([rng.u64(..), rng.u64(..)], rng.usize(0..=early.len()));
        let happened = std::thread::scope(|scope| {
            scope.spawn(|| sender.send(early, seeds[0], true));
            eventually("deliveries are answered", || sender.tried() >= moment);
            fault.strike(site, sender, rng, || {
                let sending = scope.spawn(|| sender.send(late, seeds[1], true));
                move || sending.is_finished()
            })
        });
        self.tally.add(format!("fault {fault:?}"), happened.into());
        self.end_jobs(Some(fault));
        self.site.recover();
        self.take_outcomes();
        self.check();
    }

    fn end_jobs(&mut self, fault: Option<Fault>) {
        let may_fail = |is_aimed: fn(Fault) -> bool| fault.is_some_and(|fault| fault.harms_all() || is_aimed(fault));
        for (name, job, may_fail) in [
            ("import", &mut self.site.import, may_fail(Fault::is_aimed_at_import)),
            ("rebuild", &mut self.site.rebuild, may_fail(Fault::is_aimed_at_rebuild)),
            ("upload", &mut self.site.uploads[0], may_fail(Fault::is_aimed_at_upload)),
        ] {
            let end = job.wait();
            assert!(end == End::Done || may_fail, "the {name} failed unharmed: {}", job.last_words());
            self.tally.add(format!("{name} {end:?}"), 1);
            if (name, end) == ("import", End::Done) {
                self.acknowledged.extend(self.to_import.drain(..).map(|message| stored_as("imported", &message)));
            }
        }
    }

    fn take_outcomes(&mut self) {
        for (message, outcome) in std::mem::take(self.sender.outcomes.get_mut().unwrap()) {
            self.tally.add(format!("delivery {outcome:?}"), 1);
            // Else a repeat within the round could make good a loss before `check` sees it.
            let is_new_again = outcome == Outcome::Stored && !self.called_new.insert(message.id.clone());
            assert!(!is_new_again, "{} was new twice, so it was lost or doubled", message.id);
            if matches!(outcome, Outcome::Stored | Outcome::Repeat) {
                self.acknowledged.insert(stored_as("signed", &message));
            } else {
                self.to_deliver.push(message);
            }
        }
    }

    /// Made before anything is sent again.
    fn check(&mut self) -> BTreeSet<Stored> {
        self.site.assert_serving();
        let stored = self.site.stored();
        let lost: Vec<_> = self.acknowledged.difference(&stored).collect();
        assert!(lost.is_empty(), "acknowledged, and lost: {lost:?}");
        stored
    }

    /// With the faults over, everything that is still owed gets through, and the servers book it unasked.
    fn finish(&mut self) {
        self.site.write_archive(&self.to_import);
        self.site.import.start(None);
        self.site.rebuild.start(None);
        for _ in 0..self.site.uploads.len() {
            self.site.uploads.rotate_left(1);
            self.site.uploads[0].start(None);
            self.end_jobs(None);
        }
        eventually("every delivery is acknowledged", || {
            self.sender.send(&std::mem::take(&mut self.to_deliver), self.rng.u64(..), false);
            self.take_outcomes();
            self.to_deliver.is_empty()
        });
        let booked = || self.site.postgres.rows("SELECT 1 FROM reporting.events WHERE kind = 'notification'");
        eventually("the servers book every event", || booked() >= Some(self.acknowledged.len()));
    }
}

fn simulate(seed: u64, passes: usize, total: &mut Tally) {
    let (mut rng, sender) = (Rng::with_seed(seed), Sender::default());
    let company = Company::generate(Plan { days: 32, payments_a_day: 10 * passes as u32, ..Plan::new(seed) });
    let site = Site::open(&company.client, &sender);
    let mut kinds: Vec<_> = Fault::iter().collect();
    if site.postgres.disk.is_none() {
        skip("no tmpfs can be mounted, so the simulation does not fill the disk");
        kinds.retain(|fault| !fault.needs_disk());
    }
    let mut faults = kinds.repeat(passes);
    rng.shuffle(&mut faults);

    let (delivered, archived) = messages(&company, &mut rng);
    let records = company.own_records();
    let (days, mut synced) = (Vec::from_iter(company.day_by_day(&records, Trust::Signed)), 0);
    let (tally, to_deliver, to_import, acknowledged, called_new) = Default::default();
    let mut run = Run { site, sender, rng, tally, to_deliver, to_import, acknowledged, called_new };
    // One share is kept for after the last fault.
    for (round, fault) in faults.iter().copied().map(Some).chain([None]).enumerate() {
        println!("seed {seed}, round {round}: {fault:?}");
        let share = |all: &[Message]| {
            all[all.len() * round / (faults.len() + 1)..all.len() * (round + 1) / (faults.len() + 1)].to_vec()
        };
        run.to_deliver.extend(share(&delivered));
        run.to_import.extend(share(&archived));
        let so_far = &days[..(days.len() * (round + 1)).div_ceil(faults.len() + 1)];
        run.site.write_uploads(&company, so_far);
        let replies = so_far[synced..].iter().flat_map(|day| &day.live).filter(|event| event.kind == EventKind::Api);
        let replies = Vec::from_iter(replies.map(|event| NewEvent { environment: None, ..event.clone() }));
        eventually("a sync's replies are stored", || run.site.postgres.append(replies.clone()));
        synced = so_far.len();
        match fault {
            Some(fault) => run.round(fault),
            None => run.finish(),
        }
    }

    let sent = delivered.iter().map(|it| stored_as("signed", it));
    let sent: BTreeSet<_> = sent.chain(archived.iter().map(|it| stored_as("imported", it))).collect();
    assert!(run.check() == sent, "the log does not hold just what was sent");
    assert_eq!(run.site.json("verify")["ok"], true);
    let count = |view: &str| run.site.json(&format!("sql 'SELECT 1 FROM {view}'"))["rows"].as_array().unwrap().len();
    let rows = |file: String| file.lines().count() - 1;
    assert_eq!((count("records"), count("rates")), (rows(records.csv()), days.len()), "each is stored once");
    assert_eq!(count("statement_lines WHERE NOT from_circle"), rows(company.bank_statement()));
    let about_evidence = "breaks WHERE state <> $$cleared$$ AND kind ~ $$circle|balance|record|statement|fee_$$";
    assert_eq!(count(about_evidence), 0, "{}", run.site.json("breaks"));
    for days_before in [0, 7, 14, 21] {
        let end = company.plan.end().plus(-days_before * DAY);
        assert_eq!(tracked(&run.site, &end.plus(-1).date().to_string()), truth(&company, end), "before {end}");
    }

    let deliveries = ["Repeat", "Unavailable", "NoAnswer", "CutInMidRequest", "CutBeforeTheAnswer"];
    let expected = kinds.iter().map(|fault| format!("fault {fault:?}"));
    for what in expected.chain(deliveries.map(|outcome| format!("delivery {outcome}"))) {
        assert!(run.tally.has(&what), "there was no {what}: {:#?}", run.tally.0);
    }
    total.add("notifications in the log", sent.len());
    run.tally.0.into_iter().for_each(|(what, count)| total.add(what, count));
}

/// The balances, at the end of a day, of the accounts that the generator keeps.
fn tracked(site: &Site, day: &str) -> BTreeMap<String, String> {
    let answer = site.json(&format!("balances --as-of {day}"));
    let rows = answer["rows"].as_array().unwrap();
    let balances = pick(rows, "account currency").into_iter().zip(pick(rows, "balance"));
    balances.filter(|(name, _)| name.starts_with("assets:wallet:") || name.starts_with("liabilities:credit:")).collect()
}

#[test]
fn nothing_acknowledged_is_lost_or_doubled_and_the_books_are_true() {
    let setting = |name: &str, default: &str| std::env::var(name).unwrap_or(default.to_owned());
    let (seeds, passes) = (setting("FAULT_SEEDS", "1"), setting("FAULT_PASSES", "2").parse().unwrap());
    let (first, last) = seeds.split_once('-').unwrap_or((&seeds, &seeds));
    let mut tally = Tally::default();
    for seed in first.parse().unwrap()..=last.parse().unwrap() {
        simulate(seed, passes, &mut tally);
    }
    println!("{:#?}", tally.0);
}
