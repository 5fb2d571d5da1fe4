//! What a family is matched to: its settlements, and its lines on statements.

use anyhow::Result;

use super::Story;
use super::line::{Line, about};
use crate::books::Totals;
use crate::db::row;
use crate::model::{Amount, Currency, Kind, Money, Time, storable};
use crate::reports::Detail;

row! {
    struct Member {
        kind: String,
        id: String,
        settlement: String,
        stated: bool,
        time: Option<Time>,
        currency: Currency,
        net: Amount,
    }
}

row! {
    struct StatementLine {
        id: String,
        position: i64,
        date: chrono::NaiveDate,
        from_circle: bool,
        currency: Currency,
        amount: Amount,
        text: String,
        reference: Option<String>,
        original: Option<String>,
        state: Option<String>,
    }
}

impl Story<'_> {
    fn keys(&self) -> (Vec<&'static str>, Vec<String>) {
        self.family.keys().map(|key| (key.kind.as_str(), key.id.to_string())).unzip()
    }

    /// The settlement that each member is in, and what a settlement that is itself a member holds.
    pub(super) async fn matches(&mut self, detail: Detail) -> Result<()> {
        let (kinds, ids) = self.keys();
        let members: Vec<Member> = sqlx::query_as(
            "SELECT i.kind, i.id, i.settlement, bool_and(i.basis <> 'totals') AS stated, m.settled_at AS time, i.currency, sum(i.net) AS net
             FROM members i JOIN matches m ON (m.client, m.settlement) = (i.client, i.settlement) AND m.last_position IS NULL
             WHERE i.client = $1 AND i.last_position IS NULL AND i.id = ANY ($3) AND (i.kind, i.id) IN (SELECT * FROM unnest($2::text[], $3::text[]))
             GROUP BY 1, 2, 3, 5, 6 ORDER BY 1, 2, 3",
        )
        .bind(self.client)
        .bind(kinds)
        .bind(ids)
        .fetch_all(&mut *self.snapshot.tx)
        .await?;
        for Member { kind, id, settlement, stated, time, currency, net } in members {
            let how = if stated { "stated" } else { "inferred" };
            let (status, money, detail) =
                (Some(how.to_owned()), Some(Money::new(net, currency)), format!("in settlement {settlement} ({how})"));
            self.lines.push(Line {
                kind_of_row: "match",
                time,
                kind,
                id,
                status,
                original: Some(settlement),
                money,
                detail,
                ..Line::default()
            });
        }

        for (key, (entry, line)) in self.family.iter().filter(|(key, _)| key.kind == Kind::Settlement) {
            let (count, members) = match detail {
                Detail::Items => {
                    let members = sqlx::query_as(
                        "SELECT kind, id, match, booked_at, currency, net FROM reporting.settlement_items
                         WHERE client = $1 AND settlement = $2 ORDER BY booked_at, id",
                    );
                    let members: Vec<(String, String, String, Time, Currency, Amount)> =
                        members.bind(self.client).bind(key.id.as_str()).fetch_all(&mut *self.snapshot.tx).await?;
                    (members.len() as i64, members)
                }
                Detail::Summary => {
                    let count = "SELECT count(*) FROM reporting.settlement_items WHERE client = $1 AND settlement = $2";
                    let count = sqlx::query_scalar(count).bind(self.client).bind(key.id.as_str());
                    (count.fetch_one(&mut *self.snapshot.tx).await?, Vec::new())
                }
            };
            let totals = Totals::from_parts(
                crate::books::SETTLEMENT_TOTALS
                    .map(|field| entry.resource.money(field).map(|m| m.amount).unwrap_or_default()),
            );
            let detail = format!(
                "{count} members; credits {}, debits {}, fees {}",
                totals.credits.grouped(),
                totals.debits.grouped(),
                (totals.payment_fees + totals.chargeback_fees).grouped()
            );
            self.lines.push(Line { kind_of_row: "match", time: line.time, detail, ..about(key) });
            self.lines.extend(members.into_iter().map(|(kind, id, how, at, currency, net)| Line {
                kind_of_row: "match",
                time: Some(at),
                kind,
                id,
                detail: format!("member ({how})"),
                status: Some(how),
                original: Some(key.id.to_string()),
                money: Some(Money::new(net, currency)),
                ..Line::default()
            }));
        }
        Ok(())
    }

    /// The lines that are linked to the family, and any that `name` is the id or the reference of.
    pub(super) async fn statement_lines(&mut self, name: &str) -> Result<()> {
        let (kinds, ids) = self.keys();
        let lines: Vec<StatementLine> = sqlx::query_as(
            "SELECT l.id, l.position, l.date, l.from_circle, l.currency, l.amount, l.text, l.reference,
                    string_agg(k.resource, ' ' ORDER BY k.resource) AS original, min(k.state) AS state
             FROM lines l LEFT JOIN links k ON (k.client, k.evidence) = (l.client, l.id) AND k.last_position IS NULL
             WHERE l.client = $1 AND l.id = ANY (ARRAY[$4] || ARRAY(
                 SELECT evidence FROM links WHERE client = $1 AND last_position IS NULL AND resource = ANY ($3)
                     AND (resource_kind, resource) IN (SELECT * FROM unnest($2::text[], $3::text[]))
                 UNION SELECT resource FROM breaks WHERE client = $1 AND id = $4
                 UNION (SELECT id FROM statement_lines WHERE client = $1 AND reference = $4 LIMIT 100)))
             GROUP BY 1, 2, 3, 4, 5, 6, 7, 8 ORDER BY l.id",
        )
        .bind(self.client)
        .bind(kinds)
        .bind(ids)
        .bind(name)
        .fetch_all(&mut *self.snapshot.tx)
        .await?;
        for StatementLine { id, position, date, from_circle, currency, amount, text, reference, original, state } in
            lines
        {
            // A bank gives only the day, so the line goes after that day's events.
            let time = crate::model::Moment::Day(date).end(self.snapshot.zone).ok();
            let (kind, money, position) =
                ("statement_line".to_owned(), Some(Money::new(amount, currency)), Some(position));
            let (status, whose) =
                (state.filter(|state| state == "suggested"), if from_circle { "Circle's" } else { "the bank" });
            let said =
                Vec::from_iter(reference.filter(|it| from_circle && !text.contains(it)).into_iter().chain([text]))
                    .join(" ");
            let detail = format!(
                "{}on {whose} statement: {}",
                if status.is_some() { "perhaps " } else { "" },
                storable(said.trim(), 60)
            );
            self.lines.push(Line {
                kind_of_row: "match",
                time,
                position,
                kind,
                id,
                status,
                original,
                money,
                detail,
                ..Line::default()
            });
        }
        Ok(())
    }
}
