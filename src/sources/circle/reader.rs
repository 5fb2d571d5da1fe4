//! Reads one JSON object's members into an observation's fields.

use smol_str::SmolStr;

use super::observation::{Field, Observation, Status, Value};
use crate::model::{Amount, Currency, Id, MAX_ID_BYTES, Money, Time, storable};
use crate::sources::json::{Json, Object};

/// Longer free text is cut in the views. The event keeps all of it.
const MAX_TEXT_BYTES: usize = 1_000;
/// A history or a timeline has a handful of entries, and is walked again with each new message.
const MAX_LIST: usize = 1_000;

/// Why a resource cannot be read, naming the member.
pub type Problem = String;

fn problem(name: &str, value: Json<'_>, cause: impl std::fmt::Display) -> Problem {
    format!("`{name}` {cause} ({})", storable(value.raw(), 60))
}

pub fn id(object: &Object<'_>, name: &str) -> Result<Option<Id>, Problem> {
    let Some(value) = object.get(name) else { return Ok(None) };
    match value.text().map(|text| storable(&text, usize::MAX)) {
        Some(id) if id.len() <= MAX_ID_BYTES => Ok(Some(id)),
        _ => Err(problem(name, value, format_args!("is not text of at most {MAX_ID_BYTES} bytes"))),
    }
}

/// A member of an enumeration, in lower case.
pub fn word(object: &Object<'_>, name: &str) -> Option<SmolStr> {
    Some(storable(&object.text(name)?.trim().to_lowercase(), MAX_ID_BYTES)).filter(|word| !word.is_empty())
}

pub fn status(object: &Object<'_>, name: &str) -> Option<Status> {
    word(object, name).map(|word| Status::from(word.as_str()))
}

pub fn time(object: &Object<'_>, name: &str) -> Result<Option<Time>, Problem> {
    let Some(value) = object.get(name) else { return Ok(None) };
    value.text().unwrap_or_default().trim().parse().map(Some).map_err(|error| problem(name, value, error))
}

pub fn money(object: &Object<'_>, name: &str) -> Result<Option<Money>, Problem> {
    object.get(name).map_or(Ok(None), |value| money_value(name, value))
}

/// Reads `{"amount": …, "currency": …}`. Without an amount it is absent, as `toAmount` can be.
pub fn money_value(name: &str, value: Json<'_>) -> Result<Option<Money>, Problem> {
    let Some(money) = value.object() else {
        if value.array().is_some_and(|values| values.is_empty()) {
            return Ok(None);
        }
        return Err(problem(name, value, "is not an amount with a currency"));
    };
    let Some(number) = money.get("amount") else { return Ok(None) };
    let amount = amount(name, number)?;
    let code = money.get("currency").ok_or_else(|| problem(name, number, "has no currency"))?;
    Ok(Some(Money::new(amount, currency(name, code)?)))
}

/// Managed Payments gives a credit line's amounts bare. They are in the `usual` currency unless it says otherwise.
pub fn money_or_amount(object: &Object<'_>, name: &str, usual: Currency) -> Result<Option<Money>, Problem> {
    let Some(bare) = object.get(name).filter(|value| value.object().is_none()) else { return money(object, name) };
    let currency = object.get("currency").map_or(Ok(usual), |code| currency(name, code))?;
    Ok(Some(Money::new(amount(name, bare)?, currency)))
}

fn amount(name: &str, number: Json<'_>) -> Result<Amount, Problem> {
    let amount: Amount = number.text().unwrap_or_default().trim().parse().map_err(|e| problem(name, number, e))?;
    if amount.is_negative() {
        return Err(problem(name, number, "is negative"));
    }
    Ok(amount)
}

fn currency(name: &str, code: Json<'_>) -> Result<Currency, Problem> {
    code.text().unwrap_or_default().trim().parse().map_err(|error| problem(name, code, error))
}

pub fn list<'a>(object: &Object<'a>, name: &str) -> Result<Vec<Json<'a>>, Problem> {
    let Some(value) = object.get(name) else { return Ok(Vec::new()) };
    let list = value.array().filter(|list| list.len() <= MAX_LIST);
    list.ok_or_else(|| problem(name, value, format_args!("is not a list of at most {MAX_LIST} entries")))
}

/// Copies members of an object to fields. Each method takes Circle's spellings, preferred first.
pub struct Reader<'r, 'a> {
    pub from: &'r Object<'a>,
    pub to: &'r mut Observation,
}

impl<'a> Reader<'_, 'a> {
    fn each(
        &mut self,
        field: Field,
        names: &[&str],
        read: impl Fn(&Object<'a>, &str) -> Result<Option<Value>, Problem>,
    ) -> Result<(), Problem> {
        for name in names {
            if let Some(value) = read(self.from, name)? {
                self.to.fill(field, value);
                break;
            }
        }
        Ok(())
    }

    pub fn id(&mut self, field: Field, names: &[&str]) -> Result<(), Problem> {
        self.each(field, names, |object, name| Ok(id(object, name)?.map(Value::Text)))
    }

    pub fn money(&mut self, field: Field, names: &[&str]) -> Result<(), Problem> {
        self.each(field, names, |object, name| Ok(money(object, name)?.map(Value::Money)))
    }

    pub fn money_or_amount(&mut self, field: Field, names: &[&str]) -> Result<(), Problem> {
        self.each(field, names, |object, name| Ok(money_or_amount(object, name, Currency::USD)?.map(Value::Money)))
    }

    pub fn time(&mut self, field: Field, names: &[&str]) -> Result<(), Problem> {
        self.each(field, names, |object, name| Ok(time(object, name)?.map(Value::Time)))
    }

    /// Text that no rule depends on, so that it is never a problem.
    pub fn text(&mut self, field: Field, names: &[&str]) {
        if let Some(text) = self.from.any(names).and_then(Json::text) {
            self.to.fill(field, Value::Text(storable(&text, MAX_TEXT_BYTES)));
        }
    }

    pub fn word(&mut self, field: Field, name: &str) {
        if let Some(word) = word(self.from, name) {
            self.to.fill(field, Value::Text(word));
        }
    }

    pub fn flag(&mut self, field: Field, set: bool) {
        if set {
            self.to.fill(field, Value::Set);
        }
    }

    pub fn says(&self, name: &str, expected: &str) -> bool {
        word(self.from, name).is_some_and(|word| word == expected)
    }

    /// Reads on inside a member, if it is there.
    pub fn within(
        &mut self,
        name: &str,
        read: impl FnOnce(&mut Reader<'_, 'a>) -> Result<(), Problem>,
    ) -> Result<(), Problem> {
        match self.from.object(name) {
            Some(inner) => read(&mut Reader { from: &inner, to: self.to }),
            None => Ok(()),
        }
    }
}
