//! The endpoint: it takes everything authentic and ours, and nothing else.

pub mod deployed;
mod version_2;

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};

use axum::http::{StatusCode, Uri};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use crate::harness::{CLIENT, Ledger, payment, shared, skip, text};
use crate::sns_mock::{
    CERTIFICATE, SIGNER, Server, TOPIC, answer, confirmation, deliver, eventually, host, http, signed,
};

fn sale(id: &str) -> Value {
    let mut sale = payment(id, "5.00", "2026-03-02T12:00:00Z");
    sale["payment"]["metadata"] = json!({"email": "private@example.com"});
    sale
}

/// moto picks the service by this header, and takes a request without one for S3's.
const FOR_MOTO_S_SNS: &str =
    "AWS4-HMAC-SHA256 Credential=test/20260302/us-west-2/sns/aws4_request, SignedHeaders=host, Signature=0";

/// Stands for SNS: it has our certificate, confirms anything or passes it on, and notes what it was asked.
fn sns(ledger: &Ledger, behind: Option<SocketAddr>) -> (SocketAddr, Arc<Mutex<Vec<String>>>) {
    let asked = Arc::new(Mutex::new(Vec::new()));
    let noted = asked.clone();
    let reply = async move |uri: Uri| {
        noted.lock().unwrap().push(uri.to_string());
        match (uri.path().trim_start_matches('/'), behind) {
            (CERTIFICATE, _) => (StatusCode::OK, SIGNER.pem.clone()),
            (_, Some(behind)) => {
                let passed = http()
                    .get(format!("http://{behind}{uri}"))
                    .header("authorization", FOR_MOTO_S_SNS)
                    .send()
                    .await
                    .unwrap();
                let (status, body) = (passed.status(), passed.text().await.unwrap());
                assert!(body.contains("ConfirmSubscriptionResponse") || body.contains("BEGIN CERTIFICATE"), "{body}");
                (status, body)
            }
            ("", _) => (StatusCode::OK, String::new()),
            ("stalls.pem", _) => std::future::pending().await,
            ("down.pem", _) => (StatusCode::BAD_GATEWAY, String::new()),
            _ => (StatusCode::NOT_FOUND, String::new()),
        }
    };
    (host(&ledger.runtime, axum::Router::new().fallback(reply)), asked)
}

fn serve(ledger: &Ledger, sns: SocketAddr, flags: &str) -> Server {
    Server::start(&mut ledger.command(&format!("serve --client {CLIENT} --sns-stand-in {sns} {flags}")))
}

#[test]
fn a_delivery_is_stored_once_booked_and_verifiable_offline() {
    let ledger = Ledger::new();
    let (sns, asked) = sns(&ledger, None);
    let servers = [serve(&ledger, sns, ""), serve(&ledger, sns, "")];
    let post = |server: usize, body: &Value| deliver(&ledger.runtime, &servers[server], body);
    let first = signed(&sale("p1"), json!({"Subject": "payments"}));
    assert_eq!([post(0, &first), post(1, &first)], ["200 stored", "200 repeat"]);
    // Strange content is no reason to refuse, and an empty or null subject is signed as AWS signs it.
    assert_eq!(
        post(1, &signed(&json!({"clientId": CLIENT, "notificationType": "loans"}), json!({"Subject": ""}))),
        "200 stored"
    );
    assert_eq!(post(0, &signed(&sale("p2"), json!({"Subject": null}))), "200 stored");
    assert_eq!(*asked.lock().unwrap(), [format!("/{CERTIFICATE}")]);
    for request in [
        http().head(servers[0].webhook()),
        http().get(format!("{}/healthz", servers[0].origin)),
        http().get(format!("{}/readyz", servers[0].origin)),
    ] {
        assert_eq!(answer(&ledger.runtime, request).0, 200);
    }
    eventually("the server books by itself", || {
        ledger.sql("SELECT 1 / count(*) FROM reporting.payments WHERE id = 'p2'").is_ok()
    });

    let metrics = || http().get(format!("{}/metrics", servers[0].origin));
    let token = ledger.ok("token create --role viewer prometheus").stdout;
    let (_, scraped) = answer(&ledger.runtime, metrics().bearer_auth(token.trim()));
    for line in [
        r#"deliveries_total{outcome="stored"} 2"#,
        r#"kind="unreadable"} 1"#,
        "projector_lag_events{",
        "last_delivery_age_seconds{",
        "delivery_seconds_count 2",
    ] {
        assert!(scraped.contains(line), "no {line} in {scraped}");
    }
    ledger.ok("token revoke prometheus");
    assert_eq!(
        [metrics(), metrics().bearer_auth(token.trim())].map(|request| answer(&ledger.runtime, request).0),
        [401, 401]
    );

    drop(servers);
    assert_eq!(ledger.json("verify")["signatures"], 3);
    assert!(!ledger.ok("show p1 --raw").stdout.contains("SECRET"));
    ledger.refuses(
        &format!("retract {} --reason x", ledger.pick(&format!("list events --client {CLIENT}"), "batch")[0]),
        "cannot be retracted",
    );
    assert_eq!(ledger.pick("breaks --kind feed_silent --as-of 2199-01-01", "resource"), [CLIENT]);
    assert!(ledger.rows("breaks --kind feed_silent").is_empty());
}

#[test]
fn what_is_not_authentic_and_ours_is_refused_counted_and_never_stored() {
    let ledger = Ledger::new();
    let (sns, asked) = sns(&ledger, None);
    let server = serve(&ledger, sns, "");
    let with = |changes: Value| signed(&sale("p1"), changes).to_string();
    let certificate = |url: &str| with(json!({"SigningCertURL": url}));
    let mut theirs = sale("p1");
    theirs["clientId"] = json!("another-customer");
    let unsigned_attribute = json!({"MessageAttributes": {"clientId": {"Type": "String", "Value": CLIENT}}});
    let before_any_request = [
        (
            with(json!({"TopicArn": "arn:aws:sns:us-west-2:111111111111:prod_platform-notifications-topic"})),
            "403 foreign_topic",
        ),
        (with(json!({"TopicArn": TOPIC.replace("prod_", "sandbox_")})), "403 foreign_topic"),
        (signed(&theirs, unsigned_attribute).to_string(), "403 foreign_client"),
        (sale("p1").to_string(), "400 unsigned"),
        (certificate(&format!("http://{sns}/{CERTIFICATE}")), "403 foreign_url"),
        (
            signed(
                &json!(""),
                json!({"Type": "SubscriptionConfirmation", "Token": "t", "SubscribeURL": format!("http://{sns}/")}),
            )
            .to_string(),
            "403 foreign_url",
        ),
        ("[".repeat(100_000), "400 malformed"),
        (format!("{}1{}", r#"{"a":"#.repeat(65), "}".repeat(65)), "400 malformed"),
    ];
    for (body, expected) in before_any_request {
        assert_eq!(deliver(&ledger.runtime, &server, &body), expected);
    }
    assert!(asked.lock().unwrap().is_empty());
    for (body, expected) in [
        (with(json!({})).replace("5.00", "9.00"), "403 bad_signature"),
        (with(json!({"MessageId": "a\nSubject\nb"})), "400 malformed"),
        (with(json!({"Timestamp": "1974-01-01T00:00:00.000Z"})), "403 expired_certificate"),
        (certificate("https://sns.us-west-2.amazonaws.com/other.pem"), "503 unknown_certificate"),
        (certificate("https://sns.us-west-2.amazonaws.com/down.pem"), "503 unavailable"),
    ] {
        assert_eq!(deliver(&ledger.runtime, &server, &body), expected);
    }
    let mut large = TcpStream::connect(server.origin.trim_start_matches("http://")).unwrap();
    write!(large, "POST /webhooks/circle HTTP/1.1\r\nHost: x\r\nContent-Length: {}\r\n\r\n", (2 << 20) + 1).unwrap();
    let mut status = [0; 12];
    large.read_exact(&mut status).unwrap();
    assert_eq!(&status, b"HTTP/1.1 413");

    assert!(ledger.rows("list events").is_empty());
    eventually("every refusal is logged", || server.log.lock().unwrap().lines().count() == 14);
    let log = server.log.lock().unwrap().clone();
    assert!(
        log.contains("it is for another Circle client") && !log.contains("private@") && !log.contains("SECRET"),
        "{log}"
    );
}

#[test]
fn messages_that_wait_for_a_made_up_certificate_leave_room_for_authentic_ones() {
    let ledger = Ledger::new();
    let server = serve(&ledger, sns(&ledger, None).0, "");
    let authentic = |id: &str| deliver(&ledger.runtime, &server, signed(&sale(id), json!({})));
    assert_eq!(authentic("p1"), "200 stored");
    let junk = signed(&sale("p0"), json!({"SigningCertURL": "https://sns.us-west-2.amazonaws.com/stalls.pem"}));
    for _ in 0..300 {
        ledger.runtime.spawn(http().post(server.webhook()).body(junk.to_string()).send());
    }
    eventually("the surplus is turned away", || server.log.lock().unwrap().contains("waiting for a certificate"));
    assert_eq!(authentic("p2"), "200 stored");
}

#[test]
fn a_subscription_is_confirmed_and_an_unsubscription_raises_an_alarm() {
    let ledger = Ledger::new();
    let (sns, asked) = sns(&ledger, None);
    let server = serve(&ledger, sns, "");
    let confirmed = || asked.lock().unwrap().iter().filter(|url| url.contains("Token=t0k3n")).count();
    assert_eq!(deliver(&ledger.runtime, &server, confirmation("SubscriptionConfirmation", TOPIC)), "200 subscribed");
    assert_eq!(deliver(&ledger.runtime, &server, signed(&sale("p1"), json!({}))), "200 stored");
    assert_eq!(deliver(&ledger.runtime, &server, confirmation("UnsubscribeConfirmation", TOPIC)), "200 unsubscribed");
    assert_eq!(confirmed(), 1);
    assert!(ledger.pick("breaks --kind feed_silent", "explanation")[0].contains("subscription was cancelled"));
}

#[test]
fn a_trial_in_the_sandbox_does_not_hinder_production() {
    let ledger = Ledger::new();
    let (sns, sandbox) = (sns(&ledger, None).0, TOPIC.replace("prod_", "sandbox_"));
    let (trial, live) = (serve(&ledger, sns, "--sandbox"), serve(&ledger, sns, ""));
    let post = |server: &Server, body: Value| deliver(&ledger.runtime, server, body);
    assert_eq!(post(&trial, confirmation("SubscriptionConfirmation", &sandbox)), "200 subscribed");
    assert_eq!(post(&trial, confirmation("UnsubscribeConfirmation", &sandbox)), "200 unsubscribed");
    assert_eq!(post(&live, confirmation("SubscriptionConfirmation", TOPIC)), "200 subscribed");
    assert_eq!(post(&live, signed(&sale("p1"), json!({}))), "200 stored");
    assert!(ledger.rows("breaks --kind feed_silent").is_empty());
}

#[test]
fn it_will_not_start_unsafely() {
    let ledger = Ledger::new();
    ledger.refuses("serve", "It is the `clientId` in any notification");
    ledger.refuses("serve --client c --sns-stand-in 192.0.2.1:80", "loopback");
    ledger.refuses("serve --client c --tls-key k.pem", "go together");
}

#[test]
fn it_speaks_tls_and_reads_certificates_from_a_folder() {
    let ledger = Ledger::new();
    let tls = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    ledger.write("tls.pem", tls.cert.pem());
    ledger.write("tls.key", tls.signing_key.serialize_pem());
    ledger.write(&format!("certs/{CERTIFICATE}"), &SIGNER.pem);
    let server = Server::start(
        &mut ledger.command(&format!("serve --client {CLIENT} --sns-certs certs --tls-cert tls.pem --tls-key tls.key")),
    );
    let trusted = reqwest::Certificate::from_pem(tls.cert.pem().as_bytes()).unwrap();
    let client = reqwest::Client::builder().no_proxy().tls_certs_only([trusted]).build().unwrap();
    assert!(server.origin.starts_with("https://"));
    assert_eq!(
        answer(&ledger.runtime, client.post(server.webhook()).body(signed(&sale("p1"), json!({})).to_string())).0,
        200
    );
}

#[test]
fn sigterm_finishes_what_is_in_flight_and_a_stalled_sender_is_cut_off() {
    let ledger = Ledger::new();
    let mut server = serve(&ledger, sns(&ledger, None).0, "");
    let (address, body) = (server.origin.replace("http://", ""), signed(&sale("p1"), json!({})).to_string());
    let [mut finishing, stalled] = [(); 2].map(|()| {
        let mut stream = TcpStream::connect(&address).unwrap();
        write!(
            stream,
            "POST /webhooks/circle HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nContent-Length: {}\r\n\r\n",
            body.len()
        )
        .unwrap();
        stream.read_exact(&mut [0; "HTTP/1.1 100 Continue\r\n\r\n".len()]).unwrap();
        stream
    });
    kill_process(Pid::from_child(&server.child), Signal::TERM).unwrap();
    eventually("it stops listening", || TcpStream::connect(&address).is_err());
    finishing.write_all(body.as_bytes()).unwrap();
    assert!(std::io::read_to_string(finishing).unwrap().starts_with("HTTP/1.1 200"));
    assert!(std::io::read_to_string(stalled).unwrap().contains("too_slow"));
    assert!(server.child.wait().unwrap().success());
    assert_eq!(ledger.pick("list payments", "id"), ["p1"]);
}

#[test]
fn verify_notices_an_event_whose_signature_does_not_hold() {
    let ledger = Ledger::new();
    ledger.write(&format!("certs/{CERTIFICATE}"), &SIGNER.pem);
    let forged = signed(&sale("p2"), json!({})).to_string().replace("5.00", "9.00");
    ledger.write("in.jsonl", format!("{}\n{forged}\n{}", signed(&sale("p1"), json!({})), sale("p3")));
    let ran = ledger.run("import in.jsonl --verify --sns-certs certs");
    assert!(
        ran.code == 1
            && ran.stderr.contains("in.jsonl:2: refused: its signature does not match")
            && ran.stderr.contains(":3: refused"),
        "{ran:?}"
    );
    assert_eq!(ledger.pick(&format!("list events --client {CLIENT}"), "resource trust"), ["p1 signed"]);

    // Someone who can rewrite the whole chain still cannot sign for AWS.
    ledger.tamper(
        "UPDATE events SET body = decode(replace(encode(body, 'escape'), '5.00', '9.00'), 'escape') WHERE kind = 'notification';
         UPDATE events SET header = decode(regexp_replace(encode(header, 'escape'), '[0-9a-f]{64}\"}$', encode(sha256(salt || body), 'hex') || '\"}'), 'escape');
         UPDATE events SET hash = sha256(decode(repeat('00', 32), 'hex') || header);
         UPDATE streams s SET hash = (SELECT hash FROM events WHERE client = s.client)",
    );
    let ran = ledger.run("verify");
    assert!(ran.code == 1 && ran.stdout.contains("recorded as signed, but its signature does not match"), "{ran:?}");
}

#[test]
fn real_aws_messages_verify_and_fail_when_any_signed_member_changes() {
    let Some(folder) = shared("data/sns") else { return };
    let files = std::fs::read_dir(&folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|it| it == "json"));
    let messages: Vec<Value> =
        files.map(|path| serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()).collect();
    assert_eq!(messages.len(), 21);
    let mut changed = Vec::new();
    for message in &messages {
        for name in ["Message", "MessageId", "Subject", "SubscribeURL", "Timestamp", "Token", "TopicArn", "Type"]
            .into_iter()
            .filter(|name| message[name].is_string())
        {
            let mut copy = message.clone();
            copy[name] = match (name, text(&message[name])) {
                ("Type", "SubscriptionConfirmation") => "UnsubscribeConfirmation".to_owned(),
                ("Type", _) => "SubscriptionConfirmation".to_owned(),
                ("Timestamp", time) => time.replace('Z', "0Z"),
                (_, value) => format!("{value}0"),
            }
            .into();
            changed.push(copy);
        }
    }
    // Every topic is allowed, the changed ones too, so that it is the signature that decides.
    let topics: std::collections::BTreeSet<&str> =
        messages.iter().chain(&changed).map(|message| text(&message["TopicArn"])).collect();
    let ledger = Ledger::new();
    let import = |all: &[Value]| -> Value {
        ledger.write("in.json", json!(all).to_string());
        let flags = format!(
            "--verify --format json --sns-certs {} --topic {}",
            folder.join("certs").display(),
            Vec::from_iter(topics.clone()).join(",")
        );
        serde_json::from_str(&ledger.run(&format!("import in.json {flags}")).stdout).unwrap()
    };
    assert_eq!(import(&changed)["refused"], changed.len());
    assert_eq!(import(&messages)["new"], 21);
    assert_eq!(ledger.json("verify")["signatures"], 21);
}

/// moto publishes and signs by itself, but sends no confirmation. So ours is signed here, and moto
/// gets the request that confirms it.
#[test]
fn moto_s_sns_subscribes_confirms_and_publishes() {
    let address = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let mut command = Command::new("moto_server");
    command
        .args(["-H", "127.0.0.1", "-p", &address.port().to_string()])
        .env("NO_PROXY", "127.0.0.1")
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    let Ok(child) = command.spawn() else { return skip("moto_server is not installed: pip install 'moto[server]'") };
    let _moto = Server { child, origin: String::new(), webhook: String::new(), log: Arc::default() };
    eventually("moto listens", || TcpStream::connect(address).is_ok());

    let ledger = Ledger::new();
    let call = |parameters: &[(&str, &str)]| {
        let form = form_urlencoded::Serializer::new(String::new()).extend_pairs(parameters).finish();
        let request =
            http().post(format!("http://{address}/")).header("content-type", "application/x-www-form-urlencoded");
        let request = request.header("authorization", FOR_MOTO_S_SNS);
        let (status, reply) = answer(&ledger.runtime, request.body(form));
        assert_eq!(status, 200, "{reply}");
    };
    let topic = "arn:aws:sns:us-west-2:123456789012:circle";
    call(&[("Action", "CreateTopic"), ("Name", "circle")]);
    let server = serve(&ledger, sns(&ledger, Some(address)).0, &format!("--topic {topic}"));
    call(&[("Action", "Subscribe"), ("TopicArn", topic), ("Protocol", "http"), ("Endpoint", &server.webhook())]);
    assert_eq!(deliver(&ledger.runtime, &server, confirmation("SubscriptionConfirmation", topic)), "200 subscribed");
    call(&[("Action", "Publish"), ("TopicArn", topic), ("Message", &sale("p1").to_string())]);
    assert_eq!(
        ledger.pick("list events --with resource", "resource trust"),
        ["p1 signed"],
        "{}",
        server.log.lock().unwrap()
    );
    assert_eq!(ledger.json("verify")["signatures"], 2);
}
