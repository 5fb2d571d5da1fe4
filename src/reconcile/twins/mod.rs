//! One fee, repayment or trade under two ids: one from Circle's API, and another from its notification.
//!
//! Circle does not say that the two agree. An amount alone is never a match, so both stay booked, and a person decides.

use std::collections::BTreeMap;

use anyhow::Result;

use super::{Change, Changes, Check, Episode, Run};
use crate::db::{arguments, row};
use crate::model::{Amount, BreakKind, Currency, Finding, Kind, Money, Time};

row! {
    struct Pair {
        /// The one that the API listed.
        id: String,
        twin: String,
        amount: Amount,
        currency: Currency,
        wallet: String,
        booked_at: Time,
        position: i64,
    }
}

pub async fn run(run: &mut Run<'_>, changes: &Changes) -> Result<()> {
    let mut changed: BTreeMap<Kind, Vec<&str>> = BTreeMap::new();
    for change in changes.iter() {
        if let Change::Twin(key) = change {
            changed.entry(key.kind).or_default().push(&key.id);
        }
    }
    for (kind, ids) in changed {
        let due = sqlx::query_scalar_with(include_str!("due.sql"), arguments![run.client, kind, ids, Check::Twins]);
        let due: Vec<String> = due.fetch_all(&mut *run.tx).await?;
        if due.is_empty() {
            continue;
        }
        let pairs = sqlx::query_as_with(include_str!("pairs.sql"), arguments![run.client, kind, &due]);
        let pairs: Vec<Pair> = pairs.fetch_all(&mut *run.tx).await?;
        let episodes: Vec<_> = pairs.into_iter().map(|pair| episode(run.client, kind, pair).dated()).collect();
        let arguments = arguments![run.client, Check::Twins, kind, due];
        run.replace("\"check\" = $2 AND resource_kind = $3 AND resource = ANY ($4)", arguments, &episodes).await?;
    }
    Ok(())
}

fn episode(
    client: &str,
    kind: Kind,
    Pair { id, twin, amount, currency, wallet, booked_at, position }: Pair,
) -> Episode {
    let (money, noun) = (Money::new(amount, currency), kind.noun());
    let explanation = format!(
        "The {noun} {id} is only in Circle's API, and {twin} was only notified. Each is for {money}, at about the same \
         time, so they are probably one {noun}, booked twice. If so, reverse one with `tieout adjust`. Either way, then \
         accept this break."
    );
    let break_kind = if kind == Kind::Conversion { BreakKind::Ambiguous } else { BreakKind::CreditMismatch };
    let finding = Finding { kind: break_kind, money: Some(money), since: booked_at, explanation };
    Episode {
        about: Some(twin),
        ..Episode::new(client, Check::Twins, (kind.as_str(), &id), finding, position).in_wallet(&wallet)
    }
}
