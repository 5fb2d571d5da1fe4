//! The settings that change a result. They belong to a client's ledger, and are kept in its log.

pub mod approval;
pub mod arrivals;
pub mod contract;
mod deadlines;
pub mod keys;
pub mod wallets;

use std::collections::{BTreeMap, BTreeSet};

use chrono_tz::Tz;
use serde::Deserialize;

use self::keys::keyed;
use super::Calendar;
use super::Id;
use super::{MAX_ID_BYTES, Refusal, invalid, require};

keyed! {
    #[derive(Clone, Debug, Default, Deserialize)]
    #[serde(default, deny_unknown_fields)]
    pub struct Policy {
        /// What the pages and the nightly report call this client.
        #[key("name", "Company name")]
        pub name: Option<String>,
        /// The zone in which days and months begin, such as America/New_York. It is UTC unless you give one.
        #[key("timezone", "Time zone")]
        #[serde(deserialize_with = "zone")]
        pub timezone: Option<Tz>,
        /// The base currency of your general ledger. Reports give their values in it.
        #[key("reporting_currency", "Reporting currency")]
        pub reporting_currency: Option<super::Currency>,
        /// The money that you hold is owed to your customers, so a shortfall is a break.
        #[key("customers_money", "We hold customers' money")]
        pub customers_money: bool,
        /// The wallet that Circle means when it names none. A sync or a settlement usually tells tieout which it is.
        #[key("master_wallet", "Master wallet", Wallets)]
        pub master_wallet: Option<String>,
        /// Wallets of the Circle account that belong to someone else. They are left out of your assets.
        #[key("external_wallets", "Other people's wallets", Wallets)]
        pub external_wallets: Vec<String>,
        /// Days that are not business days, beside weekends, such as 2026-12-25.
        #[key("holidays", "Holidays")]
        #[serde(deserialize_with = "holidays")]
        pub calendar: Calendar,
        /// The kinds of action that wait for a second person.
        #[key("require_approval", "Needs a second person")]
        pub require_approval: approval::Approval,
        /// Only these people may approve. With none, any other operator may.
        #[key("approvers", "Approvers", People)]
        pub approvers: Vec<String>,
        /// An approval must come through a token or a company sign-in, and not from the command line.
        #[key("verified_approvers", "Approvers must sign in")]
        pub verified_approvers: bool,
        /// An action that waits for approval must come through a token or a company sign-in too.
        #[key("verified_authors", "Authors must sign in")]
        pub verified_authors: bool,
        /// Your own bank accounts. Each wire to or from one of them must show on its statement.
        #[key("bank_account", "Bank accounts")]
        pub bank_accounts: Vec<BankAccount>,
        /// Your own wallets outside Circle. Their USDC and EURC are kept on the books.
        #[key("wallet", "Own wallets")]
        pub wallets: Vec<wallets::OwnWallet>,
        /// What the pages call Circle's wallets, by their ids.
        #[key("wallet_names", "Names of Circle wallets", Wallets)]
        pub wallet_names: BTreeMap<String, String>,
        /// The fees in your contract with Circle. A charge that differs from them is a break.
        #[key("fee", "Fees")]
        pub fees: Vec<contract::Fee>,
        /// Your credit lines with Circle. No webhook gives a line's limit, so give it here unless you sync.
        #[key("credit_line", "Credit lines")]
        pub credit_lines: Vec<contract::CreditLine>,
        /// How your own records are held against Circle's money.
        #[key("records", "Records")]
        pub records: contract::Records,
        /// When something counts as late. These days are business days, and begin at midnight in UTC, as Circle's do.
        #[key("deadlines", "Deadlines")]
        pub deadlines: deadlines::Deadlines,
        /// Chains that tieout does not know by itself. One that has a built-in chain's code replaces it.
        #[key("chain", "Other chains")]
        pub chains: Vec<super::chain::Chain>,
        /// How to read each kind of file that does not say it all itself. An upload can save one for you.
        #[key("layouts", "File layouts")]
        pub layouts: BTreeMap<String, super::FileLayout>,
        /// The account in your general ledger for each of tieout's accounts.
        #[key("mapping", "Account mapping")]
        #[serde(deserialize_with = "super::mapping::Mapping::in_policy")]
        pub mapping: Option<super::mapping::Mapping>,
    }
}

keyed! {
    /// One of the company's own.
    #[derive(Clone, Debug, PartialEq, Deserialize)]
    #[serde(deny_unknown_fields)]
    pub struct BankAccount {
        /// The account as its statements name it. The list of statements shows this.
        #[key("statement", "Account on its statements", Statements)]
        pub statement: String,
        /// Circle's ids for this bank account. The list of wires shows them.
        #[key("destinations", "Circle's ids for it", Destinations)]
        pub destinations: Vec<String>,
        /// A name for it in the books, in small letters, digits and hyphens. By default it is made from `statement`.
        #[key("name", "Short name")]
        name: Option<String>,
        /// Its statement's balance counts as held for customers.
        #[key("safeguarded", "Safeguarded")]
        #[serde(default)]
        pub safeguarded: bool,
    }
}

impl BankAccount {
    /// It is the statement's name unless one is given, and has only what an account's name may have.
    pub fn name(&self) -> Id {
        let given = self.name.as_ref().unwrap_or(&self.statement).to_ascii_lowercase();
        let words = given.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
        let name = Vec::from_iter(words).join("-");
        super::storable(if name.is_empty() { "bank" } else { &name }, Self::MAX_NAME_BYTES)
    }

    const MAX_NAME_BYTES: usize = 64;
}

impl Policy {
    pub const MAX_BYTES: usize = 256 << 10;
    const MAX_NAME_CHARS: usize = 80;

    pub fn parse(text: &str) -> Result<Self, Refusal> {
        require!(text.len() <= Self::MAX_BYTES, "a policy is at most {} KiB", Self::MAX_BYTES >> 10);
        let policy: Self = toml::from_str(text).map_err(|error| {
            let start = error.span().map_or(0, |span| span.start);
            let line = 1 + text.bytes().take(start).filter(|byte| *byte == b'\n').count();
            invalid!("line {line}: {}", error.message())
        })?;
        let mut seen = BTreeSet::new();
        for account @ BankAccount { name, statement, destinations, .. } in &policy.bank_accounts {
            if let Some(name) = name {
                let is_fit = name.len() <= BankAccount::MAX_NAME_BYTES && account.name() == *name;
                require!(
                    is_fit,
                    "the bank account's name `{name}` may have only small letters, digits and hyphens, and at most 64"
                );
                let is_shared =
                    policy.bank_accounts.iter().any(|other| other.name() == *name && other.statement != *statement);
                require!(!is_shared, "two bank accounts have the name `{name}`");
            }
            require!(
                !destinations.is_empty(),
                "the bank account `{statement}` has no destinations; give Circle's ids for it"
            );
            for id in destinations {
                require!(seen.insert(id), "the destination `{id}` is given twice");
            }
        }
        let lines = policy.credit_lines.iter().filter_map(|line| line.id.as_ref());
        for id in seen.into_iter().chain(&policy.master_wallet).chain(&policy.external_wallets).chain(lines) {
            let is_id = (1..=MAX_ID_BYTES).contains(&id.len()) && id.trim() == id && !id.contains(char::is_control);
            require!(is_id, "`{id}` is not an id: it has 1 to {MAX_ID_BYTES} bytes, and no space at either end");
        }
        if let Some(master) = policy.master_wallet.as_ref().filter(|id| policy.external_wallets.contains(id)) {
            return Err(invalid!("the master wallet `{master}` cannot be one of the `external_wallets`"));
        }
        require!(policy.approvers.iter().all(|name| !name.trim().is_empty()), "`approvers` has an empty name");
        for name in policy.name.iter().chain(policy.wallet_names.values()) {
            let is_fit = (1..=Self::MAX_NAME_CHARS).contains(&name.trim().chars().count());
            require!(is_fit, "a `name`, and each of the `wallet_names`, has 1 to {} characters", Self::MAX_NAME_CHARS);
        }
        deadlines::check(&policy)?;
        contract::check(&policy)?;
        wallets::check(&policy)?;
        policy.layouts.keys().try_for_each(|name| super::FileLayout::check_name(name))?;
        Ok(policy)
    }

    /// Each currency that it names, with its key.
    pub fn currencies(&self) -> impl Iterator<Item = (&'static str, super::Currency)> {
        let of_fees = self.fees.iter().filter_map(|fee| fee.currency);
        let of_lines = self.credit_lines.iter().map(|line| line.currency);
        let reporting = self.reporting_currency.map(|currency| ("reporting_currency", currency));
        reporting.into_iter().chain(of_fees.chain(of_lines).map(|currency| ("currency", currency)))
    }

    /// The zone in which the ledger's days begin.
    pub fn zone(&self) -> Tz {
        self.timezone.unwrap_or(Tz::UTC)
    }

    /// The company's own account that Circle knows by this id.
    pub fn bank_account_of(&self, destination: &str) -> Option<&BankAccount> {
        self.bank_accounts.iter().find(|account| account.destinations.iter().any(|id| id == destination))
    }

    /// The statement's name for that account.
    pub fn statement_of(&self, destination: &str) -> Option<&str> {
        self.bank_account_of(destination).map(|account| account.statement.as_str())
    }

    /// The company's own account that a statement is of.
    pub fn bank_account_in(&self, statement: &str) -> Option<&BankAccount> {
        self.bank_accounts.iter().find(|account| account.statement == statement)
    }

    /// Whether one end of a movement is a wallet, and the company's own.
    pub fn is_own(&self, wallet: Option<&str>) -> bool {
        wallet.is_some_and(|id| !self.is_external(id))
    }

    pub fn allocates(&self) -> bool {
        self.customers_money || !self.bank_accounts.is_empty() || !self.wallets.is_empty()
    }

    pub fn is_external(&self, wallet: &str) -> bool {
        self.external_wallets.iter().any(|id| id == wallet)
    }
}

/// A zone by its name, in any letter case.
pub fn zone_named(name: &str) -> Result<Tz, Refusal> {
    let known = chrono_tz::TZ_VARIANTS.into_iter().find(|zone| zone.name().eq_ignore_ascii_case(name));
    known.ok_or_else(|| invalid!("`{name}` is not a time zone; write one like America/New_York"))
}

fn zone<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<Tz>, D::Error> {
    zone_named(&String::deserialize(from)?).map(Some).map_err(serde::de::Error::custom)
}

fn holidays<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Calendar, D::Error> {
    let holiday = |value: toml::Value| {
        day_of(&value).ok_or_else(|| serde::de::Error::custom(format!("{value} is not a date like 2026-12-25")))
    };
    let holidays = Vec::<toml::Value>::deserialize(from)?.into_iter().map(holiday).collect::<Result<_, _>>()?;
    Ok(Calendar { holidays })
}

/// TOML has dates of its own, and people quote them too.
fn day_of(value: &toml::Value) -> Option<chrono::NaiveDate> {
    match value {
        toml::Value::Datetime(day) => day.to_string().parse().ok(),
        toml::Value::String(text) => text.parse().ok(),
        _ => None,
    }
}
