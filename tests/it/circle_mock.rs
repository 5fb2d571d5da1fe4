//! Circle's API for a generated company, with the real one's faults.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::response::{AppendHeaders, IntoResponse, Response};
use serde_json::{Value, json};
use tieout::internals::{Company, Time, WALLET};

use crate::harness::{Ledger, text, usd};

pub const KEY: &str = "TEST_API_KEY:0123456789abcdef:fedcba9876543210";

/// By the member that a notification carries a resource in. This account lacks the other paths.
const LISTS: [(&str, &str); 12] = [
    ("payment", "/v1/payments"),
    ("paymentIntent", "/v1/paymentIntents"),
    ("chargeback", "/v1/chargebacks"),
    ("reversal", "/v1/reversals"),
    ("settlement", "/v1/settlements"),
    ("payout", "/v1/payouts"),
    ("return", "/v1/returns"),
    ("transfer", "/v1/businessAccount/transfers"),
    ("deposit", "/v1/businessAccount/deposits"),
    ("creditTransfer", "/v1/credit/transfers"),
    ("creditFee", "/v1/credit/fees"),
    ("creditRepayment", "/v1/credit/repayments"),
];

#[derive(Default)]
pub struct Circle {
    /// Each list's resources as they are now, newest first.
    pub lists: BTreeMap<String, Vec<Value>>,
    /// Replies that do not depend on the query, by path and query.
    pub fixed: BTreeMap<String, Value>,
    pub settlement_of: BTreeMap<String, String>,
    pub statements: BTreeMap<String, String>,
    pub subscriptions: Vec<Value>,
    /// Every request's method, path and query, and every good reply with its path.
    pub asked: Vec<String>,
    pub replies: Vec<(String, Value)>,
    /// After this many requests, the key stops working.
    pub revoked_after: Option<usize>,
    pub faulty: bool,
    /// A request whose query holds this is always refused.
    pub refused: Option<String>,
}

impl Circle {
    pub fn of(company: &Company) -> Self {
        let (mut circle, mut now) =
            (Self { faulty: true, ..Self::default() }, BTreeMap::<(&str, String), Value>::new());
        for notice in &company.notices {
            let resource: Value = serde_json::from_str(&notice.resource).unwrap();
            if resource["proposalStatus"] == "rejected" {
                now.get_mut(&("transfer", notice.id.clone())).unwrap()["status"] = json!("failed");
            }
            now.insert((notice.key, notice.id.clone()), resource);
        }
        for (index, item) in company.batches.items.iter().enumerate() {
            circle
                .settlement_of
                .extend(item.settlement.map(|number| (company.item_id(index), company.plan.id("settlement", number))));
        }
        for (key, path) in LISTS {
            let list = circle.lists.entry(path.to_owned()).or_default();
            list.extend(now.iter().filter(|((of, _), _)| *of == key).map(|(_, resource)| resource.clone()));
            list.sort_by_key(|resource| std::cmp::Reverse(created(resource)));
        }
        // The API names a repayment's members differently, and a draw's wallet not at all.
        for (path, renames) in [
            (
                "/v1/credit/repayments",
                &[("creditTransferId", "transferId"), ("amount", "amountApplied"), ("outstandingAmount", "")][..],
            ),
            (
                "/v1/credit/transfers",
                &[
                    ("outstandingAmount", "outstanding"),
                    ("disbursedAt", "disbursedDate"),
                    ("dueAt", "dueDate"),
                    ("destination", ""),
                ],
            ),
        ] {
            for resource in circle.lists.get_mut(path).unwrap().iter_mut().filter_map(Value::as_object_mut) {
                for (from, to) in renames {
                    let value = resource.remove(*from).filter(|_| !to.is_empty());
                    resource.extend(value.map(|value| ((*to).to_owned(), value)));
                }
                if resource["status"] == "complete" {
                    resource["status"] = json!("completed");
                }
            }
        }

        for (account, amount) in company.truth(Time::MAX) {
            if let Some((wallet, currency)) =
                account.strip_prefix("assets:wallet:").and_then(|rest| rest.split_once(' '))
            {
                let query = if wallet == WALLET { String::new() } else { format!("?walletId={wallet}") };
                let reply = circle
                    .fixed
                    .entry(format!("/v1/businessAccount/balances{query}"))
                    .or_insert(json!({"available": [], "unsettled": []}));
                reply["available"].as_array_mut().unwrap().push(json!({"amount": amount, "currency": currency}));
            }
        }
        circle.fixed.insert("/v1/configuration".to_owned(), json!({"payments": {"masterWalletId": WALLET}}));
        let line = json!({"id": company.plan.id("line", 0), "status": "active", "limit": usd("100000.00"), "minBalance": usd("5000.00")});
        circle.fixed.insert("/v1/credit".to_owned(), line);
        for (day, date) in (0..company.plan.days).zip(company.plan.start.iter_days()) {
            circle.statements.insert(date.to_string(), company.circle_statement(day..day + 1));
        }
        circle
    }

    pub fn start(self, ledger: &Ledger) -> (SocketAddr, Arc<Mutex<Self>>) {
        let circle = Arc::new(Mutex::new(self));
        let shared = circle.clone();
        let reply = async move |request: Request| {
            let (head, body) = request.into_parts();
            let body = serde_json::from_slice(&axum::body::to_bytes(body, 1 << 20).await.unwrap()).unwrap_or_default();
            shared.lock().unwrap().answer(&head, &body)
        };
        (crate::sns_mock::host(&ledger.runtime, axum::Router::new().fallback(reply)), circle)
    }

    fn answer(&mut self, head: &axum::http::request::Parts, body: &Value) -> Response {
        let (path, query) = (head.uri.path(), head.uri.query().unwrap_or_default());
        self.asked.push(format!("{} {}", head.method, head.uri));
        let error =
            |status, message: &str| (status, json!({"code": -1, "message": message}).to_string()).into_response();
        let given = head.headers.get(header::AUTHORIZATION).map_or("", |value| value.to_str().unwrap());
        if given != format!("Bearer {KEY}") || self.revoked_after.is_some_and(|count| self.asked.len() > count) {
            return error(StatusCode::UNAUTHORIZED, &format!("Invalid credentials: {given}"));
        }
        if self.refused.as_ref().is_some_and(|part| query.contains(part)) {
            return error(StatusCode::BAD_REQUEST, "Invalid entity");
        }
        match self.asked.len() % 29 {
            5 | 6 if self.faulty => {
                return (StatusCode::TOO_MANY_REQUESTS, [(header::RETRY_AFTER, "0")], "error code: 1015")
                    .into_response();
            }
            17 if self.faulty => {
                return (StatusCode::BAD_GATEWAY, [(header::CONTENT_TYPE, "text/html")], "<html>Bad gateway</html>")
                    .into_response();
            }
            _ => {}
        }
        let (parent, last) = path.rsplit_once('/').unwrap();
        let mut links = Vec::new();
        let data = match (head.method.as_str(), path) {
            ("POST", "/v1/reports") if self.statements.contains_key(text(&body["date"])) => {
                json!({"id": body["date"], "status": "ready"})
            }
            ("GET", _) if last == "content" => {
                return self.statements[parent.rsplit('/').next().unwrap()].clone().into_response();
            }
            ("GET", "/v1/notifications/subscriptions") => json!(self.subscriptions),
            ("POST", "/v1/notifications/subscriptions") if !self.subscriptions.is_empty() => {
                return error(StatusCode::BAD_REQUEST, "limit reached");
            }
            ("POST", "/v1/notifications/subscriptions") => {
                let details = [
                    json!({"url": "arn:aws:sns:us-east-1:1:t", "status": "confirmed"}),
                    json!({"url": "arn:aws:sns:us-west-2:1:t", "status": "pending"}),
                ];
                self.subscriptions
                    .push(json!({"id": "sub-1", "endpoint": body["endpoint"], "subscriptionDetails": details}));
                self.subscriptions[0].clone()
            }
            ("DELETE", _) => json!(self.subscriptions.pop().map(|_| json!({}))),
            _ if self.fixed.contains_key(&head.uri.to_string()) => self.fixed[&head.uri.to_string()].clone(),
            _ if self.lists.contains_key(path) => self.page(path, query, &mut links),
            _ => match self.lists.get(parent).and_then(|list| list.iter().find(|resource| resource["id"] == last)) {
                Some(resource) => resource.clone(),
                None if path.contains("managed") => {
                    return (StatusCode::NOT_FOUND, "<html>Not found</html>").into_response();
                }
                None => {
                    return error(
                        if self.lists.contains_key(parent) { StatusCode::NOT_FOUND } else { StatusCode::FORBIDDEN },
                        "No",
                    );
                }
            },
        };
        let reply = json!({"data": data});
        self.replies.extend((head.method == "GET").then(|| (path.to_owned(), reply.clone())));
        (AppendHeaders(links.into_iter().map(|link| (header::LINK, link))), reply.to_string()).into_response()
    }

    fn page(&self, path: &str, query: &str, links: &mut Vec<String>) -> Value {
        let asked: BTreeMap<String, String> = form_urlencoded::parse(query.as_bytes()).into_owned().collect();
        let wanted = |resource: &&Value| {
            (!path.ends_with("/deposits")
                || resource["destination"]["id"] == asked.get("walletId").map_or(WALLET, String::as_str))
                && asked.get("from").is_none_or(|from| created(resource) >= from.parse().unwrap())
                && asked.get("settlementId").is_none_or(|id| self.settlement_of.get(text(&resource["id"])) == Some(id))
        };
        let all: Vec<&Value> = self.lists[path].iter().filter(wanted).collect();
        let start =
            asked.get("pageAfter").map_or(0, |id| all.iter().position(|resource| resource["id"] == *id).unwrap() + 1);
        let mut page: Vec<Value> = all.iter().skip(start).take(50).map(|resource| (*resource).clone()).collect();
        let kept = query.split("&pageAfter=").next().unwrap();
        links.push(format!(r#"<https://api.circle.com{path}?{kept}>; rel="first""#));
        links.extend((start + 50 < all.len()).then(|| {
            format!(r#"<https://api.circle.com{path}?{kept}&pageAfter={}>; rel="next""#, text(&page[49]["id"]))
        }));
        page.iter_mut().filter_map(Value::as_object_mut).for_each(|resource| drop(resource.remove("outstanding")));
        json!(page)
    }
}

fn created(resource: &Value) -> Time {
    let first_entry = || resource["history"].as_array()?.last()?["createDate"].as_str();
    resource["createDate"].as_str().or_else(first_entry).unwrap().parse().unwrap()
}

/// Where a value departs from an OpenAPI schema in its types, its required members or its statuses.
pub fn departure(spec: &Value, schema: &Value, value: &Value) -> Option<String> {
    if let Some(name) = schema["$ref"].as_str() {
        return departure(spec, spec.pointer(&name[1..]).unwrap(), value);
    }
    if let Some(choices) = schema["anyOf"].as_array().or(schema["oneOf"].as_array()) {
        return choices
            .iter()
            .map(|choice| departure(spec, choice, value))
            .collect::<Option<Vec<_>>>()
            .map(|all| all.join(" and "));
    }
    let fits = match schema["type"].as_str() {
        Some("string") => value.is_string(),
        Some("array") => value.is_array(),
        Some("object") => value.is_object(),
        Some("boolean") => value.is_boolean(),
        _ => true,
    };
    // The description shares an intent's schema with the request that makes one, and is behind on currencies.
    let required =
        schema["required"].as_array().into_iter().flatten().map(text).filter(|name| *name != "idempotencyKey");
    let is_checked = |name: &str| matches!(name, "status" | "type");
    let unlisted = |name: &str, member: &Value| {
        let schema = &schema["properties"][name];
        let schema = schema["$ref"].as_str().map_or(schema, |name| spec.pointer(&name[1..]).unwrap());
        schema["enum"].as_array().is_some_and(|listed| is_checked(name) && !listed.contains(member))
    };
    let mut members = value.as_object().into_iter().flatten();
    (!fits)
        .then(|| format!("{value} is no {}", schema["type"]))
        .or_else(|| {
            required.into_iter().find(|name| value.get(name).is_none()).map(|name| format!("{value} lacks {name}"))
        })
        .or_else(|| value.as_array()?.iter().find_map(|element| departure(spec, &schema["items"], element)))
        .or_else(|| {
            members.find_map(|(name, it)| {
                if unlisted(name, it) {
                    Some(format!("{name} is {it}"))
                } else {
                    departure(spec, &schema["properties"][name], it)
                }
            })
        })
}
