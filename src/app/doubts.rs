//! What looks mistaken in an action. Its author and its approver are told the same.

use super::actions::Scope;
use super::rehearsal::Rehearsal;
use crate::db::arguments;
use crate::db::totals::balances_at;
use crate::event::{Act, ManualEntry};
use crate::model::Customer;
use crate::model::{Account, Amount, Currency, DAY, MICROSECOND, Moment, Month, Time};
use anyhow::Result;
use chrono_tz::Tz;
use std::collections::{BTreeMap, BTreeSet};

/// An entry that is dated so long before the first posting has more likely the wrong year.
const LONG_BEFORE: i64 = 92 * DAY;
/// A warning names so many of the items that a match takes from elsewhere.
const MAX_NAMED: usize = 20;

impl Scope<'_> {
    /// Adds to the notes and the warnings.
    pub(super) async fn doubt(&mut self, it: &Rehearsal) -> Result<()> {
        for (number, (act, position)) in it.meant.iter().enumerate() {
            let typed = match act {
                Act::Opening { account, balance, at, .. } => {
                    vec![ManualEntry {
                        debit: account.clone(),
                        credit: Account::Opening.to_string(),
                        money: *balance,
                        at: *at,
                    }]
                }
                _ => act.entries().into_iter().cloned().collect(),
            };
            self.doubt_entries(&it.client, act, *position, &typed).await?;
            let earliest = it.effects.postings_of(number).map(|entry| entry.at).min();
            if let Some(at) = earliest.filter(|_| typed.is_empty()) {
                self.doubt_date(&it.client, at, self.snapshot.zone_of(&it.client), false).await?;
            }
            if let Some((target, _)) = act.matching().filter(|_| act.is_match()) {
                self.doubt_match(target, it);
            }
        }
        Ok(())
    }

    fn doubt_match(&mut self, target: &str, it: &Rehearsal) {
        let taken = it.effects.links.iter().filter(|link| link.taken_by.as_deref() == Some(target));
        let mut taken = Vec::from_iter(taken.map(|link| match link.check.as_str() {
            "settlements" => format!("{} out of settlement {}", link.resource, link.evidence),
            "records" => format!("{} from your record {}", link.resource, link.evidence),
            _ => format!("{} from line {}", link.resource, link.evidence),
        }));
        if !taken.is_empty() {
            let others = taken.split_off(MAX_NAMED.min(taken.len())).len();
            let more = if others > 0 { format!(", and {others} more") } else { String::new() };
            self.warnings.push(format!("This takes {}{more}.", taken.join(", ")));
        }
        for link in it.effects.links.iter().filter(|link| link.evidence == target) {
            self.warnings.extend(match link.after.as_deref() {
                Some("pending") => Some(format!(
                    "{} is still pending, so it counts for {target} only once it has moved.",
                    link.resource
                )),
                Some("failed") => Some(format!("{} moved no money, so it counts for nothing.", link.resource)),
                _ => None,
            });
        }
        if let Some(left) = it.effects.left_on(target) {
            self.warnings.push(format!(
                "The two sides differ by {}, which is a break of its own.",
                left.with(left.amount.abs())
            ));
        }
    }

    /// `position` is the action's own, if it is in the log.
    async fn doubt_entries(
        &mut self,
        client: &str,
        act: &Act,
        position: Option<i64>,
        entries: &[ManualEntry],
    ) -> Result<()> {
        let Some(first) = entries.first() else { return Ok(()) };
        let zone = self.snapshot.zone_of(client);
        self.doubt_date(client, first.at, zone, matches!(act, Act::Adjust { .. } | Act::WriteOff { .. })).await?;
        self.doubt_names(client, entries).await?;
        match act {
            Act::Adjust { document, .. } => {
                self.doubt_document(client, document.as_deref(), position).await?;
                self.against_accruals(client, entries, first, zone).await?;
            }
            Act::Opening { account, balance, .. }
                if balance.amount.is_positive() && account.starts_with(Account::OWED) =>
            {
                let advice = "Balances are debit-positive, so money owed is negative. If that is what you meant, state it again with a minus.";
                self.warnings.push(advice.to_owned());
            }
            _ => {}
        }
        Ok(())
    }

    async fn balances(&mut self, client: &str, at: Time) -> Result<Vec<(String, Currency, Amount)>> {
        let position = self.snapshot.head(client).map_or(0, |head| head.position);
        balances_at(&mut self.snapshot.tx, client, Some(at), position).await
    }

    async fn doubt_date(&mut self, client: &str, at: Time, zone: Tz, is_chosen: bool) -> Result<()> {
        let (day, tx) = (at.day_in(zone), &mut *self.snapshot.tx);
        let closed = "SELECT max(month) FROM reporting.closes WHERE client = $1 AND state = 'closed' AND cut_off >= $2";
        let closed: Option<String> = sqlx::query_scalar(closed).bind(client).bind(at).fetch_one(&mut *tx).await?;
        if let Some(last) = closed {
            self.warnings.push(format!(
                "{day} is in a closed month, whose figures stay as they are. This will be a prior-period adjustment in {}.",
                last.parse::<Month>()?.next()
            ));
        }
        if is_chosen && day > Time::now().day_in(zone) {
            self.warnings.push(format!("The date {day} is in the future, so no report before then will show it."));
        }
        let began = super::close::first_posting(tx, client).await?;
        if let Some(began) = began.filter(|began| is_chosen && at < began.plus(-LONG_BEFORE)) {
            self.warnings.push(format!("The date {day} is long before the books begin, on {}.", began.day_in(zone)));
        }
        Ok(())
    }

    /// An account or a currency that is new to the books is more often a typing mistake than not.
    async fn doubt_names(&mut self, client: &str, entries: &[ManualEntry]) -> Result<()> {
        let used = crate::reports::seen::accounts(&mut self.snapshot, client).await?;
        let wallets = &self.snapshot.wallets;
        let shown = |account: &str| wallets.account(client, account);
        let accounts: BTreeSet<String> = used.iter().map(|(account, _)| account.clone()).collect();
        for ManualEntry { debit, credit, money, .. } in entries {
            for name in [debit, credit].into_iter().filter(|name| !accounts.contains(&shown(name))) {
                if let Some(customer) = name.strip_prefix(Account::CUSTOMER) {
                    let key = Customer::named(customer).map(|it| it.key().to_owned());
                    let is_known =
                        sqlx::query_scalar("SELECT EXISTS (SELECT FROM customers WHERE client = $1 AND customer = $2)");
                    if !is_known.bind(client).bind(key).fetch_one(&mut *self.snapshot.tx).await? {
                        self.warnings.push(format!(
                            "{customer} is a new customer: no record or entry names them. Is it mistyped?"
                        ));
                    }
                } else if matches!(
                    name.parse(),
                    Ok(Account::Custom(_)
                        | Account::Wallet(_)
                        | Account::Unsettled(_)
                        | Account::InTransit(_)
                        | Account::Bank(_))
                ) {
                    self.warnings
                        .push(format!("{name} is a new account: nothing was booked to it before. Is it mistyped?"));
                }
            }
            let currency = money.currency;
            if currency != Currency::USD && used.iter().all(|(_, known)| *known != currency) {
                self.warnings
                    .push(format!("{currency} is a new currency: nothing was booked in it before. Is it mistyped?"));
            }
        }
        Ok(())
    }

    async fn doubt_document(&mut self, client: &str, document: Option<&str>, own: Option<i64>) -> Result<()> {
        let Some(document) = document else { return Ok(()) };
        let same = "SELECT min(position) FROM actions WHERE client = $1 AND document = $2 AND state IN ('done', 'waiting') AND position IS DISTINCT FROM $3";
        let same: Option<i64> =
            sqlx::query_scalar_with(same, arguments![client, document, own]).fetch_one(&mut *self.snapshot.tx).await?;
        self.warnings.extend(same.map(|at| format!("The document {document} was already entered, at position {at}.")));
        Ok(())
    }

    /// An invoice pays what was accrued. It is often for the month before, so that month's end is given too.
    async fn against_accruals(
        &mut self,
        client: &str,
        entries: &[ManualEntry],
        first: &ManualEntry,
        zone: Tz,
    ) -> Result<()> {
        let mut paid = BTreeMap::<&str, Amount>::new();
        for entry in
            entries.iter().filter(|it| it.debit.starts_with(Account::OWED) && !it.debit.starts_with(Account::CUSTOMER))
        {
            *paid.entry(&entry.debit).or_default() += entry.money.amount;
        }
        if paid.is_empty() {
            return Ok(());
        }
        let (day, money) = (first.at.day_in(zone), first.money);
        let month_before = Moment::Day(Month::of(day).first_day()).start(zone)?.plus(-MICROSECOND);
        let (then, earlier) = (self.balances(client, first.at).await?, self.balances(client, month_before).await?);
        for (account, paid) in paid {
            let accrued = |balances: &[(String, Currency, Amount)]| {
                let own = balances.iter().find(|(name, currency, _)| name == account && *currency == money.currency);
                own.map_or(Amount::ZERO, |(.., balance)| -*balance)
            };
            let (accrued, before) = (accrued(&then), accrued(&earlier));
            let part = if before.is_zero() || before == accrued {
                String::new()
            } else {
                format!(" ({} by the end of the month before)", money.with(before))
            };
            let rest = match accrued - paid {
                rest if rest.is_negative() => format!("which is {} more than was accrued", money.with(-rest)),
                rest => format!("which leaves {}", money.with(rest)),
            };
            self.notes.push(format!(
                "{} was accrued in {account} by {day}{part}. This entry takes {}, {rest}.",
                money.with(accrued),
                money.with(paid)
            ));
        }
        Ok(())
    }
}
