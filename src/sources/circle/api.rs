//! Circle's REST API: where each kind of resource is listed, and what a reply says.

use super::notification::Reading;
use super::observation::{Field, Value};
use super::reader;
use crate::model::{Id, Kind, MAX_ID_BYTES, Money, storable};
use crate::sources::json::{self, Json, Object};

pub const PRODUCTION_URL: &str = "https://api.circle.com";
pub const SANDBOX_URL: &str = "https://api-sandbox.circle.com";

pub const CONFIGURATION: &str = "/v1/configuration";
/// An account has one or the other.
pub const BALANCES: [&str; 2] = ["/v1/businessAccount/balances", "/v1/balances"];
pub const MINT_LINE: &str = "/v1/credit";
pub const MANAGED_LINES: &str = "/v1/managedPayments/credit/lines";
pub const PAYMENTS: &str = "/v1/payments";
/// Without `walletId` it lists only the master wallet's.
pub const DEPOSITS: &str = "/v1/businessAccount/deposits";
pub const REPORTS: &str = "/v1/reports";
pub const SUBSCRIPTIONS: &str = "/v1/notifications/subscriptions";

/// Each list's path, its kind, and whether one resource can be read at `path/id`. Reversals and
/// returns come last of their families, so that what they undo is already known.
pub const LISTS: &[(&str, Kind, bool)] = &[
    ("/v1/paymentIntents", Kind::Intent, true),
    (PAYMENTS, Kind::Payment, true),
    ("/v1/chargebacks", Kind::Chargeback, true),
    ("/v1/reversals", Kind::Reversal, false),
    ("/v1/settlements", Kind::Settlement, true),
    ("/v1/payouts", Kind::Payout, true),
    ("/v1/businessAccount/payouts", Kind::Payout, true),
    ("/v1/returns", Kind::Return, false),
    ("/v1/transfers", Kind::Transfer, true),
    ("/v1/businessAccount/transfers", Kind::Transfer, true),
    (DEPOSITS, Kind::Deposit, false),
    ("/v1/credit/transfers", Kind::Draw, true),
    ("/v1/credit/fees", Kind::CreditFee, false),
    ("/v1/credit/repayments", Kind::Repayment, false),
];

/// What a reply says that is no observation of a resource.
#[derive(Debug, PartialEq)]
pub enum Fact {
    MasterWallet(Id),
    /// What a wallet has available. With no wallet, the master wallet.
    Balances(Option<Id>, Vec<Money>),
}

fn kind_at(path: &str) -> Option<Kind> {
    match path {
        MINT_LINE | MANAGED_LINES => Some(Kind::CreditLine),
        _ if path.starts_with(MANAGED_LINES) => Some(Kind::Draw),
        _ => LISTS
            .iter()
            .find(|(list, ..)| path.strip_prefix(list).is_some_and(|id| id.is_empty() || id.starts_with('/')))
            .map(|list| list.1),
    }
}

fn parameter(query: &str, name: &str) -> Option<Id> {
    let value = form_urlencoded::parse(query.as_bytes()).find(|(key, _)| key == name)?.1;
    Some(storable(&value, MAX_ID_BYTES))
}

pub fn read_reply(path: &str, query: &str, body: &str) -> (Reading, Option<Fact>) {
    let mut reading = Reading { topic: Some(storable(path, MAX_ID_BYTES)), ..Reading::default() };
    let read = json::with_object(body, |reply| {
        let data = reply.get("data").ok_or("the reply has no `data`")?;
        let Some(kind) = kind_at(path) else {
            return fact(path, query, &data.object().ok_or("its `data` is not an object")?);
        };
        for object in data.one_or_many().into_iter().filter_map(Json::object) {
            let Some(at) = reading.resource(kind, &object, None, 0) else { continue };
            if let Some(settlement) = parameter(query, "settlementId") {
                reading.observations[at].fill(Field::Settlement, Value::Text(settlement));
            }
            if let Some((line, _)) =
                path.strip_prefix(MANAGED_LINES).and_then(|rest| rest.strip_prefix('/')?.split_once('/'))
            {
                reading.observations[at].fill(Field::Line, Value::Text(storable(line, MAX_ID_BYTES)));
                reading.observations[at].fill(Field::Managed, Value::Set);
            }
        }
        Ok(None)
    });
    let fact = read.unwrap_or_else(|error| Err(json::cause(&error))).unwrap_or_else(|problem| {
        reading.problems.push((None, format!("in Circle's reply to {path}, {problem}")));
        None
    });
    (reading, fact)
}

fn fact(path: &str, query: &str, data: &Object<'_>) -> Result<Option<Fact>, reader::Problem> {
    if path == CONFIGURATION {
        let master = data.object("payments").map(|payments| reader::id(&payments, "masterWalletId")).transpose()?;
        return Ok(master.flatten().map(Fact::MasterWallet));
    }
    data.get("available").ok_or("there is no `available`")?;
    let available = reader::list(data, "available")?
        .into_iter()
        .filter_map(|money| reader::money_value("available", money).transpose());
    Ok(Some(Fact::Balances(parameter(query, "walletId"), available.collect::<Result<_, _>>()?)))
}

/// A subscription's id and endpoint, and its status in each of Circle's regions.
pub fn read_subscriptions(body: &str) -> Option<Vec<(String, String, Vec<String>)>> {
    let subscription = |object: Object<'_>| {
        let details = reader::list(&object, "subscriptionDetails").unwrap_or_default();
        let statuses =
            details.into_iter().filter_map(|detail| Some(reader::word(&detail.object()?, "status")?.into())).collect();
        Some((object.text("id")?.into_owned(), object.text("endpoint")?.into_owned(), statuses))
    };
    let all = |data: Json<'_>| data.one_or_many().into_iter().map(|it| subscription(it.object()?)).collect();
    json::with_object(body, |reply| all(reply.get("data")?)).ok()?
}

pub fn subscription_request(endpoint: &str) -> serde_json::Value {
    serde_json::json!({"endpoint": endpoint})
}

pub fn statement_request(day: chrono::NaiveDate, idempotency_key: uuid::Uuid) -> serde_json::Value {
    serde_json::json!({"idempotencyKey": idempotency_key, "reportType": "camt053", "date": day})
}

/// The id of the report that a request made.
pub fn report_id(body: &str) -> Option<Id> {
    json::with_object(body, |reply| reader::id(&reply.object("data")?, "id").ok()?).ok()?
}

/// What Circle says went wrong. Its errors may also be plain text or HTML.
pub fn error_message(body: &str) -> String {
    let message = json::with_object(body, |reply| reply.text("message").map(String::from)).ok().flatten();
    let plain = Some(body.trim()).filter(|text| !text.starts_with(['<', '{'])).unwrap_or_default();
    storable(message.as_deref().unwrap_or(plain), 200).into()
}
