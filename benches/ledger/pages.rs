//! How long each page takes to answer in full.

use anyhow::{Context, Result};
use chrono::{Days, NaiveDate};

use crate::cost::{milliseconds, percentile};
use crate::server::Server;

const TRIES: usize = 3;
const REPORTS: &str =
    "roll-forward differences reconciliation fees settlement ageing credit trial-balance customers coverage";

/// Each page's name and milliseconds, in a ledger that has reached this day.
pub fn measure(server: &Server<'_>, today: NaiveDate) -> Result<Vec<(String, f64)>> {
    let day = today - Days::new(17);
    let payment = format!("payments?from={day}&status=paid&limit=1");
    let [id, amount] = ["id", "amount"].map(|column| server.last(&payment, column));
    let (id, amount, record) = (id?, amount?, server.last(&format!("records?from={day}&limit=1"), "id")?);
    let (report, a_break) =
        (server.last("reports?limit=1", "position")?, server.last("breaks?limit=1&all=true", "id")?);
    let position = server.last(&format!("journal?from={day}&limit=1"), "position")?;

    // Every view that the API describes, so that a new one cannot be left out.
    let description = server.ask("openapi.json")?;
    let calls = description["paths"].as_object().context("the API has no paths")?.iter();
    let lists = calls.filter(|(_, call)| call["get"]["parameters"].to_string().contains("\"with\""));
    let lists = lists.map(|(path, _)| path.replace("/api/v1/", "/list/"));

    let fixed = "/ /breaks /breaks?all=true /credit /reports /close /statements /entry /policy /report/forecast \
                 /list/payments?status=failed /list/payments?with=charged_back /list/journal?account=assets:wallet&currency=USD";
    let mut pages = Vec::from_iter(fixed.split(' ').map(String::from).chain(lists).map(|path| (path.clone(), path)));
    let (one_day, month) = (format!("from={day}&to={day}"), (today - Days::new(28)).format("month=%Y-%m"));
    let mut add = |name: &str, path: String| pages.push((name.to_owned(), path));
    add("the Overview of a past day", format!("/?as_of={day}"));
    add("an event", format!("/event?position={position}"));
    add("a nightly report", format!("/reports/{report}/html"));
    add("a day's payments", format!("/list/payments?{one_day}"));
    add("a day's journal", format!("/list/journal?{one_day}"));
    add("a day's postings", format!("/postings?account=assets:wallet&currency=USD&{one_day}"));
    for (name, id) in [("a payment", &id), ("a record", &record), ("a break", &a_break)] {
        add(&format!("the trail of {name}"), format!("/trail?id={id}"));
    }
    for (name, text) in [
        ("part of an id", &id[..13]),
        ("an amount", &amount),
        ("an email", "customer7@example.com"),
        ("nothing", "nobody"),
    ] {
        add(&format!("a search for {name}"), format!("/search?q={text}"));
    }
    add("/report/trial-balance for a month, in a second currency", format!("/report/trial-balance?{month}&in=EUR"));
    add("/report/disputes", "/report/disputes".to_owned());
    for name in REPORTS.split(' ') {
        add(&format!("/report/{name} for a day"), format!("/report/{name}?{one_day}"));
        add(&format!("/report/{name} for a month"), format!("/report/{name}?{month}"));
    }
    pages.into_iter().map(|(name, path)| Ok((name, time(server, &path)?))).collect()
}

/// The median of a few tries, in milliseconds.
pub fn time(server: &Server<'_>, path: &str) -> Result<f64> {
    let times = (0..TRIES).map(|_| milliseconds(|| server.get(path))).collect::<Result<_>>()?;
    Ok(percentile(times, 0.5))
}
