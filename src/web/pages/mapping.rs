//! The account mapping's form. It changes only `[mapping]` in the policy.

use std::collections::BTreeMap;

use anyhow::Result;
use axum::body::Body;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use maud::{Markup, html};

use crate::model::mapping::{Mapping, STARTER};
use crate::model::{Currency, Policy, invalid, require};
use crate::reconcile;
use crate::render::html::prose;
use crate::web::problem::{Answer, Problem};
use crate::web::visit::{Fields, Visit, read_body};

/// How the name of a line's field starts.
const LINE: &str = "line ";
/// The same for a currency.
const CURRENCY: &str = "currency:";
const SETTINGS: [&str; 2] = ["tax_rate", "subsidiary"];

/// Each of the `accounts` that neither the mapping nor the starter has a line for gets an empty one.
pub fn fields_of(policy: &Policy, accounts: &[(String, Currency)]) -> Result<Fields> {
    let starter = Mapping::parse(STARTER)?;
    let mut currencies = BTreeMap::from([Currency::USD, Currency::EUR].map(|it| (it, Some(it.to_string()))));
    currencies.extend(policy.mapping.as_ref().unwrap_or(&starter).currencies());
    let mapping = policy.mapping.clone().unwrap_or_default();

    let is_unmapped = |(account, currency): &&(String, Currency)| {
        [&mapping, &starter].iter().all(|it| it.account(account, *currency).is_none())
    };
    let mut fields = Vec::from_iter(
        accounts.iter().filter(is_unmapped).map(|(account, _)| (format!("{LINE}{account}"), String::new())),
    );
    fields.extend(mapping.lines().map(|(ours, theirs)| (format!("{LINE}{ours}"), theirs)));
    for (currency, name) in currencies {
        fields.push(("currency".to_owned(), currency.to_string()));
        fields.extend(name.map(|name| (format!("{CURRENCY}{currency}"), name)));
    }
    let settings = SETTINGS.into_iter().zip([mapping.tax_rate, mapping.subsidiary]);
    fields.extend(settings.filter_map(|(name, value)| Some((name.to_owned(), value?))));
    Ok(Fields(fields))
}

fn lines(fields: &Fields) -> impl Iterator<Item = (&str, &str)> {
    fields.0.iter().filter_map(|(name, theirs)| Some((name.strip_prefix(LINE)?, theirs.as_str())))
}

pub fn form(visit: &Visit, fields: &Fields) -> Result<Markup> {
    let mut examples = BTreeMap::from_iter(lines(fields).map(|(ours, _)| (ours.to_owned(), String::new())));
    examples.extend(Mapping::parse(STARTER)?.lines());
    Ok(html! {
        form action=(visit.href("/mapping", &[])) method="post" {
            input type="hidden" name="version" value=[fields.get("version")];
            table {
                thead { tr { th { "tieout's account" } th { "Your general ledger's" } } }
                tbody {
                    @for (ours, example) in &examples {
                        @let name = format!("{LINE}{ours}");
                        tr { td { (ours) } td { input name=(name) aria-label=(ours) value=[fields.get(&name)] placeholder=(example) size="32"; } }
                    }
                    tr {
                        td { input name="ours" value=[fields.get("ours")] aria-label="Another of tieout's accounts" placeholder="assets:wallet EUR" size="28"; }
                        td { input name="theirs" value=[fields.get("theirs")] aria-label="Its account in your general ledger" size="32"; }
                    }
                }
            }
            p.quiet {
                "Turn QuickBooks' account numbers off while you import. If NetSuite uses account numbers, give those and not names alone. "
                "Below is your general ledger's name for each currency. Empty one that it does not have, and its journals are left out."
            }
            div.row { @for currency in fields.all("currency") {
                @let name = format!("{CURRENCY}{currency}");
                label { (currency) input name=(name) value=[fields.get(&name)] size="14"; }
                input type="hidden" name="currency" value=(currency);
            } }
            div.row {
                label { "Xero's tax rate" input name="tax_rate" value=[fields.get("tax_rate")] placeholder="Tax Exempt"; }
                label { "NetSuite's subsidiary" input name="subsidiary" value=[fields.get("subsidiary")]; }
                @if visit.may_act {
                    label.wide { "Reason, kept with your name" input name="reason" value=[fields.get("reason")] required maxlength="2000"; }
                    button.primary { "Save the mapping" }
                }
            }
        }
    })
}

/// The policy's text with the typed mapping in it.
async fn policy_with(visit: &Visit, typed: &Fields) -> Result<String> {
    require!(typed.get("ours").is_some() == typed.get("theirs").is_some(), "a new line needs both accounts");
    let settings = SETTINGS.into_iter().filter_map(|name| Some((name, typed.get(name)?)));
    let all = settings.chain(lines(typed)).chain(typed.get("ours").zip(typed.get("theirs")));
    let mut mapping: toml_edit::Table = all.map(|(name, text)| (name.trim(), text.trim())).collect();

    let named = |code: &str| typed.get(&format!("{CURRENCY}{code}")).map(str::trim);
    let renamed = typed.all("currency").filter(|code| named(code) != Some(code));
    let currencies: toml_edit::InlineTable =
        renamed.map(|code| (code, named(code).map_or(false.into(), toml_edit::Value::from))).collect();
    if !currencies.is_empty() {
        mapping.insert("currencies", toml_edit::value(currencies));
    }

    let in_force = reconcile::policy_at(&mut visit.snapshot().await?.tx, visit.client()?, i64::MAX).await?;
    let mut document: toml_edit::DocumentMut = in_force.text.parse()?;
    document.insert("mapping", toml_edit::Item::Table(mapping));
    let text = document.to_string();
    // The line of the policy's text would mean nothing to someone who filled in this form.
    let without_line = |message: String| invalid!("{}", message.split_once(": ").map_or(&*message, |(_, cause)| cause));
    Policy::parse(&text).map_err(|error| without_line(error.to_string()))?;
    Ok(text)
}

pub async fn save(visit: Visit, body: Body) -> Answer {
    let typed = Fields::read(&read_body(body, 4 * Policy::MAX_BYTES).await?);
    let back = visit.href("/close", &[]);
    let saved = async { super::policy::submit(&visit, &typed, &policy_with(&visit, &typed).await?, &back).await };
    match saved.await {
        Err(Problem { status: status @ StatusCode::BAD_REQUEST, message, .. }) => {
            Ok((status, page(&visit, &typed, Some(&message))?).into_response())
        }
        answer => answer,
    }
}

/// The form as it was typed, and why it was refused if it was.
pub fn page(visit: &Visit, typed: &Fields, cause: Option<&str>) -> Answer {
    let content = html! {
        div.title { h1 { "Account mapping" } a.button href=(visit.href("/close", &[])) { "Cancel" } }
        @if let Some(cause) = cause { div.notice.bad role="alert" { "Nothing was saved: " (prose(cause)) "." } }
        (form(visit, typed)?)
    };
    visit.page("Close", "Account mapping", &[], content)
}
