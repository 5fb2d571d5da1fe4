//! The company's own wallets outside Circle, and the chains that the policy adds.

use chrono::NaiveDate;
use serde::Deserialize;

use super::Policy;
use super::keys::keyed;
use crate::model::chain::{self, Chain};
use crate::model::{Id, Moment, Refusal, Time, require};

const MAX_NAME_BYTES: usize = 64;

keyed! {
    #[derive(Clone, Debug, PartialEq, Deserialize)]
    #[serde(deny_unknown_fields)]
    pub struct OwnWallet {
        /// A name for it in the books, in small letters, digits and hyphens.
        #[key("name", "Short name")]
        pub name: Id,
        /// Circle's code for its chain, such as ETH.
        #[key("chain", "Chain", Chains)]
        #[serde(deserialize_with = "chain::read_code")]
        pub chain: Id,
        /// Its address on that chain.
        #[key("address", "Address")]
        #[serde(deserialize_with = "chain::read_address")]
        pub address: Id,
        /// What it held before this day is its opening balance.
        #[key("from", "From")]
        #[serde(default, deserialize_with = "super::contract::day")]
        pub from: Option<NaiveDate>,
        /// What it holds counts as held for customers.
        #[key("safeguarded", "Safeguarded")]
        #[serde(default)]
        pub safeguarded: bool,
    }
}

impl Policy {
    /// The policy's own, and else the built-in one.
    pub fn chain(&self, code: &str, is_sandbox: bool) -> Option<&Chain> {
        self.chains.iter().chain(Chain::built_in(is_sandbox)).find(|chain| chain.code == code)
    }

    pub fn wallet_at(&self, chain: &str, address: &str) -> Option<&OwnWallet> {
        self.wallets.iter().find(|wallet| wallet.chain == chain && wallet.address == address)
    }

    pub fn wallet_named(&self, name: &str) -> Option<&OwnWallet> {
        self.wallets.iter().find(|wallet| wallet.name == name)
    }

    /// The instant from which a wallet's movements are on the books, if the policy gives one.
    pub fn start_of(&self, wallet: &OwnWallet) -> Option<Time> {
        wallet.from.and_then(|day| Moment::Day(day).start(self.zone()).ok())
    }

    /// The wallet at an address, if it is on the books at that time.
    pub fn booked_wallet(&self, chain: &str, address: Option<&str>, at: Time) -> Option<&OwnWallet> {
        self.wallet_at(chain, address?).filter(|wallet| self.start_of(wallet) <= Some(at))
    }
}

pub(super) fn check(policy: &Policy) -> Result<(), Refusal> {
    for (at, it) in policy.chains.iter().enumerate() {
        let code = &it.code;
        require!(policy.chains[..at].iter().all(|other| other.code != *code), "the chain {code} is given twice");
        require!(it.id.is_some() != it.genesis.is_some(), "the chain {code} needs its `id`");
        let has_own_addresses = it.tokens().iter().all(|token| chain::is_evm(&token.contract) == it.is_evm());
        require!(has_own_addresses, "a token of the chain {code} has an address of another kind of chain");
        let is_link = |link: &String| link.starts_with("https://") && link.contains("{hash}") && link.len() <= 200;
        require!(
            it.explorer.as_ref().is_none_or(is_link),
            "the `explorer` of {code} starts with https://, has {{hash}} in it, and is at most 200 bytes"
        );
    }
    for (at, wallet @ OwnWallet { name, chain: code, address, .. }) in policy.wallets.iter().enumerate() {
        let is_plain = name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
        require!(
            is_plain && (1..=MAX_NAME_BYTES).contains(&name.len()),
            "the wallet's name `{name}` may have only small letters, digits and hyphens, and at most {MAX_NAME_BYTES}"
        );
        let earlier = &policy.wallets[..at];
        require!(earlier.iter().all(|other| other.name != *name), "two wallets have the name `{name}`");
        let is_repeat = earlier.iter().any(|other| other.chain == *code && other.address == *address);
        require!(!is_repeat, "the address {address} on {code} is given twice");
        let is_evm = policy.chain(code, false).map(Chain::is_evm);
        require!(
            is_evm.is_some(),
            "the wallet `{name}` is on {code}, which tieout does not know; add it as a `[[chain]]`, with its `id` and `usdc`"
        );
        require!(is_evm == Some(chain::is_evm(address)), "{address} is not an address on {code}");
        require!(
            wallet.from.is_none() || policy.start_of(wallet).is_some(),
            "the wallet `{name}` has a `from` that is not between 1970 and 2200"
        );
    }
    Ok(())
}
