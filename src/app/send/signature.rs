//! Signing a request as Standard Webhooks specifies, with HMAC-SHA256.

use anyhow::{Context, Result, ensure};
use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::model::Time;

/// The present secret, and those that are being retired.
const MAX_SECRETS: usize = 3;
const SHAPE: &str = "`whsec_` and then 24 to 64 bytes in base64; make one with: echo whsec_$(openssl rand -base64 32)";

pub struct Signer(Vec<hmac::Key>);

impl Signer {
    /// No message repeats a secret.
    pub fn new(secrets: &[String]) -> Result<Self> {
        ensure!(!secrets.is_empty(), "the alerts' webhook needs TIEOUT_ALERT_WEBHOOK_SECRET, which is {SHAPE}");
        ensure!(secrets.len() <= MAX_SECRETS, "the alerts' webhook takes at most {MAX_SECRETS} secrets");
        let key = |secret: &String| {
            let bytes = STANDARD.decode(secret.trim().strip_prefix("whsec_")?).ok()?;
            (24..=64).contains(&bytes.len()).then(|| hmac::Key::new(hmac::HMAC_SHA256, &bytes))
        };
        let keys = secrets.iter().map(key).collect::<Option<_>>();
        Ok(Self(keys.with_context(|| format!("the secret of the alerts' webhook must be {SHAPE}"))?))
    }

    /// `id` has no full stop, and `now` is the time of this try.
    pub fn headers(&self, id: &str, now: Time, body: &str) -> [(&'static str, String); 3] {
        let seconds = now.utc().timestamp();
        let signed = format!("{id}.{seconds}.{body}");
        let sign = |key| format!("v1,{}", STANDARD.encode(hmac::sign(key, signed.as_bytes())));
        [
            ("webhook-id", id.to_owned()),
            ("webhook-timestamp", seconds.to_string()),
            ("webhook-signature", Vec::from_iter(self.0.iter().map(sign)).join(" ")),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The vector that the Standard Webhooks project tests its own libraries with.
    #[test]
    fn it_signs_the_published_vector() {
        let signer = Signer::new(&["whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw".to_owned()]).unwrap();
        let at = "1614265330000".parse().unwrap();
        let [_, seconds, signature] = signer.headers("msg_p5jXN8AQM9LWM0D4loKWxJek", at, r#"{"test": 2432232314}"#);
        assert_eq!(seconds.1, "1614265330");
        assert_eq!(signature.1, "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=");
    }
}
