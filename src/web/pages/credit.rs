//! The credit line: what is owed, when it is due, and its use over time.

use maud::html;

use super::frame::{by_utc_day, layout};
use super::lists::tabs;
use crate::model::Time;
use crate::render::chart::chart;
use crate::reports::period::{Cut, Period};
use crate::reports::{self, Detail, History, Section};
use crate::web::problem::Answer;
use crate::web::visit::Visit;

pub async fn page(visit: Visit) -> Answer {
    let (mut snapshot, mut owed, mut history) = (visit.snapshot().await?, Section::default(), History::default());
    if let Some(head) = snapshot.heads.first().cloned() {
        let cut = Cut::at(&mut snapshot, &head.client, Time::MAX, head.position).await?;
        let period = Period::new(&head.client, cut.clone(), cut, snapshot.zone);
        owed = reports::credit(&mut snapshot, &period, Detail::Items).await?;
        history =
            reports::history(&mut snapshot, &head, reports::CREDIT, Time::now().date(), chrono_tz::Tz::UTC).await?;
    }
    let download = |format| visit.href("/report/credit", &[("format", format)]);
    let content = html! {
        div.title {
            h1 { "Credit lines" }
            @if !snapshot.heads.is_empty() { div.row { a.button href=(download("csv")) { "Download CSV" } a.button href=(download("xlsx")) { "Download workbook" } } }
        }
        (tabs(&visit, "credit-lines").1)
        (visit.grid(&owed.summary, &layout("", "Nothing is owed or reserved on a credit line."))?)
        @if !owed.items.rows.is_empty() {
            h2 { "Draws, by due date" }
            (visit.grid(&owed.items, &layout("due_at kind id currency reserved principal fees past_due", ""))?)
        }
        @if !history.currencies.is_empty() { h2 { "Use over the last 90 days" (by_utc_day(snapshot.zone)) } }
        @for (currency, days) in &history.currencies {
            @let owed = |at: usize| days.iter().map(|day| -day[at]).collect();
            (chart(*currency, &history.days, &[("Principal", owed(0)), ("Fees", owed(1))]))
        }
    };
    visit.page("Credit", "Credit lines", &snapshot.heads, content)
}
