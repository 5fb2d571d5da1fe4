//! The card and ACH business as notifications.

use serde_json::{Value, json};

use super::{Company, Item, ItemKind, WALLET, date, usd};
use crate::model::{DAY, HOUR, MINUTE, SECOND, Time};

const PAYMENTS: (&str, &str) = ("payments", "payment");
const CHARGEBACKS: (&str, &str) = ("chargebacks", "chargeback");
/// A customer comes back about this many times.
const VISITS: usize = 8;

impl Company {
    /// Circle's id of an item. A chargeback's two items share one.
    pub fn item_id(&self, index: usize) -> String {
        match self.batches.items[index].kind {
            ItemKind::Chargeback(payment) | ItemKind::ChargebackWon(payment) => self.plan.id("chargeback", payment),
            _ => self.plan.id("item", index),
        }
    }

    fn settled_at(&self, item: &Item) -> Option<Time> {
        Some(self.batches.settlements[item.settlement?].at)
    }

    fn customer(&self, payment: usize) -> usize {
        payment % (self.batches.items.len() / VISITS + 1)
    }

    /// What a payment, a refund and a cancel have in common.
    fn sale(&self, id: String, kind: &str, payment: usize, at: Time, cents: i64) -> Value {
        let method =
            if self.batches.items.get(payment).is_some_and(|item| item.kind == ItemKind::Ach) { "ach" } else { "card" };
        json!({
            "id": id, "type": kind, "merchantId": self.client, "merchantWalletId": WALLET, "amount": usd(cents),
            "source": {"id": self.plan.id(method, self.customer(payment)), "type": method},
            "createDate": date(at), "updateDate": date(at),
        })
    }
}

pub fn generate(company: &mut Company) {
    let mut known = std::collections::HashSet::new();
    for index in 0..company.batches.items.len() {
        let item = company.batches.items[index].clone();
        match item.kind {
            ItemKind::Card | ItemKind::Ach => {
                if known.insert((company.customer(index), item.kind == ItemKind::Ach)) {
                    instrument(company, index, &item);
                }
                payment(company, index, &item);
            }
            ItemKind::Refund(payment) => undo(company, index, "refund", payment, &item),
            ItemKind::Cancel(payment) => undo(company, index, "cancel", payment, &item),
            ItemKind::Reversal(payment) => {
                let reversal = json!({
                    "id": company.item_id(index), "paymentId": company.item_id(payment), "amount": usd(item.totals[1]),
                    "fees": usd(item.totals[2]), "reason": "insufficient_funds", "description": "Returned", "createDate": date(item.at), "updateDate": null,
                });
                company.notify(item.at, ("payments", "reversal"), &reversal, json!({"status": "confirmed"}));
            }
            ItemKind::Chargeback(payment) => chargeback(company, index, payment),
            ItemKind::ChargebackWon(_) => {}
        }
    }
    for day in 0..company.plan.days {
        unfinished_sales(company, day);
    }
    for (number, settlement) in company.batches.settlements.clone().into_iter().enumerate() {
        let [credits, debits, payment_fees, chargeback_fees] = settlement.totals;
        let resource = json!({
            "id": company.plan.id("settlement", number), "merchantWalletId": WALLET, "totalCredits": usd(credits),
            "totalDebits": usd(debits), "paymentFees": usd(payment_fees), "chargebackFees": usd(chargeback_fees),
            "createDate": date(settlement.at), "updateDate": null,
        });
        company.notify(settlement.at, ("settlements", "settlement"), &resource, json!({}));
        company.wallet(settlement.at, credits - debits - payment_fees - chargeback_fees);
    }
}

fn email(customer: usize) -> String {
    format!("customer{customer}@example.com")
}

fn instrument(company: &mut Company, payment: usize, item: &Item) {
    let (customer, at) = (company.customer(payment), item.at.plus(-MINUTE));
    let last4 = format!("{:04}", company.rng.u32(0..10_000));
    let (topic, details) = match item.kind {
        ItemKind::Ach => {
            (("ach", "ach"), json!({"accountNumber": format!("****{last4}"), "routingNumber": "011000028"}))
        }
        _ => (("cards", "card"), json!({"network": "VISA", "last4": last4, "expMonth": 4, "expYear": 2030})),
    };
    let resource = json!({
        "id": company.plan.id(topic.1, customer), "status": "complete", "metadata": {"email": email(customer)},
        "billingDetails": {"name": format!("Customer {customer}"), "city": "Boston", "country": "US"},
        "createDate": date(at), "updateDate": null,
    });
    company.notify(at, topic, &resource, details);
}

fn payment(company: &mut Company, index: usize, item: &Item) {
    let mut sale = company.sale(company.item_id(index), "payment", index, item.at, item.totals[0]);
    sale["description"] = format!("Order {}", 10_000 + index).into();
    sale["metadata"] = json!({"email": email(company.customer(index))});
    sale["refunds"] = json!([]);
    company.notify(item.at, PAYMENTS, &sale, json!({"status": "pending"}));
    sale["fees"] = usd(item.totals[2]);
    sale["trackingRef"] = format!("7453760{:016}", company.rng.u64(0..10_000_000_000_000_000)).into();
    sale["verification"] = json!({"avs": "Y", "cvv": "pass"});
    let confirmed = item.at.plus(company.rng.i64(0..3) * SECOND).min(company.plan.end().plus(-SECOND / 1_000));
    company.notify(confirmed, PAYMENTS, &sale, json!({"status": "confirmed"}));
    if let Some(at) = company.settled_at(item).filter(|_| item.says_paid) {
        company.notify(at.plus(MINUTE), PAYMENTS, &sale, json!({"status": "paid"}));
    }
}

fn undo(company: &mut Company, index: usize, kind: &str, payment: usize, item: &Item) {
    let mut undoing = company.sale(company.item_id(index), kind, payment, item.at, item.totals[1]);
    undoing["originalPayment"] = json!({"id": company.item_id(payment), "type": "payment", "status": "confirmed"});
    (undoing["fees"], undoing["reason"]) = (usd(0), "requested_by_customer".into());
    company.notify(item.at, PAYMENTS, &undoing, json!({"status": "confirmed"}));
    if let Some(at) = company.settled_at(item).filter(|_| item.says_paid) {
        company.notify(at.plus(MINUTE), PAYMENTS, &undoing, json!({"status": "paid"}));
    }
}

/// Circle notifies each new entry, and again when an entry has been settled.
fn chargeback(company: &mut Company, index: usize, payment: usize) {
    let items: Vec<Item> = (company.batches.items[index..].iter().take(2))
        .filter(|item| matches!(item.kind, ItemKind::Chargeback(of) | ItemKind::ChargebackWon(of) if of == payment))
        .cloned()
        .collect();
    let resource = json!({
        "id": company.item_id(index), "paymentId": company.item_id(payment), "merchantId": company.client,
        "reasonCode": "10.4", "category": "Fraudulent",
    });
    let times: Vec<Time> =
        items.iter().flat_map(|item| company.settled_at(item).into_iter().chain([item.at])).collect();
    for now in times {
        let mut history = Vec::new();
        for item in items.iter().filter(|item| item.at <= now) {
            let amount = usd(item.totals[0] + item.totals[1]);
            let entry = |kind: &str, at, fee| json!({"type": kind, "chargebackAmount": amount, "fee": usd(fee), "description": kind, "createDate": date(at)});
            let won = item.totals[0] > 0;
            history.extend(won.then(|| entry("Representment", item.at.plus(-6 * DAY), 0)));
            let mut entry = entry(if won { "Chargeback Reversal" } else { "1st Chargeback" }, item.at, item.totals[3]);
            if let Some(number) = item.settlement.filter(|_| company.settled_at(item) <= Some(now)) {
                entry["settlementId"] = company.plan.id("settlement", number).into();
            }
            history.push(entry);
        }
        history.reverse();
        let status = if history.len() > 1 { "won" } else { "active" };
        company.notify(now, CHARGEBACKS, &resource, json!({"status": status, "history": history}));
    }
}

/// Declines, voids and authorisations that are never captured: none of them reaches a batch.
fn unfinished_sales(company: &mut Company, day: i64) {
    for number in 0..=company.plan.payments_a_day as usize / 25 {
        let (at, cents) = (company.during(day), company.rng.i64(500..=25_000));
        let id = company.plan.id(&format!("unfinished {day}"), number);
        let sale = company.sale(id.clone(), "payment", 0, at, cents);
        company.notify(at, PAYMENTS, &sale, json!({"status": "pending"}));
        match company.rng.u8(0..6) {
            0 => company.notify(at, PAYMENTS, &sale, json!({"status": "confirmed", "captured": false})),
            1 => {
                let (fees, voided) = (usd(30 + cents / 34), at.plus(HOUR));
                let cancel = json!({"id": company.plan.id(&id, 0), "type": "cancel", "status": "confirmed", "createDate": date(voided)});
                company.notify(at, PAYMENTS, &sale, json!({"status": "confirmed", "fees": fees}));
                let failed =
                    json!({"status": "failed", "fees": fees, "errorCode": "payment_canceled", "cancel": cancel});
                company.notify(voided, PAYMENTS, &sale, failed);
            }
            _ => company.notify(at, PAYMENTS, &sale, json!({"status": "failed", "errorCode": "payment_denied"})),
        }
    }
}

pub fn plant_problems(company: &mut Company) -> Vec<&'static str> {
    let mut planted = Vec::new();
    let items = company.batches.items.clone();
    let is_plain = |at: &usize| {
        items[*at].kind == ItemKind::Card && items.get(at + 1).is_some_and(|next| next.kind == ItemKind::Card)
    };
    if let Some(lost) = (items.len() * 3 / 4..items.len()).find(is_plain).map(|index| company.item_id(index)) {
        company.notices.retain(|notice| notice.id != lost);
        planted.push("one card payment's notifications never arrived");
    }
    // On the last day, so that no settlement has to hold them yet.
    let at = company.during(company.plan.days - 1);
    let mut refunds =
        vec![(company.plan.id("before the log", 0), 4_999, "a refund names a payment from before the log")];
    let lost_dispute = |(at, item): (usize, &Item)| match item.kind {
        ItemKind::Chargeback(payment) if items.get(at + 1)?.kind != ItemKind::ChargebackWon(payment) => {
            Some((payment, item.totals[1]))
        }
        _ => None,
    };
    if let Some((payment, cents)) = items.iter().enumerate().find_map(lost_dispute) {
        refunds.push((company.item_id(payment), cents, "a payment was charged back and then refunded too"));
    }
    for (original, cents, problem) in refunds {
        let refund = company.sale(company.plan.id(&original, 0), "refund", 0, at, cents);
        company.notify(
            at,
            PAYMENTS,
            &refund,
            json!({"status": "confirmed", "originalPayment": {"id": original, "type": "payment"}}),
        );
        planted.push(problem);
    }
    planted
}
