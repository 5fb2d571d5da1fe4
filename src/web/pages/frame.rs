//! What is around every page, and the parts of forms that they share.

use std::sync::LazyLock;

use anyhow::Result;
use axum::http::StatusCode;
use axum::response::{Html, IntoResponse};
use chrono_tz::Tz;
use maud::{Markup, PreEscaped, html};

use crate::log::Head;
use crate::model::printable;
use crate::render::html::{Grid, document, heading, source_hash};
use crate::reports::{Layout, Table};
use crate::web::problem::Answer;
use crate::web::visit::{Fields, Visit};

/// Two conveniences: `/` goes to the search box, and one box ticks all the others.
const SCRIPT: &str = "addEventListener('keydown',e=>{if(e.key=='/'&&!e.target.closest('input,textarea,select')){e.preventDefault();document.getElementById('q').focus()}});\
    addEventListener('change',e=>{if(e.target.id=='all')for(const b of document.getElementsByName('breaks'))b.checked=e.target.checked})";

pub static SCRIPT_HASH: LazyLock<String> = LazyLock::new(|| source_hash(SCRIPT));

const SECTIONS: [(&str, &str); 13] = [
    ("Overview", "/"),
    ("Breaks", "/breaks"),
    ("Payments", "/list/payments"),
    ("Payouts", "/list/payouts"),
    ("Records", "/list/records"),
    ("Settlements", "/list/settlements"),
    ("Transfers", "/list/transfers"),
    ("Credit", "/credit"),
    ("Statements", "/statements"),
    ("Journal", "/list/journal"),
    ("Entries", "/entry"),
    ("Reports", "/reports"),
    ("Close", "/close"),
];

impl Visit {
    /// `section` is the entry of the menu that it belongs under.
    pub fn page(&self, section: &str, title: &str, heads: &[Head], content: Markup) -> Answer {
        let role = if self.holder.is_operator { "operator" } else { "viewer" };
        let body = html! {
            a.skip href="#main" { "Skip to the content" }
            div.shell {
                nav aria-label="Sections" {
                    p.brand { "tieout" }
                    @for (name, path) in SECTIONS { a href=(self.href(path, &[])) aria-current=[(name == section).then_some("page")] { (name) } }
                }
                div {
                    header.top {
                        form role="search" action="/search" {
                            (self.client_field())
                            input #q type="search" name="q" value=[self.query.get("q")] required maxlength="500" aria-label="Search"
                                placeholder="Id, reference, hash, email, last four or amount";
                            button { "Search" }
                        }
                        @if self.allowed.len() > 1 {
                            form action="/" {
                                select name="client" aria-label="Client" { @for client in &self.allowed { option selected[self.clients.contains(client)] { (client) } } }
                                button { "Switch" }
                            }
                        }
                        form action="/sign-out" method="post" { span.quiet { (self.holder.name) " · " (role) } button { "Sign out" } }
                    }
                    main #main tabindex="-1" {
                        (content)
                        footer {
                            "Times are in " (self.app().zone.name()) ". "
                            @for head in heads { "Client " (printable(&head.client)) " at log position " (head.position) ", hash " code { (hex::encode(head.hash)) } }
                        }
                    }
                }
            }
            script { (PreEscaped(SCRIPT)) }
        };
        Ok(Html(document(&format!("{title} · tieout"), body)).into_response())
    }

    /// For a form that is sent with GET, which drops its address's own query.
    pub fn client_field(&self) -> Markup {
        html! { @if self.allowed.len() > 1 { input type="hidden" name="client" value=[self.clients.first()]; } }
    }

    /// A field that shows what the URL has for it.
    pub fn field(&self, label: &str, name: &str, kind: &str) -> Markup {
        html! { label { (label) input type=(kind) name=(name) value=[self.query.get(name)] min=[(kind == "number").then_some(0)] size=[(kind == "text").then_some(11)]; } }
    }

    /// A choice, whose first option is to make none.
    pub fn choice(&self, label: &str, name: &str, none: &str, options: &[&str]) -> Markup {
        html! {
            label { (label) select name=(name) {
                option value="" { (none) }
                @for option in options { option value=(option) selected[self.query.get(name) == Some(option)] { (heading(option)) } }
            } }
        }
    }

    pub fn downloads(&self) -> Markup {
        let href = |format| self.link(&self.path, &self.query.without(&["after", "done"]).with("format", format));
        html! { div.row { a.button href=(href("csv")) { "Download CSV" } a.button href=(href("xlsx")) { "Download workbook" } } }
    }

    pub fn pager(&self, next: Option<&str>) -> Markup {
        let here: Fields = self.query.without(&["after", "done"]);
        html! {
            div.row {
                @if self.query.get("after").is_some() { a.button href=(self.link(&self.path, &here)) { "First page" } }
                @if let Some(next) = next { a.button rel="next" href=(self.link(&self.path, &here.with("after", next))) { "Next page" } }
            }
        }
    }

    /// A table whose ids, positions and accounts lead on.
    pub fn grid(&self, table: &Table, layout: &Layout) -> Result<Markup> {
        Grid { links: &|row, column| self.lead(table, row, column), ..Grid::new(table, layout, self.app().zone) }
            .render()
    }
}

pub fn layout(columns: &'static str, empty: &'static str) -> Layout {
    Layout { columns: columns.split_whitespace().collect(), empty, ..Layout::default() }
}

/// For the heading of a chart that is drawn from the daily totals.
pub fn by_utc_day(zone: Tz) -> Markup {
    html! { @if zone != Tz::UTC { span.quiet { ", by UTC day" } } }
}

pub fn notice(tone: &str, lines: &[String]) -> Markup {
    html! { @if !lines.is_empty() { div.notice.(tone) role="status" { @for line in lines { p { (printable(line)) } } } } }
}

pub fn sign_in(failure: Option<&String>, back: &str) -> String {
    let body = html! {
        main.gate {
            h1 { "Sign in to tieout" }
            @if let Some(failure) = failure { div.notice.bad role="alert" { (failure) } }
            form action="/sign-in" method="post" {
                input type="hidden" name="back" value=(back);
                label { "Your token" input type="password" name="token" required autofocus autocomplete="current-password"; }
                button.primary { "Sign in" }
            }
            p.quiet { "Whoever runs tieout makes one for you with " code { "tieout token create" } "." }
        }
    };
    document("Sign in · tieout", body)
}

pub fn refusal(status: StatusCode, message: &str) -> String {
    let title = if status == StatusCode::NOT_FOUND { "Not found" } else { "That could not be done" };
    let mut letters = message.chars();
    let sentence: String = letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect();
    let body = html! {
        main.gate {
            h1 { (title) }
            div.notice.bad role="alert" { (printable(sentence.trim_end_matches('.'))) "." }
            p { "Your browser's Back button returns to what you typed. Or go to the " a href="/" { "overview" } "." }
        }
    };
    document(title, body)
}
