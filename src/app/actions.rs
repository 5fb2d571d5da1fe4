//! A person's request, checked against the books, recorded, and told back as the books took it.

use anyhow::Result;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::break_actions::OnBreaks;
use super::{App, Text};
use crate::db::arguments;
use crate::event::{Act, ManualEntry};
use crate::intake::actions::{self, Actor};
use crate::log::Head;
use crate::model::{Account, Amount, Currency, MASTER, MICROSECOND, Moment, Money, Policy, Time, refuse, require};
use crate::reports::{Snapshot, Table};

#[derive(Clone, Deserialize, Serialize, JsonSchema)]
#[serde(tag = "action", rename_all = "kebab-case", deny_unknown_fields)]
pub enum Request {
    /// Give breaks to a person, or to `none`.
    Assign { breaks: Vec<String>, to: String },
    /// Add the reason to breaks as a note.
    Note { breaks: Vec<String> },
    /// Take breaks off the queue, posting nothing.
    Accept { breaks: Vec<String> },
    /// Post breaks' amounts to expenses:write-offs, from `account` where their kind does not tell which.
    WriteOff { breaks: Vec<String>, account: Option<Text<Account>>, date: Option<Text<Moment>> },
    /// Put breaks back on the queue, and undo their write-offs.
    Reopen { breaks: Vec<String> },
    /// Let another person's write-offs of these breaks take effect, or else the waiting action at a position.
    Approve {
        #[serde(default)]
        breaks: Vec<String>,
        position: Option<i64>,
    },
    /// Turn down a waiting action.
    Reject { position: i64 },
    /// Cancel an adjustment, an opening balance or a write-off with another entry.
    Undo { position: i64 },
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
    Adjust {
        debit: Text<Account>,
        credit: Text<Account>,
        amount: Text<Amount>,
        currency: Text<Currency>,
        date: Option<Text<Moment>>,
    },
    /// State an account's balance at a cut-over, debit-positive.
    Opening { account: Text<Account>, amount: Text<Amount>, currency: Text<Currency>, at: Text<Moment> },
    /// Replace the policy with this TOML.
    Policy { policy: String },
}

/// Whose books a request may touch. One that names nothing in them needs there to be just one.
pub struct Scope<'s> {
    pub clients: &'s [String],
    pub snapshot: Snapshot,
    pub warnings: Vec<String>,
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
    pub async fn act(&self, clients: &[String], actor: Actor, request: Request) -> Result<Done> {
        let said = crate::event::digest_of(&[&serde_json::to_vec(&request)?, actor.reason.trim().as_bytes()]);
        let mut scope = Scope {
            clients,
            snapshot: self.snapshot_within(clients).await?,
            warnings: Vec::new(),
            refused: Vec::new(),
        };
        let earlier = actions::earlier(&mut scope.snapshot.tx, clients, &actor, &said).await?;
        let (is_repeat, acts) =
            (!earlier.is_empty(), if earlier.is_empty() { self.acts(&mut scope, request).await? } else { Vec::new() });
        let Scope { snapshot, mut warnings, refused, .. } = scope;
        drop(snapshot);
        let settlement = acts.iter().find_map(|(client, act)| match act {
            Act::Match { settlement, .. } | Act::Unmatch { settlement, .. } => {
                Some((client.clone(), settlement.to_string()))
            }
            _ => None,
        });
        let places = if is_repeat {
            earlier
        } else {
            actions::record(&self.pool, &actor, &said, self.require_approval, acts).await?
        };

        let mut snapshot = self.snapshot_within(clients).await?;
        let (actions, mut notes) = told(&mut snapshot, &places).await?;
        notes.extend(is_repeat.then(|| "This request was made before; nothing more was done.".to_owned()));
        if let Some((client, id)) = settlement {
            let verdict = sqlx::query_as(
                "SELECT match, difference, currency FROM reporting.settlements WHERE client = $1 AND id = $2",
            );
            if let Some((how, Some(difference), Some(currency))) =
                verdict.bind(client).bind(id).fetch_optional(&mut *snapshot.tx).await?
            {
                let (how, money): (String, _) = (how, Money::new(difference, currency));
                let off = if money.amount.is_zero() { String::new() } else { format!(", and is off by {money}") };
                warnings.push(format!("The settlement is now {how}{off}."));
            }
        }
        let is_void = actions.rows.iter().any(|row| actions.show(row, "state") == "void");
        Ok(Done { actions, heads: snapshot.heads, notes, warnings, refused, is_repeat, is_void })
    }

    async fn acts(&self, scope: &mut Scope<'_>, request: Request) -> Result<Vec<(String, Act)>> {
        let (breaks, what) = match request {
            Request::Assign { breaks, to } => (breaks, OnBreaks::Assign(to)),
            Request::Note { breaks } => (breaks, OnBreaks::Note),
            Request::Accept { breaks } => (breaks, OnBreaks::Accept),
            Request::Reopen { breaks } => (breaks, OnBreaks::Reopen),
            Request::Approve { breaks, position: None } => (breaks, OnBreaks::Approve),
            Request::WriteOff { breaks, account, date } => {
                (breaks, OnBreaks::WriteOff(account.map(|it| it.0), self.entry_time(date)?))
            }
            Request::Match { target, items } => return scope.place(&target, &items, true).await,
            Request::Unmatch { target, items } => return scope.place(&target, &items, false).await,
            Request::Approve { breaks, position: Some(of) } => {
                require!(breaks.is_empty(), "give breaks or a position, not both");
                return scope.alone(Act::Approve { of });
            }
            Request::Policy { policy } => return scope.policy(policy).await,
            Request::Reject { position: of } => return scope.alone(Act::Reject { of }),
            Request::Undo { position: of } => return scope.alone(Act::Undo { of }),
            Request::Adjust { debit: Text(debit), credit: Text(credit), amount, currency, date } => {
                scope.warn_if_new(&debit).await?;
                scope.warn_if_new(&credit).await?;
                let (money, at) = (Money::new(amount.0, currency.0), self.entry_time(date)?);
                return scope.alone(Act::Adjust {
                    entry: ManualEntry { debit: debit.to_string(), credit: credit.to_string(), money, at },
                });
            }
            Request::Opening { account, amount, currency, at: Text(at) } => {
                // A later cut-over would swallow every movement until then, and hide every break.
                require!(at.start(self.zone)? <= Time::now(), "the cut-over is in the future");
                return scope.opening(account.0, Money::new(amount.0, currency.0), at.end(self.zone)?).await;
            }
        };
        what.acts(&mut scope.snapshot, &self.deadlines, &breaks).await
    }

    /// When an entry is dated: now, unless a time or a day is given.
    fn entry_time(&self, date: Option<Text<Moment>>) -> Result<Time> {
        let now = Time::now().floor(MICROSECOND);
        let Some(Text(date)) = date else { return Ok(now) };
        let (start, end) = (date.start(self.zone)?, date.end(self.zone)?);
        Ok(if (start..=end).contains(&now) { now } else { end })
    }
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
        let postings =
            snapshot.table(&format!("SELECT * FROM journal {theirs}, line"), arguments![client, &positions]).await?;
        for row in &postings.rows {
            let [at, debit, credit, amount, currency] =
                ["effective_at", "debit", "credit", "amount", "currency"].map(|name| postings.show(row, name));
            notes.push(format!("Posted {amount} {currency}: debit {debit}, credit {credit}, dated {at} UTC."));
        }
        notes.extend(table.rows.iter().filter_map(|row| match table.show(row, "state").as_str() {
            "waiting" => Some(format!(
                "Nothing is posted until a second person approves it, on its page or with `tieout approve {}`.",
                table.show(row, "position")
            )),
            "void" => Some("Someone else acted first, so this did nothing. See `tieout list actions`.".to_owned()),
            _ => None,
        }));
        actions.append(table);
    }
    Ok((actions, notes))
}

impl Scope<'_> {
    fn client(&self) -> Result<String> {
        match self.clients {
            [only] => Ok(only.clone()),
            _ => refuse!("this is for one client; name it"),
        }
    }

    fn alone(&self, act: Act) -> Result<Vec<(String, Act)>> {
        Ok(vec![(self.client()?, act)])
    }

    async fn policy(&mut self, policy: String) -> Result<Vec<(String, Act)>> {
        let known = sqlx::query_scalar(
            "SELECT DISTINCT account FROM statements WHERE client = $1 AND NOT from_circle ORDER BY 1",
        );
        let known: Vec<String> = known.bind(self.client()?).fetch_all(&mut *self.snapshot.tx).await?;
        for account in Policy::parse(&policy)?.bank_accounts.iter().filter(|it| !known.contains(&it.statement)) {
            let others = if known.is_empty() {
                String::new()
            } else {
                format!(" The statements so far are of `{}`.", known.join("`, `"))
            };
            self.warnings.push(format!(
                "No statement is of the account `{}` yet, so its wires are not checked.{others}",
                account.statement
            ));
        }
        self.alone(Act::Policy { policy })
    }

    /// An account that is new to the books is more often a typing mistake than not.
    async fn warn_if_new(&mut self, account: &Account) -> Result<()> {
        let used = sqlx::query_scalar("SELECT EXISTS (SELECT FROM daily_totals WHERE client = $1 AND account = $2)");
        let used: bool = used.bind(self.client()?).bind(account.to_string()).fetch_one(&mut *self.snapshot.tx).await?;
        if !used && matches!(account, Account::Custom(_) | Account::Wallet(_) | Account::Unsettled(_)) {
            self.warnings
                .push(format!("{account} is a new account. If that is a mistake, `tieout undo` takes this back."));
        }
        Ok(())
    }

    async fn opening(&mut self, account: Account, balance: Money, at: Time) -> Result<Vec<(String, Act)>> {
        let client = self.client()?;
        self.warn_if_new(&account).await?;
        let master = self.snapshot.wallets.master(&client).to_owned();
        if let (MASTER, Account::Wallet(wallet) | Account::Unsettled(wallet)) = (master.as_str(), &account) {
            let unnamed = sqlx::query_scalar::<_, bool>(
                "SELECT EXISTS (SELECT FROM reporting.balances WHERE client = $1 AND account = $2)",
            );
            let unnamed = unnamed.bind(&client).bind(account.other_name(wallet).map(|account| account.to_string()));
            require!(
                !unnamed.fetch_one(&mut *self.snapshot.tx).await?,
                "some money is booked under the wallet `master`, which may be {wallet} and would then count twice; name the \
                 master wallet with --master-wallet"
            );
        }
        if balance.amount.is_positive() && account.to_string().starts_with("liabilities") {
            let advice = "Balances are debit-positive, so money owed is negative. If that is what you meant, state it again with a minus.";
            self.warnings.push(advice.to_owned());
        }
        let also = account.other_name(&master).map(|account| account.to_string());
        self.alone(Act::Opening { account: account.to_string(), also, balance, at })
    }
}
