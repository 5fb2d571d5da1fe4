//! Version 2 notifications, which Circle signs itself.

use std::net::SocketAddr;

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair, KeyPair};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use crate::circle_mock::{Circle, KEY, Product};
use crate::evidence::{check, unpack};
use crate::harness::{CLIENT, Ledger, payment, program, shared, text};
use crate::sns_mock::{Server, answer, deliver, http};

const KEY_ID: &str = "11111111-1111-4111-8111-111111111111";
const OURS: &str = "22222222-2222-4222-8222-222222222222";

fn circle(key_path: &str, key: Value, subscription: &str) -> Circle {
    let mut circle = Circle::new(&[Product::Mint]);
    circle.fixed.insert(key_path.to_owned(), key);
    let listed = json!([{"id": subscription, "endpoint": "https://example.com/webhooks/circle", "enabled": true}]);
    circle.fixed.insert("/v2/notifications/subscriptions".to_owned(), listed);
    circle
}

fn serve(ledger: &Ledger, circle: SocketAddr, key: &str, flags: &str) -> Server {
    let line = format!("serve --client {CLIENT} --sync-minutes 0 --circle-url http://{circle} {flags}");
    Server::start(ledger.command(&line).env("CIRCLE_API_KEY", key))
}

fn post(ledger: &Ledger, server: &Server, body: &str, key_id: &str, signature: &str) -> String {
    let request =
        http().post(server.webhook()).header("X-Circle-Key-Id", key_id).header("X-Circle-Signature", signature);
    let (status, said) = answer(&ledger.runtime, request.body(body.to_owned()));
    format!("{status} {}", said.split(':').next().unwrap())
}

fn envelope(subscription: &str, kind: &str, notification: &Value) -> String {
    let envelope = json!({
        "subscriptionId": subscription, "notificationId": uuid::Uuid::new_v4(), "notificationType": kind, "notification": notification,
        "timestamp": "2026-03-02T12:00:01Z", "version": 2,
    });
    envelope.to_string()
}

#[test]
fn circle_s_own_sample_verifies_when_it_comes_and_from_the_log() {
    let (Some(folder), ledger) = (shared("data/circle-v2"), Ledger::new()) else { return };
    let [body, signature, key] = ["webhooks-test.body.json", "webhooks-test.signature.b64", "public-key-reply.json"]
        .map(|name| std::fs::read_to_string(folder.join(name)).unwrap());
    let key = serde_json::from_str::<Value>(&key).unwrap()["data"].take();
    let (id, subscription) = (text(&key["id"]), uuid::Uuid::nil().to_string());
    let (address, _) = circle(&format!("/v2/notifications/publicKey/{id}"), key.clone(), &subscription).start(&ledger);
    let server = serve(&ledger, address, KEY, "");
    assert_eq!(post(&ledger, &server, &body.replace("world", "World"), id, signature.trim()), "403 bad_signature");
    assert_eq!(post(&ledger, &server, &body, id, signature.trim()), "200 stored");
    assert_eq!(ledger.json("verify")["signatures"], 1);
}

#[test]
fn what_is_signed_and_ours_is_stored_and_what_we_know_of_it_is_booked() {
    let (ledger, pair) = (Ledger::new(), EcdsaKeyPair::generate(&ECDSA_P256_SHA256_ASN1_SIGNING).unwrap());
    let key = json!({"id": KEY_ID, "algorithm": "ECDSA_SHA_256", "publicKey": STANDARD.encode(pair.public_key().as_der().unwrap().as_ref())});
    let sign = |body: &str| STANDARD.encode(pair.sign(&aws_lc_rs::rand::SystemRandom::new(), body.as_bytes()).unwrap());
    let send = |server: &Server, body: &str| post(&ledger, server, body, KEY_ID, &sign(body));
    let (address, circle) = circle(&format!("/v2/cpn/notifications/publicKey/{KEY_ID}"), key, OURS).start(&ledger);
    let sale = |id| payment(id, "5.00", "2026-03-02T12:00:00Z");
    let first = envelope(OURS, "mint.payments", &sale("p1")["payment"]);

    // What cannot be checked now must be sent again.
    for api_key in ["", "a-revoked-key"] {
        assert_eq!(send(&serve(&ledger, address, api_key, ""), &first), "503 unavailable");
    }
    let server = serve(&ledger, address, KEY, "");
    let mut theirs = sale("p9");
    theirs["clientId"] = json!("another");
    assert_eq!(deliver(&ledger.runtime, &server, &first), "400 no_signature_headers");
    assert_eq!(post(&ledger, &server, &first, OURS, &sign(&first)), "403 unknown_key");
    assert_eq!(post(&ledger, &server, &first, "../subscriptions", &sign(&first)), "403 unknown_key");
    assert_eq!(post(&ledger, &server, &first, KEY_ID, &sign("{}")), "403 bad_signature");
    assert_eq!(send(&server, &envelope(KEY_ID, "mint.payments", &sale("p9")["payment"])), "403 foreign_subscription");
    assert_eq!(send(&server, &envelope(OURS, "mint.payments", &theirs)), "403 foreign_client");
    assert_eq!(ledger.json("verify")["events"], 0);

    assert_eq!([send(&server, &first), send(&server, &first)], ["200 stored", "200 repeat"]);
    let mut erased = sale("p2");
    erased["payment"]["metadata"] = json!({"email": "jo@example.com"});
    assert_eq!(send(&server, &envelope(OURS, "mint.payments", &erased)), "200 stored");
    for kind in ["cpn.payment.completed", "cpn.payment.completed", "transactions.inbound"] {
        assert_eq!(send(&server, &envelope(OURS, kind, &sale("p8")["payment"])), "200 stored");
    }
    assert_eq!(
        circle
            .lock()
            .unwrap()
            .asked
            .iter()
            .filter(|it| it.ends_with(&format!("cpn/notifications/publicKey/{KEY_ID}")))
            .count(),
        2
    );
    drop(server);

    // The key is in the log, so with the subscription named, nothing is asked of Circle.
    let server = serve(&ledger, address, "", &format!("--subscription {OURS}"));
    assert_eq!(send(&server, &envelope(OURS, "mint.payments", &sale("p3")["payment"])), "200 stored");
    assert_eq!(ledger.pick("list payments", "id"), ["p1", "p2", "p3"]);
    let mut unread = ledger.pick("breaks --kind unreadable", "resource");
    unread.sort();
    assert_eq!(unread, ["cpn.payment.completed", "transactions.inbound"]);
    ledger.ok("erase jo@example.com --reason asked");
    assert_eq!(ledger.json("verify")["signatures"], 5);

    let Some(_) = program("openssl") else { return };
    let folder = unpack(&ledger, "p1");
    let checked = check(folder.path());
    assert!(
        checked.contains(&"events/1 signature: OK".to_owned()) && checked.iter().all(|it| it.ends_with("OK")),
        "{checked:?}"
    );
    std::fs::write(folder.path().join("events/1/signed.txt"), first.replace("5.00", "6.00")).unwrap();
    assert!(check(folder.path()).contains(&"events/1 signature: FAILED".to_owned()));
}

#[test]
fn an_archive_of_them_is_imported_for_the_client_that_is_named() {
    let ledger = Ledger::new();
    ledger.write("in.json", envelope(OURS, "mint.payments", &payment("p1", "5.00", "2026-03-02T12:00:00Z")["payment"]));
    ledger.ok(&format!("import in.json --client {CLIENT}"));
    assert_eq!(ledger.pick("list payments", "client id"), [format!("{CLIENT} p1")]);
}
