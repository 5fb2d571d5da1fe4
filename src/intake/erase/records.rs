//! A person in the company's own records.

use anyhow::Result;
use foldhash::HashSet;
use sqlx::PgConnection;

use super::StandIns;
use super::identify::Identified;
use crate::event::{Records, StoredEvent};
use crate::sources::records::RecordKind;

/// Notes each link that rests on a text which is about to go: a description of theirs, or a reference that names them.
pub async fn keep_links(tx: &mut PgConnection, client: &str, who: &Identified, stand_ins: &mut StandIns) -> Result<()> {
    let links = "SELECT scope, evidence, resource, coalesce(r.reference, r.id)
                 FROM links l JOIN records r ON (r.client, r.id, r.kind) = (l.client, l.evidence, l.scope) AND is_current
                 WHERE l.client = $1 AND \"check\" = 'records' AND basis = 'reference' AND last_position IS NULL ORDER BY resource";
    let links: Vec<(RecordKind, String, String, String)> = sqlx::query_as(links).bind(client).fetch_all(tx).await?;
    for (kind, record, item, reference) in links {
        if who.person.resources.contains(item.as_str()) || who.person.details.scrub(&reference) != reference {
            stand_ins.keep_link(kind, record, item);
        }
    }
    Ok(())
}

/// Circle's references stay, so a party that is one of them must too, or its record would come unmatched. They are in lower case.
pub async fn fixed_parties(tx: &mut PgConnection, client: &str) -> Result<HashSet<String>> {
    let query = "SELECT DISTINCT lower(customer_ref) FROM resources WHERE client = $1 AND customer_ref IS NOT NULL";
    Ok(sqlx::query_scalar(query).bind(client).fetch_all(tx).await?.into_iter().collect())
}

/// Gives the body without them, and how many of its records that changes.
pub fn redact(
    event: &StoredEvent,
    who: &Identified,
    fixed: &HashSet<String>,
    stand_ins: &mut StandIns,
) -> Result<(Vec<u8>, usize)> {
    let mut body = Records::of(event)?;
    let mut count = 0;
    let names_them = |text: &str| who.person.details.scrub(text) != text;
    for record in &mut body.records {
        let before = record.clone();
        let texts = [
            record.customer.as_mut().filter(|name| who.is_customer(name)),
            record.party.as_mut().filter(|party| names_them(party) && !fixed.contains(&party.to_lowercase())),
            record.reference.as_mut().filter(|reference| names_them(reference)),
        ];
        for text in texts.into_iter().flatten() {
            *text = stand_ins.replace(text);
        }
        stand_ins.restore_links(record);
        count += usize::from(*record != before);
    }
    Ok((serde_json::to_vec(&body)?, count))
}
