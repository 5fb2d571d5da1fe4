//! The ledger's policy, to read and to replace.

use maud::html;

use super::{act, waiting};
use crate::reconcile;
use crate::web::problem::Answer;
use crate::web::visit::Visit;

const EXAMPLE: &str = "[[bank_account]]\nstatement = \"main\"\ndestinations = [\"Circle's id for it\"]\n\n[[credit_line]]\nlimit = \"100000.00\"";

pub async fn page(visit: Visit) -> Answer {
    let (waiting, mut snapshot) = (waiting::section(&visit).await?, visit.snapshot().await?);
    let (_, text) = reconcile::policy(&mut snapshot.tx, visit.client()?).await?;
    let content = html! {
        div.title { h1 { "Policy" } }
        (act::outcome(&visit, &mut snapshot).await?)
        p.quiet { "What changes a result: your bank accounts, the contract's fees, the credit line, approval, the time zone and the account mapping. Every version stays in the log." }
        (waiting)
        @if visit.holder.is_operator {
            (act::form(&visit, html! {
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
