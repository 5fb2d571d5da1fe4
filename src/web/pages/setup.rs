//! The checklist that leads a new ledger from connecting Circle to its first close.

use maud::{Markup, html};

use crate::model::Policy;
use crate::reports::setup::Progress;
use crate::web::visit::Visit;

struct Step {
    is_done: bool,
    title: &'static str,
    why: &'static str,
    /// The page that it is done on, and the part of that page.
    place: Option<(&'static str, &'static str)>,
}

fn steps(progress: &Progress, policy: &Policy) -> Vec<Step> {
    let step = |is_done, title, why, place| Step { is_done, title, why, place };
    let mut steps = vec![
        step(
            progress.has_circles_events,
            "Connect Circle",
            "Whoever runs tieout subscribes it to Circle's webhooks and syncs the history. The figures show here once something has come.",
            None,
        ),
        step(
            policy.timezone.is_some() && policy.reporting_currency.is_some(),
            "Choose your time zone and currency",
            "They decide when a day and a month end, and what the reports are valued in.",
            Some(("/policy", "#company")),
        ),
        step(
            progress.has_circles_figure,
            "Compare with Circle",
            "A sync brings Circle's own balance. Without one, upload Circle's statement.",
            Some(("/statements", "")),
        ),
    ];
    if progress.has_wires || !progress.has_circles_events {
        steps.extend([
            step(
                progress.has_bank_statement,
                "Upload a bank statement",
                "Each wire is then matched to a line on it.",
                Some(("/statements", "")),
            ),
            step(
                !policy.bank_accounts.is_empty(),
                "Say which bank accounts are yours",
                "Wires to other people are then not expected on your statements.",
                Some(("/policy", "#bank_account")),
            ),
        ]);
    }
    steps.extend([
        step(
            progress.has_records,
            "Upload your own records",
            "This is optional. Orders and payout instructions are held against the money that moved.",
            Some(("/upload/records", "")),
        ),
        step(
            policy.require_approval.is_on(),
            "Require a second person",
            "This is optional. One person alone can then not write off, adjust or close.",
            Some(("/policy", "#approval")),
        ),
        step(
            policy.mapping.is_some(),
            "Map your accounts",
            "The month's journal then loads into your general ledger.",
            Some(("/close", "#mapping")),
        ),
        step(
            progress.has_close,
            "Close your first month",
            "Its figures are then fixed, and this list goes away.",
            Some(("/close", "")),
        ),
    ]);
    steps
}

/// It folds away once there are figures to show.
pub fn checklist(visit: &Visit, progress: &Progress, policy: &Policy) -> Markup {
    let steps = steps(progress, policy);
    let done = steps.iter().filter(|step| step.is_done).count();
    html! { @if !progress.has_close {
        details.panel #setup open[!progress.has_circles_events] {
            summary {
                "Setting up: " (done) " of " (steps.len()) " steps are done"
                @if let Some(next) = steps.iter().find(|step| !step.is_done) { ". Next: " b { (next.title) } }
            }
            ol.steps { @for step in &steps { li {
                @match step.place.filter(|_| !step.is_done) {
                    Some((path, part)) => a href={ (visit.href(path, &[])) (part) } { b { (step.title) } },
                    None => b { (step.title) },
                }
                @if step.is_done { " " (crate::render::html::badge("done")) } @else { p.quiet { (step.why) } }
            } } }
        }
    } }
}
