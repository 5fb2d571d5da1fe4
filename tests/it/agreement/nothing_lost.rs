use super::deposit;
use crate::harness::{CLIENT, Ledger, finish};
use crate::site::Site;

const NOON: &str = "2026-03-02T12:00:00Z";

fn lines(ids: &[&str]) -> String {
    ids.iter().map(|id| format!("{}\n", deposit(id, "10.00", NOON))).collect()
}

fn records(rows: &[(&str, u32)]) -> String {
    rows.iter().fold("id,kind,amount,currency,date\n".to_owned(), |file, (id, amount)| {
        format!("{file}{id},payment,{amount},USD,2026-03-02\n")
    })
}

fn rates(rows: &[&str]) -> String {
    format!("date,from,to,rate\n{}\n", rows.join("\n"))
}

fn position(ledger: &Ledger) -> String {
    ledger.pick("sql 'SELECT position FROM tieout.streams'", "position").remove(0)
}

#[test]
fn what_a_later_file_repeats_stands_until_both_are_retracted() {
    let kinds = [
        (
            "import",
            "jsonl",
            [lines(&["a", "b"]), lines(&["b", "c"])],
            "list deposits --status complete",
            "id",
            ["b", "c"],
        ),
        (
            "records import",
            "csv",
            [records(&[("a", 1), ("b", 2)]), records(&[("b", 2), ("c", 3)])],
            "list records",
            "id",
            ["b", "c"],
        ),
        (
            "rates import",
            "csv",
            [
                rates(&["2026-03-01,USD,EUR,0.7", "2026-03-02,USD,EUR,0.8"]),
                rates(&["2026-03-02,USD,EUR,0.8", "2026-03-03,USD,EUR,0.9"]),
            ],
            "list rates",
            "date",
            ["2026-03-02", "2026-03-03"],
        ),
    ];
    for (command, extension, [first, second], list, column, kept) in kinds {
        let ledger = Ledger::with(&[crate::harness::payment("p1", "1.00", NOON)]);
        let first = ledger.load(command, &format!("first.{extension}"), &first);
        let second_batch = ledger.load(command, &format!("second.{extension}"), &second);

        let before = position(&ledger);
        ledger.load(command, &format!("second.{extension}"), &second);
        assert_eq!(position(&ledger), before, "the same file again stores nothing");

        ledger.ok(&format!("retract {first} --reason wrong"));
        let mut standing = ledger.pick(list, column);
        standing.sort();
        assert_eq!(standing, kept, "{command}");
        ledger.ok("verify");
        ledger.ok(&format!("retract {second_batch} --reason wrong"));
        assert_eq!(ledger.pick(list, column), [""; 0], "{command}");
        ledger.ok("verify");
    }
}

#[test]
fn a_records_file_is_compared_with_the_log_even_if_the_books_are_behind_it() {
    let ledger = Ledger::with(&[deposit("d1", "10.00", NOON)]);
    ledger.load("records import", "right.csv", &records(&[("a", 10)]));
    ledger.load("records import", "wrong.csv", &records(&[("a", 99)]));
    // As if the wrong file's import had been interrupted after its commit: the books are as they were before it.
    ledger.sql("UPDATE records SET is_current = amount = 10; DELETE FROM checkpoints").unwrap();
    assert_eq!(ledger.pick("records import right.csv", "changed unchanged"), ["1 0"]);
    assert_eq!(ledger.pick("list records", "amount"), ["10.00"]);
}

#[test]
fn a_policy_that_was_made_from_an_older_one_is_refused_and_comes_back_as_typed() {
    let ledger = Ledger::with(&[deposit("d1", "10.00", NOON)]);
    let site = Site::start(&ledger, &format!("--client {CLIENT}"));
    let token = ledger.token("--role operator olga");
    assert!(site.get(&token, "/policy").text.contains(r#"name="version" value="0""#));
    let save = |policy: &str| {
        site.submit(&token, "/act", &format!("action=policy&version=0&policy={policy}&reason=ours&confirm=true"))
    };
    assert_eq!(save("customers_money%3Dtrue").status, 303);

    let second = save("master_wallet%3D%22777%22");
    assert!(second.status == 409 && second.text.contains("master_wallet=&quot;777&quot;"), "{second:?}");
    let mapping = site.submit(&token, "/mapping", "version=0&line+assets:wallet=Typed+here&reason=ours");
    assert!(mapping.status == 409 && mapping.text.contains("Typed here"), "{mapping:?}");
    ledger.write("stale.toml", "master_wallet = '777'");
    ledger.refuses("policy set stale.toml --from-version 0 --reason ours", "someone else changed the policy");
    assert_eq!(ledger.ok("policy show").stdout.trim(), "customers_money=true");
}

#[test]
fn a_wrong_rate_can_be_put_right() {
    let value = |ledger: &Ledger| ledger.pick("report trial-balance --month 2026-03 --in EUR", "value").remove(0);
    let month = |pair: &str| rates(&[&format!("2026-03-02,{pair}"), &format!("2026-03-31,{pair}")]);
    let ledger = Ledger::with(&[deposit("d1", "100.00", NOON)]);
    ledger.ok("close 2026-03");
    let wrong = ledger.load("rates import", "wrong.csv", &month("USD,EUR,9"));
    assert_eq!(value(&ledger), "900.00");
    ledger.ok(&format!("retract {wrong} --reason wrong"));
    ledger.load("rates import", "right.csv", &month("USD,EUR,0.9"));
    assert_eq!(value(&ledger), "90.00");

    let ledger = Ledger::with(&[deposit("d1", "100.00", NOON)]);
    ledger.load("rates import", "backwards.csv", &month("USD,EUR,1.25"));
    ledger.load("rates import --unusual-rates keep", "right.csv", &month("EUR,USD,1.25"));
    assert_eq!(value(&ledger), "80.00");
    assert_eq!(ledger.pick("list rates", "from_currency"), ["EUR", "EUR"]);
}

#[test]
fn the_settings_file_names_the_database_whatever_a_general_variable_says() {
    let ours = Ledger::with(&[deposit("d1", "10.00", NOON)]);
    let theirs = Ledger::undistributed();
    ours.write("tieout.toml", format!("database_url = {:?}", ours.url));
    let ran = finish(ours.command("balances --format csv").env("DATABASE_URL", &theirs.url));
    assert!(ran.stdout.contains("assets:wallet:1000,USD,10.00"), "{ran:?}");
}
