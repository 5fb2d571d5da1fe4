//! A message gives its next step as a command, and names an input by its flag. Here each becomes a link or a field's label.

use maud::{Markup, html};

use crate::model::Id;
use crate::model::NextStep;
use crate::model::file_layout::Choice;
use crate::model::printable;
use crate::render::html::heading;
use crate::reports::Named;
use crate::reports::list::View;
use crate::web::visit::{Fields, Visit};

/// Each field that a person fills in, with its label where that is not just its name.
const FIELDS: [(&str, &str); 39] = [
    ("account", ""),
    ("amount", ""),
    ("as_of", "As of the end of"),
    ("assignee", "Assigned to"),
    ("at", "At the end of"),
    ("credit", ""),
    ("currency", ""),
    ("customer", ""),
    ("date", ""),
    ("debit", ""),
    ("decimal", "Decimal mark"),
    ("document", "Document number"),
    ("from", ""),
    ("in", "Values in"),
    ("items", "Ids"),
    ("kind", ""),
    ("known_at", "As known at"),
    ("layout", ""),
    ("line", ""),
    ("lines", ""),
    ("max_age", "Days, at most"),
    ("min_age", "Days, at least"),
    ("month", ""),
    ("page", ""),
    ("policy", ""),
    ("q", "Search for"),
    ("reason", ""),
    ("round", "Round to the cent"),
    ("sample", "How many"),
    ("save_layout", "Keep these choices as a layout named"),
    ("seed", ""),
    ("settlement", ""),
    ("settles", "Settles the break"),
    ("sort", "Sort by"),
    ("state", ""),
    ("status", ""),
    ("target", "Id to match"),
    ("to", ""),
    ("wallet", ""),
];

/// None for a field that only carries something along.
pub fn label(field: &str) -> Option<String> {
    let listed = FIELDS.iter().find(|(name, _)| *name == field).map(|(_, label)| *label);
    let label = listed.or(Choice::named(field).map(|_| ""))?;
    Some(if label.is_empty() { heading(field) } else { label.to_owned() })
}

/// The field that a word such as `--date-order,` is the flag of, and what follows the flag.
pub fn flagged(word: &str) -> Option<(String, &str)> {
    let rest = word.strip_prefix("--")?;
    let (name, after) = rest.split_at(rest.find(|c: char| !c.is_ascii_lowercase() && c != '-').unwrap_or(rest.len()));
    Some((name.replace('-', "_"), after)).filter(|(name, _)| label(name).is_some())
}

/// An error's words, with a capital and a full stop.
pub fn sentence(message: &str) -> String {
    let mut letters = message.trim_end_matches('.').chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).chain(['.']).collect()
}

fn with_labels(text: &str) -> String {
    let text = text.replace("pass --", "choose --");
    let word = |word: &str| match flagged(word) {
        Some((name, after)) => format!("“{}”{after}", label(&name).unwrap_or_default()),
        None => word.to_owned(),
    };
    Vec::from_iter(text.split(' ').map(word)).join(" ")
}

impl Visit {
    /// The button that leads to where the step is taken.
    pub fn next_step(&self, next: &NextStep) -> Markup {
        let (name, href) = self.place_of(next);
        html! { a.button href=(href) { (name) } }
    }

    /// What a step is called on the pages, and where it is taken.
    fn place_of(&self, next: &NextStep) -> (&'static str, String) {
        let matching =
            |id: Option<&Id>| id.map_or_else(|| self.href("/breaks", &[]), |id| self.trail_href(id)) + "#match";
        let approval = |position: &i64| self.href("/approvals", &[("position", &position.to_string())]);
        match next {
            NextStep::Approve(position) => ("Open it for approval", approval(position)),
            NextStep::Reject(position) => ("Reject it", approval(position)),
            NextStep::ImportRates => ("Upload rates", self.href("/upload/rates", &[])),
            NextStep::Mapping => ("the account mapping", self.href("/close", &[]) + "#mapping"),
            NextStep::Sync => ("See the syncs", self.href("/list/syncs", &[])),
            NextStep::SyncChain => ("See the syncs", self.href("/list/chain-syncs", &[])),
            NextStep::Match { target, item } => ("Match by hand", matching(target.as_ref().or(item.as_ref()))),
            NextStep::Unmatch { target, .. } => ("Unmatch", matching(Some(target))),
            NextStep::Accept(id) => ("Accept", self.trail_href(id)),
            NextStep::Reopen(id) => ("Reopen", self.href("/reopen", &[("id", id)])),
            NextStep::Book(line) => ("Book this line", self.href("/entry", &[("line", line)])),
            NextStep::Adjust => ("Make an adjustment", self.href("/entry", &[])),
            NextStep::Opening => ("State an opening balance", self.href("/entry", &[])),
            NextStep::SetPolicy => ("Open the policy", self.href("/policy", &[])),
            NextStep::ImportRecords => ("Upload records", self.href("/upload/records", &[])),
            NextStep::ImportStatement => ("Upload a statement", self.href("/statements", &[])),
            NextStep::Retract => ("Take out a statement", self.href("/statements", &[])),
            NextStep::ListUnsettled(day) => {
                let day = &day.to_string();
                ("List the items", self.href("/list/unsettled", &[("from", day), ("to", day)]))
            }
            NextStep::ReportFees(month) => {
                ("Show the fees", self.href("/report/fees", &[("month", &month.to_string()), ("items", "true")]))
            }
            NextStep::ReportCustomers => ("Show the customers", self.href("/report/customers", &[])),
        }
    }

    /// A command that no page does stays as it is, for whoever runs tieout.
    pub fn prose(&self, text: &str) -> Markup {
        let text = printable(text);
        let parts: Vec<&str> =
            if text.matches('`').count().is_multiple_of(2) { text.split('`').collect() } else { vec![&text] };
        html! { @for (at, part) in parts.into_iter().enumerate() {
            @if at % 2 == 0 { (with_labels(part)) }
            @else if let Some((name, href)) = self.in_place_of(part) { a href=(href) { (name) } }
            @else if part.starts_with("tieout ") || part.starts_with('[') { code { (part) } }
            @else { "“" (label(part).unwrap_or(part.to_owned())) "”" }
        } }
    }

    /// The name and the address of what does the same as a command.
    fn in_place_of(&self, command: &str) -> Option<(String, String)> {
        let words = shlex::split(command.strip_prefix("tieout ")?)?;
        let words = Vec::from_iter(words.iter().map(String::as_str));
        let link = |name: &str, href: String| Some((name.to_owned(), href));
        if let Some(next) = command.parse().ok().filter(|next| !matches!(next, NextStep::Sync | NextStep::SyncChain)) {
            let (name, href) = self.place_of(&next);
            return link(name, href);
        }
        // A command that only reads has a page of the same name.
        match words[..] {
            ["breaks", "--all"] => link("All breaks", self.href("/breaks", &[("all", "true")])),
            ["show", "--raw"] => link("Raw message, in its trail", self.here()),
            ["list", view, ref flags @ ..] if View::named(view).is_some() => {
                link(&heading(view), self.link(&format!("/list/{view}"), &fields(flags)))
            }
            ["report", "changes", ..] => link("Late items", self.late_href(self.query.get("month")?.parse().ok()?)),
            ["report", name, ref flags @ ..] if name.parse::<Named>().is_ok() => {
                link(&format!("{} report", heading(name)), self.link(&format!("/report/{name}"), &fields(flags)))
            }
            _ => None,
        }
    }
}

/// Flags as the parameters of the same names.
fn fields(flags: &[&str]) -> Fields {
    let field = |(at, flag): (usize, &&str)| {
        let value = flags.get(at + 1).filter(|next| !next.starts_with("--")).unwrap_or(&"true");
        Some((flag.strip_prefix("--")?.replace('-', "_"), (*value).to_owned()))
    };
    Fields(flags.iter().enumerate().filter_map(field).collect())
}
