//! The journal for a general ledger.

use anyhow::Result;
use maud::{Markup, html};
use serde::Deserialize;

use super::frame::layout;
use crate::app::Text;
use crate::export::Mapping;
use crate::export::journals::{self, By, Target};
use crate::model::{Currency, Month, invalid};
use crate::reconcile;
use crate::render::Format;
use crate::web::problem::Answer;
use crate::web::reply;
use crate::web::visit::Visit;

/// Those of the journal's fields that take one of a few values.
pub fn choice(name: &str, chosen: Option<&str>) -> Option<Markup> {
    let (label, options): (_, &[_]) = match name {
        "target" => ("General ledger", &[("quickbooks", "QuickBooks"), ("xero", "Xero"), ("netsuite", "NetSuite")]),
        "by" => ("One journal a", &[("", "Month"), ("day", "Day")]),
        "cents" => ("Fractions of a cent", &[("", "Keep"), ("round", "Round")]),
        _ => return None,
    };
    Some(html! { label { (label) select name=(name) {
        @for (value, text) in options { option value=(value) selected[chosen == Some(value)] { (text) } }
    } } })
}

/// The two forms of the Close page.
pub async fn panels(visit: &Visit, month: Month) -> Result<Markup> {
    let mut snapshot = visit.snapshot().await?;
    let in_force = reconcile::policy_at(&mut snapshot.tx, visit.client()?, i64::MAX).await?;
    let policy = &in_force.policy;
    let accounts = crate::reports::seen::accounts(&mut snapshot, visit.client()?).await?;
    let fields = super::mapping::fields_of(policy, &accounts)?.with("version", &in_force.position.to_string());
    let used = accounts.iter().map(|(account, currency)| (account.as_str(), *currency));
    let unmapped = policy
        .mapping
        .as_ref()
        .and_then(|it| it.check_covers(used).err())
        .map(|it| super::words::sentence(&it.to_string()));
    let source = match policy.mapping {
        Some(_) => "It is kept in the ledger's policy. A line also covers the accounts below it.",
        None => "There is none yet, so no journal can be made. Put in your own accounts; the grey ones are examples.",
    };
    let is_open = policy.mapping.is_none() || unmapped.is_some() || visit.query.get("done").is_some();
    Ok(html! { section.panel {
        h2 { "The journal for your general ledger" }
        form.row action="/journal" {
            (visit.client_field())
            label { "Month" input type="month" name="month" value=(month) required; }
            (choice("target", None).unwrap_or_default())
            (choice("by", None).unwrap_or_default())
            label { "Values in" input name="in" size="6" value=[policy.reporting_currency]; }
            label { "Or only this currency" input name="currency" size="6"; }
            (choice("cents", None).unwrap_or_default())
            button { "Download" }
        }
        p { "Once it is posted, " a href=(visit.href("/upload/trial-balance", &[("month", &month.to_string())])) { "check the general ledger" } " against the books." }
        details #mapping open[is_open] {
            summary { "Account mapping" }
            p.quiet { (source) }
            (visit.notice("warn", unmapped.as_slice()))
                (super::mapping::form(visit, &fields)?)
            }
        }
    })
}

#[derive(Deserialize)]
struct Journal {
    month: Text<Month>,
    target: Text<Target>,
    by: Option<String>,
    currency: Option<Text<Currency>>,
    #[serde(rename = "in")]
    value_in: Option<Text<Currency>>,
    cents: Option<String>,
    /// In place of the ledger's own.
    mapping: Option<String>,
    /// Which of Xero's files, from 1.
    file: Option<usize>,
}

pub async fn download(visit: Visit) -> Answer {
    let Journal { month: Text(month), target: Text(target), by, currency, value_in, cents, mapping, file } =
        visit.query.parse()?;
    let mapping = mapping.as_deref().map(Mapping::parse).transpose();
    let request = crate::app::ledger::JournalRequest {
        target,
        mapping: mapping.map_err(|error| invalid!("the mapping cannot be read at line {error}"))?,
        by: if by.is_some() { By::Day } else { By::Month },
        days: (Some(month.first_day()), Some(month.last_day())),
        currency: currency.map(|it| it.0),
        value_in: value_in.map(|it| it.0),

        round: cents.is_some(),
        date_format: None,
    };
    let (table, notes, snapshot) = visit.app().journals(visit.client()?, request).await?;
    let head = snapshot.head(visit.client()?)?;
    let mut files = if target == Target::Xero { journals::xero_files(table.clone()) } else { vec![table.clone()] };
    let count = files.len();
    if count == 1 && (notes.is_empty() || visit.query.get("format").is_some()) {
        return reply::download_table(&visit, &format!("journal-{month}"), (Format::Csv, "csv"), table, &[head]);
    } else if let Some(number) = file.filter(|number| (1..=count).contains(number)) {
        return reply::download_table(
            &visit,
            &format!("journal-{month}-{number}"),
            (Format::Csv, "csv"),
            files.swap_remove(number - 1),
            &[head],
        );
    }
    let link =
        |number: usize| visit.link("/journal", &visit.query.with("format", "csv").with("file", &number.to_string()));
    let content = html! {
        div.title {
            h1 { "Before you post it" }
            div.row { @for number in 1..=count { a.button href=(link(number)) { "Download CSV" @if count > 1 { " " (number) " of " (count) } } } }
        }
        (visit.notice("warn", &notes))
        @if cents.is_none() && notes.iter().any(|note| note.contains("--round")) {
            p { a.button href=(visit.link("/journal", &visit.query.with("cents", "round"))) { "Round to the cent" } }
        }
        (visit.grid(&table, &layout("", "There are no lines."))?)
    };
    visit.page("Close", "Before you post it", &[head], content)
}
