//! Settings that now live in the policy. One that is still set stops the command, so that no control lapses in silence.

use std::path::Path;

use anyhow::{Result, bail};

/// Each setting's name, and its key in the policy.
const RETIRED: [(&str, &str); 7] = [
    ("require_approval", "`require_approval`"),
    ("master_wallet", "`master_wallet`"),
    ("external_wallet", "`external_wallets`"),
    ("settle_days", "`settle_days` under `[deadlines]`"),
    ("stuck_days", "`stuck_days` under `[deadlines]`"),
    ("silent_hours", "`silent_hours` under `[deadlines]`"),
    ("holidays", "`holidays`"),
];

/// Fails on the first retired setting that `is_set` finds. `spell` gives a setting's name as its source writes it.
fn refuse(spell: impl Fn(&str) -> String, is_set: impl Fn(&str) -> bool) -> Result<()> {
    for (name, key) in RETIRED {
        let given = spell(name);
        if is_set(&given) {
            bail!(
                "{given} is no longer a setting. Remove it, and put {key} in the policy with `tieout policy set FILE --reason REASON`"
            );
        }
    }
    Ok(())
}

/// For the flag that the command line was refused for.
pub fn check_flag(flag: &str) -> Result<()> {
    refuse(|name| format!("--{}", name.replace('_', "-")), |given| given == flag)
}

pub fn check_variables() -> Result<()> {
    let is_set = |name: &str| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    if is_set("TIEOUT_MAPPING") {
        bail!("TIEOUT_MAPPING is no longer read. Remove it, and put the mapping under `[mapping]` in the policy");
    }
    refuse(|name| format!("TIEOUT_{}", name.to_uppercase()), is_set)
}

pub fn check_file(settings: &toml::Table) -> Result<()> {
    refuse(str::to_owned, |name| settings.contains_key(name))
}

/// An `accounts.toml` in the current folder used to be the mapping of a ledger whose policy has none.
pub fn explain_lacking_mapping(error: anyhow::Error) -> anyhow::Error {
    if Path::new("accounts.toml").exists() && error.is::<crate::app::ledger::NoMapping>() {
        return error.context("./accounts.toml is no longer read unless you give --mapping accounts.toml");
    }
    error
}
