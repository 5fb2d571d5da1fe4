//! `breaks`: the queue.

use anyhow::Result;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use strum::VariantNames;

use super::{Context, Status};
use crate::books::BreakKind;
use crate::report::breaks::{self, Break, STATES};
use crate::report::{Cell, Format, Layout, Moment};
use crate::time::Time;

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
    #[arg(long, value_delimiter = ',', value_parser = STATES)]
    state: Vec<String>,
    /// Only those assigned to this person, or to `none`
    #[arg(long, value_name = "NAME")]
    assignee: Option<String>,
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
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        if let Some(action) = self.action {
            return action.run(context).await;
        }
        let mut snapshot = context.snapshot().await?;
        let as_of = self.as_of.map(|as_of| as_of.end(context.settings.zone)).transpose()?;
        let now = as_of.unwrap_or_else(Time::now);
        let history = self.all || self.state.iter().any(|state| state == "cleared");
        let mut found = context.breaks(&mut snapshot, now, history).await?;
        found.retain(|it| as_of.is_none_or(|as_of| it.finding.since <= as_of) && self.admits(it, it.age_days(now)));
        let hidden = if self.all { 0 } else { breaks::hide_before_cut_over(&mut snapshot, &mut found).await? };

        let bands = breaks::by_age(&found, now);
        let mut notes = Vec::new();
        let mut output = if self.summary {
            context.output(Layout { totals: &["amount"], empty: "No breaks.", ..Layout::default() }, bands)?
        } else {
            for band in bands.rows.iter().filter(|_| context.settings.format == Format::Table) {
                notes.push(match band.as_slice() {
                    [Cell::Text(age), Cell::Count(count), Cell::Text(currency), Cell::Amount(sum)] => {
                        format!("{age}: {count}, for {} {currency}", sum.grouped())
                    }
                    [Cell::Text(age), Cell::Count(count), ..] => format!("{age}: {count} with no amount"),
                    _ => continue,
                });
            }
            context.output(breaks::layout(), breaks::table(&found, now))?
        };
        notes.extend((hidden > 0).then(|| format!("{hidden} from before the cut-over hidden; --all shows them.")));
        let is_past = as_of.is_some_and(|as_of| as_of < Time::now());
        notes.extend(is_past.then(|| {
            "These are today's breaks with the clock set back. Any that has cleared since is not shown.".to_owned()
        }));
        output.notes = notes;
        output.finish(&snapshot.heads)?;
        Ok(Status::attention_if(self.fail_on_breaks && found.iter().any(Break::needs_attention)))
    }

    fn admits(&self, it: &Break, age: i64) -> bool {
        let assignee = it.assignee.as_deref().unwrap_or("none");
        (if self.state.is_empty() { self.all || it.needs_attention() } else { self.state.contains(&it.state) })
            && (self.kind.is_empty() || self.kind.contains(&it.finding.kind))
            && self.assignee.as_ref().is_none_or(|wanted| wanted.to_lowercase() == assignee.to_lowercase())
            && (i64::from(self.min_age.unwrap_or(0))..=i64::from(self.max_age.unwrap_or(u32::MAX))).contains(&age)
    }
}
