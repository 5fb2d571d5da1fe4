//! One fee, repayment or trade that the API and a webhook give under two ids counts once, where Circle's own figures
//! show that there was one.
//!
//! The finding goes into the log as an action of tieout's own. So it has a reason that an auditor can read, a person can
//! undo it, and books in which somebody has already reversed one copy by hand never change under them.

mod rule;

use std::collections::HashSet;

use anyhow::Result;
use sqlx::PgPool;

use super::actions::{self, Actor, Checked};
use crate::db::{self, arguments, row};
use crate::event::{Act, ItemRef};
use crate::{log, projector, reconcile};

row! {
    struct Suspect {
        client: String,
        kind: String,
        listed: String,
        notified: String,
    }
}

/// For these clients, or for all. Their books must be up to date, and are again afterwards.
pub async fn count_once(pool: &PgPool, clients: &[String]) -> Result<()> {
    while let Some(client) = record_some(pool, clients).await? {
        projector::catch_up(pool, &[client], &|_, _| ()).await?;
    }
    Ok(())
}

/// Records what one piece of evidence shows, and gives its client. Each finding changes the figures that the rest are judged by.
async fn record_some(pool: &PgPool, clients: &[String]) -> Result<Option<String>> {
    let mut tx = db::begin_reading(pool).await?;
    let suspects: Vec<Suspect> = sqlx::query_as(include_str!("suspects.sql")).bind(clients).fetch_all(&mut *tx).await?;
    for suspects in suspects.chunk_by(|a, b| a.client == b.client) {
        let client = &suspects[0].client;
        let checked = sqlx::query_scalar("SELECT position FROM checkpoints WHERE client = $1");
        let checked: i64 = checked.bind(client).fetch_one(&mut *tx).await?;
        let mut heads = log::heads(&mut tx, std::slice::from_ref(client)).await?;
        heads.iter_mut().for_each(|head| head.position = checked);

        // A resource stands for at most one other.
        let mut taken = standing_for_another(&mut tx, client).await?;
        let mut pairs = Vec::new();
        for pair in suspects {
            if !taken.contains(&pair.listed) && !taken.contains(&pair.notified) {
                taken.extend([pair.listed.clone(), pair.notified.clone()]);
                pairs.push(pair);
            }
        }
        let ids = Vec::from_iter(pairs.iter().flat_map(|it| [it.listed.as_str(), it.notified.as_str()]));
        let master = reconcile::master(&mut tx, client, i64::MAX).await?;
        let effects = sqlx::query_as_with(include_str!("effects.sql"), arguments![client, &ids, master.id()]);
        let effects: Vec<rule::Effect> = effects.fetch_all(&mut *tx).await?;

        // A statement's line may bear either id, so the copy to drop may be the API's.
        let sides: [fn(&Suspect) -> [&str; 2]; 2] = [|it| [&it.notified, &it.listed], |it| [&it.listed, &it.notified]];
        for side in sides {
            let surplus = rule::surplus(&Vec::from_iter(pairs.iter().map(|it| side(it)[0])), &effects);
            let Some(evidence) = surplus.values().next() else { continue };
            let act = |it: &&Suspect| {
                let [copy, of] = side(it);
                let act = Act::Duplicate { item: ItemRef { kind: it.kind.clone(), id: copy.into() }, of: of.into() };
                (surplus.get(copy) == Some(evidence)).then(|| Checked {
                    client: client.clone(),
                    act,
                    needs_approval: false,
                })
            };
            let acts = pairs.iter().filter_map(act).collect();
            let reason = format!(
                "Circle's API and a notification gave it two ids, and Circle's {evidence} agrees with the books only if it counts once."
            );
            let actor = Actor { author: "tieout".into(), reason, request: None };
            drop(tx);
            let recorded = actions::Recording::of(&actor, &heads, acts).commit(pool).await?;
            // If a person has acted meanwhile, the next sync judges again.
            return Ok(recorded.map(|_| client.clone()));
        }
    }
    Ok(None)
}

async fn standing_for_another(tx: &mut sqlx::PgConnection, client: &str) -> Result<HashSet<String>> {
    let kept = "SELECT document FROM actions WHERE client = $1 AND action = 'duplicate' AND state = 'done'";
    Ok(sqlx::query_scalar(kept).bind(client).fetch_all(tx).await?.into_iter().collect())
}
