//! Linking by hand: the ids that a person gives, as a word on a record.

use anyhow::Result;
use sqlx::PgConnection;

use crate::db::arguments;
use crate::event::{ItemRef, RecordLink};
use crate::model::{refuse, require};
use crate::sources::records::RecordKind;

const MAX_ITEMS: usize = 10_000;

/// `None` if no record has this name, which is an id or `kind:id`. With no ids, it confirms the one
/// suggestion, or parts the record from all that it has.
pub async fn link(
    tx: &mut PgConnection,
    clients: &[String],
    name: &str,
    ids: &[String],
    linked: bool,
) -> Result<Option<(String, RecordLink)>> {
    let bare = name.split_once(':').map_or(name, |(_, id)| id);
    let named = "SELECT client, kind, id FROM records WHERE client = ANY ($1) AND is_current AND id IN ($2, $3) AND $2 IN (id, kind || ':' || id)";
    let mut found: Vec<(String, RecordKind, String)> =
        sqlx::query_as_with(named, arguments![clients, name, bare]).fetch_all(&mut *tx).await?;
    let Some((client, kind, record)) = found.pop() else { return Ok(None) };
    require!(found.iter().all(|(other, ..)| *other == client), "several clients have `{name}`; name one with --client");
    require!(
        found.is_empty(),
        "records of several kinds have the id `{name}`; give its kind too, as in `{kind}:{name}`"
    );
    require!(ids.len() <= MAX_ITEMS, "at most {MAX_ITEMS} items can be linked at once");

    let own = "SELECT resource_kind, resource, state <> 'suggested' FROM links
               WHERE client = $1 AND evidence = $2 AND \"check\" = 'records' AND scope = $3 AND last_position IS NULL ORDER BY resource";
    let mut own: Vec<(String, String, bool)> =
        sqlx::query_as_with(own, arguments![&client, &record, kind]).fetch_all(&mut *tx).await?;
    let mut items = Vec::new();
    if ids.is_empty() {
        let has_links = own.iter().any(|(.., is_linked)| *is_linked);
        own.retain(|(.., is_linked)| *is_linked == (has_links && !linked));
        require!(!linked || own.len() == 1, "{} items are suggested for {name}; give the ids of its money", own.len());
        require!(!own.is_empty(), "{name} is linked to nothing");
        items.extend(own.iter().map(|(kind, id, _)| ItemRef { kind: kind.clone(), id: id.into() }));
    }
    let kinds: &[&str] = match kind {
        RecordKind::Payment => &["payment", "deposit", "transfer"],
        RecordKind::Deposit => &["deposit", "payment", "transfer"],
        RecordKind::Refund => &["refund", "cancel", "payout", "transfer"],
        RecordKind::Payout => &["payout", "transfer"],
        RecordKind::Transfer => &["transfer", "payout", "deposit"],
    };
    let is_in = matches!(kind, RecordKind::Payment | RecordKind::Deposit);
    let known = "SELECT DISTINCT ON (id) id, kind FROM resources WHERE client = $1 AND id = ANY ($2) AND kind = ANY ($3) AND listed
                 AND (kind <> 'transfer' OR $4 OR CASE WHEN $5 THEN to_wallet ELSE from_wallet END IS NOT NULL) ORDER BY id, array_position($3, kind)";
    let arguments = arguments![&client, ids, kinds, kind == RecordKind::Transfer, is_in];
    let mut known: Vec<(String, String)> = sqlx::query_as_with(known, arguments).fetch_all(&mut *tx).await?;
    let of_wallets = "SELECT DISTINCT id, kind FROM record_items
                      WHERE client = $1 AND id = ANY ($2) AND kind = 'chain_transfer' AND last_position IS NULL";
    known.append(&mut sqlx::query_as_with(of_wallets, arguments![&client, ids]).fetch_all(tx).await?);
    known.sort();
    for id in ids {
        let Ok(at) = known.binary_search_by(|(known, _)| known.cmp(id)) else {
            refuse!("`{id}` is not in the log as money that a {kind} record can be for")
        };
        require!(linked || own.iter().any(|(_, item, _)| item == id), "{id} is not linked to {name}");
        items.push(ItemRef { kind: known[at].1.clone(), id: id.into() });
    }
    Ok(Some((client, RecordLink { record, kind, items, linked, releases: !linked, difference: None })))
}
