//! A person's request, checked against the books, recorded, and told back as the books took it.

use anyhow::{Result, bail};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::break_actions::{Expected, OnBreaks};
use super::entries::Adjustment;
use super::rehearsal::Purpose;
use super::{App, Text, Typed};
use crate::db::arguments;
use crate::event::{Act, NewEvent};
use crate::intake::actions::Recording;
use crate::intake::actions::{self, Actor};
use crate::intake::checked_text;
use crate::intake::erase;
use crate::log::Head;
use crate::model::{Account, Currency, Moment, Money, Month, Refusal, refuse, require};
use crate::reports::{Snapshot, Table};

/// How often a request is checked again because someone else acted while it was being checked.
const MAX_TRIES: usize = 50;

#[derive(Clone, Deserialize, Serialize, JsonSchema)]
#[serde(tag = "action", rename_all = "kebab-case", deny_unknown_fields)]
pub enum Request {
    /// Give breaks to a person, or to `none`.
    Assign { breaks: Vec<String>, to: String },
    /// Add the reason to breaks as a note.
    Note { breaks: Vec<String> },
    /// Take breaks off the queue, posting nothing.
    Accept {
        breaks: Vec<String>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        expect: Option<Expected>,
    },
    /// Post breaks' amounts to expenses:write-offs, from `account` where their kind does not tell which.
    WriteOff {
        breaks: Vec<String>,
        account: Option<Text<Account>>,
        date: Option<Text<Moment>>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        expect: Option<Expected>,
    },
    /// Put breaks back on the queue, and undo their write-offs.
    Reopen { breaks: Vec<String> },
    /// Let what another person asked for these breaks take effect, or else the waiting action at a position.
    Approve {
        #[serde(default)]
        breaks: Vec<String>,
        position: Option<i64>,
    },
    /// Turn down a waiting action.
    Reject { position: i64 },
    /// Cancel an adjustment, an opening balance or a write-off with another entry, take back a match, or have a duplicate count again.
    Undo { position: i64 },
    /// Sign a nightly report as reviewed.
    Review { position: i64 },
    /// Put items in a settlement, or join a bank line to its wires. With none, a line takes the one suggested.
    Match {
        target: String,
        #[serde(default)]
        items: Vec<String>,
    },
    /// Take items out of a settlement, or a bank line from its wire.
    Unmatch {
        target: String,
        #[serde(default)]
        items: Vec<String>,
    },
    /// Post a manual entry.
    Adjust(Adjustment),
    /// State an account's balance at a cut-over, debit-positive.
    Opening {
        account: Option<Text<Account>>,
        /// Whose part of `liabilities:customers` it is.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        customer: Option<String>,
        amount: Text<Typed>,
        currency: Text<Currency>,
        at: Text<Moment>,
    },
    /// State what up to 1,000 customers are owed at a cut-over.
    CustomerOpenings { balances: Vec<super::customers::CustomerBalance>, at: Text<Moment> },
    /// Post a line of Circle's statement that no notification will explain, and pair the two.
    Book {
        line: String,
        account: Text<Account>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        customer: Option<String>,
    },
    /// Replace the policy with this TOML.
    Policy {
        policy: String,
        /// The `version` of the policy that this one was made from. If another has come since, nothing is done.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        version: Option<i64>,
    },
    /// Only for a preview, since `App::retract` is what retracts.
    #[serde(skip)]
    Retract { batches: Vec<String> },
    /// Reopen the latest closed month, given as YYYY-MM. Its close stays in the log.
    ReopenMonth { month: Text<Month> },
}

/// Whose books a request may touch. One that names nothing in them needs there to be just one.
pub struct Scope<'s> {
    pub app: &'s App,
    pub clients: &'s [String],
    pub snapshot: Snapshot,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    pub(super) breaks: Option<std::sync::Arc<[crate::reconcile::queue::Break]>>,
    /// The closes and retractions that the request's approvals let through.
    pub sequels: Vec<NewEvent>,
    /// The erasure that its approval lets through, with its client.
    pub erasure: Option<(String, erase::Request)>,
    /// The ids that could not be used, each by its place in the request, with why.
    pub refused: Vec<(usize, String)>,
}

pub struct Done {
    pub actions: Table,
    pub heads: Vec<Head>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    pub refused: Vec<(usize, String)>,
    /// The same request was made before, and these are its actions.
    pub is_repeat: bool,
    /// Someone else acted first.
    pub is_void: bool,
}

/// A request of which every id was refused.
#[derive(Debug, thiserror::Error)]
#[error("none of those ids can be used, so nothing was done: {}", .0.first().map_or("", |(_, cause)| cause))]
pub struct AllRefused(pub Vec<(usize, String)>);

impl App {
    pub(super) async fn scope<'s>(&'s self, clients: &'s [String]) -> Result<Scope<'s>> {
        Ok(Scope::new(self, clients, self.snapshot_within(clients).await?))
    }

    pub async fn act(&self, clients: &[String], actor: Actor, request: Request) -> Result<Done> {
        let said = crate::event::digest_of(&[&serde_json::to_vec(&request)?, actor.reason.trim().as_bytes()]);
        for _ in 0..MAX_TRIES {
            let mut scope = self.scope(clients).await?;
            let earlier = actions::earlier(&mut scope.snapshot.tx, clients, &actor, &said).await?;
            if !earlier.is_empty() {
                drop(scope);
                let mut done = self.done(clients, &earlier).await?;
                done.notes.push("This request was made before; nothing more was done.".to_owned());
                return Ok(Done { is_repeat: true, ..done });
            }
            let rehearsals = Box::pin(scope.check(Purpose::Act(&actor.author), request.clone())).await?;
            let Scope { snapshot, mut notes, mut warnings, sequels, erasure, refused, .. } = scope;
            let heads = snapshot.heads.clone();
            drop(snapshot);
            let acts = rehearsals.into_iter().flat_map(|it| it.acts).collect();
            let recording = Recording { actor: &actor, said, heads: &heads, acts, sequels };
            let places = match erasure {
                None => recording.commit(&self.pool).await?,
                Some((client, request)) => {
                    let Some((places, erased)) = Box::pin(self.erase_as_approved(&client, &request, recording)).await?
                    else {
                        continue;
                    };
                    notes.push(erased.summary());
                    warnings.extend(erased.left);
                    Some(places)
                }
            };
            if let Some(places) = places {
                let done = self.done(clients, &places).await?;
                let notes = [done.notes, notes].concat();
                return Ok(Done { notes, warnings: [warnings, done.warnings].concat(), refused, ..done });
            }
        }
        bail!(overtaken())
    }

    /// What the books made of the actions at these places.
    async fn done(&self, clients: &[String], places: &[(String, i64)]) -> Result<Done> {
        let mut snapshot = self.snapshot_within(clients).await?;
        let ((actions, notes), mut warnings) = (told(&mut snapshot, places).await?, Vec::new());
        for row in &actions.rows {
            let text = |column| actions.get(row, column).text();
            if !matches!((text("action"), text("state")), (Some("match" | "unmatch"), Some("done"))) {
                continue;
            }
            let verdict = sqlx::query_as(
                "SELECT match, difference, currency FROM reporting.settlements WHERE client = $1 AND id = $2",
            );
            if let Some((how, Some(difference), Some(currency))) =
                verdict.bind(text("client")).bind(text("subject")).fetch_optional(&mut *snapshot.tx).await?
            {
                let (how, money): (String, _) = (how, Money::new(difference, currency));
                let off = if money.amount.is_zero() { String::new() } else { format!(", and is off by {money}") };
                warnings.push(format!("The settlement is now {how}{off}."));
            }
        }
        let is_void = actions.rows.iter().any(|row| actions.show(row, "state") == "void");
        Ok(Done { actions, heads: snapshot.heads, notes, warnings, refused: Vec::new(), is_repeat: false, is_void })
    }
}

pub(super) fn overtaken() -> Refusal {
    Refusal::Conflict("someone else acted just now, so nothing was done; look again, and repeat it".to_owned())
}

/// The actions at these places, and sentences on what they did.
pub async fn told(snapshot: &mut Snapshot, places: &[(String, i64)]) -> Result<(Table, Vec<String>)> {
    let (mut actions, mut notes) = (Table::default(), Vec::new());
    for places in places.chunk_by(|a, b| a.0 == b.0) {
        let (client, positions) = (&places[0].0, places.iter().map(|place| place.1).collect::<Vec<_>>());
        let theirs = "WHERE client = $1 AND position = ANY ($2) ORDER BY position";
        let table = snapshot
            .table(&format!("SELECT * FROM reporting.actions {theirs}"), arguments![client, &positions])
            .await?;
        let postings = format!("SELECT * FROM journal {theirs}, line");
        let postings = snapshot.table(&postings, arguments![client, &positions]).await?;
        for row in &postings.rows {
            let [debit, credit, amount, currency] =
                ["debit", "credit", "amount", "currency"].map(|name| postings.show(row, name));
            let zone = snapshot.zone_of(client);
            let at = postings.get(row, "effective_at").for_people(zone);
            notes.push(format!("Posted {amount} {currency}: debit {debit}, credit {credit}, dated {at} {zone}."));
        }
        notes.extend(table.rows.iter().filter_map(|row| match table.show(row, "state").as_str() {
            "waiting" => Some(format!(
                "Nothing is posted or changed until a second person approves it. Next: `tieout approve {} --reason REASON`.",
                table.show(row, "position")
            )),
            "void" => Some("Someone else acted first, so this did nothing. See `tieout list actions`.".to_owned()),
            _ => None,
        }));
        actions.append(table);
    }
    Ok((actions, notes))
}

impl<'s> Scope<'s> {
    pub(super) fn new(app: &'s App, clients: &'s [String], snapshot: Snapshot) -> Self {
        Self {
            app,
            clients,
            snapshot,
            notes: Vec::new(),
            warnings: Vec::new(),
            breaks: None,
            sequels: Vec::new(),
            erasure: None,
            refused: Vec::new(),
        }
    }

    /// The actions that a request comes to, each with its client.
    pub(super) async fn acts(&mut self, request: Request) -> Result<Vec<(String, Act)>> {
        let (breaks, what, expected) = match request {
            Request::Assign { breaks, to } => {
                require!(
                    !to.trim().is_empty(),
                    "name the person to assign it to, or `none` to take it from whoever has it"
                );
                (breaks, OnBreaks::Assign(checked_text("assignee", &to)?), None)
            }
            Request::Note { breaks } => (breaks, OnBreaks::Note, None),
            Request::Accept { breaks, expect } => (breaks, OnBreaks::Accept, expect),
            Request::Reopen { breaks } => (breaks, OnBreaks::Reopen, None),
            Request::Approve { breaks, position: None } => (breaks, OnBreaks::Approve, None),
            Request::WriteOff { breaks, account, date, expect } => {
                (breaks, OnBreaks::WriteOff(account.map(|it| it.0), date.map(|it| it.0)), expect)
            }
            Request::Match { target, items } => return self.place(target.trim(), &items, true).await,
            Request::Unmatch { target, items } => return self.place(target.trim(), &items, false).await,
            Request::Approve { breaks, position: Some(of) } => {
                require!(breaks.is_empty(), "give breaks or a position, not both");
                return self.alone(Act::Approve { of });
            }
            Request::Policy { policy, version } => {
                self.check_policy(&policy, version).await?;
                return self.alone(Act::Policy { policy });
            }
            Request::Reject { position: of } => return self.alone(Act::Reject { of }),
            Request::Undo { position } => return self.undo(position).await,
            Request::Retract { batches } => {
                let found = crate::intake::retract::find(&mut self.snapshot.tx, self.clients, &batches).await?;
                return Ok(found.into_iter().map(|it| (it.client, Act::Retract { batch: it.id })).collect());
            }
            Request::Review { position: of } => return self.alone(Act::Review { of }),
            Request::Adjust(adjustment) => {
                let act = self.adjustment(adjustment).await?;
                return self.alone(act);
            }
            Request::Opening { account, customer, amount, currency, at } => {
                let balance = Money::new(amount.0.0, currency.0);
                let act = self.opening_of(account.map(|it| it.0), customer.as_deref(), balance, at.0).await?;
                return self.alone(act);
            }
            Request::CustomerOpenings { balances, at } => return self.openings(&balances, at.0).await,
            Request::Book { line, account, customer } => {
                let act = self.book(line.trim(), account.0, customer).await?;
                return self.alone(act);
            }
            Request::ReopenMonth { month } => {
                let act = self.reopening(month.0).await?;
                return self.alone(act);
            }
        };
        self.on_breaks(&what, &breaks, expected.as_ref()).await
    }

    pub(super) fn client(&self) -> Result<String> {
        match self.clients {
            [only] => Ok(only.clone()),
            _ => refuse!("this is for one client; name it"),
        }
    }

    fn alone(&self, act: Act) -> Result<Vec<(String, Act)>> {
        Ok(vec![(self.client()?, act)])
    }

    /// Undoing a match is unmatching what it matched.
    async fn undo(&mut self, of: i64) -> Result<Vec<(String, Act)>> {
        let client = self.client()?;
        let is_match = "SELECT EXISTS (SELECT FROM actions WHERE client = $1 AND position = $2 AND action = 'match' AND state = 'done')";
        if sqlx::query_scalar(is_match).bind(&client).bind(of).fetch_one(&mut *self.snapshot.tx).await? {
            let act = actions::read(&mut self.snapshot.tx, &client, of).await?.0.act;
            if let Some((target, ids)) = super::matching::request_of(&act) {
                return self.place(&target, &ids, false).await;
            }
        }
        self.alone(Act::Undo { of })
    }
}
