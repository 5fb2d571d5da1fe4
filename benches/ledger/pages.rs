//! How long each page, and each call of the API, takes to answer in full.

use anyhow::{Context, Result, ensure};
use reqwest::RequestBuilder;
use serde_json::{Value, json};
use tieout::internals::{Company, DAY};

use crate::ledger::Ledger;
use crate::reads::{Read, median};
use crate::server::Server;

const TRIES: usize = 5;
const LIMIT: f64 = 200.0;
const REPORTS: [&str; 6] = ["roll-forward", "fees", "settlement", "ageing", "credit", "trial-balance"];

struct Site<'l> {
    ledger: &'l Ledger,
    server: Server,
    http: reqwest::Client,
    token: String,
}

impl Site<'_> {
    fn send(&self, request: RequestBuilder) -> Result<Vec<u8>> {
        self.ledger.runtime.block_on(async {
            let response = request.bearer_auth(&self.token).send().await?;
            let (url, status, body) = (response.url().clone(), response.status(), response.bytes().await?);
            ensure!(status.is_success(), "{url} gave {status}: {}", String::from_utf8_lossy(&body));
            Ok(body.into())
        })
    }

    fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.server.address)
    }

    fn json(&self, call: &str) -> Result<Value> {
        Ok(serde_json::from_slice(&self.send(self.http.get(self.url(&format!("/api/v1/{call}"))))?)?)
    }

    /// A column of the last row that a call gives.
    fn last(&self, call: &str, column: &str) -> Result<String> {
        let reply = self.json(call)?;
        match &reply["rows"].as_array().and_then(|rows| rows.last()).with_context(|| format!("{call} is empty"))?
            [column]
        {
            Value::String(text) => Ok(text.clone()),
            other => Ok(other.to_string()),
        }
    }

    /// Prints each one's time, and gives the slowest.
    fn slowest(&self, what: &str, paths: &[String]) -> Result<Read> {
        let mut times = Vec::new();
        for path in paths {
            let milliseconds = median(TRIES, |_| self.send(self.http.get(self.url(path))).map(drop))?;
            eprintln!("{milliseconds:6.0} ms  {path}");
            times.push(milliseconds);
        }
        let name = format!("the slowest of {} {what}", paths.len());
        Ok(Read { name, milliseconds: times.into_iter().fold(0.0, f64::max), limit: LIMIT, flat: false })
    }
}

/// The ledger must hold a nightly report.
pub fn measure(ledger: &Ledger, company: &Company) -> Result<Vec<Read>> {
    let token = ledger.run(&["token", "create", "benchmark", "--role", "operator"])?.trim().to_owned();
    let (server, http) = (Server::start(ledger, &company.client)?, reqwest::Client::builder().no_proxy().build()?);
    let site = Site { ledger, server, http, token };

    // Things from the middle of the account, so that neither end of an index is near.
    let day = company.plan.end().plus(-17 * DAY).date();
    let payment = format!("payments?from={day}&status=paid&limit=1");
    let [id, email, amount] = ["id", "email", "amount"].map(|column| site.last(&payment, column));
    let (id, email, amount) = (id?, email?, amount?);
    let settlement = site.last(&format!("settlements?from={day}&limit=1"), "id")?;
    let (last4, a_break) = (site.last("instruments?limit=1&with=last4", "last4")?, site.last("breaks?limit=1", "id")?);
    let (report, position) = (site.last("reports", "position")?, company.notices.len() / 2);
    let message = site.last(&format!("events?from={day}&limit=1"), "message_id")?;

    // Every view that the API describes, so that a new one cannot be left out.
    let description = site.json("openapi.json")?;
    let calls = description["paths"].as_object().context("the API has no paths")?.iter();
    let lists = calls.filter(|(_, call)| call["get"]["parameters"].to_string().contains("\"with\""));
    let mut lists: Vec<String> = lists.map(|(path, _)| path.trim_start_matches("/api/v1/").to_owned()).collect();
    lists.extend([
        format!("payments?from={day}&to={day}"),
        "payments?status=failed".to_owned(),
        "payments?with=charged_back".to_owned(),
        format!("payments?settlement={settlement}"),
        format!("settlement-items?settlement={settlement}"),
        format!("journal?from={day}&to={day}"),
        "journal?account=assets:wallet&currency=USD".to_owned(),
    ]);
    let (trails, searches) = ([&id, &settlement, &a_break, &message], [&id[..13], &email, &amount, &last4, "nobody"]);

    let mut pages =
        ["/", "/breaks", "/breaks?all=true", "/credit", "/reports", "/close", "/statements"].map(String::from).to_vec();
    pages.extend([format!("/?as_of={day}"), format!("/event?position={position}"), format!("/reports/{report}/html")]);
    pages.extend(lists.iter().map(|list| format!("/list/{list}")));
    pages.extend(trails.map(|id| format!("/trail?id={id}")));
    pages.extend(searches.map(|text| format!("/search?q={text}")));

    let mut calls = ["openapi.json", "balances", "tie-out", "breaks"].map(String::from).to_vec();
    calls.extend([format!("balances?as_of={day}"), format!("balances?known_at={position}")]);
    calls.extend([format!("events/{position}"), format!("reports/{report}/xlsx")]);
    calls.extend(lists.into_iter().chain(trails.map(|id| format!("trail/{id}"))));
    calls.extend(searches.map(|text| format!("find?q={text}")));
    let calls: Vec<String> = calls.iter().map(|call| format!("/api/v1/{call}")).collect();

    let reports = |period: &str| REPORTS.map(|name| format!("/report/{name}?{period}"));
    let note = |_| {
        let request = site.http.post(site.url(&format!("/api/v1/breaks/{a_break}/note")));
        site.send(request.body(json!({"reason": "timed"}).to_string())).map(drop)
    };
    let call = |name: &str, path: String| {
        let milliseconds = median(3 * TRIES, |_| site.json(&path).map(drop))?;
        anyhow::Ok(Read { name: format!("{name} by the API"), milliseconds, limit: 50.0, flat: true })
    };
    Ok(vec![
        call("balances", "balances".to_owned())?,
        call("a trail", format!("trail/{id}"))?,
        site.slowest("pages", &pages)?,
        site.slowest("API calls", &calls)?,
        site.slowest("reports for a day", &reports(&format!("from={day}&to={day}")))?,
        site.slowest("reports for a month", &reports(&day.format("month=%Y-%m").to_string()))?,
        Read { name: "an action by the API".to_owned(), milliseconds: median(TRIES, note)?, limit: LIMIT, flat: false },
    ])
}
