//! Named layouts, which live in the policy.

use anyhow::Result;

use crate::app::App;
use crate::app::actions::Request;
use crate::intake::actions::Actor;
use crate::model::Author;
use crate::model::{FileKind, FileLayout, invalid, require};
use crate::reconcile::{self, PolicyVersion};

/// How a person asks for a file to be read.
#[derive(Clone, Default)]
pub struct Reading {
    /// The name of a saved layout.
    pub layout: Option<String>,
    /// These win over the layout's.
    pub choices: FileLayout,
    /// A name to save the two together under, once the file has been read with them.
    pub save_as: Option<String>,
}

impl Reading {
    /// From a request's parameters, or a form's fields.
    pub fn of<'g>(kind: FileKind, given: impl Iterator<Item = (&'g str, &'g str)> + Clone) -> Result<Self> {
        let value = |wanted| given.clone().find(|(name, _)| *name == wanted).map(|(_, value)| value.trim().to_owned());
        let choices =
            FileLayout::of(kind, given.clone().filter(|(name, _)| !["layout", "save_layout"].contains(name)))?;
        Ok(Self { layout: value("layout"), choices, save_as: value("save_layout") })
    }
}

impl App {
    pub(in crate::app) async fn policy_in_force(&self, client: &str) -> Result<PolicyVersion> {
        reconcile::policy_at(&mut self.snapshot_within(&[client.to_owned()]).await?.tx, client, i64::MAX).await
    }

    /// The names of the saved layouts that suit a kind of file.
    pub async fn layouts(&self, client: &str, kind: FileKind) -> Result<Vec<String>> {
        let policy = self.policy_in_force(client).await?.policy;
        let suitable = policy.layouts.into_iter().filter(|(_, layout)| layout.foreign_to(kind).is_none());
        Ok(suitable.map(|(name, _)| name).collect())
    }

    /// The choices that a file is to be read with.
    pub async fn layout(&self, client: &str, kind: FileKind, reading: &Reading) -> Result<FileLayout> {
        if let Some(name) = &reading.save_as {
            FileLayout::check_name(name)?;
            require!(self.replica.is_none(), "this database is a read-only replica; save the layout on the primary");
        }
        let Some(name) = &reading.layout else { return Ok(reading.choices.clone()) };
        let mut layouts = self.policy_in_force(client).await?.policy.layouts;
        let saved = layouts.remove(name).ok_or_else(|| {
            let others = Vec::from_iter(layouts.keys().map(String::as_str)).join(", ");
            let others = if others.is_empty() { others } else { format!(" (it has {others})") };
            invalid!("the policy has no layout `{name}`{others}; make one with --save-layout")
        })?;
        let foreign = saved.foreign_to(kind).map(|choice| choice.name).unwrap_or_default();
        require!(foreign.is_empty(), "the layout `{name}` has `{foreign}`, so it is not one for {kind}");
        Ok(reading.choices.clone().over(saved))
    }

    /// Sets the policy again, with only this layout changed. Like any change to the policy, it may wait for approval.
    /// Gives sentences on what became of it.
    pub async fn save_layout(
        &self,
        client: &str,
        name: &str,
        layout: &FileLayout,
        author: &Author,
    ) -> Result<Vec<String>> {
        let PolicyVersion { position, text, policy } = self.policy_in_force(client).await?;
        if policy.layouts.get(name) == Some(layout) {
            return Ok(vec![format!("The layout {name} already has these choices.")]);
        }
        let actor = Actor { author: author.into(), reason: format!("Save the layout {name}"), request: None };
        let request = Request::Policy { policy: with_layout(&text, name, layout)?, version: Some(position) };
        let done = self.act(&[client.to_owned()], actor, request).await?;
        let is_done = done.actions.rows.iter().all(|row| done.actions.show(row, "state") == "done");
        let headline = match (is_done, policy.layouts.contains_key(name)) {
            (true, true) => format!("The layout {name} is replaced in the policy."),
            (true, false) => format!("The layout {name} is saved in the policy."),
            (false, _) => format!("The layout {name} is not saved yet, since it changes the policy."),
        };
        Ok([vec![headline], done.notes].concat())
    }
}

/// The rest of the policy keeps its comments and its order.
fn with_layout(policy: &str, name: &str, layout: &FileLayout) -> Result<String> {
    let mut table = toml_edit::Table::new();
    for (choice, value) in layout.entries() {
        let item = match choice.is_list() {
            true => toml_edit::value(toml_edit::Array::from_iter(value.split(','))),
            false => toml_edit::value(value),
        };
        table.insert(choice.name, item);
    }
    let mut document: toml_edit::DocumentMut = policy.parse()?;
    let earlier = document.remove("layouts").and_then(|layouts| layouts.into_table().ok());
    let mut layouts = earlier.unwrap_or_default();
    layouts.set_implicit(true);
    layouts.insert(name, toml_edit::Item::Table(table));
    document.insert("layouts", toml_edit::Item::Table(layouts));
    Ok(document.to_string())
}
