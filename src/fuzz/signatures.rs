//! A signed envelope, damaged: whatever still verifies must still say what was signed.

use aws_lc_rs::signature::{RSA_PKCS1_SHA256, RsaKeyPair};
use base64::Engine;
use serde_json::json;

use crate::event::{Source, Trust, notification};
use crate::sources::circle::sns::{Certificate, Envelope, SnsUrl};
use crate::sources::json;

const TOPIC: &str = "arn:aws:sns:us-west-2:908968368384:prod_platform-notifications-topic";
const HOST: &str = "sns.us-west-2.amazonaws.com";

#[test]
fn what_verifies_is_what_was_signed_and_verifies_again_from_the_log() {
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_RSA_SHA256).unwrap();
    let pem = rcgen::CertificateParams::new([HOST.to_owned()]).unwrap().self_signed(&key).unwrap().pem();
    let (certificate, key) =
        (Certificate::from_pem(pem.into()).unwrap(), RsaKeyPair::from_pkcs8(&key.serialize_der()).unwrap());
    let mut envelope = json!({
        "Message": r#"{"clientId":"c","notificationType":"payments","payment":{"id":"p1","description":"é"}}"#,
        "MessageId": "m1", "Timestamp": "2026-03-02T12:00:00.000Z", "TopicArn": TOPIC, "Type": "Notification",
    });
    let names = ["Message", "MessageId", "Timestamp", "TopicArn", "Type"];
    let text = names.map(|name| format!("{name}\n{}\n", envelope[name].as_str().unwrap())).concat();
    let mut signature = vec![0; key.public_modulus_len()];
    key.sign(&RSA_PKCS1_SHA256, &aws_lc_rs::rand::SystemRandom::new(), text.as_bytes(), &mut signature).unwrap();
    envelope["Signature"] = base64::engine::general_purpose::STANDARD.encode(signature).into();
    envelope["SignatureVersion"] = "2".into();
    envelope["SigningCertURL"] = format!("https://{HOST}/a.pem").into();
    envelope["UnsubscribeURL"] = format!("https://{HOST}/?Action=Unsubscribe&SubscriptionArn={TOPIC}").into();
    envelope["MessageAttributes"] = json!({"clientId": {"Type": "String", "Value": "c"}});

    // What an envelope says, and the body to store, if it verifies.
    let admit = |bytes: &[u8]| {
        let admitted = json::with_object(&json::decode(bytes), |object| {
            let envelope = Envelope::of(object)?;
            let url = SnsUrl::certificate(TOPIC, &envelope.certificate_url().ok()?).ok()?;
            let url = reqwest::Url::parse(&url.to_string()).unwrap();
            assert_eq!((url.host_str(), url.port(), url.username(), url.query()), (Some(HOST), None, "", None));
            envelope.verify(&certificate).ok()?;
            let (event, message) = notification(object, bytes, Source::new(Trust::Signed, "sns"));
            Some((format!("{:?}", (event.key, event.client, event.environment, message)), event.body))
        });
        admitted.ok().flatten()
    };
    let samples = [format!("{envelope}"), format!("{envelope:#}")];
    let (signed, _) = admit(samples[0].as_bytes()).unwrap();
    super::run(&samples, 5_000, |input| {
        let Some((said, stored)) = admit(input) else { return false };
        assert_eq!(said, signed);
        assert_eq!(admit(&stored), Some((said, stored)));
        true
    });
}
