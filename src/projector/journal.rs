//! Appending to the journal, and keeping its totals.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use chrono::NaiveDate;
use foldhash::HashMap;

use super::fold::Projection;
use crate::books::JournalRow;
use crate::db::{Rows, arguments, row};
use crate::model::Customer;
use crate::model::{Account, Amount, Currency, Id, MINUTE, Time};
use crate::reconcile::facts::{Change, Fact};

/// What the journal's new rows add to its totals.
#[derive(Default)]
pub struct NewTotals {
    pub days: BTreeMap<(Account, Currency, NaiveDate), Amount>,
    /// Those in which each wallet has moved.
    pub currencies: HashMap<Account, BTreeSet<Currency>>,
    customers: BTreeMap<(Customer, Currency), Amount>,
    quarters: HashMap<Alike, Sum>,
    /// By the kind and id of what posted it. None is zero.
    in_flight: BTreeMap<(&'static str, Id, Account, Currency), Amount>,
}

/// What the summed postings of one total have in common.
#[derive(PartialEq, Eq, Hash)]
struct Alike {
    quarter: Time,
    kind: &'static str,
    rule: &'static str,
    debit: Account,
    credit: Account,
    currency: Currency,
}

struct Sum {
    amount: Amount,
    postings: i64,
    first_position: i64,
    last_position: i64,
}

/// All customers share one account there.
fn in_totals(account: &Account) -> Account {
    match account {
        Account::Customer(_) => Account::Custom(Id::new_static(Account::CUSTOMERS)),
        other => other.clone(),
    }
}

impl NewTotals {
    fn add(&mut self, JournalRow { position, posting, is_summed, .. }: JournalRow, kind: &'static str, id: &Id) {
        let (amount, currency, day) = (posting.money.amount, posting.money.currency, posting.at.date());
        for (account, change) in [(&posting.debit, amount), (&posting.credit, -amount)] {
            if account.is_in_flight() {
                let key = (kind, id.clone(), account.clone(), currency);
                let sum = self.in_flight.remove(&key).unwrap_or_default() + change;
                self.in_flight.extend((!sum.is_zero()).then_some((key, sum)));
            }
        }
        if is_summed {
            let (quarter, rule) = (posting.at.floor(15 * MINUTE), posting.rule.into());
            let [debit, credit] = [&posting.debit, &posting.credit].map(in_totals);
            let alike = Alike { quarter, kind, rule, debit, credit, currency };
            let empty = Sum { amount: Amount::ZERO, postings: 0, first_position: position, last_position: position };
            let sum = self.quarters.entry(alike).or_insert(empty);
            (sum.amount, sum.postings, sum.last_position) = (sum.amount + amount, sum.postings + 1, position);
        }
        for wallet in [&posting.debit, &posting.credit].into_iter().filter(|it| matches!(it, Account::Wallet(_))) {
            self.currencies.entry(wallet.clone()).or_default().insert(currency);
        }
        for (account, change) in [(posting.debit, amount), (posting.credit, -amount)] {
            *self.days.entry((in_totals(&account), currency, day)).or_default() += change;
            if let Account::Customer(customer) = account {
                *self.customers.entry((customer, currency)).or_default() += change;
            }
        }
    }
}

row! {
    struct PostingRow<'r> in "journal" {
        position: i64,
        line: i32,
        effective_at: Time,
        kind: &'r str,
        id: &'r str,
        rule: &'r str,
        effect: &'r str,
        debit: String,
        credit: String,
        amount: Amount,
        currency: Currency,
        summed: bool, customer: Option<&'r str>, }
}

impl Projection<'_> {
    pub(super) async fn write_journal(&mut self) -> Result<()> {
        let mut rows = Rows::default();
        self.drain_journal(&mut rows);
        self.tx.copy(rows).await
    }

    /// Takes the books' new postings, as rows and as totals.
    pub(super) fn drain_journal(&mut self, rows: &mut Rows) {
        for row in self.cache.books.journal.drain(..) {
            let JournalRow { position, cause, posting, is_summed } = &row;
            let (last_position, last_line) = self.progress.last_line;
            let line = if last_position == *position { last_line + 1 } else { 1 };
            self.progress.last_line = (*position, line);
            let (kind, id) = cause.columns();
            if !is_summed || posting.rule.is_allocation() {
                self.runner.tell(Change::Comes, Fact::Posting(&row));
            }
            let written = PostingRow {
                position: *position,
                line,
                effective_at: posting.at,
                kind,
                id: &id,
                rule: posting.rule.into(),
                effect: posting.effect.into(),
                debit: posting.debit.in_journal(),
                credit: posting.credit.in_journal(),
                customer: posting.customer().map(Customer::key),
                amount: posting.money.amount,
                currency: posting.money.currency,
                summed: *is_summed,
            };
            rows.add(self.client, &written);
            self.cache.backdated.note(*position, posting.at);
            self.cache.totals.add(row, kind, &id);
        }
    }

    pub(super) fn store_totals(
        &mut self,
        NewTotals { days, quarters, in_flight, customers, .. }: &NewTotals,
    ) -> Result<()> {
        if !customers.is_empty() {
            let add = "INSERT INTO customer_totals AS held (client, customer, currency, balance)
                       SELECT $1, * FROM unnest($2::text[], $3::text[], $4::numeric[])
                       ON CONFLICT (client, customer, currency) DO UPDATE SET balance = held.balance + excluded.balance";
            let (keys, currencies): (Vec<_>, Vec<_>) =
                customers.keys().map(|(customer, currency)| (customer.key(), *currency)).unzip();
            let arguments = arguments![self.client, keys, currencies, Vec::from_iter(customers.values().copied())];
            self.tx.execute(add, arguments);
        }
        if !in_flight.is_empty() {
            let add = "INSERT INTO in_flight AS held (client, kind, id, account, currency, amount)
                       SELECT $1, * FROM unnest($2::text[], $3::text[], $4::text[], $5::text[], $6::numeric[])
                       ON CONFLICT (id, kind, account, currency, client) DO UPDATE SET amount = held.amount + excluded.amount";
            let (kinds, ids): (Vec<_>, Vec<_>) = in_flight.keys().map(|(kind, id, ..)| (*kind, id.as_str())).unzip();
            let (accounts, currencies): (Vec<_>, Vec<_>) =
                in_flight.keys().map(|(.., account, currency)| (account.to_string(), *currency)).unzip();
            let arguments =
                arguments![self.client, kinds, &ids, accounts, currencies, Vec::from_iter(in_flight.values().copied())];
            self.tx.execute(add, arguments);
            let arrived =
                "DELETE FROM in_flight WHERE client = $1 AND id = ANY ((SELECT $2::text[])::text[]) AND amount = 0";
            self.tx.execute(arrived, arguments![self.client, ids]);
        }
        if !days.is_empty() {
            let add = "INSERT INTO daily_totals AS held (client, account, currency, day, change)
                       SELECT $1, * FROM unnest($2::text[], $3::text[], $4::date[], $5::numeric[])
                       ON CONFLICT (client, account, currency, day) DO UPDATE SET change = held.change + excluded.change";
            let arguments = arguments![
                self.client,
                Vec::from_iter(days.keys().map(|(account, ..)| account.to_string())),
                Vec::from_iter(days.keys().map(|(_, currency, _)| *currency)),
                Vec::from_iter(days.keys().map(|(.., day)| *day)),
                Vec::from_iter(days.values().copied()),
            ];
            self.tx.execute(add, arguments);
        }
        if !quarters.is_empty() {
            let add = "INSERT INTO quarter_totals AS held (client, quarter, kind, rule, debit, credit, currency, amount, postings, first_position, last_position)
                 SELECT $1, * FROM unnest($2::timestamptz[], $3::text[], $4::text[], $5::text[],
                    $6::text[], $7::text[], $8::numeric[], $9::bigint[], $10::bigint[], $11::bigint[]) ORDER BY 2
                 ON CONFLICT (client, quarter, kind, rule, debit, credit, currency) DO UPDATE
                 SET amount = held.amount + excluded.amount, postings = held.postings + excluded.postings, last_position = excluded.last_position";
            let arguments = arguments![
                self.client,
                Vec::from_iter(quarters.keys().map(|it| it.quarter)),
                Vec::from_iter(quarters.keys().map(|it| it.kind)),
                Vec::from_iter(quarters.keys().map(|it| it.rule)),
                Vec::from_iter(quarters.keys().map(|it| it.debit.to_string())),
                Vec::from_iter(quarters.keys().map(|it| it.credit.to_string())),
                Vec::from_iter(quarters.keys().map(|it| it.currency)),
                Vec::from_iter(quarters.values().map(|it| it.amount)),
                Vec::from_iter(quarters.values().map(|it| it.postings)),
                Vec::from_iter(quarters.values().map(|it| it.first_position)),
                Vec::from_iter(quarters.values().map(|it| it.last_position)),
            ];
            self.tx.execute(add, arguments);
        }
        Ok(())
    }
}
