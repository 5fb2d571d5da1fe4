//! What a family is matched to: its settlements, and its lines on the bank's statement.

use anyhow::Result;

use super::Story;
use super::line::{Line, about};
use crate::books::Totals;
use crate::model::{Amount, Currency, Kind, Money, Time};
use crate::reports::Detail;

impl Story<'_> {
    fn keys(&self) -> (Vec<&'static str>, Vec<String>) {
        self.family.keys().map(|key| (key.kind.as_str(), key.id.to_string())).unzip()
    }

    /// The settlement that each member is in, and what a settlement that is itself a member holds.
    pub(super) async fn matches(&mut self, detail: Detail) -> Result<()> {
        type Placed = (String, String, String, bool, Option<Time>, Currency, Amount);
        let (kinds, ids) = self.keys();
        let placed: Vec<Placed> = sqlx::query_as(
            "SELECT i.kind, i.id, i.settlement, bool_and(i.stated IS NOT NULL), s.created_at, i.currency,
                    sum(i.credits - i.debits - i.payment_fees - i.chargeback_fees)
             FROM placed_items i JOIN resources s ON (s.client, s.id, s.kind, s.listed) = (i.client, i.settlement, 'settlement', true)
             WHERE i.client = $1 AND i.id = ANY ($3) AND (i.kind, i.id) IN (SELECT * FROM unnest($2::text[], $3::text[]))
             GROUP BY 1, 2, 3, 5, 6 ORDER BY 1, 2, 3",
        )
        .bind(self.client)
        .bind(kinds)
        .bind(ids)
        .fetch_all(&mut *self.snapshot.tx)
        .await?;
        for (kind, id, settlement, stated, time, currency, net) in placed {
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

    pub(super) async fn bank_lines(&mut self, name: &str) -> Result<()> {
        type BankLine = (String, i64, chrono::NaiveDate, Option<String>, Currency, Amount, String);
        let (kinds, ids) = self.keys();
        let lines: Vec<BankLine> = sqlx::query_as(
            "SELECT DISTINCT ON (l.id) l.id, l.position, l.date, m.id, l.currency, l.amount, l.text
             FROM statement_lines l LEFT JOIN bank_matches m ON (m.client, m.line) = (l.client, l.id)
             WHERE l.client = $1 AND l.id = ANY ($4 || ARRAY(
                 SELECT line FROM bank_matches WHERE client = $1 AND id = ANY ($3) AND (kind, id) IN (SELECT * FROM unnest($2::text[], $3::text[]))))
             ORDER BY l.id, l.position",
        )
        .bind(self.client)
        .bind(kinds)
        .bind(ids)
        .bind([name])
        .fetch_all(&mut *self.snapshot.tx)
        .await?;
        for (id, position, date, original, currency, amount, text) in lines {
            // A bank gives only the day, so the line goes after that day's events.
            let time = crate::model::Moment::Day(date).end(self.snapshot.zone).ok();
            let (kind, money, position) =
                ("statement_line".to_owned(), Some(Money::new(amount, currency)), Some(position));
            let detail = format!("on the bank statement: {}", crate::model::storable(&text, 60));
            self.lines.push(Line {
                kind_of_row: "match",
                time,
                position,
                kind,
                id,
                original,
                money,
                detail,
                ..Line::default()
            });
        }
        Ok(())
    }
}
