//! Each chain's node: that it answers, is of the right chain, knows what is final, and is not behind.

use super::Check;
use crate::intake::chain::{Node, Nodes, unknown_chain};
use crate::model::{HOUR, MINUTE, Policy, Time};

/// Ethereum and its rollups take about 20 minutes to be final.
const MAX_LAG: i64 = 2 * HOUR;

/// `policies` are the clients' own, which may add chains and declare wallets.
pub async fn check(nodes: &Nodes, policies: &[Policy], is_sandbox: bool) -> Vec<Check> {
    let none = Policy::default();
    let mut checks = Vec::new();
    for (code, endpoint) in nodes {
        let name = format!("node of {code}");
        let Some(chain) = policies.iter().chain([&none]).find_map(|policy| policy.chain(code, is_sandbox)) else {
            checks.push(Check::problem(&name, "the chain is not known", unknown_chain(code)));
            continue;
        };
        checks.push(match Node::connect(endpoint, chain).await.map(|node| Time::now().since(node.last().at)) {
            Err(error) => {
                Check::problem(&name, error.to_string(), format!("Check TIEOUT_RPC_{code}, or `{code}` under `[rpc]`."))
            }
            Ok(lag) if lag > MAX_LAG => Check::note(
                &name,
                format!("it is of the right chain, and its last final block is {} hours old", lag / HOUR),
                "It is behind, so later items are not checked. Wait for it, or use another.",
            ),
            Ok(lag) => {
                Check::ok(&name, format!("it is of the right chain, and final to {} minutes ago", lag.max(0) / MINUTE))
            }
        });
    }
    let wallets = policies.iter().flat_map(|policy| &policy.wallets).map(|wallet| &wallet.chain);
    for code in std::collections::BTreeSet::from_iter(wallets.filter(|code| !nodes.contains_key(*code))) {
        let advice = format!("Set TIEOUT_RPC_{code}, or import the explorer's file with `tieout chain import`.");
        checks.push(Check::note(
            &format!("node of {code}"),
            "there is none, and you have a wallet on that chain",
            advice,
        ));
    }
    checks
}
