//! Feeds statement lines and wires to `books::bank`, and stores the matches.

use std::collections::BTreeMap;

use anyhow::Result;
use chrono::NaiveDate;
use sqlx::Row;

use super::Episode;
use crate::books::bank::{BankLine, BankMatching, Cover, Unmatched, Wire};
use crate::db::Rows;
use crate::event::{Act, Action};
use crate::log;
use crate::model::{Amount, BreakKind, Currency, Finding, Id, Key, Kind, Money, Time};
use crate::projector::fold::Projection;

impl Projection<'_> {
    pub(super) async fn match_bank(&mut self) -> Result<()> {
        let rows: Vec<(String, NaiveDate, Amount, Currency, String, i64)> = sqlx::query_as(
            "SELECT DISTINCT ON (id) id, date, amount, currency, concat_ws(' ', text, reference), position
             FROM statement_lines WHERE client = $1 AND NOT from_circle ORDER BY id, position",
        )
        .bind(self.client)
        .fetch_all(&mut *self.tx)
        .await?;
        let line = |(id, date, amount, currency, text, position)| {
            (BankLine { id, date, money: Money::new(amount, currency), text }, position)
        };
        let (lines, line_positions): (Vec<BankLine>, Vec<i64>) = rows.into_iter().map(line).unzip();
        let covers: Vec<(Currency, NaiveDate, NaiveDate)> = sqlx::query_as(
            "SELECT currency, first_day, last_day FROM statements WHERE client = $1 AND NOT from_circle AND currency IS NOT NULL AND first_day IS NOT NULL",
        )
        .bind(self.client)
        .fetch_all(&mut *self.tx)
        .await?;
        let covers: Vec<Cover> =
            covers.into_iter().map(|(currency, first, last)| Cover { currency, first, last }).collect();
        let (wires, wire_positions) =
            if lines.is_empty() && covers.is_empty() { Default::default() } else { self.wires().await? };
        let (by_hand, hand_positions) = self.lines_by_hand().await?;

        let matching = BankMatching::new(&lines, &wires, &by_hand);
        let (mut rows, mut episodes) = (Rows::new("bank_matches"), Vec::new());
        for (&at, &wire) in &matching.matches {
            let (line, key) = (&lines[at], &wires[wire].key);
            rows.row()
                .put(self.client)
                .put(&line.id)
                .put(key.kind.as_str())
                .put(key.id.as_str())
                .put(by_hand.contains_key(&line.id));
            if line.is_circles() {
                let cleared = hand_positions.get(&line.id).copied().unwrap_or(wire_positions[wire]);
                let (since, explanation) = (
                    Time::start_of(line.date).unwrap_or_default(),
                    format!("It had no match until {key} was joined to it."),
                );
                let finding = Finding { kind: BreakKind::BankUnmatched, money: Some(line.money), since, explanation };
                episodes
                    .push(Episode::open("statement_line", &line.id, None, finding, line_positions[at]).until(cleared));
            }
        }
        for (on, finding) in matching.unmatched(&covers) {
            episodes.push(match on {
                Unmatched::Line(at) => {
                    Episode::open("statement_line", &lines[at].id, None, finding, line_positions[at])
                }
                Unmatched::Wire(at) => {
                    Episode::open(wires[at].key.kind.as_str(), &wires[at].key.id, None, finding, wire_positions[at])
                }
            });
        }
        sqlx::query("DELETE FROM bank_matches WHERE client = $1").bind(self.client).execute(&mut *self.tx).await?;
        rows.write(self.tx).await?;
        self.replace_breaks(BreakKind::BankUnmatched, None, episodes).await
    }

    /// The wires that a bank should show, oldest first, and the positions at which they became known.
    async fn wires(&mut self) -> Result<(Vec<Wire>, Vec<i64>)> {
        let query = sqlx::query("SELECT * FROM wires WHERE client = $1 ORDER BY created_at, id, kind");
        let (mut wires, mut positions) = (Vec::new(), Vec::new());
        for row in query.bind(self.client).fetch_all(&mut *self.tx).await? {
            let key = Key { kind: row.try_get::<&str, _>("kind")?.parse()?, id: row.try_get::<&str, _>("id")?.into() };
            let delivered = row.try_get::<Option<Amount>, _>("other_amount")?.zip(row.try_get("other_currency")?);
            let amounts = delivered.into_iter().chain([(row.try_get("amount")?, row.try_get("currency")?)]);
            let signed = |(amount, currency): (Amount, Currency)| {
                Money::new(if key.kind == Kind::Payout { amount } else { -amount }, currency)
            };
            positions.push(row.try_get("first_position")?);
            wires.push(Wire {
                created: row.try_get("created_at")?,
                completed: row.try_get("completed_at")?,
                amounts: amounts.map(signed).collect(),
                references: row.try_get("refs")?,
                bounced: row.try_get::<Option<&str>, _>("bounced")?.map(Id::from),
                key,
            });
        }
        Ok((wires, positions))
    }

    /// People's last word on each line, and its position.
    async fn lines_by_hand(&mut self) -> Result<(BTreeMap<String, Option<Key>>, BTreeMap<String, i64>)> {
        let positions: Vec<i64> = sqlx::query_scalar(
            "SELECT position FROM actions WHERE client = $1 AND action IN ('match', 'unmatch') AND state = 'done'
             AND subject IN (SELECT id FROM statement_lines WHERE client = $1)",
        )
        .bind(self.client)
        .fetch_all(&mut *self.tx)
        .await?;
        let (mut by_hand, mut said_at) = (BTreeMap::new(), BTreeMap::new());
        for event in log::read_at(self.tx, self.client, &positions).await? {
            if let Act::MatchLine { line, item } = event.written::<Action>()?.act {
                let key = item.map(|item| item.key()).transpose()?;
                by_hand.retain(|_, earlier| key.is_none() || *earlier != key);
                said_at.insert(line.clone(), event.position);
                by_hand.insert(line, key);
            }
        }
        Ok((by_hand, said_at))
    }
}
