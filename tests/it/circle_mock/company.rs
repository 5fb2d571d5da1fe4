//! A generated company as Circle's API would show it, which is not as its notifications do.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use tieout::internals::{Amount, Company, Time};

use super::{Circle, Product};
use crate::harness::usd;

impl Circle {
    /// A Mint account that also takes cards.
    pub fn of(company: &Company) -> Self {
        let (mut circle, mut now) = (Self::new(&[Product::Payments, Product::Mint]), BTreeMap::<_, Value>::new());
        // Later descriptions have neither. A return is only in its payout.
        circle.lists.retain(|path, _| !matches!(path.as_str(), "/v1/returns" | "/v1/transfers"));
        for notice in &company.notices {
            let resource: Value = serde_json::from_str(&notice.resource).unwrap();
            if resource["proposalStatus"] == "rejected" {
                now.get_mut(&("transfer", notice.id.clone())).unwrap()["status"] = json!("failed");
            }
            now.insert((notice.key, notice.id.clone()), resource);
        }
        for (path, resource) in now.into_iter().filter_map(|((key, _), resource)| listed(key, resource)) {
            circle.lists.get_mut(path).unwrap().push(resource);
        }
        for (index, item) in company.batches.items.iter().enumerate() {
            let settlement = item.settlement.map(|number| company.plan.id("settlement", number));
            circle.settlement_of.extend(settlement.map(|settlement| (company.item_id(index), settlement)));
        }
        let truth = company.truth(Time::MAX);
        for (account, amount) in &truth {
            if let Some((wallet, currency)) = account.strip_prefix("assets:wallet:").and_then(|it| it.split_once(' ')) {
                circle
                    .balances
                    .entry(wallet.to_owned())
                    .or_default()
                    .push(json!({"amount": amount, "currency": currency}));
            }
        }
        let used = -truth.get("liabilities:credit:principal USD").copied().unwrap_or_default();
        let available = "100000".parse::<Amount>().unwrap() - used;
        let line = json!({
            "id": company.plan.id("line", 0), "product": "lineOfCredit", "status": "active", "limit": usd("100000.00"),
            "used": usd(&used.to_string()), "available": usd(&available.to_string()), "minBalance": usd("5000.00"),
        });
        circle.fixed.insert("/v1/credit".to_owned(), line);
        for (day, date) in (0..company.plan.days).zip(company.plan.start.iter_days()) {
            circle.reports.statements.insert(date.to_string(), company.circle_statement(day..day + 1));
        }
        circle
    }
}

/// The list that has what a notification carries under `key`, and its shape there.
fn listed(key: &str, it: Value) -> Option<(&'static str, Value)> {
    let bare_id = it["id"].as_str().and_then(|id| id.get("fee-".len()..));
    let coin = |money: &Value| json!({"amount": money["amount"], "currency": format!("{}C", money["currency"].as_str().unwrap())});
    let (path, mut resource) = match key {
        "payment" => ("/v1/payments", it),
        "paymentIntent" => ("/v1/paymentIntents", it),
        "chargeback" => ("/v1/chargebacks", it),
        "reversal" => ("/v1/reversals", it),
        "settlement" => ("/v1/settlements", it),
        "payout" if it["destination"]["type"] == "wire" => ("/v1/businessAccount/payouts", it),
        "payout" => ("/v1/payouts", it),
        "transfer" => ("/v1/businessAccount/transfers", it),
        "deposit" => ("/v1/businessAccount/deposits", it),
        "externalEntity" => (
            "/v1/externalEntities",
            json!({"walletId": it["walletId"], "businessName": it["businessName"], "complianceState": it["complianceState"]}),
        ),
        "conversion" => (
            "/v1/exchange/trades",
            json!({
                "id": it["id"], "from": coin(&it["from"]), "to": coin(&it["to"]), "status": it["status"],
                "createDate": it["createDate"], "updateDate": it["createDate"],
            }),
        ),
        "creditTransfer" => (
            "/v1/credit/transfers",
            json!({
                "id": it["id"], "amount": it["amount"], "status": it["status"], "outstanding": it["outstandingAmount"],
                "disbursedDate": it["disbursedAt"], "dueDate": it["dueAt"], "createDate": it["createDate"], "updateDate": it["updateDate"],
            }),
        ),
        "creditFee" => (
            "/v1/credit/fees",
            json!({
                "id": bare_id, "transferId": it["creditTransferId"], "amount": it["amount"], "accruedDate": it["periodEnd"],
                "createDate": it["createDate"],
            }),
        ),
        "creditRepayment" => (
            "/v1/credit/repayments",
            json!({
                "id": bare_id, "transferId": it["creditTransferId"], "type": it["type"], "status": "completed",
                "amountApplied": it["amount"], "settlementDate": it["updateDate"], "createDate": it["createDate"],
            }),
        ),
        _ => return None,
    };
    resource.as_object_mut()?.retain(|_, value| !value.is_null());
    Some((path, resource))
}
