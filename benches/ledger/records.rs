//! Records against their payments: the whole import, and then one more of each.

use std::time::Instant;

use anyhow::Result;
use serde_json::json;

use crate::ledger::Ledger;

/// Fewer than a file may hold.
const ROWS_A_FILE: u32 = 100_000;

pub fn run(records: u32) -> Result<()> {
    println!(
        "\n## Records\n\n| records | their payments | the records | one more payment | one more record |\n|--:|--:|--:|--:|--:|"
    );
    for count in [records / 100, records] {
        let ledger = Ledger::new()?;
        let day = |n: u32| {
            chrono::NaiveDate::default() + chrono::Days::new(20_000 + u64::from(n) * 300 / u64::from(count.max(1)))
        };
        let payment = |n| {
            let at = format!("{}T12:00:00Z", day(n));
            let payment = json!({
                "id": format!("p{n}"), "type": "payment", "status": "paid", "amount": {"amount": "49.00", "currency": "USD"},
                "source": {"type": "wire", "id": "bank"}, "description": format!("Order A-{n}"), "createDate": at, "updateDate": at,
            });
            format!("{}\n", json!({"clientId": "c", "notificationType": "payments", "payment": payment}))
        };
        let record = |n| format!("A-{n},payment,49.00,USD,{}\n", day(n));
        let mut seconds = Vec::new();
        for all in [0..count, count..count + 1] {
            for is_record in [false, true] {
                let mut spent = 0.0;
                for start in all.clone().step_by(ROWS_A_FILE as usize) {
                    let some = start..all.end.min(start + ROWS_A_FILE);
                    let (text, command): (String, &[&str]) = if is_record {
                        (
                            "id,kind,amount,currency,date\n".to_owned() + &String::from_iter(some.map(record)),
                            &["records", "import", "in"],
                        )
                    } else {
                        (some.map(payment).collect(), &["import", "in"])
                    };
                    std::fs::write(ledger.path("in"), text)?;
                    let started = Instant::now();
                    ledger.run(command)?;
                    spent += started.elapsed().as_secs_f64();
                }
                seconds.push(format!("{spent:.2} s"));
            }
        }
        println!("| {count} | {} |", seconds.join(" | "));
    }
    Ok(())
}
