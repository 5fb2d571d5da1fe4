//! The stage after the fold: settlements to their members, wires to the bank, wallets to Circle's word.
//!
//! It posts nothing, and what it writes depends only on what the fold has written, never on how
//! often it ran. So its breaks' history is worked out from log positions rather than remembered.

mod balances;
mod bank;
mod settlements;

use anyhow::Result;

pub(super) use balances::Reported;

use super::columns;
use super::dirty::{Check, NO_WALLET};
use super::fold::Projection;
use crate::db::Rows;
use crate::model::{Amount, BreakKind, Currency, Finding, Money, Time};

/// One episode of a break that this stage raises.
struct Episode {
    resource_kind: String,
    resource: String,
    wallet: Option<String>,
    finding: Finding,
    opened: i64,
    cleared: Option<i64>,
    /// Whether its amount is known. That of a cleared episode may not be.
    priced: bool,
}

impl Episode {
    fn open(resource_kind: &str, resource: &str, wallet: Option<&str>, finding: Finding, opened: i64) -> Self {
        let (resource_kind, resource, wallet) =
            (resource_kind.to_owned(), resource.to_owned(), wallet.map(str::to_owned));
        Self { resource_kind, resource, wallet, finding, opened, cleared: None, priced: true }
    }

    fn until(self, cleared: i64) -> Self {
        Self { cleared: Some(cleared), ..self }
    }
}

impl Projection<'_> {
    pub(super) async fn reconcile(&mut self) -> Result<()> {
        let dirty = "DELETE FROM match_due WHERE client = $1 RETURNING wallet, currency, since, terms, hours";
        type Dirty = (String, String, Option<Time>, bool, Vec<Time>);
        let dirty: Vec<Dirty> = sqlx::query_as(dirty).bind(self.client).fetch_all(&mut *self.tx).await?;
        let mut checks = Vec::new();
        for (wallet, currency, since, terms, hours) in dirty {
            if wallet == NO_WALLET {
                checks.push(currency.parse::<Check>()?);
            } else {
                self.match_settlements(&wallet, currency.parse()?, since, &hours, terms).await?;
            }
        }
        if checks.contains(&Check::Bank) {
            self.match_bank().await?;
        }
        if checks.contains(&Check::MissingSettlements) {
            self.find_missing_settlements().await?;
        }
        if checks.contains(&Check::Balances) || self.may_name_lines().await? {
            self.compare_balances().await?;
        }
        sqlx::query("UPDATE checkpoints SET reconciled = position WHERE client = $1")
            .bind(self.client)
            .execute(&mut *self.tx)
            .await?;
        Ok(())
    }

    /// Replaces the breaks of one kind: all of them, or those of one wallet and currency.
    async fn replace_breaks(
        &mut self,
        kind: BreakKind,
        scope: Option<(&str, Currency)>,
        episodes: Vec<Episode>,
    ) -> Result<()> {
        // A episode that opened and cleared within one batch was only the order of that batch's lines.
        let spans: Vec<(i64, i64)> =
            episodes.iter().filter_map(|episode| Some((episode.opened, episode.cleared?))).collect();
        let fleeting: Vec<(i64, i64)> = sqlx::query_as(
            "SELECT opened, cleared FROM unnest($2::bigint[], $3::bigint[]) AS span (opened, cleared) WHERE cleared <= opened
             OR (SELECT batch FROM events WHERE client = $1 AND position = opened) = (SELECT batch FROM events WHERE client = $1 AND position = cleared)",
        )
        .bind(self.client)
        .bind(spans.iter().map(|span| span.0).collect::<Vec<_>>())
        .bind(spans.iter().map(|span| span.1).collect::<Vec<_>>())
        .fetch_all(&mut *self.tx)
        .await?;
        let fleeting: foldhash::HashSet<_> = fleeting.into_iter().collect();

        let (mut rows, mut ids) = (Rows::new("reconciliation_breaks"), Vec::new());
        for episode in episodes
            .iter()
            .filter(|episode| episode.cleared.is_none_or(|cleared| !fleeting.contains(&(episode.opened, cleared))))
        {
            let place = columns::Place {
                kind: &episode.resource_kind,
                id: &episode.resource,
                wallet: episode.wallet.as_deref(),
            };
            ids.push(columns::episode(
                &mut rows,
                self.client,
                place,
                &episode.finding,
                episode.priced,
                episode.opened,
                episode.cleared,
            ));
        }
        // By id too, since a settlement may have moved here from a wallet whose turn has not come.
        sqlx::query("DELETE FROM reconciliation_breaks WHERE client = $1 AND kind = $2 AND ($3::text IS NULL OR wallet = $3 AND currency = $4 OR id = ANY ($5))")
            .bind(self.client)
            .bind(<&str>::from(kind))
            .bind(scope.map(|(wallet, _)| wallet))
            .bind(scope.map(|(_, currency)| currency))
            .bind(ids)
            .execute(&mut *self.tx)
            .await?;
        rows.write(self.tx).await
    }

    /// Items that name a settlement which is not in the log, or was not when they came.
    async fn find_missing_settlements(&mut self) -> Result<()> {
        // The distinct settlements are stepped through in the index, since a sync states every payment's.
        type Named = (String, String, String, Currency, Amount, Time, String, i64, Option<i64>);
        let rows: Vec<Named> = sqlx::query_as(
            "WITH RECURSIVE named (id) AS (
                SELECT min(stated) FROM items WHERE client = $1 AND stated IS NOT NULL
                UNION ALL SELECT (SELECT min(stated) FROM items WHERE client = $1 AND stated > named.id) FROM named WHERE id IS NOT NULL
             ), late AS (
                SELECT i.*, s.first_position AS arrived FROM named
                LEFT JOIN resources s ON s.client = $1 AND s.id = named.id AND s.kind = 'settlement' AND s.listed,
                LATERAL (
                    (SELECT * FROM items WHERE client = $1 AND stated = named.id AND s.id IS NULL OFFSET 0) UNION ALL
                    (SELECT * FROM items WHERE client = $1 AND stated = named.id AND s.id IS NOT NULL AND kind = 'chargeback' OFFSET 0)) AS i
                WHERE s.id IS NULL OR s.first_position > i.position
             )
             SELECT kind, id, min(wallet), currency, abs(sum(credits - debits - payment_fees - chargeback_fees)), min(at),
                    string_agg(DISTINCT stated, ', ' ORDER BY stated), min(position), max(arrived)
             FROM late l WHERE arrived IS NULL OR NOT EXISTS (SELECT FROM late WHERE (kind, id) = (l.kind, l.id) AND arrived IS NULL)
             GROUP BY kind, id, currency",
        )
        .bind(self.client)
        .fetch_all(&mut *self.tx)
        .await?;
        let mut episodes = Vec::new();
        for (kind, id, wallet, currency, amount, since, named, opened, cleared) in rows {
            let explanation = format!(
                "Circle says this {kind} is in settlement {named}, which is not in the log, so the wallet lacks that whole \
                 settlement. Import or sync it."
            );
            let finding = Finding {
                kind: BreakKind::SettlementMissing,
                money: Some(Money::new(amount, currency)),
                since,
                explanation,
            };
            episodes.push(Episode { cleared, ..Episode::open(&kind, &id, Some(&wallet), finding, opened) });
        }
        self.replace_breaks(BreakKind::SettlementMissing, None, episodes).await
    }
}
