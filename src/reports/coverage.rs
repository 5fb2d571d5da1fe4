//! What is owed to customers against what is held, and how much of the money has a record.

use anyhow::Result;
use std::collections::BTreeMap;

use super::customers::Names;
use super::period::{Cut, Period};
use super::{Detail, Section, Snapshot, Table, cells};
use crate::db::arguments;
use crate::db::totals::customer_balances_at;
use crate::model::Customer;
use crate::model::{Amount, Currency, Money};
use crate::reconcile::checks::coverage::Cover;
use crate::reports::Cell;

/// Gives each currency's cover, and each customer's debit-positive balance.
pub(super) async fn covers(
    snapshot: &mut Snapshot,
    client: &str,
    cut: &Cut,
) -> Result<(BTreeMap<Currency, Cover>, Vec<(Customer, Money)>)> {
    let policy = snapshot.policy(client);
    let mut covers = BTreeMap::<Currency, Cover>::new();
    for ((account, currency), amount) in &cut.balances {
        covers.entry(*currency).or_default().add(&account.parse()?, *amount, &policy);
    }
    let mut balances = customer_balances_at(&mut snapshot.tx, client, (cut.end, cut.position), None).await?;
    // The control account was counted above as nobody's, and this much of it is the customers'.
    balances.iter().for_each(|(_, money)| covers.entry(money.currency).or_default().unallocated += money.amount);
    if !super::customers::is_allocated(snapshot, client, cut).await? {
        balances = super::customers::balances_by_record(snapshot, client, cut).await?;
        // By the records, a payout is no longer owed once it has been sent.
        covers.values_mut().for_each(|cover| cover.in_flight = Amount::ZERO);
    }
    balances.retain(|(_, money)| !money.amount.is_zero());
    balances.sort();
    balances
        .iter()
        .for_each(|(_, money)| covers.entry(money.currency).or_default().move_customer(Amount::ZERO, money.amount));
    let safeguarded =
        Vec::from_iter(policy.bank_accounts.iter().filter(|it| it.safeguarded).map(|it| it.statement.as_str()));
    // A statement that runs past the day gives its closing balance less the lines since.
    let closings = "
        SELECT currency, closing - (
            SELECT coalesce(sum(amount), 0) FROM statement_entries e
            WHERE client = $1 AND (e.position, e.number, e.currency) = (latest.position, latest.number, latest.currency) AND date > $3)
        FROM (SELECT DISTINCT ON (s.account, s.currency) s.currency, o.closing, position, number
              FROM statements s JOIN statement_outlines o USING (client, position, number)
              WHERE client = $1 AND s.account = ANY ($2) AND NOT s.from_circle AND o.closing IS NOT NULL AND s.currency IS NOT NULL
                  AND o.first_day <= $3 AND position <= $4
              ORDER BY s.account, s.currency, o.last_day DESC, position DESC, number DESC) AS latest";
    let arguments = arguments![client, safeguarded, cut.end.day_in(policy.zone()), cut.position];
    let closings: Vec<(Currency, Amount)> =
        sqlx::query_as_with(closings, arguments).fetch_all(&mut *snapshot.tx).await?;
    closings.into_iter().for_each(|(currency, closing)| covers.entry(currency).or_default().at_banks += closing);
    covers.retain(|_, cover| *cover != Cover::default());
    Ok((covers, balances))
}

pub async fn coverage(snapshot: &mut Snapshot, period: &Period, detail: Detail) -> Result<Section> {
    let client = period.client.as_str();
    let (covers, mut balances) = covers(snapshot, client, &period.to).await?;
    balances.retain(|_| detail == Detail::Items);
    let names = Names::read(snapshot, client, balances.iter().map(|(customer, _)| customer.key())).await?;
    let columns = "client currency owed held borrowed unsettled surplus settled_surplus debts unallocated suspense in_flight at_banks in_transit on_chain";
    let mut summary = Table::new(&Vec::from_iter(columns.split(' ')));
    let mut items = Table::new(&["client", "currency", "customer", "owed", "debts"]);
    for (currency, it) in covers {
        let totals = [it.all_owed(), it.held, it.borrowed, it.unsettled, it.surplus(), it.surplus() - it.unsettled];
        let parts = [it.debts, it.unallocated, it.suspense, it.in_flight, it.at_banks, it.in_transit, it.on_chain];
        summary.rows.push(
            cells![client, currency].into_iter().chain(totals.into_iter().chain(parts).map(Cell::from)).collect(),
        );
        let own = balances.iter().filter(|(_, money)| money.currency == currency);
        let unallocated = (detail == Detail::Items && it.unallocated.is_positive()).then_some((None, -it.unallocated));
        for (key, balance) in own.map(|(customer, money)| (Some(customer.key()), money.amount)).chain(unallocated) {
            items.rows.push(cells![
                client,
                currency,
                names.of(key),
                (-balance).max(Amount::ZERO),
                balance.max(Amount::ZERO)
            ]);
        }
    }
    Ok(Section {
        name: "coverage",
        title: "Coverage",
        empty: "Nothing is held or owed.",
        summary,
        items,
        totals: &["owed", "debts"],
    })
}
