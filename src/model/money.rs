//! Exact amounts. Nothing here rounds: text that cannot be held exactly is an error.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Neg, Sub, SubAssign};
use std::str::FromStr;

use rust_decimal::Decimal;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The finest unit Circle uses is one wei.
pub const DECIMALS: u32 = 18;
const ONE: i128 = 10i128.pow(DECIMALS);
/// Amounts from outside stay below ten trillion, so a sum needs 17 million of the largest before
/// it could overflow. That is more than any sum made in memory; ledger totals are made in Postgres.
const WHOLE_DIGITS: u32 = 13;

/// A signed count of 10⁻¹⁸ units. `Decimal` reads the text but does not do the sums, because its
/// addition rounds silently past 28 digits (1e11 + 1e-18).
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Amount(i128);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum MoneyError {
    #[error("is not a decimal number such as 1234.56")]
    NotANumber,
    #[error("has more than {DECIMALS} decimals or 28 digits, and would have to be rounded")]
    TooPrecise,
    #[error("is ten trillion or more")]
    TooLarge,
    #[error("is not a currency code of 2 to {CURRENCY_LEN} letters and digits")]
    NotACurrency,
}

impl Amount {
    pub const ZERO: Self = Self(0);

    pub const fn from_cents(cents: i64) -> Self {
        Self(cents as i128 * (ONE / 100))
    }

    pub const fn from_units(units: i128) -> Self {
        Self(units)
    }

    pub const fn units(self) -> i128 {
        self.0
    }

    pub const fn is_zero(self) -> bool {
        self.0 == 0
    }

    pub const fn is_positive(self) -> bool {
        self.0 > 0
    }

    pub const fn is_negative(self) -> bool {
        self.0 < 0
    }

    pub const fn abs(self) -> Self {
        Self(self.0.abs())
    }

    /// For sums over any number of rows.
    pub fn checked_add(self, other: Self) -> Option<Self> {
        self.0.checked_add(other.0).map(Self)
    }

    /// The decimals needed to write it exactly, and at least two.
    pub fn scale(self) -> u32 {
        if self.0 % (ONE / 100) == 0 {
            return 2;
        }
        (3..DECIMALS).find(|scale| self.0 % 10i128.pow(DECIMALS - scale) == 0).unwrap_or(DECIMALS)
    }

    /// For the eye alone: it is cut after eight decimals, as many as bitcoin has, with a sign that says so.
    pub fn shortened(self) -> String {
        let text = self.grouped();
        match self.scale().saturating_sub(8) as usize {
            0 => text,
            cut => format!("{}…", &text[..text.len() - cut]),
        }
    }

    /// With thousands separators, for people.
    pub fn grouped(self) -> String {
        let mut text = self.to_string();
        let first = usize::from(self.is_negative());
        let mut at = text.find('.').unwrap_or(text.len());
        while at > first + 3 {
            at -= 3;
            text.insert(at, ',');
        }
        text
    }
}

impl FromStr for Amount {
    type Err = MoneyError;

    /// Reads `12`, `-0.5` or, as JSON numbers allow, `1.5e3`.
    fn from_str(text: &str) -> Result<Self, MoneyError> {
        let (digits, exponent) = match text.split_once(['e', 'E']) {
            Some((digits, exponent)) => (digits, exponent.parse::<i16>().map_err(|_| MoneyError::NotANumber)?),
            None => (text, 0),
        };
        let unsigned = digits.strip_prefix(['-', '+']).unwrap_or(digits);
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        if whole.len() + fraction.len() == 0 || !whole.bytes().chain(fraction.bytes()).all(|b| b.is_ascii_digit()) {
            return Err(MoneyError::NotANumber);
        }
        if whole.trim_start_matches('0').len() > 28 {
            return Err(MoneyError::TooLarge);
        }
        // Zeros past the second decimal carry no value, but would count against `Decimal`'s digits.
        let padding = fraction.len() - fraction.trim_end_matches('0').len().max(fraction.len().min(1));
        let decimal =
            Decimal::from_str_exact(&digits[..digits.len() - padding]).map_err(|_| MoneyError::TooPrecise)?.normalize();
        if decimal.is_zero() {
            return Ok(Self::ZERO);
        }
        let shift = DECIMALS as i32 + i32::from(exponent) - decimal.scale() as i32;
        let factor = 10i128.checked_pow(shift.unsigned_abs());
        let units = if shift >= 0 {
            factor.and_then(|factor| decimal.mantissa().checked_mul(factor)).ok_or(MoneyError::TooLarge)?
        } else {
            decimal.mantissa()
                / factor.filter(|factor| decimal.mantissa() % factor == 0).ok_or(MoneyError::TooPrecise)?
        };
        if units.unsigned_abs() >= 10u128.pow(WHOLE_DIGITS + DECIMALS) {
            return Err(MoneyError::TooLarge);
        }
        Ok(Self(units))
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.is_negative() { "-" } else { "" };
        let (units, scale) = (self.0.unsigned_abs(), self.scale());
        let fraction = units % ONE as u128 / 10u128.pow(DECIMALS - scale);
        write!(f, "{sign}{}.{fraction:0width$}", units / ONE as u128, width = scale as usize)
    }
}

impl fmt::Debug for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Add for Amount {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0.strict_add(other.0))
    }
}

impl Sub for Amount {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0.strict_sub(other.0))
    }
}

impl Neg for Amount {
    type Output = Self;
    fn neg(self) -> Self {
        Self::ZERO - self
    }
}

impl AddAssign for Amount {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Amount {
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Sum for Amount {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        amounts.fold(Self::ZERO, Add::add)
    }
}

/// A string in JSON, so that no reader takes it for a float; the count of units in stored state.
impl Serialize for Amount {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() { serializer.collect_str(self) } else { serializer.serialize_i128(self.0) }
    }
}

impl<'de> Deserialize<'de> for Amount {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            // We wrote it, and a total may be larger or longer than any amount from outside.
            let text = String::deserialize(deserializer)?;
            let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
            let units = format!("{whole}{fraction:0<width$}", width = DECIMALS as usize).parse().ok();
            let units = units.filter(|_| fraction.len() <= DECIMALS as usize);
            units.map(Self).ok_or_else(|| serde::de::Error::custom(MoneyError::NotANumber))
        } else {
            i128::deserialize(deserializer).map(Self)
        }
    }
}

const CURRENCY_LEN: usize = 12;

/// An upper-case currency code. USDC and EURC are `USD` and `EUR`, as Circle writes them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Currency([u8; CURRENCY_LEN]);

impl Currency {
    pub const USD: Self = Self(*b"USD\0\0\0\0\0\0\0\0\0");
    pub const EUR: Self = Self(*b"EUR\0\0\0\0\0\0\0\0\0");

    /// The decimals of its minor unit.
    pub fn decimals(&self) -> u32 {
        match self.as_str() {
            "BIF" | "CLP" | "DJF" | "GNF" | "ISK" | "JPY" | "KMF" | "KRW" | "PYG" | "RWF" | "UGX" | "VND" | "VUV"
            | "XAF" | "XOF" | "XPF" => 0,
            "BHD" | "IQD" | "JOD" | "KWD" | "LYD" | "OMR" | "TND" => 3,
            "BTC" => 8,
            "ETH" => DECIMALS,
            _ => 2,
        }
    }

    pub fn as_str(&self) -> &str {
        let len = self.0.iter().position(|&b| b == 0).unwrap_or(CURRENCY_LEN);
        std::str::from_utf8(&self.0[..len]).unwrap_or_default()
    }
}

impl FromStr for Currency {
    type Err = MoneyError;

    fn from_str(text: &str) -> Result<Self, MoneyError> {
        if !(2..=CURRENCY_LEN).contains(&text.len()) || !text.bytes().all(|b| b.is_ascii_alphanumeric()) {
            return Err(MoneyError::NotACurrency);
        }
        let coin = text.eq_ignore_ascii_case("USDC") || text.eq_ignore_ascii_case("EURC");
        let text = if coin { &text[..3] } else { text };
        let mut code = [0; CURRENCY_LEN];
        code[..text.len()].copy_from_slice(text.as_bytes());
        code.make_ascii_uppercase();
        Ok(Self(code))
    }
}

impl fmt::Display for Currency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl fmt::Debug for Currency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl Serialize for Currency {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}

impl<'de> Deserialize<'de> for Currency {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        smol_str::SmolStr::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

/// An amount with its currency. It has no `+`: currencies are never added together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Money {
    pub amount: Amount,
    pub currency: Currency,
}

impl Money {
    pub const fn new(amount: Amount, currency: Currency) -> Self {
        Self { amount, currency }
    }

    /// Another amount of the same currency.
    pub const fn with(self, amount: Amount) -> Self {
        Self { amount, currency: self.currency }
    }

    /// The amount if it is in `currency`, else zero.
    pub fn part_in(self, currency: Currency) -> Amount {
        if self.currency == currency { self.amount } else { Amount::ZERO }
    }
}

impl Neg for Money {
    type Output = Self;
    fn neg(self) -> Self {
        self.with(-self.amount)
    }
}

impl fmt::Display for Money {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.amount.grouped(), self.currency)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<String, MoneyError> {
        text.parse::<Amount>().map(|amount| amount.to_string())
    }

    #[test]
    fn reads_every_spelling_exactly() {
        for (text, expected) in [
            ("100", "100.00"),
            ("1.0", "1.00"),
            ("-0.5", "-0.50"),
            (".5", "0.50"),
            ("5.", "5.00"),
            ("-0", "0.00"),
            ("1.5e3", "1500.00"),
            ("1E-18", "0.000000000000000001"),
            ("1000e-21", "0.000000000000000001"),
            ("0.012345678901234567", "0.012345678901234567"),
            ("3.140000000000000000000000000000000000", "3.14"),
            ("9999999999999.99", "9999999999999.99"),
        ] {
            assert_eq!(read(text).as_deref(), Ok(expected), "{text}");
        }
    }

    #[test]
    fn refuses_what_it_would_have_to_round_or_guess() {
        for text in ["", ".", "1,000.00", "1_000", "NaN", "1e", "0x10", " 1", "１"] {
            assert_eq!(read(text), Err(MoneyError::NotANumber), "{text}");
        }
        for text in ["0.0000000000000000001", "1e-19", "1e-999", "123456789012.123456789012345678"] {
            assert_eq!(read(text), Err(MoneyError::TooPrecise), "{text}");
        }
        for text in ["10000000000000", "1e13", "1e999", "79228162514264337593543950336"] {
            assert_eq!(read(text), Err(MoneyError::TooLarge), "{text}");
        }
    }

    #[test]
    fn a_large_sum_keeps_its_last_wei() {
        let sum = "1e11".parse::<Amount>().unwrap() + "1e-18".parse().unwrap();
        assert_eq!(sum.to_string(), "100000000000.000000000000000001");
        assert_eq!((-sum).grouped(), "-100,000,000,000.000000000000000001");
    }

    #[test]
    fn currencies_are_read_in_any_case() {
        assert_eq!("usd".parse(), Ok(Currency::USD));
        assert_eq!("USDC".parse(), Ok(Currency::USD));
        assert_eq!("U$".parse::<Currency>(), Err(MoneyError::NotACurrency));
    }
}
