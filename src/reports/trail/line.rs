//! A trail's rows, and how a terminal shows them.

use anyhow::Result;
use sqlx::Row;

use crate::model::{Key, Money, Time};
use crate::reports::{Cell, Layout, Snapshot, Table, cells};

pub const COLUMNS: [&str; 13] = [
    "client", "type", "time", "position", "kind", "id", "status", "original", "debit", "credit", "currency", "amount",
    "detail",
];

/// The parts of a trail as a person reads it: the types of row in each, and its layout.
pub fn sections() -> [(&'static [&'static str], Layout); 3] {
    let layout = |title: &str, columns: &'static str, prose| Layout {
        title: title.to_owned(),
        columns: columns.split(' ').collect(),
        prose,
        ..Layout::default()
    };
    [
        (&["resource"], layout("Family", "kind id status original currency amount", Some("detail"))),
        (
            &["event", "posting", "match", "action"],
            layout("What happened, in time order", "time position kind id detail currency amount", Some("debit")),
        ),
        (&["break"], layout("Breaks", "id kind status time currency amount", Some("detail"))),
    ]
}

/// Narrows the story for a terminal: ids, which the family lists whole, are cut, and a posting's
/// two accounts share a line of their own.
pub fn narrow(table: &mut Table) {
    let at = |name: &str| COLUMNS.iter().position(|column| *column == name).unwrap_or_default();
    for row in table.rows.iter_mut().filter(|row| matches!(row[at("type")].text(), Some("event" | "posting" | "match")))
    {
        let is_listed = row[at("detail")].text().is_none_or(|detail| !detail.starts_with("member"))
            && row[at("kind")].text() != Some("statement_line");
        if let Some(id) = row[at("id")].text().filter(|id| is_listed && id.chars().count() > 16) {
            row[at("id")] = format!("{}…", id.chars().take(12).collect::<String>()).into();
        }
        if let (Some(debit), Some(credit)) = (row[at("debit")].text(), row[at("credit")].text()) {
            row[at("debit")] = format!("debit {debit}, credit {credit}").into();
        }
    }
}

/// One row. Rows of one time are ordered by `type`: events, then what they caused.
#[derive(Default)]
pub struct Line {
    pub kind_of_row: &'static str,
    pub time: Option<Time>,
    pub position: Option<i64>,
    pub kind: String,
    pub id: String,
    pub status: Option<String>,
    pub original: Option<String>,
    pub accounts: Option<(String, String)>,
    pub money: Option<Money>,
    pub detail: String,
}

impl Line {
    pub fn cells(self, client: &str) -> Vec<Cell> {
        let Self { kind_of_row, time, position, kind, id, status, original, accounts, money, detail } = self;
        let (debit, credit) = accounts.unzip();
        let (currency, amount) = money.map(|money| (money.currency, money.amount)).unzip();
        let detail = Some(detail).filter(|detail| !detail.is_empty());
        cells![client, kind_of_row, time, position, kind, id, status, original, debit, credit, currency, amount, detail]
    }
}

pub fn about(key: &Key) -> Line {
    Line { kind: key.kind.to_string(), id: key.id.to_string(), ..Line::default() }
}

/// A row of the journal.
pub fn posting(snapshot: &Snapshot, client: &str, row: &sqlx::postgres::PgRow) -> Result<Line> {
    let account = |side| Ok::<_, sqlx::Error>(snapshot.wallets.account(client, row.try_get(side)?));
    let (rule, effect) = (row.try_get::<&str, _>("rule")?.replace('_', " "), row.try_get::<&str, _>("effect")?);
    Ok(Line {
        kind_of_row: "posting",
        time: row.try_get("effective_at")?,
        position: row.try_get("position")?,
        kind: row.try_get("kind")?,
        id: row.try_get("id")?,
        accounts: Some((account("debit")?, account("credit")?)),
        money: Some(Money::new(row.try_get("amount")?, row.try_get("currency")?)),
        detail: match effect {
            "failure" => format!("{rule}, taken back"),
            "correction" => format!("{rule}, corrected"),
            _ => rule,
        },
        ..Line::default()
    })
}
