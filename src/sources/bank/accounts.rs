//! Whether two files name one account. Each format spells it its own way: an IBAN, a bank code and
//! a number, a number alone, its last digits, or a name that a person gave.

/// Fewer digits are only the end of a number, or part of a name.
const MIN_DIGITS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Likeness {
    Same,
    Different,
    /// Only their lines and balances can tell.
    Unknown,
}

#[derive(Clone, Debug, Default)]
pub struct AccountName {
    /// Letters and digits only, in upper case.
    written: String,
    iban: Option<String>,
    bank: Option<String>,
    number: Option<String>,
    /// Of a masked number, such as `Checking xx0001`.
    ending: Option<String>,
    /// Where the names cannot tell, one balance in common is taken as proof, as it was for early statements.
    pub(super) trusts_one_balance: bool,
}

impl AccountName {
    pub fn new(account: &str, iban: Option<&str>) -> Self {
        let mut name = Self { written: squeezed(account), ..Self::default() };
        name.iban = iban.map(str::to_owned).or_else(|| iban_in(account));
        let (bank, number) = account.rsplit_once('/').unwrap_or(("", account));
        let number = squeezed(number);
        // MT940 may put the currency after the number.
        let number = number.strip_suffix(currency_at_end(&number)).unwrap_or(&number);
        if is_digits(number) && number.len() >= MIN_DIGITS && !account.contains(['*', '•', '…']) {
            (name.number, name.bank) = (Some(number.to_owned()), Some(squeezed(bank)).filter(|bank| is_digits(bank)));
        } else {
            let digits = name.written.bytes().rev().take_while(u8::is_ascii_digit).count();
            name.ending = (digits >= MIN_DIGITS).then(|| name.written[name.written.len() - digits..].to_owned());
        }
        name
    }

    pub fn iban(&self) -> Option<&str> {
        self.iban.as_deref()
    }

    /// The last digits of a name that is no IBAN. Two names whose last digits differ are never of one account.
    pub fn last_digits(&self) -> Option<&str> {
        let digits = self.number.as_ref().or(self.ending.as_ref()).filter(|_| self.iban.is_none())?;
        Some(&digits[digits.len() - MIN_DIGITS..])
    }

    pub fn is_empty(&self) -> bool {
        self.written.is_empty() && self.iban.is_none()
    }

    pub fn compare(&self, other: &Self) -> Likeness {
        let verdict = |is_same| if is_same { Likeness::Same } else { Likeness::Different };
        match (&self.iban, &other.iban) {
            (Some(one), Some(other)) => verdict(one == other),
            _ if self.is_empty() || other.is_empty() => Likeness::Unknown,
            _ if self.written == other.written => Likeness::Same,
            (Some(iban), None) => other.compare_to_iban(iban),
            (None, Some(iban)) => self.compare_to_iban(iban),
            (None, None) => match (&self.number, &other.number) {
                (Some(one), Some(another)) if unpadded(one) == unpadded(another) => {
                    verdict(self.bank.as_ref().zip(other.bank.as_ref()).is_none_or(|(one, other)| one == other))
                }
                (Some(one), Some(another)) => perhaps(one.ends_with(another) || another.ends_with(one)),
                (Some(number), None) => perhaps(other.ending.as_ref().is_none_or(|ending| number.ends_with(ending))),
                (None, Some(number)) => perhaps(self.ending.as_ref().is_none_or(|ending| number.ends_with(ending))),
                (None, None) => perhaps(self.ending.is_some() && self.ending == other.ending),
            },
        }
    }

    /// An IBAN holds the bank's code and then the number, padded with zeros, with check digits after it in some countries.
    fn compare_to_iban(&self, iban: &str) -> Likeness {
        let domestic = &iban[4..];
        match (&self.bank, &self.number) {
            (Some(bank), Some(number)) if domestic.strip_prefix(bank).map(unpadded) == Some(unpadded(number)) => {
                Likeness::Same
            }
            (None, Some(number)) if number.len() >= 8 && domestic.ends_with(number) => Likeness::Same,
            (_, Some(number)) => perhaps(domestic.contains(unpadded(number))),
            (_, None) => perhaps(self.ending.as_ref().is_none_or(|ending| domestic.contains(ending))),
        }
    }
}

fn perhaps(is_possible: bool) -> Likeness {
    if is_possible { Likeness::Unknown } else { Likeness::Different }
}

fn squeezed(text: &str) -> String {
    text.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_uppercase).collect()
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit())
}

fn unpadded(number: &str) -> &str {
    number.trim_start_matches('0')
}

/// Three letters after a digit, or nothing.
fn currency_at_end(text: &str) -> &str {
    let letters = text.bytes().rev().take_while(u8::is_ascii_uppercase).count();
    if letters == 3 && text.len() > 3 { &text[text.len() - 3..] } else { "" }
}

/// The first IBAN among the words, without its spaces. It is known by its shape: test accounts fail the check digits.
pub(super) fn iban_in(text: &str) -> Option<String> {
    let is_code = |word: &&str| word.bytes().all(|b| b.is_ascii_digit() || b.is_ascii_uppercase());
    let starts_iban = |word: &str| {
        word.get(..2).is_some_and(|country| country.bytes().all(|b| b.is_ascii_uppercase()))
            && word.get(2..4).is_some_and(is_digits)
    };
    text.split(['/', ':', ',', '(', ')']).find_map(|part| {
        let mut words = part.split_whitespace().skip_while(|word| !starts_iban(word)).take_while(is_code);
        let first = words.next()?;
        let groups = words.take_while(|word| first.len() == 4 && word.len() <= 4);
        let iban: String = std::iter::once(first).chain(groups).collect();
        let iban = iban.strip_suffix(currency_at_end(&iban)).unwrap_or(&iban);
        (15..=34).contains(&iban.len()).then(|| iban.to_owned())
    })
}

#[cfg(test)]
mod tests {
    use super::Likeness::{Different, Same, Unknown};
    use super::*;

    #[test]
    fn one_account_is_known_in_each_format_s_spelling() {
        const IBAN: &str = "DE02100700000123456700";
        for (one, other, expected) in [
            (IBAN, "DE02 1007 0000 0123 4567 00", Same),
            (IBAN, "10070000/123456700", Same),
            (IBAN, "10070000/123456700EUR", Same),
            (IBAN, "DEUTDEBB/DE02100700000123456700EUR", Same),
            (IBAN, "Girokonto DE02100700000123456700", Same),
            (IBAN, "0123456700", Same),
            (IBAN, "DE75100700000123456701", Different),
            (IBAN, "10070000/123456701", Different),
            (IBAN, "main", Unknown),
            ("000123456", "123456", Same),
            ("111/123456", "222/123456", Different),
            ("987650001", "Checking xx0001", Unknown),
            ("987650001", "Checking xx0002", Different),
            ("Main", "main", Same),
            ("main", "payroll", Different),
            ("", "", Unknown),
            ("", IBAN, Unknown),
        ] {
            let (one, other) = (AccountName::new(one, None), AccountName::new(other, None));
            assert_eq!([one.compare(&other), other.compare(&one)], [expected; 2], "{one:?} {other:?}");
        }
    }
}
