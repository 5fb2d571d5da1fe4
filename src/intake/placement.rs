//! Matching by hand: the ids that a person gives, as an action.

use anyhow::{Context, Result};
use sqlx::PgConnection;

use crate::event::{Act, ItemRef};
use crate::model::{invalid, refuse, require};

/// What `match` and `unmatch` make of their ids: the action, and why any id was left out.
pub struct Placement {
    pub client: String,
    pub act: Option<Act>,
    pub refused: Vec<(usize, String)>,
}

/// `target` is a settlement or a bank line.
pub async fn placement(
    tx: &mut PgConnection,
    clients: &[String],
    target: &str,
    ids: &[String],
    matched: bool,
) -> Result<Placement> {
    let found: Vec<(String, Option<String>, Option<String>)> = sqlx::query_as(
        "SELECT client, wallet, currency FROM resources WHERE client = ANY ($1) AND id = $2 AND kind = 'settlement' AND listed
         UNION SELECT client, NULL, currency FROM statement_lines WHERE client = ANY ($1) AND id = $2 AND NOT from_circle",
    )
    .bind(clients)
    .bind(target)
    .fetch_all(&mut *tx)
    .await?;
    require!(found.len() < 2, "several clients have `{target}`; name one with --client");
    let (client, wallet, currency) = found
        .into_iter()
        .next()
        .with_context(|| invalid!("`{target}` is neither a settlement nor a bank line in the log"))?;
    let Some(wallet) = wallet else {
        let item = if matched { Some(wire(tx, &client, ids).await?) } else { None };
        return Ok(Placement {
            client,
            act: Some(Act::MatchLine { line: target.to_owned(), item }),
            refused: Vec::new(),
        });
    };

    let mut ids = ids.to_vec();
    if !matched && ids.is_empty() {
        ids = placed_by_hand(tx, &client, target).await?;
    }
    type Found = (i64, Option<String>, Option<bool>, Option<bool>, bool);
    let rows: Vec<Found> = sqlx::query_as(
        "SELECT place, i.kind, bool_or(i.wallet IN ($3, 'master') AND i.currency = $4), bool_or(i.settlement = $5),
                EXISTS (SELECT FROM resources WHERE client = $1 AND id = given.id AND listed)
         FROM unnest($2::text[]) WITH ORDINALITY AS given (id, place)
         LEFT JOIN (SELECT * FROM placed_items WHERE client = $1 AND id = ANY ($2)) AS i ON i.id = given.id
         GROUP BY place, given.id, i.kind ORDER BY place",
    )
    .bind(&client)
    .bind(&ids)
    .bind(&wallet)
    .bind(&currency)
    .bind(target)
    .fetch_all(tx)
    .await?;
    let (mut items, mut refused) = (Vec::new(), Vec::new());
    for (place, kind, same_wallet, inside, known) in rows {
        let at = place as usize - 1;
        let cause = match kind {
            None if known => "moves no money through a settlement: it is pending or failed, or settles by itself",
            None => "is not in the log; import or sync it, then match it",
            Some(_) if matched && same_wallet != Some(true) => "is of another wallet or currency than the settlement",
            Some(_) if !matched && inside != Some(true) => "is not in this settlement",
            Some(kind) => {
                items.push(ItemRef { kind, id: ids[at].as_str().into() });
                continue;
            }
        };
        refused.push((at, format!("{} {cause}", ids[at])));
    }
    let (settlement, is_worth_recording) = (target.into(), ids.is_empty() || !items.is_empty());
    let act = if matched { Act::Match { settlement, items } } else { Act::Unmatch { settlement, items } };
    Ok(Placement { client, act: is_worth_recording.then_some(act), refused })
}

async fn placed_by_hand(tx: &mut PgConnection, client: &str, settlement: &str) -> Result<Vec<String>> {
    let query = "SELECT DISTINCT i.id FROM items i JOIN resources r USING (client, id, kind) WHERE client = $1 AND i.stated = $2 AND r.by_hand ORDER BY 1";
    Ok(sqlx::query_scalar(query).bind(client).bind(settlement).fetch_all(tx).await?)
}

async fn wire(tx: &mut PgConnection, client: &str, ids: &[String]) -> Result<ItemRef> {
    let [id] = ids else { refuse!("a bank line matches exactly one payout, return, deposit or repayment") };
    let kinds = sqlx::query_scalar("SELECT kind FROM wires WHERE client = $1 AND id = $2").bind(client).bind(id);
    match <[String; 1]>::try_from(kinds.fetch_all(tx).await?) {
        Ok([kind]) => Ok(ItemRef { kind, id: id.as_str().into() }),
        Err(kinds) if kinds.is_empty() => {
            refuse!("`{id}` is not a wire payout, return, deposit or fiat repayment that moved money")
        }
        Err(kinds) => refuse!("`{id}` is the id of a {}, so it is not clear which is meant", kinds.join(" and a ")),
    }
}
