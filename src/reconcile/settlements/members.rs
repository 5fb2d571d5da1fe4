//! The check's links: each item, with the settlement that it is in.

use std::collections::BTreeSet;

use anyhow::Result;

use super::Scope;
use crate::db::{arguments, row};
use crate::model::{Amount, Currency, HOUR, Kind, Time};
use crate::reconcile::Run;

/// The items of so many hours are held in memory at once.
const HOURS: i64 = 72;

row! {
    struct Member in "members" {
        id: String,
        kind: Kind,
        entry: i32,
        currency: Currency,
        wallet: String,
        at: Time,
        credits: Amount,
        debits: Amount,
        payment_fees: Amount,
        chargeback_fees: Amount,
        net: Amount,
        settlement: Option<String>,
        basis: Option<String>,
        is_settled: bool,
        probable: Option<String>,
        position: i64,
    }
}

pub async fn update(run: &mut Run<'_>, scope: &Scope, hours: &BTreeSet<Time>) -> Result<()> {
    let hours = Vec::from_iter(hours.iter().copied());
    for hours in hours.chunk_by(|a, b| a.floor(HOURS * HOUR) == b.floor(HOURS * HOUR)) {
        let mut arguments = arguments![run.client, scope.wallet.as_str(), scope.currency, hours];
        let members: Vec<Member> =
            sqlx::query_as_with(include_str!("members.sql"), arguments.clone()).fetch_all(&mut *run.tx).await?;
        let members: Vec<_> = members.into_iter().map(|member| (member.position, member)).collect();
        for end in [hours[0], hours[hours.len() - 1].plus(HOUR)] {
            sqlx::Arguments::add(&mut arguments, end).map_err(|error| anyhow::anyhow!(error))?;
        }
        let within =
            "wallet = $2 AND currency = $3 AND at >= $5 AND at < $6 AND date_bin('1 hour', at, 'epoch') = ANY ($4)";
        run.replace(within, arguments, &members).await?;
    }
    Ok(())
}
