//! One alert, or a digest of several, as a message.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use reqwest::Url;
use serde_json::json;
use sqlx::PgConnection;
use uuid::Uuid;

use super::alert::{Alert, AlertKind};
use crate::app::send::Letter;
use crate::model::Time;

/// A digest counts the rest. It keeps a request under the 20 KB that Standard Webhooks recommends.
const MAX_LISTED: usize = 25;

pub struct Message {
    pub id: Uuid,
    pub client: Option<String>,
    pub raised_at: Time,
    pub alerts: Vec<Alert>,
}

impl Message {
    pub async fn read(connection: &mut PgConnection, client: &str, id: Uuid) -> Result<Self> {
        let alerts = "SELECT * FROM alerts WHERE client = $1 AND message = $2 ORDER BY currency, abs(amount) DESC, key";
        let mut alerts: Vec<Alert> = sqlx::query_as(alerts).bind(client).bind(id).fetch_all(&mut *connection).await?;
        alerts.sort_by_key(|it| it.kind);
        let first = sqlx::query_scalar("SELECT min(raised_at) FROM alerts WHERE client = $1 AND message = $2");
        let first: Option<Time> = first.bind(client).bind(id).fetch_one(connection).await?;
        Ok(Self { id, client: Some(client.to_owned()), raised_at: first.context("it has no alerts")?, alerts })
    }

    /// `pages` is where the pages begin, with no query.
    pub fn letter(&self, pages: &Url) -> Result<Letter> {
        let link = |page: &str| -> Result<String> {
            let mut url: Url = format!("{}{page}", pages.as_str().trim_end_matches('/')).parse()?;
            if let Some(client) = &self.client {
                url.query_pairs_mut().append_pair("client", client);
            }
            Ok(url.into())
        };
        let mut counts = BTreeMap::<AlertKind, usize>::new();
        self.alerts.iter().for_each(|it| *counts.entry(it.kind).or_default() += 1);
        let first = self.alerts.first().context("it has no alerts")?.kind;
        let (name, headline) = match self.alerts.len() {
            1 => (first.to_string(), first.title().to_owned()),
            count => ("digest".to_owned(), format!("{count} alerts, the first: {}", first.title())),
        };

        let (mut lines, mut listed, mut unlisted) = (Vec::new(), Vec::new(), counts.clone());
        for Alert { kind, subject, wallet, currency, amount, text, page, .. } in self.alerts.iter().take(MAX_LISTED) {
            let url = link(page)?;
            lines.extend([text.clone(), url.clone(), String::new()]);
            unlisted.entry(*kind).and_modify(|count| *count -= 1);
            listed.push(json!({
                "kind": kind.to_string(), "subject": subject, "wallet": wallet, "currency": currency, "amount": amount, "text": text, "url": url,
            }));
        }
        for (kind, count) in unlisted.into_iter().filter(|(_, count)| *count > 0) {
            lines.extend([format!("{}: {count} more.", kind.title()), link(kind.page())?, String::new()]);
        }
        lines.extend(self.client.iter().map(|client| format!("Client {client}.")));

        let counts = BTreeMap::from_iter(counts.into_iter().map(|(kind, count)| (kind.to_string(), count)));
        let data = json!({"client": self.client, "counts": counts, "alerts": listed});
        Ok(Letter {
            id: format!("msg_{}", self.id.simple()),
            subject: format!("tieout: {headline}"),
            opening: format!("{headline}."),
            lines,
            attachments: Vec::new(),
            json: Some(json!({"type": format!("alert.{name}"), "timestamp": self.raised_at, "data": data})),
        })
    }
}
