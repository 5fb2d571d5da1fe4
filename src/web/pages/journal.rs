//! The journal for a general ledger, and the account mapping that it goes through.

use std::collections::BTreeMap;

use anyhow::Result;
use axum::body::Body;
use maud::{Markup, html};
use serde::Deserialize;

use super::frame::layout;
use crate::app::Text;
use crate::app::actions::Request;
use crate::export::journals::{self, By, Target};
use crate::export::{Mapping, STARTER};
use crate::model::{Currency, Month, Policy, invalid};
use crate::reconcile;
use crate::render::Format;
use crate::web::problem::Answer;
use crate::web::reply;
use crate::web::visit::{Fields, Visit, read_body};

/// How the name of a line's field starts.
pub const LINE: &str = "line ";
/// The same for a currency.
const CURRENCY: &str = "currency:";

async fn policy(visit: &Visit) -> Result<reconcile::PolicyVersion> {
    reconcile::policy_at(&mut visit.snapshot().await?.tx, visit.client()?, i64::MAX).await
}

/// The two forms of the Close page.
pub async fn panels(visit: &Visit, month: Month) -> Result<Markup> {
    let reconcile::PolicyVersion { policy, position: version, .. } = policy(visit).await?;
    let chosen = policy.mapping.clone();
    let source = match &chosen {
        Some(_) => "It is kept in the ledger's policy. A line also covers the accounts below it.",
        None => "There is none yet, so no journal can be made. Put in your own accounts; the grey ones are examples.",
    };
    let starter = Mapping::parse(STARTER)?;
    let mut currencies = BTreeMap::from([Currency::USD, Currency::EUR].map(|it| (it, Some(it.to_string()))));
    currencies.extend(chosen.as_ref().unwrap_or(&starter).currencies());
    let (is_open, chosen) = (chosen.is_none() || visit.query.get("done").is_some(), chosen.unwrap_or_default());
    let mut lines = BTreeMap::from_iter(starter.lines().map(|(ours, example)| (ours, (None, example))));
    chosen.lines().for_each(|(ours, theirs)| lines.entry(ours).or_default().0 = Some(theirs));
    Ok(html! { section.panel {
        h2 { "The journal for your general ledger" }
        form.row action="/journal" {
            (visit.client_field())
            label { "Month" input type="month" name="month" value=(month) required; }
            label { "For" select name="target" { option value="quickbooks" { "QuickBooks" } option value="xero" { "Xero" } option value="netsuite" { "NetSuite" } } }
            (visit.choice("One journal a", "by", "Month", &["day"]))
            label { "Values in" input name="in" size="6" value=[policy.reporting_currency]; }
            label { "Or only this currency" input name="currency" size="6"; }
            (visit.choice("Fractions of a cent", "cents", "Keep", &["round"]))
            button { "Download" }
        }
        p { "Once it is posted, " a href=(visit.href("/upload/trial-balance", &[("month", &month.to_string())])) { "check the general ledger" } " against the books." }
        details #mapping open[is_open] {
            summary { "Account mapping" }
            p.quiet { (source) }
            form action=(visit.href("/mapping", &[])) method="post" {
                    input type="hidden" name="version" value=(version);
                    table {
                    thead { tr { th { "tieout's account" } th { "Your general ledger's" } } }
                    tbody {
                        @for (ours, (theirs, example)) in &lines {
                            tr { td { (ours) } td { input name={ (LINE) (ours) } aria-label=(ours) value=[theirs] placeholder=(example) size="32"; } }
                        }
                        tr {
                            td { input name="ours" aria-label="Another of tieout's accounts" placeholder="assets:wallet EUR" size="28"; }
                            td { input name="theirs" aria-label="Its account in your general ledger" size="32"; }
                        }
                    }
                }
                p.quiet {
                    "Turn QuickBooks' account numbers off while you import. If NetSuite uses account numbers, give those and not names alone. "
                    "Below is your general ledger's name for each currency. Empty one that it does not have, and its journals are left out."
                }
                div.row {
                    @for (currency, name) in &currencies {
                        label { (currency) input name={ (CURRENCY) (currency) } value=[name] size="14"; }
                        input type="hidden" name="currency" value=(currency);
                    }
                }
                div.row {
                    label { "Xero's tax rate" input name="tax_rate" value=[&chosen.tax_rate] placeholder="Tax Exempt"; }
                    label { "NetSuite's subsidiary" input name="subsidiary" value=[&chosen.subsidiary]; }
                    @if visit.may_act {
                        label.wide { "Reason, kept with your name" input name="reason" required maxlength="2000"; }
                        button.primary { "Save the mapping" }
                    }
                }
            }
        }
    } })
}

/// Sets the policy again, with only its mapping changed.
pub async fn save_mapping(visit: Visit, body: Body) -> Answer {
    let form = Fields::read(&read_body(body, 4 * Policy::MAX_BYTES).await?);
    if form.get("ours").is_some() != form.get("theirs").is_some() {
        return Err(invalid!("a new line needs both accounts").into());
    }
    let lines = form.0.iter().filter_map(|(name, theirs)| Some((name.strip_prefix(LINE)?, theirs.as_str())));
    let settings = ["tax_rate", "subsidiary"].into_iter().filter_map(|name| Some((name, form.get(name)?)));
    let table = settings
        .chain(lines)
        .chain(form.get("ours").zip(form.get("theirs")))
        .map(|(name, text)| (name.trim(), text.trim()));
    let in_force = policy(&visit).await?;
    let version = super::policy::version(&form)?.or(Some(in_force.position));
    let mut document: toml_edit::DocumentMut = in_force.text.parse()?;
    let mut mapping: toml_edit::Table = table.collect();
    let shown = form.0.iter().filter(|(name, _)| name == "currency").map(|(_, code)| code.as_str());
    let named = |code: &str| form.get(&format!("{CURRENCY}{code}")).map(str::trim);
    let currencies: toml_edit::InlineTable = (shown.filter(|code| named(code) != Some(code)))
        .map(|code| (code, named(code).map_or(false.into(), toml_edit::Value::from)))
        .collect();
    if !currencies.is_empty() {
        mapping.insert("currencies", toml_edit::value(currencies));
    }
    document.insert("mapping", toml_edit::Item::Table(mapping));
    let (actor, request) = (
        visit.actor(form.get("reason").unwrap_or_default(), None),
        Request::Policy { policy: document.to_string(), version },
    );
    let done = visit.app().act(&visit.clients, actor, request).await?.actions;
    let position = done.rows.first().map(|row| done.show(row, "position").replace(',', "")).unwrap_or_default();
    Ok(reply::redirect(&visit.href("/close", &[("done", &position)])))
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
        (visit.grid(&table, &layout("", "There are no lines."))?)
    };
    visit.page("Close", "Before you post it", &[head], content)
}
