//! The company's own records in a trail.

use anyhow::Result;
use chrono::NaiveDate;

use super::Story;
use super::line::Line;
use crate::db::{arguments, row};
use crate::model::{Amount, Currency, Money, Time};

row! {
    struct Shown {
        id: String,
        kind: String,
        customer: Option<String>,
        currency: Currency,
        amount: Amount,
        state: String,
        date: NaiveDate,
        position: i64,
        links: Option<String>,
    }
}

impl Story<'_> {
    /// The items of the record with this id, or of the one that the break with this id is on.
    pub(super) async fn items_of_record(&mut self, name: &str) -> Result<Vec<String>> {
        let items = "SELECT resource FROM links WHERE client = $1 AND \"check\" = 'records' AND last_position IS NULL
                     AND evidence = ANY (ARRAY[$2] || ARRAY(SELECT resource::text FROM breaks WHERE client = $1 AND id = $2 AND resource_kind LIKE '%\\_record'))";
        Ok(sqlx::query_scalar_with(items, arguments![self.client, name]).fetch_all(&mut *self.snapshot.tx).await?)
    }

    /// Adds the record that was named, and those of the family. Gives the positions of their events.
    pub(super) async fn records(&mut self, name: &str) -> Result<Vec<i64>> {
        let on_chain = self.lines.iter().filter(|line| line.kind == "chain_transfer").map(|line| line.id.as_str());
        let family = Vec::from_iter(self.family.keys().map(|key| key.id.as_str()).chain(on_chain));
        let named = "SELECT evidence FROM links WHERE client = $1 AND resource = ANY ($2) AND \"check\" = 'records' AND last_position IS NULL
                     UNION SELECT resource FROM breaks WHERE client = $1 AND id = $3 AND resource_kind LIKE '%\\_record' UNION SELECT $3";
        let ids: Vec<String> = sqlx::query_scalar_with(named, arguments![self.client, family, name])
            .fetch_all(&mut *self.snapshot.tx)
            .await?;
        let shown = "SELECT r.*, (
                SELECT string_agg(format('%s %s %s by %s', CASE l.state WHEN 'matched' THEN 'linked to' WHEN 'suggested' THEN 'perhaps' ELSE 'linked to the ' || l.state END, resource_kind, resource, l.basis), '; ' ORDER BY resource)
                FROM links l WHERE l.client = $1 AND evidence = r.id AND \"check\" = 'records' AND scope = r.kind AND last_position IS NULL) AS links
            FROM reporting.records r WHERE client = $1 AND id = ANY ($2) ORDER BY date, id, kind";
        let shown: Vec<Shown> =
            sqlx::query_as_with(shown, arguments![self.client, ids]).fetch_all(&mut *self.snapshot.tx).await?;
        let positions = shown.iter().map(|it| it.position).collect();
        for Shown { id, kind, customer, currency, amount, state, date, position, links } in shown {
            let said =
                [Some(format!("your {kind} record of {date}")), customer.map(|it| format!("customer: {it}")), links];
            self.records.push(Line {
                kind_of_row: "resource",
                time: Time::start_of(date).ok(),
                position: Some(position),
                kind: "record".to_owned(),
                id,
                status: Some(state),
                money: Some(Money::new(amount, currency)),
                detail: Vec::from_iter(said.into_iter().flatten()).join("; "),
                ..Line::default()
            });
        }
        Ok(positions)
    }
}
