//! Where things lead: a balance to its postings, a posting to its trail, and a trail to its messages.

use super::pager::PAGING;
use crate::model::{Account, Month};
use crate::reports::{Cell, Named, Table};
use crate::web::visit::{Fields, Visit};

impl Visit {
    pub fn link(&self, path: &str, query: &Fields) -> String {
        let query = self
            .clients
            .first()
            .filter(|_| self.allowed.len() > 1)
            .map_or(query.clone(), |client| query.with("client", client));
        if query.0.is_empty() { path.to_owned() } else { format!("{path}?{}", query.encoded()) }
    }

    /// Pairs with an empty value are left out.
    pub fn href(&self, path: &str, query: &[(&str, &str)]) -> String {
        let given = query.iter().filter(|(_, value)| !value.is_empty());
        self.link(path, &Fields(given.map(|&(name, value)| (name.to_owned(), value.to_owned())).collect()))
    }

    /// This very page, for a form to come back to.
    pub fn here(&self) -> String {
        self.link(&self.path, &self.query.without(&["done", "closed", super::act::TICKED]))
    }

    pub fn trail_href(&self, id: &str) -> String {
        self.href("/trail", &[("id", id)])
    }

    /// An account's postings, in the period that this page is of and as they were known for it.
    pub fn postings_href(&self, account: &str, currency: &str) -> String {
        let report = self.path.strip_prefix("/report/").and_then(|name| name.parse::<Named>().ok());
        let given = |name| self.query.get(name).filter(|_| self.query.get("late").is_none()).unwrap_or_default();
        let flag = |is_set: bool| if is_set { "true" } else { "" };
        self.href(
            "/postings",
            &[
                ("month", given("month")),
                ("account", account),
                ("currency", if currency.is_empty() { "USD" } else { currency }),
                ("from", given("from")),
                ("to", if given("as_of").is_empty() { given("to") } else { given("as_of") }),
                ("known_at", given("known_at")),
                ("compared", flag(report.is_some_and(Named::compares_with_circle))),
                ("credit_positive", flag(account == Account::OWED.trim_end_matches(':'))),
            ],
        )
    }

    pub fn late_href(&self, month: Month) -> String {
        self.href("/postings", &[("month", &month.to_string()), ("late", "true")])
    }

    pub fn lead(&self, table: &Table, row: &[Cell], column: &str) -> Option<String> {
        let text = |column| table.get(row, column).text();
        let currency = text("currency").unwrap_or_default();
        match (column, table.get(row, column)) {
            ("id", Cell::Text(position)) if text("kind") == Some("action") => {
                Some(self.href("/event", &[("position", position)]))
            }
            // A batch has no trail, and a restatement no resource.
            ("id", _) if *table.get(row, "first_position") != Cell::Null || text("kind") == Some("rules") => None,
            (
                "id"
                | "original"
                | "payment"
                | "payout"
                | "intent"
                | "draw"
                | "line"
                | "resource"
                | "matched"
                | "break"
                | "cause"
                | "evidence"
                | "suggested"
                | "probable_settlement",
                Cell::Text(id),
            ) if text("value").is_none() || column != "matched" => {
                Some(self.trail_href(if column == "matched" { id.split(' ').next()? } else { id }))
            }
            ("settlement", Cell::Text(ids)) => {
                Some(self.trail_href(if *table.get(row, "taken") != Cell::Null { ids.split(' ').next()? } else { ids }))
            }
            ("position" | "first_position", Cell::Count(position)) => {
                Some(self.href("/event", &[("position", &position.to_string())]))
            }
            ("debit" | "credit", Cell::Text(account)) => Some(self.postings_href(account, currency)),
            ("balance" | "closing" | "books", Cell::Amount(_)) if *table.get(row, "format") == Cell::Null => {
                let of_wallet = || text("wallet").map(|wallet| Account::Wallet(wallet.into()).to_string());
                Some(self.postings_href(&text("account").map(str::to_owned).or_else(of_wallet)?, currency))
            }
            ("items", Cell::Count(_)) if text("match") != Some("unmatched") => {
                Some(self.href("/list/settlement-items", &[("settlement", text("id")?)]))
            }
            ("customer", Cell::Text(name)) if self.path == "/report/customers" && name != "(none)" => {
                Some(self.link(&self.path, &self.query.without(&PAGING).with("customer", name).with("items", "true")))
            }
            ("circle", Cell::Amount(_)) => self.lead(table, row, "position"),
            ("count", _) => {
                let line = table.rows.iter().position(|other| other == row)?.to_string();
                Some(
                    self.link(&self.path, &self.query.without(&PAGING).with("items", "true").with("line", &line))
                        + "#items",
                )
            }
            _ => None,
        }
    }
}
