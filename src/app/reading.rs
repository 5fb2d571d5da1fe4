//! The questions that more than one front end asks, each with its parameters.

use anyhow::Result;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{App, Text};
use crate::model::require;
use crate::model::{BreakKind, BreakState, Moment, Time};
use crate::reconcile::queue::Break;
use crate::reports::{Detail, Snapshot, breaks, find, trail};

/// Which breaks. With nothing given, those that need attention.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Queue {
    /// Set the clock to this time, or the end of this date, and leave out breaks that came later.
    pub as_of: Option<Text<Moment>>,
    /// Include those that are cleared, accepted, written off, or from before the cut-over.
    pub all: bool,
    pub kind: Vec<Text<BreakKind>>,
    /// open, awaiting_approval, accepted, written_off, before_cut_over or cleared.
    pub state: Vec<Text<BreakState>>,
    /// A person, or `none`.
    pub assignee: Option<String>,
    /// A currency, or `none` for the breaks that have no amount.
    pub currency: Option<Text<crate::model::Currency>>,
    /// In days.
    pub min_age: Option<u32>,
    /// In days.
    pub max_age: Option<u32>,
}

pub struct Queued {
    /// Oldest first.
    pub breaks: Vec<Break>,
    /// The clock that ages count to.
    pub now: Time,
    pub notes: Vec<String>,
}

impl Queue {
    fn admits(&self, it: &Break, age: i64) -> bool {
        let has_state = match self.state.as_slice() {
            [] => self.all || it.needs_attention(),
            states => states.iter().any(|state| state.0 == it.state),
        };
        let has_kind = self.kind.is_empty() || self.kind.iter().any(|kind| kind.0 == it.kind);
        let assignee = it.assignee.as_deref().unwrap_or("none");
        let has_assignee = self.assignee.as_ref().is_none_or(|wanted| wanted.to_lowercase() == assignee.to_lowercase());
        let currency = it.currency.as_ref().map_or("NONE", crate::model::Currency::as_str);
        let has_currency = self.currency.is_none_or(|wanted| wanted.0.as_str() == currency);
        let ages = i64::from(self.min_age.unwrap_or(0))..=i64::from(self.max_age.unwrap_or(u32::MAX));
        has_state && has_kind && has_assignee && has_currency && ages.contains(&age)
    }

    /// Those of the breaks that are asked for, with the clock at `as_of` or else now.
    pub fn select(&self, mut found: Vec<Break>, as_of: Option<Time>) -> Queued {
        let now = as_of.unwrap_or_else(Time::now);
        let is_hidden = |it: &&Break| it.state == BreakState::BeforeCutOver && !self.all && self.state.is_empty();
        let hidden = found.iter().filter(is_hidden).count();
        found.retain(|it| self.admits(it, it.age_days(now)));
        let notes = [
            (hidden > 0).then(|| format!("{hidden} from before the cut-over hidden; see `tieout breaks --all`.")),
            as_of.is_some_and(|as_of| as_of < Time::now()).then(|| {
                "These are today's breaks with the clock set back. Any that has cleared since is not shown.".to_owned()
            }),
        ];
        Queued { breaks: found, now, notes: notes.into_iter().flatten().collect() }
    }
}

/// Which balances.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Balances {
    /// Count postings dated up to this time, or to the end of this date.
    pub as_of: Option<Text<Moment>>,
    /// Count only what the log held at this time or position.
    pub known_at: Option<Text<crate::model::KnownAt>>,
    /// Only this customer's part of `liabilities:customers`.
    pub customer: Option<String>,
    /// Include accounts whose balance is zero.
    pub all: bool,
    /// Add each account's `value` in this currency.
    #[serde(rename = "in")]
    pub value_in: Option<Text<crate::model::Currency>>,
}

impl Balances {
    /// It leaves the snapshot at the position that was asked for.
    pub async fn read(&self, snapshot: &mut Snapshot) -> Result<crate::reports::Table> {
        if let Some(Text(known_at)) = self.known_at {
            crate::reports::balances::rewind(snapshot, known_at).await?;
        }
        let as_of = self.as_of.map(|as_of| as_of.0);
        if let Some(name) = &self.customer {
            require!(self.value_in.is_none(), "for the value of one customer's balance, use `tieout report customers`");
            return crate::reports::customers::balances(snapshot, name, as_of).await;
        }
        match self.value_in {
            Some(Text(into)) => crate::reports::valued::balances(snapshot, as_of, self.all, into).await,
            None => crate::reports::balances::balances(snapshot, as_of, self.all).await,
        }
    }
}

impl App {
    pub async fn queue(&self, snapshot: &mut Snapshot, queue: &Queue) -> Result<Queued> {
        let as_of = queue.as_of.map(|as_of| as_of.0.end(snapshot.zone)).transpose()?;
        let history = queue.all || queue.state.iter().any(|state| state.0 == BreakState::Cleared);
        let found = breaks::breaks_as_of(snapshot, queue.as_of.map(|as_of| as_of.0), history).await?;
        Ok(queue.select(found, as_of))
    }

    /// An id's whole trail, with its breaks and what people did about them. The start of an id will do, if only one has it.
    pub async fn trail(&self, snapshot: &mut Snapshot, id: &str, members: Detail) -> Result<trail::Trail> {
        let all = breaks::breaks(snapshot, Time::now(), false).await?;
        let found = trail::trail(snapshot, id, &all, members).await?;
        if let ([client], true) = (snapshot.clients().as_slice(), found.table.rows.is_empty())
            && let Some(whole) = find::whole_ids(snapshot, client, &[id]).await?.pop().filter(|whole| whole != id)
        {
            return trail::trail(snapshot, &whole, &all, members).await;
        }
        Ok(found)
    }
}
