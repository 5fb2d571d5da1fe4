//! Where the money is, and whether anything needs a person.

use maud::html;

use super::frame::layout;
use crate::app::Text;
use crate::app::reading::Queue;
use crate::model::{Moment, Time};
use crate::render::html::{Grid, verdict};
use crate::reports::period::Cut;
use crate::reports::verdict::{Standing, freshness, standing};
use crate::reports::{self, balances, breaks, tie_out};
use crate::web::problem::Answer;
use crate::web::visit::Visit;

pub async fn page(visit: Visit) -> Answer {
    let (queue, mut snapshot): (Queue, _) = (visit.query.parse()?, visit.snapshot().await?);
    let Some(head) = snapshot.heads.first().cloned() else { return visit.nothing_yet("Overview") };
    let (zone, as_of) =
        (snapshot.zone, queue.as_of.map(|Text(as_of): Text<Moment>| as_of.end(snapshot.zone)).transpose()?);
    let cut = Cut::at(&mut snapshot, &head.client, as_of.unwrap_or(Time::MAX), head.position).await?;
    let Standing { ties, own_wallets, causes, notes } = standing(&mut snapshot, &head.client, &cut).await?;
    let (result, headline) = reports::verdict::verdict(&ties, &own_wallets);
    let queued = visit.app().queue(&mut snapshot, &queue).await?;
    let fresh = freshness(&mut snapshot, &head, Time::now(), None).await?;
    let last_day = as_of.unwrap_or_else(Time::now).day_in(zone);
    let history = reports::history(&mut snapshot, &head, reports::WALLETS, last_day, zone).await?;
    let mut accounts = balances::balances(&mut snapshot, queue.as_of.map(|it| it.0), false).await?;
    accounts.rows.sort_by_key(|row| row[2].text().and_then(|code| code.parse().ok()).map(balances::currency_order));
    let troubles = reports::troubles::troubles(&mut snapshot.tx, &head.client).await?;

    let as_of = visit.query.get("as_of").unwrap_or_default();
    let (ages, all_breaks) = (breaks::by_age(&queued.breaks, queued.now), visit.href("/breaks", &[("as_of", as_of)]));
    let of_age = |row: &[_], column: &str| {
        let (least, most) = breaks::ages_of(ages.get(row, "age").text()?).filter(|_| column == "breaks")?;
        Some(visit.href(
            "/breaks",
            &[
                ("as_of", as_of),
                ("min_age", &least.to_string()),
                ("max_age", &most.map(|most| most.to_string()).unwrap_or_default()),
            ],
        ))
    };
    let silent = queued.breaks.iter().find(|it| it.kind == crate::model::BreakKind::FeedSilent);
    let compared = ties.iter().filter_map(|tie| Some(tie.circle.as_ref()?.at)).min();
    let differences = visit.href("/report/differences", &[("to", as_of)]);
    let content = html! {
        div.title {
            h1 { "Overview" }
            form.row action="/" { (visit.client_field()) (visit.field("As of the end of", "as_of", "date")) button { "Show" } }
        }
        (visit.notice("bad", &troubles))
        (verdict(result, &headline, html! {
            (crate::render::html::causes(&causes, &differences, |cause| cause.id.as_ref().map_or(differences.clone(), |id| visit.trail_href(id)), &|text| visit.prose(text)))
            @match compared {
                Some(at) => p { "Compared with Circle's figure of " (tie_out::on_the_wall(at, zone)) ". " a href=(differences) { "Every difference" } },
                None => p { "Sync with Circle, or " a href=(visit.href("/statements", &[])) { "upload its statement" } ", to compare." },
            }
            p { (fresh) @if let Some(silent) = silent { " " b { (visit.prose(&silent.explanation)) } } }
            @for note in &notes { p { (visit.prose(note)) } }
        }))
        (crate::render::nightly::cards(&cut.shown(&snapshot, &head.client)?, (queued.breaks.len(), Some(&all_breaks)), &|accounts, currency| {
            Some(visit.postings_href(accounts.trim_end_matches(':'), currency.as_str()))
        }))
        h2 { "Wallets" }
        (visit.grid(&tie_out::table(&head.client, &ties), &layout(tie_out::SHOWN, "No wallet holds anything."))?)
        @if !own_wallets.is_empty() {
            h2 { "Your own wallets" }
            (visit.grid(&reports::chain::table(&head.client, &own_wallets), &layout(reports::chain::SHOWN, ""))?)
        }
        h2 { "The last 30 days" }
        (crate::render::nightly::charts(&history))
        div.columns {
            div {
                h2 { "Open breaks by age" }
                (Grid { links: &of_age, ..Grid::new(&ages, &layout("", "No breaks."), zone) }.render()?)
                @for note in &queued.notes { p.quiet { (visit.prose(note)) } }
            }
            div { h2 { "Every account" span.quiet { ", debit-positive" } } (visit.grid(&accounts, &layout("", "Every balance is zero."))?) }
        }
    };
    visit.page("Overview", "Overview", &snapshot.heads, content)
}
