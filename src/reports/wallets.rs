//! How wallets are shown. These settings change no posting.

use std::collections::BTreeMap;

use crate::model::MASTER;

/// How the names of a wallet's own accounts start.
const OWN: [&str; 2] = ["assets:wallet:", "assets:unsettled:"];

#[derive(Clone, Debug, Default)]
pub struct WalletSettings {
    /// `ID` or `CLIENT=ID`: the real id of the wallet that the books call `master`.
    pub master: Vec<String>,
    /// Wallets that are someone else's.
    pub external: Vec<String>,
}

pub struct Wallets {
    settings: WalletSettings,
    /// By client, as Circle's API named it.
    synced: BTreeMap<String, String>,
}

impl Wallets {
    pub fn new(settings: WalletSettings, synced: BTreeMap<String, String>) -> Self {
        Self { settings, synced }
    }

    /// As Circle did, or unnames it. A setting for the client still comes first.
    pub fn name_master(&mut self, client: &str, wallet: Option<String>) {
        self.synced.remove(client);
        self.synced.extend(wallet.map(|wallet| (client.to_owned(), wallet)));
    }

    /// The real id of the client's master wallet, else `master`.
    pub fn master(&self, client: &str) -> &str {
        let named = self.settings.master.iter().find_map(|setting| setting.strip_prefix(client)?.strip_prefix('='));
        let for_all = || self.settings.master.iter().find(|setting| !setting.contains('=')).map(String::as_str);
        named.or_else(|| self.synced.get(client).map(String::as_str)).or_else(for_all).unwrap_or(MASTER)
    }

    /// Those that are shown together as `external:wallets`.
    pub fn external_accounts(&self) -> impl Iterator<Item = String> {
        self.settings.external.iter().flat_map(|wallet| OWN.map(|own| format!("{own}{wallet}")))
    }

    pub fn wallet<'a>(&'a self, client: &str, wallet: &'a str) -> &'a str {
        if wallet == MASTER { self.master(client) } else { wallet }
    }

    pub fn account(&self, client: &str, account: &str) -> String {
        for own in OWN {
            if let Some(wallet) = account.strip_prefix(own).map(|wallet| self.wallet(client, wallet)) {
                let is_external = self.settings.external.iter().any(|id| id == wallet);
                return if is_external { "external:wallets".to_owned() } else { format!("{own}{wallet}") };
            }
        }
        account.to_owned()
    }
}
