//! Webhook subscriptions, and the keys that sign version 2 notifications.

use crate::sources::circle::reader;
use crate::sources::json::{self, Json, Object};

/// Those that deliver through SNS.
pub const SUBSCRIPTIONS: &str = "/v1/notifications/subscriptions";
/// Each of Circle's products has one of these, with `/subscriptions` and `/publicKey/{id}` under it.
const VERSION_2: [&str; 3] = ["/v2/notifications", "/v2/cpn/notifications", "/v2/stablefx/notifications"];

/// Wherever an account's subscriptions may be listed.
pub fn lists() -> impl Iterator<Item = String> {
    VERSION_2.into_iter().map(|root| format!("{root}/subscriptions")).chain([SUBSCRIPTIONS.to_owned()])
}

/// Wherever a signing key may be published.
pub fn key_paths(id: &str) -> impl Iterator<Item = String> {
    VERSION_2.into_iter().map(move |root| format!("{root}/publicKey/{id}"))
}

/// The id of the key at a URL, if that is where one is published.
pub fn key_id_in(url: &str) -> Option<&str> {
    Some(url.rsplit_once("/notifications/publicKey/")?.1)
}

#[derive(Debug)]
pub struct Subscription {
    pub id: String,
    pub endpoint: String,
    /// One for each of Circle's regions. Version 2 has one only, which is `enabled` or `disabled`.
    pub statuses: Vec<String>,
}

impl Subscription {
    pub fn is(&self, status: &str) -> bool {
        self.statuses.iter().any(|held| held == status)
    }
}

pub fn read_subscriptions(body: &str) -> Option<Vec<Subscription>> {
    let subscription = |object: Object<'_>| {
        let details = reader::list(&object, "subscriptionDetails").unwrap_or_default();
        let regions = details.into_iter().filter_map(|detail| Some(reader::word(&detail.object()?, "status")?.into()));
        let switch =
            object.text("enabled").map(|enabled| if enabled == "true" { "enabled" } else { "disabled" }.into());
        let (id, endpoint) =
            (object.text("id")?.into_owned(), object.text("endpoint").unwrap_or_default().into_owned());
        Some(Subscription { id, endpoint, statuses: regions.chain(switch).collect() })
    };
    let all = |data: Json<'_>| data.one_or_many().into_iter().map(|it| subscription(it.object()?)).collect();
    json::with_object(body, |reply| all(reply.get("data")?)).ok()?
}

pub fn request(endpoint: &str) -> serde_json::Value {
    serde_json::json!({"endpoint": endpoint})
}
