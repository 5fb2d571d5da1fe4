//! A person's actions on breaks.

use anyhow::{Context as _, Result, bail, ensure};

use super::actions::Why;
use super::{Context, Status};
use crate::books::{Account, BreakKind, write_off};
use crate::circle::{Id, Key};
use crate::event::{Act, BreakRef, ManualEntry};
use crate::projector::read_entry;
use crate::report::breaks::Break;
use crate::report::{Moment, Snapshot};
use crate::time::Time;

/// The shortest start of a break's id that is taken for the whole.
const MIN_PREFIX: usize = 6;

#[derive(clap::Subcommand)]
pub enum BreakAction {
    /// Give breaks to a person
    Assign {
        #[command(flatten)]
        on: On,
        /// The person, or `none`
        #[arg(long, alias = "assignee", value_name = "NAME")]
        to: String,
    },
    /// Add a note, which is the reason, to breaks
    Note(On),
    /// Take breaks off the queue, posting nothing. One comes back if its amount changes
    Accept(On),
    /// Post breaks' amounts to expenses:write-offs
    WriteOff {
        #[command(flatten)]
        on: On,
        /// The account to credit, where the kind of break does not tell
        #[arg(long)]
        account: Option<Account>,
        /// When it takes effect [default: now]
        #[arg(long, value_name = "T")]
        date: Option<Moment>,
    },
    /// Put breaks back on the queue, and undo their write-offs
    Reopen(On),
    /// Approve another person's write-offs
    Approve(On),
}

#[derive(clap::Args)]
pub struct On {
    /// Each break's id, or its first 6 characters
    #[arg(required = true, value_name = "ID")]
    ids: Vec<String>,
    #[command(flatten)]
    why: Why,
}

impl BreakAction {
    fn on(&self) -> &On {
        match self {
            Self::Assign { on, .. } | Self::WriteOff { on, .. } => on,
            Self::Note(on) | Self::Accept(on) | Self::Reopen(on) | Self::Approve(on) => on,
        }
    }

    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let mut snapshot = context.snapshot().await?;
        let all = context.breaks(&mut snapshot, Time::now(), true).await?;
        let mut acts: Vec<(String, Act)> = Vec::new();
        for name in &self.on().ids {
            let (client, act) = match self.undo_of_vanished(&mut snapshot, &all, name).await? {
                Some(undo) => undo,
                None => {
                    let it = named(&all, name)?;
                    (it.client.clone(), self.act(context, &mut snapshot, it).await?)
                }
            };
            ensure!(
                act.on().is_none_or(|on| acts.iter().all(|(_, act)| act.on().is_none_or(|it| it.id != on.id))),
                "break {name} is named twice"
            );
            acts.push((client, act));
        }
        drop(snapshot);
        let Why { reason, request_id } = &self.on().why;
        context.act(Why { reason: reason.clone(), request_id: request_id.clone() }, acts).await
    }

    /// A break that was worked out on reading leaves nothing behind when it clears, except its write-off.
    async fn undo_of_vanished(
        &self,
        snapshot: &mut Snapshot,
        all: &[Break],
        name: &str,
    ) -> Result<Option<(String, Act)>> {
        if !matches!(self, Self::Reopen(_)) || all.iter().any(|it| it.id.starts_with(name)) {
            return Ok(None);
        }
        let query = "SELECT client, position FROM actions WHERE client = ANY ($1) AND break_id = $2 AND action = 'write-off' AND state = 'done'";
        let found = sqlx::query_as(query).bind(snapshot.clients()).bind(name).fetch_optional(&mut *snapshot.tx).await?;
        Ok(found.map(|(client, of)| (client, Act::Undo { of })))
    }

    async fn act(&self, context: &Context<'_>, snapshot: &mut Snapshot, it: &Break) -> Result<Act> {
        let (id, kind, money) = (it.id.clone(), it.finding.kind, it.finding.money);
        let on = BreakRef { id: id.clone(), kind: kind.to_string(), resource: it.resource.clone(), money };
        let is_retry = self.on().why.request_id.is_some();
        Ok(match self {
            Self::Note(_) => Act::Note { on },
            Self::Reopen(_) if kind == BreakKind::StaleWriteOff && it.needs_attention() => {
                Act::Undo { of: it.resource.parse()? }
            }
            Self::Reopen(_) => {
                let written_off = standing_write_off(snapshot, it).await?.is_some();
                ensure!(
                    written_off || it.state == "accepted" || is_retry,
                    "break {id} is {}, so there is nothing to reopen",
                    it.state
                );
                Act::Reopen { on }
            }
            _ if it.cleared.is_some() => bail!("break {id} has cleared by itself"),
            Self::Assign { to, .. } => Act::Assign { on, to: Some(to.trim().to_owned()).filter(|to| to != "none") },
            Self::Accept(_) => Act::Accept { on },
            Self::Approve(_) => Act::Approve {
                of: standing_write_off(snapshot, it).await?.with_context(|| format!("break {id} has no write-off"))?,
            },
            Self::WriteOff { account, date, .. } => {
                Act::WriteOff { on, entry: entry(snapshot, it, account.as_ref(), context.entry_time(*date)?).await? }
            }
        })
    }
}

/// A break's present spell, else its last.
fn named<'b>(all: &'b [Break], name: &str) -> Result<&'b Break> {
    let spells = || all.iter().filter(|it| name.len() >= MIN_PREFIX && it.id.starts_with(name));
    let it = spells().max_by_key(|it| it.cleared.unwrap_or(i64::MAX)).with_context(|| {
        match all.iter().find(|it| it.resource == name) {
            Some(it) => format!("`{name}` is a resource; its break's id is {}", it.id),
            None => format!("no break has the id `{name}`; `tieout breaks --all` lists them"),
        }
    })?;
    ensure!(spells().all(|other| other.id == it.id), "several breaks' ids start with `{name}`; give more of it");
    Ok(it)
}

async fn standing_write_off(snapshot: &mut Snapshot, it: &Break) -> Result<Option<i64>> {
    Ok(crate::projector::write_off_of(&mut snapshot.tx, &it.client, &it.id).await?.map(|(position, _)| position))
}

async fn entry(snapshot: &mut Snapshot, it: &Break, account: Option<&Account>, at: Time) -> Result<ManualEntry> {
    let id = &it.id;
    ensure!(
        it.finding.kind != BreakKind::StaleWriteOff,
        "a stale write-off is mended with `tieout breaks reopen {id}`"
    );
    let money = it.finding.money.filter(|money| !money.amount.is_zero());
    let money = money.with_context(|| {
        format!("break {id} has no amount to write off; accept it, or post an entry with `tieout adjust`")
    })?;
    let state = sqlx::query_scalar("SELECT state FROM resources WHERE client = $1 AND kind = $2 AND id = $3");
    let state: Option<Vec<u8>> =
        state.bind(&it.client).bind(&it.resource_kind).bind(&it.resource).fetch_optional(&mut *snapshot.tx).await?;
    let resource = state
        .map(|state| read_entry(&Key { kind: it.resource_kind.parse()?, id: it.resource.as_str().into() }, &state))
        .transpose()?;
    let (account, loss) = match (
        account,
        write_off(&it.finding, it.wallet.as_deref().map(Id::from).as_ref(), resource.as_ref()),
    ) {
        (Some(account), usual) => (account.clone(), usual.map_or(money.with(money.amount.abs()), |(_, loss)| loss)),
        (None, Some(usual)) => usual,
        (None, None) => bail!(
            "the amount of this {} stands in no one account; name the one to credit with --account, or accept the break",
            it.finding.kind
        ),
    };
    let (mut debit, mut credit) = (Account::WriteOffs.to_string(), account.to_string());
    if loss.amount.is_negative() {
        std::mem::swap(&mut debit, &mut credit);
    }
    Ok(ManualEntry { debit, credit, money: loss.with(loss.amount.abs()), at })
}
