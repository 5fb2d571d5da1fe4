//! Each assumption of `docs/explanation/accounting.md`, against what Circle itself has said.
//!
//! A statement confirms an assumption if it puts it to the test and agrees with the books. It contradicts one if it
//! differs by just what it would if that one, perhaps with others, were wrong. Any other difference shows nothing.

use anyhow::Result;
use sqlx::PgConnection;

use super::Check;
use crate::db::{arguments, row};
use crate::model::Amount;
use crate::reconcile;

/// The newest statements, each of one wallet and currency, that are looked at.
const MAX_STATEMENTS: i64 = 5_000;

/// What tests an assumption.
#[derive(Clone, Copy)]
enum Evidence {
    /// Statements that cover a posting under this rule.
    Statements(&'static str),
    /// A query that counts what confirms it, what contradicts it, and what differs for some other reason.
    Other(&'static str, &'static str),
}

const CHARGEBACKS: &str = "
    SELECT count(*) FILTER (WHERE agrees), count(*) FILTER (WHERE NOT agrees AND fits), count(*) FILTER (WHERE NOT agrees AND NOT fits) FROM (
        SELECT m.match <> 'unmatched' AS agrees, bool_or(abs(m.difference) IN (abs(i.net), abs(i.credits - i.debits), i.chargeback_fees) AND m.difference <> 0) AS fits
        FROM members i JOIN matches m ON m.client = i.client AND m.settlement = coalesce(i.settlement, i.probable) AND m.last_position IS NULL
        WHERE i.client = $1 AND i.kind = 'chargeback' AND i.last_position IS NULL GROUP BY m.settlement, m.match
    ) AS settlements";

/// Had principal been paid first, a draw that is partly repaid would leave more available, by the fees that we take to be paid.
const REPAYMENTS: &str = "
    SELECT count(*) FILTER (WHERE difference = 0), count(*) FILTER (WHERE difference = fees), count(*) FILTER (WHERE difference NOT IN (0, fees)) FROM (
        SELECT sum(r.fees_repaid) AS fees, (
            SELECT coalesce(sum(amount), 0) FROM breaks WHERE client = $1 AND \"check\" = 'credit' AND last_position IS NULL) AS difference
        FROM resources r JOIN resources d ON (d.client, d.id, d.kind) = (r.client, r.original_id, 'draw')
        WHERE r.client = $1 AND r.kind = 'repayment' AND r.fees_repaid > 0 AND d.booked > d.undone
            AND r.booked_at < (SELECT max(at) FROM reported_credit WHERE client = $1 AND last_position IS NULL)
    ) AS line WHERE fees > 0";

/// In the manual's words and order.
const ASSUMPTIONS: [(&str, Evidence); 10] = [
    ("A settlement moves credits less debits and both fees into the wallet", Evidence::Statements("settlement")),
    ("Network and lease fees are invoiced, not taken from the wallet", Evidence::Statements("network_fee")),
    (
        "Redemption fees are invoiced, not taken from the wallet",
        Evidence::Other("figures", include_str!("redemption.sql")),
    ),
    ("A return's fee comes from the wallet, unless the bank kept it", Evidence::Statements("return_fee")),
    ("A returned payout's FX adjustments reach the wallet with the return", Evidence::Statements("fx")),
    ("A deposit's amount is before its fee", Evidence::Statements("deposit_fee")),
    ("A chargeback's entries move money in the order of its history", Evidence::Other("settlements", CHARGEBACKS)),
    ("A closed draw was disbursed and repaid", Evidence::Statements("draw")),
    ("A trade moves the wallet when it completes, and nothing else reports it", Evidence::Statements("conversion")),
    ("A repayment pays fees before principal", Evidence::Other("figures for the credit line", REPAYMENTS)),
];

row! {
    struct Stake {
        statement: i64,
        rule: String,
        stake: Amount,
        difference: Amount,
    }
}

#[derive(Default)]
struct Votes {
    confirming: i64,
    contradicting: i64,
    unclear: i64,
}

pub async fn check(tx: &mut PgConnection, client: &str) -> Result<Vec<Check>> {
    let master = reconcile::master(tx, client, i64::MAX).await?;
    let stakes = sqlx::query_as_with(include_str!("stakes.sql"), arguments![client, master.id(), MAX_STATEMENTS]);
    let (stakes, mut checks): (Vec<Stake>, _) = (stakes.fetch_all(&mut *tx).await?, Vec::new());
    for (assumption, evidence) in ASSUMPTIONS {
        let (votes, source) = match evidence {
            Evidence::Statements(rule) => (votes(&stakes, rule), "statements"),
            Evidence::Other(source, query) => {
                let (confirming, contradicting, unclear) =
                    sqlx::query_as(query).bind(client).fetch_one(&mut *tx).await?;
                (Votes { confirming, contradicting, unclear }, source)
            }
        };
        checks.push(verdict(assumption, &votes, source));
    }
    Ok(checks)
}

/// For a ledger that has nothing yet.
pub fn not_met() -> impl Iterator<Item = Check> {
    ASSUMPTIONS.into_iter().map(|(assumption, _)| verdict(assumption, &Votes::default(), ""))
}

fn votes(stakes: &[Stake], rule: &str) -> Votes {
    let mut votes = Votes::default();
    for stakes in stakes.chunk_by(|a, b| a.statement == b.statement) {
        let Some(own) = stakes.iter().position(|it| it.rule == rule) else { continue };
        // Each set of wrong assumptions that would give this difference, as bits. There is one stake for each rule at most.
        let sum = |set: &u32| {
            stakes.iter().zip(0..).filter(|(_, bit)| set >> bit & 1 == 1).map(|(it, _)| it.stake).sum::<Amount>()
        };
        let sets: Vec<u32> = (0..1 << stakes.len()).filter(|set| sum(set) == stakes[own].difference).collect();
        match (sets.iter().filter(|set| *set >> own & 1 == 1).count(), sets.len()) {
            (0, 1..) => votes.confirming += 1,
            (with, all @ 1..) if with == all => votes.contradicting += 1,
            _ => votes.unclear += 1,
        }
    }
    votes
}

fn verdict(assumption: &str, &Votes { confirming, contradicting, unclear }: &Votes, source: &str) -> Check {
    const NAME: &str = "assumption";
    let found = |verdict| format!("{verdict}: {assumption}");
    match (contradicting, confirming, unclear) {
        (1.., ..) => Check::problem(
            NAME,
            found("contradicted"),
            format!(
                "{contradicting} of Circle's {source} differ by just that, and {confirming} agree. docs/explanation/accounting.md says \
                 which figures are then off. See `tieout breaks`, and please send this output with a bug report."
            ),
        ),
        (_, 1.., _) => Check::ok(NAME, found("confirmed")),
        (.., 1..) => Check::note(
            NAME,
            found("not yet met"),
            format!(
                "{unclear} of Circle's {source} would test it, but differ for another reason. See `tieout breaks`."
            ),
        ),
        _ => Check::ok(NAME, found("not yet met")),
    }
}
