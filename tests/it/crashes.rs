//! Under load, with the server and PostgreSQL killed, nothing that was acknowledged is lost or doubled.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;
use tieout::internals::{Database, Location};

use crate::harness::{CLIENT, finish, payment, tieout};
use crate::sns_mock::{CERTIFICATE, SIGNER, Server, answer, deliver, eventually, http, signed};

const KILLS: usize = 20;
const SENDERS: usize = 8;
const MAX_DELIVERIES: usize = 50_000;

#[derive(Default)]
struct Load {
    url: Mutex<String>,
    acknowledged: Mutex<BTreeSet<String>>,
    sent: AtomicUsize,
    done: AtomicBool,
}

/// As SNS does: tries a message three times, and then gives it up.
async fn send(load: Arc<Load>) {
    while !load.done.load(SeqCst) && load.sent.load(SeqCst) < MAX_DELIVERIES {
        let id = format!("p{}", load.sent.fetch_add(1, SeqCst));
        let body = signed(&payment(&id, "2.00", "2026-03-02T12:00:00Z"), json!({})).to_string();
        for _ in 0..3 {
            let url = load.url.lock().unwrap().clone();
            match http().post(url).body(body.clone()).send().await.map(|response| response.status().as_u16()) {
                Ok(200) => {
                    load.acknowledged.lock().unwrap().insert(id);
                    break;
                }
                Ok(503) | Err(_) => tokio::time::sleep(Duration::from_millis(50)).await,
                Ok(other) => panic!("an authentic message got {other}"),
            }
        }
    }
}

/// Kills the server in this folder, and its backends, with no chance to finish anything.
fn kill_postgres(folder: &Path) {
    let pid = std::fs::read_to_string(folder.join("postgres/data/postmaster.pid"))
        .unwrap()
        .lines()
        .next()
        .unwrap()
        .to_owned();
    let kill = |pid: &str, signal| kill_process(Pid::from_raw(pid.parse().unwrap()).unwrap(), signal);
    kill(&pid, Signal::STOP).unwrap();
    for child in
        std::fs::read_to_string(format!("/proc/{pid}/task/{pid}/children")).unwrap_or_default().split_whitespace()
    {
        let _ = kill(child, Signal::KILL);
    }
    kill(&pid, Signal::KILL).unwrap();
}

#[test]
fn nothing_acknowledged_is_lost_or_doubled() {
    let (temp, runtime, load) =
        (tempfile::tempdir().unwrap(), tokio::runtime::Runtime::new().unwrap(), Arc::new(Load::default()));
    std::fs::write(temp.path().join(CERTIFICATE), &SIGNER.pem).unwrap();
    let command = |words: &[&str]| {
        let mut command = tieout();
        command.arg("--data-dir").arg(temp.path()).arg("--sns-certs").arg(temp.path()).args(words);
        command
    };
    let start = || {
        let server = Server::start(&mut command(&["serve", "--client", CLIENT]));
        *load.url.lock().unwrap() = server.webhook();
        server
    };
    let more_is_acknowledged = |more: usize| {
        let before = load.acknowledged.lock().unwrap().len();
        eventually("deliveries are acknowledged again", || {
            load.acknowledged.lock().unwrap().len() >= before + SENDERS + more
        });
    };
    let (mut server, mut rng) = (start(), fastrand::Rng::with_seed(4));
    let senders: Vec<_> = (0..SENDERS).map(|_| runtime.spawn(send(load.clone()))).collect();
    let mut victims = [[true; KILLS], [false; KILLS]].concat();
    rng.shuffle(&mut victims);
    for is_the_server in victims {
        more_is_acknowledged(rng.usize(1..80));
        std::thread::sleep(Duration::from_micros(rng.u64(0..20_000)));
        if is_the_server {
            server.child.kill().unwrap();
            server.child.wait().unwrap();
            server = start();
        } else {
            kill_postgres(temp.path());
        }
    }
    more_is_acknowledged(1);
    load.done.store(true, SeqCst);
    runtime.block_on(futures_util::future::try_join_all(senders)).unwrap();

    let verified = finish(&mut command(&["verify"]));
    assert_eq!(verified.code, 0, "{verified:?}");
    let stored =
        finish(&mut command(&["sql", "--format", "csv", "SELECT resource FROM events WHERE resource IS NOT NULL"]))
            .stdout;
    let distinct: BTreeSet<String> = stored.lines().skip(1).map(str::to_owned).collect();
    assert_eq!(distinct.len(), stored.lines().count() - 1);
    assert_eq!(load.acknowledged.lock().unwrap().difference(&distinct).count(), 0);
}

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
