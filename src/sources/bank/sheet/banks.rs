//! The exports that are known by their header. `banks.toml` lists them, and explains each field.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use serde::Deserialize;

use super::words::Role;
use crate::model::Currency;
use crate::sources::table::words::plain;
use crate::sources::table::{DateOrder, DecimalMark, Row, dates};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Bank {
    pub name: String,
    pub header: Vec<String>,
    pub shape: Option<Vec<String>>,
    #[serde(default)]
    pub columns: BTreeMap<Role, Vec<String>>,
    pub date_order: Option<DateOrder>,
    pub decimal: Option<DecimalMark>,
    pub currency: Option<Currency>,
    #[serde(default)]
    pub not_booked: Vec<String>,
    #[serde(default)]
    pub traits: Vec<Trait>,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Trait {
    FeeBesideAmount,
    PendingHasNoBalance,
    OpensOnFirstDay,
}

static BANKS: LazyLock<Vec<Bank>> = LazyLock::new(|| {
    let mut file: BTreeMap<String, Vec<Bank>> = toml::from_str(include_str!("banks.toml")).expect("it is built in");
    let mut banks = file.remove("bank").unwrap_or_default();
    for bank in &mut banks {
        bank.header.iter_mut().chain(bank.columns.values_mut().flatten()).for_each(|name| *name = key(name));
    }
    banks
});

/// A column's name as it is compared, whatever its case, accents and spaces.
pub(super) fn key(name: &str) -> String {
    plain(name).replace(' ', "")
}

/// The bank whose header this is, or whose first line it is if that bank writes no header.
pub(super) fn of(row: &Row) -> Option<&'static Bank> {
    let names: Vec<_> = row.texts().map(key).collect();
    BANKS.iter().find(|bank| match &bank.shape {
        None => bank.header.iter().all(|name| names.contains(name)),
        Some(shape) => {
            row.texts().skip(shape.len()).all(str::is_empty)
                && shape.iter().zip(0..).all(|(cell, column)| cell.is_empty() || cell == row.text(column))
                && dates::is_date(row.text(0))
        }
    })
}
