//! What is owed to customers against what is held, and customers who are overdrawn.

mod cover;

use std::collections::BTreeMap;

use anyhow::Result;
use serde::{Deserialize, Serialize};

pub use self::cover::Cover;
use super::{Check, day_part};
use crate::books::Cause;
use crate::model::{Account, Amount, BreakKind, Currency, Customer, Finding, Id, Money, NextStep, Posting, Time};
use crate::reconcile::Episode;
use crate::reconcile::facts::{Fact, FactKind};
use crate::reconcile::runner::{ALL, Context, Filing, shelves};

pub const CHECK: Check = Check {
    name: "coverage",
    reads: &[FactKind::Resource, FactKind::Posting, FactKind::Statement],
    terms: |terms| {
        terms.policy.customers_money.then(|| {
            format!("{:?}", (&terms.policy.external_wallets, &terms.policy.bank_accounts, &terms.policy.wallets))
        })
    },
    file,
    judge,
};

/// When a break came about, in the account's time and in the log.
type Began = Option<(Time, i64)>;

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Total {
    cover: Cover,
    /// The latest closing balance of each safeguarded bank account.
    closings: BTreeMap<Id, Amount>,
    short: Began,
}

shelves! {
    Totals(Currency) of Total;
    /// The balance is debit-positive.
    Balances(Customer, Currency) of (Amount, Began);
    /// A safeguarded bank account's closing balances by day, each after its statement's place in the log.
    Closings(Id, Currency) of ((i64, i32), Amount);
}

fn file(fact: Fact<'_>, filing: &mut Filing<'_>) {
    match fact {
        Fact::Resource(_, entry) => entry.postings.iter().for_each(|posting| count(posting, filing)),
        // A resource's own postings come with it, whether or not they are summed.
        Fact::Posting(row) if row.posting.rule.is_allocation() || !matches!(row.cause, Cause::Resource(_)) => {
            count(&row.posting, filing)
        }
        Fact::Statement(it) if !it.from_circle => {
            let is_safeguarded = filing.terms.policy.bank_account_in(&it.account).is_some_and(|own| own.safeguarded);
            if let (true, Some(currency), Some(day), Some(closing)) =
                (is_safeguarded, it.currency, it.last_day, it.closing)
            {
                filing.add(
                    Closings(it.account.as_str().into(), currency),
                    day_part(day),
                    ((it.position, it.number), closing),
                );
            }
        }
        _ => {}
    }
}

fn count(posting: &Posting, filing: &mut Filing<'_>) {
    for (account, change) in posting.sides() {
        filing.sum((posting.money.currency, account.clone()), change, posting.at);
    }
}

fn judge(cx: &mut Context<'_, '_>) -> Result<()> {
    let changes = cx.sums::<(Currency, Account)>();
    let closings = cx.changed::<Closings>()?;
    let customers =
        changes.iter().filter_map(|((currency, account), ..)| Some(Balances(account.customer()?.clone(), *currency)));
    cx.expect(customers.map(|shelf| (shelf, 0..=0)))?;
    let currencies =
        changes.iter().map(|((currency, _), ..)| *currency).chain(closings.iter().map(|(shelf, _)| shelf.1));
    for currency in std::collections::BTreeSet::from_iter(currencies) {
        let mut total = cx.items(&Totals(currency), 0..=0)?.pop().unwrap_or_default();
        let mut latest = Time::MIN;
        for ((_, account), change, at) in changes.iter().filter(|((of, _), ..)| *of == currency) {
            latest = latest.max(*at);
            match account.customer() {
                Some(customer) => follow_customer(cx, &mut total.cover, customer, Money::new(*change, currency), *at)?,
                None => total.cover.add(account, *change, &cx.terms.policy),
            }
        }
        let banks = std::collections::BTreeSet::from_iter(
            closings.iter().map(|(shelf, _)| shelf).filter(|shelf| shelf.1 == currency),
        );
        for shelf in banks {
            let last = cx.parts(shelf, ALL)?.pop();
            let closing = last.as_ref().and_then(|(_, part)| part.distinct().next_back()).map(|(_, closing)| *closing);
            latest =
                last.map_or(Ok(latest), |(day, _)| Time::start_of(super::day_of_part(day)).map(|day| day.max(latest)))?;
            total.closings.insert(shelf.0.clone(), closing.unwrap_or_default());
        }
        total.cover.at_banks = total.closings.values().copied().sum();
        let is_short = total.cover.all_owed().is_positive() && total.cover.surplus().is_negative();
        total.short = is_short.then(|| total.short.unwrap_or((latest, cx.position())));
        if cx.set(Totals(currency), 0, [total.clone()])? {
            let episode = total.short.map(|began| shortfall(cx, &total.cover, currency, began));
            cx.report(&currency, episode.map(|it| (cx.position(), it)))?;
        }
    }
    Ok(())
}

fn follow_customer(
    cx: &mut Context<'_, '_>,
    cover: &mut Cover,
    customer: &Customer,
    change: Money,
    at: Time,
) -> Result<()> {
    let shelf = Balances(customer.clone(), change.currency);
    let (before, began) = cx.items(&shelf, 0..=0)?.pop().unwrap_or_default();
    let balance = before + change.amount;
    cover.move_customer(before, balance);
    let overdrawn = balance.is_positive().then(|| began.unwrap_or((at, cx.position())));
    if cx.set(shelf.clone(), 0, [(balance, overdrawn)])? && overdrawn.or(began).is_some() {
        let episode = overdrawn.map(|(since, opened)| {
            let money = change.with(balance);
            let explanation = format!(
                "The customer {} is overdrawn by {money}, so other customers' money or yours has paid for that. Collect it, \
                 import the records of what came in, or state the customer's opening balance.",
                customer.key()
            );
            let finding = Finding { kind: BreakKind::Overdrawn, money: Some(money), since, explanation };
            cx.episode(("customer", customer.key()), finding, opened).then(NextStep::ReportCustomers)
        });
        cx.report(&shelf, episode.map(|it| (cx.position(), it)))?;
    }
    Ok(())
}

fn shortfall(cx: &Context<'_, '_>, cover: &Cover, currency: Currency, (since, opened): (Time, i64)) -> Episode {
    let money = Some(Money::new(-cover.surplus(), currency));
    let explanation = format!("{} Fund the wallet.", cover.sentence(currency));
    let finding = Finding { kind: BreakKind::Shortfall, money, since, explanation };
    cx.episode(("client", cx.client), finding, opened).then(NextStep::ReportCustomers)
}
