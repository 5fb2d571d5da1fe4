//! Accounts made only of families that grow without limit, one family after another.

use serde_json::json;

use super::{Company, Plan, WALLET, date, usd};
use crate::model::{HOUR, MINUTE, Time};

#[derive(Clone, Copy, Debug)]
pub enum Family {
    /// A draw with a fee every hour, and a repayment of them every thirty days.
    Draw,
    /// A continuous intent that is paid every hour, and says so each time.
    Intent,
}

const HOURS_BETWEEN_REPAYMENTS: u32 = 720;

impl Company {
    pub fn of_families(seed: u64, family: Family, families: u32, members: u32) -> Self {
        let mut company = Self::empty(Plan { days: 0, ..Plan::new(seed) });
        company.plan.days = i64::from(families * members) / 24 + 2;
        for number in 0..families {
            let id = company.plan.id("family", number as usize);
            let hours = number * members..(number + 1) * members;
            match family {
                Family::Draw => draw(&mut company, &id, hours),
                Family::Intent => intent(&mut company, &id, hours),
            }
        }
        company
    }

    fn hour(&self, hour: u32) -> Time {
        self.plan.first_instant().plus(i64::from(hour) * HOUR)
    }
}

fn draw(company: &mut Company, id: &str, hours: std::ops::Range<u32>) {
    const DRAWN: i64 = 5_000_000;
    let (first, at) = (hours.start, company.hour(hours.start));
    let draw = json!({
        "id": id, "product": "lineOfCredit", "status": "disbursed", "amount": usd(DRAWN), "outstandingAmount": usd(DRAWN),
        "destination": {"type": "wallet", "id": WALLET}, "createDate": date(at), "disbursedAt": date(at), "updateDate": null,
    });
    company.notify(at, ("creditTransfers", "creditTransfer"), &draw, json!({}));
    company.wallet(at, DRAWN);
    company.owe(at, "principal", DRAWN);

    let (part, mut fees) = (json!({"creditLineId": company.plan.id("line", 0), "creditTransferId": id}), 0);
    for hour in hours {
        let (accrued, fee) = (company.hour(hour + 1), company.rng.i64(50..90));
        let accrual = json!({
            "id": company.plan.id("fee", hour as usize), "type": "recurringFee", "amount": usd(fee), "feeCadence": "hourly",
            "periodStart": date(accrued.plus(-HOUR)), "periodEnd": date(accrued), "createDate": date(accrued),
        });
        company.notify(accrued, ("creditFees", "creditFee"), &part, accrual);
        company.owe(accrued, "fees", fee);
        fees += fee;
        if (hour + 1 - first) % HOURS_BETWEEN_REPAYMENTS == 0 {
            let at = accrued.plus(MINUTE);
            let repayment = json!({
                "id": company.plan.id("repayment", hour as usize), "type": "crypto", "status": "complete", "amount": usd(fees),
                "outstandingAmount": usd(DRAWN), "createDate": date(at), "updateDate": null,
            });
            company.notify(at, ("creditRepayments", "creditRepayment"), &part, repayment);
            company.wallet(at, -fees);
            company.owe(at, "fees", -std::mem::take(&mut fees));
        }
    }
}

fn intent(company: &mut Company, id: &str, hours: std::ops::Range<u32>) {
    let (created, address, mut paid) = (company.hour(hours.start), company.hex(40), 0);
    let intent = json!({
        "id": id, "type": "continuous", "currency": "USD", "settlementCurrency": "USD", "merchantWalletId": WALLET,
        "paymentMethods": [{"type": "blockchain", "chain": "ETH", "address": address}],
        "timeline": [{"status": "active", "time": date(created)}], "createDate": date(created), "updateDate": null,
    });
    for hour in hours {
        let (at, cents) = (company.hour(hour), company.rng.i64(2_000..80_000));
        let payment = json!({
            "id": company.plan.id("payment", hour as usize), "type": "payment", "status": "paid", "amount": usd(cents),
            "fees": usd(cents / 100), "merchantWalletId": WALLET, "paymentIntentId": id, "transactionHash": company.hex(64),
            "depositAddress": {"chain": "ETH", "address": address}, "createDate": date(at), "updateDate": null,
        });
        company.notify(at, ("payments", "payment"), &payment, json!({}));
        company.wallet(at, cents - cents / 100);
        paid += cents;
        company.notify(at, ("paymentIntents", "paymentIntent"), &intent, json!({"amountPaid": usd(paid)}));
    }
}
