//! `tieout serve`, on a port of the system's choosing, until it is dropped.

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};

use anyhow::{Context, Result};
use serde_json::Value;

use crate::ledger::Ledger;

pub struct Server {
    pub process: Child,
    pub address: String,
}

impl Server {
    pub fn start(ledger: &Ledger, client: &str) -> Result<Self> {
        let serve = ["serve", "--listen", "127.0.0.1:0", "--sandbox", "--sns-certs", ".", "--client", client];
        let process = ledger.command(&serve).stderr(Stdio::piped()).spawn()?;
        let mut server = Self { process, address: String::new() };
        let mut log = BufReader::new(server.process.stderr.take().context("no log")?).lines().map_while(Result::ok);
        let first = log.next().unwrap_or_default();
        let line: Value = serde_json::from_str(&first).unwrap_or_default();
        let address = line["url"].as_str().and_then(|url| url.split('/').nth(2));
        server.address = address.with_context(|| format!("serve said: {first}"))?.to_owned();
        std::thread::spawn(move || log.for_each(|line| eprintln!("{line:.200}")));
        Ok(server)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
