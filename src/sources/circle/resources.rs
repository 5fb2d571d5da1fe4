//! Each kind of resource, member by member.

use super::observation::{Field, HistoryEntry, HistoryKind, Status, Value};
use super::reader::{self, Problem, Reader};
use crate::model::{DAY, Kind, MAX_ID_BYTES, storable};
use crate::sources::json::Json;

type Done = Result<(), Problem>;

pub fn read(r: &mut Reader<'_, '_>) -> Done {
    r.to.status = reader::status(r.from, "status");
    r.to.updated = reader::time(r.from, "updateDate")?;
    r.time(Field::Created, &["createDate"])?;
    r.text(Field::Reason, &["errorCode", "reason", "category", "reasonCode"]);
    r.text(Field::Description, &["description", "nickname"]);
    r.id(Field::TrackingRef, &["trackingRef"])?;
    r.id(Field::TransactionHash, &["transactionHash"])?;
    r.id(Field::ExternalRef, &["externalRef"])?;
    r.id(Field::CustomerRef, &["customerExternalRef"])?;
    r.within("metadata", |r| {
        r.text(Field::Email, &["email", "beneficiaryEmail"]);
        r.text(Field::Phone, &["phoneNumber", "phone"]);
        r.text(Field::Description, &["nickname"]);
        Ok(())
    })?;
    match r.to.key.kind {
        Kind::Payment | Kind::Refund | Kind::Cancel | Kind::Reversal => payment(r),
        Kind::Chargeback => chargeback(r),
        Kind::Settlement => settlement(r),
        Kind::Intent => intent(r),
        Kind::Payout => payout(r),
        Kind::Return => {
            r.id(Field::Original, &["payoutId"])?;
            amount_and_fee(r)
        }
        Kind::Transfer => transfer(r),
        Kind::Approval => {
            r.to.status = reader::status(r.from, "proposalStatus");
            r.id(Field::Original, &["transferId"])
        }
        Kind::Deposit => deposit(r),
        Kind::Conversion => conversion(r),
        Kind::RedemptionFee => redemption_fee(r),
        Kind::Draw => draw(r),
        Kind::CreditFee | Kind::Repayment => fee_or_repayment(r),
        Kind::Card | Kind::WireAccount | Kind::AchAccount | Kind::Recipient | Kind::Entity => instrument(r),
        Kind::CreditLine => {
            r.money_or_amount(Field::Amount, &["limit"])?;
            r.money_or_amount(Field::MinBalance, &["minBalance"])
        }
        Kind::Message | Kind::ChainTransfer => Ok(()),
    }
}

fn amount_and_fee(r: &mut Reader<'_, '_>) -> Done {
    r.money(Field::Amount, &["amount"])?;
    r.money(Field::Fee, &["fees", "feeAmount", "fee"])
}

/// Managed Payments calls a wallet an account.
fn is_wallet(party: &Reader<'_, '_>) -> bool {
    party.says("type", "wallet") || party.says("type", "account")
}

/// A source or a destination. `wallet` is the field for its id when it is a Circle wallet.
fn party(r: &mut Reader<'_, '_>, [kind, id, wallet]: [Field; 3]) -> Done {
    if is_wallet(r) {
        r.to.fill(kind, Value::Text("wallet".into()));
        r.id(wallet, &["id"])?;
    }
    r.word(kind, "type");
    r.text(Field::Chain, &["chain"]);
    r.text(Field::Name, &["name"]);
    r.id(id, &["id", "address"])
}

fn source(r: &mut Reader<'_, '_>, wallet: Field) -> Done {
    r.within("source", |r| party(r, [Field::SourceType, Field::Source, wallet]))
}

fn destination(r: &mut Reader<'_, '_>, wallet: Field) -> Done {
    r.within("destination", |r| party(r, [Field::DestinationType, Field::Destination, wallet]))
}

fn address(r: &mut Reader<'_, '_>) -> Done {
    r.text(Field::Chain, &["chain"]);
    r.id(Field::Destination, &["address"])
}

fn payment(r: &mut Reader<'_, '_>) -> Done {
    amount_and_fee(r)?;
    r.id(Field::Wallet, &["merchantWalletId"])?;
    r.id(Field::Intent, &["paymentIntentId"])?;
    r.id(Field::Settlement, &["settlementId"])?;
    r.money(Field::SettlementAmount, &["settlementAmount"])?;
    r.money(Field::NetworkFee, &["networkFees"])?;
    r.within("networkFees", |r| {
        r.flag(Field::MerchantPaysNetworkFee, r.says("feePayer", "merchant"));
        Ok(())
    })?;
    source(r, Field::Source)?;
    destination(r, Field::Destination)?;
    r.within("depositAddress", address)?;
    r.within("fromAddresses", |r| {
        let first = r.from.get("addresses").and_then(Json::array).and_then(|all| all.first()?.text());
        if let Some(first) = first {
            r.to.fill(Field::Source, Value::Text(storable(&first, MAX_ID_BYTES)));
        }
        Ok(())
    })?;
    if r.to.key.kind == Kind::Payment {
        return capture(r);
    }
    r.within("originalPayment", |r| {
        r.flag(Field::OfRefund, r.says("type", "refund"));
        r.id(Field::Original, &["id"])
    })?;
    r.id(Field::Original, &["originalPaymentId", "paymentId"])
}

fn capture(r: &mut Reader<'_, '_>) -> Done {
    if r.says("captured", "false") && r.to.status != Some(Status::Paid) {
        r.flag(Field::Uncaptured, true);
        r.to.status =
            r.to.status.take().map(|status| if status == Status::Confirmed { Status::Pending } else { status });
        return Ok(());
    }
    r.money(Field::CaptureAmount, &["captureAmount"])?;
    r.time(Field::CapturedAt, &["captureDate"])?;
    // The short form that a cancel embeds says `confirmed` of a mere authorisation too.
    let shown = match r.to.status {
        Some(Status::Confirmed) => r.to.direct || r.to.get(Field::CapturedAt).is_some(),
        Some(Status::Paid) => true,
        _ => false,
    };
    r.flag(Field::Captured, shown || r.says("captured", "true"));
    Ok(())
}

fn chargeback(r: &mut Reader<'_, '_>) -> Done {
    r.id(Field::Original, &["paymentId"])?;
    r.id(Field::Wallet, &["merchantWalletId"])?;
    let mut history = Vec::new();
    for entry in reader::list(r.from, "history")?.into_iter().rev() {
        let entry = entry.object().ok_or("`history` holds something that is not an object")?;
        history.push(HistoryEntry {
            kind: HistoryKind::from(reader::word(&entry, "type").unwrap_or_default().as_str()),
            amount: reader::money(&entry, "chargebackAmount")?,
            fee: reader::money(&entry, "fee")?,
            date: reader::time(&entry, "createDate")?,
            settlement: reader::id(&entry, "settlementId")?,
        });
    }
    // Circle sends the newest first. Dates that all run the other way show a list that did not.
    let dates: Vec<_> = history.iter().filter_map(|entry| entry.date).collect();
    if dates.first() > dates.last() && dates.is_sorted_by(|a, b| a >= b) {
        history.reverse();
    }
    if dates.len() == history.len() {
        history.sort_by_key(|entry| entry.date);
    }
    r.to.fill(Field::History, Value::History(history));
    Ok(())
}

fn settlement(r: &mut Reader<'_, '_>) -> Done {
    r.id(Field::Wallet, &["merchantWalletId", "walletId"])?;
    r.money(Field::TotalCredits, &["totalCredits"])?;
    r.money(Field::TotalDebits, &["totalDebits"])?;
    r.money(Field::PaymentFees, &["paymentFees"])?;
    r.money(Field::ChargebackFees, &["chargebackFees"])
}

fn intent(r: &mut Reader<'_, '_>) -> Done {
    r.id(Field::Wallet, &["merchantWalletId"])?;
    r.word(Field::Type, "type");
    r.money(Field::Amount, &["amount"])?;
    r.money(Field::AmountPaid, &["amountPaid"])?;
    r.money(Field::AmountRefunded, &["amountRefunded"])?;
    // `totalPaymentFees` repeats the fees of the intent's payments, so it is never read.
    for fee in reader::list(r.from, "fees")? {
        if fee.object().and_then(|fee| reader::word(&fee, "type")).is_some_and(|kind| kind == "blockchainleasefee")
            && let Some(money) = reader::money_value("fees", fee)?
        {
            r.to.fill(Field::NetworkFee, Value::Money(money));
        }
    }
    if let Some(method) = reader::list(r.from, "paymentMethods")?.first().and_then(|method| method.object()) {
        address(&mut Reader { from: &method, to: r.to })?;
    }
    let mut steps = Vec::new();
    for step in reader::list(r.from, "timeline")?.into_iter().rev().filter_map(Json::object) {
        steps.push((reader::time(&step, "time")?, step));
    }
    if let Some((time, latest)) = steps.iter().max_by_key(|(time, _)| *time) {
        r.to.status = reader::status(latest, "status");
        r.to.updated = r.to.updated.or(*time);
        r.to.fill(Field::Steps, Value::Count(u32::try_from(steps.len()).unwrap_or(u32::MAX)));
        // Empty rather than absent, so that an earlier `underpaid` does not outlive its step.
        r.to.fill(Field::Reason, Value::Text(reader::word(latest, "context").unwrap_or_default()));
    }
    Ok(())
}

fn payout(r: &mut Reader<'_, '_>) -> Done {
    amount_and_fee(r)?;
    r.id(Field::Wallet, &["sourceWalletId", "sourceAccountId"])?;
    source(r, Field::Wallet)?;
    destination(r, Field::Destination)?;
    r.money(Field::ToAmount, &["toAmount"])?;
    r.money(Field::NetworkFee, &["networkFees"])?;
    r.flag(Field::Returned, r.to.status == Some(Status::Failed) && r.says("errorCode", "transaction_returned"));
    r.within("adjustments", |r| {
        r.money(Field::FxCredit, &["fxCredit"])?;
        r.money(Field::FxDebit, &["fxDebit"])
    })
}

fn transfer(r: &mut Reader<'_, '_>) -> Done {
    r.money(Field::Amount, &["amount"])?;
    source(r, Field::Wallet)?;
    destination(r, Field::ToWallet)?;
    r.within("destination", |r| if is_wallet(r) { r.id(Field::DepositAddress, &["address"]) } else { Ok(()) })?;
    let mut fees = Vec::new();
    for fee in r.from.get("fees").map(Json::one_or_many).unwrap_or_default() {
        fees.extend(reader::money_value("fees", fee)?);
    }
    // An empty list is absent, or it would compete with the later notification that brings the fees.
    if !fees.is_empty() {
        r.to.fill(Field::Fees, Value::Fees(fees));
    }
    Ok(())
}

/// Its `sourceWalletId` or `sourceAccountId` is a bank account, not a wallet.
fn deposit(r: &mut Reader<'_, '_>) -> Done {
    amount_and_fee(r)?;
    r.money(Field::FromAmount, &["fromAmount"])?;
    source(r, Field::Source)?;
    r.id(Field::Source, &["sourceWalletId", "sourceAccountId"])?;
    r.within("destination", |r| r.id(Field::Wallet, &["id"]))
}

fn conversion(r: &mut Reader<'_, '_>) -> Done {
    r.money(Field::Amount, &["from"])?;
    r.money(Field::ToAmount, &["to"])?;
    source(r, Field::Wallet)?;
    destination(r, Field::ToWallet)?;
    r.id(Field::Wallet, &["walletId", "sourceWalletId", "merchantWalletId"])
}

fn redemption_fee(r: &mut Reader<'_, '_>) -> Done {
    r.money(Field::Amount, &["fee"])?;
    r.word(Field::Type, "feeType");
    // Noon UTC is on that date in nearly every zone in which books are kept.
    if let Some(day) = reader::time(r.from, "valueDate")? {
        r.to.fill(Field::AccruedAt, Value::Time(day.floor(DAY).plus(DAY / 2)));
    }
    Ok(())
}

fn draw(r: &mut Reader<'_, '_>) -> Done {
    r.money(Field::Amount, &["amount"])?;
    r.money(Field::Outstanding, &["outstandingAmount", "outstanding"])?;
    // The fees so far only ever serve as evidence, so a shape that is not known is passed over.
    let fees = r.from.object("fees").and_then(|fees| fees.get("total")).or(r.from.get("fees"));
    if let Some(fees) = fees.and_then(|fees| reader::money_value("fees", fees).ok()?) {
        r.to.fill(Field::Fee, Value::Money(fees));
    }
    r.time(Field::DisbursedAt, &["disbursedAt", "disbursedDate"])?;
    r.time(Field::DueAt, &["dueAt", "dueDate"])?;
    r.time(Field::PaidAt, &["paidDate", "paidAt"])?;
    r.id(Field::Line, &["creditLineId"])?;
    r.text(Field::Type, &["product"]);
    destination(r, Field::Wallet)?;
    for name in ["destination", "blockchainDestination"] {
        r.within(name, |r| {
            let to_wallet = if r.from.get("type").is_some() { is_wallet(r) } else { name == "destination" };
            r.flag(Field::OnChain, !to_wallet);
            r.flag(Field::DeliveryFailed, r.says("status", "failed"));
            r.id(Field::Destination, &["address", "addressId"])
        })?;
    }
    Ok(())
}

fn fee_or_repayment(r: &mut Reader<'_, '_>) -> Done {
    r.id(Field::Original, &["creditTransferId", "transferId"])?;
    r.id(Field::Line, &["creditLineId"])?;
    r.word(Field::Type, "type");
    r.money(Field::Amount, &["amountApplied", "amount"])?;
    r.money(Field::Outstanding, &["outstandingAmount"])?;
    r.time(Field::AccruedAt, &["accruedDate"])?;
    r.time(Field::Mentioned, &["accruedDate"])?;
    if r.to.status == Some(Status::Complete) {
        r.to.updated = reader::time(r.from, "settlementDate")?.or(r.to.updated);
    }
    r.time(Field::PeriodStart, &["periodStart"])?;
    r.time(Field::PeriodEnd, &["periodEnd"])
}

fn instrument(r: &mut Reader<'_, '_>) -> Done {
    if r.to.key.kind == Kind::Entity {
        r.to.status = reader::status(r.from, "complianceState");
        r.id(Field::Wallet, &["walletId"])?;
    }
    r.text(Field::Type, &["network"]);
    r.text(Field::Name, &["businessName"]);
    r.within("billingDetails", |r| {
        r.text(Field::Name, &["name"]);
        Ok(())
    })?;
    r.text(Field::Last4, &["last4"]);
    // A bank account shows its digits only masked, as in `****1111`.
    let masked = r.from.any(&["accountNumber", "description"]).and_then(Json::text).unwrap_or_default();
    if let Some(last4) = masked.get(masked.len().saturating_sub(4)..)
        && last4.len() == 4
        && last4.bytes().all(|b| b.is_ascii_digit())
    {
        r.to.fill(Field::Last4, Value::Text(last4.into()));
    }
    address(r)
}
