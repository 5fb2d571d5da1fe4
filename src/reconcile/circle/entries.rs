//! Reading some days' lines and movements.

use anyhow::Result;
use chrono::NaiveDate;

use super::Comparison;
use super::rule::Entry;
use crate::db::{arguments, row};
use crate::model::{Amount, Time};

/// A shorter word of a line's text could be an id only by chance.
const MIN_ID_BYTES: usize = 8;
const MAX_MENTIONS: usize = 8;

row! {
    struct Line {
        id: String,
        date: NaiveDate,
        amount: Amount,
        reference: Option<String>,
        text: String,
        position: i64,
        /// What its reference names in the books.
        resource: Option<String>,
    }
}

row! {
    struct Movement {
        kind: String,
        id: String,
        rule: String,
        at: Time,
        amount: Amount,
        position: i64,
        original: Option<String>,
    }
}

impl Comparison<'_, '_> {
    pub(super) async fn lines(&mut self, days: &[NaiveDate]) -> Result<Vec<Entry>> {
        // A notification puts `rep-` before a repayment's id, and a statement may not.
        let query = "SELECT id, date, amount, reference, text, position,
                        (SELECT min(r.id) FROM resources r WHERE r.client = $1 AND r.id IN (l.reference, 'rep-' || l.reference)) AS resource
                     FROM lines l WHERE client = $1 AND from_circle AND date = ANY ($4) AND wallet = ANY ($2) AND currency = $3";
        let arguments = arguments![self.run.client, &self.wallet.names, self.wallet.currency, days];
        let lines: Vec<Line> = sqlx::query_as_with(query, arguments).fetch_all(&mut *self.run.tx).await?;
        let entry = |line: Line| {
            let may_be_id = |word: &&str| word.len() >= MIN_ID_BYTES && word.bytes().any(|byte| byte.is_ascii_digit());
            let words = line.text.split(|c: char| !c.is_alphanumeric() && c != '-').filter(may_be_id);
            Entry {
                day: line.date,
                at: self.days.start(line.date),
                amount: line.amount,
                mentions: line
                    .reference
                    .as_deref()
                    .into_iter()
                    .chain(words)
                    .take(MAX_MENTIONS)
                    .map(str::to_owned)
                    .collect(),
                line: Some(line.id),
                resource: line.resource,
                has_id: line.reference.is_some(),
                is_covered: true,
                position: line.position,
                ..Entry::default()
            }
        };
        Ok(in_order(lines.into_iter().map(entry).collect()))
    }

    /// `days` are in order.
    pub(super) async fn movements(&mut self, days: &[NaiveDate]) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        for days in days.chunk_by(|a, b| a.succ_opt() == Some(*b)) {
            let (from, before) = (self.days.start(days[0]), self.days.end(days[days.len() - 1]));
            let arguments = arguments![self.run.client, self.wallet.accounts(), self.wallet.currency, from, before];
            let found: Vec<Movement> =
                sqlx::query_as_with(include_str!("movements.sql"), arguments).fetch_all(&mut *self.run.tx).await?;
            entries.extend(found.into_iter().map(|it| {
                let day = self.days.day_of(it.at);
                Entry {
                    day,
                    at: it.at,
                    amount: -it.amount,
                    resource_kind: Some(it.kind),
                    resource: Some(it.id),
                    rule: Some(it.rule),
                    mentions: Vec::from_iter(it.original),
                    is_covered: self.days.covers(day),
                    position: it.position.max(self.days.covered_since(day)),
                    ..Entry::default()
                }
            }));
        }
        Ok(in_order(entries))
    }
}

/// Equal entries are paired in this order, which depends on nothing but the entries.
pub fn in_order(mut entries: Vec<Entry>) -> Vec<Entry> {
    entries.sort_by(|a, b| {
        (a.at, &a.line, &a.resource, &a.resource_kind, &a.rule).cmp(&(
            b.at,
            &b.line,
            &b.resource,
            &b.resource_kind,
            &b.rule,
        ))
    });
    entries
}
