//! Values in another currency, and the journals that are made of them.

use axum::routing::get;
use serde_json::{Value, json};
use tieout::internals::{Amount, Company, Order, Plan};

use crate::harness::{CLIENT, Ledger, amount, csv_rows, finish, pick, program, shared, sums, usd};
use crate::site::Site;
use crate::sns_mock::{eventually, host};

fn deposit(id: &str, dollars: &str, day: &str) -> Value {
    let at = format!("2026-{day}T12:00:00Z");
    json!({"clientId": CLIENT, "notificationType": "deposits", "deposit": {
        "id": id, "status": "complete", "amount": usd(dollars), "destination": {"type": "wallet", "id": "1000"},
        "source": {"type": "wire", "id": "bank-1"}, "createDate": at, "updateDate": at,
    }})
}

impl Ledger {
    /// Euros for a dollar, on days of 2026.
    fn rates(&self, rates: &[(&str, &str)]) -> Value {
        let rows: String = rates.iter().map(|(day, rate)| format!("2026-{day},USD,EUR,{rate}\n")).collect();
        self.write("rates.csv", format!("date,from,to,rate\n{rows}"));
        self.rows("rates import rates.csv").remove(0)
    }

    fn with_examples(self) -> Self {
        self.write("accounts.toml", self.ok("export mapping").stdout);
        self
    }
}

/// 1,000 dollars come at 0.90 and 500 at 0.88, and March ends at 0.85.
fn march() -> Ledger {
    let ledger = Ledger::with(&[deposit("d1", "1000.00", "03-02"), deposit("d2", "500.00", "03-15")]);
    ledger.rates(&[("03-02", "0.9"), ("03-13", "0.88"), ("03-31", "0.85"), ("04-30", "0.8")]);
    ledger.with_examples()
}

#[test]
fn a_balance_is_carried_at_the_closing_rate_and_the_rest_at_its_days() {
    let ledger = march();
    assert_eq!(
        ledger.pick("balances --as-of 2026-03-31 --in EUR", "account value rate rate_date rate_source"),
        [
            "income:exchange:unrealised 65.00 - - -",
            "assets:wallet:1000 1275.00 0.85 2026-03-31 own",
            "external:deposits -1340.00 - - -"
        ]
    );
    assert_eq!(
        ledger.pick("report roll-forward --from 2026-03-03 --to 2026-03-31 --in EUR", "category value"),
        ["Opening balance 900.00", "Deposits 440.00", "Exchange differences -65.00", "Closing balance 1275.00"]
    );
    ledger.refuses("balances --as-of 2026-03-25 --in EUR", "no rate from USD to EUR for 2026-03-25");
    ledger.refuses("report trial-balance --month 2026-03 --in GBP", "no rate from USD to GBP for 2026-03-02");
    ledger.ok("verify");
}

#[test]
fn a_conversion_leaves_only_its_gain_or_loss() {
    let ledger = march();
    for entry in [
        "--debit external:conversions --credit assets:wallet:1000 --amount 100",
        "--debit assets:wallet:1000 --credit external:conversions --amount 87 --currency EUR",
    ] {
        ledger.ok(&format!("adjust {entry} --date 2026-03-13 --reason trade"));
    }
    let values = sums(&ledger.rows("balances --as-of 2026-03-31 --in EUR"), "account", "value");
    assert_eq!(
        (values["income:exchange:realised"], values.get("external:conversions")),
        (Amount::from_cents(100), None)
    );
    let lines = sums(
        &csv_rows(&ledger.ok("export xero --mapping accounts.toml --month 2026-03 --in EUR").stdout),
        "*AccountCode",
        "*Amount",
    );
    assert_eq!(lines["Exchange gain or loss"], Amount::from_cents(100));
}

#[test]
fn a_close_keeps_its_values_and_a_corrected_rate_is_a_prior_period_adjustment() {
    let ledger = march();
    ledger.ok("close 2026-03 --reason r");
    let closed = || {
        (
            ledger.rows("report trial-balance --month 2026-03 --in EUR"),
            ledger.ok("export xero --mapping accounts.toml --month 2026-03 --in EUR").stdout,
        )
    };
    let before = closed();
    assert_eq!(
        pick(&csv_rows(&before.1), "*Date Description *Amount"),
        [
            "31 Mar 2026 assets:wallet:1000 (1500.00 USD at each day's rate) 1340.00",
            "31 Mar 2026 external:deposits (-1500.00 USD at each day's rate) -1340.00",
            "31 Mar 2026 assets:wallet:1000 (USD at 0.85) -65.00",
            "31 Mar 2026 income:exchange:unrealised 65.00"
        ]
    );
    let corrected = ledger.rates(&[("03-02", "0.91"), ("03-31", "0.85")]);
    assert_eq!(pick(std::slice::from_ref(&corrected), "new corrected"), ["0 1"]);
    assert_eq!(closed(), before);
    let april = || {
        ledger.pick(
            "report trial-balance --month 2026-04 --in EUR",
            "account opening_value prior_period_value exchange_value value",
        )
    };
    assert_eq!(
        april(),
        [
            "assets:wallet:1000 1275.00 0.00 -75.00 1200.00",
            "external:deposits -1340.00 -10.00 0.00 -1350.00",
            "income:exchange:unrealised 65.00 10.00 75.00 150.00"
        ]
    );
    ledger.ok(&format!("retract {} --reason mistaken", corrected["batch"].as_str().unwrap()));
    assert_eq!(april()[1], "external:deposits -1340.00 0.00 0.00 -1340.00");
    ledger.ok("verify");
}

/// The second ledger has no close to carry on from, so it values every posting.
#[test]
fn values_that_carry_on_from_a_close_are_those_of_all_the_postings() {
    let company = Company::generate(Plan { days: 45, payments_a_day: 6, ..Plan::new(7) });
    let days = "2026-01-01".parse::<chrono::NaiveDate>().unwrap().iter_days().take(200).zip(100..);
    let rates = String::from_iter(days.map(|(day, n)| format!("{day},USD,EUR,0.9{n}\n{day},ETH,USD,3{n}.17\n")));
    let ledgers = [true, false].map(|is_closed| {
        let ledger = Ledger::new();
        ledger.import_company(&company, Order::Tidy);
        ledger.set_policy("reporting_currency = 'EUR'");
        ledger.write("rates.csv", format!("date,from,to,rate\n{rates}"));
        ledger.ok("rates import rates.csv");
        if is_closed {
            ledger.ok("close 2026-03 --reason r");
        }
        ledger
    });
    let values = |ledger: &Ledger| ledger.pick("balances --as-of 2026-04-30 --in EUR", "account currency value");
    let mut seen = vec![values(&ledgers[0])];
    assert_eq!(seen[0], values(&ledgers[1]));
    let mut late = deposit("late", "77.77", "03-20");
    late["clientId"] = company.client.as_str().into();
    let wallet = ledgers[0].pick("list settlements --limit 1", "wallet").remove(0);
    let changes: [&dyn Fn(&Ledger); 3] = [
        &|ledger| drop(ledger.import(std::slice::from_ref(&late))),
        &|ledger| ledger.set_policy(&format!("reporting_currency = 'EUR'\nexternal_wallets = ['{wallet}']")),
        &|ledger| {
            ledger.set_policy("reporting_currency = 'EUR'");
            ledger.rates(&[("03-20", "0.93")]);
        },
    ];
    for change in changes {
        ledgers.iter().for_each(change);
        let carried_on = values(&ledgers[0]);
        assert_eq!(carried_on, values(&ledgers[1]));
        assert!(!seen.contains(&carried_on));
        seen.push(carried_on);
    }
}

/// A summary in dollars comes from the journal's totals, and the items from each posting.
#[test]
fn values_in_dollars_are_the_same_from_totals_as_from_postings() {
    let (ledger, company) = (Ledger::new(), Company::generate(Plan { days: 45, payments_a_day: 6, ..Plan::new(8) }));
    ledger.import_company(&company, Order::Shuffled(8));
    let days = "2026-01-01".parse::<chrono::NaiveDate>().unwrap().iter_days().take(200).zip(100..);
    let rates = days.map(|(day, n)| format!("{day},EUR,USD,1.1{n}\n{day},ETH,USD,3{n}.17\n{day},USD,CAD,1\n"));
    ledger.write("rates.csv", format!("date,from,to,rate\n{}", String::from_iter(rates)));
    ledger.ok("rates import rates.csv");
    ledger.set_policy("reporting_currency = 'USD'\ncustomers_money = true");
    ledger.write("records.csv", company.own_records().csv());
    ledger.ok("records import records.csv");
    let fine = |id: &str, day: &str| {
        let mut it = crate::harness::payment(id, "10.004", &format!("2026-{day}T12:00:00Z"));
        it["payment"]["fees"] = usd("0.126");
        it["clientId"] = company.client.as_str().into();
        it
    };
    ledger.import(&[fine("a", "03-10"), fine("b", "03-10"), fine("c", "04-02"), fine("d", "04-02")]);
    ledger.ok("close 2026-03 --reason r");
    ledger.import(&[fine("e", "03-20"), fine("f", "03-20")]);

    // At a rate of one, the other dollar gives the same values from each posting.
    for month in ["2026-03", "2026-04"] {
        for (report, columns) in [
            (
                "trial-balance",
                "account opening_value prior_period_value debits_value credits_value exchange_value value",
            ),
            ("roll-forward", "account category value"),
            ("fees", "account kind prior_period value"),
        ] {
            let [summed, each] = ["USD", "CAD"].map(|into| {
                let mut rows = ledger.pick(&format!("report {report} --month {month} --in {into}"), columns);
                rows.sort();
                rows
            });
            assert!(summed.len() > 1 && summed == each, "{report} {month}: {summed:#?} {each:#?}");
        }
    }
}

#[test]
fn what_was_corrected_away_needs_no_rate() {
    let ledger = march();

    ledger.import(&[deposit("d3", "10.00", "02-02")]);
    ledger.refuses("balances --as-of 2026-03-31 --in EUR", "no rate from USD to EUR for 2026-02-02");
    let batch = ledger.pick("list batches", "id").pop().unwrap();
    ledger.ok(&format!("retract {batch} --reason misdated"));

    ledger.import(&[deposit("d3", "10.00", "03-02")]);
    assert_eq!(
        sums(&ledger.rows("balances --as-of 2026-03-31 --in EUR"), "account", "value")["external:deposits"],
        Amount::from_cents(-134_900)
    );
}

#[test]
fn a_bad_rate_is_refused_by_line_and_an_inverted_one_is_doubted() {
    let ledger = march();
    let rows = [
        "Date;From;To;Rate",
        "16.03.2026;usd;EUR;0",
        "17.03.2026;USD;EUR;-0,8",
        "18.03.2026;USD;EUR;lots",
        "19.03.2026;USD;EUR;1,17",
        "20.03.2026;USDC;EUR;0,87",
    ];
    ledger.write("typed.csv", format!("\u{feff}Our rates\r\n{}\r\n", rows.join("\r\n")));
    assert!(ledger.run("rates import typed.csv").stderr.contains("It could be the wrong way round"));
    let ran = ledger.run("rates import typed.csv --unusual-rates keep");
    let said = [
        "line 3: the rate \"0\" is not above",
        "line 4: the rate",
        "line 5: the rate \"lots\"",
        "warning: line 6: 1 USD = 1.17 EUR is far",
    ];
    assert!(
        ran.code == 1 && said.iter().all(|it| ran.stderr.contains(it)) && !ran.stderr.contains("line 7"),
        "{ran:?}"
    );
    assert_eq!(
        ledger.pick("list rates --from 2026-03-16 --to 2026-03-20", "date rate"),
        ["2026-03-19 1.17", "2026-03-20 0.87"]
    );
    let events = ledger.rows("list events").len();
    assert_eq!((ledger.run("rates import typed.csv").code, ledger.rows("list events").len()), (1, events));
}

#[test]
fn the_ecbs_own_files_are_read() {
    let Some(folder) = shared("data/rates") else { return };
    let ledger = Ledger::with(&[deposit("d1", "1168.40", "04-13")]);
    let import = |name: &str| {
        ledger.pick(&format!("rates import {}", folder.join(name).display()), "first_day last_day refused").remove(0)
    };
    assert_eq!(import("eurofxref.csv"), "2026-04-13 2026-04-13 0");
    assert_eq!(import("eurofxref-daily.xml"), "2018-06-11 2018-06-11 0");
    assert_eq!(import("eurofxref-hist-sample.csv"), "2025-12-01 2026-04-13 0");
    for (into, value) in [("EUR", "1000.00"), ("GBP", "870.58"), ("JPY", "186750.00")] {
        assert_eq!(
            ledger.pick(&format!("balances --as-of 2026-04-13 --in {into}"), "value rate_source")[0],
            format!("{value} ecb")
        );
    }
}

#[test]
fn a_server_fetches_the_rates_and_the_overview_totals_them() {
    let (ledger, mut zip) =
        (Ledger::with(&[deposit("d1", "125.00", "03-02")]), zip::ZipWriter::new(std::io::Cursor::new(Vec::new())));
    zip.start_file("eurofxref-hist.csv", zip::write::SimpleFileOptions::default()).unwrap();
    std::io::Write::write_all(&mut zip, b"Date,USD,CYP,\n2026-03-03,1.25,N/A,\n2026-03-02,1.2,N/A,\n").unwrap();
    let zip = zip.finish().unwrap().into_inner();
    let ecb = host(&ledger.runtime, axum::Router::new().route("/eurofxref-hist.zip", get(async move || zip)));
    ledger.write("policy.toml", "reporting_currency = 'EUR'");
    ledger.ok("policy set policy.toml --reason ours");
    let mut serve = ledger.command(&format!("serve --client {CLIENT}"));
    let _server = crate::sns_mock::Server::start(serve.env("TIEOUT_RATES_URL", format!("http://{ecb}")));
    eventually("they have come", || ledger.rows("list rates").len() == 2);
    let said = |day: &str| {
        ledger.ok(&format!("report nightly --date {day} --no-record --out night"));
        ledger.read(&format!("night/nightly-{day}.html"))
    };
    assert!(
        said("2026-03-04").contains("100.00 EUR in all")
            && said("2026-03-20").contains("no rate for USD on 2026-03-20")
    );
}

#[test]
fn values_add_up_and_hledger_agrees() {
    let (ledger, mut rng) = (Ledger::new().with_examples(), fastrand::Rng::with_seed(5));
    ledger.import_company(&Company::generate(Plan { days: 45, payments_a_day: 6, ..Plan::new(5) }), Order::Shuffled(5));
    let days = "2026-01-01".parse::<chrono::NaiveDate>().unwrap().iter_days().take(200);
    let rows: String = days
        .map(|day| format!("{day},EUR,USD,1.1{0}\n{day},EUR,GBP,0.8{0}\n{day},ETH,USD,3{0}.17\n", rng.u32(100..999)))
        .collect();
    ledger.write("rates.csv", format!("date,from,to,rate\n{rows}"));
    ledger.ok("rates import rates.csv");
    let total = |rows: &[Value], column: &str| {
        rows.iter().filter(|row| !row[column].is_null()).map(|row| amount(&row[column])).sum::<Amount>()
    };
    let report = |name: &str| ledger.rows(&format!("report {name} --from 2026-03-10 --to 2026-03-31 --in GBP"));
    let balances = ledger.rows("balances --as-of 2026-03-31 --in GBP");
    let (values, trial) = (sums(&balances, "account", "value"), report("trial-balance"));
    assert!(values.len() > 8 && total(&balances, "value").is_zero());
    for row in &trial {
        let [opening, debits, credits, exchange, value] =
            ["opening_value", "debits_value", "credits_value", "exchange_value", "value"].map(|it| amount(&row[it]));
        assert_eq!(opening + debits - credits + exchange, value, "{row}");
        let is_exchange = row["account"].as_str().is_some_and(|it| {
            ["assets", "liab", "susp", "income:exchange", "external:conv"].iter().any(|start| it.starts_with(start))
        });
        assert!(is_exchange || exchange.is_zero(), "{row}");
    }
    assert!(total(&report("trial-balance --items"), "value").is_zero());
    for name in ["fees", "settlement", "ageing", "credit"] {
        assert_eq!(total(&report(name), "value"), total(&report(&format!("{name} --items")), "value"), "{name}");
    }
    let (rolled, ends) = (report("roll-forward"), |rows: &[Value], category: &str| {
        sums(&Vec::from_iter(rows.iter().filter(|row| row["category"] == category).cloned()), "client", "value")
            .into_values()
            .sum::<Amount>()
    });
    assert_eq!(
        ends(&rolled, "Opening balance") + total(&report("roll-forward --items"), "value"),
        ends(&rolled, "Closing balance")
    );

    ledger.ok("export xero --mapping accounts.toml --by day --to 2026-03-31 --in GBP --out xero.csv");
    let files =
        (2..).map(|number| format!("xero-{number}.csv")).take_while(|name| ledger.folder.path().join(name).exists());
    let files = Vec::from_iter(files.chain(["xero.csv".to_owned()]).map(|name| csv_rows(&ledger.read(&name))));
    assert!(files.iter().all(|file| file.len() <= 300 && total(file, "*Amount").is_zero()));
    assert_eq!(sums(&files.concat(), "*AccountCode", "*Amount")["Sales"], values["income:payments"]);

    let Some(hledger) = program("hledger") else { return };
    for (flag, accounts) in [("--prices", "assets liabilities suspense"), ("--in", "")] {
        ledger.ok(&format!("export hledger --to 2026-03-31 {flag} GBP --out books.journal"));
        let mut command = std::process::Command::new(&hledger);
        command.current_dir(ledger.folder.path()).args(["-c", "1.000000 GBP"]);
        let ran =
            finish(command.args(
                format!("-f books.journal balance --value=2026-03-31,GBP -N -O csv {accounts}").split_whitespace(),
            ));
        let theirs = csv_rows(&ran.stdout);
        assert!(ran.code == 0 && theirs.len() > 1, "{ran:?}");
        for row in theirs {
            let value: Amount = row["balance"].as_str().unwrap().trim_end_matches(" GBP").parse().unwrap();
            // We round each of an account's currencies, and hledger rounds none.
            assert!((value - values[row["account"].as_str().unwrap()]).abs() <= Amount::from_cents(2), "{flag} {row}");
        }
    }
}

#[test]
fn the_mapping_is_kept_in_the_policy_and_the_general_ledger_is_tied_to() {
    let ledger = march();
    std::fs::remove_file(ledger.folder.path().join("accounts.toml")).unwrap();
    ledger.write("policy.toml", "# Ours.\nmaster_wallet = '1000'\n");
    ledger.ok("policy set policy.toml --reason ours");
    let (token, site) = (ledger.token("--role operator olga"), Site::start(&ledger, &format!("--client {CLIENT}")));
    let journal = || site.get(&token, "/journal?month=2026-03&target=xero&in=EUR&format=csv");
    assert_eq!(journal().status, 400);
    let form = "line+assets:wallet=100&line+external=Clearing&ours=income&theirs=FX&reason=ours&currency=ETH&currency=EUR&currency:EUR=Euro";
    assert_eq!(site.post(&token, "/mapping", form).status, 303);
    assert!(journal().text.contains(",Clearing,") && site.get(&token, "/close").text.contains("value=\"Clearing\""));
    drop(site);

    let policy = ledger.ok("policy show").stdout;
    assert!(policy.starts_with("# Ours.") && policy.contains(r#"ETH = false, EUR = "Euro""#), "{policy}");
    ledger.write("policy.toml", format!("reporting_currency = 'EUR'\n{policy}"));
    ledger.ok("policy set policy.toml --reason ours");
    ledger.refuses("export xero --currency USD --month 2026-03", "--in EUR");
    ledger.write("tb.csv", "Trial Balance\nAccount,Debit,Credit\nCircle (100),\"1,275.00\",\nclearing,,\"1,300.00\"\nRent,25.00,\nTotal,\"1,300.00\",\"1,300.00\"\n");
    let ran = ledger.run("report gl-tie-out tb.csv --month 2026-03 --format csv");
    let rows = pick(&csv_rows(&ran.stdout), "account ours difference state");
    assert_eq!(
        (ran.code, rows.join("; ").as_str()),
        (1, "100 1275.00 0.00 ties; Clearing -1340.00 40.00 differs; FX 65.00 -65.00 missing")
    );
    ledger.write("accounts.toml", "[accounts]\nassets = 'Cash at Circle'\nexternal = 'Other'\nincome = 'Other'\n");
    ledger.write("tb.csv", "Account,Balance\nCash\u{a0}at  circle,1275.00\nOther,-1275.00\n");
    ledger.ok("report gl-tie-out tb.csv --month 2026-03 --mapping accounts.toml");
}
