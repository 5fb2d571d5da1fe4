//! An item beside what it is linked to. The same panel stands on the trail of either side.

use chrono::NaiveDate;
use maud::{Markup, html};

use super::act;
use crate::model::{Amount, Currency, printable};
use crate::render::html::{amount, badge, heading};
use crate::reports::pairs::Pair;
use crate::web::visit::Visit;

struct Side<'s> {
    what: String,
    id: &'s str,
    date: Option<NaiveDate>,
    money: Option<(Amount, Currency)>,
    text: &'s str,
}

fn sides<'p>(visit: &Visit, it: &'p Pair) -> [Side<'p>; 2] {
    let what = match it.check.as_str() {
        "bank" => "Bank line",
        "records" => "Your record",
        "chain" => "Transfer on chain",
        _ => "Settlement",
    };
    [
        Side {
            what: what.to_owned(),
            id: &it.evidence,
            date: it.evidence_date,
            money: it.evidence_amount.zip(it.evidence_currency),
            text: it.evidence_text.as_deref().unwrap_or_default(),
        },
        Side {
            what: heading(&it.resource_kind),
            id: &it.resource,
            date: it.created_at.map(|at| at.day_in(visit.zone)),
            money: it.amount.zip(it.currency),
            text: &it.text,
        },
    ]
}

pub fn panels(visit: &Visit, pairs: &[Pair]) -> Markup {
    html! { @for it in pairs { section.panel {
        h2 { "Link " (badge(&it.state)) @if let Some(basis) = &it.basis { " " span.quiet { "by " (basis) } } }
        dl.cards.pair { @for side in sides(visit, it) { div.card {
            dt { (side.what) " " a.id href=(visit.trail_href(side.id)) { (printable(side.id)) } }
            dd { @if let Some((sum, currency)) = side.money { (amount(sum)) " " small { (currency) } } }
            dd.words { @if let Some(date) = side.date { (date) " " } span.quiet { (printable(side.text)) } }
        } } }
        @if visit.may_act { (act::form(visit, html! { div.row {
            input type="hidden" name="target" value=(it.target());
            input type="hidden" name="items" value=(it.resource);
            (act::reason())
            @if it.state == "suggested" { button.primary name="action" value="match" { "Confirm" } }
            // A suggestion on the chain cannot be turned down, since it has changed nothing.
            @if it.state != "suggested" || it.check != "chain" { button name="action" value="unmatch" { "Unmatch" } }
        } })) }
    } } }
}
