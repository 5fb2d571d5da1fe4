//! The statements that Circle and the company's bank would give.

use std::fmt::Write;

use super::{Company, WALLET};
use crate::model::{Amount, DAY, Time};

impl Company {
    /// Circle's camt.053 statements of the main wallet's dollars, for these days of the plan, in one file.
    pub fn circle_statement(&self, days: std::ops::Range<i64>) -> String {
        let account = format!("assets:wallet:{WALLET}");
        let moves = || {
            self.moves
                .iter()
                .filter(|change| change.account == account && change.currency == "USD" && !change.amount.is_zero())
        };
        let signed = |amount: Amount| {
            format!(
                r#"<Amt Ccy="USD">{}</Amt><CdtDbtInd>{}</CdtDbtInd>"#,
                amount.abs(),
                if amount.is_negative() { "DBIT" } else { "CRDT" }
            )
        };
        let mut xml = format!(
            r#"<?xml version="1.0" encoding="UTF-8"?>
<Document xmlns="urn:iso:std:iso:20022:tech:xsd:camt.053.001.13"><BkToCstmrStmt>
<GrpHdr><MsgRcpt><Id><OrgId><Othr><Id>{}</Id><SchmeNm><Prtry>EntityId</Prtry></SchmeNm></Othr></OrgId></Id></MsgRcpt></GrpHdr>"#,
            self.client
        );
        for start in days.map(|day| self.plan.first_instant().plus(day * DAY)) {
            let (day, end) = (start.date(), start.plus(DAY));
            let balance = |code: &str, before: Time, time: &str| {
                let amount = signed(moves().filter(|change| change.at < before).map(|change| change.amount).sum());
                format!(
                    "<Bal><Tp><CdOrPrtry><Cd>{code}</Cd></CdOrPrtry></Tp>{amount}<Dt><DtTm>{day}T{time}Z</DtTm></Dt></Bal>"
                )
            };
            let _ = write!(
                xml,
                "\n<Stmt><Id>0001_{WALLET}_USD_{}</Id><Acct><Id><Othr><Id>{WALLET}</Id></Othr></Id><Ccy>USD</Ccy></Acct>\n{}\n{}",
                day.format("%Y%m%d"),
                balance("OPBD", start, "00:00:00"),
                balance("CLBD", end, "23:59:59"),
            );
            for change in moves().filter(|change| (start..end).contains(&change.at)) {
                let _ = write!(
                    xml,
                    "\n<Ntry>{}<Sts><Cd>BOOK</Cd></Sts><BookgDt><DtTm>{}</DtTm></BookgDt></Ntry>",
                    signed(change.amount),
                    change.at
                );
            }
            xml += "</Stmt>";
        }
        xml + "\n</BkToCstmrStmt></Document>\n"
    }

    /// The bank account's lines as CSV, wires that have nothing to do with Circle among them.
    pub fn bank_statement(&self) -> String {
        let line =
            |wire: &super::Wire| format!("{},{},{},USD\n", wire.at.date(), wire.text, Amount::from_cents(wire.cents));
        std::iter::once("Date,Description,Amount,Currency\n".to_owned()).chain(self.wires.iter().map(line)).collect()
    }
}
