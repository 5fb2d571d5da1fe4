//! The reports for a period, by name. One that is named here is in the commands, the API and the pages.

use anyhow::Result;
use strum::{EnumMessage, EnumString, VariantNames};

use super::period::Period;
use super::{
    Detail, Section, Snapshot, ageing, coverage, credit, customers, differences, fees, roll_forward, settlements,
    tie_out, trial_balance,
};
use crate::model::{KnownAt, Moment, Month};

#[derive(Clone, Copy, PartialEq, Eq, EnumMessage, EnumString, VariantNames)]
#[strum(serialize_all = "kebab-case")]
pub enum Named {
    /// Each wallet from opening to closing, by category
    RollForward,
    /// Each item on which Circle and the books differ at the period's end
    Differences,
    /// Fees, by what they were charged on, and against the contract
    Fees,
    /// Settlements, and what each paid for
    Settlement,
    /// Unsettled and in-flight money by age, at the period's end
    Ageing,
    /// What is owed on the credit line at the period's end
    Credit,
    /// Every account's opening balance, debits, credits and closing balance
    TrialBalance,
    /// A month's balances against outside figures, with the reconciling items: the paper for the auditor
    Reconciliation,
    /// What is owed to each customer, from opening to closing
    Customers,
    /// What is owed to customers against what is held, at the period's end
    Coverage,
    /// Each wallet's expected balance for the 14 days after the period's end, or from now
    Forecast,
    /// Chargeback and refund rates by month, by count and by value
    Disputes,
}

#[derive(Clone)]
pub struct Question {
    pub report: Named,
    /// For the report of customers: only this one.
    pub customer: Option<String>,
    /// A month of the general ledger, or else the first and last moments.
    pub month: Option<Month>,
    pub ends: (Option<Moment>, Option<Moment>),
    pub known_at: Option<KnownAt>,
    pub detail: Detail,
    /// The currency to give values in.
    pub value_in: Option<crate::model::Currency>,
    /// A person gets values in the reporting currency unasked. A program does not, since values can add rows.
    pub is_for_people: bool,
}

impl Named {
    pub fn compares_with_circle(self) -> bool {
        matches!(self, Self::RollForward | Self::Differences | Self::Reconciliation)
    }

    /// Gives the figures, and the sentences that say what they cover.
    pub async fn run(self, snapshot: &mut Snapshot, period: &Period, detail: Detail) -> Result<(Section, Vec<String>)> {
        let section = match self {
            Self::Forecast => return super::forecast::forecast(snapshot, period, detail).await,
            Self::Disputes => return super::disputes::disputes(snapshot, period, detail).await,
            Self::RollForward => {
                let ties = tie_out::ties(snapshot, &period.client, &period.to).await?;
                let section = roll_forward(snapshot, period, &ties, detail).await?;
                return Ok((section, [vec![period.about()], tie_out::sentences_between(&ties, period.zone)].concat()));
            }
            Self::Differences => differences(snapshot, period, detail).await,
            Self::Reconciliation => super::reconciliation::reconciliation(snapshot, period, detail).await,
            Self::Customers => customers::customers(snapshot, period, detail, None).await,
            Self::Coverage => coverage(snapshot, period, detail).await,
            Self::Fees => fees(snapshot, period, detail).await,
            Self::Settlement => settlements(snapshot, period, detail).await,
            Self::Ageing => ageing(snapshot, period, detail).await,
            Self::Credit => {
                let mut section = credit(snapshot, period, Detail::Items).await?;
                let notes = [vec![period.about()], super::credit::notes(&section)].concat();
                section.items.rows.retain(|_| detail == Detail::Items);
                return Ok((section, notes));
            }
            Self::TrialBalance => trial_balance(snapshot, period, detail).await,
        };
        Ok((section?, vec![period.about()]))
    }
}
