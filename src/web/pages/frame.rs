//! What is around every page, and the parts of forms that they share.

use std::sync::LazyLock;

use anyhow::Result;
use axum::http::StatusCode;
use axum::response::{Html, IntoResponse};
use maud::{Markup, PreEscaped, html};

use super::words::sentence;
use crate::log::Head;
use crate::model::printable;
use crate::render::html::{Grid, document, heading, source_hash};
use crate::reports::{Layout, Table};
use crate::web::problem::Answer;
use crate::web::visit::Visit;

/// Two conveniences: `/` goes to the search box, and one box ticks all the others.
const SCRIPT: &str = "addEventListener('keydown',e=>{if(e.key=='/'&&!e.target.closest('input,textarea,select')){e.preventDefault();document.getElementById('q').focus()}});\
    addEventListener('change',e=>{if(e.target.id=='all')for(const b of document.getElementsByName('breaks'))b.checked=e.target.checked})";

pub static SCRIPT_HASH: LazyLock<String> = LazyLock::new(|| source_hash(SCRIPT));

/// The menu, by what people come to do.
const MENU: [(&str, &[(&str, &str)]); 5] = [
    ("", &[("Overview", "/")]),
    (
        "Reconcile",
        &[
            ("Breaks", "/breaks"),
            ("Statements", "/statements"),
            ("Records", "/list/records"),
            ("Chain", "/list/on-chain"),
        ],
    ),
    (
        "Look up",
        &[
            ("Payments", "/list/payments"),
            ("Payouts", "/list/payouts"),
            ("Settlements", "/list/settlements"),
            ("Transfers", "/list/transfers"),
            ("Journal", "/list/journal"),
        ],
    ),
    ("Look ahead", &[("Forecast", "/report/forecast"), ("Credit", "/credit"), ("Disputes", "/report/disputes")]),
    (
        "Sign off",
        &[
            ("Approvals", "/approvals"),
            ("Reports", "/reports"),
            ("Entries", "/entry"),
            ("Rates", "/list/rates"),
            ("Close", "/close"),
            ("Policy", "/policy"),
            ("Access", "/access"),
        ],
    ),
];

/// The most sentences in one notice.
const MAX_NOTICES: usize = 100;

impl Visit {
    /// Whether an entry of the menu is for something that the account uses.
    fn uses(&self, entry: &str) -> bool {
        let has = |kinds: &[&str]| self.products.iter().any(|kind| kinds.contains(&kind.as_str()));
        let declares = |is_in: fn(&crate::model::Policy) -> bool| self.policy().is_some_and(is_in);
        match entry {
            "Payments" | "Disputes" => has(&["payment", "intent", "refund"]),
            "Settlements" => has(&["settlement", "payment"]),
            "Payouts" => has(&["payout"]),
            "Transfers" => has(&["transfer", "deposit", "conversion"]),
            "Credit" => has(&["draw", "repayment", "credit_line"]) || declares(|it| !it.credit_lines.is_empty()),
            "Chain" => has(&["chain", "intent"]) || declares(|it| !it.wallets.is_empty()),
            _ => true,
        }
    }

    fn client_name(&self, client: &str) -> Option<String> {
        self.policies.get(client)?.name.as_deref().map(printable)
    }

    pub fn wallet_name(&self, wallet: &str) -> Option<String> {
        self.policy()?.wallet_names.get(wallet).map(|name| printable(name))
    }

    /// `section` is the entry of the menu that it belongs under.
    pub fn page(&self, section: &str, title: &str, heads: &[Head], content: Markup) -> Answer {
        let role = if self.may_act { "operator" } else { "viewer" };
        let body = html! {
            a.skip href="#main" { "Skip to the content" }
            div.shell {
                nav aria-label="Sections" {
                    p.brand { "tieout" @if let Some(name) = self.clients.first().and_then(|it| self.client_name(it)) { small { (name) } } }
                    @for (group, entries) in MENU { div {
                        @if !group.is_empty() { h2 { (group) } }
                        @for &(name, path) in entries.iter().filter(|(name, _)| *name == section || self.uses(name)) { a href=(self.href(path, &[])) aria-current=[(name == section).then_some("page")] { (name) } }
                    } }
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
                                select name="client" aria-label="Client" { @for client in &self.allowed { option value=(client) selected[self.clients.contains(client)] { (self.client_name(client).unwrap_or(client.clone())) } } }
                                button { "Switch" }
                            }
                        }
                        form action="/sign-out" method="post" { span.quiet { (printable(&self.holder.author.name)) " · " (role) } button { "Sign out" } }
                    }
                    main #main tabindex="-1" {
                        (content)
                        footer {
                            "Times are in " (self.zone.name()) ". "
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
        let href = |format| {
            self.link(
                &self.path,
                &self.query.without(&["page", "count", "after", "done", super::act::TICKED]).with("format", format),
            )
        };
        html! { div.row { a.button href=(href("csv")) { "Download CSV" } a.button href=(href("xlsx")) { "Download workbook" } } }
    }

    /// A table whose ids, positions and accounts lead on.
    pub fn grid(&self, table: &Table, layout: &Layout) -> Result<Markup> {
        let (links, prose) = (&|row: &[_], column: &str| self.lead(table, row, column), &|text: &str| self.prose(text));
        Grid { links, prose, names: &|wallet| self.wallet_name(wallet), ..Grid::new(table, layout, self.zone) }.render()
    }

    pub fn notice(&self, tone: &str, lines: &[String]) -> Markup {
        html! { @if !lines.is_empty() { div.notice.(tone) role="status" {
            @for line in lines.iter().take(MAX_NOTICES) { p { (self.prose(line)) } }
            @if lines.len() > MAX_NOTICES { p { "And " (lines.len() - MAX_NOTICES) " more like these." } }
        } } }
    }

    /// For a page that needs books, before there are any.
    pub fn nothing_yet(&self, section: &str) -> Answer {
        let content = html! {
            div.title { h1 { (section) } }
            p.empty { "Nothing has come from Circle yet. Once a webhook arrives, a sync runs or a file is imported, the figures show here." }
        };
        self.page(section, section, &[], content)
    }
}

pub fn layout(columns: &'static str, empty: &'static str) -> Layout {
    Layout { columns: columns.split_whitespace().collect(), empty, ..Layout::default() }
}

pub fn sign_in(failure: Option<&String>, back: &str, has_provider: bool) -> String {
    let body = html! {
        main.gate {
            h1 { "Sign in to tieout" }
            @if let Some(failure) = failure { div.notice.bad role="alert" { (failure) } }
            @if has_provider {
            @let query = crate::web::visit::Fields::default().with("back", back).encoded();
            p { a.button.primary href={ "/sign-in/company?" (query) } { "Sign in with your company's account" } }
        }
        form action="/sign-in" method="post" {
                input type="hidden" name="back" value=(back);
                label { "Your token" input type="password" name="token" required autofocus[!has_provider] autocomplete="current-password"; }
            button.primary[!has_provider] { "Sign in" }
            }
            p.quiet { "Whoever runs tieout makes one for you with " code { "tieout token create" } "." }
        }
    };
    document("Sign in · tieout", body)
}

/// For a request that has no page to be shown in, such as one whose token is for another client.
pub fn refusal(status: StatusCode, message: &str) -> String {
    let title = if status == StatusCode::NOT_FOUND { "Not found" } else { "That could not be done" };
    let body = html! {
        main.gate {
            h1 { (title) }
            div.notice.bad role="alert" { (printable(&sentence(message))) }
            p { "Go back, or to the " a href="/" { "overview" } "." }
            @if status == StatusCode::FORBIDDEN { form action="/sign-out" method="post" { button { "Sign out" } } }
        }
    };
    document(title, body)
}
