//! Where the outer side of one movement goes.

use anyhow::{Context as _, Result};

use super::Share;
use super::movement::{Leg, Movement};
use crate::model::Money;
use crate::model::{Account, Amount, Id, Posting, Rule, Time};
use crate::reconcile::terms::Terms;
use crate::valuation::pro_rata;

/// What the checks have tied a movement, or its original, to.
#[derive(Default)]
pub struct Links {
    pub shares: Vec<Share>,
    /// The name of the company's own bank account that it is a wire of.
    pub bank: Option<Id>,
    /// When that account's statement shows it.
    pub cleared: Option<Time>,
    /// Whether it, or else its original, was money that came in.
    pub came_in: bool,
    /// If its other end is an own wallet: that wallet, unless it was not yet on the books, and what it gained.
    pub wallet: Option<(Option<Id>, Money)>,
}

pub fn allocate(movement: &Movement, links: &Links, terms: &Terms) -> Result<Vec<Posting>> {
    let mut postings = Vec::new();
    for leg in &movement.legs {
        let mut post = |rule, debit: &Account, credit: &Account, amount, at| {
            postings.extend(Posting::new(rule, debit.clone(), credit.clone(), leg.money.with(amount), at));
        };
        let is_customers = terms.policy.customers_money && leg.rule != Rule::OwnWire;
        let mut rest = leg.money.amount;
        for (share, part) in parts(leg, &links.shares)? {
            let Some(customer) = share.customer.clone().filter(|_| is_customers).map(Account::Customer) else {
                continue;
            };
            rest -= part;
            post(leg.rule, &leg.outer, &customer, part, leg.at);
            if matches!(leg.rule, Rule::AllocatedReceipt | Rule::AllocatedRefund) && !part.is_zero() {
                let commission = if part.is_positive() { share.commission } else { -share.commission };
                post(Rule::Commission, &customer, &Account::Commission, commission, leg.at);
            }
            // A customer's wire is never in transit, so its part of the bank's line is taken out again.
            if let Some((bank, at)) = links.bank.clone().zip(links.cleared).filter(|_| !leg.is_kept_by_bank) {
                post(Rule::OwnWire, &Account::Bank(bank.clone()), &Account::InTransit(bank), part, at);
            }
        }
        if let Some((wallet, gained)) = &links.wallet {
            // A wallet holds what reached it, whoever's it is. A customer's part has left the outer account already.
            let other = if rest == leg.money.amount { leg.outer.clone() } else { Account::ExternalChain };
            let is_taken_back = leg.money.amount.is_positive() != movement.is_in;
            let gained = if is_taken_back { -*gained } else { *gained };
            let account = wallet.clone().map(Account::Chain);
            postings.extend(account.and_then(|account| Posting::new(Rule::OwnWallet, account, other, gained, leg.at)));
            continue;
        }
        match &links.bank {
            Some(bank) if leg.is_kept_by_bank => {
                post(Rule::OwnWire, &leg.outer, &Account::Bank(bank.clone()), rest, leg.at)
            }
            Some(bank) => post(Rule::OwnWire, &leg.outer, &Account::InTransit(bank.clone()), rest, leg.at),
            None if is_customers && links.shares.is_empty() => {
                post(leg.rule, &leg.outer, &unknown(leg, links, terms), rest, leg.at)
            }
            None => {}
        }
    }
    Ok(postings)
}

/// Each share's part of a leg. The last takes what rounding leaves, so they add up to it exactly.
fn parts<'s>(leg: &Leg, shares: &'s [Share]) -> Result<Vec<(&'s Share, Amount)>> {
    let mut whole: Amount = shares.iter().map(|it| it.share).sum();
    let mut left = leg.money.amount;
    let mut parts = Vec::new();
    for it in shares {
        let part =
            if it.share == whole { left } else { pro_rata(left, it.share, whole).context("a share is too large")? };
        parts.push((it, part));
        whole -= it.share;
        left -= part;
    }
    Ok(parts)
}

/// The customers' opening balances stand for all that went before them, whoever's it was.
fn unknown(leg: &Leg, links: &Links, terms: &Terms) -> Account {
    let is_before_cut_over =
        terms.customers_cut_overs.iter().any(|(currency, at)| *currency == leg.money.currency && leg.at <= *at);
    match (is_before_cut_over, links.came_in) {
        (true, _) => Account::Opening,
        (false, true) => Account::Unallocated,
        (false, false) => Account::UnallocatedOut,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Currency, Customer, Key, Kind, Money, Policy};

    /// Each share is a customer, or none, and its cents. Gives what a receipt of so many cents credits to each account.
    fn credited(cents: i64, shares: &[(&str, i64)], bank: Option<&str>) -> String {
        let key = Key { kind: Kind::Deposit, id: "d".into() };
        let money = Money::new(Amount::from_cents(cents), Currency::USD);
        let leg = Leg {
            outer: Account::ExternalDeposits,
            money,
            at: Time::MIN,
            rule: Rule::AllocatedReceipt,
            is_kept_by_bank: false,
        };
        let share = |&(name, cents): &(&str, i64)| Share {
            item: key.clone(),
            customer: Customer::named(name),
            share: Amount::from_cents(cents),
            commission: Amount::ZERO,
        };
        let links = Links {
            shares: shares.iter().map(share).collect(),
            bank: bank.map(Id::from),
            came_in: true,
            cleared: None,
            wallet: None,
        };
        let movement = Movement { key, original: None, bank_account: None, is_in: true, legs: vec![leg] };
        let terms = Terms { policy: Policy { customers_money: true, ..Policy::default() }, ..Terms::default() };
        let postings = allocate(&movement, &links, &terms).unwrap();
        Vec::from_iter(postings.iter().map(|it| format!("{} {}", it.credit, it.money.amount))).join(", ")
    }

    #[test]
    fn the_first_rule_that_applies_takes_the_money() {
        assert_eq!(credited(100, &[("a", 100)], Some("main")), "liabilities:customers/a 1.00");
        assert_eq!(credited(100, &[("", 100)], Some("main")), "assets:in-transit:main 1.00");
        assert_eq!(credited(100, &[("", 100)], None), "");
        assert_eq!(credited(100, &[], None), "liabilities:unallocated 1.00");
    }

    #[test]
    fn parts_add_up_to_the_cent() {
        let thirds = credited(100, &[("a", 7), ("b", 7), ("c", 7)], None).replace("liabilities:customers/", "");
        assert_eq!(thirds, "a 0.33, b 0.34, c 0.33");
    }
}
