//! Signed deliveries to the real server, as fast as it will answer them.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use aws_lc_rs::signature::{RSA_PKCS1_SHA256, RsaKeyPair};
use base64::Engine;
use futures_util::future::try_join_all;
use serde_json::Value;
use tieout::internals::{Company, Notice, Plan};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::cost::{self, Cost, Worker};
use crate::ledger::Ledger;
use crate::server::Server;
use crate::sizes;

const CONNECTIONS: usize = 64;
const PATIENCE: Duration = Duration::from_secs(120);

pub struct Deliveries {
    /// The next weeks of the account that the ledger holds.
    pub company: Company,
    certificate: (String, String),
    /// Whole HTTP requests, so that the senders take as little of the machine as they can.
    requests: Vec<Vec<u8>>,
}

pub struct Delivered {
    /// The time runs to the last answer, and the processor time until the books have caught up.
    pub cost: Cost,
    pub p99_milliseconds: f64,
    pub seconds_behind: f64,
}

impl Deliveries {
    pub fn sign(events: u32) -> Result<Self> {
        let earlier = Plan::new(1);
        let mut company = Company::generate(Plan { start: earlier.end().date(), ..sizes::plan(2, events) });
        company.client = earlier.id("client", 0);
        let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_RSA_SHA256)?;
        let pem = rcgen::CertificateParams::new(["sns.amazonaws.com".to_owned()])?.self_signed(&key)?.pem();
        let key = RsaKeyPair::from_pkcs8(&key.serialize_der())?;

        let share = company.notices.len().div_ceil(std::thread::available_parallelism()?.get());
        let sign = |notices: &[Notice]| {
            notices.iter().map(|notice| request(company.envelope(notice), &key)).collect::<Vec<_>>()
        };
        let requests = std::thread::scope(|scope| {
            let signers: Vec<_> = company.notices.chunks(share).map(|notices| scope.spawn(|| sign(notices))).collect();
            signers.into_iter().flat_map(|signer| signer.join().unwrap_or_default()).collect::<Result<_>>()
        })?;
        let envelope = company.envelope(&company.notices[0]);
        let name =
            envelope["SigningCertURL"].as_str().and_then(|url| url.rsplit('/').next()).context("no certificate")?;
        Ok(Self { certificate: (name.to_owned(), pem), company, requests })
    }

    pub fn send(&self, ledger: &Ledger) -> Result<Delivered> {
        std::fs::write(ledger.path(&self.certificate.0), &self.certificate.1)?;
        let server = Server::start(ledger, &self.company.client)?;

        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let streams = runtime.block_on(try_join_all((0..CONNECTIONS).map(|_| TcpStream::connect(&server.address))))?;
        let (meter, next) = (ledger.meter(Worker::Process(server.process.id()))?, AtomicUsize::new(0));
        let waits = runtime.block_on(try_join_all(streams.into_iter().map(|stream| self.sender(stream, &next))))?;
        let (seconds, answered) = (meter.read(0).seconds, Instant::now());
        let behind = "SELECT count(*) FROM streams s LEFT JOIN checkpoints c USING (client) WHERE c.reconciled IS DISTINCT FROM s.position";
        while ledger.number(behind)? > 0 {
            ensure!(answered.elapsed() < PATIENCE, "the books did not catch up");
            std::thread::sleep(Duration::from_millis(20));
        }
        let seconds_behind = answered.elapsed().as_secs_f64();
        let cost = Cost {
            seconds,
            peak_megabytes: cost::peak_megabytes(server.process.id()),
            ..meter.read(self.requests.len())
        };
        cost.print(&format!("signed webhooks, {CONNECTIONS} connections"));
        Ok(Delivered { cost, p99_milliseconds: cost::percentile(waits.concat(), 0.99), seconds_behind })
    }

    /// Sends whichever request is next, until none is left. Gives the milliseconds that each took.
    async fn sender(&self, mut stream: TcpStream, next: &AtomicUsize) -> Result<Vec<f64>> {
        stream.set_nodelay(true)?;
        let (mut waits, mut answer) = (Vec::new(), Vec::with_capacity(1_024));
        while let Some(request) = self.requests.get(next.fetch_add(1, Ordering::Relaxed)) {
            let started = Instant::now();
            stream.write_all(request).await?;
            answer.clear();
            // An answer's body is one line, which ends without the carriage return that a header has.
            while !answer.ends_with(b"\n") || answer.ends_with(b"\r\n") {
                ensure!(stream.read_buf(&mut answer).await? > 0, "the server hung up");
            }
            ensure!(answer.ends_with(b"stored: ok\n"), "the server answered {}", String::from_utf8_lossy(&answer));
            waits.push(started.elapsed().as_secs_f64() * 1e3);
        }
        Ok(waits)
    }
}

fn request(mut envelope: Value, key: &RsaKeyPair) -> Result<Vec<u8>> {
    let line = |name: &str| format!("{name}\n{}\n", envelope[name].as_str().unwrap_or_default());
    let text = ["Message", "MessageId", "Timestamp", "TopicArn", "Type"].map(line).concat();
    let mut signature = vec![0; key.public_modulus_len()];
    key.sign(&RSA_PKCS1_SHA256, &aws_lc_rs::rand::SystemRandom::new(), text.as_bytes(), &mut signature)?;
    envelope["SignatureVersion"] = "2".into();
    envelope["Signature"] = base64::engine::general_purpose::STANDARD.encode(signature).into();
    let body = envelope.to_string();
    let head = "POST /webhooks/circle HTTP/1.1\r\nhost: localhost\r\ncontent-type: text/plain; charset=UTF-8";
    Ok(format!("{head}\r\ncontent-length: {}\r\n\r\n{body}", body.len()).into_bytes())
}
