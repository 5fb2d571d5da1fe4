//! What an action on a break comes to, given the break as it stands.

use std::collections::BTreeMap;

use anyhow::{Context as _, Result, bail};
use foldhash::HashMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::actions::Scope;
use super::{Text, Typed, approval};
use crate::books::{loss_account, read_entry, write_off};
use crate::event::{Act, ManualEntry};
use crate::model::{Account, BreakKind, BreakState, Currency, Id, Key, Kind, Moment, Money, Refusal};
use crate::model::{invalid, refuse, require};
use crate::projector::write_off_of;
use crate::reconcile::Episode;
use crate::reconcile::queue::Break;

/// The shortest start of a break's id that is taken for the whole.
pub(super) const MIN_PREFIX: usize = 6;
const MAX_BREAKS: usize = 1_000;

/// The breaks' amounts as you saw them, with `none` for a break that has none: one amount, a list in the order
/// of the breaks, or an object by their ids. If any has changed, nothing is done.
#[derive(Clone, Deserialize, Serialize, JsonSchema)]
#[serde(untagged, expecting = "`expect` is an amount as text, a list of them, or an object of them by break id")]
pub enum Expected {
    One(String),
    InOrder(Vec<String>),
    ById(BTreeMap<String, String>),
}

impl Expected {
    /// Fails unless the break, which is named at `place` among `names`, is as it was seen.
    fn check(&self, names: &[String], place: usize, it: &Break) -> Result<()> {
        let seen = match self {
            Self::One(amount) if names.len() == 1 => Some(amount),
            Self::InOrder(amounts) if amounts.len() == names.len() => amounts.get(place),
            Self::ById(amounts) => amounts.get(&it.id).or(amounts.get(&names[place])),
            _ => None,
        };
        let seen = match seen.context(invalid!("give one expected amount for each break"))?.trim() {
            "none" => None,
            text => {
                let Text(Typed(amount)) =
                    text.parse().map_err(|error| invalid!("the expected amount `{text}` {error}"))?;
                Some(Money::new(amount, it.currency.unwrap_or(Currency::USD)))
            }
        };
        match approval::change(&it.id, seen, Some(it)) {
            Some(change) => bail!(Refusal::Conflict(format!("{change}, so nothing was done; look at it again"))),
            None => Ok(()),
        }
    }
}

pub(super) enum OnBreaks {
    Assign(String),
    Note,
    Accept,
    WriteOff(Option<Account>, Option<Moment>),
    Reopen,
    Approve,
}

impl Scope<'_> {
    /// Each with its break's client.
    pub(super) async fn on_breaks(
        &mut self,
        what: &OnBreaks,
        names: &[String],
        expected: Option<&Expected>,
    ) -> Result<Vec<(String, Act)>> {
        require!((1..=MAX_BREAKS).contains(&names.len()), "choose 1 to {MAX_BREAKS} breaks");
        let all = self.breaks_for(&Vec::from_iter(names.iter().map(|name| name.trim()))).await?;
        let mut acts = Vec::new();
        let mut ids = Vec::new();
        let mut covered = HashMap::default();
        if matches!(what, OnBreaks::WriteOff(..)) {
            let chosen = names.iter().map(|name| named(&all, name.trim())).collect::<Result<Vec<_>>>()?;
            covered = self.covered(&all, &chosen).await?;
        }
        for (place, name) in names.iter().map(|name| name.trim()).enumerate() {
            let has_vanished = matches!(what, OnBreaks::Reopen) && !all.iter().any(|it| it.id.starts_with(name));
            if has_vanished && let Some(undo) = self.undo_of_vanished(name).await? {
                acts.push(undo);
                continue;
            }
            let it = named(&all, name)?;
            require!(!ids.contains(&&it.id), "break {name} is named twice");
            ids.push(&it.id);
            if let Some(expected) = expected {
                expected.check(names, place, it)?;
            }
            let mut what = what;
            if let Some(by) = covered.get(&it.id) {
                self.notes.push(format!(
                    "Break {} is the same money as break {by}, whose write-off posts it. It is accepted, and posts nothing more.",
                    it.id
                ));
                what = &OnBreaks::Accept;
            }
            acts.push((it.client.clone(), self.on_break(what, it, names.len() == 1).await?));
        }
        Ok(acts)
    }

    /// Two checks can see one loss, or one gain. Gives each of the chosen breaks whose money another of its case stands
    /// for, with that other. One that is already written off comes first, and then one that has an account of its own.
    async fn covered(&mut self, all: &[Break], chosen: &[&Break]) -> Result<HashMap<String, String>> {
        let cases = crate::reconcile::queue::cases(all);
        let is_written_off = |it: &Break| matches!(it.state, BreakState::WrittenOff | BreakState::AwaitingApproval);
        let is_beside_chosen =
            |it: &Break| chosen.iter().any(|own| own.id != it.id && cases.get(&own.id) == cases.get(&it.id));
        let earlier = all.iter().filter(|it| is_written_off(it) && is_beside_chosen(it));
        let mut ranked = Vec::new();
        for it in earlier.chain(chosen.iter().copied()) {
            let (Some(money), Some(case)) = (it.money(), cases.get(&it.id)) else { continue };
            let own = self.own_account(it, money).await?;
            let is_loss = own.as_ref().map_or(loss(it, money), |(_, loss)| *loss).amount.is_positive();
            let rank = (
                !is_written_off(it),
                own.is_none(),
                !it.is_from(&crate::reconcile::checks::circle::CHECK),
                *case != it.id,
            );
            ranked.push(((case, is_loss, money.currency), rank, it));
        }
        ranked.sort_by_key(|(side, rank, _)| (*side, *rank));
        let mut covered = HashMap::default();
        for side in ranked.chunk_by(|a, b| a.0 == b.0) {
            let first = side[0].2;
            let others = side.iter().map(|(.., it)| *it).filter(|it| it.kind != first.kind);
            covered.extend(others.map(|it| (it.id.clone(), first.id.clone())));
        }
        Ok(covered)
    }

    /// The account that a break's money stands in, and the loss, if its kind tells.
    async fn own_account(&mut self, it: &Break, money: Money) -> Result<Option<(Account, Money)>> {
        // The node holds this much more than the books explain.
        if it.kind == BreakKind::ChainBalance {
            return Ok(Some((Account::Chain(it.resource.as_str().into()), -money)));
        }
        if it.is_from(&crate::reconcile::checks::bank::CHECK) {
            let in_transit = "SELECT account FROM journal, LATERAL (VALUES (debit), (credit)) AS side (account)
                              WHERE client = $1 AND id = $2 AND rule IN ('own_wire', 'bank_line') AND starts_with(account, $3)
                              GROUP BY account HAVING sum(CASE account WHEN debit THEN amount ELSE -amount END) <> 0";
            let in_transit =
                sqlx::query_scalar(in_transit).bind(&it.client).bind(&it.resource).bind(Account::IN_TRANSIT);
            let in_transit: Option<String> = in_transit.fetch_optional(&mut *self.snapshot.tx).await?;
            if let Some(account) = in_transit {
                return Ok(Some((
                    account.parse()?,
                    if it.kind == BreakKind::BankDifference { money } else { loss(it, money) },
                )));
            }
        }
        // A difference on any other bank line is booked from its wire's account.
        let about = it.about.as_ref().filter(|_| it.kind == BreakKind::BankDifference);
        let state = sqlx::query_as(
            "SELECT kind, id, state FROM resources WHERE client = $1 AND id = coalesce($4, $3) AND (kind = $2 OR $4 IS NOT NULL) ORDER BY kind",
        );
        let state = state.bind(&it.client).bind(&it.resource_kind).bind(&it.resource).bind(about);
        let state: Option<(Kind, String, Vec<u8>)> = state.fetch_optional(&mut *self.snapshot.tx).await?;
        let resource = state.map(|(kind, id, state)| read_entry(&Key { kind, id: id.into() }, &state)).transpose()?;
        Ok(write_off(it.kind, money, it.wallet.as_deref().map(Id::from).as_ref(), resource.as_ref()))
    }

    /// A break that was worked out on reading leaves nothing behind when it clears, except its write-off.
    async fn undo_of_vanished(&mut self, name: &str) -> Result<Option<(String, Act)>> {
        let query = "SELECT client, position FROM actions WHERE client = ANY ($1) AND break_id = $2 AND action = 'write-off' AND state = 'done'";
        let found = sqlx::query_as(query).bind(self.clients).bind(name).fetch_optional(&mut *self.snapshot.tx).await?;
        Ok(found.map(|(client, of)| (client, Act::Undo { of })))
    }

    async fn on_break(&mut self, what: &OnBreaks, it: &Break, is_alone: bool) -> Result<Act> {
        let (id, on) = (&it.id, it.reference());
        let waiting = "SELECT min(position) FROM actions WHERE client = $1 AND break_id = $2 AND state = 'waiting'";
        let waiting: Option<i64> =
            sqlx::query_scalar(waiting).bind(&it.client).bind(id).fetch_one(&mut *self.snapshot.tx).await?;
        let written_off = write_off_of(&mut self.snapshot.tx, &it.client, id).await?.map(|(position, _)| position);
        Ok(match what {
            OnBreaks::Note => Act::Note { on },
            OnBreaks::Reopen if it.kind == BreakKind::StaleWriteOff && it.needs_attention() => {
                Act::Undo { of: it.resource.parse()? }
            }
            OnBreaks::Reopen => {
                let of = written_off.or(waiting);
                require!(
                    of.is_some() || it.state == BreakState::Accepted,
                    "break {id} is {}, so there is nothing to reopen",
                    it.state
                );
                Act::Reopen { on, of }
            }
            OnBreaks::Approve => Act::Approve {
                of: waiting.or(written_off).with_context(|| invalid!("nothing waits for approval on break {id}"))?,
            },
            _ if it.cleared.is_some() => bail!(Refusal::Conflict(format!("break {id} has cleared by itself"))),
            OnBreaks::Assign(to) => Act::Assign { on, to: Some(to.clone()).filter(|to| to != "none") },
            _ if written_off.is_none() && waiting.is_some() => bail!(Refusal::Conflict(format!(
                "accepting break {id} already waits for a second person, which must be taken back first. Next: `tieout breaks reopen {id} --reason REASON`"
            ))),
            OnBreaks::Accept => Act::Accept { on },
            OnBreaks::WriteOff(account, date) => {
                Act::WriteOff { on, entry: self.write_off(it, account.as_ref(), *date, is_alone).await? }
            }
        })
    }

    /// Among several breaks, `named` is only for those that have no account of their own.
    async fn write_off(
        &mut self,
        it: &Break,
        named: Option<&Account>,
        date: Option<Moment>,
        is_alone: bool,
    ) -> Result<ManualEntry> {
        let id = &it.id;
        require!(
            it.kind != BreakKind::StaleWriteOff,
            "a stale write-off can only be undone. Next: `tieout breaks reopen {id} --reason REASON`"
        );
        require!(it.kind != BreakKind::RecordChanged, "no money stands behind break {id}, so it can only be accepted");
        let money = it.money().filter(|money| !money.amount.is_zero());
        require!(
            it.kind != BreakKind::Overdrawn,
            "a customer's debt is written off by an entry that names the customer, which clears its break. Next: \
             `tieout adjust --debit expenses:write-offs --credit liabilities:customers --customer NAME --amount AMOUNT \
             --currency CURRENCY --reason REASON`"
        );
        let money = money.with_context(|| {
            invalid!(
                "break {id} has no amount to write off; accept it, or post an entry. Next: `{}`",
                crate::model::NextStep::Adjust
            )
        })?;
        let own = self.own_account(it, money).await?;
        let (account, loss) = match (named, own) {
            (Some(named), Some((own, loss))) if is_alone && *named != own => {
                self.warnings.push(format!("The money of break {id} stands in {own}, not in {named}."));
                (named.clone(), loss)
            }
            (_, Some(own)) => own,
            (Some(named), None) => (named.clone(), loss(it, money)),
            (None, None) => refuse!(
                "the amount of break {id} ({}) stands in no one account; name the one to credit with --account, or accept the break",
                it.kind
            ),
        };
        require!(account != loss_account(it.kind), "the debit and the credit are the same account");
        let (mut debit, mut credit) = (loss_account(it.kind).to_string(), account.to_string());
        if loss.amount.is_negative() {
            std::mem::swap(&mut debit, &mut credit);
        }
        let at = self.entry_time(&it.client, date).await?;
        Ok(ManualEntry { debit, credit, money: loss.with(loss.amount.abs()), at })
    }
}

/// What is lost by a break that has no account of its own. It is negative for a gain, so that opposite breaks offset.
fn loss(it: &Break, money: Money) -> Money {
    match it.kind {
        // Money came into the bank, or Circle has more to lend, that the books do not explain.
        BreakKind::BankUnmatched if it.resource_kind == Episode::LINE => -money,
        BreakKind::StatementGap => -money,
        BreakKind::CreditMismatch if it.resource_kind == Kind::CreditLine.as_str() => -money,
        // A wire is signed as the bank would show it, and a fee as it was charged.
        BreakKind::BankUnmatched | BreakKind::FeeMismatch => money,
        _ => money.with(money.amount.abs()),
    }
}

/// A break's present episode, else its last.
pub(super) fn named<'b>(all: &'b [Break], name: &str) -> Result<&'b Break> {
    let episodes = || all.iter().filter(|it| name.len() >= MIN_PREFIX && it.id.starts_with(name));
    let it = episodes().max_by_key(|it| it.cleared.unwrap_or(i64::MAX)).ok_or_else(|| {
        Refusal::NotFound(match all.iter().find(|it| it.resource == name) {
            Some(it) => format!("`{name}` is a resource; its break's id is {}", it.id),
            None => format!("no break has the id `{name}`; see `tieout breaks --all`"),
        })
    })?;
    require!(episodes().all(|other| other.id == it.id), "several breaks' ids start with `{name}`; give more of it");
    Ok(it)
}
