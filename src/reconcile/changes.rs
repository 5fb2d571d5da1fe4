//! What has changed in the books. The projector says it, and each check picks what concerns it.

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use chrono::NaiveDate;
use serde::{Deserialize, Serialize};
use sqlx::PgConnection;

use crate::model::{Currency, Damage, Id, Key, Time};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Change {
    /// The items of the hour that starts then.
    Items { wallet: Id, currency: Currency, hour: Time },
    /// A settlement of this wallet.
    Settlement { wallet: Id, currency: Currency },
    /// The items that are said to be in this settlement.
    Stated(Id),
    /// The postings to a wallet on a UTC day.
    Movements { wallet: Id, currency: Currency, day: NaiveDate },
    /// Circle's statement of these days, or which lines name a resource.
    CircleLines { wallet: Id, currency: Currency, first: NaiveDate, last: NaiveDate },
    /// A balance that Circle gave.
    Balance { wallet: Id, currency: Currency },
    /// A bank's statement of these days.
    BankLines { first: NaiveDate, last: NaiveDate },
    /// A payout, a return, a deposit or a repayment.
    Wire(Key),
    /// A person's word on this bank line.
    HandLink(String),
    /// The master wallet was named, perhaps as it was before.
    Master,
    /// A statement was retracted.
    StatementGone,
    /// The policy's bank accounts.
    BankAccounts,
    /// How the policy has records matched.
    RecordRules,
    /// The policy's contract.
    FeeRules,
    /// What is owed or reserved on a credit line, or Circle's figure for one.
    Credit,
    /// A credit fee, a repayment or a conversion.
    Twin(Key),
    /// Something is in `pending`, or the policy has another check watch it.
    Pending,
}

#[derive(Default)]
pub struct Changes(BTreeSet<Change>);

impl Changes {
    pub fn add(&mut self, change: Change) {
        self.0.insert(change);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has(&self, change: &Change) -> bool {
        self.0.contains(change)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Change> {
        self.0.iter()
    }

    /// Keeps them until the checks next run.
    pub async fn save(&self, tx: &mut PgConnection, client: &str) -> Result<()> {
        if !self.is_empty() {
            let insert = sqlx::query("INSERT INTO changes (client, changes) VALUES ($1, $2)");
            insert.bind(client).bind(postcard::to_stdvec(&self.0)?).execute(tx).await?;
        }
        Ok(())
    }

    /// These, and those that were saved.
    pub(super) async fn with_saved(self, tx: &mut PgConnection, client: &str) -> Result<Self> {
        let saved = sqlx::query_scalar::<_, Vec<u8>>("DELETE FROM changes WHERE client = $1 RETURNING changes");
        let mut all = self.0;
        for bytes in saved.bind(client).fetch_all(tx).await? {
            let damaged = || Damage("the list of what the checks must look at is damaged; run `tieout rebuild`".into());
            all.extend(postcard::from_bytes::<Vec<Change>>(&bytes).with_context(damaged)?);
        }
        Ok(Self(all))
    }
}
