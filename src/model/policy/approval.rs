//! What waits for a second person.

use std::collections::BTreeSet;

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use strum::{EnumString, VariantArray, VariantNames};
use toml::Value;

use super::Policy;
use crate::model::Refusal;

/// A kind of action that can be made to wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, EnumString, VariantArray, VariantNames)]
#[strum(serialize_all = "kebab-case")]
pub enum Guarded {
    WriteOff,

    Adjust,
    Opening,
    /// Of any of those three, also by reopening a break.
    Undo,

    Retract,
    /// Of a break that has an amount.
    Accept,
    /// Matching or unmatching by hand.
    Match,
    /// And the reopening of a month.
    Close,
    Policy,
    Erase,
}

#[derive(Clone, Debug, Default)]
pub struct Approval(BTreeSet<Guarded>);

impl Approval {
    pub fn is_on(&self) -> bool {
        !self.0.is_empty()
    }

    pub fn covers(&self, kind: Guarded) -> bool {
        self.0.contains(&kind)
    }
}

impl<'de> Deserialize<'de> for Approval {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let wrong = |value: &Value| {
            let names = <Guarded as VariantNames>::VARIANTS.join(", ");
            D::Error::custom(format!("require_approval cannot be {value}: it is true, false, or a list of {names}"))
        };
        let kind = |value: &Value| value.as_str().and_then(|name| name.parse().ok()).ok_or_else(|| wrong(value));
        match Value::deserialize(deserializer)? {
            Value::Boolean(false) => Ok(Self::default()),
            Value::Boolean(true) => Ok(Self(<Guarded as VariantArray>::VARIANTS.iter().copied().collect())),
            Value::Array(names) => names.iter().map(kind).collect::<Result<_, _>>().map(Self),
            other => Err(wrong(&other)),
        }
    }
}

/// Whether going from one policy's text to another's waits for a second person, whatever it does to today's books. Weakening
/// the approval itself always does, or one person could lift the control, act, and put it back.
pub fn change_waits(old: &str, new: &str) -> Result<bool, Refusal> {
    let was = Policy::parse(old)?;
    let will_be = Policy::parse(new)?;
    let admits_others =
        will_be.approvers.is_empty() || will_be.approvers.iter().any(|name| !was.approvers.contains(name));
    let weakens_approval = !will_be.require_approval.0.is_superset(&was.require_approval.0)
        || !was.approvers.is_empty() && admits_others
        || was.verified_approvers && !will_be.verified_approvers
        || was.verified_authors && !will_be.verified_authors;

    let old: toml::Table = old.parse().unwrap_or_default();
    let new: toml::Table = new.parse().unwrap_or_default();
    // A change counts as loosening unless it can only add a check.
    let loosens = |key: &String| match (key.as_str(), old.get(key), new.get(key)) {
        ("require_approval", ..) | ("fee" | "timezone" | "reporting_currency", None, _) => false,
        ("customers_money", Some(Value::Boolean(true)), new) => new != Some(&Value::Boolean(true)),
        ("customers_money", ..) => false,
        (_, old, new) => old != new,
    };
    let loosens_any = old.keys().chain(new.keys()).any(loosens);
    Ok(was.require_approval.is_on() && weakens_approval || was.require_approval.covers(Guarded::Policy) && loosens_any)
}
