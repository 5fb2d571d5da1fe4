//! The command line: parse, call, render. Data goes to stdout, and messages to stderr.

mod actions;
mod alerts;
mod backup;
mod break_actions;
mod breaks;
mod chain;
mod circle;
mod context;
mod demo;
mod distribute;
mod doctor;
mod erase;
mod export;
mod files;
mod help;
mod import;
mod jobs;
mod nightly;
mod policy;
mod rates;
mod read;
mod rebuild;
mod records;
#[cfg(test)]
mod reference;
mod replica;
mod report;
mod retired;
mod serve;
mod settings;
mod statement;
mod token;
mod verify;

use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use tokio::signal::unix::{SignalKind, signal};

use crate::app::actions::Request;
use crate::db::{Database, workers};
use context::Context;

/// A reconciliation ledger for companies that move money through Circle.
#[derive(Parser)]
#[command(name = "tieout", version, max_term_width = 110, after_help = AFTER_HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    given: settings::Given,
}

const AFTER_HELP: &str = "Exit status: 0 done; 1 done, but something needs attention; 2 could not run.
New here? Try `tieout demo`.";

#[derive(Subcommand)]
enum Command {
    /// Load a generated quarter into a ledger of its own, show its balances and breaks, and serve its pages
    Demo(demo::Demo),
    /// Add files of Circle notifications to the log; safe to repeat
    Import(import::Import),
    /// Show each account's balance, debit-positive
    Balances(read::Balances),
    /// Show the postings behind a balance, by date, with a running balance
    Postings(read::Postings),
    /// List a view: payments, payouts, settlements, credit-lines and more
    List(read::List),
    /// Show the audit trail of an id, a tracking reference or a transaction hash
    Show(read::Show),
    /// Find resources by email, last four digits, amount, address or part of an id
    Find(read::Find),
    /// Run a read-only query, for instance on the `reporting` views
    Sql(read::Sql),
    /// Show what does not add up, and act on it
    Breaks(breaks::Breaks),
    /// The nightly report, and reports for any period
    #[command(subcommand)]
    Report(report::Report),
    /// Fix a month's figures. Late events then go to the next, as prior-period adjustments
    Close(report::Close),
    /// Journals for a general ledger, the notifications, or evidence for an auditor
    #[command(subcommand)]
    Export(export::Export),
    /// Bank statements, and Circle's own
    #[command(subcommand)]
    Statement(statement::Statement),
    /// Hold Circle's word against the chain, and read your own wallets
    #[command(subcommand)]
    Chain(chain::Chain),
    /// Exchange rates, for values in another currency
    #[command(subcommand)]
    Rates(rates::Rates),
    /// Your own orders, invoices and instructions
    #[command(subcommand)]
    Records(records::Records),
    /// Put items in a settlement by hand, or join a bank line or a record to its money
    Match(actions::Match),
    /// Take items out of a settlement, or unmatch a bank line or a record from its money
    Unmatch(actions::Match),
    /// Post a manual entry
    Adjust(actions::Adjust),
    /// Post a line of Circle's statement that no notification will explain, and pair the two
    Book(actions::Book),
    /// State an account's balance at a cut-over, to start in the middle of its life
    Opening(actions::Opening),
    /// The settings that change a result, which are kept in the log
    #[command(subcommand)]
    Policy(policy::Policy),
    /// Let another person's waiting action take effect
    Approve(actions::Decide),
    /// Turn down a waiting action
    Reject(actions::Decide),
    /// Cancel an adjustment, an opening balance or a write-off with another entry, take back a match, or have a duplicate count again
    Undo(actions::Decide),
    /// Sign a nightly report as reviewed
    Review(actions::Decide),
    /// Take an imported batch out of the books; the log keeps it
    Retract(import::Retract),
    /// Remove a person's email, phone, name and address from the log. The books do not move
    Erase(erase::Erase),
    /// Receive Circle's webhooks, serve the pages and the API, sync and report on a schedule, and send alerts
    Serve(Box<serve::Serve>),
    /// The alerts that `serve` sends
    #[command(subcommand)]
    Alerts(Box<alerts::Command>),
    /// Read Circle's API into the log: the history, and whatever webhooks were lost
    Sync(circle::Sync),
    /// Check the database, the key, the subscription, the nodes and the mail server, and say what to do; changes nothing
    Doctor(doctor::Doctor),
    /// Circle's webhook subscriptions
    #[command(subcommand)]
    Subscriptions(circle::Subscriptions),
    /// Tokens for the pages, the API and /metrics
    #[command(subcommand)]
    Token(token::Token),
    /// Who may sign in with the company's account. `tieout list access` shows everyone
    #[command(subcommand)]
    Access(token::Access),
    /// Save the whole log to one file
    Backup(backup::Backup),
    /// Load a backup, and make the books from it
    Restore(backup::Restore),
    /// Check the log against its hashes, and the books against the log
    Verify(verify::Verify),
    /// Make the books again from the log
    Rebuild,
    /// Spread the tables by client over a Citus cluster's workers; safe to repeat
    Distribute(distribute::Distribute),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Status {
    Done,
    NeedsAttention,
}

impl Status {
    fn attention_if(needed: bool) -> Self {
        if needed { Self::NeedsAttention } else { Self::Done }
    }
}

/// Runs the `tieout` command with this process's arguments.
pub fn run() -> ExitCode {
    let outcome = parse().and_then(|cli| {
        let runtime = tokio::runtime::Runtime::new()?;
        let outcome = runtime.block_on(execute(cli));
        // A check may still be running on a thread of its own. Its transaction rolls back.
        runtime.shutdown_background();
        outcome
    });
    outcome.unwrap_or_else(|error| {
        // A reader such as `head` has seen all that it wanted.
        if error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe) {
            return ExitCode::SUCCESS;
        }
        eprintln!("error: {}", crate::model::printable(&describe(&error)));
        ExitCode::from(2)
    })
}

fn command() -> clap::Command {
    help::with_own_options(Cli::command())
}

/// Any mistake but a retired flag ends the process with the usual help.
fn parse() -> Result<Cli> {
    let matches = command().try_get_matches();
    matches.and_then(|matches| <Cli as clap::FromArgMatches>::from_arg_matches(&matches)).or_else(|error| {
        if let Some(flag) = error.get(clap::error::ContextKind::InvalidArg) {
            retired::check_flag(&flag.to_string())?;
        }
        error.exit()
    })
}

/// The causes on one line. sqlx repeats its source in its own message, so repeats are left out.
fn describe(error: &anyhow::Error) -> String {
    let mut causes: Vec<String> = Vec::new();
    for cause in error.chain() {
        let text = match cause.downcast_ref::<sqlx::Error>() {
            Some(sqlx::Error::Database(error)) => {
                causes.push(format!("PostgreSQL says: {}", error.message()));
                break;
            }
            _ => cause.to_string(),
        };
        if causes.last().is_none_or(|last| !last.contains(&text)) {
            causes.push(text);
        }
    }
    causes.join(": ")
}

async fn execute(Cli { command, given }: Cli) -> Result<ExitCode> {
    let named_a_database = given.data_dir.is_some() || given.database_url.is_some();
    let mut settings = given.resolve()?;
    if settings.format == crate::render::Format::Xlsx && !matches!(command, Command::Serve(_) | Command::Export(_)) {
        crate::render::xlsx::refuse_terminal()?;
    }
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let mut hang_up = signal(SignalKind::hangup())?;
    let mut database = None;
    // Once it is up, the server handles signals itself, to finish what is in flight.
    let (is_server, serving) = (matches!(command, Command::Serve(_)), std::cell::Cell::new(false));
    let work = async {
        match &command {
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(*shell, &mut Cli::command(), "tieout", &mut script);
                std::io::Write::write_all(&mut std::io::stdout(), &script)?;
                return Ok(Status::Done);
            }
            Command::Export(export::Export::Mapping) => {
                std::io::Write::write_all(&mut std::io::stdout(), crate::export::STARTER.as_bytes())?;
                return Ok(Status::Done);
            }
            Command::Subscriptions(subscriptions) => return subscriptions.run(&settings).await,
            Command::Alerts(command) => {
                if let alerts::Command::Test { readers, wanted } = command.as_ref() {
                    return alerts::test(&settings, readers, wanted).await;
                }
            }
            Command::Doctor(doctor) => return doctor.run(&settings).await,
            Command::Serve(_) => serve::check(&settings)?,
            Command::Import(import) => import.check_paths()?,
            Command::Demo(_) => demo::choose_ledger(&mut settings, named_a_database).await?,
            _ => {}
        }
        let database = database.insert(Database::open(&settings.location).await?);
        let mut app = settings.app(database.pool.clone());
        if database.is_replica {
            replica::admit(&command)?;
            app.replica = Some(Default::default());
        }
        if !matches!(command, Command::Distribute(_)) {
            workers::check(&mut *database.pool.acquire().await?).await?;
        }
        let context = Context::new(database, &settings, app, is_server).await?;
        serving.set(is_server);
        dispatch(command, &context).await
    };
    // On a signal the work is dropped, which rolls it back, and the private server still gets stopped.
    let signalled = async {
        let code = tokio::select! {
            _ = hang_up.recv() => 129,
            _ = interrupt.recv() => 130,
            _ = terminate.recv() => 143,
        };
        if serving.get() { std::future::pending().await } else { code }
    };
    let outcome = tokio::select! {
        status = work => status.map(|status| u8::from(status == Status::NeedsAttention)),
        code = signalled => Ok(code),
    };
    if let Some(database) = database {
        database.close().await;
    }
    outcome.map(ExitCode::from)
}

async fn dispatch(command: Command, context: &Context<'_>) -> Result<Status> {
    match command {
        Command::Demo(demo) => demo.run(context).await,
        Command::Import(import) => import.run(context).await,
        Command::Balances(balances) => balances.run(context).await,
        Command::List(list) => list.run(context).await,
        Command::Postings(postings) => postings.run(context).await,
        Command::Show(show) => show.run(context).await,
        Command::Find(find) => find.run(context).await,
        Command::Sql(sql) => sql.run(context).await,
        Command::Breaks(breaks) => breaks.run(context).await,
        Command::Statement(statement) => statement.run(context).await,
        Command::Chain(chain) => chain.run(context).await,
        Command::Records(records) => records.run(context).await,
        Command::Match(items) => items.run(context, true).await,
        Command::Unmatch(items) => items.run(context, false).await,
        Command::Adjust(adjust) => adjust.run(context).await,
        Command::Book(book) => book.run(context).await,
        Command::Rates(rates) => rates.run(context).await,
        Command::Policy(policy) => policy.run(context).await,
        Command::Opening(opening) => opening.run(context).await,
        Command::Approve(decide) => {
            decide.run(context, |at| Request::Approve { breaks: Vec::new(), position: Some(at) }).await
        }
        Command::Reject(decide) => decide.run(context, |position| Request::Reject { position }).await,
        Command::Review(decide) => decide.run(context, |position| Request::Review { position }).await,
        Command::Undo(decide) => decide.run(context, |position| Request::Undo { position }).await,
        Command::Retract(retract) => retract.run(context).await,
        Command::Erase(erase) => erase.run(context).await,
        Command::Report(report) => report.run(context).await,
        Command::Close(close) => close.run(context).await,
        Command::Export(export) => export.run(context).await,
        Command::Verify(verify) => verify.run(context).await,
        Command::Rebuild => rebuild::run(context).await,
        Command::Distribute(distribute) => distribute.run(context).await,
        Command::Serve(serve) => serve.run(context).await,
        Command::Sync(sync) => sync.run(context).await,
        Command::Token(token) => token.run(context).await,
        Command::Access(access) => access.run(context).await,
        Command::Backup(backup) => backup.run(context).await,
        Command::Restore(restore) => restore.run(context).await,
        Command::Alerts(_) => alerts::resume(context).await,
        // These need no database, and have already run.
        Command::Completions { .. } | Command::Doctor(_) | Command::Subscriptions(_) => Ok(Status::Done),
    }
}

#[cfg(test)]
pub use reference::assert_runs_as_printed;
