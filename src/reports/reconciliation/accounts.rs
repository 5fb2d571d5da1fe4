//! Each account at a period's end, with the items that reconcile it.

use std::collections::BTreeMap;

use anyhow::Result;
use chrono::NaiveDate;

use super::paper::{Finding, Item, Reconciled};
use crate::db::arguments;
use crate::db::totals::balances_at;
use crate::model::{Account, Amount, Currency, DAY, MICROSECOND, Money, Time};
use crate::reconcile::checks::{self, circle::Side};
use crate::reconcile::{consult, facts::ReportedCredit};
use crate::reports::breaks::age_band;
use crate::reports::period::Period;
use crate::reports::tie_out::{self, on_the_wall};
use crate::reports::{self, Cell, Detail, Snapshot};

/// An account's oldest items are listed. Past these, the rest are summed by age, so that a close stays small.
const MAX_ITEMS: usize = 200;
pub(super) const NO_FIGURE: &str = "No outside figure";

pub(super) fn item(period: &Period, date: NaiveDate, what: &str, id: Option<&str>, amount: Option<Amount>) -> Item {
    let age = age_band((period.day(period.clock()) - date).num_days().max(0)).1.to_owned();
    Item { age, date: Some(date), what: what.to_owned(), id: id.map(str::to_owned), amount }
}

fn by_age(mut items: Vec<Item>) -> Vec<Item> {
    items.sort_by_key(|it| it.date);
    let rest = items.split_off(items.len().min(MAX_ITEMS));
    items.extend(rest.chunk_by(|a, b| a.age == b.age).map(|band| Item {
        age: band[0].age.clone(),
        date: None,
        what: format!("{} more", band.len()),
        id: None,
        amount: Some(band.iter().filter_map(|it| it.amount).sum()),
    }));
    items
}

/// What lies between the instant of an outside figure and the period's end.
pub(super) fn between(period: &Period, at: Time, amount: Amount) -> Option<Item> {
    let what = "Booked between the outside figure and the period's end, and not compared";
    (!amount.is_zero()).then(|| item(period, period.day(at.min(period.clock())), what, None, Some(amount)))
}

pub async fn wallets(snapshot: &mut Snapshot, period: &Period) -> Result<Vec<Reconciled>> {
    let mut all = Vec::new();
    for tie in tie_out::ties(snapshot, &period.client, &period.to).await? {
        let (figure, mut items, mut explained) = (tie.circle.as_ref(), Vec::new(), Amount::ZERO);
        for it in &tie.leftovers {
            let what = match it.side {
                Side::Circle => "On Circle's statement, and not in the books",
                Side::Books => "In the books, and not on Circle's statement",
                Side::Timing => "Timing: dated on the other side of the period's end",
                _ => "In both, with different amounts",
            };
            let id = it.resource.as_deref().or(it.line.as_deref());
            if figure.is_some_and(|figure| it.side != Side::Timing && it.began >= figure.said.before) {
                let what = format!("{what}: {}, after Circle's figure", Money::new(it.amount, tie.currency));
                items.push(item(period, it.date(period.zone), &what, id, None));
            } else {
                explained += it.amount;
                items.push(item(period, it.date(period.zone), what, id, Some(it.amount)));
            }
        }
        if let Some(figure) = figure {
            for it in &figure.between {
                let what =
                    format!("{}, booked between the period's end and Circle's figure", it.kind.replace('_', " "));
                items.push(item(period, period.day(it.at), &what, Some(&it.id), Some(it.amount)));
            }
            let listed: Amount = figure.between.iter().map(|it| it.amount).sum();
            items.extend(between(period, figure.at, figure.ours - tie.balance - listed));
        }
        let source = figure.map_or(NO_FIGURE.to_owned(), |it| {
            let from = if it.said.source == "api" { "API" } else { "statement" };
            format!(
                "Circle's {from} at {} (event {})",
                on_the_wall(it.at.plus(MICROSECOND), period.zone),
                it.said.position
            )
        });
        all.push(Reconciled {
            account: tie.account(),
            currency: tie.currency,
            books: tie.balance,
            outside: figure.map(|it| it.theirs),
            source,
            items: by_age(items),
            unexplained: figure.map(|it| it.difference() - explained),
            result: tie.outcome().into(),
        });
    }
    Ok(all)
}

/// An account that only its own items speak for.
pub(super) fn itemised(account: String, currency: Currency, books: Amount, items: Vec<Item>) -> Reconciled {
    let unexplained = books - items.iter().filter_map(|it| it.amount).sum();
    let result = if unexplained.is_zero() { Finding::NotCompared } else { Finding::Differs };
    let source = format!("{NO_FIGURE}: the items make up the balance");
    Reconciled {
        account,
        currency,
        books,
        outside: None,
        source,
        items: by_age(items),
        unexplained: Some(unexplained),
        result,
    }
}

/// Unsettled and in-flight money. What settlements left over, less what was written off for that, is unexplained.
pub async fn on_the_way(snapshot: &mut Snapshot, period: &Period) -> Result<Vec<Reconciled>> {
    let aged = reports::ageing(snapshot, period, Detail::Items).await?.items;
    let mending = "SELECT position::text FROM actions a WHERE client = $1 AND action = 'write-off'
                   AND subject IN (SELECT id FROM resources WHERE client = $1 AND kind = 'settlement')";
    let mending: Vec<String> = sqlx::query_scalar(mending).bind(&period.client).fetch_all(&mut *snapshot.tx).await?;
    let mut accounts = BTreeMap::<(String, String), Vec<Item>>::new();
    for row in &aged.rows {
        let [account, currency, kind, id] =
            ["account", "currency", "kind", "id"].map(|column| aged.get(row, column).text().unwrap_or_default());
        let items = accounts.entry((account.to_owned(), currency.to_owned())).or_default();
        let is_difference = kind == "settlement" || kind == "action" && mending.iter().any(|it| it == id);
        if let (Cell::Time(since), Cell::Amount(amount), false) =
            (aged.get(row, "since"), aged.get(row, "amount"), is_difference)
        {
            let (what, id) =
                if kind == "action" { (format!("Manual entry {id}"), None) } else { (kind.to_owned(), Some(id)) };
            items.push(item(period, period.day(*since), &what, id, Some(*amount)));
        }
    }
    let (balances, mut all) = (period.to.shown(snapshot, &period.client)?, Vec::new());
    for ((account, currency), items) in accounts {
        let key = (account, currency.parse()?);
        let books = balances.get(&key).copied().unwrap_or_default();
        all.extend((!books.is_zero() || !items.is_empty()).then(|| itemised(key.0, key.1, books, items)));
    }
    Ok(all)
}

/// Principal and fees, draw by draw. Principal is held against what Circle said the line had available.
pub async fn credit(snapshot: &mut Snapshot, period: &Period) -> Result<Vec<Reconciled>> {
    let (client, draws) = (period.client.as_str(), reports::credit(snapshot, period, Detail::Items).await?.items);
    let drawn = "SELECT id, booked_at FROM resources WHERE client = $1 AND kind = 'draw' AND booked_at IS NOT NULL";
    let drawn: Vec<(String, Time)> = sqlx::query_as(drawn).bind(client).fetch_all(&mut *snapshot.tx).await?;
    let (drawn, balances) = (BTreeMap::from_iter(drawn), period.to.shown(snapshot, client)?);
    let (figures, mut all) = (figures(snapshot, period).await?, Vec::new());
    for (account, column) in [(Account::CreditPrincipal, "principal"), (Account::CreditFeesOwed, "fees")] {
        let (name, is_principal) = (account.to_string(), account == Account::CreditPrincipal);
        let held = balances.keys().filter(|(it, _)| *it == name).map(|(_, currency)| *currency);
        let spoken_of = figures.iter().filter(|_| is_principal).map(|it| it.currency);
        for currency in std::collections::BTreeSet::from_iter(held.chain(spoken_of)) {
            let books = balances.get(&(name.clone(), currency)).copied().unwrap_or_default();
            // Lines share the account, so one figure speaks for it only if there is one line.
            let own: Vec<&ReportedCredit> =
                figures.iter().filter(|it| is_principal && it.currency == currency).collect();
            if let [figure] = own[..] {
                all.push(against_circle(snapshot, period, figure, books).await?);
                continue;
            }
            let owed = draws.rows.iter().filter_map(|row| {
                let Cell::Amount(amount) = draws.get(row, column) else { return None };
                let (kind, id) = (draws.get(row, "kind").text()?, draws.get(row, "id").text()?);
                let date = period.day(drawn.get(id).copied().unwrap_or(period.clock()));
                (!amount.is_zero() && draws.get(row, "currency").text() == Some(currency.as_str()))
                    .then(|| item(period, date, kind, Some(id), Some(-*amount)))
            });
            all.push(itemised(name.clone(), currency, books, owed.collect()));
        }
    }
    Ok(all)
}

/// Each line's last figure in the period. They can be held only against the books as they are now.
async fn figures(snapshot: &mut Snapshot, period: &Period) -> Result<Vec<ReportedCredit>> {
    let query = "SELECT DISTINCT ON (line) * FROM reported_credit WHERE client = $1 AND last_position IS NULL AND at > $2 AND at <= $3
                 AND $4 = (SELECT position FROM checkpoints WHERE client = $1) ORDER BY line, at DESC, position DESC";
    let arguments = arguments![&period.client, period.from.end, period.to.end, period.to.position];
    Ok(sqlx::query_as_with(query, arguments).fetch_all(&mut *snapshot.tx).await?)
}

async fn against_circle(
    snapshot: &mut Snapshot,
    period: &Period,
    figure: &ReportedCredit,
    books: Amount,
) -> Result<Reconciled> {
    let (client, account, tx) = (period.client.as_str(), Account::CreditPrincipal.to_string(), &mut *snapshot.tx);
    let balances = balances_at(tx, client, Some(figure.at.plus(-MICROSECOND)), period.to.position).await?;
    let own = balances.iter().filter(|(name, currency, _)| *name == account && *currency == figure.currency);
    let then: Amount = own.map(|(.., amount)| *amount).sum();
    // The check leaves write-offs out. Here they count, as they do in the books' balance.
    let written_off = "SELECT coalesce(sum(change) FILTER (WHERE effective_at < $4), 0), coalesce(sum(change), 0)
                       FROM journal, LATERAL (VALUES (amount * ((debit = $2)::int - (credit = $2)::int))) AS leg (change)
                       WHERE client = $1 AND kind = 'action' AND rule = 'write_off' AND currency = $3 AND effective_at <= $5";
    let arguments = arguments![client, &account, figure.currency, figure.at, period.to.end];
    let (by_then, by_the_end): (Amount, Amount) =
        sqlx::query_as_with(written_off, arguments).fetch_one(&mut *tx).await?;
    let difference = consult(tx, client, &checks::credit::CHECK, |cx| checks::credit::difference(cx, figure)).await?;
    let (outside, unexplained) = (then - by_then + difference, difference - by_the_end);
    let items = Vec::from_iter(between(period, figure.at, outside - books - unexplained));
    let result = match unexplained.is_zero() {
        false => Finding::Differs,
        true if items.is_empty() && figure.at > period.clock().plus(-DAY) => Finding::Ties,
        true => Finding::TiedEarlier,
    };
    let source =
        format!("Circle's available credit at {} (event {})", on_the_wall(figure.at, period.zone), figure.position);
    Ok(Reconciled {
        account,
        currency: figure.currency,
        books,
        outside: Some(outside),
        source,
        items,
        unexplained: Some(unexplained),
        result,
    })
}
