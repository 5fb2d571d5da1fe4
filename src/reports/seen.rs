//! The names and ids that a ledger has seen, which a policy can name.

use anyhow::Result;

use super::Snapshot;
use crate::model::chain::Chain;
use crate::model::policy::keys::Offer;

pub struct Seen {
    pub value: String,
    /// What else is known of it, by which a person can tell it from the others.
    pub about: Option<String>,
}

pub async fn seen(snapshot: &mut Snapshot, client: &str, offer: Offer) -> Result<Vec<Seen>> {
    let bare = |value: &str| Seen { value: value.to_owned(), about: None };
    let query = match offer {
        Offer::Zones => return Ok(chrono_tz::TZ_VARIANTS.iter().map(|zone| bare(zone.name())).collect()),
        Offer::Chains => {
            let policy = snapshot.policy(client);
            return Ok(Chain::built_in(false).iter().chain(&policy.chains).map(|chain| bare(&chain.code)).collect());
        }
        Offer::Currencies => "SELECT DISTINCT currency, NULL::text FROM daily_totals WHERE client = $1 ORDER BY 1",
        Offer::Statements => {
            "SELECT account, 'statements to ' || max(last_day) FROM reporting.statements
             WHERE client = $1 AND NOT from_circle AND account IS NOT NULL GROUP BY 1 ORDER BY 1"
        }
        Offer::Destinations => {
            "SELECT id, max(about) FROM (
                 SELECT id, coalesce(description, name) AS about FROM resources WHERE client = $1 AND kind = 'wire_account'
                 UNION ALL
                 SELECT bank_account, NULL FROM reporting.wires WHERE client = $1 AND bank_account IS NOT NULL) AS named
             GROUP BY 1 ORDER BY count(*) DESC, 1"
        }
        Offer::Wallets => {
            "SELECT wallet, NULL::text FROM (
                 SELECT substring(account FROM '^assets:(?:wallet|unsettled):(.*)') AS wallet FROM daily_totals WHERE client = $1
                 UNION SELECT wallet FROM reported_balances WHERE client = $1) AS named
             WHERE wallet <> 'master' ORDER BY 1"
        }
        Offer::CreditLines => "SELECT id, currency FROM reporting.credit_lines WHERE client = $1 AND id <> 'unknown' ORDER BY 1",
        Offer::People => {
            "SELECT name, NULL::text FROM (
                 SELECT coalesce(owner, name) AS name, clients, role, revoked_at FROM tokens
                 UNION ALL SELECT name, clients, role, revoked_at FROM grants WHERE kind = 'email'
                 UNION ALL SELECT p.name, clients, role, revoked_at FROM grants g JOIN people p ON g.kind = 'group' AND g.name = ANY (p.groups)
             ) AS all_people WHERE role = 'operator' AND revoked_at IS NULL AND (cardinality(clients) = 0 OR $1 = ANY (clients))
             GROUP BY 1 ORDER BY 1"
        }
    };
    let found: Vec<(String, Option<String>)> = sqlx::query_as(query).bind(client).fetch_all(&mut *snapshot.tx).await?;
    Ok(found.into_iter().map(|(value, about)| Seen { value, about }).collect())
}

/// The accounts on whose statements the wires to or from these ids of Circle's have been found.
pub async fn statements_of(snapshot: &mut Snapshot, client: &str, destinations: &[String]) -> Result<Vec<String>> {
    let query = "SELECT DISTINCT lines.account FROM reporting.wires w
        JOIN links l ON l.client = $1 AND l.resource = w.id AND l.\"check\" = 'bank' AND l.state = 'matched' AND l.last_position IS NULL
        JOIN lines ON lines.client = $1 AND lines.id = l.evidence
        WHERE w.client = $1 AND w.bank_account = ANY ($2) AND lines.account IS NOT NULL ORDER BY 1";
    Ok(sqlx::query_scalar(query).bind(client).bind(destinations).fetch_all(&mut *snapshot.tx).await?)
}

/// Every account that has had a posting, as the reports name it, with its currency.
pub async fn accounts(snapshot: &mut Snapshot, client: &str) -> Result<Vec<(String, crate::model::Currency)>> {
    let query = sqlx::query_as("SELECT DISTINCT account, currency FROM daily_totals WHERE client = $1").bind(client);
    let all: Vec<(String, _)> = query.fetch_all(&mut *snapshot.tx).await?;
    Ok(all.into_iter().map(|(account, currency)| (snapshot.wallets.account(client, &account), currency)).collect())
}

/// The day in UTC of the latest posting.
pub async fn last_day(snapshot: &mut Snapshot, client: &str) -> Result<Option<chrono::NaiveDate>> {
    let query = sqlx::query_scalar("SELECT max(day) FROM daily_totals WHERE client = $1").bind(client);
    Ok(query.fetch_one(&mut *snapshot.tx).await?)
}
