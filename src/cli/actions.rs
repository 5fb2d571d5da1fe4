//! A person's actions outside the queue: matching by hand, manual entries, and approving them.

use std::path::PathBuf;

use anyhow::{Context as _, Result, bail, ensure};

use super::{Context, Status};
use crate::books::{Account, MASTER};
use crate::event::{Act, ManualEntry};
use crate::intake::actions::{self, Actor};
use crate::intake::id_list::read_ids;
use crate::money::{Amount, Currency, Money};
use crate::report::list::View;
use crate::report::{Moment, Snapshot, arguments, printable};
use crate::time::{MICROSECOND, Time};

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
    /// Records the actions, and prints them as the books took them.
    pub async fn act(&self, why: Why, acts: Vec<(String, Act)>) -> Result<Status> {
        let (author, require_approval) = (self.settings.author.clone(), self.settings.require_approval);
        let actor = Actor { author, reason: why.reason, request: why.request_id, require_approval };
        let clients: Vec<String> = acts.iter().map(|(client, _)| client.clone()).collect();
        let positions = actions::record(&self.database.pool, &actor, acts).await?;

        let mut snapshot = self.snapshot().await?;
        let theirs =
            "WHERE (client, position) IN (SELECT * FROM unnest($1::text[], $2::bigint[])) ORDER BY client, position";
        let table = snapshot
            .table(&format!("SELECT * FROM reporting.actions {theirs}"), arguments![&clients, &positions])
            .await?;
        let postings = snapshot
            .table(&format!("SELECT * FROM reporting.journal {theirs}, line"), arguments![&clients, &positions])
            .await?;
        let mut notes = Vec::from_iter(
            positions.contains(&None).then(|| "This request was made before; nothing more was done.".to_owned()),
        );
        for row in &postings.rows {
            let [at, debit, credit, amount, currency] =
                ["effective_at", "debit", "credit", "amount", "currency"].map(|name| postings.show(row, name));
            notes.push(format!("Posted {amount} {currency}: debit {debit}, credit {credit}, dated {at} UTC."));
        }
        let mut void = false;
        for row in &table.rows {
            match table.show(row, "state").as_str() {
                "waiting" => notes.push(format!(
                    "Nothing is posted until a second person runs `tieout approve {}`.",
                    table.show(row, "position")
                )),
                "void" => void = true,
                _ => {}
            }
        }
        notes.extend(
            void.then(|| "Someone else acted first, so this did nothing. See `tieout list actions`.".to_owned()),
        );
        let mut output =
            self.output(View::named("actions").map(|view| view.layout(false)).unwrap_or_default(), table)?;
        output.notes = notes;
        output.finish(&snapshot.heads)?;
        Ok(Status::attention_if(void))
    }

    /// When an entry is dated: now, unless a time or a day is given.
    pub fn entry_time(&self, date: Option<Moment>) -> Result<Time> {
        let now = Time::now().floor(MICROSECOND);
        let Some(date) = date else { return Ok(now) };
        let (start, end) = (date.start(self.settings.zone)?, date.end(self.settings.zone)?);
        Ok(if (start..=end).contains(&now) { now } else { end })
    }
}

#[derive(clap::Args)]
pub struct Match {
    /// The settlement, or the id of a bank line from `list statement-lines`
    #[arg(value_name = "SETTLEMENT|LINE")]
    target: String,
    /// Its payments, refunds and chargebacks; for a bank line, its one wire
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
        let placement = actions::placement(&mut snapshot.tx, &clients, &self.target, &ids, matched).await?;
        drop(snapshot);
        for (at, cause) in &placement.refused {
            eprintln!("{}", printable(&format!("{}refused: {cause}", places.get(*at).map_or("", String::as_str))));
        }
        let Some(act) = placement.act else { bail!("none of those ids can be used, so nothing was done") };
        let status = context.act(self.why, vec![(placement.client.clone(), act)]).await?;

        let verdict = "SELECT match, difference, currency FROM reporting.settlements WHERE client = $1 AND id = $2";
        let verdict = sqlx::query_as(verdict).bind(&placement.client).bind(&self.target);
        let verdict: Option<(String, Option<Amount>, Option<Currency>)> =
            verdict.fetch_optional(&context.database.pool).await?;
        if let Some((how, Some(difference), Some(currency))) = verdict {
            let off = if difference.is_zero() {
                String::new()
            } else {
                format!(", and is off by {}", Money::new(difference, currency))
            };
            eprintln!("The settlement is now {how}{off}.");
        }
        Ok(Status::attention_if(status == Status::NeedsAttention || !placement.refused.is_empty()))
    }
}

/// Says so when an account is new to the books, since that is more often a typing mistake than not.
async fn note_if_new(snapshot: &mut Snapshot, client: &str, account: &Account) -> Result<()> {
    let used = sqlx::query_scalar("SELECT EXISTS (SELECT FROM daily_totals WHERE client = $1 AND account = $2)");
    let used: bool = used.bind(client).bind(account.to_string()).fetch_one(&mut *snapshot.tx).await?;
    if !used && matches!(account, Account::Custom(_) | Account::Wallet(_) | Account::Unsettled(_)) {
        eprintln!(
            "{} is a new account. If that is a mistake, `tieout undo` takes this back.",
            printable(&account.to_string())
        );
    }
    Ok(())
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
        let client = context.sole_client().await?;
        let mut snapshot = context.snapshot_of(&[]).await?;
        for account in [&self.debit, &self.credit] {
            note_if_new(&mut snapshot, &client, account).await?;
        }
        drop(snapshot);
        let (debit, credit, money) =
            (self.debit.to_string(), self.credit.to_string(), Money::new(self.amount, self.currency));
        let entry = ManualEntry { debit, credit, money, at: context.entry_time(self.date)? };
        context.act(self.why, vec![(client, Act::Adjust { entry })]).await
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
        let client = context.sole_client().await?;
        let at = self.at.end(context.settings.zone)?;
        // A later cut-over would swallow every movement until then, and hide every break.
        ensure!(self.at.start(context.settings.zone)? <= Time::now(), "the cut-over is in the future");
        let mut snapshot = context.snapshot_of(&[]).await?;
        note_if_new(&mut snapshot, &client, &self.account).await?;
        let master = snapshot.wallets.master(&client).to_owned();
        let also = self.account.other_name(&master);
        if let (MASTER, Account::Wallet(wallet) | Account::Unsettled(wallet)) = (master.as_str(), &self.account) {
            let unnamed = sqlx::query_scalar::<_, bool>(
                "SELECT EXISTS (SELECT FROM reporting.balances WHERE client = $1 AND account = $2)",
            );
            let unnamed =
                unnamed.bind(&client).bind(self.account.other_name(wallet).map(|account| account.to_string()));
            ensure!(
                !unnamed.fetch_one(&mut *snapshot.tx).await?,
                "some money is booked under the wallet `master`, which may be {wallet} and would then count twice; name the \
                 master wallet with --master-wallet"
            );
        }
        drop(snapshot);
        if self.amount.is_positive() && self.account.to_string().starts_with("liabilities") {
            eprintln!(
                "Balances are debit-positive, so money owed is negative. If that is what you meant, state it again with a minus."
            );
        }
        let (account, also) = (self.account.to_string(), also.map(|account| account.to_string()));
        context
            .act(
                self.why,
                vec![(client, Act::Opening { account, also, balance: Money::new(self.amount, self.currency), at })],
            )
            .await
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
    pub async fn run(self, context: &Context<'_>, act: fn(i64) -> Act) -> Result<Status> {
        let client = context.sole_client().await?;
        context.act(self.why, vec![(client, act(self.position))]).await
    }
}
