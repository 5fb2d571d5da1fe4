//! What an action on a break comes to, given the break as it stands.

use anyhow::{Context as _, Result};

use crate::books::{loss_account, write_off};
use crate::event::{Act, ManualEntry};
use crate::model::{Account, BreakKind, BreakState, Id, Key, Kind, Refusal, Time, invalid, refuse, require};
use crate::projector::read_entry;
use crate::reconcile::Deadlines;
use crate::reconcile::queue::Break;
use crate::reports::{Snapshot, breaks};

/// The shortest start of a break's id that is taken for the whole.
const MIN_PREFIX: usize = 6;
const MAX_BREAKS: usize = 1_000;

pub enum OnBreaks {
    Assign(String),
    Note,
    Accept,
    WriteOff(Option<Account>, Time),
    Reopen,
    Approve,
}

impl OnBreaks {
    /// Each with its break's client.
    pub async fn acts(
        &self,
        snapshot: &mut Snapshot,
        deadlines: &Deadlines,
        names: &[String],
    ) -> Result<Vec<(String, Act)>> {
        require!((1..=MAX_BREAKS).contains(&names.len()), "choose 1 to {MAX_BREAKS} breaks");
        let all = breaks::breaks(snapshot, deadlines, Time::now(), true).await?;
        let mut acts: Vec<(String, Act)> = Vec::new();
        for name in names {
            let (client, act) = match self.undo_of_vanished(snapshot, &all, name).await? {
                Some(undo) => undo,
                None => {
                    let it = named(&all, name)?;
                    (it.client.clone(), self.act(snapshot, it).await?)
                }
            };
            require!(
                act.on().is_none_or(|on| acts.iter().all(|(_, act)| act.on().is_none_or(|it| it.id != on.id))),
                "break {name} is named twice"
            );
            acts.push((client, act));
        }
        Ok(acts)
    }

    /// A break that was worked out on reading leaves nothing behind when it clears, except its write-off.
    async fn undo_of_vanished(
        &self,
        snapshot: &mut Snapshot,
        all: &[Break],
        name: &str,
    ) -> Result<Option<(String, Act)>> {
        if !matches!(self, Self::Reopen) || all.iter().any(|it| it.id.starts_with(name)) {
            return Ok(None);
        }
        let query = "SELECT client, position FROM actions WHERE client = ANY ($1) AND break_id = $2 AND action = 'write-off' AND state = 'done'";
        let found = sqlx::query_as(query).bind(snapshot.clients()).bind(name).fetch_optional(&mut *snapshot.tx).await?;
        Ok(found.map(|(client, of)| (client, Act::Undo { of })))
    }

    async fn act(&self, snapshot: &mut Snapshot, it: &Break) -> Result<Act> {
        let (id, on) = (&it.id, it.reference());
        Ok(match self {
            Self::Note => Act::Note { on },
            Self::Reopen if it.kind == BreakKind::StaleWriteOff && it.needs_attention() => {
                Act::Undo { of: it.resource.parse()? }
            }
            Self::Reopen => {
                let written_off = standing_write_off(snapshot, it).await?.is_some();
                require!(
                    written_off || it.state == BreakState::Accepted,
                    "break {id} is {}, so there is nothing to reopen",
                    it.state
                );
                Act::Reopen { on }
            }
            _ if it.cleared.is_some() => refuse!("break {id} has cleared by itself"),
            Self::Assign(to) => Act::Assign { on, to: Some(to.trim().to_owned()).filter(|to| to != "none") },
            Self::Accept => Act::Accept { on },
            Self::Approve => Act::Approve {
                of: standing_write_off(snapshot, it).await?.with_context(|| invalid!("break {id} has no write-off"))?,
            },
            Self::WriteOff(account, at) => {
                Act::WriteOff { on, entry: entry(snapshot, it, account.as_ref(), *at).await? }
            }
        })
    }
}

/// A break's present episode, else its last.
fn named<'b>(all: &'b [Break], name: &str) -> Result<&'b Break> {
    let episodes = || all.iter().filter(|it| name.len() >= MIN_PREFIX && it.id.starts_with(name));
    let it = episodes().max_by_key(|it| it.cleared.unwrap_or(i64::MAX)).ok_or_else(|| {
        Refusal::NotFound(match all.iter().find(|it| it.resource == name) {
            Some(it) => format!("`{name}` is a resource; its break's id is {}", it.id),
            None => format!("no break has the id `{name}`; `tieout breaks --all` lists them"),
        })
    })?;
    require!(episodes().all(|other| other.id == it.id), "several breaks' ids start with `{name}`; give more of it");
    Ok(it)
}

async fn standing_write_off(snapshot: &mut Snapshot, it: &Break) -> Result<Option<i64>> {
    Ok(crate::projector::write_off_of(&mut snapshot.tx, &it.client, &it.id).await?.map(|(position, _)| position))
}

async fn entry(snapshot: &mut Snapshot, it: &Break, account: Option<&Account>, at: Time) -> Result<ManualEntry> {
    let id = &it.id;
    require!(it.kind != BreakKind::StaleWriteOff, "a stale write-off is mended with `tieout breaks reopen {id}`");
    let money = it.money().filter(|money| !money.amount.is_zero());
    let money = money.with_context(|| {
        invalid!("break {id} has no amount to write off; accept it, or post an entry with `tieout adjust`")
    })?;
    // A difference on a bank line is booked from its wire's account.
    let about = it.about.as_ref().filter(|_| it.kind == BreakKind::BankDifference);
    let state = sqlx::query_as(
        "SELECT kind, id, state FROM resources WHERE client = $1 AND id = coalesce($4, $3) AND (kind = $2 OR $4 IS NOT NULL) ORDER BY kind",
    );
    let state: Option<(Kind, String, Vec<u8>)> = state
        .bind(&it.client)
        .bind(&it.resource_kind)
        .bind(&it.resource)
        .bind(about)
        .fetch_optional(&mut *snapshot.tx)
        .await?;
    let resource = state.map(|(kind, id, state)| read_entry(&Key { kind, id: id.into() }, &state)).transpose()?;
    let (account, loss) = match (
        account,
        write_off(it.kind, money, it.wallet.as_deref().map(Id::from).as_ref(), resource.as_ref()),
    ) {
        (Some(account), usual) => (account.clone(), usual.map_or(money.with(money.amount.abs()), |(_, loss)| loss)),
        (None, Some(usual)) => usual,
        (None, None) => refuse!(
            "the amount of this {} stands in no one account; name the one to credit with --account, or accept the break",
            it.kind
        ),
    };
    let (mut debit, mut credit) = (loss_account(it.kind).to_string(), account.to_string());
    if loss.amount.is_negative() {
        std::mem::swap(&mut debit, &mut credit);
    }
    Ok(ManualEntry { debit, credit, money: loss.with(loss.amount.abs()), at })
}
