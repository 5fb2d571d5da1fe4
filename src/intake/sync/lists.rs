//! Lists: what is new since the last sync, and then what is still open.

use std::collections::HashSet;

use anyhow::Result;

use super::{Failure, Run, escaped};
use crate::model::{DAY, Id, Kind, Time};
use crate::sources::circle::api;

/// Circle filters by creation only, so recent days are read again for what changed in them.
const OVERLAP: i64 = 3 * DAY;
/// How far back, and how many, open resources are read one by one.
const OPEN_FOR: i64 = 200 * DAY;
const MAX_OPEN: i64 = 1_000;
/// What is confirmed can fail until it settles. A busy account has too many to read each time, so they are drawn by lot.
const MAX_UNSETTLED: i64 = 200;
/// After this many settlements in a row whose members Circle will not give, the rest are not asked for.
const MAX_FAILURES: u32 = 3;
const PAGE_SIZE: &str = "pageSize=50";

/// Where the reading of one list has got to.
#[derive(Default)]
struct Cursor {
    /// When the last whole reading began.
    done: Option<Time>,
    /// When an unfinished one began, and the query of its next page.
    unfinished: Option<(Time, String)>,
}

impl Run<'_> {
    /// `list` is a path, and perhaps a query that narrows it.
    pub(super) async fn list(&mut self, list: &str, kind: Kind, has_detail: bool) -> Result<()> {
        self.begin(list);
        let (path, filter) =
            list.split_once('?').map_or((list, String::new()), |(path, filter)| (path, format!("&{filter}")));
        let mut read = HashSet::new();
        let mut cursor = self.cursor(list).await?;
        if let Some((began, next)) = cursor.unfinished.take() {
            // If Circle no longer takes the bookmark, the whole reading below makes up for it.
            if self.pages(list, path, next, began, &mut read).await? {
                cursor.done = Some(began);
            }
            self.tally(|part| part.failure = None);
        }
        // What cannot be read one by one is read by starting the list far enough back.
        let oldest_open =
            if has_detail { None } else { self.open(kind).await?.iter().map(|(_, created)| *created).min() };
        let from = cursor.done.map(|done| done.plus(-OVERLAP).min(oldest_open.unwrap_or(Time::MAX)).floor(DAY));
        let query =
            from.map_or(PAGE_SIZE.to_owned(), |from| format!("{PAGE_SIZE}&from={}", escaped(&from.to_string())));
        if !self.pages(list, path, query + &filter, Time::now(), &mut read).await? {
            return Ok(());
        }
        self.catch_up().await?;
        if !has_detail {
            return Ok(());
        }
        // A draw's entry in the list leaves out what is outstanding.
        for (id, _) in self.open(kind).await?.iter().filter(|(id, _)| kind == Kind::Draw || !read.contains(id.as_str()))
        {
            self.read_if_there(&format!("{path}/{}", escaped(id)), "").await?;
        }
        Ok(())
    }

    /// Resources of a kind that may yet change, and originals that the log lacks, with their dates.
    async fn open(&self, kind: Kind) -> Result<Vec<(String, Time)>> {
        let kinds = if kind == Kind::Payment { vec!["payment", "refund", "cancel"] } else { vec![kind.as_str()] };
        let query = sqlx::query_as(
            "SELECT id, max(created_at) FROM (
                SELECT id, created_at FROM resources WHERE client = $1 AND kind = ANY ($2) AND waiting_since > $3
                UNION ALL SELECT id, created_at FROM resources WHERE client = $1 AND kind = ANY ($2) AND kind <> 'payment' AND CASE kind
                    WHEN 'chargeback' THEN created_at > $3 AND coalesce(status, '') NOT IN ('won', 'lost', 'canceled', 'resolved', 'closed')
                    WHEN 'draw' THEN booked > undone OR status = 'funds_reserved' OR status = 'paid' AND updated_at > now() - interval '3 days'
                    WHEN 'intent' THEN created_at > now() - interval '14 days' AND status IN ('created', 'pending')
                    END
                UNION ALL SELECT id, created_at FROM resources WHERE client = $1 AND kind = ANY ($2) AND remark = 'uncaptured'
                    AND created_at > now() - interval '30 days'
                UNION ALL SELECT CASE WHEN b.kind = 'orphan' THEN r.original_id ELSE r.id END, r.created_at
                    FROM breaks b JOIN resources r ON (r.client, r.id, r.kind) = (b.client, b.resource, b.resource_kind)
                    WHERE b.client = $1 AND b.cleared IS NULL AND b.since > $3 AND CASE WHEN b.kind = 'orphan' THEN r.original_kind ELSE r.kind END = ANY ($2)
                UNION ALL SELECT i.stated, i.at FROM reconciliation_breaks b JOIN items i ON (i.client, i.id, i.kind) = (b.client, b.resource, b.resource_kind)
                    WHERE b.client = $1 AND b.kind = 'settlement_missing' AND b.cleared IS NULL AND i.stated IS NOT NULL AND 'settlement' = ANY ($2)
                UNION ALL (SELECT id, at FROM placed_items WHERE client = $1 AND kind = ANY ($2) AND 'payment' = ANY ($2) AND settlement IS NULL
                    AND at BETWEEN now() - interval '45 days' AND now() - interval '3 days' ORDER BY random() LIMIT $5)
             ) AS open GROUP BY id ORDER BY 2 DESC LIMIT $4",
        );
        Ok(query
            .bind(self.sync.client)
            .bind(kinds)
            .bind(Time::now().plus(-OPEN_FOR))
            .bind(MAX_OPEN)
            .bind(MAX_UNSETTLED)
            .fetch_all(self.sync.pool)
            .await?)
    }

    /// Each settlement's members are asked for once, and again while it is young and they are not all stated.
    pub(super) async fn settlement_members(&mut self) -> Result<()> {
        self.begin("each settlement's members");
        self.catch_up().await?;
        let due = sqlx::query_scalar(
            "SELECT s.id FROM reporting.settlements s LEFT JOIN sync_cursors c ON (c.client, c.list) = (s.client, 'settlement ' || s.id)
             WHERE s.client = $1 AND s.match <> 'stated' AND ($2 OR c.done IS NULL OR c.done < s.created_at + interval '7 days'
                AND (s.match = 'unmatched' OR c.done < now() - interval '6 hours'))
             ORDER BY s.created_at DESC",
        );
        let due: Vec<String> = due.bind(self.sync.client).bind(self.sync.full).fetch_all(self.sync.pool).await?;
        let mut failures = 0;
        for id in due {
            let (list, query) = (format!("settlement {id}"), format!("{PAGE_SIZE}&settlementId={}", escaped(&id)));
            let is_read = self.pages(&list, api::PAYMENTS, query, Time::now(), &mut HashSet::new()).await?;
            failures = if is_read { 0 } else { failures + 1 };
            if failures == MAX_FAILURES {
                break;
            }
        }
        Ok(())
    }

    /// Reads from one page to the last, keeping the bookmark `list`. Says whether it got there.
    async fn pages(
        &mut self,
        list: &str,
        path: &str,
        mut query: String,
        began: Time,
        read: &mut HashSet<Id>,
    ) -> Result<bool> {
        // A link that dropped the filter would put every older payment in this settlement, or skip a wallet's deposits.
        let filter = query
            .split('&')
            .find(|part| part.starts_with("settlementId=") || part.starts_with("walletId="))
            .map(str::to_owned);
        let mut asked = HashSet::new();
        loop {
            let Some(reply) = self.note(self.sync.circle.get(path, &query).await)? else { return Ok(false) };
            let ids = self.keep(path, &query, reply.body).await?;
            let mut next = reply.next.filter(|_| !ids.is_empty());
            if let Some((next, filter)) = next
                .as_mut()
                .zip(filter.as_ref())
                .filter(|(next, filter)| !next.contains(filter.split('=').next().unwrap_or_default()))
            {
                next.extend(["&", filter]);
            }
            read.extend(ids);
            sqlx::query(
                "INSERT INTO sync_cursors AS held VALUES ($1, $2, CASE WHEN $4::text IS NULL THEN $3 END, $3, $4)
                 ON CONFLICT (client, list) DO UPDATE SET done = coalesce(excluded.done, held.done), began = $3, next = $4",
            )
            .bind(self.sync.client)
            .bind(list)
            .bind(began)
            .bind(&next)
            .execute(self.sync.pool)
            .await?;
            let Some(next) = next else { return Ok(true) };
            if !asked.insert(std::mem::replace(&mut query, next)) {
                self.tally(|part| {
                    part.failure = Some(Failure::Refused("with pages that go round in a circle".to_owned()))
                });
                return Ok(false);
            }
        }
    }

    async fn cursor(&self, list: &str) -> Result<Cursor> {
        let held =
            sqlx::query_as("SELECT done, began, next FROM sync_cursors WHERE client = $1 AND list = $2 AND NOT $3");
        let held: Option<(Option<Time>, Time, Option<String>)> =
            held.bind(self.sync.client).bind(list).bind(self.sync.full).fetch_optional(self.sync.pool).await?;
        Ok(held
            .map(|(done, began, next)| Cursor { done, unfinished: next.map(|next| (began, next)) })
            .unwrap_or_default())
    }
}
