//! The company's own records, and people's links to them.

use anyhow::Result;

use super::fold::Projection;
use crate::db::{Rows, arguments};
use crate::event::{RecordLayout, RecordLink, Records, StoredEvent};
use crate::reconcile::Change;
use crate::reconcile::pending::{self, Queue};
use crate::reconcile::records::{self, Stored};

impl Projection<'_> {
    pub(super) async fn take_records(&mut self, event: &StoredEvent) -> Result<()> {
        let (all, client) = (Records::of(event)?.records, self.client);
        if let Some(layout) = event.header()?.origin.options {
            let RecordLayout { layout, options } = serde_json::from_value(layout)?;
            let insert = "INSERT INTO record_layouts (client, position, layout, options) VALUES ($1, $2, $3, $4)";
            let arguments = arguments![client, event.position, layout, serde_json::to_string(&options)?];
            sqlx::query_with(insert, arguments).execute(&mut *self.tx).await?;
        }
        let (kinds, ids): (Vec<&str>, Vec<&str>) = all.iter().map(|it| (<&str>::from(it.kind), it.id.as_str())).unzip();
        let before = records::spans(self.tx, client).await?;
        let replace =
            "UPDATE records SET is_current = false WHERE client = $1 AND id = ANY ((SELECT $3::text[])::text[])
                       AND is_current AND (kind, id) IN (SELECT * FROM unnest($2::text[], $3::text[]))";
        sqlx::query_with(replace, arguments![client, &kinds, &ids]).execute(&mut *self.tx).await?;
        pending::add(self.tx, client, Queue::Records, &kinds, &ids).await?;
        let mut rows = Rows::default();
        all.into_iter().for_each(|record| rows.add(client, &Stored::new(record, event.position)));
        rows.write(self.tx).await?;

        if pending::watch(self.tx, client, Queue::Items).await? {
            pending::add_all(self.tx, client, Queue::Items).await?;
        } else {
            records::note_newly_covered(self.tx, client, &before).await?;
        }
        self.mark_dirty(Change::Pending).await
    }

    /// The row that a retracted one had replaced stands again. The checks then look at every record.
    pub(super) async fn retract_records(&mut self, retraction: i64) -> Result<()> {
        let mut deleted = 0;
        for table in ["record_layouts", "records"] {
            let delete = format!(
                "DELETE FROM {table} AS held WHERE client = $1 AND EXISTS (
                    SELECT FROM readings WHERE client = $1 AND position = held.position AND retracted_by = $2)"
            );
            let delete = sqlx::query_with(sqlx::AssertSqlSafe(delete), arguments![self.client, retraction]);
            deleted += delete.execute(&mut *self.tx).await?.rows_affected();
        }
        if deleted > 0 {
            let restore = "UPDATE records AS held SET is_current = true WHERE client = $1 AND NOT is_current AND NOT EXISTS (
                SELECT FROM records later WHERE later.client = held.client AND (later.id, later.kind) = (held.id, held.kind) AND later.position > held.position)";
            sqlx::query(restore).bind(self.client).execute(&mut *self.tx).await?;
        }
        Ok(())
    }

    pub(super) async fn link_record(&mut self, link: &RecordLink, position: i64) -> Result<()> {
        let (kinds, ids): (Vec<&str>, Vec<&str>) = link.items.iter().map(|it| (&*it.kind, it.id.as_str())).unzip();
        let decide = "INSERT INTO record_decisions (client, id, kind, is_linked, position, item_kind, item)
                      SELECT DISTINCT $1, $2, $3, $4, $5, * FROM unnest($6::text[], $7::text[])
                      ON CONFLICT (id, kind, item, item_kind, client) DO UPDATE SET is_linked = excluded.is_linked, position = excluded.position";
        let arguments = arguments![self.client, &link.record, link.kind, link.linked, position, kinds, ids];
        sqlx::query_with(decide, arguments).execute(&mut *self.tx).await?;
        pending::add(self.tx, self.client, Queue::Records, &[link.kind.into()], &[&link.record]).await?;
        self.mark_dirty(Change::Pending).await
    }
}
