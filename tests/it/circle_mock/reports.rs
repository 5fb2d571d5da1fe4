//! `/v1/reports`, and the statement that it gives.

use std::collections::BTreeMap;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use chrono::NaiveDate;
use serde_json::{Value, json};
use tieout::internals::{Amount, Time};

use super::error;
use crate::harness::text;

#[derive(Default)]
pub struct Reports {
    /// By day.
    pub statements: BTreeMap<String, String>,
    /// Circle's pages give Managed Payments' type two names. This has it take the second.
    pub has_other_name: bool,
    /// How many requests for content are answered "not yet".
    pub not_ready_for: usize,
}

impl Reports {
    pub(super) fn answer(&mut self, is_managed: bool, path: &str, body: &Value) -> Response {
        let managed_type = if self.has_other_name { "camt053_managed" } else { "camt_managed" };
        let report = |day: &str| {
            json!({"data": {"id": day, "status": if self.not_ready_for > 0 { "pending" } else { "ready" }}}).to_string()
        };
        match path.split('/').skip(3).collect::<Vec<_>>()[..] {
            [] => {
                let expected = match is_managed {
                    true => json!({"reportType": managed_type, "timeframe": "daily", "date": body["date"]}),
                    false => json!({"reportType": "camt053", "date": body["date"]}),
                };
                match (*body == expected, self.statements.contains_key(text(&body["date"])), self.not_ready_for) {
                    (false, ..) => error(StatusCode::BAD_REQUEST, "Invalid report request"),
                    (_, false, _) => error(StatusCode::NOT_FOUND, "No report for this date"),
                    (.., 0) => report(text(&body["date"])).into_response(),
                    _ => (StatusCode::ACCEPTED, report(text(&body["date"]))).into_response(),
                }
            }
            [day] => report(day).into_response(),
            [day, "content"] if self.not_ready_for == 0 => self.statements[day].clone().into_response(),
            _ => {
                self.not_ready_for -= 1;
                error(StatusCode::CONFLICT, "The report is not ready")
            }
        }
    }
}

/// An id, a time and an amount.
type Move<'m> = (&'m str, Time, &'m str);

/// A day's camt.053 for wallets in dollars. The day is that of a zone `hours` ahead of UTC. Each wallet comes with
/// all that ever moved it.
pub fn statement(day: NaiveDate, hours: i32, wallets: &[(&str, &[Move])]) -> String {
    let zone = chrono::FixedOffset::east_opt(hours * 3_600).unwrap();
    let local = |time: Time| time.utc().with_timezone(&zone);
    let money = |amount: Amount| {
        let side = if amount.is_negative() { "DBIT" } else { "CRDT" };
        format!(r#"<Amt Ccy="USD">{}</Amt><CdtDbtInd>{side}</CdtDbtInd>"#, amount.abs())
    };
    let block = |(wallet, moves): &(&str, &[Move])| {
        let balance = |code: &str, time: &str, before: NaiveDate| {
            let earlier = moves.iter().filter(|(_, at, _)| local(*at).date_naive() < before);
            let amount = money(earlier.map(|(.., amount)| amount.parse::<Amount>().unwrap()).sum());
            format!(
                "<Bal><Tp><CdOrPrtry><Cd>{code}</Cd></CdOrPrtry></Tp>{amount}<Dt><DtTm>{day}T{time}{zone}</DtTm></Dt></Bal>"
            )
        };
        let entry = |(id, at, amount): &(&str, Time, &str)| {
            format!(
                "<Ntry>{}<Sts><Cd>BOOK</Cd></Sts><BookgDt><DtTm>{}</DtTm></BookgDt><NtryDtls><TxDtls><SplmtryData><Envlp>\
                 <CircleTxn xmlns=\"urn:circle:camt053:transaction\"><TransactionId>{id}</TransactionId></CircleTxn>\
                 </Envlp></SplmtryData></TxDtls></NtryDtls></Ntry>\n",
                money(amount.parse().unwrap()),
                local(*at).to_rfc3339(),
            )
        };
        format!(
            "<Stmt><Id>0001_{wallet}_USD_{}</Id><Acct><Id><Othr><Id>{wallet}</Id></Othr></Id><Ccy>USD</Ccy></Acct>\n{}\n{}\n{}</Stmt>\n",
            day.format("%Y%m%d"),
            balance("OPBD", "00:00:00", day),
            balance("CLBD", "23:59:59", day.succ_opt().unwrap()),
            moves.iter().filter(|(_, at, _)| local(*at).date_naive() == day).map(entry).collect::<String>(),
        )
    };
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<Document xmlns="urn:iso:std:iso:20022:tech:xsd:camt.053.001.13"><BkToCstmrStmt>
<GrpHdr><MsgRcpt><Id><OrgId><Othr><Id>entity</Id><SchmeNm><Prtry>EntityId</Prtry></SchmeNm></Othr></OrgId></Id></MsgRcpt></GrpHdr>
{}</BkToCstmrStmt></Document>"#,
        wallets.iter().map(block).collect::<String>()
    )
}
