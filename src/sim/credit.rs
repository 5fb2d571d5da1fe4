//! A line of credit: a draw every fortnight, with daily fees and two repayments.

use serde_json::json;

use super::{Company, WALLET, date, usd};
use crate::model::{DAY, HOUR, MINUTE};

const DRAWS: (&str, &str) = ("creditTransfers", "creditTransfer");

pub fn generate(company: &mut Company) {
    for day in (1..company.plan.days).step_by(14) {
        draw(company, day);
    }
    let at = company.during(2);
    let lapsed = json!({
        "id": company.plan.id("reservation", 0), "product": "settlementAdvance", "amount": usd(900_000),
        "createDate": date(at), "updateDate": null,
    });
    company.notify(at, DRAWS, &lapsed, json!({"status": "funds_reserved"}));
    company.notify(at.plus(30 * MINUTE), DRAWS, &lapsed, json!({"status": "expired"}));
}

fn draw(company: &mut Company, day: i64) {
    let (at, drawn) = (company.during(day), company.rng.i64(10..40) * 100_000);
    let (id, line, disbursed) = (company.plan.id("draw", day as usize), company.plan.id("line", 0), at.plus(MINUTE));
    let mut draw = json!({
        "id": id, "product": "lineOfCredit", "amount": usd(drawn), "destination": {"type": "wallet", "id": WALLET},
        "createDate": date(at), "updateDate": null,
    });
    company.notify(at, DRAWS, &draw, json!({"status": "requested"}));
    (draw["disbursedAt"], draw["dueAt"]) = (date(disbursed), date(disbursed.plus(10 * DAY)));
    company.notify(disbursed, DRAWS, &draw, json!({"status": "disbursed", "outstandingAmount": usd(drawn)}));
    company.wallet(disbursed, drawn);
    company.owe(disbursed, "principal", drawn);

    let (mut principal, mut fees) = (drawn, 0);
    for days in 1..=7 {
        let (accrued, fee) = (disbursed.plus(days * DAY), principal / 1_000);
        let part = json!({"creditLineId": line, "creditTransferId": id});
        let accrual = json!({
            "id": format!("fee-{}", company.plan.id(&id, days as usize)), "type": "recurringFee", "amount": usd(fee), "feeCadence": "daily",
            "periodStart": date(accrued.plus(-DAY)), "periodEnd": date(accrued), "createDate": date(accrued),
        });
        company.notify(accrued, ("creditFees", "creditFee"), &part, accrual);
        company.owe(accrued, "fees", fee);
        fees += fee;
        let (method, repaid) = match days {
            3 => ("crypto", principal / 4),
            7 => ("fiat", principal),
            _ => continue,
        };
        let (at, repayment_id) = (accrued.plus(HOUR), format!("rep-{}", company.plan.id(method, day as usize)));
        principal -= repaid;
        let repayment = json!({
            "id": repayment_id, "type": method, "status": "complete", "amount": usd(repaid + fees), "outstandingAmount": usd(principal),
            "createDate": date(at), "updateDate": null,
        });
        company.notify(at, ("creditRepayments", "creditRepayment"), &part, repayment);
        company.owe(at, "principal", -repaid);
        company.owe(at, "fees", -fees);
        if method == "crypto" {
            company.wallet(at, -repaid - fees);
        } else {
            company.wire(
                at,
                -repaid - fees,
                "WIRE OUT CIRCLE INTERNET CREDIT REPAYMENT".to_owned(),
                Some(&repayment_id),
            );
            company.notify(at, DRAWS, &draw, json!({"status": "paid", "outstandingAmount": usd(0)}));
        }
        fees = 0;
    }
}
