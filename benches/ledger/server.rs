//! `tieout serve`, on a port of the system's choosing, until it is dropped.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::{Child, Stdio};

use anyhow::{Context, Result, ensure};
use reqwest::Method;
use serde_json::Value;

use crate::ledger::Ledger;

pub struct Server<'l> {
    pub ledger: &'l Ledger,
    pub process: Child,
    pub address: String,
    http: reqwest::Client,
    token: String,
    /// It stands for the ECB, and never answers. The year brings its own rates.
    _rates: TcpListener,
}

impl<'l> Server<'l> {
    pub fn start(ledger: &'l Ledger, client: &str, flags: &[&str]) -> Result<Self> {
        let name = uuid::Uuid::new_v4().to_string();
        let token = ledger.run(&["token", "create", &name, "--role", "operator"])?.trim().to_owned();
        let serve = ["serve", "--listen", "127.0.0.1:0", "--sandbox", "--sns-certs", ".", "--client", client];
        let (rates, mut command) = (TcpListener::bind("127.0.0.1:0")?, ledger.command(&serve));
        command.env("TIEOUT_RATES_URL", format!("http://{}", rates.local_addr()?));
        let process = command.args(flags).stderr(Stdio::piped()).spawn()?;
        let http = reqwest::Client::builder().no_proxy().build()?;
        let mut server = Self { ledger, process, address: String::new(), http, token, _rates: rates };
        let mut log = BufReader::new(server.process.stderr.take().context("no log")?).lines().map_while(Result::ok);
        let first = log.next().unwrap_or_default();
        let line: Value = serde_json::from_str(&first).unwrap_or_default();
        let address = line["url"].as_str().and_then(|url| url.split('/').nth(2));
        server.address = address.with_context(|| format!("serve said: {first}"))?.to_owned();
        std::thread::spawn(move || log.for_each(|line| eprintln!("{line:.200}")));
        Ok(server)
    }

    fn send(&self, method: Method, path: &str, body: String) -> Result<Vec<u8>> {
        let request = self.http.request(method, format!("http://{}{path}", self.address));
        self.ledger.runtime.block_on(async {
            let response = request.bearer_auth(&self.token).body(body).send().await?;
            let (status, body) = (response.status(), response.bytes().await?);
            let said = || String::from_utf8_lossy(&body).rsplit("</style>").next().unwrap_or_default().to_owned();
            ensure!(status.is_success(), "{path} gave {status}: {:.4000}", said());
            Ok(body.into())
        })
    }

    pub fn get(&self, path: &str) -> Result<()> {
        self.send(Method::GET, path, String::new()).map(drop)
    }

    /// How many bytes a page has.
    pub fn length(&self, path: &str) -> Result<usize> {
        Ok(self.send(Method::GET, path, String::new())?.len())
    }

    pub fn ask(&self, call: &str) -> Result<Value> {
        Ok(serde_json::from_slice(&self.send(Method::GET, &format!("/api/v1/{call}"), String::new())?)?)
    }

    pub fn post(&self, call: &str, body: impl ToString) -> Result<()> {
        self.send(Method::POST, &format!("/api/v1/{call}"), body.to_string()).map(drop)
    }

    /// A column of the last row that a call gives.
    pub fn last(&self, call: &str, column: &str) -> Result<String> {
        let reply = self.ask(call)?;
        let row = reply["rows"].as_array().and_then(|rows| rows.last()).with_context(|| format!("{call} is empty"))?;
        Ok(row[column].as_str().map_or_else(|| row[column].to_string(), str::to_owned))
    }
}

impl Drop for Server<'_> {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
