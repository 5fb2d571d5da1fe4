//! Mistakes, and the ways back from them.

use reqwest::Method;

use super::{Desk, words};
use super::{filled_in, typed_over};
use crate::harness::{Ledger, case, payment, usd};

#[test]
fn a_mistake_is_shown_beside_its_field_with_what_was_typed() {
    let ledger = Ledger::with(&case("settlement-with-lost-payment"));
    let desk = Desk::open(&ledger);
    let entry =
        "action=adjust&debit=expenses:fx&credit=assets:wallet:1000&amount=12,5&currency=USD&reason=typed+at+length";
    for (reply, wrong, kept) in [
        (
            desk.site.submit(&desk.token, "/act", entry),
            "name=\"amount\" value=\"12,5\" aria-invalid",
            "value=\"typed at length\"",
        ),
        (
            desk.site.get(&desk.token, "/list/payments?from=2026-03-09&to=2026-03-01&wallet=7"),
            "name=\"to\" value=\"2026-03-01\" aria-invalid",
            "value=\"7\"",
        ),
        (
            desk.site.submit(&desk.token, "/act", "action=policy&policy=limit+%3D+5&reason=why"),
            "name=\"policy\" rows=\"8\" aria-invalid",
            "limit = 5",
        ),
    ] {
        let said = words(&reply.text);
        assert!(reply.status == 400 && [wrong, kept, "Sign out"].iter().all(|it| reply.text.contains(it)), "{reply:?}");
        assert!(!said.contains('`') && !said.contains("--") && !said.contains("tieout "), "{said}");
    }
}

#[test]
fn no_step_is_a_dead_end() {
    let ledger = Ledger::with(&case("settlement-with-lost-payment"));
    let desk = Desk::open(&ledger);
    let mistyped =
        desk.site.send(desk.site.request(Method::POST, "/sign-in").body("token=wrong&back=/trail%3Fid%3Dp1"));
    assert!(mistyped.text.contains("name=\"back\" value=\"/trail?id=p1\""), "{mistyped:?}");
    let stranger = desk.site.get(&ledger.token("--role viewer cal --client other"), "/");
    assert!(stranger.status == 403 && stranger.text.contains("Sign out"));

    let make = || desk.site.submit(&desk.token, "/reports", "date=2026-03-10").header("location").to_owned();
    let (first, lost) = (make(), ledger.pick("breaks --kind settlement_mismatch", "id").remove(0));
    ledger.ok(&format!("breaks write-off {lost} --reason lost"));
    let mut late = payment("p4", "25.00", "2026-03-03T15:00:00Z");
    late["payment"]["fees"] = usd("1.03");
    ledger.import(&[late]);
    let stale = ledger.pick("breaks --kind stale_write_off", "id").remove(0);
    let undone = desk.site.submit(
        &desk.token,
        "/act",
        &format!("action=reopen&breaks={stale}&reason=found&confirm=true&back=/trail%3Fid%3D{stale}"),
    );
    desk.shows(undone.header("location"), &["Undo recorded"]);

    let second = make();
    desk.shows(&first, &["All reports", "This report was replaced"]);
    assert!(!desk.read(&second).contains("was replaced") && desk.read("/reports").matches("replaced").count() == 1);
}

#[test]
fn records_rates_and_the_policy_can_be_given_on_the_pages() {
    let ledger = Ledger::with(&case("card-paid-and-settled"));
    let desk = Desk::open(&ledger);
    let upload = |kind: &str, file: &str| {
        let body = format!(
            "--b\r\nContent-Disposition: form-data; name=\"file\"; filename=\"in.csv\"\r\n\r\n{file}\r\n--b--\r\n"
        );
        let request = desk.site.request(Method::POST, &format!("/upload/{kind}")).bearer_auth(&desk.token);
        words(&desk.site.send(request.header("content-type", "multipart/form-data; boundary=b").body(body)).text)
    };
    assert!(upload("records", "id,amount,currency,date\nA-1,100.00,USD,2026-03-02\n").contains("choose “Kind”"));
    assert!(upload("records", "id,kind,amount,currency,date,circle_id\nA-1,payment,100.00,USD,2026-03-02,p1\nA-2,payment,x,USD,2026-03-02,\n").contains("line 3"));
    assert_eq!(ledger.pick("list records", "id state"), ["A-1 matched"]);
    upload("rates", "date,from,to,rate\n2026-03-02,EUR,USD,1.1\n");
    assert_eq!(ledger.pick("list rates", "from_currency to_currency"), ["EUR USD"]);
    assert_eq!(
        desk.site
            .submit(&desk.token, "/act", "action=policy&policy=timezone+%3D+%22Asia%2FTokyo%22%0D%0A&reason=ours")
            .status,
        303
    );
    assert_eq!(ledger.ok("policy show").stdout, "timezone = \"Asia/Tokyo\"\n");
}

#[test]
fn a_preview_leads_back_to_what_was_typed() {
    let ledger = Ledger::with(&case("card-paid-and-settled"));
    let desk = Desk::open(&ledger);
    let entry =
        "action=adjust&debit=expenses:fx&credit=assets:wallet:1000&amount=12.50&currency=USD&reason=typed+at+length";
    let shown = desk.site.submit(&desk.token, "/act", entry);
    let draft = desk.submit("/act", &typed_over(&filled_in(&shown.text, "/act"), &[("edit", "true")]));
    let kept = filled_in(&draft.text, "/act");
    assert!(kept.contains(&("reason".to_owned(), "typed at length".to_owned())), "{kept:?}");
    let again = desk.submit("/act", &typed_over(&kept, &[("amount", "21.50")]));
    assert!(again.status == 200 && words(&again.text).contains("21.50"), "{again:?}");
    assert!(ledger.rows("list actions").is_empty());
}
