//! Refund and chargeback rates by month, by count and by value.
//!
//! It holds a month's chargebacks against that month's card sales, whenever the disputed ones were made.

use std::collections::BTreeMap;

use anyhow::{Context, Result};

use super::balances::currency_order;
use super::fees::percent;
use super::period::Period;
use super::{Detail, Section, Snapshot, Table, cells};
use crate::db::totals::all_sums;
use crate::db::{arguments, row, stored_as_text};
use crate::model::{Amount, Currency, Month, Time};

/// Sales are summed by quarter of an hour, which no zone's month cuts in two. The plain ones that were not by card are counted as
/// they stand now, less those that were posted after the position. $1 client, $2 and $3 the ends, $4 position.
const POSTINGS: &str = concat!(
    "SELECT part, currency, kind, id, at, sum(count)::bigint AS count, sum(amount) AS amount, max(position) AS position FROM (
        SELECT part, currency, CASE WHEN part <> 'other_sale' THEN kind END AS kind, CASE WHEN part <> 'other_sale' THEN id END AS id,
            CASE WHEN part = 'other_sale' THEN date_bin('15 minutes', effective_at, 'epoch') ELSE effective_at END AS at, count, amount, position
        FROM dispute_postings WHERE client = $1 AND effective_at > $2 AND effective_at <= $3 AND position <= $4
        UNION ALL
        SELECT 'other_sale', currency, NULL, NULL, date_bin('15 minutes', booked_at, 'epoch') AS quarter, count(*), sum(booked), NULL
        FROM plain_other_sales WHERE client = $1 AND booked_at > $2 AND booked_at <= $3 GROUP BY currency, quarter
        UNION ALL
        SELECT 'other_sale', currency, NULL, NULL, quarter, -1, -amount, NULL
        FROM (SELECT DISTINCT quarter FROM quarter_totals WHERE client = $1 AND quarter <= $3 AND last_position > $4
                  AND quarter > $2 - interval '15 minutes') AS late,
        LATERAL (SELECT * FROM journal WHERE client = $1 AND effective_at >= quarter AND effective_at < quarter + interval '15 minutes'
                 AND position > $4 OFFSET 0) AS later
        WHERE effective_at > $2 AND effective_at <= $3 AND rule = 'sale'
            AND EXISTS (SELECT FROM plain_other_sales p WHERE p.client = $1 AND p.id = later.id OFFSET 0)
        UNION ALL
        SELECT rule, currency, NULL, NULL, quarter, sign * postings, sign * amount, NULL FROM (",
    all_sums!("$2", "$3", "0", "$4"),
    ") AS sums, LATERAL (SELECT CASE credit WHEN 'income:payments' THEN 1 ELSE -1 END) AS side (sign) WHERE rule = 'sale'
     ) AS parts GROUP BY 1, 2, 3, 4, 5 HAVING sum(count) <> 0 OR sum(amount) <> 0 ORDER BY at, id"
);

const COLUMNS: &str = "client month currency chargeback_rate chargeback_value_rate refund_rate refund_value_rate \
                       chargebacks charged_back card_payments card_sales refunds refunded payments sales state";

#[derive(Clone, Copy, PartialEq, Eq, strum::Display, strum::EnumString)]
#[strum(serialize_all = "snake_case")]
enum Part {
    Sale,
    /// One that was not by card. It is among the sales too.
    OtherSale,
    Refund,
    Chargeback,
}
stored_as_text!(Part);

row! {
    struct Postings {
        part: Part,
        currency: Currency,
        kind: Option<String>,
        id: Option<String>,
        at: Time,
        count: i64,
        amount: Amount,
        position: Option<i64>,
    }
}

#[derive(Clone, Copy, Default)]
pub struct Total {
    pub count: i64,
    amount: Amount,
}

#[derive(Default)]
pub struct Disputes {
    sales: Total,
    refunds: Total,
    pub card_sales: Total,
    pub chargebacks: Total,
    /// The date and the position of the latest chargeback.
    pub latest: Option<(Time, i64)>,
}

impl Total {
    fn add(&mut self, count: i64, amount: Amount) -> Result<()> {
        self.count += count;
        self.amount = self.amount.checked_add(amount).context("a total is too large to show")?;
        Ok(())
    }

    /// In percent, by count and by value. With nothing sold there is no rate.
    pub fn rates_of(self, whole: Self) -> [Option<Amount>; 2] {
        let counts = (Amount::from_cents(self.count), Amount::from_cents(whole.count));
        [counts, (self.amount, whole.amount)].map(|(part, whole)| percent(part, whole).filter(|_| whole.is_positive()))
    }
}

impl Disputes {
    /// By currency, of all that is dated after an instant.
    pub async fn since(snapshot: &mut Snapshot, client: &str, after: Time) -> Result<BTreeMap<Currency, Self>> {
        let query =
            sqlx::query_as_with(POSTINGS, arguments![client, after, Time::MAX, snapshot.head(client)?.position]);
        let (all, mut currencies): (Vec<Postings>, BTreeMap<_, Self>) =
            (query.fetch_all(&mut *snapshot.tx).await?, BTreeMap::new());
        all.iter().try_for_each(|it| currencies.entry(it.currency).or_default().add(it))?;
        Ok(currencies)
    }

    fn add(&mut self, &Postings { part, count, amount, at, position, .. }: &Postings) -> Result<()> {
        match part {
            Part::Sale => self.sales.add(count, amount).and(self.card_sales.add(count, amount)),
            Part::OtherSale => self.card_sales.add(-count, -amount),
            Part::Refund => self.refunds.add(count, amount),
            Part::Chargeback => {
                self.latest = self.latest.max(position.map(|position| (at, position)));
                self.chargebacks.add(count, amount)
            }
        }
    }
}

pub async fn disputes(snapshot: &mut Snapshot, period: &Period, detail: Detail) -> Result<(Section, Vec<String>)> {
    let Period { client, from, to, .. } = period;
    let query = sqlx::query_as_with(POSTINGS, arguments![client, from.end, to.end, to.position]);
    let all: Vec<Postings> = query.fetch_all(&mut *snapshot.tx).await?;
    let mut months = BTreeMap::<_, Disputes>::new();
    let mut items =
        Table::new(&["client", "month", "currency", "kind", "id", "effective_at", "refunded", "charged_back"]);
    for it in all {
        // A month's ends may be those of closes in two zones.
        let month = period.as_month().unwrap_or(Month::of(period.day(it.at)));
        months.entry((currency_order(it.currency), month)).or_default().add(&it)?;
        if detail == Detail::Items && it.id.is_some() {
            let [refunded, charged_back] =
                [Part::Refund, Part::Chargeback].map(|part| if it.part == part { it.amount } else { Amount::ZERO });
            let labels = cells![client.as_str(), month.to_string(), it.currency];
            items.rows.push([labels, cells![it.kind, it.id, it.at, refunded, charged_back]].concat());
        }
    }
    let mut summary = Table::new(&Vec::from_iter(COLUMNS.split_whitespace()));
    let mut unfinished = None;
    for (((_, currency), month), Disputes { sales, card_sales, refunds, chargebacks, .. }) in months {
        let mut row = cells![client.as_str(), month.to_string(), currency];
        row.extend(chargebacks.rates_of(card_sales).into_iter().chain(refunds.rates_of(sales)).map(Into::into));
        row.extend([chargebacks, card_sales, refunds, sales].into_iter().flat_map(|it| cells![it.count, it.amount]));
        let is_over = period.day(period.clock().plus(crate::model::MICROSECOND)) > month.last_day();
        row.push((!is_over).then_some("unfinished").into());
        unfinished = unfinished.or((!is_over).then_some(month));
        summary.rows.push(row);
    }
    let (name, title, empty) = ("disputes", "Refunds and chargebacks", "Nothing was sold, refunded or charged back.");
    let how = "Rates are in percent: a month's chargebacks, won or lost, of its card payments, and its refunds of all its payments.";
    let unfinished =
        unfinished.map(|month| format!("{month} is not over in this period, so its rates can still change."));
    let notes = [period.about(), how.to_owned()].into_iter().chain(unfinished).collect();
    Ok((Section { name, title, empty, summary, items, totals: &[] }, notes))
}
