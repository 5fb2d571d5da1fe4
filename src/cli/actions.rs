//! A person's actions outside the queue: matching by hand, manual entries, and approving them.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result};

use super::{Context, Status};
use crate::app::actions::{AllRefused, Request};
use crate::app::entries::{Adjustment, File, Line, MAX_ATTACHMENT_BYTES};
use crate::app::{Text, Typed, entry_file};
use crate::intake::actions::Actor;
use crate::intake::id_list::read_ids;
use crate::model::{Account, Currency, Moment, printable};
use crate::render::Format;
use crate::reports::Layout;
use crate::reports::list::View;

#[derive(clap::Args)]
pub struct Why {
    /// Why; it is kept in the log with your name
    #[arg(long)]
    pub reason: String,
    /// An id of your own for this request. Sending it again does nothing, so a script can retry
    #[arg(long, value_name = "ID")]
    pub request_id: Option<String>,
    /// Show the postings, links and breaks that it would change, and record nothing
    #[arg(long)]
    pub dry_run: bool,
}

impl Context<'_> {
    /// Makes the request, and prints its actions as the books took them. `places` say where each of its ids came from.
    pub async fn act(&self, clients: &[String], why: Why, request: Request, places: &[String]) -> Result<Status> {
        let complain = |refused: &[(usize, String)]| {
            for (at, cause) in refused {
                eprintln!("{}", printable(&format!("{}refused: {cause}", places.get(*at).map_or("", String::as_str))));
            }
        };
        if why.dry_run {
            return self.preview(clients, request).await;
        }
        let actor = Actor { author: self.settings.author.clone(), reason: why.reason, request: why.request_id };
        let done = self.app.act(clients, actor, request).await;
        let done = done
            .inspect_err(|error| error.downcast_ref().into_iter().for_each(|AllRefused(refused)| complain(refused)))?;
        complain(&done.refused);
        let mut output =
            self.output(View::named("actions").map(|view| view.layout(false)).unwrap_or_default(), done.actions)?;
        output.notes = done.notes;
        output.finish(&done.heads)?;
        done.warnings.iter().for_each(|warning| eprintln!("{}", printable(warning)));
        Ok(Status::attention_if(done.is_void || !done.refused.is_empty()))
    }

    pub async fn preview(&self, clients: &[String], request: Request) -> Result<Status> {
        let preview = self.app.preview(clients, &self.settings.author, request).await?;
        for (_, title, table) in preview.changes() {
            if self.settings.format == Format::Table && !table.rows.is_empty() {
                let layout = Layout { title: title.to_owned(), ..Layout::default() };
                crate::render::text::table(&mut std::io::stdout(), &table.without("client"), &layout, self.zone)?;
                println!();
            }
        }
        let columns = vec!["action", "break", "date", "debit", "credit", "currency", "amount"];
        let extra = preview.json();
        let mut output =
            self.output(Layout { columns, empty: "It posts nothing.", ..Layout::default() }, preview.entries)?;
        output.extra = extra;
        output.notes = [preview.notes, vec!["Nothing was recorded.".to_owned()]].concat();
        output.finish(&preview.heads)?;
        preview.warnings.iter().for_each(|warning| eprintln!("{}", printable(warning)));
        Ok(Status::Done)
    }

    async fn act_alone(&self, why: Why, request: Request) -> Result<Status> {
        self.act(&[self.client_to_write().await?], why, request, &[]).await
    }
}

#[derive(clap::Args)]
pub struct Match {
    /// The settlement, the id of a bank line from `list statement-lines`, or the id of a record
    #[arg(value_name = "SETTLEMENT|LINE|RECORD")]
    target: String,
    /// Its payments, refunds and chargebacks; for a bank line or a record, its money, or none to confirm the one suggested
    #[arg(value_name = "ID")]
    ids: Vec<String>,
    /// A file of ids: one a line, or one column of a table
    #[arg(long)]
    file: Option<PathBuf>,
    #[command(flatten)]
    why: Why,
}

impl Match {
    pub async fn run(self, context: &Context<'_>, matched: bool) -> Result<Status> {
        let mut snapshot = context.snapshot().await?;
        let clients = snapshot.clients();
        let (mut places, mut ids) = (vec![String::new(); self.ids.len()], self.ids);
        if let Some(path) = &self.file {
            for (line, id) in read_ids(&mut snapshot.tx, &clients, path)
                .await
                .with_context(|| format!("cannot use {}", path.display()))?
            {
                places.push(format!("{}:{line}: ", path.display()));
                ids.push(id);
            }
        }
        drop(snapshot);
        let (target, items) = (self.target, ids);
        let request = if matched { Request::Match { target, items } } else { Request::Unmatch { target, items } };
        context.act(&clients, self.why, request, &places).await
    }
}

#[derive(clap::Args)]
pub struct Adjust {
    /// The account to debit, such as expenses:fees:network
    #[arg(long, value_name = "ACCOUNT", required_unless_present_any = ["line", "file"])]
    debit: Option<Text<Account>>,
    /// The account to credit, such as assets:wallet:1000
    #[arg(long, value_name = "ACCOUNT", required_unless_present_any = ["line", "file"])]
    credit: Option<Text<Account>>,
    #[arg(long, allow_hyphen_values = true, required_unless_present_any = ["line", "file"])]
    amount: Option<Text<Typed>>,
    /// One line of an entry of many, with a minus for a credit; repeat it
    #[arg(long, value_name = "ACCOUNT=AMOUNT", conflicts_with_all = ["debit", "credit", "amount", "file"])]
    line: Vec<Line>,
    /// The entry's lines as CSV, with the columns account, debit and credit, or account and amount
    #[arg(long, conflicts_with_all = ["debit", "credit", "amount"])]
    file: Option<PathBuf>,
    #[arg(long, default_value = "USD")]
    currency: Text<Currency>,
    /// When it takes effect [default: now]
    #[arg(long, value_name = "T")]
    date: Option<Moment>,
    /// Whose part of liabilities:customers it is
    #[arg(long, value_name = "NAME")]
    customer: Option<String>,
    /// A break for the same amount. It counts as accepted for as long as the entry stands
    #[arg(long, value_name = "BREAK")]
    settles: Option<String>,
    /// The number of the invoice or other document behind it. The id or reference of a line of Circle's statement pairs the two
    #[arg(long, value_name = "NUMBER")]
    document: Option<String>,
    /// A file of up to 5 MiB to keep with it in the log
    #[arg(long, value_name = "FILE")]
    attach: Option<PathBuf>,
    #[command(flatten)]
    why: Why,
}

/// One byte more than the limit is enough to have it refused.
fn read(path: &Path, limit: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = crate::intake::open(path).and_then(|file| file.take(limit as u64 + 1).read_to_end(&mut bytes));
    read.with_context(|| format!("cannot read {}", path.display()))?;
    anyhow::ensure!(bytes.len() <= limit, "{} is too large: it may be at most {} MiB", path.display(), limit >> 20);
    Ok(bytes)
}

impl Adjust {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let Self {
            debit,
            credit,
            amount,
            line: mut lines,
            file,
            currency,
            date,
            customer,
            settles,
            document,
            attach,
            why,
        } = self;
        if let Some(path) = file {
            let bytes = read(&path, entry_file::MAX_BYTES)?;
            let text = crate::sources::text::decode(&bytes, None).text;
            lines = entry_file::lines(&text).with_context(|| path.display().to_string())?;
        }
        let attached = |path: PathBuf| {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            read(&path, MAX_ATTACHMENT_BYTES).map(|bytes| File::new(&name, &bytes))
        };
        let (attachment, date) = (attach.map(attached).transpose()?, date.map(Text));
        let adjustment =
            Adjustment { debit, credit, amount, currency, date, customer, settles, lines, document, attachment };
        context.act_alone(why, Request::Adjust(adjustment)).await
    }
}

#[derive(clap::Args)]
pub struct Opening {
    /// The account, such as assets:wallet:1000
    #[arg(long, required_unless_present_any = ["customer", "file"])]
    account: Option<Text<Account>>,
    /// Whose part of liabilities:customers it is
    #[arg(long, value_name = "NAME")]
    customer: Option<String>,
    /// Its balance at the cut-over, debit-positive: what you owe is negative
    #[arg(long, allow_hyphen_values = true, required_unless_present = "file")]
    amount: Option<Text<Typed>>,
    /// Customers' balances as CSV, with the columns customer and owed, and perhaps currency
    #[arg(long, conflicts_with_all = ["account", "customer", "amount"])]
    file: Option<PathBuf>,
    #[arg(long, default_value = "USD")]
    currency: Text<Currency>,
    /// The cut-over: a time, or a date for the end of that day
    #[arg(long, value_name = "T")]
    at: Moment,
    #[command(flatten)]
    why: Why,
}

impl Opening {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let Self { account, customer, amount, file, currency, at, why } = self;
        let request = match (amount, file) {
            (Some(amount), _) => Request::Opening { account, customer, amount, currency, at: Text(at) },
            (None, path) => {
                let path = path.unwrap_or_default();
                let bytes = read(&path, entry_file::MAX_BYTES)?;
                let balances = entry_file::customers(&crate::sources::text::decode(&bytes, None).text, currency);
                Request::CustomerOpenings {
                    balances: balances.with_context(|| path.display().to_string())?,
                    at: Text(at),
                }
            }
        };
        context.act_alone(why, request).await
    }
}

#[derive(clap::Args)]
pub struct Book {
    /// The line's id, from its break or from `list statement-lines`
    line: String,
    /// The other side, such as expenses:fees:invoices
    #[arg(long)]
    account: Text<Account>,
    /// Whose part of liabilities:customers it is
    #[arg(long, value_name = "NAME")]
    customer: Option<String>,
    #[command(flatten)]
    why: Why,
}

impl Book {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let Self { line, account, customer, why } = self;
        context.act_alone(why, Request::Book { line, account, customer }).await
    }
}

#[derive(clap::Args)]
pub struct Decide {
    /// Its position, from `list actions` or `list reports`
    position: i64,
    #[command(flatten)]
    why: Why,
}

impl Decide {
    pub async fn run(self, context: &Context<'_>, request: fn(i64) -> Request) -> Result<Status> {
        context.act_alone(self.why, request(self.position)).await
    }
}
