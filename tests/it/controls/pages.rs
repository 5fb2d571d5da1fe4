//! The same controls on the pages and in the API.

use reqwest::Method;
use serde_json::json;

use super::{arrives, deposit, set_policy, with_lost_payment};
use crate::harness::{CLIENT, Ledger};
use crate::site::Site;

/// A page's hidden fields, as its form would send them.
fn hidden(page: &str) -> String {
    let field = |rest: &str| {
        let (name, rest) = rest.split_once("\" value=\"")?;
        Some(format!("{name}={}", rest.split('"').next()?))
    };
    Vec::from_iter(page.split("type=\"hidden\" name=\"").skip(1).filter_map(field)).join("&")
}

#[test]
fn a_write_off_is_shown_first_and_refused_if_its_break_changes() {
    let (ledger, id) = with_lost_payment();
    let site = Site::start(&ledger, &format!("--client {CLIENT}"));
    let [bea, cal] = ["bea", "cal"].map(|name| ledger.token(&format!("--role operator {name}")));
    assert!(site.get(&bea, "/breaks").text.contains(&format!("name=\"expect.{id}\" value=\"23.97\"")));
    let form = format!("action=write-off&breaks={id}&reason=lost&request=1");
    let shown = site.submit(&bea, "/act", &form).text;
    assert!(shown.contains("assets:unsettled:1000") && ledger.rows("list actions").is_empty(), "{shown}");
    arrives(&ledger, "5.00", "0.45");
    let refused = site.submit(&bea, "/act", &hidden(&shown));
    assert!(refused.status == 409 && refused.text.contains("19.42"), "{refused:?}");
    let path = format!("/api/v1/breaks/{id}/write-off");
    assert_eq!(site.post(&bea, &path, json!({"reason": "x", "expect": "23.97"})).status, 409);
    assert_eq!(site.submit(&bea, "/act", &format!("action=assign&breaks={id}&reason=x")).status, 400);

    set_policy(&ledger, "require_approval = true");
    let both = [&bea, &cal]
        .map(|token| site.request(Method::POST, &path).bearer_auth(token).body(r#"{"reason": "x"}"#).send());
    let both = ledger.runtime.block_on(futures_util::future::try_join_all(both)).unwrap();
    let mut statuses = Vec::from_iter(both.iter().map(|reply| reply.status().as_u16()));
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 409]);
    assert!(site.get(&cal, "/breaks").text.contains("Waiting for a second person: 1"));
    let waiting = site.get(&cal, "/approvals").text;
    assert!(
        ["assets:unsettled:1000", "expenses:write-offs", "19.42"].iter().all(|it| waiting.contains(it)),
        "{waiting}"
    );
}

#[test]
fn a_close_is_confirmed_and_its_figures_lead_to_the_postings_as_they_were_closed() {
    let ledger = Ledger::new();
    deposit(&ledger, "d1", "100.00", "2026-02-02T12:00:00Z");
    let (site, bea) = (Site::start(&ledger, &format!("--client {CLIENT}")), ledger.token("--role operator bea"));
    assert_eq!(site.submit(&bea, "/close", "month=2006-03").status, 400);
    let shown = site.submit(&bea, "/close", "month=2026-03").text;
    assert!(shown.contains("from February 2026") && ledger.rows("list closes").is_empty(), "{shown}");
    assert_eq!([1, 2].map(|_| site.submit(&bea, "/close", &hidden(&shown)).status), [303, 409]);

    deposit(&ledger, "late-one", "7.00", "2026-03-10T12:00:00Z");
    let get = |path: &str| Some(site.get(&bea, path)).filter(|reply| reply.status == 200).expect(path).text;
    for path in ["/close", "/report/trial-balance?month=2026-03", "/report/reconciliation?month=2026-03"] {
        assert!(get(path).contains("/postings?month=2026-03&amp;late=true"), "{path}");
    }
    assert!(get("/postings?month=2026-03&late=true").contains("late-one"));
    let postings = |month| format!("/postings?month={month}&account=assets%3Awallet%3A1000&currency=USD");
    assert!(get("/report/trial-balance?month=2026-03").contains(&postings("2026-03").replace('&', "&amp;")));
    assert!(!get(&postings("2026-03")).contains("late-one") && get(&postings("2026-04")).contains("late-one"));
    assert_eq!(site.get(&bea, "/evidence?sample=5&seed=a&month=2026-03").status, 400);
    assert!(get("/evidence?sample=5&seed=a&month=2026-04").contains("late-one"));

    let shown = site.submit(&bea, "/act", "action=reopen-month&month=2026-03&reason=late").text;
    assert_eq!(site.submit(&bea, "/act", &hidden(&shown)).status, 303);
    assert_eq!(ledger.pick("list closes", "state"), ["reopened"]);
}
