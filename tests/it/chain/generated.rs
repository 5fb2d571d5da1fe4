//! A generated company's chain.

use tieout::internals::{Company, Order, Plan};

use super::*;

#[test]
fn every_planted_lie_is_found_and_nothing_else() {
    for seed in 0..3 {
        let ledger = Ledger::new();
        let mut company = Company::generate(Plan { payments_a_day: 2, rounds: 2, ..Plan::new(seed) });
        let chain = company.on_chain(true, seed > 0);
        ledger.import_company(&company, Order::Lifelike(seed));
        ledger.set_policy(&chain.policy);
        let node = serve(&ledger, chain.node);
        let synced = finish(ledger.command("chain sync --sandbox").env("TIEOUT_RPC_ETH", &node.url));
        assert_eq!(synced.code, 0, "{synced:?}");

        let mut found =
            ledger.pick("breaks --kind chain_mismatch,chain_uncredited,chain_balance,look_alike", "kind resource");
        let mut planted = Vec::from_iter(chain.lies.iter().map(|(kind, resource)| format!("{kind} {resource}")));
        found.sort();
        planted.sort();
        assert_eq!((planted.len(), &found), (if seed > 0 { 7 } else { 0 }, &planted), "seed {seed}");
        let states = ledger.pick("list on-chain --currency USD", "state");
        let mismatches = states.iter().filter(|state| *state == "mismatch").count();
        assert!(
            states.len() > 100
                && states.iter().filter(|state| *state == "confirmed").count() + mismatches == states.len()
        );
        let paper = ledger.pick("report reconciliation --month 2026-02", "account result");
        assert!(paper.contains(&"assets:chain:treasury ties".to_owned()), "{paper:?}");
        ledger.ok("verify");
    }
}
