//! Month end: the breaks that bear on it, the close, and the journal to post.

use axum::body::Body;
use maud::html;

use super::frame::{layout, notice};
use crate::app::Text;
use crate::app::close::Closing;
use crate::db::arguments;
use crate::model::{Month, Time, invalid};
use crate::reports::breaks;
use crate::web::api::write::Close;
use crate::web::problem::Answer;
use crate::web::reply;
use crate::web::visit::{Fields, Visit, read_body};

const MAX_BREAKS: usize = 100;

pub async fn page(visit: Visit) -> Answer {
    let mut snapshot = visit.snapshot().await?;
    let closes = snapshot
        .table("SELECT * FROM reporting.closes WHERE client = $1 ORDER BY position DESC", arguments![visit.client()?])
        .await?;
    let last: Option<Month> = closes.rows.first().map(|row| closes.show(row, "month").parse()).transpose()?;
    let this_month = Month::of(Time::now().day_in(snapshot.zone));
    let next = last.map_or(this_month.previous(), Month::next);
    let (open, has_books) = (visit.app().breaks_of(&mut snapshot, next).await?, !snapshot.heads.is_empty());
    let trial_balance = |month: &str| visit.href("/report/trial-balance", &[("month", month)]);
    let just_closed = last
        .filter(|_| visit.query.get("done").is_some())
        .map(|month| format!("{month} is closed. Its journal is below."));
    let heads = snapshot.heads.clone();
    drop(snapshot);
    let journal = super::journal::panels(&visit, last.unwrap_or(next)).await?;
    let content = html! {
        div.title { h1 { "Month-end close" } }
        (notice("good", just_closed.as_slice()))
        p.quiet { "A close fixes a month's figures. Whatever arrives later for it appears once, in the next open month, as a prior-period adjustment." }
        @if !has_books {
            p.empty { "There is nothing to close yet." }
        } @else if next >= this_month {
            p.empty { (next.first_day().format("%B %Y")) " is next, once it is over." }
        } @else {
            h2 { (next.first_day().format("%B %Y")) " is ready to review" }
            p { "Read its " a href=(trial_balance(&next.to_string())) { "trial balance" } @if !open.is_empty() { ", and these " (open.len()) " open breaks" } "." }
            (visit.grid(&breaks::table(&open[..open.len().min(MAX_BREAKS)], Time::now()), &layout("id kind explanation currency amount age_days", "No open break bears on it."))?)
            @if visit.holder.is_operator { section.panel {
                form.row action=(visit.href("/close", &[])) method="post" {
                    label { "Month" input type="month" name="month" value=(next) readonly[last.is_some()] required; }
                    label.wide { @if open.is_empty() { "A remark, if any" } @else { "Why it may close with breaks open" } input name="reason" required[!open.is_empty()] maxlength="2000"; }
                    button.primary { "Close it for good" }
                }
            } }
        }
        @if !closes.rows.is_empty() {
            h2 { "Closed months" }
            @let shown = layout("month recorded_at author timezone breaks known_at reason", "");
            @let lead = |row: &[_], column: &str| (column == "month").then(|| trial_balance(&closes.show(row, "month")));
            (crate::render::html::Grid { links: &lead, ..crate::render::html::Grid::new(&closes, &shown, visit.app().zone) }.render()?)
        }
        @if has_books { (journal) }
    };
    visit.page("Close", "Month-end close", &heads, content)
}

pub async fn close(visit: Visit, body: Body) -> Answer {
    let Close { month: Text(month), reason } = Fields::read(&read_body(body, 64 << 10).await?).parse()?;
    match visit.app().close(visit.client()?, month, &visit.holder.name, reason.as_deref()).await? {
        Closing::Closed(_) => Ok(reply::redirect(&visit.href("/close", &[("done", "1")]))),
        Closing::NeedsReason(open) => {
            Err(invalid!("{} breaks are open, so closing {month} needs a reason", open.len()).into())
        }
    }
}
