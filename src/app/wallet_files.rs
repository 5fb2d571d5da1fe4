//! Importing a block explorer's file of an own wallet's token transfers, which then serves as its statement.

use std::collections::BTreeSet;

use anyhow::Result;

use super::App;
use super::files::preview::Preview;
use super::files::{Outcome, Upload};
use crate::event::{ChainReading, digest_of};
use crate::intake::chain::store;
use crate::model::chain::Chain;
use crate::model::policy::wallets::OwnWallet;
use crate::model::{FileLayout, Policy};
use crate::reports::{Table, cells};
use crate::sources::chain::Search;
use crate::sources::chain::explorer::{self, Parsed};
use crate::sources::table::TableError;

pub const COLUMNS: [&str; 8] = ["file", "own_wallet", "first_day", "last_day", "transfers", "new", "left_out", "batch"];

/// A file does not say whose it is, but its tokens' addresses give its chain, and every row has the wallet at one end.
fn read<'p>(
    policy: &'p Policy,
    is_sandbox: bool,
    file: &[u8],
    layout: &FileLayout,
) -> Result<(&'p OwnWallet, &'p Chain, Parsed), TableError> {
    let is_wanted = |wallet: &&OwnWallet| layout.own_wallet.as_ref().is_none_or(|name| wallet.name == name);
    let mut fitting = Vec::new();
    let mut stray = None;
    for wallet in policy.wallets.iter().filter(is_wanted) {
        let Some(chain) = policy.chain(&wallet.chain, is_sandbox) else { continue };
        let parsed = explorer::parse(file, layout, &chain.own_tokens())?;
        match parsed.transfers.iter().find(|(_, it)| !it.touches(&wallet.address)) {
            Some((line, _)) => stray = stray.max(Some((*line, wallet.name.as_str()))),
            None if parsed.transfers.is_empty() => {}
            None => fitting.push((wallet, chain, parsed)),
        }
    }
    match (fitting.len(), stray) {
        (1, _) => Ok(fitting.remove(0)),
        (0, Some((line, name))) => Err(TableError::at(
            line,
            format!(
                "this transfer is neither from nor to your wallet {name}; export one wallet, which the policy declares"
            ),
        )),
        (0, None) if policy.wallets.iter().any(|wallet| is_wanted(&wallet)) => {
            Err(TableError::File("no row moves Circle's USDC or EURC on a chain that you have a wallet on".into()))
        }
        (0, None) => Err(TableError::File("the policy has no such `[[wallet]]`; declare it first".into())),
        _ => {
            let names = [0, 1].map(|at| &fitting[at].0.name);
            Err(TableError::either(1, "the wallet", names, names.map(|name| format!("--own-wallet {name}"))))
        }
    }
}

impl App {
    pub(super) async fn import_wallet_file(&self, upload: Upload<'_>) -> Result<Outcome> {
        let Upload { client, name, file, layout, source } = upload;
        let mut snapshot = self.snapshot_within(&[client.to_owned()]).await?;
        let policy = snapshot.policy(client);
        let is_sandbox = "SELECT EXISTS (SELECT FROM streams WHERE client = $1 AND environment = 'sandbox')";
        let is_sandbox: bool = sqlx::query_scalar(is_sandbox).bind(client).fetch_one(&mut *snapshot.tx).await?;
        let (wallet, chain, parsed) = read(&policy, is_sandbox || self.is_sandbox, file, layout)?;
        let preview = source.is_none().then(|| Preview::of_transfers(&parsed, &wallet.address));
        let Parsed { transfers, left_out, mut warnings, .. } = parsed;
        let mut reading = ChainReading::new(chain, transfers.into_iter().map(|(_, it)| it).collect());
        // A file lists all that happened between its first row and its last.
        for currency in BTreeSet::from_iter(reading.transfers.iter().map(|(_, it)| it.money.currency)) {
            let times =
                || reading.transfers.iter().filter(|(_, it)| it.money.currency == currency).map(|(_, it)| it.at);
            let Some((since, until)) = times().min().zip(times().max()) else { continue };
            reading.searches.push(Search { address: wallet.address.clone(), currency, amount: None, since, until });
        }
        let known = "SELECT count(*) FROM chain_transfers WHERE client = $1 AND hash = ANY ($2) AND id = ANY ($3) AND is_current";
        let (ids, hashes): (Vec<&str>, Vec<&str>) =
            reading.transfers.iter().map(|(id, it)| (id.as_str(), it.hash.as_str())).unzip();
        let known: i64 =
            sqlx::query_scalar(known).bind(client).bind(hashes).bind(ids).fetch_one(&mut *snapshot.tx).await?;
        drop(snapshot);
        let early = reading.transfers.iter().filter(|(_, it)| policy.start_of(wallet) > Some(it.at)).count();
        warnings.extend(
            (early > 0).then(|| format!("{early} of its transfers are before the wallet's `from`, and are not posted")),
        );
        let mut batch = None;
        if let Some(source) = source {
            let request = hex::encode(digest_of(&[&serde_json::to_vec(&reading)?]));
            let mut tx = self.pool.begin().await?;
            let stored = store::append(&mut tx, client, &source, (&request, Some(name)), None, &reading).await?;
            tx.commit().await?;
            batch = stored.map(|_| source.batch);
        }
        let days = || reading.transfers.iter().map(|(_, it)| it.at.day_in(policy.zone()));
        let count = reading.transfers.len() as i64;
        let shown_batch = batch.map(|it| it.to_string());
        let row = cells![
            name,
            wallet.name.as_str(),
            days().min(),
            days().max(),
            count,
            count - known,
            left_out as i64,
            shown_batch
        ];
        Ok(Outcome {
            table: Table { rows: vec![row], ..Table::new(&COLUMNS) },
            warnings,
            batch,
            preview,
            ..Outcome::default()
        })
    }
}
