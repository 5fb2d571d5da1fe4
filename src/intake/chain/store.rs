//! What has been read of a chain, into the log. What the books have already is left out, so nothing is stored twice.

use anyhow::{Result, bail};
use foldhash::HashSet;
use sqlx::PgConnection;

use crate::db::arguments;
use crate::event::{ChainReading, EventKind, NewEvent, Source};
use crate::log::{self, Appended};
use crate::model::{Amount, Currency, Time, invalid, storable};
use crate::sources::chain::Outcome;
use crate::sources::circle::sns::Environment;

/// The books must be level with the log.
pub async fn drop_known(connection: &mut PgConnection, client: &str, reading: &mut ChainReading) -> Result<()> {
    let chain = reading.chain.as_str();
    let hashes = Vec::from_iter(reading.transfers.iter().map(|(_, it)| it.hash.as_str()));
    let known = "SELECT id, is_dated FROM chain_transfers WHERE client = $1 AND hash = ANY ($2) AND from_node";
    let known: Vec<(String, bool)> =
        sqlx::query_as_with(known, arguments![client, hashes]).fetch_all(&mut *connection).await?;
    let known = HashSet::from_iter(known.iter().map(|(id, is_dated)| (id.as_str(), *is_dated)));
    reading.transfers.retain(|(id, it)| !known.contains(&(id, true)) && !known.contains(&(id, it.is_dated)));

    let hashes = Vec::from_iter(reading.transactions.iter().map(|it| it.hash.as_str()));
    let known = "SELECT hash, outcome FROM chain_transactions WHERE client = $1 AND chain = $2 AND hash = ANY ($3) ORDER BY position";
    let known: Vec<(String, Outcome)> =
        sqlx::query_as_with(known, arguments![client, chain, hashes]).fetch_all(&mut *connection).await?;
    reading.transactions.retain(|it| {
        let own = || known.iter().filter(|(hash, _)| *hash == it.hash).map(|(_, outcome)| *outcome);
        own().next_back() != Some(it.outcome) && own().all(|earlier| earlier <= it.outcome.max(Outcome::Pending))
    });

    let addresses = Vec::from_iter(reading.searches.iter().map(|it| it.address.as_str()));
    let earliest = reading.searches.iter().map(|it| it.until).min();
    let known = "SELECT address, currency, amount, since, until FROM chain_searches
                 WHERE client = $1 AND chain = $2 AND address = ANY ($3) AND until >= $4";
    let known: Vec<(String, Currency, Option<Amount>, Time, Time)> =
        sqlx::query_as_with(known, arguments![client, chain, addresses, earliest]).fetch_all(&mut *connection).await?;
    reading.searches.retain(|it| {
        !known.iter().any(|(address, currency, amount, since, until)| {
            let is_for_the_same = *address == it.address && *currency == it.currency && *amount == it.amount;
            is_for_the_same && *since <= it.since && *until >= it.until
        })
    });

    let addresses = Vec::from_iter(reading.balances.iter().map(|it| it.address.as_str()));
    let times = Vec::from_iter(reading.balances.iter().map(|it| it.before));
    let known = "SELECT DISTINCT ON (1, 2, 3) address, currency, before, amount FROM chain_balances
                 WHERE client = $1 AND chain = $2 AND address = ANY ($3) AND before = ANY ($4) AND last_position IS NULL
                 ORDER BY 1, 2, 3, position DESC";
    let known: Vec<(String, Currency, Time, Amount)> =
        sqlx::query_as_with(known, arguments![client, chain, addresses, times]).fetch_all(connection).await?;
    reading
        .balances
        .retain(|it| !known.contains(&(it.address.to_string(), it.money.currency, it.before, it.money.amount)));
    Ok(())
}

/// `request` tells it from any other reading. Gives its position, unless the log had it.
pub async fn append(
    tx: &mut PgConnection,
    client: &str,
    source: &Source,
    (request, file): (&str, Option<&str>),
    environment: Option<Environment>,
    reading: &ChainReading,
) -> Result<Option<i64>> {
    let mut event = NewEvent::written(client.into(), EventKind::Chain, source.clone(), request, reading)?;
    event.environment = environment;
    event.origin.file = file.map(|name| storable(name, 1_000));
    match log::append(tx, &[event]).await?[0] {
        Appended::WrongEnvironment(held) => {
            bail!(invalid!(
                "the log holds {held} events of {client}, and this is of the other networks; check --sandbox"
            ))
        }
        appended => Ok(appended.position()),
    }
}
