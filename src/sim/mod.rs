//! A seeded, realistic Circle account that keeps its own true balances.
//!
//! It shares only the calendar with `books`, so the two check each other. The demo, the property tests and
//! the benchmark all use it.

mod batches;
mod cards;
mod chain;
mod credit;
mod delivery;
mod families;
mod faults;
mod processor;
mod records;
mod statements;
mod treasury;
pub mod trial;
mod year;

use std::collections::BTreeMap;

use chrono::NaiveDate;
use fastrand::Rng;
use serde_json::{Value, json};

pub use batches::{Batches, Item, ItemKind};
pub use chain::EvmNode;
pub use delivery::Order;
pub use families::Family;
pub use faults::{Found, Planted};
pub use processor::Processor;
pub use year::Day;

use crate::model::{Amount, Calendar, DAY, HOUR, SECOND, Time};

pub const WALLET: &str = "1000216185";
const SECOND_WALLET: &str = "0042117730";

#[derive(Clone, Debug)]
pub struct Plan {
    pub seed: u64,
    pub start: NaiveDate,
    pub days: i64,
    /// Card and ACH payments on an average day.
    pub payments_a_day: u32,
    /// How many times a day it takes a crypto payment, and makes a payout, a transfer, a deposit or a conversion.
    pub rounds: i64,
    /// In cents, for a shop that sells one thing.
    pub one_price: Option<i64>,
    pub calendar: Calendar,
    pub cut_off: CutOff,
    /// Of every million items, how many miss their batch and go in the next.
    pub held_per_million: u32,
    /// Of every hundred settled card payments, how many get their `paid` notification.
    pub paid_per_hundred: u32,
    /// Whether there are refunds, chargebacks and reversals.
    pub undoing: bool,
}

/// When Circle closes each business day's batch.
#[derive(Clone, Copy, Debug)]
pub enum CutOff {
    /// Minutes after midnight.
    Utc(u32),
    /// An hour on New York's clocks.
    NewYork(u32),
}

impl Plan {
    /// Forty days across a holiday and a change of the clocks, though neither counts by default.
    pub fn new(seed: u64) -> Self {
        Self {
            seed,
            start: NaiveDate::from_ymd_opt(2026, 2, 9).unwrap_or_default(),
            days: 40,
            payments_a_day: 20,
            rounds: 1,
            one_price: None,
            calendar: Calendar::default(),
            cut_off: CutOff::Utc(60 * Rng::with_seed(seed).u32(0..24)),
            held_per_million: 0,
            paid_per_hundred: 50,
            undoing: true,
        }
    }

    fn first_instant(&self) -> Time {
        Time::start_of(self.start).unwrap_or_default()
    }

    pub fn end(&self) -> Time {
        self.first_instant().plus(self.days * DAY)
    }

    /// The same UUID for the same seed, kind and number.
    pub fn id(&self, kind: &str, number: usize) -> String {
        let digest =
            crate::event::digest_of(&[&self.seed.to_be_bytes(), kind.as_bytes(), &(number as u64).to_be_bytes()]);
        uuid::Builder::from_random_bytes(std::array::from_fn(|i| digest[i])).into_uuid().to_string()
    }
}

/// One notification that Circle would send.
#[derive(Clone, Debug)]
pub struct Notice {
    pub at: Time,
    pub topic: &'static str,
    /// The envelope's member that holds the resource.
    pub key: &'static str,
    pub id: String,
    /// Its kind and status, such as `refund confirmed`.
    pub label: String,
    pub resource: String,
}

/// A true change to a wallet, or to what is owed on the credit line.
#[derive(Clone, Debug)]
struct Move {
    at: Time,
    account: String,
    currency: &'static str,
    amount: Amount,
    /// The resource that Circle's statement would name.
    id: String,
}

/// A wire, as the company's own bank sees it.
#[derive(Clone, Debug)]
pub struct Wire {
    pub at: Time,
    pub cents: i64,
    pub text: String,
    /// The id of the payout, return, deposit or repayment, or `None` if Circle had no part in it.
    pub item: Option<String>,
}

pub struct Company {
    pub plan: Plan,
    pub client: String,
    pub batches: Batches,
    /// In time order.
    pub notices: Vec<Notice>,
    pub wires: Vec<Wire>,
    moves: Vec<Move>,
    /// Which of its day's rounds is being made.
    round: i64,
    rng: Rng,
}

impl Company {
    fn empty(plan: Plan) -> Self {
        let (client, batches, rng) = (plan.id("client", 0), Batches::generate(&plan), Rng::with_seed(!plan.seed));
        Self { plan, client, batches, notices: Vec::new(), wires: Vec::new(), moves: Vec::new(), round: 0, rng }
    }

    pub fn generate(plan: Plan) -> Self {
        let mut company = Self::empty(plan);
        cards::generate(&mut company);
        treasury::generate(&mut company);
        credit::generate(&mut company);
        company.notices.sort_by_key(|notice| notice.at);
        company.wires.sort_by_key(|wire| wire.at);
        company
    }

    /// The true balances of the wallets and the credit line before an instant, by `account currency`.
    pub fn truth(&self, before: Time) -> BTreeMap<String, Amount> {
        let mut balances = BTreeMap::new();
        for change in self.moves.iter().filter(|change| change.at < before) {
            *balances.entry(format!("{} {}", change.account, change.currency)).or_insert(Amount::ZERO) += change.amount;
        }
        balances.retain(|_, balance| !balance.is_zero());
        balances
    }

    /// Gives the account the troubles that the demo shows, and says what they are.
    pub fn plant_problems(&mut self) -> Vec<&'static str> {
        let mut planted = cards::plant_problems(self);
        for (label, problem) in [
            ("return complete", "a returned payout's money has not been reported back"),
            ("creditRepayment complete", "a credit repayment's notification was lost"),
        ] {
            let found =
                self.notices.iter().rposition(|notice| notice.label == label && !notice.resource.contains("crypto"));
            let Some(lost) = found.map(|at| self.notices.remove(at)) else { continue };
            self.notices.retain(|notice| !notice.resource.contains(&lost.id) || notice.label != "payout returned");
            planted.push(problem);
        }
        self.notices.sort_by_key(|notice| notice.at);
        planted
    }

    /// Notifies a resource, with `changes` laid over it, unless the account's story has ended by then.
    fn notify(&mut self, at: Time, (topic, key): (&'static str, &'static str), resource: &Value, changes: Value) {
        if at >= self.plan.end() {
            return;
        }
        let mut resource = resource.clone();
        if let (Some(members), Value::Object(changes)) = (resource.as_object_mut(), changes) {
            members.extend(changes);
            if members.contains_key("updateDate") {
                members.insert("updateDate".to_owned(), date(at));
            }
        }
        let text = |name: &str| resource[name].as_str();
        let kind = text("type").filter(|_| key == "payment").unwrap_or(key);
        let status = if resource["return"].is_object() { Some("returned") } else { text("status") };
        let label = status.map_or(kind.to_owned(), |status| format!("{kind} {status}"));
        let id = text("id").or(text("transferId")).unwrap_or_default().to_owned();
        self.notices.push(Notice { at, topic, key, id, label, resource: resource.to_string() });
    }

    fn truly(&mut self, at: Time, account: String, currency: &'static str, amount: Amount) {
        if at < self.plan.end() {
            let notified = self.notices.iter().rev().find(|notice| notice.key != "paymentIntent");
            self.moves.push(Move {
                at,
                account,
                currency,
                amount,
                id: notified.map(|it| it.id.clone()).unwrap_or_default(),
            });
        }
    }

    /// A true change to the main wallet's dollars.
    fn wallet(&mut self, at: Time, cents: i64) {
        self.truly(at, format!("assets:wallet:{WALLET}"), "USD", Amount::from_cents(cents));
    }

    /// A true change to what is owed on the credit line.
    fn owe(&mut self, at: Time, account: &str, cents: i64) {
        self.truly(at, format!("liabilities:credit:{account}"), "USD", Amount::from_cents(-cents));
    }

    fn wire(&mut self, at: Time, cents: i64, text: String, item: Option<&str>) {
        if at < self.plan.end() {
            self.wires.push(Wire { at, cents, text, item: item.map(str::to_owned) });
        }
    }

    /// The id of what the present round makes on a day.
    fn id_on(&self, kind: &str, day: i64) -> String {
        self.plan.id(kind, (day + self.round * self.plan.days) as usize)
    }

    /// Some time in the working hours of a day of the plan.
    fn during(&mut self, day: i64) -> Time {
        self.plan.first_instant().plus(day * DAY + 13 * HOUR + self.rng.i64(0..6 * 3_600_000) * (SECOND / 1_000))
    }

    fn hex(&mut self, digits: usize) -> String {
        format!("0x{}", (0..digits).map(|_| self.rng.digit(16)).collect::<String>())
    }
}

fn date(at: Time) -> Value {
    at.utc().to_rfc3339_opts(chrono::SecondsFormat::Millis, true).into()
}

fn usd(cents: i64) -> Value {
    money(Amount::from_cents(cents), "USD")
}

fn money(amount: Amount, currency: &str) -> Value {
    json!({"amount": amount, "currency": currency})
}
