//! A new policy, held against what the ledger has seen.
//!
//! These checks are made when a policy is set and not when it is read, so a stored policy always opens.

use anyhow::{Result, bail};
use std::collections::{BTreeMap, BTreeSet};

use super::actions::Scope;
use crate::model::policy::BankAccount;
use crate::model::policy::keys::Offer;
use crate::model::{Policy, Refusal, refuse, require};
use crate::reconcile::policy_at;
use crate::reports::Snapshot;
use crate::reports::seen::{seen, statements_of};
use crate::reports::{Table, cells};

/// A message names so many of the values that were perhaps meant.
const MAX_NAMED: usize = 10;

async fn known(snapshot: &mut Snapshot, client: &str, offer: Offer) -> Result<Vec<String>> {
    Ok(seen(snapshot, client, offer).await?.into_iter().map(|it| it.value).collect())
}

fn listed(values: &[String]) -> String {
    let more = if values.len() > MAX_NAMED { " and others" } else { "" };
    format!("`{}`{more}", values[..values.len().min(MAX_NAMED)].join("`, `"))
}

/// Whether one is a slip of the pen for the other, or only its last digits.
fn is_near(typed: &str, real: &str) -> bool {
    let bare = |text: &str| String::from_iter(text.to_lowercase().chars().filter(|c| c.is_alphanumeric()));
    let (typed, real) = (bare(typed), bare(real));
    let slips = if real.len() > 6 { 2 } else { 1 };
    let is_its_end = typed.len() >= 4 && real.ends_with(&typed);
    is_its_end || strsim::damerau_levenshtein(&typed, &real) <= slips
}

/// What a policy names that the ledger has not seen. It may be still to come, or mistyped.
pub async fn unseen(snapshot: &mut Snapshot, client: &str, policy: &Policy) -> Result<Vec<String>> {
    let mut warnings = Vec::new();
    if !policy.bank_accounts.is_empty() {
        let statements = known(snapshot, client, Offer::Statements).await?;
        let others = match statements.is_empty() {
            true => String::new(),
            false => format!(" The statements so far are of {}.", listed(&statements)),
        };
        for account in policy.bank_accounts.iter().filter(|it| !statements.contains(&it.statement)) {
            let name = &account.statement;
            warnings
                .push(format!("No statement is of the account `{name}` yet, so its wires are not checked.{others}"));
        }
    }
    let destinations = Vec::from_iter(policy.bank_accounts.iter().flat_map(|it| &it.destinations));
    let wallets = Vec::from_iter(policy.external_wallets.iter().chain(policy.wallet_names.keys()));
    for (offer, named, what) in
        [(Offer::Destinations, destinations, "bank account"), (Offer::Wallets, wallets, "wallet")]
    {
        let ids = if named.is_empty() { Vec::new() } else { known(snapshot, client, offer).await? };
        let master = snapshot.wallets.compared_master(client);
        for id in named.into_iter().filter(|id| !ids.is_empty() && !ids.contains(id) && *id != master) {
            warnings.push(format!("Circle has named no {what} `{id}` yet. So far it has named {}.", listed(&ids)));
        }
    }
    if !policy.approvers.is_empty() {
        let operators = known(snapshot, client, Offer::People).await?;
        let is_operator = |name: &str| operators.iter().any(|it| crate::model::Author::from(it.as_str()).is(name));
        // With no operators at all, people work from the command line, under any name.
        for name in policy
            .approvers
            .iter()
            .filter(|name| (policy.verified_approvers || !operators.is_empty()) && !is_operator(name))
        {
            warnings
                .push(format!("No operator is known as `{name}` yet, so that approver cannot approve on the pages."));
        }
    }
    Ok(warnings)
}

/// Each setting that differs between two policies. An entry of a list of tables is added or removed whole.
pub fn changes(old: &str, new: &str) -> Result<Table> {
    let (old, new) = (settings(old)?, settings(new)?);
    let mut table = Table::new(&["setting", "before", "after"]);
    for key in BTreeSet::from_iter(old.keys().chain(new.keys())) {
        let [was, will_be] = [&old, &new].map(|all| all.get(key).cloned().unwrap_or_default());
        let mut gone = was.iter().filter(|it| !will_be.contains(it)).cloned();
        let mut come = will_be.iter().filter(|it| !was.contains(it)).cloned();
        let pairs = std::iter::from_fn(|| Some((gone.next(), come.next())).filter(|pair| *pair != (None, None)));
        table.rows.extend(pairs.map(|(before, after)| cells![key.as_str(), before, after]));
    }
    Ok(table)
}

fn settings(policy: &str) -> Result<BTreeMap<String, Vec<String>>> {
    let mut settings = BTreeMap::new();
    let mut rest = Vec::from_iter(policy.parse::<toml::Table>()?);
    while let Some((key, value)) = rest.pop() {
        match value {
            toml::Value::Table(table) => {
                rest.extend(table.into_iter().map(|(inner, value)| (format!("{key}.{inner}"), value)))
            }
            toml::Value::Array(rows) if rows.iter().all(toml::Value::is_table) => {
                settings.insert(key, rows.iter().map(ToString::to_string).collect());
            }
            value => drop(settings.insert(key, vec![value.to_string()])),
        }
    }
    Ok(settings)
}

impl Scope<'_> {
    /// Refuses a policy that is surely mistaken, and warns of one that may be.
    pub(super) async fn check_policy(&mut self, text: &str, version: Option<i64>) -> Result<()> {
        let client = &self.client()?;
        let in_force = policy_at(&mut self.snapshot.tx, client, i64::MAX).await?;
        if version.is_some_and(|version| version != in_force.position) {
            bail!(Refusal::Conflict(format!(
                "someone else changed the policy since you read it, at position {}, so yours was not saved",
                in_force.position
            )));
        }
        let policy = Policy::parse(text)?;
        self.check_currencies(client, &policy).await?;
        self.check_credit_lines(client, &policy).await?;
        for account in policy.bank_accounts.iter().filter(|it| !in_force.policy.bank_accounts.contains(it)) {
            self.check_bank_account(client, &policy, account).await?;
        }
        self.warnings.extend(unseen(&mut self.snapshot, client, &policy).await?);
        Ok(())
    }

    async fn check_currencies(&mut self, client: &str, policy: &Policy) -> Result<()> {
        let held = known(&mut self.snapshot, client, Offer::Currencies).await?;
        for (key, currency) in policy.currencies() {
            let code = currency.as_str();
            let is_circles = matches!(code, "BTC" | "ETH") || held.iter().any(|it| it == code);
            require!(
                is_circles || iso_currency::Currency::from_code(code).is_some(),
                "`{key}` cannot be `{code}`, which is not a currency; write a code of three letters, such as USD or EUR"
            );
        }
        Ok(())
    }

    async fn check_credit_lines(&mut self, client: &str, policy: &Policy) -> Result<()> {
        let Some(nameless) = policy.credit_lines.iter().find(|line| line.id.is_none()) else { return Ok(()) };
        let mut lines = seen(&mut self.snapshot, client, Offer::CreditLines).await?;
        lines.retain(|line| line.about.as_deref() == Some(nameless.currency.as_str()));
        let ids = Vec::from_iter(lines.into_iter().map(|line| line.value));
        require!(
            ids.len() < 2,
            "the ledger has the credit lines `{}`, so the policy's needs its `id`",
            ids.join("` and `")
        );
        Ok(())
    }

    /// A mistyped `statement` would turn off the checks of the account's wires.
    async fn check_bank_account(&mut self, client: &str, policy: &Policy, account: &BankAccount) -> Result<()> {
        let statements = known(&mut self.snapshot, client, Offer::Statements).await?;
        let typed = &account.statement;
        if statements.contains(typed) {
            return Ok(());
        }
        let advice = format!("If `{typed}` is another account, import a statement of it first");
        let shown_on = statements_of(&mut self.snapshot, client, &account.destinations).await?;
        if !shown_on.is_empty() {
            refuse!(
                "no statement is of the account `{typed}`, and its wires are on those of {}. {advice}",
                listed(&shown_on)
            );
        }
        let meant = statements.iter().find(|real| policy.bank_account_in(real).is_none() && is_near(typed, real));
        if let Some(meant) = meant {
            refuse!("no statement is of the account `{typed}`. Did you mean `{meant}`? {advice}");
        }
        Ok(())
    }
}
