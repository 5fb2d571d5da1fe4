//! Circle's items, and the money that it never credited.

use std::io::Read;

use super::*;

const POLYGON_USDC: &str = "0x3c499c542cef5e3811e1192ce70d8cc03d5c3359";
const POLYGON_BRIDGED: &str = "0x2791bca1f2de4661ed88a30c99a7a9449aa84174";

#[test]
fn without_a_node_every_item_is_listed_and_not_checked() {
    let ledger = Ledger::with(&[
        crate::harness::payment("card", "5.00", "2026-03-02T12:00:00Z"),
        pay_in("p1", at("02 12:00"), "50.00", ("ETH", &address(1)), &hash(1)),
        recipient("r1", "BASE", &address(2)),
        payout("o1", at("03 12:00"), "20.00", "r1"),
    ]);
    assert_eq!(
        ledger.pick("list on-chain", "id kind chain transaction_hash amount currency state"),
        [
            format!("p1 payment ETH {} 50.00 USD not_checked", hash(1)),
            "o1 payout BASE - 20.00 USD not_checked".to_owned()
        ]
    );
    ledger.refuses("chain sync", "no node is set");
}

#[test]
fn a_payout_is_found_by_its_recipient_or_by_the_hash_on_circle_s_statement() {
    let ledger = Ledger::with(&[
        recipient("r1", "ETH", &address(2)),
        payout("found", at("03 12:00"), "20.00", "r1"),
        payout("never-sent", at("04 12:00"), "21.00", "r1"),
        payout("stated", at("05 12:00"), "22.00", "r1"),
        payout("not-final", at("09 23:58"), "23.00", "r1"),
        payout("to-nobody-known", at("05 12:00"), "24.00", "r2"),
    ]);
    let statement = format!(
        "<Document><BkToCstmrStmt><Stmt><Acct><Id><Othr><Id>1000</Id></Othr></Id><Ccy>USD</Ccy></Acct><Ntry><Amt Ccy='USD'>22.00</Amt>\
         <CdtDbtInd>DBIT</CdtDbtInd><Sts>BOOK</Sts><BookgDt><Dt>2026-03-05</Dt></BookgDt><NtryDtls><TxDtls><SplmtryData><Envlp>\
         <CircleTxn xmlns='urn:circle:camt053:transaction'><TransactionId>stated</TransactionId><Blockchain>ETH</Blockchain>\
         <TransactionHash>{}</TransactionHash></CircleTxn></Envlp></SplmtryData></TxDtls></NtryDtls></Ntry></Stmt></BkToCstmrStmt></Document>",
        hash(3)
    );
    ledger.write("circle.xml", statement);
    ledger.ok("statement import circle.xml");
    let mut node = ethereum();
    node.send(&hash(1), at("03 12:02"), USDC, (&address(9), &address(2)), 20 * ONE);
    node.send(&hash(2), at("04 12:02"), USDC, (&address(9), &address(2)), 19 * ONE);
    node.send(&hash(3), at("08 12:00"), USDC, (&address(9), &address(2)), 22 * ONE);
    node.send(&hash(4), at("10 00:03"), USDC, (&address(9), &address(2)), 23 * ONE);
    let node = serve(&ledger, node);
    sync(&ledger, &[("ETH", &node.url)]);
    assert_eq!(
        states(&ledger),
        [
            "found confirmed",
            "never-sent mismatch",
            "not-final pending",
            "stated confirmed",
            "to-nobody-known not_checked"
        ]
    );
    assert_eq!(ledger.pick("list on-chain --status confirmed", "transaction_hash"), [hash(1), hash(3)]);
    node.change(|node| node.advance(at("12 00:00")));
    sync(&ledger, &[("ETH", &node.url)]);
    assert_eq!(ledger.pick("breaks --kind chain_mismatch", "resource amount"), ["never-sent 21.00"]);
    assert!(states(&ledger).contains(&"not-final confirmed".to_owned()));
    ledger.ok("verify");
}

#[test]
fn money_on_the_wrong_chain_or_in_a_bridged_token_is_found_and_its_recovery_is_suggested() {
    let deposit = address(1);
    let ledger = Ledger::with(&[intent("i1", at("02 12:00"), "ETH", &deposit)]);
    let mut polygon = EvmNode { id: 137, ..ethereum() };
    for (number, time, token, units) in [
        (1, "03 12:00", POLYGON_USDC, 700 * ONE),
        (2, "04 12:00", POLYGON_BRIDGED, 40 * ONE),
        (3, "04 12:00", POLYGON_USDC, 0),
        (4, "04 12:00", POLYGON_USDC, 10_000),
        (5, "04 12:00", USDC, 99 * ONE),
        (6, "02 11:00", POLYGON_USDC, 98 * ONE),
    ] {
        polygon.send(&hash(number), at(time), token, (&address(9), &deposit), units);
    }
    let (ethereum, polygon) = (serve(&ledger, ethereum()), serve(&ledger, polygon));
    let nodes = [("ETH", ethereum.url.as_str()), ("POLY", &polygon.url)];
    sync(&ledger, &nodes);
    let lost = [format!("chain_uncredited {} 700.00", hash(1)), format!("chain_uncredited {} 40.00", hash(2))];
    assert_eq!(breaks(&ledger), lost);
    assert!(ledger.rows("breaks --as-of 2026-03-04T11:00:00Z").is_empty());
    let explanations = ledger.pick("breaks", "explanation");
    assert!(explanations[0].contains("That address is for ETH") && explanations[1].contains("bridged token"));

    ledger.import(&[transfer_in("recovery", at("08 12:00"), "700.00", None)]);
    assert_eq!(ledger.pick("list links", "check resource state"), ["chain recovery suggested"]);
    assert_eq!(breaks(&ledger), lost);
    ledger.refuses(
        &format!("match {} recovery --reason recovered", hash(2)),
        "is for 700.00 USD, and the transfer is of 40.00",
    );
    ledger.ok(&format!("match {} --reason recovered", hash(1)));
    assert_eq!((breaks(&ledger), states(&ledger)), (lost[1..].to_vec(), vec!["recovery confirmed".to_owned()]));
    ledger.ok(&format!("unmatch {} --reason mistaken", hash(1)));
    assert_eq!(ledger.pick("list links", "check resource state"), ["chain recovery suggested"]);
    ledger.ok("verify");
}

#[test]
fn the_trail_the_evidence_and_the_pack_hold_the_node_s_reply_and_a_retraction_takes_it_out() {
    let ledger = Ledger::with(&[transfer_out("t1", at("02 12:00"), "50.00", ("ETH", &address(1)), &hash(1))]);
    let mut node = ethereum();
    node.send(&hash(1), at("02 11:59"), USDC, (&address(9), &address(1)), 50 * ONE);
    let node = serve(&ledger, node);
    sync(&ledger, &[("ETH", &node.url)]);
    for name in ["t1".to_owned(), hash(1)] {
        let trail = ledger.pick(&format!("show {name}"), "kind detail").join("\n");
        assert!(
            trail.contains(&format!("https://etherscan.io/tx/{}", hash(1))) && trail.contains("succeeded"),
            "{trail}"
        );
    }
    for command in ["export evidence t1 --out out.zip", "export pack --month 2026-03 --out out.zip"] {
        ledger.ok(command);
        let path = ledger.folder.path().join("out.zip");
        let mut zip = zip::ZipArchive::new(std::fs::File::open(&path).unwrap()).unwrap();
        let mut all = Vec::new();
        (0..zip.len()).for_each(|at| drop(zip.by_index(at).unwrap().read_to_end(&mut all)));
        let all = String::from_utf8_lossy(&all);
        assert!(all.contains("eth_getTransactionReceipt") && all.contains("\"status\":\"0x1\"") && !all.contains(KEY));
        std::fs::remove_file(path).unwrap();
    }

    ledger.ok("backup log.gz");
    let copy = Ledger::new();
    copy.ok(&format!("restore {}", ledger.folder.path().join("log.gz").display()));
    assert_eq!(states(&copy), ["t1 confirmed"]);

    let batch = ledger.pick("list batches", "id").pop().unwrap();
    ledger.ok(&format!("retract {batch} --reason 'a bad node'"));
    assert!(states(&ledger) == ["t1 not_checked"] && ledger.rows("list chain-transfers").is_empty());
    sync(&ledger, &[("ETH", &node.url)]);
    assert_eq!(states(&ledger), ["t1 confirmed"]);
    ledger.ok("verify");
}
