//! Who did something, and how surely that is known.

use std::fmt;

use super::Id;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Author {
    pub name: Id,
    /// The token or the sign-in provider that vouches for the name. Nothing does on the command line.
    pub verified_by: Option<Id>,
}

impl Author {
    pub fn is(&self, name: &str) -> bool {
        self.name.to_lowercase() == name.trim().to_lowercase()
    }

    pub fn is_verified(&self) -> bool {
        self.verified_by.is_some()
    }
}

impl fmt::Display for Author {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.name, if self.is_verified() { "" } else { " (unverified)" })
    }
}

impl From<&str> for Author {
    fn from(name: &str) -> Self {
        Self { name: name.into(), verified_by: None }
    }
}

impl From<&Self> for Author {
    fn from(author: &Self) -> Self {
        author.clone()
    }
}
