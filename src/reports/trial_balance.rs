//! Every account, from opening to closing.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use futures_util::TryStreamExt;

use super::balances::sheet_order;
use super::legs::in_detail;
use super::period::Period;
use super::{Detail, Grouping, Section, Snapshot, Table, cells, not_adding_up};
use crate::db::row;
use crate::model::{Amount, Currency, Time};

row! {
    struct Entry {
        account: String,
        currency: Currency,
        prior: bool,
        kind: String,
        id: Option<String>,
        rule: String,
        at: Time,
        change: Amount,
    }
}

pub async fn trial_balance(snapshot: &mut Snapshot, period: &Period, detail: Detail) -> Result<Section> {
    // A correction takes from the side that it corrects, so the order of events does not swell both.
    let query = in_detail!(
        detail,
        "SELECT account, currency, prior, kind, id, rule, effective_at AS at, sum(change) AS change FROM legs
         GROUP BY 1, 2, 3, 4, 5, 6, 7 HAVING sum(change) <> 0",
        "currency, account, effective_at, id, kind, rule"
    );
    let client = period.client.as_str();
    let amounts = ["prior_period", "debits", "credits"];
    let mut grouping =
        Grouping::new(&["client", "account", "currency"], &["kind", "id", "rule", "effective_at"], amounts, detail);
    let mut entries = sqlx::query_as_with::<_, Entry, _>(query, period.arguments()?).fetch(&mut *snapshot.tx);
    while let Some(Entry { account, currency, prior, kind, id, rule, at, change }) = entries.try_next().await? {
        let (account, none) = (snapshot.wallets.account(client, &account), Amount::ZERO);
        let amounts = if prior { [change, none, none] } else { [none, change.max(none), (-change).max(none)] };
        grouping.add(
            (account.clone(), currency),
            cells![client, account, currency],
            cells![kind, id, rule, at],
            amounts,
        )?;
    }
    drop(entries);

    let (opening, closing) = (period.from.shown(snapshot, client)?, period.to.shown(snapshot, client)?);
    let accounts = opening.keys().chain(closing.keys()).chain(grouping.groups.keys());
    let accounts: BTreeSet<_> = accounts.map(|key| (key.1, sheet_order(&key.0), key)).collect();
    let totals = &["opening", "prior_period", "debits", "credits", "closing"];
    let mut summary = Table::new(&[&["client", "account", "currency"][..], totals].concat());
    for (currency, _, key) in accounts {
        let [opening, closing] = [&opening, &closing].map(|balances| balances.get(key).copied().unwrap_or_default());
        let [prior, debits, credits] = grouping.groups.get(key).map_or([Amount::ZERO; 3], |group| group.sums);
        ensure!(opening + prior + debits - credits == closing, not_adding_up(&key.0));
        summary.rows.push(cells![client, key.0.as_str(), currency, opening, prior, debits, credits, closing]);
    }
    Ok(Section {
        name: "trial-balance",
        title: "Trial balance",
        empty: "Nothing is booked.",
        summary,
        items: grouping.items,
        totals,
    })
}
