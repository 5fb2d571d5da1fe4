//! `report` and `close`.

use anyhow::{Result, bail};
use strum::{EnumMessage, VariantNames};

use super::actions::Why;
use super::context::event_progress;
use super::nightly::Nightly;
use super::{Context, Status};
use crate::app::Text;
use crate::app::actions::Request;
use crate::app::close::Closing;
use crate::log::Head;
use crate::model::{KnownAt, Moment, Month, Time, printable};
use crate::render::{Format, xlsx};
use crate::reports::period::Period;
use crate::reports::{self, Detail, Layout, Named, Section, Snapshot, breaks};

#[derive(clap::Subcommand)]
pub enum Report {
    /// One day's balance report: a page, a workbook and CSV files
    Nightly(Nightly),
    #[command(flatten)]
    Named(ByName),
    /// Which figures moved between two log positions, and because of which events
    Changes(Changes),
    /// Each mapped account against your general ledger's own trial balance
    GlTieOut(super::rates::GlTieOut),
}

/// A subcommand for each report that has a name.
pub struct ByName(Named, Figures);

impl clap::FromArgMatches for ByName {
    fn from_arg_matches(matches: &clap::ArgMatches) -> Result<Self, clap::Error> {
        let named = matches.subcommand().and_then(|(name, flags)| Some((name.parse().ok()?, flags)));
        let (report, flags) = named.ok_or(clap::Error::new(clap::error::ErrorKind::MissingSubcommand))?;
        Ok(Self(report, Figures::from_arg_matches(flags)?))
    }

    fn update_from_arg_matches(&mut self, matches: &clap::ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|new| *self = new)
    }
}

impl clap::Subcommand for ByName {
    fn augment_subcommands(command: clap::Command) -> clap::Command {
        command.subcommands(Named::VARIANTS.iter().filter_map(|name| {
            let report: Named = name.parse().ok()?;
            let command = clap::Command::new(name);
            Some(<Figures as clap::Args>::augment_args(command).about(report.get_documentation()?))
        }))
    }

    fn augment_subcommands_for_update(command: clap::Command) -> clap::Command {
        Self::augment_subcommands(command)
    }

    fn has_subcommand(name: &str) -> bool {
        name.parse::<Named>().is_ok()
    }
}

#[derive(Default, clap::Args)]
pub struct When {
    /// From this time, or the start of this date [default: the start of the books]
    #[arg(long, value_name = "T")]
    pub from: Option<Moment>,
    /// Up to this time, or the end of this date [default: all that is booked]
    #[arg(long, visible_alias = "as-of", value_name = "T")]
    pub to: Option<Moment>,
    /// A month as the general ledger has it: fixed once closed, with late events as prior-period adjustments
    #[arg(long, value_name = "YYYY-MM", conflicts_with_all = ["from", "to"])]
    pub month: Option<Month>,
    /// One day
    #[arg(long, value_name = "D", conflicts_with_all = ["from", "to", "month"])]
    date: Option<Moment>,
}

impl When {
    pub fn ends(&self) -> (Option<Moment>, Option<Moment>) {
        match self.month {
            Some(month) => (Some(Moment::Day(month.first_day())), Some(Moment::Day(month.last_day()))),
            None => (self.from.or(self.date), self.to.or(self.date)),
        }
    }

    pub async fn period(&self, snapshot: &mut Snapshot, head: &Head) -> Result<Period> {
        Period::chosen(snapshot, head, self.month, self.ends()).await
    }
}

#[derive(Default, clap::Args)]
pub struct Figures {
    #[command(flatten)]
    when: When,
    /// Count only what the log held at this time or position
    #[arg(long, value_name = "T|POSITION")]
    known_at: Option<KnownAt>,
    /// Print the items that add up to the summary, in its place. A workbook always has both
    #[arg(long)]
    items: bool,
    /// For the report of customers: only this one, with nobody else's figures
    #[arg(long, value_name = "NAME")]
    customer: Option<String>,
    /// Add each row's value in this currency [default: for a table or a workbook, the policy's reporting_currency]
    #[arg(long = "in", value_name = "CURRENCY")]
    value_in: Option<crate::model::Currency>,
}

#[derive(clap::Args)]
pub struct Changes {
    /// The earlier log position, or a time
    #[arg(long, value_name = "POSITION|T")]
    from: KnownAt,
    /// The later one [default: the head]
    #[arg(long, value_name = "POSITION|T")]
    to: Option<KnownAt>,
    /// Only postings dated up to this time, or to the end of this date
    #[arg(long, value_name = "T")]
    as_of: Option<Moment>,
    /// Print only each account's figure before and after, without the events
    #[arg(long)]
    summary: bool,
}

impl Report {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        match self {
            Self::Nightly(nightly) => nightly.run(context).await,
            Self::Named(ByName(report, figures)) => figures.run(context, report).await,
            Self::GlTieOut(given) => given.run(context).await,
            Self::Changes(changes) => changes.run(context).await,
        }
    }
}

impl Figures {
    async fn run(self, context: &Context<'_>, report: Named) -> Result<Status> {
        let is_paper = report == Named::Reconciliation && context.settings.format == Format::Table && !self.items;
        let detail = if self.items || is_paper || context.settings.format == Format::Xlsx {
            Detail::Items
        } else {
            Detail::Summary
        };
        let (mut whole, mut heads, mut notes) = (Section::default(), Vec::new(), Vec::new());
        for client in context.clients_with_books(self.known_at).await? {
            let request = reports::Question {
                report,
                customer: self.customer.clone(),
                month: self.when.month,
                ends: self.when.ends(),
                known_at: self.known_at,
                detail,
                value_in: self.value_in,
                is_for_people: matches!(context.settings.format, Format::Table | Format::Xlsx),
            };
            let (mut section, head, about) = context.app.figures(&client, request, &event_progress("Booking")).await?;
            if report == Named::Forecast && context.settings.format == Format::Table {
                notes.extend(reports::forecast::leave_out_still(&mut section.summary));
            }
            whole.append(section);
            heads.push(head);
            notes.extend(Some(about).filter(|about| !notes.contains(about)));
        }
        // A customer's statement is for that customer's eyes.
        match context.caution(&mut context.snapshot().await?).await? {
            Some(caution) if self.customer.is_some() => eprintln!("{caution}"),
            caution => notes.extend(caution),
        }
        if is_paper && !whole.items.rows.is_empty() {
            print(context, whole.clone(), false, Vec::new(), &[])?;
            println!();
            return print(context, Section { title: "Reconciling items, by age", ..whole }, true, notes, &heads);
        }
        print(context, whole, self.items, notes, &heads)
    }
}

pub fn print(
    context: &Context<'_>,
    section: Section,
    items: bool,
    notes: Vec<String>,
    heads: &[Head],
) -> Result<Status> {
    if context.settings.format == Format::Xlsx {
        xlsx::print(&xlsx::workbook(&section, context.zone, &notes, heads)?)?;
        return Ok(Status::Done);
    }
    let (Section { title, empty, totals, .. }, table) =
        (&section, if items { &section.items } else { &section.summary });
    let is_paper = section.name == "reconciliation" && !items;
    let paper = ["account", "currency", "books", "outside", "reconciling", "unexplained", "result", "value", "rate"];
    let paper = Vec::from_iter(paper.into_iter().filter(|name| table.columns.iter().any(|it| it == name)));
    let layout = Layout {
        title: (*title).to_owned(),
        columns: if is_paper { paper.to_vec() } else { Vec::new() },
        totals,
        empty,
        prose: is_paper.then_some("source").or(table
            .columns
            .iter()
            .any(|it| it == "explanation")
            .then_some("explanation")),
    };
    let is_for_people = context.settings.format == Format::Table && heads.len() == 1;
    let mut output = context.output(layout, if is_for_people { table.without("client") } else { table.clone() })?;
    output.notes = notes;
    output.finish(heads)?;
    Ok(Status::Done)
}

impl Changes {
    async fn run(self, context: &Context<'_>) -> Result<Status> {
        let client = context.sole_client().await?;
        let progress = event_progress("Booking");
        let (section, head, about) = context.app.changes(&client, (self.from, self.to), self.as_of, &progress).await?;
        if context.settings.format == Format::Table && !self.summary && !section.summary.rows.is_empty() {
            let layout = Layout { title: "Figures that moved".to_owned(), ..Layout::default() };
            context.output(layout, section.summary.without("client"))?.finish(&[])?;
            println!();
        }
        let title = if self.summary { "Figures that moved" } else { "Because of these events" };
        print(context, Section { title, ..section }, !self.summary, vec![about], &[head])
    }
}

#[derive(clap::Args)]
pub struct Close {
    #[arg(value_name = "YYYY-MM")]
    month: Month,
    /// Why it may close though its checklist is not clean; it is kept in the log with your name
    #[arg(long)]
    reason: Option<String>,
    /// Show the checklist, and close nothing
    #[arg(long)]
    dry_run: bool,
    /// Reopen it, if it is the latest closed month. Its close stays in the log
    #[arg(long, requires = "reason")]
    reopen: bool,
}

impl Close {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let (client, month) = (context.sole_client().await?, self.month);
        if self.reopen {
            let why = Why { reason: self.reason.unwrap_or_default(), request_id: None, dry_run: self.dry_run };
            return context.act(&[client], why, Request::ReopenMonth { month: Text(month) }, &[]).await;
        }
        if self.dry_run {
            let (checklist, head) = context.app.review(&client, month).await?;
            let mut output = context.output(checklist.layout(), checklist.table())?;
            output.notes = vec![checklist.reach(), "Nothing was recorded.".to_owned()];
            output.finish(&[head])?;
            return Ok(Status::attention_if(checklist.needs_reason()));
        }
        let (closing, checklist) =
            context.app.close(&client, month, &context.settings.author, self.reason.as_deref(), None).await?;
        let (open, is_for_people) = (&checklist.open, context.settings.format == Format::Table);
        if is_for_people || matches!(closing, Closing::Waiting(_)) {
            let mut output = context.output(checklist.layout(), checklist.table())?;
            output.notes.push(checklist.reach());
            if let Closing::Waiting(position) = closing {
                output.extra.insert("position".to_owned(), position.into());
                output.notes.push(format!(
                    "{month} is not closed yet: it is waiting for a second person, on the page of the close or with `tieout approve {position} --reason REASON`."
                ));
            }
            output.finish(&[])?;
            eprintln!();
        } else if closing == Closing::NeedsReason {
            let mut output = context.output(breaks::layout(), breaks::table(open, Time::now()))?;
            output.extra.insert("checklist".to_owned(), checklist.json());
            output.finish(&[])?;
        }
        checklist.warnings().iter().for_each(|warning| eprintln!("warning: {}", printable(warning)));
        match closing {
            Closing::NeedsReason => bail!(
                "{month} is not closed: it has {}. Resolve what is listed, or close it all the same with --reason",
                checklist.objections().join(", ")
            ),
            Closing::Waiting(_) => return Ok(Status::Done),
            Closing::Closed => {}
        }
        let request = reports::Question {
            report: Named::TrialBalance,
            customer: None,
            month: Some(month),
            ends: (None, None),
            value_in: None,
            is_for_people: false,
            known_at: None,
            detail: Detail::Summary,
        };
        let (section, head, about) = context.app.figures(&client, request, crate::app::SILENT).await?;
        let next = format!(
            "Post it with `tieout export quickbooks --month {month}`, or xero or netsuite. Late events now go to {}.",
            month.next()
        );
        let ids = open.iter().map(|it| it.id.as_str()).collect::<Vec<_>>().join(", ");
        let unlisted = context.settings.format != Format::Table && !open.is_empty();
        let unlisted = unlisted.then(|| format!("It closed with these breaks open: {ids}."));
        print(context, section, false, unlisted.into_iter().chain([about, next]).collect(), &[head])
    }
}
