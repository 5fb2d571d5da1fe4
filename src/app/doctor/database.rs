//! The database and the ledger in it, neither of which is made, migrated or brought up to date.

use anyhow::Result;
use sqlx::PgConnection;

use super::{Check, assumptions};
use crate::db::{self, Database, Location, migrate};
use crate::event::NO_CLIENT;
use crate::model::Policy;
use crate::model::Time;
use crate::projector::{self, Behind};
use crate::sources::circle::sns::Environment;

const NAME: &str = "database";

/// With no `clients`, all are looked at. Their policies are added to `policies`.
pub async fn check(
    location: &Location,
    clients: &[String],
    environment: Environment,
    policies: &mut Vec<Policy>,
) -> Vec<Check> {
    if matches!(location, Location::Folder(folder) if !folder.join("postgres").exists()) {
        return vec![Check::note(
            NAME,
            "there is no private database yet",
            "The first `tieout sync` or `import` makes it.",
        )];
    }
    let failed = |error: anyhow::Error, advice| Check::problem(NAME, format!("{error:#}"), advice);
    let database = match Database::connect(location).await {
        Ok(database) => database,
        Err(error) => {
            return vec![failed(
                error,
                "Check DATABASE_URL, and see “Your own PostgreSQL” in docs/operate/install.md.",
            )];
        }
    };
    let mut checks = Vec::new();
    if let Err(error) = look_into(&database, clients, environment, &mut checks, policies).await {
        checks.push(failed(error, "Check that this user owns the schemas `tieout` and `reporting`."));
    }
    database.close().await;
    checks
}

async fn look_into(
    database: &Database,
    clients: &[String],
    environment: Environment,
    checks: &mut Vec<Check>,
    policies: &mut Vec<Policy>,
) -> Result<()> {
    let mut tx = db::begin_reading(&database.pool).await?;
    let server = sqlx::query_as(
        "SELECT current_setting('server_version_num')::int / 10000, current_setting('fsync') = 'on',
            has_database_privilege(current_database(), 'CREATE')",
    );
    let (version, is_durable, may_create): (i32, bool, bool) = server.fetch_one(&mut *tx).await?;
    let found = format!("PostgreSQL {version} answers");
    checks.push(match (is_durable, database.is_replica) {
        (false, _) => Check::note(NAME, found + ", with fsync off", "Turn it on, or a power cut can lose events."),
        (_, true) => Check::note(NAME, found + ", as a read-only replica", "Run `serve` and `sync` on the primary."),
        _ => Check::ok(NAME, found),
    });

    let latest = migrate::known().iter().map(refinery::Migration::version).max().unwrap_or_default();
    let applied = migrate::applied(&mut tx).await?;
    checks.push(match applied {
        None if may_create => {
            Check::note("schema", "there is none yet", "The first `tieout sync` or `import` makes it.")
        }
        None => Check::problem("schema", "this user may not make it", "Grant the user CREATE on the database."),
        Some(found) if found < latest => Check::note(
            "schema",
            format!("version {found}, and this tieout has {latest}"),
            "The next command upgrades it. Then run `tieout doctor` again, to have the ledger checked.",
        ),
        Some(found) if found > latest => Check::problem("schema", "a newer tieout wrote it", "Upgrade tieout."),
        Some(_) => Check::ok("schema", format!("version {latest}")),
    });
    if applied == Some(latest) {
        db::workers::check(&mut tx).await?;
        for head in crate::log::heads(&mut tx, clients).await? {
            policies.push(crate::reconcile::policy(&mut tx, &head.client).await?);
        }
        let behind = projector::behind(&database.pool, clients).await?;
        checks.append(&mut ledger(&mut tx, clients, environment, &behind).await?);
    } else if applied.is_none() {
        checks.extend(assumptions::not_met());
    }
    Ok(())
}

async fn ledger(
    tx: &mut PgConnection,
    named: &[String],
    environment: Environment,
    behind: &[Behind],
) -> Result<Vec<Check>> {
    const NAME: &str = "ledger";
    let streams =
        sqlx::query_as("SELECT client, environment, position FROM streams WHERE client <> $1 ORDER BY client");
    let mut streams: Vec<(String, Option<String>, i64)> = streams.bind(NO_CLIENT).fetch_all(&mut *tx).await?;
    if streams.is_empty() {
        let empty = Check::note(NAME, "nothing has come yet", "Run `tieout sync`, or start `tieout serve`.");
        return Ok([empty].into_iter().chain(assumptions::not_met()).collect());
    }
    streams.retain(|(client, ..)| named.is_empty() || named.contains(client));
    let mut checks = Vec::new();
    if named.iter().any(|client| streams.iter().all(|(held, ..)| held != client)) {
        let advice = "Compare --client with the `clientId` in one of Circle's notifications.";
        checks.push(Check::problem(NAME, "the log has events, but none of a client that is named", advice));
    }
    for (client, held, events) in &streams {
        let last = sqlx::query_scalar(
            "SELECT recorded_at FROM events WHERE client = $1 AND trust = 'signed' ORDER BY position DESC LIMIT 1",
        );
        let last: Option<Time> = last.bind(client).fetch_optional(&mut *tx).await?;
        let signed =
            last.map_or("none is signed".to_owned(), |at| format!("the last signed one came on {}", at.date()));
        checks.push(match held.as_deref().filter(|held| *held != <&str>::from(environment)) {
            Some(held) => Check::problem(
                NAME,
                format!("its events are of {held}, and the settings say {environment}"),
                "Set --sandbox to match, or use another database.",
            ),
            None => Check::ok(NAME, format!("{events} events, and {signed}")),
        });
        if let Some(Behind { unbooked, .. }) = behind.iter().find(|it| it.client == *client) {
            let advice = "What follows leaves them out. `tieout balances` brings the books up to date.";
            checks.push(Check::note(NAME, format!("{unbooked} events are not yet booked and checked"), advice));
        }
        let failures = sqlx::query_scalar("SELECT failures FROM sync_states WHERE client = $1 AND failures > 0");
        let failures: Option<i32> = failures.bind(client).fetch_optional(&mut *tx).await?;
        if let Some(failures) = failures {
            let found = format!("the last one failed, which makes {failures} in a row");
            checks.push(Check::problem("sync", found, "`tieout list syncs` says why."));
        }
        checks.append(&mut assumptions::check(tx, client).await?);
    }
    Ok(checks)
}
