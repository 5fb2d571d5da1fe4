//! Who may do what: tokens, grants to people who sign in with the company's account, and browsers' sessions.
//!
//! Each secret is 256 random bits, so a plain digest of it is safe to keep.

pub mod company;
pub mod grants;
pub mod sessions;
pub mod tokens;

use anyhow::{Result, anyhow};
use sha2::{Digest, Sha256};
use strum::{Display, EnumString, VariantNames};

use crate::db::{row, stored_as_text};
use crate::model::{Author, require};

const MAX_NAME_CHARS: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantNames)]
#[strum(serialize_all = "lowercase")]
pub enum Role {
    /// For a script. It can bring files and records in, and read nothing.
    Importer,
    Viewer,
    Operator,
}

stored_as_text!(Role);

/// What a request wants to do.
#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    Read,
    Import,
    Act,
}

impl Role {
    pub fn allows(self, need: Need) -> bool {
        matches!((self, need), (Self::Operator, _) | (Self::Viewer, Need::Read) | (Self::Importer, Need::Import))
    }
}

row! {
    #[derive(Clone)]
    pub struct Right {
        role: Role,
        /// The clients that it is limited to. None means all.
        clients: Vec<String>,
    }
}

/// Whoever has shown a token or a session.
#[derive(Clone)]
pub struct Holder {
    pub author: Author,
    /// Two holders' idempotency keys never meet, since each is kept under this.
    pub credential: String,
    pub rights: Vec<Right>,
}

impl Holder {
    pub fn may(&self, need: Need, client: &str) -> bool {
        let covers = |right: &Right| right.clients.is_empty() || right.clients.iter().any(|own| own == client);
        self.rights.iter().any(|right| right.role.allows(need) && covers(right))
    }
}

fn secret(prefix: &str) -> Result<String> {
    let mut secret = [0; 32];
    getrandom::fill(&mut secret).map_err(|error| anyhow!("no random numbers: {error}"))?;
    Ok(format!("{prefix}{}", hex::encode(secret)))
}

fn digest(secret: &str) -> Vec<u8> {
    Sha256::digest(secret).to_vec()
}

fn check_name(what: &str, name: &str) -> Result<()> {
    require!(
        (1..=MAX_NAME_CHARS).contains(&name.chars().count()) && !name.contains(char::is_control) && name.trim() == name,
        "{what} is 1 to {MAX_NAME_CHARS} characters on one line, with no space at either end"
    );
    Ok(())
}

/// The time of last use is kept to the minute. A database that cannot write must still let people read.
async fn note_use<'a>(
    pool: &sqlx::PgPool,
    update: &'static str,
    key: impl sqlx::Encode<'a, sqlx::Postgres> + sqlx::Type<sqlx::Postgres>,
) {
    if let Err(error) = sqlx::query(update).bind(key).execute(pool).await {
        tracing::warn!(reason = %error, "the time of last use could not be recorded");
    }
}
