//! AWS's side of a delivery, written from its specification, and a running `tieout serve` to deliver to.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, LazyLock, Mutex};
use std::time::{Duration, Instant};

use aws_lc_rs::signature::{RSA_PKCS1_SHA256, RsaKeyPair};
use base64::Engine;
use serde_json::{Value, json};
use tokio::runtime::Runtime;

use crate::harness::text;

pub const TOPIC: &str = "arn:aws:sns:us-west-2:908968368384:prod_platform-notifications-topic";
pub const CERTIFICATE: &str = "SimpleNotificationService-test.pem";

pub struct Signer {
    key: RsaKeyPair,
    pub pem: String,
}

pub static SIGNER: LazyLock<Signer> = LazyLock::new(|| {
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_RSA_SHA256).unwrap();
    let pem = rcgen::CertificateParams::new(["sns.amazonaws.com".to_owned()]).unwrap().self_signed(&key).unwrap().pem();
    Signer { key: RsaKeyPair::from_pkcs8(&key.serialize_der()).unwrap(), pem }
});

/// An envelope around `message`, with `changes` laid over it before it is signed.
pub fn signed(message: &Value, changes: Value) -> Value {
    let mut envelope = json!({
        "Type": "Notification", "MessageId": uuid::Uuid::new_v4(), "TopicArn": TOPIC, "Message": message.to_string(),
        "Timestamp": "2026-03-02T12:00:00.000Z", "SignatureVersion": "2",
        "SigningCertURL": format!("https://sns.us-west-2.amazonaws.com/{CERTIFICATE}"),
        "UnsubscribeURL": "https://sns.us-west-2.amazonaws.com/?Action=Unsubscribe&SubscriptionArn=SECRET",
    });
    envelope.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    let names = ["Message", "MessageId", "Subject", "SubscribeURL", "Timestamp", "Token", "TopicArn", "Type"];
    let to_sign: String = names
        .iter()
        .filter(|name| envelope[name].is_string())
        .map(|name| format!("{name}\n{}\n", text(&envelope[name])))
        .collect();
    let mut signature = vec![0; SIGNER.key.public_modulus_len()];
    SIGNER
        .key
        .sign(&RSA_PKCS1_SHA256, &aws_lc_rs::rand::SystemRandom::new(), to_sign.as_bytes(), &mut signature)
        .unwrap();
    envelope["Signature"] = base64::engine::general_purpose::STANDARD.encode(signature).into();
    envelope
}

pub fn confirmation(kind: &str, topic: &str) -> Value {
    let url = format!("https://sns.us-west-2.amazonaws.com/?Action=ConfirmSubscription&TopicArn={topic}&Token=t0k3n");
    signed(&json!("You have chosen."), json!({"Type": kind, "Token": "t0k3n", "SubscribeURL": url, "TopicArn": topic}))
}

/// Serves routes on loopback until the runtime ends.
pub fn host(runtime: &Runtime, routes: axum::Router) -> SocketAddr {
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let address = listener.local_addr().unwrap();
    runtime.spawn(async { axum::serve(listener, routes).await });
    address
}

pub fn http() -> reqwest::Client {
    static CLIENT: LazyLock<reqwest::Client> =
        LazyLock::new(|| reqwest::Client::builder().no_proxy().pool_max_idle_per_host(0).build().unwrap());
    CLIENT.clone()
}

/// Polls, for long enough that only a hang fails it.
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !holds() {
        assert!(Instant::now() < deadline, "it never happened that {what}");
        std::thread::sleep(Duration::from_millis(25));
    }
}

pub struct Server {
    pub child: Child,
    /// The scheme, host and port.
    pub origin: String,
    pub webhook: String,
    pub log: Arc<Mutex<String>>,
}

impl Server {
    /// Starts a `serve` command on a free port, and waits until it listens.
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.args(["--listen", "127.0.0.1:0"]).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(child.stderr.take().unwrap()).lines().map_while(Result::ok);
        let first = lines.next().unwrap();
        let first: Value = serde_json::from_str(&first).unwrap_or_else(|_| panic!("{first}"));
        let log = Arc::new(Mutex::new(String::new()));
        let kept = log.clone();
        std::thread::spawn(move || lines.for_each(|line| kept.lock().unwrap().extend([line.as_str(), "\n"])));
        Self { child, origin: text(&first["pages"]).to_owned(), webhook: text(&first["url"]).to_owned(), log }
    }

    pub fn webhook(&self) -> String {
        self.webhook.clone()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if self.child.try_wait().is_ok_and(|status| status.is_none()) {
            let _ = rustix::process::kill_process(
                rustix::process::Pid::from_child(&self.child),
                rustix::process::Signal::TERM,
            );
            let _ = self.child.wait();
        }
    }
}

pub fn answer(runtime: &Runtime, request: reqwest::RequestBuilder) -> (u16, String) {
    runtime.block_on(async {
        let response = request.send().await.unwrap();
        (response.status().as_u16(), response.text().await.unwrap())
    })
}

/// Posts as SNS does, and gives the status and the outcome's name.
pub fn deliver(runtime: &Runtime, server: &Server, body: impl ToString) -> String {
    let (status, text) = answer(
        runtime,
        http().post(server.webhook()).header("content-type", "text/plain; charset=UTF-8").body(body.to_string()),
    );
    format!("{status} {}", text.split(':').next().unwrap())
}
