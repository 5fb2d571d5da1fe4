//! A resource as its row, which is also what the checks read of it.

use crate::books::{ByHand, Entry, Remark, SETTLEMENT_TOTALS};
use crate::db::row;
use crate::model::Money;
use crate::model::{Account, Amount, Currency, Id, Key, Kind, MASTER, Time};
use crate::sources::circle::{Field, Status};

row! {
    pub struct ResourceRow<'r> in "resources" {
        id: &'r str,
        kind: Kind,
        listed: bool,
        first_position: Option<i64>,
        version: Option<i64>,
        status: Option<String>,
        remark: Option<&'r str>,
        by_hand: bool,
        excluded: bool,
        wallet: Option<&'r str>,
        currency: Option<Currency>,
        amount: Option<Amount>,
        booked: Amount,
        own_fees: Amount,
        family_fees: Amount,
        undone: Amount,
        charged_back: Amount,
        fees_repaid: Amount,
        other_amount: Option<Amount>,
        other_currency: Option<Currency>,
        credits: Option<Amount>,
        debits: Option<Amount>,
        payment_fees: Option<Amount>,
        chargeback_fees: Option<Amount>,
        created_at: Option<Time>,
        updated_at: Option<Time>,
        booked_at: Option<Time>,
        completed_at: Option<Time>,
        due_at: Option<Time>,
        waiting_since: Option<Time>,
        original_kind: Option<Kind>,
        original_id: Option<&'r str>,
        intent_id: Option<&'r str>,
        line_id: Option<&'r str>,
        from_wallet: Option<&'r str>,
        to_wallet: Option<&'r str>,
        r#type: Option<&'r str>,
        source_type: Option<&'r str>,
        source: Option<&'r str>,
        destination_type: Option<&'r str>,
        destination: Option<&'r str>,
        chain: Option<&'r str>,
        tracking_ref: Option<&'r str>,
        external_ref: Option<&'r str>,
        transaction_hash: Option<&'r str>,
        reason: Option<&'r str>,
        description: Option<&'r str>,
        name: Option<&'r str>,
        email: Option<&'r str>,
        phone: Option<&'r str>,
        last4: Option<&'r str>,
        heard_by: Option<&'r str>,
        customer_ref: Option<&'r str>,
        stated_fee: Option<Amount>,
        network_fees: Amount,
        reversed: Amount,
        address: Option<&'r str>,
        chain_amount: Option<Amount>,
        chain_currency: Option<Currency>,
        state: Vec<u8>,
    }
}

impl<'r> ResourceRow<'r> {
    pub fn key(&self) -> Key {
        Key { kind: self.kind, id: self.id.into() }
    }

    pub fn money(&self) -> Option<Money> {
        Some(Money::new(self.amount?, self.currency?))
    }

    /// The address at which Circle takes money in for it.
    pub fn deposit_address(&self) -> Option<&'r str> {
        if matches!(self.kind, Kind::Payment | Kind::Intent) { self.destination } else { self.address }
    }

    pub fn has_status(&self, statuses: &[&str]) -> bool {
        self.status.as_deref().is_some_and(|status| statuses.contains(&status))
    }

    /// It has no `version` and no `state`, which only the table needs.
    pub fn of(key: &'r Key, entry: &'r Entry) -> Self {
        let Entry { resource, figures, .. } = entry;
        let original = entry.link.key();
        let text = |field| resource.text(field).map(Id::as_str);
        let known = !resource.is_empty();
        let listed = resource.is_direct() || resource.booked_amount().is_some() || resource.has(Field::Original);
        let status =
            if figures.remark == Some(Remark::Uncaptured) { Some(&Status::Pending) } else { resource.status() };
        let other = match key.kind {
            Kind::CreditLine => resource.money(Field::MinBalance),
            Kind::Payout | Kind::Conversion => resource.money(Field::ToAmount),
            Kind::Draw | Kind::Repayment => resource.money(Field::Outstanding),
            Kind::Deposit => resource.money(Field::FromAmount),
            Kind::Intent => resource.money(Field::AmountPaid),
            _ => resource.money(Field::Amount).filter(|amount| Some(*amount) != resource.booked_amount()),
        };
        let [credits, debits, payment_fees, chargeback_fees] = SETTLEMENT_TOTALS.map(|field| {
            let currency = figures.currency.filter(|_| key.kind == Kind::Settlement)?;
            Some(resource.money(field).map(|money| money.part_in(currency)).unwrap_or_default())
        });
        // A chargeback has no dates of its own.
        let dates = || resource.history().iter().filter_map(|entry| entry.date);
        let created =
            dates().min().or(figures.booked_at.filter(|_| key.kind == Kind::Chargeback)).unwrap_or(resource.created());
        let completed = [Status::Paid, Status::Complete].into_iter().find_map(|status| resource.time_of(status));
        let wallet_end = |end, field| {
            (key.kind == Kind::Transfer && resource.says(end, &["wallet"])).then(|| text(field).unwrap_or(MASTER))
        };
        let on_chain = sent_over_chain(key.kind, entry).filter(|_| listed);
        Self {
            id: &key.id,
            kind: key.kind,
            listed,
            first_position: entry.events.first().copied(),
            version: None,
            status: if entry.is_duplicate() { Some("duplicate".to_owned()) } else { status.map(Status::to_string) },
            remark: match figures.remark {
                _ if !known => Some("retracted"),
                _ if !listed => Some("only mentioned"),
                remark => remark.map(<&str>::from),
            },
            by_hand: entry.by_hand.is_some(),
            excluded: entry.by_hand == Some(ByHand::Excluded),
            wallet: known.then_some(figures.wallet.as_str()),
            currency: figures.currency,
            amount: figures.amount,
            booked: figures.booked,
            own_fees: figures.own_fees,
            family_fees: figures.family_fees,
            undone: figures.undone,
            charged_back: figures.charged_back,
            fees_repaid: figures.fees_repaid,
            other_amount: other.map(|money| money.amount),
            other_currency: other.map(|money| money.currency),
            credits,
            debits,
            payment_fees,
            chargeback_fees,
            created_at: known.then_some(created),
            updated_at: resource.updated().max(dates().max()),
            booked_at: figures.booked_at,
            completed_at: resource.time(Field::PaidAt).or(completed),
            due_at: resource.time(Field::DueAt),
            waiting_since: figures.waiting_since,
            original_kind: original.map(|key| key.kind),
            original_id: original.map(|key| key.id.as_str()),
            intent_id: text(Field::Intent),
            line_id: text(Field::Line),
            from_wallet: wallet_end(Field::SourceType, Field::Wallet),
            to_wallet: wallet_end(Field::DestinationType, Field::ToWallet),
            r#type: text(Field::Type),
            source_type: text(Field::SourceType),
            source: text(Field::Source),
            destination_type: text(Field::DestinationType),
            destination: text(Field::Destination),
            chain: text(Field::Chain),
            tracking_ref: text(Field::TrackingRef),
            external_ref: text(Field::ExternalRef),
            transaction_hash: text(Field::TransactionHash),
            reason: text(Field::Reason),
            description: text(Field::Description),
            name: text(Field::Name),
            email: text(Field::Email),
            phone: text(Field::Phone),
            last4: text(Field::Last4),
            heard_by: resource.heard_only_by(),
            customer_ref: text(Field::CustomerRef),
            stated_fee: resource
                .money(Field::Fee)
                .filter(|fee| Some(fee.currency) == figures.currency)
                .map(|fee| fee.amount),
            network_fees: entry
                .postings
                .iter()
                .filter_map(|it| Some(it.change_to(&Account::NetworkFees)?.part_in(figures.currency?)))
                .sum(),
            reversed: figures.reversed,
            address: text(Field::DepositAddress),
            chain_amount: on_chain.map(|money| money.amount),
            chain_currency: on_chain.map(|money| money.currency),
            state: Vec::new(),
        }
    }
}

/// What Circle says went over a chain, or is going to. A payout delivers its `toAmount`.
fn sent_over_chain(kind: Kind, entry: &Entry) -> Option<Money> {
    const CHAINS: &[&str] = &["blockchain", "verified_blockchain", "address_book"];
    let resource = &entry.resource;
    let is_on_chain = match kind {
        Kind::Payment | Kind::Refund => {
            let fields = [Field::Intent, Field::Chain, Field::TransactionHash];
            fields.into_iter().any(|field| resource.has(field)) || resource.says(Field::SourceType, CHAINS)
        }
        Kind::Transfer => resource.says(Field::SourceType, CHAINS) || resource.says(Field::DestinationType, CHAINS),
        Kind::Payout => resource.says(Field::DestinationType, CHAINS),
        _ => false,
    };
    let delivered = resource.money(Field::ToAmount).filter(|_| kind == Kind::Payout);
    delivered.or(resource.money(Field::Amount)).filter(|_| is_on_chain && resource.failure().is_none())
}
