//! A series is the statements of one account in one currency, however each names it. It is called after its first.

use std::collections::BTreeMap;

use anyhow::Result;
use sqlx::PgConnection;

use crate::db::{arguments, row};
use crate::model::Currency;
use crate::sources::bank::accounts::{AccountName, Likeness};
use crate::sources::bank::identity::{Arrival, Outline, StatementId};

row! {
    pub(super) struct Named in "statement_accounts" {
        position: i64,
        number: i32,
        series: String,
        account: String,
        iban: Option<String>,
        last_digits: Option<String>,
        from_circle: bool,
        currency: Option<Currency>,
    }
}

#[derive(Default)]
pub(super) struct Accounts {
    named: Vec<(AccountName, Named)>,
    /// The latest standing statements, and those near the new file's days.
    neighbours: BTreeMap<StatementId, (Outline, String)>,
}

impl Accounts {
    pub fn add_name(&mut self, named: Named) {
        self.named.push((AccountName::new(&named.account, named.iban.as_deref()), named));
    }

    pub fn add_neighbour(&mut self, outline: &Outline, series: String) {
        if !outline.is_retracted {
            self.neighbours.insert(outline.id, (outline.clone(), series));
        }
    }

    /// Its series, and whether its account's name is new.
    pub fn assign(&mut self, new: &Outline, arrival: &Arrival) -> (String, bool) {
        let name = &new.name;
        let by_name = self.named.iter().find(|(other, it)| {
            (it.from_circle, it.currency) == (new.from_circle, new.currency) && name.compare(other) == Likeness::Same
        });
        let has_new_name = by_name.is_none() && !name.is_empty();
        let series = by_name.map(|(_, it)| &it.series).or_else(|| self.by_evidence(new, arrival)).cloned();
        let series = series.unwrap_or_else(|| format!("{}.{}", new.id.position, new.id.number));
        self.named.extend(has_new_name.then(|| (name.clone(), Named::of(new, &series))));
        self.add_neighbour(new, series.clone());
        (series, has_new_name)
    }

    /// By shared lines; else by a balance that carries on; else, if neither has a name, by the same header.
    fn by_evidence(&self, new: &Outline, arrival: &Arrival) -> Option<&String> {
        let series_of =
            |ids: &[StatementId]| ids.iter().filter_map(|id| Some(&self.neighbours.get(id)?.1)).collect::<Vec<_>>();
        let mut others = series_of(&arrival.other_account);
        others.extend(
            self.named.iter().filter(|(it, _)| new.name.compare(it) == Likeness::Different).map(|(_, it)| &it.series),
        );
        let alike = self.neighbours.values().rev().filter(|(it, series)| {
            (it.from_circle, it.currency) == (new.from_circle, new.currency) && !others.contains(&series)
        });
        let carries_on = |earlier: &Outline, later: &Outline| {
            let is_in_order = earlier.span.zip(later.span).is_some_and(|(earlier, later)| earlier.1 <= later.0);
            is_in_order && earlier.closing.is_some_and(|closing| !closing.is_zero()) && earlier.closing == later.opening
        };
        let by_lines = alike.clone().find(|(it, _)| arrival.same_account.contains(&it.id));
        let by_balance = || alike.clone().find(|(it, _)| carries_on(it, new) || carries_on(new, it));
        let by_header =
            || alike.clone().find(|(it, _)| it.name.is_empty() && new.name.is_empty() && it.layout == new.layout);
        by_lines.or_else(by_balance).or_else(by_header).map(|(_, series)| series)
    }
}

impl Named {
    /// Oldest first. With `last_digits`, only those that end so.
    pub async fn all(tx: &mut PgConnection, client: &str, last_digits: Option<&[&str]>) -> Result<Vec<Self>> {
        let all =
            "SELECT * FROM statement_accounts WHERE client = $1 AND ($2::text[] IS NULL OR last_digits = ANY ($2))
                   ORDER BY position, number";
        Ok(sqlx::query_as_with(all, arguments![client, last_digits]).fetch_all(tx).await?)
    }

    pub fn of(outline: &Outline, series: &str) -> Self {
        Self {
            position: outline.id.position,
            number: outline.id.number,
            series: series.to_owned(),
            account: outline.account.clone(),
            iban: outline.name.iban().map(str::to_owned),
            last_digits: outline.name.last_digits().map(str::to_owned),
            from_circle: outline.from_circle,
            currency: outline.currency,
        }
    }
}
