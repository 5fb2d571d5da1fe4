use super::*;
use crate::harness::payment;

const CONTRACT: &str = "[[fee]]\non = \"card\"\nfrom = 2026-01-01\ncurrency = \"USD\"\npercent = \"2.9\"\nfixed = \"0.30\"\n\
    [[fee]]\non = \"wire-payout\"\ncurrency = \"USD\"\nfixed = \"25\"\n";

#[test]
fn what_is_over_a_cent_off_the_contract_is_one_break_for_each_rule_and_month() {
    let card = |id, fee, day| {
        let mut it = payment(id, "100.00", &noon(day));
        it["payment"]["fees"] = usd(fee);
        it
    };
    let mut wire = payout("o1", "50.00", "03-05", "bank-1");
    wire["payout"]["fees"] = usd("40.00");
    let ledger = Ledger::with(&[
        card("p1", "3.70", "03-02"),
        card("p2", "3.21", "03-02"),
        wire,
        payout("o2", "5.00", "03-05", "bank-1"),
    ]);
    ledger.adopt(CONTRACT);
    ledger.import(&[card("p3", "3.70", "03-03"), card("p4", "0.00", "04-01")]);
    let off = || {
        Vec::from_iter(ledger.sorted("breaks", "kind resource amount").into_iter().filter(|it| it.starts_with("fee_")))
    };
    assert_eq!(
        off(),
        [
            "fee_mismatch card@2026-01-01/2026-03 1.00",
            "fee_mismatch card@2026-01-01/2026-04 -3.20",
            "fee_mismatch wire-payout/2026-03 15.00"
        ]
    );
    assert_eq!(
        ledger.pick("report fees --month 2026-03", "on count fees volume expected charged variance effective_rate"),
        ["card 3 10.61 300.00 9.60 10.61 1.01 3.537", "wire-payout 1 40.00 50.00 25.00 40.00 15.00 80.00"]
    );
    assert_eq!(ledger.pick("report fees --month 2026-04 --items", "id variance"), ["p4 -3.20"]);
    assert_eq!(ledger.pick("list payouts", "wire_fees return_fees network_fees")[0], "40.00 0.00 0.00");
    ledger.write("float.toml", CONTRACT.replace("\"2.9\"", "2.9"));
    ledger.refuses("policy set float.toml --reason agreed", "in quotes");
    ledger.adopt("customers_money = false");
    assert!(off().is_empty());
    ledger.ok("verify");
}
