//! People's actions, applied in log order.
//!
//! The commands check an action before they append it. Two people can still act at once, so one
//! that no longer fits when its turn comes is marked `void`, and does nothing.

use anyhow::{Context, Result};
use sqlx::AssertSqlSafe;
use sqlx::PgConnection;

use super::fold::{Projection, step};
use crate::books::Cause;
use crate::books::{ByHand, Opening, Step};
use crate::db::arguments;
use crate::db::totals::balances_at;
use crate::db::{row, totals::customer_balances_at};
use crate::event::{Act, Action, ItemRef, ManualEntry, StoredEvent};
use crate::log;
use crate::model::ActionState::{self, Done, Lapsed, Rejected, Undone, Void, Waiting};
use crate::model::Author;
use crate::model::{Account, Amount, Currency, Effect, Id, Key, Kind, Money, Posting, Refusal, Rule, Time, invalid};
use crate::reconcile;
use crate::reconcile::facts::Document;
use crate::reconcile::facts::{Change, CutOver, HandLink};

row! {
    /// What an action has posted between two accounts.
    struct Posted {
        rule: String,
        debit: String,
        credit: String,
        customer: Option<String>,
        amount: Amount,
        currency: Currency,
        at: Time,
    }
}

impl Projection<'_> {
    pub(super) async fn act(&mut self, event: &StoredEvent) -> Result<()> {
        let Action { act, reason, needs_approval, .. } = event.written()?;
        let author = event.header()?.author();
        let act = act.upgraded(self.client);
        let (subject, money, at) = match &act {
            Act::WriteOff { on, entry } => (on.resource.clone(), on.money, Some(entry.at)),
            Act::Assign { on, .. } | Act::Note { on } | Act::Accept { on } | Act::Reopen { on, .. } => {
                (on.resource.clone(), on.money, None)
            }
            Act::Match { settlement, difference, .. } => (settlement.to_string(), *difference, None),
            Act::Unmatch { settlement, .. } => (settlement.to_string(), None, None),
            Act::MatchLine { line, difference, .. } => (line.clone(), *difference, None),
            Act::Retract { batch } => (batch.to_string(), None, None),
            Act::Close { month, .. } | Act::ReopenMonth { month, .. } => (month.clone(), None, None),
            Act::MatchRecord(link) => (link.record.clone(), link.difference, None),
            Act::Erase { who, .. } => {
                ((if who.is_empty() { "attachments" } else { "a person" }).to_owned(), None, None)
            }
            Act::Duplicate { item, .. } => (item.id.to_string(), None, None),
            Act::Policy { .. } => ("policy".to_owned(), None, None),
            Act::Adjust { entry, more, .. } => {
                let others = if more.is_empty() { String::new() } else { format!(" and {} more", more.len()) };
                let total = entry.money.with(act.entries().iter().map(|it| it.money.amount).sum());
                (format!("{} / {}{others}", entry.debit, entry.credit), Some(total), Some(entry.at))
            }
            Act::Opening { account, balance, at, .. } => (account.clone(), Some(*balance), Some(*at)),
            Act::Approve { of } | Act::Reject { of } | Act::Undo { of } | Act::Review { of } => {
                (of.to_string(), None, None)
            }
        };
        let entries = act.entries();
        let shared = |side: fn(&ManualEntry) -> &String| {
            entries.first().map(|first| side(first)).filter(|first| entries.iter().all(|it| side(it) == *first))
        };
        let (debit, credit) = (shared(|it| &it.debit), shared(|it| &it.credit));
        let (document, attachment) = match &act {
            Act::Adjust { document, attachment, .. } => (document.as_ref(), attachment.as_ref().map(|it| &it.name)),
            Act::Duplicate { of, .. } => (Some(of), None),
            _ => (None, None),
        };
        let opened = if let Act::Opening { account, .. } = &act { Some(account) } else { None };
        let accounts = entries.iter().flat_map(|it| [&it.debit, &it.credit]).chain(opened);
        self.name_customers(accounts.filter_map(|it| it.strip_prefix(Account::CUSTOMER))).await?;
        // A settlement's members are too many to list, and their trails lead to the settlement.
        let matched = act.matching().filter(|_| matches!(act, Act::MatchLine { .. } | Act::MatchRecord(_)));
        let items = matched.map(|(_, items)| Vec::from_iter(items.iter().map(|it| it.id.as_str())));
        // Postings that are still in memory may have overtaken a report.
        self.overtake_reports().await?;
        let fits = objection(self.tx.ready().await?, self.client, &author, &act).await?.is_none();
        sqlx::query("INSERT INTO actions (client, position, action, state, author, reason, break_id, subject, assignee, amount, currency, effective_at,
                                  target, debited, credited, document, attachment, verified_by, items)
                     VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19)")
            .bind(self.client)
            .bind(event.position)
            .bind(act.name())
            .bind(if fits { Waiting } else { Void })
            .bind(author.name.as_str())
            .bind(reason)
            .bind(act.on().map(|on| &on.id))
            .bind(subject)
            .bind(if let Act::Assign { to, .. } = &act { to.as_ref() } else { None })
            .bind(money.map(|money| money.amount))
            .bind(money.map(|money| money.currency))
            .bind(at)
            .bind(act.target())
            .bind(debit)
            .bind(credit)
            .bind(document)
            .bind(attachment)
            .bind(author.verified_by.as_deref())
            .bind(items)
            .execute(self.tx.ready().await?)
            .await?;
        if fits && !needs_approval {
            self.apply(event.position, &act, step(event)).await?;
            if let Act::Approve { of } = act {
                let approved = self.action_at(of).await?;
                self.apply(of, &approved, step(event)).await?;
            }
        }
        Ok(())
    }

    pub(super) async fn action_at(&mut self, position: i64) -> Result<Act> {
        let events = log::read_at(self.tx.ready().await?, self.client, &[position]).await?;
        Ok(events
            .first()
            .with_context(|| format!("the log has no event at position {position}"))?
            .written::<Action>()?
            .act
            .upgraded(self.client))
    }

    /// Moves an action from one state to another, and says whether it was in the first.
    async fn advance_state(&mut self, position: i64, from: ActionState, to: ActionState, step: Step) -> Result<bool> {
        let update = sqlx::query(
            "UPDATE actions SET state = $4, decided = coalesce(decided, $5), ended = CASE WHEN $4 = 'undone' THEN $5 END
             WHERE client = $1 AND position = $2 AND state = $3",
        );
        Ok(update
            .bind(self.client)
            .bind(position)
            .bind(from)
            .bind(to)
            .bind(step.position)
            .execute(self.tx.ready().await?)
            .await?
            .rows_affected()
            > 0)
    }

    /// Ends the wait of the actions that are aimed at a position, or are of these kinds.
    async fn lapse(&mut self, target: Option<i64>, kinds: &[&str], step: Step) -> Result<()> {
        let update = "UPDATE actions SET state = $4, decided = $5 WHERE client = $1 AND state = 'waiting' AND (target = $2 OR action = ANY ($3))";
        let update = sqlx::query(update).bind(self.client).bind(target).bind(kinds).bind(Lapsed).bind(step.position);
        update.execute(self.tx.ready().await?).await?;
        Ok(())
    }

    async fn apply(&mut self, position: i64, act: &Act, step: Step) -> Result<()> {
        // First, so that it does not lapse with its own target. An opening must not stand until the one that it replaces has gone.
        if !matches!(act, Act::Opening { .. }) {
            self.advance_state(position, Waiting, Done, step).await?;
        }
        match act {
            Act::Assign { .. } | Act::Note { .. } | Act::Accept { .. } | Act::Approve { .. } | Act::Review { .. } => {}
            Act::WriteOff { entry, .. } => {
                self.post(position, Vec::from_iter(entry.posting(Rule::WriteOff)?), step).await?
            }
            Act::Adjust { .. } => {
                let postings = act.entries().into_iter().filter_map(|it| it.posting(Rule::Adjustment).transpose());
                let postings = postings.collect::<Result<_>>()?;
                let document = AssertSqlSafe(format!("{} AND position = $2", super::replay::DOCUMENTS));
                self.tell_rows::<Document>(Change::Comes, document, arguments![self.client, position]).await?;
                self.post(position, postings, step).await?
            }
            Act::Reopen { on, of } => {
                let standing = write_off_of(self.tx.ready().await?, self.client, &on.id).await?;
                if let Some(target) = of.or(standing.map(|(position, _)| position)) {
                    self.advance_state(target, Waiting, Rejected, step).await?;
                    self.undo(target, step).await?;
                }
            }
            Act::Erase { .. } | Act::Retract { .. } | Act::Close { .. } => {}
            Act::ReopenMonth { of, .. } => self.lapse(Some(*of), &["close"], step).await?,
            Act::Reject { of } => drop(self.advance_state(*of, Waiting, Rejected, step).await?),
            Act::Undo { of } => self.undo(*of, step).await?,
            Act::Match { settlement, items, .. } => self.place(settlement, items, true, step).await?,
            Act::Unmatch { settlement, items } => self.place(settlement, items, false, step).await?,
            Act::MatchLine { line, item, more, releases, .. } => {
                self.link_by_hand(position, line, item.iter().chain(more).collect(), *releases).await?
            }
            Act::MatchRecord(link) => self.link_record(link, step.position).await?,
            Act::Duplicate { item, .. } => self.mark_second_copy(item, true, step).await?,
            Act::Policy { policy } => {
                // One that waits was written to replace the policy before this, and would take this back unseen.
                self.lapse(None, &["policy"], step).await?;
                self.set_policy(policy, step).await?
            }
            Act::Opening { .. } => {
                let master = reconcile::master(self.tx.ready().await?, self.client, i64::MAX).await?;
                let opening = opening(position, act, master.named())?.context("an opening names no account")?;
                let same_account = |it: &Opening| {
                    it.balance.currency == opening.balance.currency
                        && it.accounts.iter().any(|a| opening.accounts.contains(a))
                };
                for earlier in self.openings().await?.into_iter().filter(same_account) {
                    self.undo(earlier.position, step).await?;
                }
                self.hold(&opening, step).await?;
                self.advance_state(position, Waiting, Done, step).await?;
                self.tell_cut_over(Change::Comes, position).await?;
            }
        }
        Ok(())
    }

    /// It tells nothing if the action is no opening.
    async fn tell_cut_over(&mut self, change: Change, action: i64) -> Result<()> {
        let query = AssertSqlSafe(format!("{} AND position = $2", super::replay::CUT_OVERS));
        self.tell_rows::<CutOver>(change, query, arguments![self.client, action]).await.map(drop)
    }

    /// Posts whatever makes an opening balance true.
    pub(super) async fn hold(&mut self, opening: &Opening, step: Step) -> Result<()> {
        self.store().await?;
        let tx = self.tx.ready().await?;
        let balance = opening.balance;
        let held: Amount = match opening.accounts.first().and_then(Account::customer) {
            Some(customer) => {
                let balances =
                    customer_balances_at(tx, self.client, (opening.at, step.position), Some(customer)).await?;
                balances.iter().map(|(_, money)| money.part_in(balance.currency)).sum()
            }
            None => {
                let names = Vec::from_iter(opening.accounts.iter().map(Account::to_string));
                let balances = balances_at(tx, self.client, Some(opening.at), step.position).await?;
                let own = balances
                    .iter()
                    .filter(|(account, currency, _)| names.contains(account) && *currency == balance.currency);
                own.map(|(.., amount)| *amount).sum()
            }
        };
        let difference = balance.with(balance.amount - held);
        let posting = opening
            .accounts
            .first()
            .and_then(|it| Posting::new(Rule::Opening, it.clone(), Account::Opening, difference, opening.at));
        self.post(opening.position, Vec::from_iter(posting), step).await
    }

    async fn post(&mut self, action: i64, postings: Vec<Posting>, step: Step) -> Result<()> {
        self.load_keys([]).await?;
        self.cache.books.post(postings.into_iter().map(|it| (Cause::Action(action), it)), step.position);
        // The action may have stated an opening balance or taken one back, so those are read again.
        self.cache.has_openings = false;
        self.write_journal().await
    }

    /// Cancels all that an action has posted, on its own date, so that no period counts it twice.
    pub(super) async fn undo(&mut self, action: i64, step: Step) -> Result<()> {
        if !self.advance_state(action, Done, Undone, step).await? {
            return Ok(());
        }
        self.lapse(Some(action), &[], step).await?;
        let posted: Vec<Posted> = sqlx::query_as(
            "SELECT rule, debit, credit, customer, sum(amount) AS amount, currency, effective_at AS at FROM journal WHERE client = $1 AND kind = 'action' AND id = $2
             GROUP BY rule, debit, credit, customer, currency, effective_at
             ORDER BY debit, credit, customer, effective_at",
        )
        .bind(self.client)
        .bind(action.to_string())
        .fetch_all(self.tx.ready().await?)
        .await?;
        let act = self.action_at(action).await?;
        if let Act::Duplicate { item, .. } = &act {
            self.mark_second_copy(item, false, step).await?;
        }
        self.tell_cut_over(Change::Goes, action).await?;
        let mut corrections = Vec::new();
        for Posted { rule, debit, credit, customer, amount, currency, at } in posted {
            let account = |name: &str| Account::from_journal(name, customer.as_deref());
            let posting =
                Posting::new(rule.parse()?, account(&debit)?, account(&credit)?, Money::new(amount, currency), at);
            corrections.extend(posting.map(|posting| posting.reversed(Effect::Correction, at)));
        }
        self.post(action, corrections, step).await
    }

    /// Taking out an item that was put in by hand only undoes that. Any other is excluded, or it
    /// would be inferred straight back.
    async fn place(&mut self, settlement: &Id, items: &[ItemRef], matched: bool, step: Step) -> Result<()> {
        let keys: Vec<Key> = items.iter().map(ItemRef::key).collect::<Result<_>>()?;
        let (inside, settlement) = (Some(ByHand::In(settlement.clone())), Key::new(Kind::Settlement, settlement));
        self.load_keys(keys.iter().chain([&settlement])).await?;
        for key in &keys {
            let was_inside = self.cache.books.entry(key).is_some_and(|entry| entry.by_hand == inside);
            let by_hand = if matched { inside.clone() } else { (!was_inside).then_some(ByHand::Excluded) };
            self.cache.books.place_by_hand(key, by_hand);
            self.book(step).await?;
        }
        if matched || keys.is_empty() {
            self.cache.books.place_by_hand(&settlement, (!matched).then_some(ByHand::Excluded));
            self.book(step).await?;
        }
        self.write_journal().await
    }

    /// A wire has one line, so it leaves any that it had.
    async fn link_by_hand(&mut self, position: i64, line: &str, wires: Vec<&ItemRef>, releases: bool) -> Result<()> {
        let (kinds, ids): (Vec<&str>, Vec<&str>) = wires.iter().map(|it| (it.kind.as_str(), it.id.as_str())).unzip();
        let part = "DELETE FROM hand_links WHERE client = $1 AND (line = $2 OR id = ANY ($4) AND (kind, id) IN (SELECT * FROM unnest($3::text[], $4::text[]))) RETURNING *";
        self.tell_rows::<HandLink>(Change::Goes, part, arguments![self.client, line, &kinds, &ids]).await?;
        if releases {
            return Ok(());
        }
        let recorded_at =
            log::read_at(self.tx.ready().await?, self.client, &[position]).await?.first().map(|event| event.recorded);
        let join = "INSERT INTO hand_links (client, line, kind, id, position, recorded_at) SELECT $1, $2, kind, id, $5, $6
                    FROM (SELECT) AS line LEFT JOIN unnest($3::text[], $4::text[]) AS wire (kind, id) ON true RETURNING *";
        let arguments = arguments![self.client, line, kinds, ids, position, recorded_at];
        self.tell_rows::<HandLink>(Change::Comes, join, arguments).await.map(drop)
    }

    async fn set_policy(&mut self, policy: &str, step: Step) -> Result<()> {
        let insert = sqlx::query("INSERT INTO policies (client, position, policy) VALUES ($1, $2, $3)");
        insert.bind(self.client).bind(step.position).bind(policy).execute(self.tx.ready().await?).await?;
        let new = reconcile::policy(self.tx.ready().await?, self.client).await?;
        self.take_credit_terms(&new.credit_lines, step.position).await?;
        if let Some(wallet) = &new.master_wallet {
            self.name_master(wallet, step).await?;
        }
        self.runner.doubt_terms();
        Ok(())
    }

    /// The opening balances that stand.
    pub(super) async fn openings(&mut self) -> Result<Vec<Opening>> {
        let standing = "SELECT position FROM actions WHERE client = $1 AND action = 'opening' AND state = 'done' ORDER BY position";
        let positions: Vec<i64> =
            sqlx::query_scalar(standing).bind(self.client).fetch_all(self.tx.ready().await?).await?;
        if positions.is_empty() {
            return Ok(Vec::new());
        }
        let master = reconcile::master(self.tx.ready().await?, self.client, i64::MAX).await?;
        let mut openings = Vec::new();
        for event in log::read_at(self.tx.ready().await?, self.client, &positions).await? {
            openings.extend(opening(event.position, &event.written::<Action>()?.act, master.named())?);
        }
        Ok(openings)
    }
}

/// The position of a break's write-off, if it has one, and whether that is posted rather than waiting.
pub async fn write_off_of(connection: &mut PgConnection, client: &str, id: &str) -> Result<Option<(i64, bool)>> {
    let query = "SELECT position, state = 'done' FROM actions WHERE client = $1 AND break_id = $2 AND action = 'write-off' AND state IN ('done', 'waiting')";
    Ok(sqlx::query_as(query).bind(client).bind(id).fetch_optional(connection).await?)
}

/// Why an action does not fit the actions before it, if it does not.
pub async fn objection(
    connection: &mut PgConnection,
    client: &str,
    author: &Author,
    act: &Act,
) -> Result<Option<Refusal>> {
    let of = match act {
        Act::Approve { of } | Act::Reject { of } | Act::Undo { of } => of,
        Act::WriteOff { on, .. } | Act::Accept { on } => {
            let objection = format!(
                "break {0} already has a write-off, which must be undone first. Next: `tieout breaks reopen {0} --reason REASON`",
                on.id
            );
            return Ok(write_off_of(connection, client, &on.id).await?.map(|_| Refusal::Conflict(objection)));
        }
        Act::Review { of } => {
            let state =
                sqlx::query_scalar("SELECT overtaken_by FROM report_states WHERE client = $1 AND position = $2");
            let state: Option<Option<i64>> = state.bind(client).bind(of).fetch_optional(connection).await?;
            return Ok(match state {
                None => Some(invalid!("there is no nightly report at position {of}; see `tieout list reports`")),
                Some(Some(event)) => Some(Refusal::Conflict(format!(
                    "the event at position {event} has put that report out of date; make it again"
                ))),
                Some(None) => None,
            });
        }
        _ => return Ok(None),
    };
    let target = sqlx::query_as("SELECT action, state, author FROM actions WHERE client = $1 AND position = $2")
        .bind(client)
        .bind(of);
    let Some((action, state, by)): Option<(String, ActionState, String)> = target.fetch_optional(connection).await?
    else {
        return Ok(Some(invalid!(
            "there is no action at position {of} that can be approved or undone; see `tieout list actions`"
        )));
    };
    let it = format!("the {action} at position {of}");
    Ok(Some(match act {
        Act::Undo { .. } if !matches!(action.as_str(), "adjust" | "opening" | "write-off" | "duplicate") => {
            invalid!("{it} posted nothing to undo")
        }
        Act::Undo { .. } if state != Done => Refusal::Conflict(format!("{it} is {state}, so it cannot be undone")),
        Act::Approve { .. } | Act::Reject { .. } if state != Waiting => {
            Refusal::Conflict(format!("{it} is {state}, not waiting for approval"))
        }
        Act::Approve { .. } if author.is(&by) => {
            invalid!("{it} is {by}'s own, so a second person must approve it")
        }
        _ => return Ok(None),
    }))
}

/// `master` is the master wallet's id, if the log names it.
fn opening(position: i64, act: &Act, master: Option<&str>) -> Result<Option<Opening>> {
    let Act::Opening { account, also, balance, at } = act else { return Ok(None) };
    let account: Account = account.parse()?;
    let also = also.as_deref().map(str::parse).transpose()?.or_else(|| account.other_name(master?));
    Ok(Some(Opening { position, accounts: std::iter::once(account).chain(also).collect(), balance: *balance, at: *at }))
}
