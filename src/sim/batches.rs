//! The card and ACH business as plain numbers: each item, and the batch that Circle put it in.

use chrono::{NaiveDate, TimeZone};
use fastrand::Rng;

use super::{CutOff, Plan};
use crate::model::{DAY, HOUR, MINUTE, SECOND, Time};

/// Cards settle three business days after their batch closes.
const SETTLEMENT_LAG: usize = 3;
const CHARGEBACK_FEE: i64 = 1_500;
const REVERSAL_FEE: i64 = 400;

/// Each but a payment holds the index of the payment that it follows from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ItemKind {
    Card,
    Ach,
    Refund(usize),
    Cancel(usize),
    Reversal(usize),
    Chargeback(usize),
    ChargebackWon(usize),
}

#[derive(Clone, Debug)]
pub struct Item {
    pub kind: ItemKind,
    pub at: Time,
    /// Credits, debits, payment fees and chargeback fees, in cents.
    pub totals: [i64; 4],
    /// Its index among the settlements, once it has one.
    pub settlement: Option<usize>,
    /// Whether Circle sends its `paid` notification.
    pub says_paid: bool,
}

#[derive(Clone, Debug)]
pub struct Settlement {
    pub at: Time,
    pub totals: [i64; 4],
}

#[derive(Clone, Debug, Default)]
pub struct Batches {
    pub items: Vec<Item>,
    /// In time order.
    pub settlements: Vec<Settlement>,
}

impl Batches {
    pub fn generate(plan: &Plan) -> Self {
        let mut rng = Rng::with_seed(plan.seed ^ 0x5eed);
        let mut batches = Self::default();
        for day in 0..plan.days {
            let average = plan.payments_a_day;
            for _ in 0..rng.u32(average - average / 6..=average + average / 6) {
                // Busiest at 17:00 UTC, and never quite still.
                let hour =
                    if rng.u8(0..4) == 0 { rng.i64(0..24) } else { (5 + rng.i64(0..=12) + rng.i64(0..=12)) % 24 };
                let at = plan.first_instant().plus(day * DAY + hour * HOUR + rng.i64(0..3_600_000) * (SECOND / 1_000));
                batches.sell(plan, &mut rng, at);
            }
        }
        batches.settle(plan, &mut rng);
        batches
    }

    fn sell(&mut self, plan: &Plan, rng: &mut Rng, at: Time) {
        let price = plan.one_price.unwrap_or_else(|| rng.i64(500..=25_000));
        let (payment, ach) = (self.items.len(), plan.one_price.is_none() && rng.u8(0..20) == 0);
        let mut add = |kind, at: Time, totals| {
            if at < plan.end() {
                self.items.push(Item { kind, at, totals, settlement: None, says_paid: false });
            }
        };
        let fee = if ach { 25 + price / 200 } else { 30 + (price * 29 + 500) / 1_000 };
        add(if ach { ItemKind::Ach } else { ItemKind::Card }, at, [price, 0, fee, 0]);
        let later = at.plus(rng.i64(3_600..9 * 86_400) * SECOND);
        match rng.u32(0..1_000) {
            _ if !plan.undoing => {}
            0..100 if ach => add(ItemKind::Reversal(payment), later, [0, price, REVERSAL_FEE, 0]),
            _ if ach => {}
            0..20 => add(ItemKind::Refund(payment), later, [0, price, 0, 0]),
            20..30 => add(ItemKind::Refund(payment), later, [0, plan.one_price.unwrap_or(rng.i64(100..=price)), 0, 0]),
            30..38 => add(ItemKind::Cancel(payment), at.plus(rng.i64(60..7_200) * SECOND), [0, price, 0, 0]),
            won @ 38..48 => {
                add(ItemKind::Chargeback(payment), later.plus(5 * DAY), [0, price, 0, CHARGEBACK_FEE]);
                if won < 42 {
                    add(ItemKind::ChargebackWon(payment), later.plus(17 * DAY), [price, 0, 0, 0]);
                }
            }
            _ => {}
        }
    }

    fn settle(&mut self, plan: &Plan, rng: &mut Rng) {
        let days = plan.start.iter_days().filter(|day| plan.calendar.is_business_day(*day));
        let pays = |day| Time::start_of(plan.calendar.after(day, SETTLEMENT_LAG)).unwrap_or_default().plus(14 * HOUR);
        let closings: Vec<(Time, Time)> = (days
            .map(|day| (closes(plan.cut_off, day), pays(day).plus(rng.i64(0..90) * MINUTE))))
        .take_while(|(_, paid)| paid.plus(HOUR) < plan.end())
        .collect();
        let mut batches: Vec<Vec<usize>> = vec![Vec::new(); closings.len()];
        for (index, item) in self.items.iter().enumerate() {
            let held = rng.u32(0..1_000_000) < plan.held_per_million;
            let batch = closings.partition_point(|(closes, _)| *closes <= item.at) + usize::from(held);
            batches.get_mut(batch).into_iter().for_each(|batch| batch.push(index));
        }
        for (batch, (_, at)) in batches.into_iter().zip(closings).filter(|(batch, _)| !batch.is_empty()) {
            let mut totals = [0; 4];
            for index in batch {
                let item = &mut self.items[index];
                (item.settlement, item.says_paid) =
                    (Some(self.settlements.len()), rng.u32(0..100) < plan.paid_per_hundred);
                totals = std::array::from_fn(|part| totals[part] + item.totals[part]);
            }
            self.settlements.push(Settlement { at, totals });
        }
    }
}

fn closes(cut_off: CutOff, day: NaiveDate) -> Time {
    match cut_off {
        CutOff::Utc(minutes) => Time::start_of(day).unwrap_or_default().plus(i64::from(minutes) * MINUTE),
        CutOff::NewYork(hour) => (day.and_hms_opt(hour, 0, 0))
            .and_then(|local| chrono_tz::America::New_York.from_local_datetime(&local).earliest())
            .and_then(|time| Time::from_utc(time.to_utc()).ok())
            .unwrap_or_default(),
    }
}
