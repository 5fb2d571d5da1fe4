//! Circle's envelope: which resource a notification carries, and which others that one embeds.

use smol_str::{SmolStr, format_smolstr};

use super::observation::{Field, Observation, Status, Value};
use super::reader::{self, Problem, Reader};
use super::{resources, v2};
use crate::model::{Id, Key, Kind, MAX_ID_BYTES, storable};
use crate::sources::json::{self, Json, Object};

/// The member that holds the resource decides its kind, since one topic can carry several and one
/// kind can come under several topics.
const RESOURCE_KEYS: &[(&str, Kind)] = &[
    ("payment", Kind::Payment),
    ("reversal", Kind::Reversal),
    ("chargeback", Kind::Chargeback),
    ("settlement", Kind::Settlement),
    ("paymentIntent", Kind::Intent),
    ("payout", Kind::Payout),
    ("return", Kind::Return),
    ("transfer", Kind::Transfer),
    ("approvalWorkflow", Kind::Approval),
    ("deposit", Kind::Deposit),
    ("conversion", Kind::Conversion),
    ("creditTransfer", Kind::Draw),
    ("creditFee", Kind::CreditFee),
    ("creditRepayment", Kind::Repayment),
    ("card", Kind::Card),
    ("wire", Kind::WireAccount),
    ("ach", Kind::AchAccount),
    ("addressBookRecipient", Kind::Recipient),
    ("externalEntity", Kind::Entity),
];

/// Circle embeds three deep at most: a payment's refund's cancel's original.
const MAX_EMBEDDING: usize = 6;

/// All that one message says. Reading never fails: what cannot be read is listed instead.
#[derive(Debug, Default)]
pub struct Reading {
    pub client: Option<Id>,
    pub topic: Option<SmolStr>,
    /// The resource that the message is about comes first.
    pub observations: Vec<Observation>,
    /// Each with the id of the resource, where it has one.
    pub problems: Vec<(Option<Id>, Problem)>,
}

pub fn is_notification(object: &Object<'_>) -> bool {
    object.get("notificationType").is_some()
        || object.get("clientId").is_some() && RESOURCE_KEYS.iter().any(|(name, _)| object.get(name).is_some())
}

/// What `read_notification` gives as the client, without reading the rest.
pub fn read_client(message: &str) -> Option<Id> {
    json::with_object(message, client).ok()?
}

fn client(envelope: &Object<'_>) -> Option<Id> {
    reader::id(envelope, "clientId").ok()?
}

pub fn read_notification(message: &str) -> Reading {
    let mut reading = Reading::default();
    if let Err(error) = json::with_object(message, |envelope| reading.envelope(envelope)) {
        let cause = if error.is_data() { "it is some other JSON value".to_owned() } else { json::cause(&error) };
        reading.problems.push((None, format!("the message is not a JSON object: {cause}")));
    }
    reading
}

/// Gives `None` for a type that tieout does not book. Circle's other products have payments and
/// transfers too, which are not these, so only Mint's types are read.
pub fn read_version_2(envelope: &v2::Envelope<'_, '_>) -> Option<Reading> {
    let full_type = envelope.kind();
    let topic = full_type.strip_prefix("mint.")?.split('.').next()?;
    let mut reading = Reading { topic: Some(storable(&full_type, MAX_ID_BYTES)), ..Reading::default() };
    // Circle types the payload as "any". It may be the resource, or hold it as version 1 does.
    let singular = topic.replace("ies", "y");
    let named = RESOURCE_KEYS.iter().find(|(name, _)| *name == singular.trim_end_matches('s'));
    let read = json::with_object(&envelope.payload(), |payload| {
        reading.client = client(payload);
        match (held_resource(payload).filter(|_| payload.get("id").is_none()), named) {
            (Some((kind, outer)), _) => reading.subject(kind, &outer, topic),
            (None, Some((_, kind))) => reading.subject(*kind, payload, topic),
            (None, None) => return false,
        }
        true
    });
    match read {
        Ok(true) => {}
        Err(_) if named.is_some() => {
            reading.problems.push((None, "its `notification` is not a JSON object".to_owned()))
        }
        _ => return None,
    }
    Some(reading)
}

fn held_resource<'a>(holder: &Object<'a>) -> Option<(Kind, Object<'a>)> {
    RESOURCE_KEYS.iter().find_map(|(name, kind)| Some((*kind, holder.object(name)?)))
}

/// Circle's webhooks put a prefix before the UUID of a credit fee or a repayment, and its API does not.
/// The books use the webhooks' form, so that the two are one resource.
pub fn canonical_id(kind: Kind, id: &str) -> Id {
    let is_uuid = || id.len() == uuid::fmt::Hyphenated::LENGTH && uuid::Uuid::try_parse(id).is_ok();
    match kind {
        Kind::CreditFee if is_uuid() => format_smolstr!("fee-{id}"),
        Kind::Repayment if is_uuid() => format_smolstr!("rep-{id}"),
        _ => id.into(),
    }
}

impl Reading {
    fn envelope(&mut self, envelope: &Object<'_>) {
        self.client = client(envelope);
        self.topic = envelope.text("notificationType").map(|topic| storable(&topic, MAX_ID_BYTES));
        let topic = self.topic.clone().unwrap_or_default();
        let Some((kind, outer)) = held_resource(envelope) else {
            let id = envelope.members().find_map(|(_, value)| reader::id(&value.object()?, "id").ok()?);
            self.problems.push((id, format!("topic `{topic}` carries no resource that tieout knows")));
            return;
        };
        self.subject(kind, &outer, &topic);
    }

    /// Reads the resource that a notification is about.
    fn subject(&mut self, kind: Kind, outer: &Object<'_>, topic: &str) {
        let wrapped = outer.object("data").filter(|_| outer.get("id").is_none());
        let Some(at) = self.resource(kind, wrapped.as_ref().unwrap_or(outer), None, 0) else { return };
        let first = &mut self.observations[at];
        first.heard_by(Field::Notified);
        let managed = wrapped.is_some() && topic != "creditTransfers" || topic.eq_ignore_ascii_case("creditTransfer");
        if kind == Kind::Draw && managed {
            first.fill(Field::Managed, Value::Set);
        }
        if kind == Kind::Approval
            && (first.status == Some(Status::Rejected) || topic.to_lowercase().ends_with("rejected"))
        {
            let mut transfer = Observation::new(Key::new(Kind::Transfer, &first.key.id), false);
            (transfer.status, transfer.updated) = (Some(Status::Failed), first.updated);
            self.observations.push(transfer);
        }
    }

    /// Reads a resource and those it embeds, and gives its place among the observations. `holder`
    /// is the original that embeds it.
    pub(super) fn resource(
        &mut self,
        kind: Kind,
        object: &Object<'_>,
        holder: Option<&Key>,
        depth: usize,
    ) -> Option<usize> {
        let id = reader::id(object, if kind == Kind::Approval { "transferId" } else { "id" })
            .map(|id| id.or_else(|| reader::id(object, "walletId").ok()?.filter(|_| kind == Kind::Entity)));
        let mut observation = match observe(kind, &id, object, depth) {
            Ok(observation) => observation,
            Err(problem) => {
                self.problems.push((id.ok().flatten(), format!("in its {}, {problem}", kind.noun())));
                return None;
            }
        };
        if let Some(holder) = holder {
            observation.fill(Field::Original, Value::Text(holder.id.clone()));
            if holder.kind == Kind::Refund {
                observation.fill(Field::OfRefund, Value::Set);
            }
        }
        let (key, at) = (observation.key.clone(), self.observations.len());
        self.observations.push(observation);
        self.embedded(&key, object, depth + 1);
        let date = |it: &Observation| it.updated.map(Value::Time).or(it.get(Field::Created).cloned());
        if let Some(held_at) = date(&self.observations[at]) {
            let undated = self.observations[at + 1..].iter_mut().filter(|it| date(it).is_none());
            undated.for_each(|it| it.fill(Field::Mentioned, held_at.clone()));
        }
        Some(at)
    }

    fn embedded(&mut self, key: &Key, object: &Object<'_>, depth: usize) {
        let children: &[(&str, Kind)] = match key.kind {
            Kind::Payment => &[("refunds", Kind::Refund), ("cancel", Kind::Cancel)],
            Kind::Refund => &[("cancel", Kind::Cancel)],
            Kind::Payout => &[("return", Kind::Return)],
            _ => &[],
        };
        for (name, kind) in children {
            let Some(value) = object.get(name) else { continue };
            for child in value.one_or_many().into_iter().filter_map(Json::object) {
                if child.any(&["id", "amount"]).is_some() {
                    self.resource(*kind, &child, Some(key), depth);
                }
            }
        }
        // A cancel's original may be a payment or a refund, so a bare id of one observes neither.
        if matches!(key.kind, Kind::Refund | Kind::Cancel)
            && let Some(original) = object.object("originalPayment")
            && original.get("id").is_some()
            && (key.kind == Kind::Refund || original.any(&["type", "amount"]).is_some())
        {
            self.resource(Kind::Payment, &original, None, depth);
        }
    }
}

fn observe(
    kind: Kind,
    id: &Result<Option<Id>, Problem>,
    object: &Object<'_>,
    depth: usize,
) -> Result<Observation, Problem> {
    if depth > MAX_EMBEDDING {
        return Err(format!("resources are embedded more than {MAX_EMBEDDING} deep"));
    }
    let id = id.clone()?.ok_or("there is no `id`")?;
    let kind = match (kind, reader::word(object, "type").as_deref()) {
        (Kind::Payment, Some("refund")) => Kind::Refund,
        (Kind::Payment | Kind::Refund, Some("cancel")) => Kind::Cancel,
        (Kind::Payment, Some("reversal")) => Kind::Reversal,
        (Kind::Payment, None) if object.any(&["originalPayment", "originalPaymentId"]).is_some() => {
            return Err("it names an original but no `type`, so it may be a refund or a cancel".to_owned());
        }
        // Booking it as a sale could have the sign wrong.
        (Kind::Payment, Some(other)) if other != "payment" => return Err(format!("`type` is unknown ({other})")),
        _ => kind,
    };
    let mut observation = Observation::new(Key { kind, id: canonical_id(kind, &id) }, depth == 0);
    resources::read(&mut Reader { from: object, to: &mut observation })?;
    Ok(observation)
}
