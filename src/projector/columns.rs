//! An entry as rows of the projection tables, in the order of their columns.

use anyhow::Result;

use super::cache::Stored;
use crate::books::{ByHand, Entry, Item, Remark, SETTLEMENT_TOTALS};
use crate::db::Rows;
use crate::model::{Finding, Id, Key, Kind, break_id};
use crate::sources::circle::{Field, Status};

pub fn resource(rows: &mut Rows, client: &str, key: &Key, entry: &Entry) -> Result<()> {
    let (resource, figures) = (&entry.resource, &entry.figures);
    let text = |field| resource.text(field).map(Id::as_str);
    let known = !resource.is_empty();
    let listed = resource.is_direct() || resource.booked_amount().is_some() || resource.has(Field::Original);
    let remark = match figures.remark {
        _ if !known => Some("retracted"),
        _ if !listed => Some("only mentioned"),
        remark => remark.map(<&str>::from),
    };
    let status = if figures.remark == Some(Remark::Uncaptured) { Some(&Status::Pending) } else { resource.status() };
    rows.row().put(client).put(key.id.as_str()).put(key.kind.as_str()).put(listed).put(entry.events.first());
    rows.put(status.map(Status::to_string))
        .put(remark)
        .put(entry.by_hand.is_some())
        .put(entry.by_hand == Some(ByHand::Aside));

    rows.put(known.then_some(figures.wallet.as_str())).put(figures.currency).put(figures.amount);
    for amount in [
        figures.booked,
        figures.own_fees,
        figures.family_fees,
        figures.undone,
        figures.charged_back,
        figures.fees_repaid,
    ] {
        rows.put(amount);
    }
    let other = match key.kind {
        Kind::CreditLine => resource.money(Field::MinBalance),
        Kind::Payout | Kind::Conversion => resource.money(Field::ToAmount),
        Kind::Draw | Kind::Repayment => resource.money(Field::Outstanding),
        Kind::Intent => resource.money(Field::AmountPaid),
        _ => resource.money(Field::Amount).filter(|amount| Some(*amount) != resource.booked_amount()),
    };
    rows.put(other.map(|money| money.amount)).put(other.map(|money| money.currency));
    for field in SETTLEMENT_TOTALS {
        let total = figures.currency.filter(|_| key.kind == Kind::Settlement);
        rows.put(total.map(|currency| resource.money(field).map(|money| money.part_in(currency)).unwrap_or_default()));
    }

    // A chargeback has no dates of its own.
    let dates = || resource.history().iter().filter_map(|entry| entry.date);
    let created =
        dates().min().or(figures.booked_at.filter(|_| key.kind == Kind::Chargeback)).unwrap_or(resource.created());
    let completed = [Status::Paid, Status::Complete].into_iter().find_map(|status| resource.time_of(status));
    rows.put(known.then_some(created)).put(resource.updated().max(dates().max())).put(figures.booked_at);
    rows.put(resource.time(Field::PaidAt).or(completed)).put(resource.time(Field::DueAt)).put(figures.waiting_since);

    let original = entry.link.key();
    rows.put(original.map(|key| key.kind.as_str())).put(original.map(|key| key.id.as_str()));
    rows.put(text(Field::Intent)).put(text(Field::Line));
    let wallet_end = |end, field| {
        (key.kind == Kind::Transfer && resource.says(end, &["wallet"]))
            .then(|| text(field).unwrap_or(crate::model::MASTER))
    };
    rows.put(wallet_end(Field::SourceType, Field::Wallet)).put(wallet_end(Field::DestinationType, Field::ToWallet));
    for field in [
        Field::Type,
        Field::SourceType,
        Field::Source,
        Field::DestinationType,
        Field::Destination,
        Field::Chain,
        Field::TrackingRef,
        Field::ExternalRef,
        Field::TransactionHash,
        Field::Reason,
        Field::Description,
        Field::Name,
        Field::Email,
        Field::Phone,
        Field::Last4,
    ] {
        rows.put(text(field));
    }
    rows.put(postcard::to_stdvec(entry)?);
    Ok(())
}

pub fn item(rows: &mut Rows, client: &str, key: &Key, of: &Stored, item: &Item) {
    rows.row().put(client).put(key.id.as_str()).put(key.kind.as_str()).put(item.entry).put(item.currency);
    rows.put(of.wallet.as_str()).put(item.at);
    for amount in item.totals.parts() {
        rows.put(amount);
    }
    rows.put(item.stated.as_deref()).put(of.aside).put(item.paid_at).put(item.position);
}

/// What a break is raised on.
#[derive(Clone, Copy)]
pub struct Place<'p> {
    pub kind: &'p str,
    pub id: &'p str,
    pub wallet: Option<&'p str>,
}

/// One episode of a break, open or cleared, with its amount if it is `priced`. Gives the break's id.
pub fn episode(
    rows: &mut Rows,
    client: &str,
    on: Place<'_>,
    finding: &Finding,
    priced: bool,
    opened: i64,
    cleared: Option<i64>,
) -> String {
    let id = break_id(client, finding.kind, on.kind, on.id, finding.currency());
    rows.row()
        .put(client)
        .put(&id)
        .put(opened)
        .put(cleared)
        .put(<&str>::from(finding.kind))
        .put(on.kind)
        .put(on.id)
        .put(on.wallet);
    rows.put(finding.money.filter(|_| priced).map(|money| money.amount)).put(finding.currency());
    rows.put(finding.since).put(&finding.explanation);
    id
}
