//! Checks for the first day on a live account. None of them writes.
//!
//! What they say is meant to be sent with a bug report. So it is made of our own words, counts and
//! status codes, and never of an id, an amount, a URL's path or a server's own text.

mod assumptions;
pub mod circle;
pub mod database;
pub mod mail;
pub mod nodes;

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Outcome {
    Ok,
    /// It may be as it should be.
    Note,
    Problem,
}

pub struct Check {
    pub name: String,
    pub outcome: Outcome,
    pub found: String,
    /// What to do about it.
    pub advice: Option<String>,
}

impl Check {
    fn ok(name: &str, found: impl Into<String>) -> Self {
        Self { name: name.to_owned(), outcome: Outcome::Ok, found: found.into(), advice: None }
    }

    fn note(name: &str, found: impl Into<String>, advice: impl Into<String>) -> Self {
        Self { outcome: Outcome::Note, advice: Some(advice.into()), ..Self::ok(name, found) }
    }

    fn problem(name: &str, found: impl Into<String>, advice: impl Into<String>) -> Self {
        Self { outcome: Outcome::Problem, ..Self::note(name, found, advice) }
    }
}
