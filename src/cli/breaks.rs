//! `breaks`: the queue.

use anyhow::Result;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use strum::VariantNames;

use super::{Context, Status};
use crate::app::Text;
use crate::app::reading::{Queue, Queued};
use crate::model::{BreakKind, BreakState, Moment};
use crate::reconcile::queue::Break;
use crate::render::Format;
use crate::reports::{Cell, Layout, breaks};

#[derive(Default, clap::Args)]
pub struct Breaks {
    #[command(subcommand)]
    action: Option<super::break_actions::BreakAction>,
    /// Set the clock to this time, or the end of this date, and leave out breaks that came later
    #[arg(long, value_name = "T")]
    as_of: Option<Moment>,
    /// Include breaks that are cleared, accepted, written off, or from before the cut-over
    #[arg(long)]
    all: bool,
    /// Only this kind; repeat it for several
    #[arg(long, value_delimiter = ',', value_parser = PossibleValuesParser::new(BreakKind::VARIANTS).try_map(|kind| kind.parse::<BreakKind>()))]
    kind: Vec<BreakKind>,
    /// Only this state; repeat it for several
    #[arg(long, value_delimiter = ',', value_parser = PossibleValuesParser::new(BreakState::VARIANTS).try_map(|state| state.parse::<BreakState>()))]
    state: Vec<BreakState>,
    /// Only those assigned to this person, or to `none`
    #[arg(long, value_name = "NAME")]
    assignee: Option<String>,
    /// Only those in this currency, or `none` for those that have no amount
    #[arg(long)]
    currency: Option<crate::model::Currency>,
    /// Only those at least this many days old
    #[arg(long, value_name = "DAYS")]
    min_age: Option<u32>,
    /// Only those at most this many days old
    #[arg(long, value_name = "DAYS")]
    max_age: Option<u32>,
    /// Print counts and amounts by age band, in place of the breaks
    #[arg(long)]
    summary: bool,
    /// Exit with status 1 if any break shown is open
    #[arg(long)]
    fail_on_breaks: bool,
}

impl Breaks {
    pub fn only_reads(&self) -> bool {
        self.action.is_none()
    }

    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        if let Some(action) = self.action {
            return action.run(context).await;
        }
        let mut snapshot = context.snapshot().await?;
        let (as_of, kind) = (self.as_of.map(Text), self.kind.into_iter().map(Text).collect());
        let Self { all, state, assignee, min_age, max_age, .. } = self;
        let queue = Queue {
            as_of,
            all,
            kind,
            state: state.into_iter().map(Text).collect(),
            assignee,
            currency: self.currency.map(Text),
            min_age,
            max_age,
        };
        let Queued { breaks: found, now, notes: remarks } = context.app.queue(&mut snapshot, &queue).await?;

        let bands = breaks::by_age(&found, now);
        let mut notes = Vec::new();
        let mut output = if self.summary {
            context.output(Layout { totals: &["amount"], empty: "No breaks.", ..Layout::default() }, bands)?
        } else {
            for band in bands.rows.iter().filter(|_| context.settings.format == Format::Table) {
                notes.push(match band.as_slice() {
                    [Cell::Text(age), Cell::Count(count), Cell::Text(currency), Cell::Amount(sum), _] => {
                        format!("{age}: {count}, for {} {currency}", sum.grouped())
                    }
                    [Cell::Text(age), Cell::Count(count), ..] => format!("{age}: {count} with no amount"),
                    _ => continue,
                });
            }
            context.output(breaks::layout(), breaks::table(&found, now))?
        };
        output.notes = [notes, remarks].concat();
        output.finish(&snapshot.heads)?;
        Ok(Status::attention_if(self.fail_on_breaks && found.iter().any(Break::needs_attention)))
    }
}
