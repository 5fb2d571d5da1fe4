//! The company's own wallets against the node's balance.

use anyhow::Result;

use super::accounts::{NO_FIGURE, item};
use super::paper::Reconciled;
use crate::model::MICROSECOND;
use crate::reports::Snapshot;
use crate::reports::chain::{self, NodeBalance};
use crate::reports::period::Period;
use crate::reports::tie_out::on_the_wall;

pub async fn accounts(snapshot: &mut Snapshot, period: &Period) -> Result<Vec<Reconciled>> {
    let mut all = Vec::new();
    for tie in chain::ties(snapshot, &period.client, &period.to).await? {
        let node = tie.node.as_ref();
        let mut items = Vec::new();
        for it in node.iter().flat_map(|node| &node.items) {
            let what = match it.is_timing {
                true => format!(
                    "Timing: Circle and the chain have this {} on different sides of the node's balance",
                    it.kind
                ),
                false => format!("This {} is in the books, and was not found on the chain", it.kind),
            };
            items.push(item(period, period.day(it.at), &what, Some(&it.id), Some(it.amount)));
        }
        let unexplained =
            node.map(|node| node.amiss() - node.items.iter().filter(|it| !it.is_timing).map(|it| it.amount).sum());
        items.extend(node.and_then(|node| super::accounts::between(period, node.at, node.ours - tie.balance)));
        let source = |node: &NodeBalance| {
            format!(
                "The {} node at {} (event {})",
                tie.chain,
                on_the_wall(node.at.plus(MICROSECOND), period.zone),
                node.position
            )
        };
        all.push(Reconciled {
            account: tie.account(),
            currency: tie.currency,
            books: tie.balance,
            outside: node.map(|node| node.theirs),
            source: node.map_or(NO_FIGURE.to_owned(), source),
            items,
            unexplained,
            result: tie.outcome().into(),
        });
    }
    Ok(all)
}
