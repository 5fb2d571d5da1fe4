//! What a server answers while PostgreSQL is down. `faults` checks what survives.

use serde_json::json;
use tieout::internals::{Database, Location};

use crate::harness::{CLIENT, payment, tieout};
use crate::sns_mock::{CERTIFICATE, SIGNER, Server, answer, deliver, http, signed};

#[test]
fn with_postgres_down_it_answers_503_and_recovers_by_itself() {
    let (temp, runtime) = (tempfile::tempdir().unwrap(), tokio::runtime::Runtime::new().unwrap());
    std::fs::write(temp.path().join(CERTIFICATE), &SIGNER.pem).unwrap();
    let database = || runtime.block_on(Database::connect(&Location::Folder(temp.path().to_owned()))).unwrap();
    let (running, url) =
        (database(), format!("postgres:///postgres?user=tieout&port=5432&host={}/postgres", temp.path().display()));
    let server = Server::start(
        tieout().args(["serve", "--client", CLIENT, "--database-url", &url, "--sns-certs"]).arg(temp.path()),
    );
    let message = signed(&payment("p1", "2.00", "2026-03-02T12:00:00Z"), json!({}));
    let state = || {
        let [health, ready] =
            ["healthz", "readyz"].map(|path| answer(&runtime, http().get(format!("{}/{path}", server.origin))).0);
        (deliver(&runtime, &server, &message), health, ready)
    };
    runtime.block_on(running.close());
    assert_eq!(state(), ("503 unavailable".to_owned(), 200, 503));
    let running = database();
    assert_eq!(state(), ("200 stored".to_owned(), 200, 200));
    drop(server);
    runtime.block_on(running.close());
}
