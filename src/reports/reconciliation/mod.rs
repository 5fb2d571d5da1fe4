//! A month's balances against outside figures: the paper for the auditor. A closed month's is the one kept with its close.

mod accounts;
mod gaps;
mod own_wallets;
mod paper;
mod transit;

use anyhow::Result;

pub use paper::{Finding, Gap, Paper};

use super::period::{self, Period};
use super::{Detail, Section, Snapshot, Table, cells};
use crate::model::Time;

/// As the books and the statements give it now.
pub async fn paper(snapshot: &mut Snapshot, period: &Period) -> Result<Paper> {
    let mut accounts = accounts::wallets(snapshot, period).await?;
    accounts.append(&mut own_wallets::accounts(snapshot, period).await?);
    accounts.append(&mut accounts::on_the_way(snapshot, period).await?);
    accounts.append(&mut transit::accounts(snapshot, period).await?);
    accounts.append(&mut accounts::credit(snapshot, period).await?);
    Ok(Paper { accounts, gaps: gaps::gaps(snapshot, period).await? })
}

/// A paper, with who answers for it.
pub struct Signed {
    pub paper: Paper,
    pub prepared_by: Option<String>,
    pub approved_by: Option<String>,
    /// Sentences on the close, if there is one.
    pub remarks: Vec<String>,
}

pub async fn signed(snapshot: &mut Snapshot, period: &Period) -> Result<Signed> {
    let (head, month) = (snapshot.head(&period.client)?, period.as_month().map(|month| month.to_string()));
    let closes = period::closes(snapshot, &head).await?;
    let Some((position, close)) = closes.into_iter().find(|(_, close)| Some(&close.month) == month.as_ref()) else {
        let remarks = vec!["Nobody has signed this: no close holds it.".to_owned()];
        return Ok(Signed { paper: paper(snapshot, period).await?, prepared_by: None, approved_by: None, remarks });
    };
    let made = sqlx::query_as(
        "SELECT author, recorded_at, verified FROM reporting.closes WHERE client = $1 AND position = $2",
    );
    let (author, at, is_verified): (String, Time, bool) =
        made.bind(&head.client).bind(position).fetch_one(&mut *snapshot.tx).await?;
    let approval =
        close.approved_by.as_ref().map_or("with no second person".to_owned(), |by| format!("and approved by {by}"));
    let when = super::tie_out::on_the_wall(at, period.zone);
    let mut remarks = vec![format!("Prepared by {author}, {approval}. Closed at {when}, at log position {position}.")];
    if close.approved_by.is_some() && !is_verified {
        remarks.push(
            "The approval is unverified: a name on it was given on the command line, and not by signing in.".to_owned(),
        );
    }
    remarks.extend(
        period.reopened_at().map(|at| format!("This close no longer stands: it was reopened at position {at}.")),
    );
    remarks.extend(close.reason.map(|reason| format!("The reason given was “{reason}”.")));
    let paper = match close.reconciliation {
        Some(kept) => serde_json::from_value(kept)?,
        None => {
            remarks.push(
                "This close kept no reconciliation. This one is worked out from the books as they were then."
                    .to_owned(),
            );
            paper(snapshot, period).await?
        }
    };
    Ok(Signed { paper, prepared_by: Some(author), approved_by: close.approved_by, remarks })
}

pub async fn reconciliation(snapshot: &mut Snapshot, period: &Period, detail: Detail) -> Result<Section> {
    Ok(signed(snapshot, period).await?.section(&period.client, detail))
}

impl Signed {
    /// Its remarks, and then what was never compared.
    pub fn notes(&self) -> Vec<String> {
        [self.remarks.clone(), self.paper.warnings()].concat()
    }

    pub fn section(&self, client: &str, detail: Detail) -> Section {
        let columns = "client account currency books outside source difference reconciling unexplained result prepared_by approved_by";
        let mut summary = Table::new(&Vec::from_iter(columns.split(' ')));
        let mut items = Table::new(&["client", "account", "currency", "age", "date", "item", "id", "amount"]);
        for it in &self.paper.accounts {
            summary.rows.push(cells![
                client,
                it.account.as_str(),
                it.currency,
                it.books,
                it.outside,
                it.source.as_str(),
                it.difference(),
                it.reconciling(),
                it.unexplained,
                it.result.as_str(),
                self.prepared_by.as_deref(),
                self.approved_by.as_deref(),
            ]);
            for item in it.items.iter().filter(|_| detail == Detail::Items) {
                let (account, id) = (it.account.as_str(), item.id.as_deref());
                items.rows.push(cells![
                    client,
                    account,
                    it.currency,
                    item.age.as_str(),
                    item.date,
                    item.what.as_str(),
                    id,
                    item.amount
                ]);
            }
        }
        let (name, title, empty) = ("reconciliation", "Reconciliation", "No account holds anything.");
        Section { name, title, empty, summary, items, totals: &[] }
    }
}
