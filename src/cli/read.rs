//! The commands that only read: `balances`, `postings`, `list`, `show`, `find` and `sql`.

use std::io::Write;

use anyhow::{Context as _, Result};
use sqlx::postgres::PgArguments;

use super::{Context, Status};
use crate::app::Text;
use crate::model::{KnownAt, Moment, printable};
use crate::render::{Format, Output};
use crate::reports::list::{self, VIEWS, View};
use crate::reports::window::Sort;
use crate::reports::{Detail, Layout, balances, find, postings, trail};

#[derive(Default, clap::Args)]
pub struct Balances {
    /// Count postings dated up to this time, or to the end of this date
    #[arg(long, value_name = "T")]
    as_of: Option<Moment>,
    /// Count only what the log held at this time or position, to reproduce a past figure
    #[arg(long, value_name = "T|POSITION")]
    known_at: Option<KnownAt>,
    /// Only this customer's part of liabilities:customers
    #[arg(long, value_name = "NAME")]
    customer: Option<String>,
    /// Show accounts whose balance is zero too
    #[arg(long)]
    all: bool,
    /// Add each account's value in this currency
    #[arg(long = "in", value_name = "CURRENCY")]
    value_in: Option<crate::model::Currency>,
}

impl Balances {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let mut snapshot = context.snapshot().await?;
        let zone = snapshot.zone;
        let as_of = self.as_of.map(|as_of| as_of.end(zone)).transpose()?;
        let mut title = match (self.as_of, as_of) {
            (Some(Moment::Day(day)), _) => format!("Balances at the end of {day} ({zone})"),
            (_, Some(time)) => format!("Balances at {}", time.utc().with_timezone(&zone).format("%F %T%.f %Z")),
            _ => "Balances".to_owned(),
        };
        let caution = context.caution(&mut snapshot).await?;
        if self.known_at.is_some() {
            title += ", as known at the position below";
        }
        let mut layout = balances::layout(title + ". Debits are positive, credits negative.");
        if let Some(into) = self.value_in {
            layout.columns.extend(["value", "rate", "rate_date", "rate_source"]);
            layout.title += &format!(" Values are in {into}.");
        }
        let question = crate::app::reading::Balances {
            as_of: self.as_of.map(Text),
            known_at: self.known_at.map(Text),
            all: self.all,
            customer: self.customer,
            value_in: self.value_in.map(Text),
        };
        let table = question.read(&mut snapshot).await?;
        let mut output = context.output(layout, table)?;
        output.extra.insert("as_of".to_owned(), as_of.map(|time| time.to_string()).into());
        output.notes.extend(caution);
        output.finish(&snapshot.heads)?;
        Ok(Status::Done)
    }
}

#[derive(clap::Args)]
pub struct Postings {
    /// The account, with those below it
    #[arg(required_unless_present = "customer")]
    account: Option<String>,
    /// Only this customer's part of liabilities:customers
    #[arg(long, value_name = "NAME")]
    customer: Option<String>,
    #[arg(long, default_value = "USD")]
    currency: crate::model::Currency,
    /// From this time, or the start of this date [default: 31 days before its latest posting]
    #[arg(long, value_name = "T")]
    from: Option<Moment>,
    /// Up to this time, or the end of this date
    #[arg(long, value_name = "T")]
    to: Option<Moment>,
    /// A month as the general ledger has it
    #[arg(long, value_name = "YYYY-MM", conflicts_with_all = ["from", "to"])]
    month: Option<crate::model::Month>,
    /// Count only what the log held at this time or position
    #[arg(long, value_name = "T|POSITION")]
    known_at: Option<KnownAt>,
}

impl Postings {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let Self { account, customer, currency, from, to, month, known_at } = self;
        let account = account.unwrap_or_else(|| crate::model::Account::CUSTOMERS.to_owned());
        let question =
            postings::Question { account, customer, currency, month, ends: (from, to), is_credit_positive: false };
        let (found, mut snapshot) =
            context.app.postings(&context.sole_client().await?, question, known_at, false).await?;
        let mut output = context.output(postings::layout(), crate::reports::Table::new(&postings::COLUMNS))?;
        found.each_row(&mut snapshot, (0, usize::MAX), |row| output.row(row)).await?;
        output.notes.push(found.about());
        output.finish(&snapshot.heads)?;
        Ok(Status::Done)
    }
}

#[derive(clap::Args)]
pub struct List {
    /// The view. Without one, all are described
    #[arg(value_parser = view_names())]
    view: Option<String>,
    /// From this time, or the start of this date
    #[arg(long, value_name = "T")]
    from: Option<Moment>,
    /// Up to this time, or the end of this date
    #[arg(long, value_name = "T")]
    to: Option<Moment>,
    /// Only this status (for settlements, this match); repeat it for several
    #[arg(long, value_delimiter = ',')]
    status: Vec<String>,
    /// Only this wallet
    #[arg(long, value_name = "ID")]
    wallet: Option<String>,
    /// Only what is in this settlement
    #[arg(long, value_name = "ID")]
    settlement: Option<String>,
    /// Only this currency
    #[arg(long)]
    currency: Option<crate::model::Currency>,
    /// For the journal: only postings to this account, or one below it
    #[arg(long)]
    account: Option<String>,
    /// Only rows in which these columns are neither zero nor empty
    #[arg(long, value_name = "COLUMN", value_delimiter = ',')]
    with: Vec<String>,
    /// Only the first N rows [default: all]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(i64).range(0..))]
    limit: Option<i64>,
    /// Order by this column; with - before it, the largest or latest first
    #[arg(long, value_name = "COLUMN", allow_hyphen_values = true)]
    sort: Option<Sort>,
    /// Show every column in a table, as JSON and CSV always do
    #[arg(long)]
    wide: bool,
    /// Show what the view's columns mean, in place of its rows
    #[arg(long, requires = "view")]
    describe: bool,
}

fn view_names() -> Vec<clap::builder::PossibleValue> {
    VIEWS.iter().map(|view| view.name).chain(["access"]).map(clap::builder::PossibleValue::new).collect()
}

impl List {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        // Access belongs to no one client, so it is no view.
        if self.view.as_deref() == Some("access") {
            let Self { from, to, wallet, settlement, currency, account, limit, sort, .. } = &self;
            let has_value = from.or(*to).is_some() || currency.is_some() || limit.is_some() || sort.is_some();
            let has_name = [wallet, settlement, account].iter().any(|it| it.is_some());
            let has_list = !self.status.is_empty() || !self.with.is_empty();
            anyhow::ensure!(
                !has_value && !has_name && !has_list,
                "the access review is always whole, so only --client narrows it"
            );
            return super::token::review(context).await;
        }
        let mut snapshot = context.snapshot().await?;
        let Some(view) = self.view.as_deref().and_then(View::named) else {
            context.output(Layout::default(), list::catalogue(&mut snapshot).await?)?.finish(&[])?;
            return Ok(Status::Done);
        };
        if self.describe {
            context.output(Layout::default(), view.describe(&mut snapshot).await?)?.finish(&[])?;
            return Ok(Status::Done);
        }
        let Self { from, to, status, wallet, settlement, currency, account, with, limit, sort, .. } = self;
        let (filter, columns) = (
            list::Filter {
                from,
                to,
                status,
                wallet,
                settlement,
                currency,
                account,
                with,
                limit,
                sort,
                is_newest_first: false,
            },
            view.columns(&mut snapshot).await?,
        );
        view.query(&snapshot, "", &columns, &filter, None)?;
        let (format, zone) = (context.settings.format, context.zone);
        let (mut output, mut count) = (Output::start(format, zone, view.layout(self.wide), columns)?, 0);
        view.each_row(&mut snapshot, &filter, |row| output.row(row).map(|()| count += 1)).await?;
        if format == Format::Table && count > 0 {
            let limited =
                if limit == Some(count) { " Any totals are of these rows only, and there may be more." } else { "" };
            output.notes.push(format!("{count} row{}; times in {zone}.{limited}", if count == 1 { "" } else { "s" }));
        }
        output.finish(&snapshot.heads)?;
        Ok(Status::Done)
    }
}

#[derive(clap::Args)]
pub struct Show {
    /// Any id (of a resource, a message, a break or a bank line), tracking reference or transaction hash
    id: String,
    /// Print the stored messages themselves, one after another
    #[arg(long)]
    raw: bool,
}

impl Show {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let mut snapshot = context.snapshot().await?;
        let mut trail = context.app.trail(&mut snapshot, &self.id, Detail::Items).await?;
        let (found, zone) = (!trail.table.rows.is_empty(), context.zone);
        if !found {
            eprintln!("Nothing has the id `{}`. `tieout find` looks for parts of ids, and more.", printable(&self.id));
        }
        let notes = Vec::from_iter(
            trail.cut_short.then(|| format!("The family is cut short at {} members.", trail::MAX_FAMILY)),
        );
        if self.raw {
            let mut out = std::io::stdout().lock();
            trail.events.iter().try_for_each(|(_, event)| out.write_all(&event.body).and_then(|()| writeln!(out)))?;
        } else if context.settings.format != Format::Table {
            let mut output = context.output(Layout::default(), trail.table)?;
            output.extra.insert("summary".to_owned(), serde_json::to_value(trail.summary)?);
            output.notes = notes;
            output.finish(&snapshot.heads)?;
        } else if found {
            let legend = format!("Times are in {zone}. A posting's position is that of the event that caused it.");
            if let Some(summary) = &trail.summary {
                println!("Payment {}\n{}\n", printable(&summary.id), printable(&summary.brief()));
            }
            trail::narrow(&mut trail.table);
            crate::render::print_sections(
                &trail.table,
                &trail::sections(),
                zone,
                &[notes, vec![legend]].concat(),
                &snapshot.heads,
            )?;
        }
        Ok(Status::attention_if(!found))
    }
}

#[derive(clap::Args)]
pub struct Find {
    /// An email, a name, a phone number, last four digits, an amount, an address, part of an id, or words of a bank line or a reason
    #[arg(allow_negative_numbers = true)]
    text: String,
    /// From this time, or the start of this date
    #[arg(long, value_name = "T")]
    from: Option<Moment>,
    /// Up to this time, or the end of this date
    #[arg(long, value_name = "T")]
    to: Option<Moment>,
    /// The most rows to show
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..))]
    limit: u32,
}

impl Find {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let mut snapshot = context.snapshot().await?;
        let (text, limit) = (self.text.as_str(), self.limit as usize);
        let search =
            find::Search { text, from: self.from, to: self.to, limit, thorough: Some(true), ..Default::default() };
        let find::Found { table, more, .. } = find::find(&mut snapshot, &search).await?;
        let mut output = context.output(find::layout(), table)?;
        output
            .notes
            .extend(more.then(|| format!("More than {} match: raise --limit, or give more of the text.", self.limit)));
        output.finish(&snapshot.heads)?;
        Ok(Status::Done)
    }
}

#[derive(clap::Args)]
pub struct Sql {
    /// One SELECT, or - to read it from standard input. `tieout list` describes the views
    query: String,
}

impl Sql {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let query = if self.query == "-" {
            std::io::read_to_string(std::io::stdin()).context("cannot read the query")?
        } else {
            self.query
        };
        let mut snapshot = context.snapshot_of(&[]).await?;
        if !context.settings.clients.is_empty() {
            eprintln!("--client does not filter a query: use WHERE client = '…'.");
        }
        snapshot.search_views().await?;
        crate::db::citus::set_zone(&mut snapshot.tx, context.zone).await?;
        let columns = snapshot.columns(&query).await?;
        let mut output = Output::start(context.settings.format, context.zone, Layout::default(), columns)?;
        snapshot.each_row(&query, PgArguments::default(), |row| output.row(row)).await?;
        output.finish(&snapshot.heads)?;
        Ok(Status::Done)
    }
}
