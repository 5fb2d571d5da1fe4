//! The company's own records, and people's links to them.

use anyhow::Result;
use foldhash::HashMap;

use super::fold::Projection;
use crate::db::{Rows, arguments};
use crate::event::ItemRef;
use crate::event::{RecordLink, Records, StoredEvent};
use crate::model::policy::approval::Guarded;
use crate::reconcile;
use crate::reconcile::facts::Amendment;
use crate::reconcile::facts::{Change, Decision, Fact, StoredRecord};
use crate::sources::records::Direction;

impl Projection<'_> {
    pub(super) async fn take_records(&mut self, event: &StoredEvent) -> Result<()> {
        let all = Records::of(event)?.records;
        let client = self.client;

        let (kinds, ids): (Vec<&str>, Vec<&str>) = all.iter().map(|it| (<&str>::from(it.kind), it.id.as_str())).unzip();
        let replaced: Vec<StoredRecord> =
            self.tell_rows(Change::Goes, StoredRecord::CURRENT, arguments![client, kinds, ids]).await?;
        if !replaced.is_empty() {
            // A planner that cannot see how many there are takes them to be few, and finds each in the index.
            let replace = "UPDATE records AS held SET is_current = false
                           FROM unnest((SELECT $2::text[]), (SELECT $3::text[]), (SELECT $4::bigint[])) AS old (kind, id, position)
                           WHERE held.client = $1 AND (held.id, held.kind, held.position + 0) = (old.id, old.kind, old.position)";
            let (kinds, ids): (Vec<_>, Vec<_>) = replaced.iter().map(|it| (it.kind, it.id.as_str())).unzip();
            let positions = Vec::from_iter(replaced.iter().map(|it| it.position));
            self.tx.execute(replace, arguments![client, kinds, ids, positions]);
        }
        self.name_customers(all.iter().filter_map(|it| it.customer.as_deref())).await?;
        let mut new = Vec::from_iter(
            all.into_iter().zip(0..).map(|(it, ordinal)| StoredRecord::new(it, event.position, ordinal)),
        );
        self.note_amendments(event, replaced, &mut new).await?;
        let mut rows = Rows::default();
        for row in new {
            self.runner.tell(Change::Comes, Fact::Record(&row));
            rows.add(client, &row);
        }
        self.tx.copy(rows).await?;
        self.runner.rest(self.tx)
    }

    /// While accepting a break needs a second person, an instruction keeps the terms that it has had. The check of records can
    /// then tell a change that cleared a break.
    async fn note_amendments(
        &mut self,
        event: &StoredEvent,
        replaced: Vec<StoredRecord>,
        new: &mut [StoredRecord],
    ) -> Result<()> {
        if replaced.is_empty() {
            return Ok(());
        }
        let is_guarded =
            reconcile::policy(self.tx.ready().await?, self.client).await?.require_approval.covers(Guarded::Accept);
        let author = event.header()?.author();
        let replaced = HashMap::from_iter(replaced.iter().map(|it| ((it.kind, it.id.as_str()), it)));
        let mut amended = Vec::new();
        for record in new {
            let Some(old) = replaced.get(&(record.kind, record.id.as_str())) else { continue };
            record.amendments.clone_from(&old.amendments);
            if is_guarded && old.kind.direction() != Some(Direction::In) && old.terms() != record.terms() {
                let amendment = Amendment {
                    position: event.position,
                    at: event.recorded,
                    author: author.name.clone(),
                    from: old.terms(),
                };
                record.amendments.get_or_insert_default().0.push(amendment);
                amended.push(record.id.clone());
            }
        }
        if let Some(first) = amended.first() {
            let insert = "INSERT INTO actions (client, position, decided, action, state, author, verified_by, reason, subject, items)
                          VALUES ($1, $2, $2, 'amend', 'done', $3, $4, $5, $6, $7)";
            let others = if amended.len() > 1 { format!(", and of {} more", amended.len() - 1) } else { String::new() };
            let reason = format!("An import changed the amount, party or status of this instruction{others}.");
            let arguments = arguments![
                self.client,
                event.position,
                author.name.as_str(),
                author.verified_by.as_deref(),
                reason,
                first,
                &amended
            ];
            self.tx.execute(insert, arguments);
        }
        Ok(())
    }

    /// Takes out the records that these events held. The row that one had replaced stands again.
    pub(super) async fn retract_records(&mut self, files: &[i64], kept: &[i64]) -> Result<()> {
        for file in files {
            let delete = "DELETE FROM records WHERE client = $1 AND position = $2 AND (position << 16 | ordinal) <> ALL ($3) RETURNING *";
            let kept = Vec::from_iter(kept.iter().filter(|row| *row >> 16 == *file));
            let mut gone: Vec<StoredRecord> = sqlx::query_as_with(delete, arguments![self.client, file, kept])
                .fetch_all(self.tx.ready().await?)
                .await?;
            gone.retain(|it| it.is_current);
            self.runner.tell_each(Change::Goes, &gone);

            let restore = "UPDATE records AS held SET is_current = true
                           FROM unnest((SELECT $2::text[]), (SELECT $3::text[])) AS gone (kind, id)
                           WHERE held.client = $1 AND (held.id, held.kind) = (gone.id, gone.kind) AND held.position = (
                               SELECT max(position) FROM records r WHERE r.client = $1 AND (r.id, r.kind) = (gone.id, gone.kind))
                           RETURNING held.*";
            let (kinds, ids): (Vec<_>, Vec<_>) = gone.iter().map(|it| (it.kind, it.id.as_str())).unzip();
            self.tell_rows::<StoredRecord>(Change::Comes, restore, arguments![self.client, kinds, ids]).await?;
            self.runner.rest(self.tx)?;
        }
        Ok(())
    }

    pub(super) async fn link_record(&mut self, link: &RecordLink, position: i64) -> Result<()> {
        let arguments_for = |items: &[&ItemRef]| {
            let (kinds, ids): (Vec<&str>, Vec<&str>) = items.iter().map(|it| (&*it.kind, it.id.as_str())).unzip();
            anyhow::Ok(arguments![self.client, &link.record, link.kind, kinds, ids, link.linked, position])
        };
        let mut items = Vec::from_iter(&link.items);
        let forget = "DELETE FROM record_decisions WHERE client = $1 AND id = $2 AND kind = $3
                      AND (item_kind, item) IN (SELECT * FROM unnest($4::text[], $5::text[])) RETURNING *";
        let earlier: Vec<Decision> =
            sqlx::query_as_with(forget, arguments_for(&items)?).fetch_all(self.tx.ready().await?).await?;
        self.runner.tell_each(Change::Goes, &earlier);
        if link.releases {
            items.retain(|item| !earlier.iter().any(|it| it.is_linked && it.item == item.id));
        }
        let decide = "INSERT INTO record_decisions (client, id, kind, is_linked, position, item_kind, item)
                      SELECT DISTINCT $1, $2, $3, $6, $7, * FROM unnest($4::text[], $5::text[]) RETURNING *";
        let arguments = arguments_for(&items)?;
        self.tell_rows::<Decision>(Change::Comes, decide, arguments).await.map(drop)
    }
}
