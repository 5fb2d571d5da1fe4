//! The ledger's policy, to read and to replace.

use anyhow::Result;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use maud::html;

use super::{act, waiting};
use crate::model::invalid;
use crate::reconcile;
use crate::web::problem::Answer;
use crate::web::visit::Fields;
use crate::web::visit::Visit;

const EXAMPLE: &str = "[[bank_account]]\nstatement = \"main\"\ndestinations = [\"Circle's id for it\"]\n\n[[credit_line]]\nlimit = \"100000.00\"";

pub async fn page(visit: Visit) -> Answer {
    let mut snapshot = visit.snapshot().await?;
    let waiting = waiting::notice(&visit, &mut snapshot).await?;
    let reconcile::PolicyVersion { text, position, .. } =
        reconcile::policy_at(&mut snapshot.tx, visit.client()?, i64::MAX).await?;
    let content = html! {
        div.title { h1 { "Policy" } }
        (act::outcome(&visit, &mut snapshot).await?)
        p.quiet { "What changes a result: your bank accounts, the contract's fees, the credit line, approval, the time zone and the account mapping. Every version stays in the log." }
        (waiting)
        @if visit.may_act {
            (act::form(&visit, html! {
                input type="hidden" name="version" value=(position);
                label { "Policy" textarea name="policy" rows="20" spellcheck="false" placeholder=(EXAMPLE) required { (text) } }
                div.row { (act::reason()) button.primary name="action" value="policy" { "Replace the policy" } }
            }))
        } @else if text.is_empty() {
            p.empty { "No policy is set." }
        } @else {
            pre { (text) }
        }
    };
    visit.page("Policy", "Policy", &snapshot.heads, content)
}

/// The version of the policy that a form was made from.
pub fn version(form: &Fields) -> Result<Option<i64>> {
    Ok(form.get("version").map(str::parse).transpose().map_err(|_| invalid!("`version` is not a number"))?)
}

/// A save that another overtook comes back as it was typed, beside the policy that is now in force.
pub async fn overtaken(visit: &Visit, cause: &str, typed: &Fields) -> Answer {
    let mut snapshot = visit.snapshot().await?;
    let in_force = reconcile::policy_at(&mut snapshot.tx, visit.client()?, i64::MAX).await?;
    let title = "The policy has changed: nothing was saved";
    let content = html! {
        div.title { h1 { (title) } }
        div.notice.bad role="alert" { (super::words::sentence(cause)) " Bring their change into yours below, and save again." }
        div.columns {
            div {
                h2 { "What you typed" }
                form.mend action=(visit.href(&visit.path, &[])) method="post" autocomplete="off" {
                    @for (name, value) in &typed.with("version", &in_force.position.to_string()).0 {
                        @match name.as_str() {
                            "action" | "back" | "request" | "version" => { input type="hidden" name=(name) value=(value); }
                            "policy" => { label { "Policy" textarea name="policy" rows="20" spellcheck="false" { (value) } } }
                            _ => { label { (name.trim_start_matches(super::journal::LINE)) input name=(name) value=(value); } }
                        }
                    }
                    button.primary { "Save this in its place" }
                }
            }
            div { h2 { "The policy now" } pre { (in_force.text) } }
        }
    };
    Ok((StatusCode::CONFLICT, visit.page("Policy", title, &snapshot.heads, content)?).into_response())
}
