//! What is under way, each item with the day on which it should move a wallet, or the reason why it has none.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use anyhow::{Context, Result};
use chrono::NaiveDate;
use foldhash::{HashMap, HashSet};

use crate::db::as_of;
use crate::db::{arguments, row};
use crate::model::{Account, Amount, Currency, MASTER, MICROSECOND, Moment, Money, Time};
use crate::reports::period::Period;
use crate::reports::{Cell, Detail, SettlementDelay, Snapshot, Table, credit, unsettled};

/// The columns of `Source`, in its order.
pub const SOURCES: [&str; 4] = ["unsettled", "in_flight", "instructions", "credit"];

#[derive(Clone, Copy)]
pub enum Source {
    Unsettled,
    InFlight,
    Instructions,
    Credit,
}

pub struct Flow {
    pub source: Source,
    pub wallet: String,
    pub date: NaiveDate,
    pub kind: String,
    pub id: String,
    /// What its date rests on.
    pub basis: &'static str,
    /// Into the wallet.
    pub money: Money,
}

/// What a reader should know of some of the money. Only what is `Late` is counted.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
enum Remark {
    #[strum(to_string = "Past its date, and counted on the first day")]
    Late,
    #[strum(to_string = "Left out as overdue or stuck")]
    Overdue,
    #[strum(to_string = "Left out as settlement differences and manual entries")]
    NoItem,
    #[strum(to_string = "Left out as instructions that have a suggested match")]
    Suggested,
    #[strum(to_string = "Left out as credit with no due date")]
    Undated,
    #[strum(to_string = "Repaid, but set against no draw, so what falls due may be less")]
    Unassigned,
    #[strum(to_string = "Left out as credit that Circle calls paid")]
    CalledPaid,
    #[strum(to_string = "Expected after the last day")]
    Later,
}

row! {
    struct Pending {
        kind: String,
        id: String,
        since: Time,
        wallet: String,
        currency: Currency,
        amount: Amount,
    }
}

row! {
    struct Instruction {
        kind: String,
        id: String,
        due: NaiveDate,
        currency: Currency,
        amount: Amount,
        may_have_moved: bool,
    }
}

pub struct Flows<'f> {
    pub counted: Vec<Flow>,
    remarks: BTreeMap<Remark, BTreeMap<Currency, Amount>>,
    period: &'f Period,
    policy: std::sync::Arc<crate::model::Policy>,
    days: RangeInclusive<NaiveDate>,
    delay: Option<SettlementDelay>,
    needs_delay: bool,
    /// The wallet of what names none. It is `master` while its id is not known.
    master: String,
}

/// A cell of another report's items.
macro_rules! cell {
    ($table:expr, $row:expr, $column:literal as $kind:ident) => {
        match $table.get($row, $column) {
            Cell::$kind(value) => Some(value.clone()),
            _ => None,
        }
    };
}

fn currency_of(table: &Table, row: &[Cell]) -> Result<Currency> {
    Ok(table.get(row, "currency").text().context("an item has no currency")?.parse()?)
}

impl<'f> Flows<'f> {
    pub async fn find(snapshot: &mut Snapshot, period: &'f Period, days: RangeInclusive<NaiveDate>) -> Result<Self> {
        let mut flows = Self {
            counted: Vec::new(),
            remarks: BTreeMap::new(),
            period,
            policy: snapshot.policy(&period.client),
            days,
            delay: SettlementDelay::read(snapshot, &period.client).await?,
            needs_delay: false,
            master: snapshot.wallets.master(&period.client).to_owned(),
        };
        flows.unsettled(snapshot).await?;
        flows.in_flight(snapshot).await?;
        flows.instructions(snapshot).await?;
        flows.credit(snapshot).await?;
        Ok(flows)
    }

    pub fn notes(&self) -> Vec<String> {
        let rhythm = self.delay.as_ref().map_or_else(
            || {
                let days = self.policy.deadlines.settle_days;
                format!("No settlement is matched yet, so each item is dated at its deadline of {days} business days.")
            },
            ToString::to_string,
        );
        let remarks = self.remarks.iter().filter_map(|(remark, sums)| {
            let sums = sums.iter().filter(|(_, sum)| !sum.is_zero());
            let sums = Vec::from_iter(sums.map(|(currency, sum)| Money::new(*sum, *currency).to_string()));
            (!sums.is_empty()).then(|| format!("{remark}: {}.", sums.join(" and ")))
        });

        self.needs_delay.then_some(rhythm).into_iter().chain(remarks).collect()
    }

    fn remark(&mut self, remark: Remark, money: Money) {
        *self.remarks.entry(remark).or_default().entry(money.currency).or_default() += money.amount;
    }

    fn count(&mut self, flow: Flow) {
        if flow.date > *self.days.end() {
            self.remark(Remark::Later, flow.money);
        } else if flow.date < *self.days.start() {
            self.remark(Remark::Late, flow.money);
            self.counted.push(Flow { date: *self.days.start(), basis: "late", ..flow });
        } else {
            self.counted.push(flow);
        }
    }

    fn start(&self) -> Time {
        self.period.clock().plus(MICROSECOND)
    }

    fn settles(&mut self, booked_at: Time) -> (NaiveDate, &'static str) {
        self.needs_delay = true;
        match &self.delay {
            Some(delay) => (delay.expected(booked_at), "rhythm"),
            None => (self.policy.calendar.after(booked_at.date(), self.policy.deadlines.settle_days), "deadline"),
        }
    }

    /// Money that is stuck has probably moved or failed already, and its message was lost.
    fn pending(&mut self, Pending { kind, id, since, wallet, currency, amount }: Pending) {
        let (money, date) = (Money::new(amount, currency), *self.days.start());
        if self.policy.stuck_at(since) <= self.start() {
            return self.remark(Remark::Overdue, money);
        }
        self.count(Flow { source: Source::InFlight, wallet, date, kind, id, basis: "pending", money });
    }

    async fn unsettled(&mut self, snapshot: &mut Snapshot) -> Result<()> {
        let items = unsettled(snapshot, self.period, Detail::Items).await?.items;
        let ids = Vec::from_iter(items.rows.iter().filter_map(|row| items.get(row, "id").text()));
        let batched = "SELECT m.id FROM unnest($2::text[]) AS wanted, LATERAL (SELECT id FROM members WHERE client = $1 AND id = wanted LIMIT 1) AS m";
        let batched = sqlx::query_scalar_with(batched, arguments![&self.period.client, ids]);
        let batched: HashSet<String> = batched.fetch_all(&mut *snapshot.tx).await?.into_iter().collect();

        for row in &items.rows {
            let currency = currency_of(&items, row)?;
            let item = || {
                Some(Pending {
                    kind: cell!(items, row, "kind" as Text)?,
                    id: cell!(items, row, "id" as Text)?,
                    since: cell!(items, row, "since" as Time)?,
                    wallet: items.get(row, "account").text()?.strip_prefix(Account::UNSETTLED)?.to_owned(),
                    currency,
                    amount: cell!(items, row, "amount" as Amount)?,
                })
            };
            let item = item().context("an unsettled item is not whole")?;
            let money = Money::new(item.amount, currency);
            if matches!(item.kind.as_str(), "settlement" | "action") {
                self.remark(Remark::NoItem, money);
            } else if batched.contains(&item.id) {
                let (Pending { kind, id, wallet, since, .. }, source) = (item, Source::Unsettled);
                let (date, basis) = self.settles(since);
                if date < *self.days.start() && self.policy.overdue_at(since) <= self.start() {
                    self.remark(Remark::Overdue, money);
                } else {
                    self.count(Flow { source, wallet, date, kind, id, basis, money });
                }
            } else {
                // A wire or a crypto payment waits for no settlement.
                self.pending(item);
            }
        }
        Ok(())
    }

    async fn in_flight(&mut self, snapshot: &mut Snapshot) -> Result<()> {
        let Period { client, to, .. } = self.period;
        let query = sqlx::query_as_with(as_of(include_str!("pending.sql")), arguments![client, to.end, to.position]);
        let all: Vec<Pending> = query.fetch_all(&mut *snapshot.tx).await?;
        for it in all {
            let account = snapshot.wallets.account(client, &Account::Wallet(it.wallet.as_str().into()).to_string());
            if let Some(wallet) = account.strip_prefix(Account::WALLETS) {
                self.pending(Pending { wallet: wallet.to_owned(), ..it });
            }
        }
        let to_own_wallets = as_of(
            "SELECT kind, id, created_at AS since, $4 || wallet AS wallet, currency, wallet_change AS amount
             FROM {chain_states AS OF $2} s WHERE wallet IS NOT NULL AND created_at <= $3 AND coalesce(booked_at > $3, true)",
        );
        let query = sqlx::query_as_with(to_own_wallets, arguments![client, to.position, to.end, super::OWN_WALLET]);
        query.fetch_all(&mut *snapshot.tx).await?.into_iter().for_each(|it| self.pending(it));
        Ok(())
    }

    async fn instructions(&mut self, snapshot: &mut Snapshot) -> Result<()> {
        let Period { client, to, zone, .. } = self.period;
        let arguments = arguments![client, to.end, to.position, self.period.day(self.period.clock())];
        let query = sqlx::query_as_with(as_of(include_str!("instructions.sql")), arguments);
        let all: Vec<Instruction> = query.fetch_all(&mut *snapshot.tx).await?;
        for Instruction { kind, id, due, currency, amount, may_have_moved } in all {
            let money = Money::new(-amount, currency);
            if may_have_moved {
                self.remark(Remark::Suggested, money);
                continue;
            }
            // A refund reaches the wallet only in its settlement.
            let (date, basis) = match kind.as_str() {
                "refund" => self.settles(Moment::Day(due).start(*zone)?.max(self.start())),
                _ => (due, "due"),
            };
            let (source, wallet) = (Source::Instructions, self.master.clone());
            self.count(Flow { source, wallet, date, kind: format!("{kind}_record"), id, basis, money });
        }
        Ok(())
    }

    /// A draw may be repaid by wire instead, but the wallet is what Circle can take it from.
    async fn credit(&mut self, snapshot: &mut Snapshot) -> Result<()> {
        let (client, items) = (&self.period.client, credit(snapshot, self.period, Detail::Items).await?.items);
        let ids = Vec::from_iter(items.rows.iter().filter_map(|row| items.get(row, "id").text()));
        let wallets =
            "SELECT id, wallet FROM resources WHERE client = $1 AND kind = 'draw' AND id = ANY ($2) AND wallet <> $3";
        let wallets = sqlx::query_as_with(wallets, arguments![client, ids, MASTER]);
        let wallets: HashMap<String, String> = wallets.fetch_all(&mut *snapshot.tx).await?.into_iter().collect();
        for row in &items.rows {
            let (principal, fees) = (cell!(items, row, "principal" as Amount), cell!(items, row, "fees" as Amount));
            let owed = principal.unwrap_or_default() + fees.unwrap_or_default();
            let (money, due) = (Money::new(-owed, currency_of(&items, row)?), cell!(items, row, "due_at" as Time));
            let unassigned = cell!(items, row, "unassigned" as Amount).unwrap_or_default();
            self.remark(Remark::Unassigned, money.with(unassigned));
            if cell!(items, row, "called_paid" as Flag) == Some(true) {
                self.remark(Remark::CalledPaid, money);
                continue;
            }
            let is_late = cell!(items, row, "past_due" as Amount).is_some_and(Amount::is_positive);
            let date = due.map(|due| self.period.day(due)).or(self.days.start().pred_opt().filter(|_| is_late));
            match (date, cell!(items, row, "id" as Text)) {
                (Some(date), Some(id)) if owed.is_positive() => {
                    let wallet = wallets.get(&id).cloned().unwrap_or_else(|| self.master.clone());
                    self.count(Flow {
                        source: Source::Credit,
                        wallet,
                        date,
                        kind: "draw".into(),
                        id,
                        basis: "due",
                        money,
                    });
                }
                (Some(_), _) => {}
                (None, _) => self.remark(Remark::Undated, money),
            }
        }
        Ok(())
    }
}
