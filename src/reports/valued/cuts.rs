//! Every account's value at a cut. It carries on from an earlier cut where it can, so that only the postings since are read.

use std::collections::BTreeMap;

use anyhow::Result;
use chrono_tz::Tz;
use futures_util::TryStreamExt;
use sqlx::Row;

use super::{Valuer, less, to_value};
use crate::books::RULES_VERSION;
use crate::db::arguments;
use crate::model::{Account, Amount, Currency, Money, Time};
use crate::reconcile;
use crate::reports::Snapshot;
use crate::reports::period::{self, Balances, Cut, add, keyed};
use crate::valuation::is_carried;

/// A cut whose values are known, under today's rules and names.
#[derive(Clone)]
pub(super) struct Valued {
    end: Time,
    position: i64,
    balances: Balances,
    /// Those of the accounts that keep their postings' values.
    values: Balances,
}

impl Valued {
    pub async fn at_closes(snapshot: &mut Snapshot, client: &str, into: Currency, zone: Tz) -> Result<Vec<Self>> {
        let (head, policy, mut all) = (snapshot.head(client)?, snapshot.policy(client), Vec::new());
        for (_, close) in period::closes(snapshot, &head).await? {
            let books = close.books;
            let is_alike = books.rules == RULES_VERSION && books.zone == zone.name();
            let Some(recorded) = close.values.filter(|it| it.currency == into && is_alike) else { continue };
            let then = reconcile::policy_at(&mut snapshot.tx, client, books.position).await?.policy;
            if then.external_wallets == policy.external_wallets {
                let mut values = keyed(recorded.balances);
                values.retain(|(account, _), _| !is_carried(account));
                all.push(Self { end: books.end, position: books.position, balances: keyed(books.balances), values });
            }
        }
        Ok(all)
    }
}

impl Valuer {
    /// Every account's value, with the rates that were known there.
    pub async fn at(&mut self, snapshot: &mut Snapshot, cut: &Cut) -> Result<Balances> {
        let mut values = Balances::new();
        if let Some(recorded) = cut.values.as_ref().filter(|it| it.currency == self.rates.into) {
            for (account, currency, value) in &recorded.balances {
                add(&mut values, (snapshot.wallets.account(&self.client, account), *currency), *value)?;
            }
            return less(values, &[]);
        }
        values = self.of_postings(snapshot, cut).await?;
        if cut.is_restated() {
            // A close stands as it was signed, whatever today's rules make of its postings.
            for line in period::restatements(snapshot, &self.client, cut).await? {
                let account = snapshot.wallets.account(&self.client, &line.account);
                if !is_carried(&account) {
                    let value = self.rates.value(Money::new(line.amount, line.currency), line.day, cut.position)?;
                    add(&mut values, self.home(account, line.currency), value)?;
                }
            }
        } else {
            self.valued.push(Valued {
                end: cut.end,
                position: cut.position,
                balances: cut.balances.clone(),
                values: values.clone(),
            });
        }
        for ((account, currency), amount) in
            cut.shown(snapshot, &self.client)?.into_iter().filter(|((account, _), _)| is_carried(account))
        {
            add(&mut values, (account, currency), self.at_closing_rate(Money::new(amount, currency), cut)?)?;
        }
        let rest = -values.values().copied().sum::<Amount>();
        add(&mut values, (Account::UNREALISED.to_owned(), self.rates.into), rest)?;
        less(values, &[])
    }

    /// The latest cut before this one whose postings still have the values that they had there, or else the start of the books.
    fn start_for(&self, cut: &Cut) -> Valued {
        let usable = self.valued.iter().filter(|it| {
            let is_before = it.end <= cut.end && it.position <= cut.position;
            is_before && !self.rates.have_changed(it.end.day_in(self.zone), it.position, cut.position)
        });
        let beginning = Valued {
            end: period::BEGINNING,
            position: cut.position,
            balances: Balances::new(),
            values: Balances::new(),
        };
        usable.max_by_key(|it| (it.end, it.position)).cloned().unwrap_or(beginning)
    }

    /// The values of the accounts that keep those of their postings.
    async fn of_postings(&mut self, snapshot: &mut Snapshot, cut: &Cut) -> Result<Balances> {
        const POSTINGS: &str = concat!(
            "SELECT debit, credit, currency, effective_at, amount
             FROM (SELECT * FROM journal WHERE effective_at > $4 AND effective_at <= $2
                   UNION ALL SELECT * FROM journal WHERE position > $5 AND effective_at <= $4) AS since
             WHERE client = $1 AND position <= $3 AND ",
            to_value!("$6")
        );
        let Valued { end, position, balances, mut values } = self.start_for(cut);
        let sums_dollars = self.sums_dollars(cut.is_restated());
        for ((account, currency), change) in less(cut.balances.clone(), &[&balances])? {
            let account = snapshot.wallets.account(&self.client, &account);
            if sums_dollars && currency == Currency::USD && !is_carried(&account) {
                add(&mut values, self.home(account, currency), change)?;
            }
        }

        // How many more debits than credits of each amount lack a rate. What was corrected away needs none.
        let mut lacking = BTreeMap::<_, i64>::new();
        let arguments = arguments![&self.client, cut.end, cut.position, end, position, sums_dollars];
        let mut postings = sqlx::query_with(POSTINGS, arguments).fetch(&mut *snapshot.tx);
        while let Some(posting) = postings.try_next().await? {
            let (money, at) = (
                Money::new(posting.try_get("amount")?, posting.try_get("currency")?),
                posting.try_get("effective_at")?,
            );
            let value = self.value(money, at, cut.position, sums_dollars).ok();
            for (side, is_debit) in [("debit", true), ("credit", false)] {
                let account = snapshot.wallets.account(&self.client, posting.try_get(side)?);
                match value {
                    _ if is_carried(&account) => {}
                    Some(value) => {
                        add(&mut values, self.home(account, money.currency), if is_debit { value } else { -value })?
                    }
                    None => *lacking.entry((at, account, money)).or_default() += if is_debit { 1 } else { -1 },
                }
            }
        }
        for ((at, _, money), _) in lacking.into_iter().filter(|(_, count)| *count != 0) {
            self.value(money, at, cut.position, sums_dollars)?;
        }
        Ok(values)
    }
}
