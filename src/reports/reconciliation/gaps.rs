//! The days of a period that no statement covers.

use anyhow::Result;
use chrono::{Days, NaiveDate};

use super::Gap;
use crate::db::row;
use crate::model::{Currency, Time};
use crate::reports::Snapshot;
use crate::reports::period::Period;

row! {
    struct Span {
        series: String,
        account: Option<String>,
        from_circle: bool,
        currency: Option<Currency>,
        first_day: NaiveDate,
        last_day: NaiveDate,
    }
}

pub async fn gaps(snapshot: &mut Snapshot, period: &Period) -> Result<Vec<Gap>> {
    let began = sqlx::query_scalar("SELECT min(effective_at) FROM journal WHERE client = $1").bind(&period.client);
    let Some(began): Option<Time> = began.fetch_one(&mut *snapshot.tx).await? else { return Ok(Vec::new()) };
    let (first, last) = (period.first_day().max(period.day(began)), period.day(period.clock()));
    let spans =
        "SELECT series::text, account, from_circle, currency, first_day, last_day FROM reporting.statement_coverage
                 WHERE client = $1 AND state <> 'missing' ORDER BY series, first_day";
    let spans: Vec<Span> = sqlx::query_as(spans).bind(&period.client).fetch_all(&mut *snapshot.tx).await?;
    let mut gaps = Vec::new();
    let mut add = |account: &str, from: NaiveDate, to: NaiveDate| {
        gaps.extend((from <= to).then(|| Gap { account: account.to_owned(), first: from, last: to }));
    };
    for (from_circle, name) in [(true, "Circle"), (false, "your bank")] {
        if spans.iter().all(|it| it.from_circle != from_circle) {
            add(name, first, last);
        }
    }
    for spans in spans.chunk_by(|a, b| a.series == b.series) {
        let Span { account, from_circle, currency, .. } = &spans[0];
        let whose = if *from_circle { "Circle's account" } else { "the bank account" };
        let parts =
            [Some(whose.to_owned()), account.clone().filter(|it| !it.is_empty()), currency.map(|it| format!("({it})"))];
        let (name, mut next) = (Vec::from_iter(parts.into_iter().flatten()).join(" "), first);
        for span in spans {
            add(&name, next, last.min(span.first_day - Days::new(1)));
            next = next.max(span.last_day + Days::new(1));
        }
        add(&name, next, last);
    }
    Ok(gaps)
}
