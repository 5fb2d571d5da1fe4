//! The policy's text as a form's fields, and back.
//!
//! A field is named by its path, such as `fee.0.percent`. Only what the person changed is written again, so the rest of
//! the text keeps its comments and its order.

use std::collections::BTreeSet;

use anyhow::Result;
use toml_edit::{Array, ArrayOfTables, DocumentMut, Item, Table, TableLike, Value};

use crate::model::policy::keys::{Entered, Input, Key};
use crate::model::{Policy, invalid, require};
use crate::web::visit::Fields;

/// After a row's path, these name the row's own key and the box that removes it.
pub const NAME: &str = "@name";
pub const REMOVE: &str = "@remove";

pub fn join(path: &str, step: impl std::fmt::Display) -> String {
    if path.is_empty() { step.to_string() } else { format!("{path}.{step}") }
}

/// The numbers of the rows under a path that have anything in them.
pub fn rows(fields: &Fields, path: &str) -> BTreeSet<u32> {
    let number = |name: &str| name.strip_prefix(path)?.strip_prefix('.')?.split('.').next()?.parse().ok();
    fields.0.iter().filter_map(|(name, _)| number(name)).collect()
}

/// The fields at a path and under it, in one order whatever the form's.
pub fn under<'f>(fields: &'f Fields, path: &str) -> Vec<(&'f str, &'f str)> {
    let is_under = |name: &str| name.strip_prefix(path).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'));
    let found = fields.0.iter().filter(|(name, _)| is_under(name));
    let mut found = Vec::from_iter(found.map(|(name, value)| (name.as_str(), value.trim())));
    found.sort();
    found
}

pub fn of(policy: &str) -> Result<Fields> {
    let mut fields = Fields::default();
    flatten("", &Policy::input(), &toml::Value::Table(policy.parse()?), &mut fields);
    Ok(fields)
}

fn text(value: &toml::Value) -> String {
    match value {
        toml::Value::String(text) => text.clone(),
        toml::Value::Datetime(day) => day.to_string(),
        toml::Value::Array(words) => Vec::from_iter(words.iter().map(text)).join(","),
        other => other.to_string(),
    }
}

fn flatten(path: &str, input: &Input, value: &toml::Value, fields: &mut Fields) {
    match (input, value) {
        (Input::Mapping, _) | (_, toml::Value::Boolean(false)) => {}
        (Input::Table(keys), toml::Value::Table(table)) => {
            for (key, value) in keys.iter().filter_map(|key| Some((key, table.get(key.name)?))) {
                flatten(&join(path, key.name), &key.input, value, fields);
            }
        }
        (Input::Named(_, input), toml::Value::Table(table)) => {
            for (number, (name, value)) in table.iter().enumerate() {
                fields.0.push((join(&join(path, number), NAME), name.clone()));
                flatten(&join(path, number), input, value, fields);
            }
        }
        (Input::List(input), toml::Value::Array(items)) => {
            for (number, item) in items.iter().enumerate() {
                let path = if item.is_table() { join(path, number) } else { path.to_owned() };
                flatten(&path, input, item, fields);
            }
        }
        (Input::SomeOf(all), toml::Value::Boolean(true)) => {
            fields.0.extend(all.iter().map(|name| (path.to_owned(), (*name).to_owned())));
        }
        (Input::SomeOf(_), toml::Value::Array(names)) => {
            fields.0.extend(names.iter().map(|it| (path.to_owned(), text(it))))
        }
        _ => fields.0.push((path.to_owned(), text(value))),
    }
}

/// The policy, with what differs between its own fields and the typed ones changed.
pub fn applied(policy: &str, typed: &Fields) -> Result<String> {
    let mut document: DocumentMut = policy.parse()?;
    Edit { shown: &of(policy)?, typed }.merge(document.as_table_mut(), "", Policy::input().keys())?;
    Ok(document.to_string())
}

struct Edit<'e> {
    shown: &'e Fields,
    typed: &'e Fields,
}

impl Edit<'_> {
    fn merge(&self, table: &mut dyn TableLike, path: &str, keys: &[Key]) -> Result<()> {
        for key in keys {
            let path = &join(path, key.name);
            if under(self.shown, path) == under(self.typed, path) {
                continue;
            }
            match (table.get_mut(key.name), &key.input) {
                (Some(Item::Table(inner)), Input::Table(keys)) => self.merge(inner, path, keys)?,
                (Some(Item::ArrayOfTables(old)), Input::List(row)) => *old = self.merge_rows(old, path, row)?,
                (Some(old), _) => *old = self.item(path, key.label, &key.input)?,
                (None, _) => drop(table.insert(key.name, self.item(path, key.label, &key.input)?)),
            }
        }
        Ok(())
    }

    fn kept_rows(&self, path: &str) -> impl Iterator<Item = (u32, String)> {
        let numbered = rows(self.typed, path).into_iter().map(move |number| (number, join(path, number)));
        numbered.filter(|(_, row)| self.typed.get(&join(row, REMOVE)).is_none())
    }

    fn merge_rows(&self, old: &ArrayOfTables, path: &str, input: &Input) -> Result<ArrayOfTables> {
        let mut merged = ArrayOfTables::new();
        for (number, row) in self.kept_rows(path) {
            let mut table = old.get(number as usize).cloned().unwrap_or_default();
            self.merge(&mut table, &row, input.keys())?;
            merged.push(table);
        }
        Ok(merged)
    }

    /// It is `Item::None`, which is not written, if nothing is typed for it.
    fn item(&self, path: &str, label: &str, input: &Input) -> Result<Item> {
        if under(self.typed, path).is_empty() {
            return Ok(Item::None);
        }
        Ok(match input {
            Input::Table(keys) => {
                let mut table = Table::new();
                for key in keys {
                    table.insert(key.name, self.item(&join(path, key.name), key.label, &key.input)?);
                }
                Item::Table(table)
            }
            Input::Named(_, input) => {
                let mut table = Table::new();
                table.set_implicit(true);
                for (_, row) in self.kept_rows(path) {
                    let name =
                        self.typed.get(&join(&row, NAME)).ok_or_else(|| invalid!("{label}: one has no name or id"))?;
                    require!(under(self.typed, &row).len() > 1, "{label}: nothing is filled in for `{name}`");
                    let is_repeat = table.insert(name.trim(), self.item(&row, label, input)?).is_some();
                    require!(!is_repeat, "{label}: `{name}` is given twice");
                }
                Item::Table(table)
            }
            Input::List(row) if matches!(**row, Input::Table(_)) => {
                let tables = self.kept_rows(path).map(|(_, path)| self.item(&path, label, row));
                let tables = tables.collect::<Result<Vec<_>>>()?;
                Item::ArrayOfTables(tables.into_iter().filter_map(|it| it.into_table().ok()).collect())
            }
            Input::List(input) => {
                let texts = self.typed.all(path).flat_map(|text| text.split(',')).filter(|it| !it.trim().is_empty());
                toml_edit::value(texts.map(|text| value(text, label, input)).collect::<Result<Array>>()?)
            }
            Input::SomeOf(all) if all.iter().all(|name| self.typed.all(path).any(|it| it == *name)) => {
                toml_edit::value(true)
            }
            Input::SomeOf(_) => toml_edit::value(Array::from_iter(self.typed.all(path))),
            _ => {
                self.typed.get(path).map(|text| value(text, label, input)).transpose()?.map_or(Item::None, Item::Value)
            }
        })
    }
}

fn value(typed: &str, label: &str, input: &Input) -> Result<Value> {
    let typed = typed.trim();
    Ok(match input {
        Input::Flag => true.into(),
        Input::Number => typed.parse::<i64>().map_err(|_| invalid!("{label}: `{typed}` is not a whole number"))?.into(),
        Input::Amount => {
            let amount: crate::app::Typed = typed.parse().map_err(|error| invalid!("{label}: `{typed}` {error}"))?;
            amount.0.to_string().into()
        }
        Input::Day => {
            let day = typed.parse::<toml_edit::Datetime>();
            day.map_err(|_| invalid!("{label}: `{typed}` is not a date like 2026-12-25"))?.into()
        }
        _ => typed.into(),
    })
}
