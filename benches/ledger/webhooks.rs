//! Signed deliveries to the real server, as fast as it will answer them.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use aws_lc_rs::signature::{RSA_PKCS1_SHA256, RsaKeyPair};
use base64::Engine;
use futures_util::future::try_join_all;
use serde_json::Value;
use tieout::internals::{Company, Notice};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::cost::{self, Cost, Worker};
use crate::ledger::Ledger;
use crate::server::Server;

const CONNECTIONS: usize = 64;
/// So that the other work is in full swing.
const HEAD_START: Duration = Duration::from_millis(500);

pub struct Deliveries {
    pub company: Company,
    certificate: (String, String),
    /// Whole HTTP requests, so that the senders take as little of the machine as they can.
    requests: Vec<Vec<u8>>,
}

pub struct Delivered {
    /// The time runs to the last answer, and the processor time until the books have caught up.
    pub cost: Cost,
    pub p99_milliseconds: f64,
}

impl Deliveries {
    pub fn sign(company: Company) -> Result<Self> {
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

    fn serve<'l>(&self, ledger: &'l Ledger) -> Result<Server<'l>> {
        std::fs::write(ledger.path(&self.certificate.0), &self.certificate.1)?;
        Server::start(ledger, &self.company.client, &[])
    }

    pub fn send(&self, ledger: &Ledger) -> Result<Delivered> {
        let server = self.serve(ledger)?;
        let meter = ledger.meter(Worker::Process(server.process.id()))?;
        let p99_milliseconds = send_all(&server.address, &self.requests)?;
        let seconds = meter.read(0).seconds;
        server.get("/api/v1/balances")?;
        let peak_megabytes = cost::peak_megabytes(server.process.id());
        Ok(Delivered { cost: Cost { seconds, peak_megabytes, ..meter.read(self.requests.len()) }, p99_milliseconds })
    }

    /// A third of them beside each kind of work, which goes on until they are all answered. Gives each p99.
    pub fn send_beside_work(&self, ledger: &Ledger, company: &Company) -> Result<Vec<(&'static str, f64)>> {
        let (server, records) = (self.serve(ledger)?, company.own_records().csv());
        let date = company.plan.end().date().to_string();
        let work: [(_, &dyn Fn() -> Result<()>); 3] = [
            ("beside a report", &|| server.get(&format!("/report/ageing?to={date}"))),
            ("beside a rebuild", &|| ledger.run(&["rebuild"]).map(drop)),
            ("beside an upload", &|| server.post("records", &records)),
        ];
        let beside = |((name, work), requests): ((_, &dyn Fn() -> Result<()>), _)| {
            let address = &server.address;
            std::thread::scope(|scope| {
                let sending = scope.spawn(move || {
                    std::thread::sleep(HEAD_START);
                    send_all(address, requests)
                });
                while !sending.is_finished() {
                    work()?;
                }
                server.get("/api/v1/balances")?;
                Ok((name, sending.join().ok().context("a sender failed")??))
            })
        };
        work.into_iter().zip(self.requests.chunks(self.requests.len().div_ceil(3))).map(beside).collect()
    }
}

/// Gives the p99 in milliseconds.
fn send_all(address: &str, requests: &[Vec<u8>]) -> Result<f64> {
    let (runtime, next) = (tokio::runtime::Builder::new_current_thread().enable_all().build()?, AtomicUsize::new(0));
    let streams = runtime.block_on(try_join_all((0..CONNECTIONS).map(|_| TcpStream::connect(address))))?;
    let waits = runtime.block_on(try_join_all(streams.into_iter().map(|stream| sender(stream, requests, &next))))?;
    Ok(cost::percentile(waits.concat(), 0.99))
}

/// Sends whichever request is next, until none is left. Gives the milliseconds that each took.
async fn sender(mut stream: TcpStream, requests: &[Vec<u8>], next: &AtomicUsize) -> Result<Vec<f64>> {
    stream.set_nodelay(true)?;
    let (mut waits, mut answer) = (Vec::new(), Vec::with_capacity(1_024));
    while let Some(request) = requests.get(next.fetch_add(1, Ordering::Relaxed)) {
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
