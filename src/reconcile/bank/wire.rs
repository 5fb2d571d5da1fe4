//! A wire payout, a return, a deposit or a fiat repayment, as a bank would show it.

use anyhow::Result;
use chrono::{Days, NaiveDate};
use sqlx::PgConnection;

use super::text::sought;
use crate::db::row;
use crate::model::{Amount, Calendar, Currency, HOUR, Key, Kind, Money, Time};

/// A bank's day may begin this long after UTC's, or this long before.
const WEST: i64 = 8 * HOUR;
const EAST: i64 = 14 * HOUR;

row! {
    struct Source {
        kind: Kind,
        id: String,
        wallet: String,
        position: i64,
        created: Time,
        completed: Option<Time>,
        amount: Amount,
        currency: Currency,
        delivered: Option<Amount>,
        delivered_currency: Option<Currency>,
        refs: Vec<String>,
        bounced: Option<String>,
        bank_account: Option<String>,
    }
}

#[derive(Clone, Debug)]
pub struct Wire {
    pub key: Key,
    pub wallet: String,
    pub created: Time,
    pub completed: Option<Time>,
    /// Money into the bank account is positive. A payout may arrive as its `toAmount` or as its `amount`.
    pub amounts: Vec<Money>,
    /// As they are sought.
    pub references: Vec<String>,
    /// For a return, its payout; for a returned payout, itself.
    pub bounced: Option<String>,
    /// Circle's id for the account at the other end.
    pub bank_account: Option<String>,
    pub position: i64,
}

/// The wires among these ids, oldest first.
pub async fn wires(connection: &mut PgConnection, client: &str, ids: &[String]) -> Result<Vec<Wire>> {
    let found = sqlx::query_as(include_str!("wires.sql")).bind(client).bind(ids).fetch_all(connection).await?;
    let wire = |it: Source| {
        let signed = |(amount, currency): (Amount, Currency)| {
            Money::new(if it.kind == Kind::Payout { amount } else { -amount }, currency)
        };
        let mut amounts: Vec<Money> =
            it.delivered.zip(it.delivered_currency).into_iter().chain([(it.amount, it.currency)]).map(signed).collect();
        amounts.dedup();
        let mut references: Vec<String> =
            it.refs.iter().flat_map(|text| amounts.iter().filter_map(|money| sought(text, *money))).collect();
        references.sort_unstable();
        references.dedup();
        let Source { wallet, created, completed, bounced, bank_account, position, .. } = it;
        Wire {
            key: Key { kind: it.kind, id: it.id.into() },
            wallet,
            created,
            completed,
            amounts,
            references,
            bounced,
            bank_account,
            position,
        }
    };
    Ok(found.into_iter().map(wire).collect())
}

impl Wire {
    pub fn money(&self) -> Money {
        self.amounts[0]
    }

    pub fn amount_in(&self, currency: Currency) -> Option<Amount> {
        self.amounts.iter().find(|money| money.currency == currency).map(|money| money.amount)
    }

    /// Whether it moves the bank account the same way as this amount.
    pub fn goes_with(&self, amount: Amount) -> bool {
        self.money().amount.is_positive() == amount.is_positive()
    }

    pub fn day(&self) -> NaiveDate {
        self.completed.unwrap_or(self.created).date()
    }

    /// The first and last days on which the bank can have booked it, if it took up to `late` days.
    /// Money cannot arrive before it was sent, in either direction.
    pub fn days(&self, late: Days) -> (NaiveDate, NaiveDate) {
        match (self.key.kind, self.completed) {
            (Kind::Payout, _) => (self.created.plus(-WEST).date(), self.day() + late),
            (_, Some(completed)) => (self.created.date() - late, completed.plus(EAST).date()),
            (_, None) => (self.created.date() - late, self.day() + late),
        }
    }

    /// The days that a statement must cover to be sure to show it: a payout's own and the next
    /// business day, or the business day before money left for Circle and its own.
    pub fn due(&self) -> Option<[NaiveDate; 2]> {
        let (completed, created, calendar) = (self.completed?.date(), self.created.date(), Calendar::default());
        Some(if self.key.kind == Kind::Payout {
            [completed, calendar.after(completed, 1)]
        } else {
            [calendar.deadline(created, 1), created]
        })
    }
}
