//! The manual says what the product does.

use serde_json::{Value, json};

use crate::harness::{CLIENT, Ledger, case, payment, pick, project, text, usd};

fn page(name: &str) -> String {
    std::fs::read_to_string(project(name)).unwrap()
}

/// The first fenced block in a language.
fn block<'t>(text: &'t str, language: &str) -> &'t str {
    text.split(&format!("```{language}\n")).nth(1).unwrap().split("```").next().unwrap()
}

fn sql(query: &str) -> String {
    format!("sql {}", shlex::try_quote(query).unwrap())
}

#[test]
fn every_question_s_command_and_query_give_its_answer() {
    let mut refund = payment("r2", "21.00", "2026-03-21T12:00:00Z");
    (refund["payment"]["type"], refund["payment"]["originalPaymentId"], refund["payment"]["fees"]) =
        (json!("refund"), json!("p2"), Value::Null);
    let entry = json!({"type": "1st Chargeback", "chargebackAmount": usd("21.00"), "fee": usd("15.00"), "createDate": "2026-03-20T12:00:00Z"});
    let chargeback = json!({"clientId": CLIENT, "chargeback": {"id": "cb1", "paymentId": "p2", "history": [entry]}});
    let credit = case("credit-line-repaid")[..5].to_vec();
    let ledger = Ledger::with(
        &[case("settlement-with-lost-payment"), case("payout-returned"), credit, vec![refund, chargeback]].concat(),
    );

    let page = page("docs/finance/questions.md");
    assert!(page.matches("\n## ").count() >= 7);
    for question in page.split("\n## ").skip(1) {
        let (answer, query) = (block(question, "csv"), sql(block(question, "sql")));
        assert_eq!(ledger.ok(&format!("{query} --format csv")).stdout, answer, "{question}");
        let (command, fields) = (
            block(question, "sh").trim().strip_prefix("tieout ").unwrap(),
            answer.lines().next().unwrap().replace(',', " "),
        );
        let mut rows = ledger.rows(command);
        rows.retain(|row| row.get("account").is_none_or(|account| text(account).starts_with("assets:wallet:")));
        assert_eq!(pick(&rows, &fields), ledger.pick(&query, &fields), "{question}");
    }
}

#[test]
fn the_auditor_s_query_passes_a_sound_log_and_names_a_changed_event() {
    let (ledger, query) = (Ledger::with(&case("transfers")), sql(block(&page("docs/explanation/log.md"), "sql")));
    let mut theirs = payment("p1", "5.00", "2026-03-02T12:00:00Z");
    theirs["payment"]["metadata"] = json!({"email": "jo@example.com"});
    ledger.import(&[theirs]);
    ledger.ok("erase jo@example.com --reason asked");
    assert!(ledger.rows(&query).is_empty());
    ledger.tamper("UPDATE events SET body = body || ' ' WHERE position = 5");
    assert_eq!(ledger.pick(&query, "position"), ["5"]);
}

#[test]
fn every_line_of_the_example_settings_is_a_setting() {
    let (ledger, example) = (Ledger::with(&case("transfers")), page("tieout.example.toml"));
    let settings = example
        .lines()
        .filter_map(|line| line.strip_prefix('#'))
        .filter(|line| line.starts_with(|c: char| c.is_alphabetic() || c == '['));
    ledger.write("tieout.toml", settings.collect::<Vec<_>>().join("\n"));
    ledger.refuses(&format!("balances --database-url {}", ledger.url), "no events of the client `c60d2d5b");
}

/// With `UPDATE_DOCS=1`, the page is written again.
fn keep(name: &str, made: &str) {
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(project(name), made).unwrap();
    } else {
        assert_eq!(page(name), made, "{name} is out of date; run the tests with UPDATE_DOCS=1");
    }
}

/// A block that shows output has one command, and all that it prints but the log's position and hash.
#[test]
fn the_tutorial_s_commands_run_and_print_what_it_shows() {
    let name = "docs/start/first-reconciliation.md";
    let ledger = Ledger::new();
    let run = |line: &str| {
        let ran = crate::harness::finish(ledger.command(line).current_dir(project("samples")));
        assert_eq!(ran.code, 0, "tieout {line}: {ran:?}");
        String::from_iter(ran.stdout.split_inclusive('\n').filter(|line| !line.starts_with("Client ")))
    };
    let stored = page(name);
    let mut parts = stored.split("```console\n");
    let mut made = parts.next().unwrap().to_owned();
    for part in parts {
        let (block, rest) = part.split_once("```").unwrap();
        made += "```console\n";
        for line in block.lines().filter_map(|line| line.strip_prefix("$ tieout ")) {
            let printed = run(line);
            made += &format!("$ tieout {line}\n");
            if block.lines().any(|line| !line.starts_with('$')) {
                made += &format!("{}\n", printed.trim_end());
            }
        }
        made += &format!("```{rest}");
    }
    keep(name, &made);
    assert_eq!(ledger.pick("list closes", "month state breaks"), ["2026-03 closed 0"]);
    assert_eq!(ledger.balance("assets:wallet:1000"), "878.05");
}

#[test]
fn the_page_of_the_api_has_every_call() {
    const MARK: &str = "<!-- The rest of this page is made from the code. -->\n";
    let ledger = Ledger::new();
    let site = crate::site::Site::start(&ledger, &format!("--client {CLIENT}"));
    let described = site.get(&ledger.token("--role viewer bea"), "/api/v1/openapi.json").json();
    let views = ledger.pick("list", "view");
    let name = "docs/reference/api.md";
    let mut made = page(name).split_once(MARK).unwrap().0.to_owned() + MARK;
    made += "\n## The calls\n\nBeside the views, these are under `/api/v1`:\n\n| call | does |\n|---|---|\n";
    for (path, methods) in described["paths"].as_object().unwrap() {
        let path = path.trim_start_matches("/api/v1/");
        for (method, call) in methods.as_object().unwrap() {
            if method != "get" || !views.iter().any(|view| view == path) {
                made += &format!("| `{} {path}` | {} |\n", method.to_uppercase(), text(&call["summary"]));
            }
        }
    }
    keep(name, &made);
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| {
        let kept = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        String::from_iter(kept.chars().filter(|c| c.is_alphanumeric() || "-_".contains(*c)))
    };
    let mut pages =
        Vec::from_iter(walkdir::WalkDir::new(project("docs")).into_iter().map(|it| it.unwrap().into_path()));
    pages.extend(["README.md", "CHANGELOG.md", "tests/cases/README.md"].map(project));
    let mut broken = Vec::new();
    for path in pages.iter().filter(|path| path.extension().is_some_and(|it| it == "md")) {
        let content = std::fs::read_to_string(path).unwrap();
        for link in
            content.split("](").skip(1).map(|rest| rest.split(')').next().unwrap()).filter(|it| !it.contains("://"))
        {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let has_heading = || {
                std::fs::read_to_string(&target).unwrap().lines().any(|it| it.starts_with('#') && anchor(it) == heading)
            };
            if !target.exists() || !heading.is_empty() && !has_heading() {
                broken.push(format!("{}: {link}", path.display()));
            }
        }
    }
    assert_eq!(broken, [""; 0]);
}

#[test]
fn the_page_of_views_is_what_the_database_says() {
    let (ledger, stored) = (Ledger::new(), page("docs/reference/views.md"));
    let mut made = stored.split("\n## ").next().unwrap().to_owned();
    for view in ledger.rows("list") {
        let name = text(&view["view"]);
        made += &format!(
            "\n## {}\n\n{}\n\n| column | meaning |\n|---|---|\n",
            name.replace('-', "_"),
            text(&view["holds"])
        );
        for column in
            ledger.rows(&format!("list {name} --describe")).iter().filter(|column| column["column"] != "client")
        {
            made += &format!("| `{}` | {} |\n", text(&column["column"]), text(&column["meaning"]));
        }
    }
    keep("docs/reference/views.md", &made);
}
