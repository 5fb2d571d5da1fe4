//! Notifications as SNS delivers them: in envelopes, late, and sometimes twice.

use base64::Engine;
use fastrand::Rng;
use serde_json::{Value, json};

use super::{Company, Notice, date};
use crate::model::{HOUR, SECOND};

const TOPIC: &str = "arn:aws:sns:us-west-2:908968368384:sandbox_platform-notifications-topic";

#[derive(Clone, Copy, Debug)]
pub enum Order {
    /// Each once, in time order.
    Tidy,
    /// Seconds or hours late, and one in twenty repeated.
    Lifelike(u64),
    /// Any order at all, and one in twenty repeated.
    Shuffled(u64),
}

impl Company {
    /// The size of a real envelope, but with a signature that is only filler.
    pub fn envelope(&self, notice: &Notice) -> Value {
        let Notice { topic, key, resource, .. } = notice;
        let client = json!(self.client);
        let message = format!(
            r#"{{"clientId":{client},"notificationType":"{topic}","version":1,"customAttributes":{{"clientId":{client}}},"{key}":{resource}}}"#
        );
        // Random, so that it compresses no better than a real one.
        let (id, mut signature) = (self.plan.id(&message, 0), [0; 256]);
        Rng::with_seed(id.bytes().fold(0, |seed: u64, byte| seed.rotate_left(7) ^ u64::from(byte)))
            .fill(&mut signature);
        let signature = base64::engine::general_purpose::STANDARD.encode(signature);
        json!({
            "Type": "Notification", "MessageId": id, "TopicArn": TOPIC, "Message": message,
            "Timestamp": date(notice.at), "SignatureVersion": "1", "Signature": signature,
            "SigningCertURL": "https://sns.us-west-2.amazonaws.com/SimpleNotificationService-9c6465fa7f48f5cacd23014631ec1136.pem",
            "UnsubscribeURL": format!("https://sns.us-west-2.amazonaws.com/?Action=Unsubscribe&SubscriptionArn={TOPIC}:{}", self.client),
            "MessageAttributes": {"clientId": {"Type": "String", "Value": client}},
        })
    }

    pub fn deliveries(&self, order: Order) -> Vec<&Notice> {
        let (Order::Lifelike(seed) | Order::Shuffled(seed)) = order else { return self.notices.iter().collect() };
        let mut rng = Rng::with_seed(seed);
        let mut sent = Vec::new();
        for notice in &self.notices {
            for _ in 0..1 + u8::from(rng.u8(0..20) == 0) {
                let delay = if rng.u8(0..10) == 0 { rng.i64(0..12 * HOUR) } else { rng.i64(0..20 * SECOND) };
                sent.push((notice.at.plus(delay), notice));
            }
        }
        sent.sort_by_key(|(at, _)| *at);
        if matches!(order, Order::Shuffled(_)) {
            rng.shuffle(&mut sent);
        }
        sent.into_iter().map(|(_, notice)| notice).collect()
    }

    /// Writes the deliveries as JSON Lines.
    pub fn write_archive(&self, order: Order, out: impl std::io::Write) -> std::io::Result<()> {
        use std::io::Write;
        let mut out = std::io::BufWriter::new(out);
        self.deliveries(order).into_iter().try_for_each(|notice| writeln!(out, "{}", self.envelope(notice)))?;
        out.flush()
    }
}
