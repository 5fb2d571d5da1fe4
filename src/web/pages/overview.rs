//! Where the money is, and whether anything needs a person.

use anyhow::Result;
use maud::{Markup, html};

use super::frame::layout;
use super::{setup, waiting};
use crate::app::reading::{Queue, Queued};
use crate::model::{BreakKind, Time};
use crate::render::html::{Grid, verdict};
use crate::reports::checks::{self, Check, Witness};
use crate::reports::period::Cut;
use crate::reports::tie_out::{self, Outcome};
use crate::reports::verdict::{Standing, freshness, standing};
use crate::reports::{self, Cell, Table, balances, breaks};
use crate::web::problem::Answer;
use crate::web::visit::Visit;

/// The page stays small however many wallets there are. The reports have them all.
const MAX_ROWS: usize = 50;

pub async fn page(visit: Visit) -> Answer {
    let queue: Queue = visit.query.parse()?;
    let client = visit.client()?;
    let mut snapshot = visit.snapshot().await?;
    let progress = reports::setup::progress(&mut snapshot, client).await?;
    let checklist = setup::checklist(&visit, &progress, &snapshot.policy(client));
    let waiting = waiting::notice(&visit, &mut snapshot).await?;
    let troubles = visit.notice("bad", &reports::troubles::troubles(&mut snapshot.tx, client).await?);
    let Some(head) = snapshot.heads.first().cloned() else {
        return visit.page(
            "Overview",
            "Overview",
            &[],
            html! { div.title { h1 { "Overview" } } (troubles) (checklist) },
        );
    };

    let zone = snapshot.zone;
    let moment = queue.as_of.map(|it| it.0);
    let end = moment.map(|as_of| as_of.end(zone)).transpose()?;
    let cut = Cut::at(&mut snapshot, client, end.unwrap_or(Time::MAX), head.position).await?;
    let Standing { mut ties, own_wallets, causes, checks, stale, notes, breaks } =
        standing(&mut snapshot, client, &cut).await?;
    let (result, headline) = reports::verdict::verdict(&ties, &own_wallets);
    let queued =
        if end.is_some() { visit.app().queue(&mut snapshot, &queue).await? } else { queue.select(breaks, None) };
    let fresh = freshness(&mut snapshot, &head, Time::now(), None).await?;
    let last_day = end.unwrap_or_else(Time::now).day_in(zone);
    let history = reports::history(&mut snapshot, &head, reports::WALLETS, last_day, zone).await?;
    let mut accounts = balances::balances(&mut snapshot, moment, false).await?;
    accounts.rows.sort_by_key(|row| row[2].text().and_then(|code| code.parse().ok()).map(balances::currency_order));
    if ties.len() > MAX_ROWS {
        ties.sort_by_key(|tie| tie.outcome() != Outcome::Differs);
    }

    let as_of = visit.query.get("as_of").unwrap_or_default();
    let report = |name: &str| visit.href(&format!("/report/{name}"), &[("to", as_of)]);
    let differences = report("differences");
    let silent = queued.breaks.iter().find(|it| it.kind == BreakKind::FeedSilent);
    let to_cause =
        |cause: &reports::verdict::Cause| cause.id.as_ref().map_or(differences.clone(), |id| visit.trail_href(id));
    let all_breaks = visit.href("/breaks", &[("as_of", as_of)]);
    let content = html! {
        div.title {
            h1 { "Overview" }
            form.row action="/" { (visit.client_field()) (visit.field("As of the end of", "as_of", "date")) button { "Show" } }
        }
        (troubles)
        (checklist)
        (verdict(result, &headline, html! {
            (crate::render::html::causes(&causes, &differences, to_cause, &|text| visit.prose(text)))
            @if ties.iter().all(|tie| tie.circle.is_none()) {
                p { "Sync with Circle, or " a href=(visit.href("/statements", &[])) { "upload its statement" } ", to compare." }
            }
            @if let Some(stale) = &stale { div.notice.warn { (stale) } }
            p { (fresh) @if let Some(silent) = silent { " " b { (visit.prose(&silent.explanation)) } } }
        }))
        (waiting)
        (table_of_checks(&visit, &checks, as_of)?)
        (crate::render::nightly::cards(&cut.shown(&snapshot, client)?, (queued.breaks.len(), Some(&all_breaks)), &|accounts, currency| {
            Some(visit.postings_href(accounts.trim_end_matches(':'), currency.as_str()))
        }))
        @for note in notes.iter().take(MAX_ROWS) { p.quiet { (visit.prose(note)) } }
        h2 { "Wallets" }
        (first_rows(&visit, tie_out::table(client, &ties), layout(tie_out::SHOWN, "No wallet holds anything."), &report("roll-forward"))?)
        @if !own_wallets.is_empty() {
            h2 { "Your own wallets" }
            (visit.grid(&reports::chain::table(client, &own_wallets), &layout(reports::chain::SHOWN, ""))?)
        }
        h2 { "The last 30 days" }
        (crate::render::nightly::charts(&history))
        div.columns {
            div { h2 { "Open breaks by age" } (by_age(&visit, &queued, as_of)?) }
            div {
                h2 { "Every account" span.quiet { ", debit-positive" } }
                (first_rows(&visit, accounts, layout("", "Every balance is zero."), &report("trial-balance"))?)
            }
        }
    };
    visit.page("Overview", "Overview", &snapshot.heads, content)
}

fn table_of_checks(visit: &Visit, checks: &[Check], as_of: &str) -> Result<Markup> {
    let table = checks::table(visit.client()?, checks);
    let links = |row: &[Cell], column: &str| {
        let check = checks.get(table.rows.iter().position(|it| it == row)?).filter(|_| column == "check")?;
        let path = match check.witness {
            Witness::Circle => "/report/differences",
            Witness::Bank => "/list/wires",
            Witness::Chain => "/list/on-chain",
            Witness::Records => "/list/records",
            Witness::Customers => "/report/coverage",
        };
        Some(visit.href(path, &[("to", as_of)]))
    };
    Grid { links: &links, ..Grid::new(&table, &layout("", ""), visit.zone) }.render()
}

fn first_rows(visit: &Visit, mut table: Table, layout: reports::Layout, all: &str) -> Result<Markup> {
    let more = table.rows.split_off(table.rows.len().min(MAX_ROWS)).len();
    Ok(
        html! { (visit.grid(&table, &layout)?) @if more > 0 { p { a href=(all) { (super::pager::grouped(more)) " more" } } } },
    )
}

fn by_age(visit: &Visit, queued: &Queued, as_of: &str) -> Result<Markup> {
    let ages = breaks::by_age(&queued.breaks, queued.now);
    let links = |row: &[Cell], column: &str| {
        let (least, most) = breaks::ages_of(ages.get(row, "age").text()?).filter(|_| column == "breaks")?;
        let most = most.map(|most| most.to_string()).unwrap_or_default();
        let currency = ages.get(row, "currency").text().unwrap_or("none");
        Some(visit.href(
            "/breaks",
            &[("as_of", as_of), ("currency", currency), ("min_age", &least.to_string()), ("max_age", &most)],
        ))
    };
    Ok(html! {
        (Grid { links: &links, ..Grid::new(&ages, &layout("", "No breaks."), visit.zone) }.render()?)
        @for note in &queued.notes { p.quiet { (visit.prose(note)) } }
    })
}
