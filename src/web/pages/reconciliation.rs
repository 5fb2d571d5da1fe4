//! The reconciliation as a paper: all accounts at a glance, and then each with its items.

use anyhow::Result;
use maud::{Markup, html};
use std::collections::BTreeMap;

use super::frame::layout;
use crate::model::printable;
use crate::render::html::badge;
use crate::reports::{Cell, Layout, Section, Table};
use crate::web::visit::Visit;

pub fn paper(visit: &Visit, Section { summary, items, empty, .. }: &Section) -> Result<Markup> {
    let signer = |column| summary.rows.first().map(|row| summary.show(row, column)).filter(|name| !name.is_empty());
    let by_age = Layout { totals: &["amount"], ..layout("age date item id currency amount", "") };
    let account = |table: &Table, row: &[Cell]| ["account", "currency"].map(|column| table.show(row, column));
    let mut items_of = BTreeMap::<_, Vec<Vec<Cell>>>::new();
    items.rows.iter().for_each(|item| items_of.entry(account(items, item)).or_default().push(item.clone()));
    let mut own = |row: &[Cell]| Table {
        columns: items.columns.clone(),
        rows: items_of.remove(&account(summary, row)).unwrap_or_default(),
    };
    Ok(html! {
        @let is_valued = summary.columns.iter().any(|column| column == "value");
        @let valued = if is_valued { &["value", "rate"][..] } else { &[] };
        @let mut glance = layout("account currency books outside reconciling unexplained result", empty);
        @let () = glance.columns.extend(valued);
        @let glance = Layout { totals: if is_valued { &["value"] } else { &[] }, ..glance };
        (visit.grid(summary, &glance)?)
        dl.cards.signers { @for (label, column) in [("Prepared by", "prepared_by"), ("Approved by", "approved_by")] {
            div.card { dt { (label) } dd { (signer(column).unwrap_or("Nobody".to_owned())) } }
        } }
        @for row in &summary.rows {
            @let figure = |column| Some(summary.show(row, column)).filter(|it| !it.is_empty()).unwrap_or("none".to_owned());
            @let own = own(row);
            section.reconciled {
                h2 { (summary.show(row, "account")) " " (summary.show(row, "currency")) " " (badge(&summary.show(row, "result"))) }
                p.quiet { "Source: " (printable(&summary.show(row, "source"))) }
                dl.cards { @for (label, column) in [("The books", "books"), ("Outside figure", "outside"), ("Reconciling items", "reconciling"), ("Unexplained", "unexplained")] {
                    div.card { dt { (label) } dd { (figure(column)) } }
                } }
                @if !own.rows.is_empty() { (visit.grid(&own, &by_age)?) }
            }
        }
    })
}
