//! Every fee of the period, by the account that it went to and what it was charged on.

use anyhow::Result;
use futures_util::TryStreamExt;

use super::legs::in_detail;
use super::period::Period;
use super::{Detail, Grouping, Section, Snapshot, cells};
use crate::db::row;
use crate::model::{Amount, Currency, Time};

row! {
    struct Fee {
        account: String,
        currency: Currency,
        prior: bool,
        kind: String,
        id: Option<String>,
        at: Time,
        fee: Amount,
        count: i64,
    }
}

pub async fn fees(snapshot: &mut Snapshot, period: &Period, detail: Detail) -> Result<Section> {
    let query = in_detail!(
        detail,
        "SELECT account, currency, prior, kind, id, min(effective_at) AS at, sum(change) AS fee, coalesce(sum(count), 1)::bigint AS count
         FROM legs WHERE account || ':' LIKE 'expenses:fees:%' GROUP BY 1, 2, 3, 4, 5 HAVING sum(change) <> 0",
        "currency, account, prior, kind, at, id"
    );
    let labels = ["client", "account", "currency", "kind", "prior_period"];
    let mut grouping = Grouping::new(&labels, &["id", "effective_at"], ["fees"], detail);
    let mut fees = sqlx::query_as_with::<_, Fee, _>(query, period.arguments()?).fetch(&mut *snapshot.tx);
    while let Some(Fee { account, currency, prior, kind, id, at, fee, count }) = fees.try_next().await? {
        let labels = cells![period.client.as_str(), account.as_str(), currency, kind.as_str(), prior];
        grouping.add_many((currency, account, prior, kind), labels, cells![id, at], [fee], count)?;
    }
    Ok(grouping.finish(Section {
        name: "fees",
        title: "Fees",
        empty: "No fees.",
        totals: &["fees"],
        ..Section::default()
    }))
}
