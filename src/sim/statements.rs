//! The statements that Circle and the company's bank would give.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::ops::Range;

use super::{Company, Move, WALLET};
use crate::model::{Account, Amount, DAY, Time};

impl Company {
    /// Circle's camt.053 statements of the main wallet's dollars, for these days of the plan, in one file.
    pub fn circle_statement(&self, days: Range<i64>) -> String {
        self.camt(&[(WALLET, "USD")], days, false)
    }

    /// Those of every wallet, in the two currencies that Circle's statement has, for the whole plan.
    pub fn circle_statements(&self, with_ids: bool) -> String {
        let moved = self.moves.iter().filter(|it| matches!(it.currency, "USD" | "EUR"));
        let wallets: BTreeSet<_> =
            moved.filter_map(|it| Some((it.account.strip_prefix(Account::WALLETS)?, it.currency))).collect();
        self.camt(&Vec::from_iter(wallets), 0..self.plan.days, with_ids)
    }

    pub(super) fn camt(&self, wallets: &[(&str, &str)], days: Range<i64>, with_ids: bool) -> String {
        let signed = |amount: Amount, currency: &str| {
            format!(
                r#"<Amt Ccy="{currency}">{}</Amt><CdtDbtInd>{}</CdtDbtInd>"#,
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
        for (start, &(wallet, currency)) in
            days.flat_map(|day| wallets.iter().map(move |it| (self.plan.first_instant().plus(day * DAY), it)))
        {
            let is_own = |it: &&Move| {
                it.account.strip_prefix(Account::WALLETS) == Some(wallet)
                    && it.currency == currency
                    && !it.amount.is_zero()
            };
            let moves = || self.moves.iter().filter(is_own);
            let (day, end) = (start.date(), start.plus(DAY));
            let balance = |code: &str, before: Time, time: &str| {
                let amount =
                    signed(moves().filter(|change| change.at < before).map(|change| change.amount).sum(), currency);
                format!(
                    "<Bal><Tp><CdOrPrtry><Cd>{code}</Cd></CdOrPrtry></Tp>{amount}<Dt><DtTm>{day}T{time}Z</DtTm></Dt></Bal>"
                )
            };
            let _ = write!(
                xml,
                "\n<Stmt><Id>0001_{wallet}_{currency}_{}</Id><Acct><Id><Othr><Id>{wallet}</Id></Othr></Id><Ccy>{currency}</Ccy></Acct>\n{}\n{}",
                day.format("%Y%m%d"),
                balance("OPBD", start, "00:00:00"),
                balance("CLBD", end, "23:59:59"),
            );
            for change in moves().filter(|change| (start..end).contains(&change.at)) {
                let _ = write!(
                    xml,
                    "\n<Ntry>{}<Sts><Cd>BOOK</Cd></Sts><BookgDt><DtTm>{}</DtTm></BookgDt>{}</Ntry>",
                    signed(change.amount, currency),
                    change.at,
                    if with_ids { format!("<AcctSvcrRef>{}</AcctSvcrRef>", change.id) } else { String::new() }
                );
            }
            xml += "</Stmt>";
        }
        xml + "\n</BkToCstmrStmt></Document>\n"
    }

    /// Declares that bank account, whose statement is to be imported as `main`.
    pub fn policy(&self) -> String {
        format!("[[bank_account]]\nstatement = \"main\"\ndestinations = [\"{}\"]\n", self.plan.id("wire", 0))
    }

    /// The bank account's lines as CSV, wires that have nothing to do with Circle among them.
    pub fn bank_statement(&self) -> String {
        Self::bank_lines(&self.wires)
    }

    pub(super) fn bank_lines(wires: &[super::Wire]) -> String {
        let line =
            |wire: &super::Wire| format!("{},{},{},USD\n", wire.at.date(), wire.text, Amount::from_cents(wire.cents));
        std::iter::once("Date,Description,Amount,Currency\n".to_owned()).chain(wires.iter().map(line)).collect()
    }
}
