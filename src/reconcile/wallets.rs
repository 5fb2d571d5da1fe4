//! What is asked of many wallets at once, so that the count of queries does not grow with them.
//!
//! The wallets of one call are one client's, as known at one position. Each answer is in the order of the question.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use foldhash::HashMap;
use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{FromRow, PgConnection, Row};

use super::facts::ReportedBalance;
use super::wallet::{Leftover, Wallet};
use crate::db::{arguments, as_of, row};
use crate::model::{Amount, Currency, DAY, MICROSECOND, Time};

/// Runs a query whose rows have the `number` of the wallet that they are of.
async fn by_wallet<T: for<'r> FromRow<'r, PgRow>>(
    connection: &mut PgConnection,
    count: usize,
    query: &str,
    arguments: PgArguments,
) -> Result<Vec<Vec<T>>> {
    let mut found = Vec::from_iter((0..count).map(|_| Vec::new()));
    for row in sqlx::query_with(as_of(query), arguments).fetch_all(connection).await? {
        found[row.try_get::<i64, _>("number")? as usize].push(T::from_row(&row)?);
    }
    Ok(found)
}

/// Each one's first or last figure whose `before` lies strictly between two instants. Of two for one instant, the later said counts.
pub(super) async fn figures(
    connection: &mut PgConnection,
    wallets: &[&Wallet],
    (after, until): (Time, Time),
    order: &str,
) -> Result<Vec<Option<ReportedBalance>>> {
    let Some(first) = wallets.first() else { return Ok(Vec::new()) };
    let query = format!(
        "SELECT DISTINCT ON (number) number, f.* FROM unnest($2::bigint[], $3::text[], $4::text[]) AS wanted (number, name, coin), LATERAL (
             SELECT * FROM {{reported_balances AS OF $5}} b WHERE wallet = name AND currency = coin AND before > $6 AND before < $7
             ORDER BY before {order}, position DESC LIMIT 1) AS f
         ORDER BY number, before {order}, position DESC"
    );
    let named = wallets
        .iter()
        .zip(0_i64..)
        .flat_map(|(it, number)| it.names.iter().map(move |name| (number, name.as_str(), it.currency)));
    let (numbers, names, currencies): (Vec<_>, Vec<_>, Vec<_>) = named.collect();
    let arguments = arguments![&first.client, numbers, names, currencies, first.position, after, until];
    let found = by_wallet(connection, wallets.len(), &query, arguments).await?;
    Ok(found.into_iter().map(|mut figures| figures.pop()).collect())
}

/// The figure to compare each with at `end`: the first from then until a day later, or else the last before, however old.
pub async fn figures_for(
    connection: &mut PgConnection,
    wallets: &[&Wallet],
    end: Time,
) -> Result<Vec<Option<ReportedBalance>>> {
    let next = figures(connection, wallets, (end, end.plus(DAY)), "ASC").await?;
    let lacking =
        Vec::from_iter(wallets.iter().zip(&next).filter(|(_, next)| next.is_none()).map(|(wallet, _)| *wallet));
    let mut last = figures(connection, &lacking, (Time::MIN, end.plus(2 * MICROSECOND)), "DESC").await?.into_iter();
    Ok(next.into_iter().map(|next| next.or_else(|| last.next().flatten())).collect())
}

row! {
    struct Postings {
        is_later: bool,
        debit: String,
        credit: String,
        currency: Currency,
        bucket: i32,
        amount: Amount,
    }
}

/// What the books hold in each after everything earlier than its instant.
pub async fn held(connection: &mut PgConnection, asked: &[(&Wallet, Time)]) -> Result<Vec<Amount>> {
    let Some((first, _)) = asked.first() else { return Ok(Vec::new()) };
    let each_account = asked.iter().enumerate().flat_map(|(number, (wallet, before))| {
        wallet.accounts().into_iter().map(move |account| (number, account, wallet.currency, before.date()))
    });
    let (numbers, accounts, currencies, days): (Vec<_>, Vec<_>, Vec<_>, Vec<_>) = each_account.collect();
    let whole_days = "SELECT (SELECT coalesce(sum(change), 0) FROM daily_totals d
                              WHERE client = $1 AND d.account = w.account AND d.currency = w.currency AND d.day < w.day)
                      FROM unnest($2::text[], $3::text[], $4::date[]) WITH ORDINALITY AS w (account, currency, day, place) ORDER BY place";
    let whole_days = sqlx::query_scalar_with(whole_days, arguments![&first.client, &accounts, &currencies, days]);
    let whole_days: Vec<Amount> = whole_days.fetch_all(&mut *connection).await?;

    let befores = BTreeSet::from_iter(asked.iter().map(|(_, before)| before.floor(MICROSECOND)));
    let spans = BTreeMap::from_iter(befores.iter().map(|before| (before.floor(DAY), *before)));
    let instants = Vec::from_iter(BTreeSet::from_iter(befores.iter().chain(spans.keys()).copied()));
    let (starts, ends): (Vec<Time>, Vec<Time>) = spans.into_iter().unzip();
    let arguments = arguments![&first.client, &accounts, first.position, starts, ends, &instants];
    let postings: Vec<Postings> =
        sqlx::query_as_with(include_str!("held.sql"), arguments).fetch_all(connection).await?;
    let mut legs = HashMap::<(&str, Currency), Vec<(&Postings, Amount)>>::default();
    for it in &postings {
        legs.entry((&it.debit, it.currency)).or_default().push((it, it.amount));
        legs.entry((&it.credit, it.currency)).or_default().push((it, -it.amount));
    }

    let mut balances = vec![Amount::ZERO; asked.len()];
    for (at, number) in numbers.into_iter().enumerate() {
        let before = asked[number].1.floor(MICROSECOND);
        let is_earlier =
            |it: &Postings, instant: Time| instants.get(it.bucket as usize).is_some_and(|next| *next <= instant);
        balances[number] += whole_days[at];
        for (it, change) in legs.get(&(accounts[at].as_str(), currencies[at])).into_iter().flatten() {
            let is_in_totals = is_earlier(it, before.floor(DAY));
            if it.is_later && is_in_totals {
                balances[number] -= *change;
            } else if !it.is_later && !is_in_totals && is_earlier(it, before) {
                balances[number] += *change;
            }
        }
    }
    Ok(balances)
}

/// The items on which the two sides of each differ before its instant, oldest first. One that began before the wallet's cut-over is
/// in its opening balance.
pub async fn leftovers(connection: &mut PgConnection, asked: &[(&Wallet, Time)]) -> Result<Vec<Vec<Leftover>>> {
    let Some((first, _)) = asked.first() else { return Ok(Vec::new()) };
    let query = "SELECT place - 1 AS number, items.*
        FROM unnest($2::text[], $3::text[], $5::timestamptz[], $6::timestamptz[]) WITH ORDINALITY AS w (name, coin, before, cut_over, place), LATERAL (
            SELECT side, item, began, min(day) AS day, max(resource) AS resource, min(line) AS line, sum(amount) FILTER (WHERE at < before) AS amount
            FROM {differences AS OF $4} d
            WHERE wallet = name AND currency = coin AND (began > cut_over OR cut_over IS NULL OR cut_over >= before) AND began < before
            GROUP BY side, item, began HAVING sum(amount) FILTER (WHERE at < before) <> 0) AS items
        ORDER BY place, began, item";
    let columns = asked.iter().map(|(it, before)| (it.id.as_str(), it.currency, *before, it.cut_over));
    let (names, currencies, befores, cut_overs): (Vec<_>, Vec<_>, Vec<_>, Vec<_>) = columns.collect();
    let arguments = arguments![&first.client, names, currencies, first.position, befores, cut_overs];
    by_wallet(connection, asked.len(), query, arguments).await
}
