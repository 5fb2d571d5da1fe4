//! How to read a file that does not say it all itself: its columns, its words and its formats.
//!
//! One table of choices gives each command its flags, each route its parameters, each page its fields, and the
//! policy its `[layouts]`. A layout is stored with each file, so a choice may be added but never renamed.

mod values;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub use self::values::{
    BalanceRows, DateOrder, DecimalMark, Fees, RecordKind, SameId, Separator, SimilarIds, TimesIn, Unit, UnusualRates,
    Words,
};
use super::policy::keys::{Entered, Input, Key};
use super::{Currency, Refusal, invalid, quoted, require};

/// Room for some hundreds of status words.
const MAX_VALUE_BYTES: usize = 4 << 10;
const MAX_NAME_BYTES: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, strum::Display, strum::EnumString)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum FileKind {
    Statements,
    Records,
    Rates,
    TrialBalance,
    /// A block explorer's export of an own wallet's token transfers.
    Wallets,
}

/// One thing that a person can tell a reader.
pub struct Choice {
    /// Its key in a layout, and its parameter in the API.
    pub name: &'static str,
    /// What it takes: a placeholder in capitals, or its only values with `|` between them.
    pub takes: &'static str,
    pub help: &'static str,
    kinds: &'static [FileKind],
}

macro_rules! choices {
    ($($name:ident: $type:ty, $takes:literal, [$($kind:ident),+], $help:literal;)+) => {
        #[derive(Clone, Debug, Default, PartialEq, Eq)]
        pub struct FileLayout {
            $(#[doc = $help] pub $name: Option<$type>,)+
        }

        const CHOICES: &[Choice] =
            &[$(Choice { name: stringify!($name), takes: $takes, help: $help, kinds: &[$(FileKind::$kind),+] }),+];

        impl FileLayout {
            /// A choice's value, as it would be typed.
            pub fn get(&self, name: &str) -> Option<String> {
                match name {
                    $(stringify!($name) => self.$name.as_ref().map(ToString::to_string),)+
                    _ => None,
                }
            }

            /// The error is the cause, and does not name the choice.
            pub fn set(&mut self, name: &str, value: &str) -> Result<(), String> {
                match name {
                    $(stringify!($name) => self.$name = Some(parse(value, $takes)?),)+
                    _ => return Err("there is no such choice".to_owned()),
                }
                Ok(())
            }

            fn or_each(self, other: Self) -> Self {
                Self { $($name: self.$name.or(other.$name),)+ }
            }
        }
    };
}

choices! {
    date_order: DateOrder, "dmy|mdy|ymd", [Statements, Records, Rates], "How dates such as 03/04/2026 are written";
    decimal: DecimalMark, "point|comma", [Statements, Records, Rates, TrialBalance, Wallets], "The decimal mark in numbers such as 1.234";
    currency: Currency, "CURRENCY", [Statements, Records], "The currency, if the file does not name it";
    account: String, "NAME", [Statements], "A name for the bank account, if the file gives none";
    separator: Separator, "CHAR", [Statements, Records, Rates, TrialBalance], "A CSV's separator, or `tab`";
    encoding: String, "NAME", [Statements, Records, Rates, TrialBalance, Wallets], "The file's encoding, such as windows-1250";
    wallet: String, "ID", [Statements], "The file is Circle's own statement of this wallet, not a bank's";
    own_wallet: String, "NAME", [Wallets], "Which of your own wallets it is of, if it could be two";
    sheet: String, "NAME", [Records, Rates, TrialBalance], "The one sheet of a workbook to read";
    kind: RecordKind, "payment|refund|payout|transfer|deposit", [Records], "What the rows are, if no column says";
    amounts_in: Unit, "whole|cents|minor|thousands", [Statements, Records, TrialBalance], "What an amount of 1 stands for; `minor` is each currency's smallest unit";
    times_in: TimesIn, "ZONE", [Records], "The zone of times that name none, such as UTC; or `written`, to take each day as it is written";
    live_status: Words, "WORDS", [Statements, Records], "Status words of rows that count, with commas between them";
    cancelled_status: Words, "WORDS", [Statements, Records], "Status words of rows whose money is not to move";
    same_id: SameId, "add|replace", [Records], "Whether rows that share an id add up, or the last replaces the others";
    similar_ids: SimilarIds, "same|different", [Records], "Whether an id such as 451 is the same as an earlier 000451";
    debit_words: Words, "WORDS", [Statements], "What the side column holds for money out";
    credit_words: Words, "WORDS", [Statements], "What the side column holds for money in";
    fees: Fees, "inside|beside", [Statements], "Whether a fee is inside its row's amount, or was charged beside it";
    balance_rows: BalanceRows, "skip|keep", [Statements], "What to do with OFX transactions that look like balances";
    base: Currency, "CURRENCY", [Rates], "In a table with a column for each currency, one of this buys each figure";
    quote: Currency, "CURRENCY", [Rates], "In such a table, each figure is the price in this of one of its column's currency";
    unusual_rates: UnusualRates, "keep|refuse", [Rates], "What to do with rates that look inverted, or off by a factor";
    id_column: String, "COLUMN", [Records], "The column of your ids, by name or number";
    kind_column: String, "COLUMN", [Records], "The column of kinds";
    date_column: String, "COLUMN", [Statements, Records, Rates], "The column of dates, by name or number";
    time_column: String, "COLUMN", [Records], "The column of times of day, if they are apart from the dates";
    zone_column: String, "COLUMN", [Records], "The column of those times' zones";
    amount_column: String, "COLUMN", [Statements, Records], "The column of amounts";
    debit_column: String, "COLUMN", [Statements, TrialBalance], "The column of debits, which on a statement are money out";
    credit_column: String, "COLUMN", [Statements, TrialBalance], "The column of credits, which on a statement are money in";
    balance_column: String, "COLUMN", [TrialBalance], "The column of signed closing balances";
    side_column: String, "COLUMN", [Statements], "The column that says debit or credit, or `none`";
    currency_column: String, "COLUMN", [Records], "The column of currencies";
    circle_id_column: String, "COLUMN", [Records], "The column of Circle's ids";
    reference_column: String, "COLUMN", [Records], "The column of references";
    customer_column: String, "COLUMN", [Records], "The column of customers";
    party_column: String, "COLUMN", [Records], "The column of Circle's ids for the parties";
    due_column: String, "COLUMN", [Records], "The column of due dates";
    status_column: String, "COLUMN", [Records], "The column of statuses, or `none`";
    cancelled_column: String, "COLUMN", [Records], "A column that has a date or a yes on cancelled rows, or `none`";
    commission_column: String, "COLUMN", [Records], "The column of commissions";
    direction_column: String, "COLUMN", [Records], "The column that says `in` or `out`";
    from_column: String, "COLUMN", [Rates], "The column of the currencies that are priced";
    to_column: String, "COLUMN", [Rates], "The column of the currencies that they are priced in";
    rate_column: String, "COLUMN", [Rates], "The column of rates";
    unit_column: String, "COLUMN", [Rates], "The column that says how many units a rate is for, or `none`";
    code_column: String, "COLUMN", [TrialBalance], "The column of accounts' codes";
    name_column: String, "COLUMN", [TrialBalance], "The column of accounts' names";
}

fn parse<T: FromStr<Err: Display>>(value: &str, takes: &str) -> Result<T, String> {
    if value.len() > MAX_VALUE_BYTES {
        return Err(format!("it is over {MAX_VALUE_BYTES} bytes"));
    }
    value.parse().map_err(|error| match takes.contains('|') {
        true => format!("`{value}` is not one of {}", takes.replace('|', ", ")),
        false => format!("`{value}` {error}"),
    })
}

impl FileKind {
    pub fn choices(self) -> impl Iterator<Item = &'static Choice> {
        CHOICES.iter().filter(move |choice| choice.kinds.contains(&self))
    }
}

impl Choice {
    pub fn named(name: &str) -> Option<&'static Self> {
        CHOICES.iter().find(|choice| choice.name == name)
    }

    /// Its flag, without the dashes in front.
    pub fn long(&self) -> String {
        self.name.replace('_', "-")
    }

    /// Empty if it takes any text.
    pub fn values(&self) -> Vec<&'static str> {
        if self.takes.contains('|') { self.takes.split('|').collect() } else { Vec::new() }
    }

    pub fn is_list(&self) -> bool {
        self.takes == "WORDS"
    }

    pub fn is_column(&self) -> bool {
        self.takes == "COLUMN"
    }
}

impl FileLayout {
    /// From flags, parameters or fields. A list that is given several times is joined.
    pub fn of<'g>(kind: FileKind, given: impl IntoIterator<Item = (&'g str, &'g str)>) -> Result<Self, Refusal> {
        let mut layout = Self::default();
        for (name, value) in given {
            let choice = kind.choices().find(|choice| choice.name == name);
            let choice = choice.ok_or_else(|| invalid!("unknown field `{name}`"))?;
            let earlier = layout.get(name).filter(|_| choice.is_list());
            let value = earlier.map_or(value.to_owned(), |earlier| format!("{earlier},{value}"));
            layout.set(name, &value).map_err(|cause| invalid!("{name}: {cause}"))?;
        }
        Ok(layout)
    }

    /// The choices that have been made, with their values.
    pub fn entries(&self) -> impl Iterator<Item = (&'static Choice, String)> {
        CHOICES.iter().filter_map(|choice| Some((choice, self.get(choice.name)?)))
    }

    /// The first choice that files of this kind have no use for.
    pub fn foreign_to(&self, kind: FileKind) -> Option<&'static Choice> {
        self.entries().map(|(choice, _)| choice).find(|choice| !choice.kinds.contains(&kind))
    }

    /// These choices, with what they leave open taken from a saved layout. Words are added to the saved ones.
    pub fn over(self, mut saved: Self) -> Self {
        let names_amounts = [&self.amount_column, &self.balance_column, &self.debit_column, &self.credit_column];
        if names_amounts.iter().any(|column| column.is_some()) {
            saved.amount_column = None;
            saved.balance_column = None;
        }
        if self.amount_column.is_some() || self.balance_column.is_some() {
            saved.debit_column = None;
            saved.credit_column = None;
        }
        if self.base.is_some() || self.quote.is_some() {
            saved.base = None;
            saved.quote = None;
        }
        Self {
            live_status: Words::merged(&self.live_status, &saved.live_status, &self.cancelled_status),
            cancelled_status: Words::merged(&self.cancelled_status, &saved.cancelled_status, &self.live_status),
            ..self.or_each(saved)
        }
    }

    /// As they would be typed.
    pub fn flags(&self) -> String {
        let flags = self.entries().map(|(choice, value)| format!("--{} {}", choice.long(), quoted(&value)));
        Vec::from_iter(flags).join(" ")
    }

    /// A layout's name is also a folder's.
    pub fn check_name(name: &str) -> Result<(), Refusal> {
        let is_plain = name.chars().all(|c| c.is_alphanumeric() || "-_".contains(c));
        require!(
            is_plain && (1..=MAX_NAME_BYTES).contains(&name.len()),
            "`{name}` cannot name a layout; use up to {MAX_NAME_BYTES} letters, digits, - and _"
        );
        Ok(())
    }
}

impl Entered for FileLayout {
    fn input() -> Input {
        let key = |choice: &Choice| {
            let values = choice.values();
            let input = if values.is_empty() { Input::Text(None) } else { Input::OneOf(values) };
            Key { name: choice.name, label: choice.name, help: choice.help, input }
        };
        Input::Table(CHOICES.iter().map(key).collect())
    }
}

impl Serialize for FileLayout {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.entries().map(|(choice, value)| (choice.name, value)))
    }
}

impl<'de> Deserialize<'de> for FileLayout {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "text, a number, or a list of words")]
        enum Value {
            Text(String),
            Number(u64),
            List(Vec<String>),
        }
        let mut layout = Self::default();
        for (name, value) in BTreeMap::<String, Value>::deserialize(deserializer)? {
            let text = match value {
                Value::Text(text) => text,
                Value::Number(number) => number.to_string(),
                Value::List(words) => Vec::from_iter(words.iter().map(|word| word.replace(',', " "))).join(","),
            };
            layout.set(&name, &text).map_err(|cause| serde::de::Error::custom(format!("{name}: {cause}")))?;
        }
        Ok(layout)
    }
}

#[cfg(test)]
impl FileLayout {
    /// From flags as they would be typed.
    pub fn typed(flags: &str) -> Self {
        let mut layout = Self::default();
        for pair in shlex::split(flags).unwrap().chunks(2) {
            layout.set(&pair[0][2..].replace('-', "_"), &pair[1]).unwrap();
        }
        layout
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flag_wins_over_the_saved_layout_and_adds_to_its_words() {
        let saved = FileLayout::typed("--kind payment --live-status held,draft --debit-column 3 --currency EUR");
        let given = FileLayout::typed("--kind refund --live-status new --cancelled-status draft --amount-column Sum");
        assert_eq!(
            given.over(saved).flags(),
            "--currency EUR --kind refund --live-status held,new --cancelled-status draft --amount-column Sum"
        );
    }

    #[test]
    fn a_layout_is_read_from_toml_and_a_wrong_value_names_its_key() {
        let layout: FileLayout = toml::from_str("id_column = 2\nlive_status = ['a b', 'c']\nseparator = '\t'").unwrap();
        assert_eq!(layout.flags(), "--separator tab --live-status 'a b,c' --id-column 2");
        let error = toml::from_str::<FileLayout>("same_id = 'both'").unwrap_err().to_string();
        assert!(error.contains("same_id: `both` is not one of add, replace"), "{error}");
    }
}
