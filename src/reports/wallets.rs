//! How wallets are shown. These settings change no posting.

use std::collections::BTreeMap;

use crate::model::{Account, MASTER};
use crate::reconcile::Master;

/// How the names of a wallet's own accounts start.
const OWN: [&str; 2] = [Account::WALLETS, Account::UNSETTLED];

#[derive(Clone, Debug, Default)]
pub struct WalletSettings {
    /// `ID` or `CLIENT=ID`: the real id of the wallet that the books call `master`.
    pub master: Vec<String>,
    /// Wallets that are someone else's.
    pub external: Vec<String>,
}

pub struct Wallets {
    settings: WalletSettings,
    /// By client, as the log has it.
    pub(super) masters: BTreeMap<String, Master>,
    /// Whether one that is only assumed is shown too.
    pub(super) assumes: bool,
}

impl Wallets {
    pub fn new(settings: WalletSettings) -> Self {
        Self { settings, masters: BTreeMap::new(), assumes: false }
    }

    /// The real id of the client's master wallet, else `master`.
    pub fn master(&self, client: &str) -> &str {
        if self.assumes { self.compared_master(client) } else { self.named_master(client).unwrap_or(MASTER) }
    }

    /// The same in a comparison with Circle.
    pub fn compared_master(&self, client: &str) -> &str {
        self.named_master(client).or_else(|| Some(self.masters.get(client)?.id())).unwrap_or(MASTER)
    }

    /// A setting for the client comes before the log, and one for all clients after it.
    pub(super) fn named_master(&self, client: &str) -> Option<&str> {
        let own = self.settings.master.iter().find_map(|setting| setting.strip_prefix(client)?.strip_prefix('='));
        let for_all = || self.settings.master.iter().find(|setting| !setting.contains('=')).map(String::as_str);
        own.or_else(|| self.masters.get(client)?.named()).or_else(for_all)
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
