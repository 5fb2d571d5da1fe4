//! How far a ledger has been set up, and which of Circle's products it uses.

use anyhow::Result;

use super::Snapshot;
use crate::db::row;

row! {
    #[derive(Default)]
    pub struct Progress {
        has_circles_events: bool,
        has_circles_figure: bool,
        has_wires: bool,
        has_bank_statement: bool,
        has_records: bool,
        has_close: bool,
    }
}

pub async fn progress(snapshot: &mut Snapshot, client: &str) -> Result<Progress> {
    let query = "SELECT EXISTS (SELECT FROM resources WHERE client = $1) AS has_circles_events,
        EXISTS (SELECT FROM reported_balances WHERE client = $1)
            OR EXISTS (SELECT FROM statements WHERE client = $1 AND from_circle) AS has_circles_figure,
        EXISTS (SELECT FROM wires WHERE client = $1) AS has_wires,
        EXISTS (SELECT FROM statements WHERE client = $1 AND NOT from_circle) AS has_bank_statement,
        EXISTS (SELECT FROM records WHERE client = $1) AS has_records,
        EXISTS (SELECT FROM reporting.closes WHERE client = $1) AS has_close";
    Ok(sqlx::query_as(query).bind(client).fetch_one(&mut *snapshot.tx).await?)
}

/// The kinds of resource that a client has, and `chain` if any of them went over one.
pub async fn products(pool: &sqlx::PgPool, client: &str) -> Result<Vec<String>> {
    // The order makes each probe use the index by date, whatever the planner knows of the table.
    let query = "(SELECT kind FROM resources WHERE client = $1 AND kind = 'payment' ORDER BY created_at DESC LIMIT 1)
        UNION ALL
        SELECT latest.kind
        FROM unnest('{intent,refund,settlement,payout,transfer,deposit,conversion,draw,repayment,credit_line}'::text[]) AS of (kind),
        LATERAL (SELECT kind FROM resources r WHERE client = $1 AND r.kind = of.kind AND r.kind <> 'payment'
                 ORDER BY created_at DESC LIMIT 1) AS latest
        UNION ALL
        (SELECT 'chain' FROM resources WHERE client = $1 AND transaction_hash IS NOT NULL ORDER BY lower(transaction_hash) LIMIT 1)";
    Ok(sqlx::query_scalar(query).bind(client).fetch_all(pool).await?)
}
