//! A block explorer's export of token transfers, as Etherscan and its kin, Blockscout and Solscan write it.

use super::Transfer;
use crate::model::chain::{self, Token};
use crate::model::{Amount, FileLayout, Id, SECOND, Time};
use crate::sources::table::columns::{self, ColumnUse};
use crate::sources::table::{self, DecimalMark, MAX_TITLE_ROWS, Row, Sheet, TableError, numbers};

pub const MAX_FILE_BYTES: usize = 32 << 20;
const MAX_ROWS: usize = 100_000;

/// Each role with its headings, the best first.
const HASH: &str = "transactionhash|txhash|txnhash|signature";
const TIME: &str = "unixtimestamp|blocktime|datetime|humantime";
const BLOCK: &str = "blockno|blocknumber|block";
const SENDER: &str = "from|fromaddress";
const RECIPIENT: &str = "to|toaddress";
const TOKEN: &str = "contractaddress|tokencontractaddress|tokenaddress";
const AMOUNT: &str = "tokenvalue|tokenstransferred|amount|quantity|value";
const DECIMALS: &str = "decimals|tokendecimals";
const STATUS: &str = "status";

#[derive(Default)]
pub struct Parsed {
    /// Each with its line.
    pub transfers: Vec<(usize, Transfer)>,
    /// How many rows are of other tokens, of zero, or of a transaction that failed.
    pub left_out: usize,
    pub warnings: Vec<String>,
    pub columns: Vec<ColumnUse>,
}

struct Header {
    hash: usize,
    time: usize,
    sender: usize,
    recipient: usize,
    token: usize,
    amount: usize,
    /// Blockscout and Solscan count in a token's smallest unit.
    is_in_units: bool,
    block: Option<usize>,
    status: Option<usize>,
}

fn column(row: &Row, headings: &str) -> Option<usize> {
    headings.split('|').find_map(|heading| columns::headed(row, heading).first().copied())
}

fn fitness(row: &Row) -> usize {
    [HASH, TIME, SENDER, RECIPIENT, TOKEN, AMOUNT].into_iter().filter_map(|headings| column(row, headings)).count()
}

/// Whether a table has the headings of such an export.
pub fn is_export(header: &Row) -> bool {
    [HASH, SENDER, RECIPIENT, TOKEN].into_iter().all(|headings| column(header, headings).is_some())
}

impl Header {
    fn of(row: &Row) -> Result<Self, TableError> {
        let required = |role: &str, headings| {
            column(row, headings).ok_or_else(|| {
                let cause = format!(
                    "no column has the {role} among {}; use the explorer's CSV export of token transfers",
                    columns::listed(row)
                );
                TableError::at(row.line, cause)
            })
        };
        let amount = required("amount", AMOUNT)?;
        Ok(Self {
            hash: required("transaction's hash", HASH)?,
            time: required("time", TIME)?,
            sender: required("sender", SENDER)?,
            recipient: required("recipient", RECIPIENT)?,
            // Anyone can make a token that is called USDC, so a name or a symbol will not do.
            token: required("token's address", TOKEN)?,
            amount,
            is_in_units: column(row, "tokenstransferred") == Some(amount) || column(row, DECIMALS).is_some(),
            block: column(row, BLOCK),
            status: column(row, STATUS),
        })
    }

    fn uses(&self, row: &Row) -> Vec<ColumnUse> {
        let roles = [
            ("hash", self.hash),
            ("time", self.time),
            ("sender", self.sender),
            ("recipient", self.recipient),
            ("token", self.token),
            ("amount", self.amount),
        ];
        roles.into_iter().map(|(role, at)| ColumnUse::new(role, row, at)).collect()
    }

    fn address(&self, row: &Row, at: usize, what: &str) -> Result<Id, TableError> {
        chain::address(row.text(at)).ok_or_else(|| TableError::value(row.line, what, row.text(at), "is not an address"))
    }

    fn time(&self, row: &Row) -> Result<Time, TableError> {
        let text = row.text(self.time);
        let seconds = text.parse::<i64>().ok().filter(|seconds| (1_000_000_000..7_000_000_000).contains(seconds));
        let time = seconds.map(|seconds| Time::from_nanos(seconds * SECOND)).or(text.parse().ok());
        let cause = "is neither seconds since 1970 nor a time in UTC such as 2026-03-02 12:00:00";
        time.ok_or_else(|| TableError::value(row.line, "the time", text, cause))
    }

    fn amount(&self, row: &Row, token: &Token, mark: DecimalMark) -> Result<Amount, TableError> {
        let cell = row.cell(self.amount);
        let fault = |cause| TableError::value(row.line, "the amount", cell.text, cause);
        if cell.is_rounded {
            return Err(fault("has lost digits in a spreadsheet; use the file as it was downloaded"));
        }
        let amount = if self.is_in_units {
            let amount = cell.text.parse().ok().and_then(|units| token.amount_of(units));
            amount.ok_or_else(|| fault("is not a whole count of the token's smallest unit"))?
        } else {
            numbers::read(cell, mark)?.ok_or_else(|| fault("is missing"))?
        };
        if amount.is_negative() { Err(fault("is negative")) } else { Ok(amount) }
    }

    fn transfer(&self, row: &Row, token: &Token, mark: DecimalMark) -> Result<Transfer, TableError> {
        let hash = chain::hash(row.text(self.hash))
            .ok_or_else(|| TableError::value(row.line, "the hash", row.text(self.hash), "is not a transaction's"))?;
        Ok(Transfer {
            block: self.block.and_then(|at| row.text(at).parse().ok()),
            sender: Some(self.address(row, self.sender, "the sender")?),
            recipient: Some(self.address(row, self.recipient, "the recipient")?),
            ..Transfer::new(&hash, token, self.amount(row, token, mark)?, self.time(row)?)
        })
    }

    fn has_failed(&self, row: &Row) -> bool {
        let status = self.status.map_or("", |at| row.text(at)).to_lowercase();
        status.starts_with("err") || status.starts_with("fail")
    }
}

/// A row that cannot be read refuses the file, since the wallet's balance would be wrong without it.
pub fn parse(file: &[u8], layout: &FileLayout, tokens: &[Token]) -> Result<Parsed, TableError> {
    if file.len() > MAX_FILE_BYTES {
        return Err(TableError::File(format!("the file is over {} MiB; split it", MAX_FILE_BYTES >> 20)));
    }
    let opened = table::open(file, layout, MAX_ROWS, fitness)?;
    if let Some(fault) = opened.refused.into_iter().next() {
        return Err(fault);
    }
    let best = |sheet: &Sheet| sheet.rows.iter().take(MAX_TITLE_ROWS).map(fitness).max();
    let sheet = opened.sheets.iter().rev().max_by_key(|sheet| best(sheet));
    let at = sheet.and_then(|sheet| sheet.rows.iter().position(|row| Some(fitness(row)) == best(sheet)));
    let (sheet, at) = sheet.zip(at).ok_or(TableError::File("the file is empty".into()))?;
    let headings = &sheet.rows[at];
    let header = Header::of(headings)?;
    let mut parsed = Parsed { warnings: opened.warnings, columns: header.uses(headings), ..Parsed::default() };
    let width = headings.texts().enumerate().filter(|(_, text)| !text.is_empty()).last().map_or(0, |(at, _)| at + 1);
    let mut wanted = Vec::new();
    for row in sheet.rows[at + 1..].iter().filter(|row| !is_export(row)) {
        if row.texts().skip(width).any(|text| !text.is_empty()) {
            return Err(TableError::at(row.line, "the row has more cells than the header"));
        }
        let contract = header.address(row, header.token, "the token")?;
        match tokens.iter().find(|token| token.contract == contract).filter(|_| !header.has_failed(row)) {
            Some(token) => wanted.push((row, token)),
            None => parsed.left_out += 1,
        }
    }
    // An explorer writes a decimal point. A spreadsheet that saves with semicolons may have changed it.
    let habit = (sheet.separator != Some(b';')).then_some(DecimalMark::Point);
    let amounts = wanted.iter().filter(|_| !header.is_in_units).map(|(row, _)| row.cell(header.amount));
    let mark = layout.decimal.map_or_else(|| numbers::decimal_mark(amounts, habit), Ok)?;
    for (row, token) in wanted {
        let transfer = header.transfer(row, token, mark)?;
        if transfer.money.amount.is_zero() {
            parsed.left_out += 1;
        } else {
            parsed.transfers.push((row.line, transfer));
        }
    }
    Ok(parsed)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::chain::Chain;

    fn read(text: &str) -> Result<Vec<String>, String> {
        let tokens = Chain::built_in(false)[0].own_tokens();
        let text = text
            .replace("HASH", &format!("0x{}", "Ab".repeat(32)))
            .replace("ONE", &format!("0x{}", "1".repeat(40)))
            .replace("TWO", &format!("0x{}", "2".repeat(40)))
            .replace("REAL", &tokens[0].contract);
        let parsed = parse(text.as_bytes(), &FileLayout::default(), &tokens).map_err(|error| error.to_string())?;
        Ok(parsed.transfers.iter().map(|(_, it)| format!("{} {}", it.at, it.money)).collect())
    }

    #[test]
    fn each_explorer_s_amounts_are_read_in_its_own_unit_and_a_fake_token_is_left_out() {
        let etherscan = "Transaction Hash,UnixTimestamp,DateTime (UTC),From,To,TokenValue,ContractAddress,TokenSymbol\n\
                         HASH,1772452800,x,ONE,TWO,\"1,650.123456\",REAL,USDC\nHASH,1772452800,x,ONE,TWO,9e99,ONE,USDC\n\
                         HASH,1772452800,x,ONE,TWO,0,REAL,USDC\n";
        let blockscout = "TxHash,UnixTimestamp,FromAddress,ToAddress,TokenContractAddress,TokensTransferred,Status\n\
                          HASH,2026-03-02 12:00:00.000000Z,ONE,TWO,REAL,1650123456,ok\nHASH,1772452800,ONE,TWO,REAL,5,error\n";
        let solscan = "Signature,Block Time,From,To,Amount,Value,Decimals,Token Address\n\
                       HASH,1772452800,ONE,TWO,1650123456,1650.1,6,REAL\n";
        for file in [etherscan, blockscout, solscan] {
            assert_eq!(read(file).unwrap(), ["2026-03-02T12:00:00Z 1,650.123456 USD"], "{file}");
        }
    }

    #[test]
    fn a_symbol_is_not_taken_for_a_token_and_a_bad_row_refuses_the_file() {
        let refusal = read("Txhash,UnixTimestamp,From,To,Amount,Token\nHASH,1772452800,ONE,TWO,5,USDC\n").unwrap_err();
        assert!(refusal.contains("no column has the token's address"), "{refusal}");
        let refusal = read("Txhash,UnixTimestamp,From,To,Value,ContractAddress\nHASH,1.77E+09,ONE,TWO,5,REAL\n");
        assert!(refusal.unwrap_err().starts_with("line 2: the time"));
    }
}
