//! One set of books: customers' money, cash in transit, and breaks that can be resolved.

use super::*;

const OWN_BANK: &str = "[[bank_account]]\nname = 'main'\nstatement = 'DE01'\ndestinations = ['bank-1']\n";

pub(super) fn deposit(id: &str, amount: &str, day: &str, from: &str) -> Value {
    json!({"clientId": CLIENT, "notificationType": "deposits", "deposit": {
        "id": id, "status": "complete", "amount": usd(amount), "destination": {"type": "wallet", "id": "1000"},
        "source": {"type": "wire", "id": from}, "createDate": noon(day), "updateDate": noon(day),
    }})
}

/// A statement from an opening balance of nothing. Each line is a day, dollars, a reference and a text.
pub(super) fn statement(account: &str, [first, last]: [&str; 2], lines: &[(&str, i64, &str, &str)]) -> String {
    let money = |dollars: i64| {
        format!(
            "<Amt Ccy='USD'>{}.00</Amt><CdtDbtInd>{}</CdtDbtInd>",
            dollars.abs(),
            if dollars < 0 { "DBIT" } else { "CRDT" }
        )
    };
    let balance = |code: &str, dollars: i64, day: &str| {
        format!(
            "<Bal><Tp><CdOrPrtry><Cd>{code}</Cd></CdOrPrtry></Tp>{}<Dt><Dt>2026-{day}</Dt></Dt></Bal>",
            money(dollars)
        )
    };
    let entries = String::from_iter(lines.iter().map(|(day, dollars, reference, text)| {
        format!(
            "<Ntry>{}<Sts><Cd>BOOK</Cd></Sts><BookgDt><Dt>2026-{day}</Dt></BookgDt><AcctSvcrRef>{reference}</AcctSvcrRef>\
             <AddtlNtryInf>{text}</AddtlNtryInf></Ntry>",
            money(*dollars)
        )
    }));
    format!(
        "<Document><BkToCstmrStmt><Stmt><Id>{first}</Id><Acct><Id><Othr><Id>{account}</Id></Othr></Id><Ccy>USD</Ccy></Acct>{}{}{entries}\
         </Stmt></BkToCstmrStmt></Document>",
        balance("OPBD", 0, first),
        balance("CLBD", lines.iter().map(|it| it.1).sum(), last)
    )
}

impl Ledger {
    fn with_customers(notifications: &[Value]) -> Self {
        let ledger = Self::with(notifications);
        ledger.adopt("customers_money = true");
        ledger
    }

    /// Every balance that is not zero, without the wallet and Circle's fees. The books must also be what the log gives.
    fn outer(&self, flags: &str) -> Vec<String> {
        self.ok("verify");
        let mut all = self.pick(&format!("balances {flags}"), "account balance");
        all.retain(|it| !it.starts_with("assets:wallet") && !it.starts_with("expenses:fees:payments"));
        all
    }
}

#[test]
fn customers_money_is_a_liability_and_only_commission_is_income() {
    let ledger = Ledger::with_customers(&[
        sale("p1", "100.00", "03-02", "INV-1001"),
        sale("p2", "40.00", "03-02", "INV-1002"),
        sale("p3", "7.00", "03-03", ""),
        payout("o1", "30.00", "03-04", "their-bank"),
        payout("o2", "5.00", "03-04", "their-bank"),
    ]);
    assert_eq!(ledger.outer(""), ["liabilities:unallocated -147.00", "suspense:unallocated 35.00"]);
    ledger.add_records(
        "INV-1001,payment,100,USD,2026-03-02,,,Acme  Ltd,,,,2.50\nINV-1002,payment,40,USD,2026-03-02\n\
         P-1,payout,30,USD,2026-03-04,o1,,ACME LTD",
    );
    assert_eq!(
        ledger.outer(""),
        [
            "liabilities:customers -67.50",
            "liabilities:unallocated -7.00",
            "income:commission -2.50",
            "income:payments -40.00",
            "suspense:unallocated 5.00"
        ]
    );
    assert_eq!(ledger.pick("report customers", "customer closing"), ["Acme  Ltd 67.50", "(none) 7.00"]);
    assert_eq!(ledger.pick("report coverage", "owed unallocated suspense"), ["74.50 7.00 5.00"]);
    assert_eq!(ledger.pick("balances --customer 'acme ltd'", "balance"), ["-67.50"]);
    assert_eq!(ledger.pick("postings --customer 'acme ltd'", "running_balance").last().unwrap(), "-67.50");
    assert_eq!(
        ledger.pick("report customers --customer 'acme ltd' --items", "category record amount"),
        ["received INV-1001 100.00", "commission INV-1001 -2.50", "payouts P-1 -30.00"]
    );
    ledger.refuses("report customers --customer acne", "no record or entry names the customer");

    ledger.adopt("customers_money = false");
    assert_eq!(ledger.outer(""), ["income:payments -147.00", "external:payouts 35.00"]);
}

#[test]
fn a_customer_that_changes_after_a_close_is_a_prior_period_adjustment() {
    let ledger = Ledger::with_customers(&[sale("p1", "100.00", "03-02", "INV-1001")]);
    ledger.add_records("INV-1001,payment,100,USD,2026-03-02,,,ann");
    ledger.ok("close 2026-03 --reason checked");
    ledger.add_records("INV-1001,payment,100,USD,2026-03-02,,,bob");
    let month = |month: &str| {
        ledger.pick(&format!("report customers --month 2026-{month}"), "customer opening prior_period closing")
    };
    assert_eq!(month("03"), ["ann 0.00 0.00 100.00"]);
    assert_eq!(month("04"), ["ann 100.00 -100.00 0.00", "bob 0.00 100.00 100.00"]);
    ledger.ok("verify");
}

#[test]
fn opening_balances_stand_for_all_before_them_however_late_it_is_loaded() {
    let ledger = Ledger::with_customers(&[sale("p0", "11.00", "02-02", ""), sale("p2", "20.00", "03-02", "INV-1002")]);
    ledger.write("owed.csv", "customer,owed\nAnn,500.00\nTotal,500.00\n");
    ledger.refuses("opening --file owed.csv --at 2026-02-28 --reason start", "line 3: `Total` may be a total");
    ledger.write("owed.csv", "\u{feff}Customer;Owed\r\nAnn;500.00\r\nBob;\"1,200.00\"\r\n");
    ledger.ok("opening --file owed.csv --at 2026-02-28 --reason start");
    ledger.import(&[sale("p1", "100.00", "02-10", "INV-1001")]);
    ledger.add_records("INV-1001,payment,100,USD,2026-02-10,,,ann\nINV-1002,payment,20,USD,2026-03-02,,,ann");
    assert_eq!(
        ledger.pick("report customers --month 2026-03", "customer opening closing"),
        ["Ann 500.00 520.00", "Bob 1200.00 1200.00"]
    );

    let fee =
        "adjust --debit liabilities:customers --credit income:commission --amount 1300 --date 2026-03-05 --reason fee";
    ledger.refuses(fee, "name one with --customer");
    let entry = ledger.rows(&format!("{fee} --customer BOB")).remove(0);
    assert_eq!(ledger.pick("breaks --kind overdrawn", "resource amount"), ["bob 100.00"]);
    ledger.ok(&format!("undo {} --reason wrong", entry["position"]));
    assert_eq!(ledger.pick("breaks --all --kind overdrawn", "state"), ["cleared"]);
    assert_eq!(ledger.outer(""), ["liabilities:customers -1720.00", "equity:opening 1589.00"]);
}

#[test]
fn a_wire_is_in_transit_between_circle_s_date_and_the_bank_s() {
    let mut redemption = payout("o1", "900.00", "03-31", "bank-1");
    redemption["payout"]["trackingRef"] = "CIR2AAAAAA".into();
    let ledger = Ledger::with(&[
        deposit("d0", "5000.00", "03-02", "elsewhere"),
        redemption,
        deposit("d1", "1200.00", "04-02", "bank-1"),
    ]);
    ledger.adopt(OWN_BANK);
    let lines = [
        ("03-31", -1200, "B1", "CIRCLE mint"),
        ("04-01", 885, "B2", "CIRCLE CIR2AAAAAA"),
        ("04-08", -70, "B3", "CIRCLE mint"),
    ];
    ledger.write("bank.xml", statement("DE01", ["03-01", "04-30"], &lines));
    ledger.ok("statement import bank.xml");
    assert_eq!(
        ledger.outer("--as-of 2026-03-31"),
        ["assets:in-transit:main 2100.00", "external:bank:main -1200.00", "external:deposits -5000.00"]
    );
    let under_way = |month: &str| {
        let items = ledger.rows(&format!("report reconciliation --month 2026-{month} --items"));
        let own = items.iter().filter(|it| it["account"] == "assets:in-transit:main");
        BTreeSet::from_iter(own.map(|it| format!("{}: {}", text(&it["amount"]), text(&it["item"]))))
    };
    assert_eq!(
        Vec::from_iter(under_way("03")),
        [
            "1200.00: On the bank's statement, and under way. It cleared at Circle on 2026-04-02",
            "900.00: This payout was under way. It cleared at the bank on 2026-04-01"
        ]
    );
    assert_eq!(
        Vec::from_iter(under_way("04")),
        ["15.00: The bank's line differs from this payout", "70.00: On the bank's statement, and not at Circle yet"]
    );
    let headline = ledger.run("report nightly --date 2026-04-30").stdout;
    assert!(headline.replace('\n', " ").contains("2 matched, 1 open"), "{headline}");
    let breaks = ledger.pick("breaks", "id").join(" ");
    ledger.ok(&format!("breaks write-off {breaks} --date 2026-04-30 --reason lost"));
    assert!(under_way("04").is_empty() && !ledger.balances("").contains_key("assets:in-transit:main"));
    ledger.ok("verify");
}

#[test]
fn a_safeguarded_account_counts_as_held() {
    let mut redemption = payout("o1", "90.00", "03-03", "bank-1");
    redemption["payout"]["trackingRef"] = "CIR2AAAAAA".into();
    let ledger = Ledger::with(&[sale("p1", "100.00", "03-02", "INV-1001"), redemption]);
    ledger.add_records("INV-1001,payment,100,USD,2026-03-02,,,ann,,,,5");
    ledger.write("bank.xml", statement("DE01", ["03-01", "03-31"], &[("03-04", 90, "B1", "CIR2AAAAAA")]));
    ledger.ok("statement import bank.xml");
    ledger.adopt(&format!("customers_money = true\n{OWN_BANK}"));
    assert_eq!(ledger.pick("breaks", "kind amount"), ["shortfall 86.00"]);
    ledger.adopt(&format!("customers_money = true\n{OWN_BANK}safeguarded = true"));
    assert!(ledger.rows("breaks").is_empty());
    let cover = |day: &str| ledger.pick(&format!("report coverage --to 2026-{day}"), "in_transit at_banks surplus");
    assert_eq!(cover("03-03"), ["90.00 0.00 4.00"]);
    assert_eq!(cover("03-04"), ["0.00 90.00 4.00"]);
    assert_eq!(cover("03-31"), ["0.00 90.00 4.00"]);
    ledger.ok("verify");
}

#[test]
fn a_booked_line_ties_and_never_counts_twice_in_silence() {
    let ledger = Ledger::with(&[deposit("d1", "500.00", "03-02", "elsewhere")]);
    let lines =
        [("03-02", 500, "d1", ""), ("03-05", -40, "INV-77", "Fee invoice"), ("03-06", -9, "INV-78", "Fee invoice")];
    ledger.write("circle.xml", statement("1000", ["03-01", "03-31"], &lines));
    ledger.ok("statement import circle.xml --wallet 1000");
    let line = ledger.pick("breaks", "resource").remove(0);
    let book = format!("book {line} --account expenses:fees:invoices --reason invoice");
    assert_eq!(ledger.rows(&book)[0]["effective_at"], "2026-03-05T12:00:00Z");
    ledger.refuses(&book, "would count twice");
    ledger.ok("adjust --debit expenses:fees:invoices --credit assets:wallet:1000 --amount 9 --date 2026-03-06 --document INV-78 --reason r");
    assert!(ledger.rows("breaks").is_empty());
    assert_eq!(ledger.pick("report reconciliation --month 2026-03", "result"), ["ties"]);

    ledger.import(&[payout("INV-77", "40.00", "03-05", "elsewhere")]);
    assert_eq!(ledger.pick("breaks", "kind resource amount"), ["circle_unmatched INV-77 40.00"]);
    ledger.ok("verify");
}

#[test]
fn an_entry_settles_a_break_for_as_long_as_it_stands() {
    let ledger = Ledger::with(&[sale("p1", "70.00", "03-02", "INV-1001")]);
    ledger.add_records("INV-1001,payment,100,USD,2026-03-02");
    let id = ledger.pick("breaks", "id").remove(0);
    let claim = |amount: &str| {
        format!("adjust --debit assets:claims --credit income:payments --amount {amount} --settles {id} --reason owed")
    };
    ledger.refuses(&claim("29"), "only a break of its own amount");
    let entry = ledger.rows(&claim("30")).remove(0);
    assert_eq!(ledger.pick("breaks --all", "state"), ["accepted"]);
    ledger.ok(&format!("undo {} --reason paid", entry["position"]));
    assert_eq!(ledger.pick("list breaks", "state"), ["open"]);
}

#[test]
fn a_lost_payment_is_one_case_and_nobody_is_told_to_chase_it() {
    let ledger = Ledger::with(&[deposit("d1", "500.00", "03-02", "elsewhere")]);
    ledger.add_records("INV-1001,payment,300,USD,2026-03-04\nINV-1002,payment,12,USD,2026-03-04");
    ledger.write(
        "circle.xml",
        statement("1000", ["03-01", "03-31"], &[("03-02", 500, "d1", ""), ("03-05", 297, "p1", "")]),
    );
    ledger.ok("statement import circle.xml --wallet 1000");
    for line in ["breaks", "list breaks"] {
        let all = ledger.rows(line);
        let on = |resource: &str| all.iter().find(|it| it["resource"] == resource).unwrap();
        let root = all.iter().find(|it| it["kind"] == "circle_unmatched").unwrap();
        assert_eq!([&on("INV-1001")["cause"], &on("INV-1002")["cause"]], [&root["id"], &Value::Null]);
        assert!(!text(&on("INV-1001")["explanation"]).contains("Chase") && on("INV-1001")["next"] == "tieout sync");
    }
}

#[test]
fn the_pack_has_the_month_s_papers_and_the_statements_as_they_came() {
    let ledger = Ledger::with_customers(&[deposit("d1", "500.00", "03-02", "elsewhere")]);
    let received = statement("1000", ["03-01", "03-31"], &[("03-02", 500, "d1", "")]);
    ledger.write("circle.xml", &received);
    ledger.ok("statement import circle.xml --wallet 1000");
    ledger.ok("adjust --debit expenses:other --credit liabilities:other --amount 3 --date 2026-03-09 --reason accrued");
    ledger.ok("close 2026-03 --reason checked");
    ledger.import(&[deposit("late", "1.00", "03-03", "elsewhere")]);
    let listed = ledger.rows("export pack --month 2026-03 --out pack.zip");
    let mut zip = zip::ZipArchive::new(std::fs::File::open(ledger.folder.path().join("pack.zip")).unwrap()).unwrap();
    let mut read = |name: &str| std::io::read_to_string(zip.by_name(name).unwrap()).unwrap();
    let index = read("index.html");
    for it in &listed {
        let hash = hex::encode(<sha2::Sha256 as sha2::Digest>::digest(read(text(&it["file"]))));
        assert!(it["sha256"] == hash && index.contains(&hash), "{it}");
    }
    assert_eq!(read("statements/3-circle.xml"), received);
    assert!(read("actions.csv").contains("accrued") && read("customers.csv").contains("500.00"));
    assert!(read("journal.csv").contains("d1") && !read("journal.csv").contains("late"));
}

#[test]
fn an_erased_customer_keeps_one_balance_and_no_name() {
    let ledger =
        Ledger::with_customers(&[sale("p1", "100.00", "03-02", "INV-1001"), payout("o1", "700.00", "03-03", "theirs")]);
    ledger.ok("opening --customer 'JO  ROE' --amount -500 --at 2026-02-28 --reason start");
    ledger.add_records("INV-1001,payment,100,USD,2026-03-02,,,Jo Roe\nP-1,payout,700,USD,2026-03-03,o1,,jo roe");
    ledger.ok(&format!("breaks note {} --reason asked", ledger.pick("breaks --kind overdrawn", "id")[0]));
    ledger.ok("close 2026-03 --reason checked");
    ledger.refuses("erase 'Jo Roe' --reason asked", "still owes 100.00 USD");
    ledger.ok("adjust --debit expenses:write-offs --credit liabilities:customers --customer 'jo roe' --amount 100 --reason lost");
    ledger.ok("erase 'Jo Roe' --reason asked");
    let customers = ledger.pick("report customers --month 2026-03", "customer opening closing");
    assert!(customers.len() == 1 && customers[0].ends_with(" 500.00 -100.00"), "{customers:?}");
    let named = "SELECT count(*) AS n FROM (SELECT encode(body, $$escape$$) FROM tieout.events UNION ALL SELECT t::text FROM tieout.journal t
                 UNION ALL SELECT t::text FROM tieout.customers t UNION ALL SELECT t::text FROM tieout.actions t
                 UNION ALL SELECT t::text FROM tieout.breaks t UNION ALL SELECT encode(items, $$escape$$) FROM tieout.check_items
                 ) AS each (text) WHERE text ~* $$jo +roe$$";
    assert_eq!(ledger.pick(&format!("sql '{named}'"), "n"), ["0"]);
    ledger.ok("verify");
}

#[test]
fn a_report_can_be_signed_as_reviewed_while_it_is_up_to_date() {
    let ledger = Ledger::with_customers(&[deposit("d1", "500.00", "03-02", "elsewhere")]);
    let report = |day: &str| {
        assert!(
            ledger
                .ok(&format!("report nightly --date 2026-{day}"))
                .stdout
                .replace('\n', " ")
                .contains("Customers' money: covered. Checked: 0% of 500.00 USD")
        );
        ledger.pick("list reports", "position").pop().unwrap()
    };
    let (first, second) = (report("03-02"), report("03-05"));
    ledger.import(&[deposit("late", "1.00", "03-04", "elsewhere")]);
    ledger.ok(&format!("review {first} --author cfo --reason read"));
    ledger.refuses(&format!("review {second} --reason read"), "out of date");
    ledger.refuses("review 1 --reason read", "no nightly report");
    assert_eq!(ledger.pick("list reports", "date reviewed_by"), ["2026-03-02 cfo", "2026-03-05 -"]);
    ledger.ok("verify");
}

#[test]
fn what_a_bank_keeps_of_a_returned_payout_is_not_left_in_transit() {
    let back = json!({"clientId": CLIENT, "notificationType": "returns", "return": {
        "id": "b1", "payoutId": "o1", "status": "complete", "amount": usd("890.00"), "fees": usd("10.00"),
        "createDate": noon("03-09"), "updateDate": noon("03-09"),
    }});
    let mut redemption = payout("o1", "900.00", "03-03", "bank-1");
    redemption["payout"]["trackingRef"] = "CIR2AAAAAA".into();
    let ledger = Ledger::with(&[redemption, back]);
    ledger.adopt(OWN_BANK);
    ledger.write(
        "bank.xml",
        statement(
            "DE01",
            ["03-01", "03-31"],
            &[("03-04", 900, "B1", "CIR2AAAAAA"), ("03-09", -890, "B2", "CIR2AAAAAA")],
        ),
    );
    ledger.ok("statement import bank.xml");
    assert_eq!(ledger.outer(""), ["expenses:fees:returns 10.00"]);
}

#[test]
fn an_earlier_release_s_closed_months_stay_and_the_next_takes_in_the_change() {
    let ledger = Ledger::new();
    ledger.ok(&format!("restore {}", crate::harness::project("tests/stored/worked-2.gz").display()));
    let closed = ledger.pick("report trial-balance --month 2026-03", "account");
    assert!(closed.iter().all(|it| !it.contains("customers") && !it.contains("in-transit")), "{closed:?}");
    assert_eq!(
        ledger.pick("report customers --month 2026-02", "customer closing"),
        ["Acme Ltd 1140.00", "(none) 5059.00"]
    );
    let next = ledger.pick("report trial-balance --month 2026-04", "account currency opening prior_period");
    assert!(next.contains(&"income:payments USD -2400.00 2400.00".to_owned()), "{next:?}");
    ledger.ok("verify");
}

#[test]
fn a_line_is_booked_on_its_own_date_in_any_zone() {
    let ledger = Ledger::with(&[deposit("d1", "500.00", "03-02", "elsewhere")]);
    ledger.adopt("timezone = 'Pacific/Auckland'");
    let lines = [("03-02", 500, "d1", ""), ("03-31", -40, "INV-77", "Fee invoice")];
    ledger.write("circle.xml", statement("1000", ["03-01", "03-31"], &lines));
    ledger.ok("statement import circle.xml --wallet 1000");
    let line = ledger.pick("breaks", "resource").remove(0);
    ledger.ok(&format!("book {line} --account expenses:fees:invoices --reason invoice"));
    assert!(ledger.rows("breaks").is_empty());
    assert_eq!(ledger.balances("--as-of 2026-03-31")["expenses:fees:invoices USD"], "40.00");
}
