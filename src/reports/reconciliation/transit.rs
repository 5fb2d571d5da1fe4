//! The wires that are between Circle and each of the company's own bank accounts.

use std::collections::BTreeMap;

use anyhow::Result;
use chrono::NaiveDate;

use super::accounts::{item, itemised};
use super::paper::{Item, Reconciled};
use crate::db::{arguments, as_of, row};
use crate::model::{Account, Amount, Currency, Time};
use crate::reports::Snapshot;
use crate::reports::period::Period;

row! {
    struct UnderWay {
        account: String,
        currency: Currency,
        at: Time,
        amount: Amount,
        /// The date of the line that the wire is matched to, even if that is after the period.
        bank_day: Option<NaiveDate>,
        wire_kind: Option<String>,
        wire: Option<String>,
        line: Option<String>,
        id: String,
    }
}

/// There is a row for each account and currency that has ever had a wire.
pub async fn accounts(snapshot: &mut Snapshot, period: &Period) -> Result<Vec<Reconciled>> {
    let arguments = arguments![&period.client, period.to.position, period.to.end, Account::IN_TRANSIT];
    let all: Vec<UnderWay> =
        sqlx::query_as_with(as_of(include_str!("transit.sql")), arguments).fetch_all(&mut *snapshot.tx).await?;
    let mut items = BTreeMap::from_iter(used(snapshot, period).await?.into_iter().map(|key| (key, Vec::new())));
    for it in all {
        let item = it.item(snapshot, period).await?;
        items.entry((it.account, it.currency)).or_default().push(item);
    }
    let account = |(key, items): ((String, Currency), _)| {
        let books = period.to.balances.get(&key).copied().unwrap_or_default();
        itemised(key.0, key.1, books, items)
    };
    Ok(items.into_iter().map(account).collect())
}

/// The accounts that had had a posting by the period's end, each with its currency.
async fn used(snapshot: &mut Snapshot, period: &Period) -> Result<Vec<(String, Currency)>> {
    let query = "SELECT account, currency
        FROM (SELECT account, currency, min(day) AS day FROM daily_totals WHERE client = $1 AND starts_with(account, $4) GROUP BY 1, 2) AS t,
        LATERAL (SELECT FROM journal j WHERE client = $1 AND NOT summed AND effective_at BETWEEN day AND $3 AND position <= $2
                 AND account IN (debit, credit) AND j.currency = t.currency ORDER BY effective_at LIMIT 1) AS first";
    let arguments = arguments![&period.client, period.to.position, period.to.end, Account::IN_TRANSIT];
    Ok(sqlx::query_as_with(query, arguments).fetch_all(&mut *snapshot.tx).await?)
}

impl UnderWay {
    async fn item(&self, snapshot: &mut Snapshot, period: &Period) -> Result<Item> {
        let what = match (&self.wire_kind, &self.line, self.bank_day) {
            (Some(kind), Some(_), _) => format!("The bank's line differs from this {kind}"),
            (Some(kind), None, Some(day)) => format!("This {kind} was under way. It cleared at the bank on {day}"),
            (Some(kind), None, None) => format!("This {kind} is under way, and on no statement of the bank's yet"),
            (None, Some(line), _) => match at_circle(snapshot, period, line).await? {
                Some(day) => format!("On the bank's statement, and under way. It cleared at Circle on {day}"),
                None => "On the bank's statement, and not at Circle yet".to_owned(),
            },
            (None, None, _) => format!("Manual entry {}", self.id),
        };
        Ok(item(period, period.day(self.at), &what, self.wire.as_deref().or(self.line.as_deref()), Some(self.amount)))
    }
}

/// The day on which Circle completed the wire that a line is matched to.
async fn at_circle(snapshot: &mut Snapshot, period: &Period, line: &str) -> Result<Option<NaiveDate>> {
    let query = as_of(
        "SELECT max(j.effective_at) FROM {links AS OF $2} l JOIN journal j ON (j.client, j.id) = (l.client, l.resource)
         WHERE evidence = $3 AND \"check\" = 'bank' AND state = 'matched' AND rule = 'own_wire' AND j.position <= $2",
    );
    let at = sqlx::query_scalar_with(query, arguments![&period.client, period.to.position, line]);
    let at: Option<Time> = at.fetch_one(&mut *snapshot.tx).await?;
    Ok(at.map(|at| period.day(at)))
}
