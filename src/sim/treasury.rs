//! Everything that moves a wallet one item at a time: crypto payments, payouts, transfers, deposits.

use serde_json::{Value, json};

use super::{Company, Plan, SECOND_WALLET, WALLET, date, money, usd};
use crate::model::{Amount, DAY, HOUR, MINUTE, Time};

const PAYOUTS: (&str, &str) = ("payouts", "payout");
const TRANSFERS: (&str, &str) = ("transfers", "transfer");

pub fn generate(company: &mut Company) {
    set_up(company);
    deposit(company, 0, 5_000_000);
    let Plan { days, rounds, .. } = company.plan;
    for (day, round) in (0..days).flat_map(|day| (0..rounds).map(move |round| (day, round))) {
        company.round = round;
        crypto_payment(company, day);
        match (day + round) % 7 {
            0 | 3 => wire_payout(company, day),
            1 => crypto_payout(company, day),
            2 | 5 => transfer(company, day),
            4 => {
                let cents = company.rng.i64(20..90) * 10_000;
                deposit(company, day, cents);
                let at = company.during(day);
                company.wire(at, -cents / 3, "PAYROLL SERVICE".to_owned(), None);
            }
            _ => conversion(company, day),
        }
    }
}

fn dated(company: &Company, kind: &str, day: i64, at: Time, mut resource: Value) -> Value {
    resource["id"] = company.id_on(kind, day).into();
    (resource["createDate"], resource["updateDate"]) = (date(at), Value::Null);
    resource
}

fn id_of(resource: &Value) -> Option<&str> {
    resource["id"].as_str()
}

fn set_up(company: &mut Company) {
    let (at, address) = (company.plan.first_instant(), company.hex(40));
    for (topic, resource, statuses) in [
        (
            ("wire", "wire"),
            json!({"description": "EXAMPLE BANK ****0010", "trackingRef": "CIR2EXAMPL"}),
            ["pending", "complete"],
        ),
        (
            ("addressBookRecipients", "addressBookRecipient"),
            json!({"chain": "ETH", "address": address, "metadata": {"nickname": "Supplier"}}),
            ["pending", "active"],
        ),
    ] {
        let resource = dated(company, topic.1, 0, at, resource);
        for (status, hours) in statuses.into_iter().zip(0..) {
            company.notify(at.plus(hours * HOUR), topic, &resource, json!({"status": status}));
        }
    }
    let entity =
        dated(company, "entity", 0, at, json!({"businessName": "Example Subsidiary", "walletId": SECOND_WALLET}));
    company.notify(at, ("externalEntities", "externalEntity"), &entity, json!({"complianceState": "ACCEPTED"}));
}

fn deposit(company: &mut Company, day: i64, cents: i64) {
    let (at, reference) = (company.during(day), format!("EXT{:018}", company.rng.u64(0..1 << 50)));
    let fee = if day % 2 == 1 { 1_000 } else { 0 };
    let deposit = json!({
        "amount": usd(cents), "fees": usd(fee), "source": {"type": "wire", "id": company.plan.id("wire", 0)},
        "destination": {"type": "wallet", "id": WALLET}, "customerExternalRef": reference,
    });
    let (deposit, done) = (dated(company, "deposit", day, at, deposit), at.plus(20 * MINUTE));
    company.notify(at, ("deposits", "deposit"), &deposit, json!({"status": "pending"}));
    company.notify(done, ("deposits", "deposit"), &deposit, json!({"status": "complete"}));
    company.wallet(done, cents - fee);
    company.wire(at, -cents, format!("WIRE OUT CIRCLE INTERNET {reference}"), id_of(&deposit));
}

fn crypto_payment(company: &mut Company, day: i64) {
    const PAYMENTS: (&str, &str) = ("payments", "payment");
    const INTENTS: (&str, &str) = ("paymentIntents", "paymentIntent");
    let (at, cents, address) = (company.during(day), company.rng.i64(2_000..80_000), company.hex(40));
    let (paid_at, refunded_at, fee) = (at.plus(9 * MINUTE), at.plus(DAY), cents / 100);
    let step = |status: &str, at| json!({"status": status, "time": date(at)});
    let intent = json!({
        "amount": usd(cents), "amountPaid": usd(0), "amountRefunded": usd(0), "settlementCurrency": "USD", "merchantWalletId": WALLET,
        "paymentMethods": [{"type": "blockchain", "chain": "ETH", "address": address}],
        "fees": [{"type": "blockchainLeaseFee", "amount": if day % 5 == 0 { "0.25" } else { "0.00" }, "currency": "USD"}],
    });
    let mut intent = dated(company, "intent", day, at, intent);
    company.notify(at, INTENTS, &intent, json!({"timeline": [step("pending", at), step("created", at)]}));

    let payment = json!({
        "type": "payment", "amount": usd(cents), "merchantId": company.client, "merchantWalletId": WALLET, "paymentIntentId": intent["id"],
        "depositAddress": {"chain": "ETH", "address": address}, "transactionHash": company.hex(64),
    });
    let payment = dated(company, "crypto payment", day, at.plus(5 * MINUTE), payment);
    company.notify(at.plus(5 * MINUTE), PAYMENTS, &payment, json!({"status": "pending"}));
    company.notify(
        paid_at,
        PAYMENTS,
        &payment,
        json!({"status": "paid", "fees": usd(fee), "settlementAmount": usd(cents)}),
    );
    company.wallet(paid_at, cents - fee);
    let timeline = [
        json!({"status": "complete", "context": "paid", "time": date(paid_at)}),
        step("pending", at),
        step("created", at),
    ];
    (intent["amountPaid"], intent["timeline"]) = (usd(cents), json!(timeline));
    company.notify(paid_at, INTENTS, &intent, json!({}));

    if day % 9 == 2 {
        let refund = json!({
            "type": "refund", "amount": usd(cents / 2), "settlementAmount": usd(cents / 2), "merchantId": company.client,
            "merchantWalletId": WALLET, "paymentIntentId": intent["id"], "transactionHash": company.hex(64),
        });
        company.notify(
            refunded_at,
            PAYMENTS,
            &dated(company, "crypto refund", day, refunded_at, refund),
            json!({"status": "paid"}),
        );
        company.notify(refunded_at, INTENTS, &intent, json!({"amountRefunded": usd(cents / 2)}));
        company.wallet(refunded_at, -(cents / 2));
    }
}

fn wire_payout(company: &mut Company, day: i64) {
    const FEE: i64 = 2_500;
    let (at, size) = (company.during(day), i64::from(company.plan.payments_a_day.max(1)));
    let cents = company.rng.i64(20..60) * 500 * size + company.round * 7;
    let reference = format!("CIR{}", (0..7).map(|_| company.rng.digit(36).to_ascii_uppercase()).collect::<String>());
    let payout = json!({
        "sourceWalletId": WALLET, "destination": {"type": "wire", "id": company.plan.id("wire", 0)}, "amount": usd(cents), "trackingRef": reference,
    });
    let (mut payout, done) = (dated(company, "payout", day, at, payout), at.plus(DAY));
    company.notify(at, PAYOUTS, &payout, json!({"status": "pending"}));
    company.wallet(at, -cents);
    if day % 28 == 7 {
        company.notify(done, PAYOUTS, &payout, json!({"status": "failed", "errorCode": "transaction_denied"}));
        return company.wallet(done, cents);
    }
    payout["fees"] = usd(FEE);
    company.notify(done, PAYOUTS, &payout, json!({"status": "complete"}));
    company.wallet(done, -FEE);
    company.wire(done, cents, format!("WIRE IN CIRCLE INTERNET FINANCIAL {reference}"), id_of(&payout));
    if day % 28 == 3 {
        // The bank keeps ten dollars of what it sends back.
        let back = done.plus(4 * DAY);
        let returned = json!({"payoutId": payout["id"], "status": "complete", "amount": usd(cents - 1_000), "fees": usd(1_000), "reason": "payout_returned"});
        let mut returned = dated(company, "return", day, back, returned);
        returned["updateDate"] = date(back);
        let failed = json!({"status": "failed", "errorCode": "transaction_returned"});
        company.notify(back.plus(-HOUR), PAYOUTS, &payout, failed);
        company.notify(back, ("returns", "return"), &returned, json!({}));
        company.notify(
            back,
            PAYOUTS,
            &payout,
            json!({"status": "failed", "errorCode": "transaction_returned", "return": returned}),
        );
        company.wallet(back, cents - 1_000);
        company.wire(back, 1_000 - cents, format!("RETURNED WIRE CIRCLE {reference}"), id_of(&returned));
    }
}

fn crypto_payout(company: &mut Company, day: i64) {
    const FEE: i64 = 50;
    let (at, cents, fee_inside) = (company.during(day), company.rng.i64(10_000..200_000), day % 2 == 0);
    let payout = json!({
        "sourceWalletId": WALLET, "destination": {"type": "address_book", "id": company.plan.id("addressBookRecipient", 0)},
        "amount": usd(cents), "toAmount": {"currency": "USD"},
    });
    let (payout, done) = (dated(company, "payout", day, at, payout), at.plus(3 * MINUTE));
    company.notify(at, ("payout", "payout"), &payout, json!({"status": "pending"}));
    let delivered = usd(if fee_inside { cents - FEE } else { cents });
    company.notify(
        done,
        PAYOUTS,
        &payout,
        json!({"status": "complete", "toAmount": delivered, "fees": usd(FEE), "networkFees": usd(31)}),
    );
    company.wallet(at, -cents);
    company.wallet(done, if fee_inside { 0 } else { -FEE });
}

fn transfer(company: &mut Company, day: i64) {
    let (at, cents) = (company.during(day), company.rng.i64(5_000..300_000));
    let done = at.plus(12 * MINUTE);
    let (ours, chain) = (
        json!({"type": "wallet", "id": WALLET}),
        json!({"type": "blockchain", "chain": "ETH", "address": company.hex(40)}),
    );
    let id = company.id_on("transfer", day);
    let way = (day / 7 * 2 + day % 7 / 5 + company.round) % 5;
    let ether = Amount::from_units(i128::from(cents) * 3_141_592_653_589);
    let (source, destination, amount) = match way {
        0 => (chain, ours, money(ether, "ETH")),
        1 => (chain, ours, usd(cents)),
        2 => (ours, json!({"type": "wallet", "id": SECOND_WALLET}), usd(cents)),
        _ => (ours, chain, usd(cents)),
    };
    let mut transfer =
        json!({"id": id, "source": source, "destination": destination, "amount": amount, "createDate": date(at)});
    company.notify(at, TRANSFERS, &transfer, json!({"status": "pending"}));
    match way {
        0 => company.truly(done, format!("assets:wallet:{WALLET}"), "ETH", ether),
        1 => company.wallet(done, cents),
        _ => company.wallet(at, -cents),
    }
    if way >= 3 {
        let (topic, verdict) = if way == 4 {
            ("approvalWorkflowTransferRejected", "rejected")
        } else {
            ("approvalWorkflowTransferApproved", "approved")
        };
        let approval = json!({"transferId": id, "proposalStatus": verdict, "createDate": date(at), "updateDate": null});
        company.notify(at.plus(5 * MINUTE), (topic, "approvalWorkflow"), &approval, json!({}));
    }
    match way {
        2 => company.truly(done, format!("assets:wallet:{SECOND_WALLET}"), "USD", Amount::from_cents(cents)),
        4 => return company.wallet(at.plus(5 * MINUTE), cents),
        _ => transfer["transactionHash"] = company.hex(64).into(),
    }
    company.notify(at.plus(6 * MINUTE), TRANSFERS, &transfer, json!({"status": "running"}));
    company.notify(done, TRANSFERS, &transfer, json!({"status": "complete"}));
    if way == 3 {
        let fees = json!([{"type": "network", "amount": "1.10", "currency": "USD"}]);
        company.notify(done.plus(HOUR), TRANSFERS, &transfer, json!({"status": "complete", "fees": fees}));
    }
}

fn conversion(company: &mut Company, day: i64) {
    let (at, cents) = (company.during(day), company.rng.i64(50_000..150_000));
    let euros = Amount::from_cents(cents * 92 / 100);
    let conversion = json!({
        "id": company.id_on("conversion", day), "source": {"type": "wallet", "id": WALLET}, "from": usd(cents),
        "to": money(euros, "EUR"), "createDate": date(at),
    });
    company.notify(at, ("conversions", "conversion"), &conversion, json!({"status": "complete"}));
    company.wallet(at, -cents);
    company.truly(at, format!("assets:wallet:{WALLET}"), "EUR", euros);
}
