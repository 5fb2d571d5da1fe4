//! A person's actions outside the queue: matching by hand, manual entries, and approving them.

use std::path::PathBuf;

use anyhow::{Context as _, Result};

use super::{Context, Status};
use crate::app::Text;
use crate::app::actions::{AllRefused, Request};
use crate::intake::actions::Actor;
use crate::intake::id_list::read_ids;
use crate::model::{Account, Amount, Currency, Moment, printable};
use crate::reports::list::View;

#[derive(clap::Args)]
pub struct Why {
    /// Why; it is kept in the log with your name
    #[arg(long)]
    pub reason: String,
    /// An id of your own for this request. Sending it again does nothing, so a script can retry
    #[arg(long, value_name = "ID")]
    pub request_id: Option<String>,
}

impl Context<'_> {
    /// Makes the request, and prints its actions as the books took them. `places` say where each of its ids came from.
    pub async fn act(&self, clients: &[String], why: Why, request: Request, places: &[String]) -> Result<Status> {
        let complain = |refused: &[(usize, String)]| {
            for (at, cause) in refused {
                eprintln!("{}", printable(&format!("{}refused: {cause}", places.get(*at).map_or("", String::as_str))));
            }
        };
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

    async fn act_alone(&self, why: Why, request: Request) -> Result<Status> {
        self.act(&[self.sole_client().await?], why, request, &[]).await
    }
}

#[derive(clap::Args)]
pub struct Match {
    /// The settlement, or the id of a bank line from `list statement-lines`
    #[arg(value_name = "SETTLEMENT|LINE")]
    target: String,
    /// Its payments, refunds and chargebacks; for a bank line, its wires, or none to confirm the one suggested
    #[arg(value_name = "ID")]
    ids: Vec<String>,
    /// A file of ids: one a line, or one column of a table
    #[arg(long, alias = "from-file")]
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
    #[arg(long, value_name = "ACCOUNT")]
    debit: Account,
    /// The account to credit, such as assets:wallet:1000
    #[arg(long, value_name = "ACCOUNT")]
    credit: Account,
    #[arg(long, allow_negative_numbers = true)]
    amount: Amount,
    #[arg(long, default_value = "USD")]
    currency: Currency,
    /// When it takes effect [default: now]
    #[arg(long, alias = "at", value_name = "T")]
    date: Option<Moment>,
    #[command(flatten)]
    why: Why,
}

impl Adjust {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let (debit, credit, amount, currency) =
            (Text(self.debit), Text(self.credit), Text(self.amount), Text(self.currency));
        context
            .act_alone(self.why, Request::Adjust { debit, credit, amount, currency, date: self.date.map(Text) })
            .await
    }
}

#[derive(clap::Args)]
pub struct Opening {
    /// The account, such as assets:wallet:1000
    #[arg(long)]
    account: Account,
    /// Its balance at the cut-over, debit-positive: what you owe is negative
    #[arg(long, alias = "balance", allow_negative_numbers = true)]
    amount: Amount,
    #[arg(long, default_value = "USD")]
    currency: Currency,
    /// The cut-over: a time, or a date for the end of that day
    #[arg(long, aliases = ["as-of", "date"], value_name = "T")]
    at: Moment,
    #[command(flatten)]
    why: Why,
}

impl Opening {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let (account, amount, currency, at) =
            (Text(self.account), Text(self.amount), Text(self.currency), Text(self.at));
        context.act_alone(self.why, Request::Opening { account, amount, currency, at }).await
    }
}

#[derive(clap::Args)]
pub struct Decide {
    /// The action's position, from `list actions`
    position: i64,
    #[command(flatten)]
    why: Why,
}

impl Decide {
    pub async fn run(self, context: &Context<'_>, request: fn(i64) -> Request) -> Result<Status> {
        context.act_alone(self.why, request(self.position)).await
    }
}
