//! What the company's general ledger is given, and is held against.

use anyhow::Result;
use chrono::NaiveDate;

use super::App;
use super::files::preview::Preview;
use super::files::{Upload, own_fault};
use crate::export::journals::{self, By, Target};
use crate::log::Head;
use crate::model::mapping::Mapping;
use crate::model::{Currency, Moment, Month, Policy, Refusal, invalid};
use crate::reports::period::Period;
use crate::reports::{Section, Snapshot, Table, valued};
use crate::sources::ledger;

pub struct JournalRequest {
    pub target: Target,
    /// In place of the policy's.
    pub mapping: Option<Mapping>,
    pub by: By,
    pub days: (Option<NaiveDate>, Option<NaiveDate>),
    pub currency: Option<Currency>,
    pub value_in: Option<Currency>,
    pub round: bool,
    pub date_format: Option<&'static str>,
}

pub struct TieOutRequest {
    pub month: Option<Month>,
    pub ends: (Option<Moment>, Option<Moment>),
    /// In place of the policy's reporting currency.
    pub value_in: Option<Currency>,
    /// In place of the policy's.
    pub mapping: Option<Mapping>,
}

pub struct Compared {
    pub section: Section,
    pub head: Head,
    /// A sentence on the period.
    pub about: String,
    /// How the trial balance was read.
    pub preview: Preview,
}

/// Neither the request nor the policy has a mapping.
#[derive(Debug, thiserror::Error)]
#[error("the policy has no `[mapping]`")]
pub struct NoMapping;

fn mapping_of(given: Option<Mapping>, policy: &Policy) -> Result<Mapping> {
    let advice = invalid!(
        "there is no account mapping yet. Put one in the policy, or fill it in on the Close page. \
         For examples, see `tieout export mapping`"
    );
    given.or_else(|| policy.mapping.clone()).ok_or_else(|| anyhow::Error::new(advice).context(NoMapping))
}

impl App {
    /// Gives the journals' lines, what whoever posts them should know, and the books that they are of.
    pub async fn journals(&self, client: &str, request: JournalRequest) -> Result<(Table, Vec<String>, Snapshot)> {
        let (mut snapshot, head) = self.books(client).await?;
        let policy = snapshot.policy(client);
        let JournalRequest { target, mapping, by, days, currency, value_in, round, date_format } = request;
        let mapping = &mapping_of(mapping, &policy)?;
        let base = policy.reporting_currency;
        let options = journals::Options { target, mapping, by, days, currency, value_in, base, round, date_format };
        let (table, notes) = journals::journals(&mut snapshot, &head, &options).await?;
        Ok((table, notes, snapshot))
    }

    /// Holds each mapped account against the general ledger's trial balance. The inner error is the file's own.
    pub async fn gl_tie_out(&self, upload: Upload<'_>, request: TieOutRequest) -> Result<Result<Compared, Refusal>> {
        own_fault(self.compare_with_ledger(upload, request).await)
    }

    async fn compare_with_ledger(&self, upload: Upload<'_>, request: TieOutRequest) -> Result<Compared> {
        let client = upload.client;
        let (mut snapshot, head) = self.books(client).await?;
        let policy = snapshot.policy(client);
        let mapping = mapping_of(request.mapping, &policy)?;
        let period = Period::chosen(&mut snapshot, &head, request.month, request.ends).await?;
        let into = request.value_in.or(policy.reporting_currency);
        let last_day = (period.to.end < crate::model::Time::MAX).then(|| period.to.end.day_in(period.zone));
        let theirs = ledger::parse(upload.file, upload.layout, last_day)?;
        let section = valued::gl_tie_out(&mut snapshot, &period, &mapping, into, &theirs).await?;
        Ok(Compared { section, head, about: period.about(), preview: Preview::of_trial_balance(&theirs) })
    }
}
