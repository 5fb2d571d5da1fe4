//! What stands in records for an erased person, so that a later import neither brings them back nor splits their account.

use anyhow::Result;
use foldhash::HashMap;
use sqlx::PgConnection;
use std::collections::hash_map::Entry;

use crate::event::{Digest, Erased, Erasure, EventKind, StandIn, digest_of};
use crate::log;
use crate::model::Customer;
use crate::sources::circle::ERASED;
use crate::sources::names::words_of;
use crate::sources::records::{Record, RecordKind};

pub struct StandIns {
    client: String,
    by_digest: HashMap<Digest, String>,
    named_by: HashMap<(RecordKind, String), Vec<String>>,
    /// What this erasure has added.
    pub new: Erased,
}

impl StandIns {
    /// Those of all the client's erasures so far.
    pub async fn read(connection: &mut PgConnection, client: &str) -> Result<Self> {
        let mut all = Self {
            client: client.to_owned(),
            by_digest: HashMap::default(),
            named_by: HashMap::default(),
            new: Erased::default(),
        };
        for (_, Erasure { erased, .. }) in log::written(connection, client, EventKind::Erasure).await? {
            all.by_digest.extend(erased.stand_ins.into_iter().map(|it| (it.digest, it.text)));
            for (kind, id, items) in erased.named_by {
                all.named_by.entry((kind, id)).or_default().extend(items);
            }
        }
        Ok(all)
    }

    /// A text is known first as the books know a customer, and then by its words in any order and spelling.
    fn digests(&self, text: &str) -> [Digest; 2] {
        let mut words = words_of(text);
        words.sort();
        let exact = Customer::named(text).map(|it| it.key().to_owned()).unwrap_or_default();
        [("exact", exact), ("words", words.join(" "))]
            .map(|(how, key)| digest_of(&[self.client.as_bytes(), how.as_bytes(), key.as_bytes()]))
    }

    /// Each spelling that the books take for a customer of its own gets its own, so that no two balances run together.
    pub fn replace(&mut self, text: &str) -> String {
        let digests = self.digests(text);
        let fresh = || format!("{ERASED} {:08x}", uuid::Uuid::new_v4().as_fields().0);
        let stand_in = self.by_digest.get(&digests[0]).cloned().unwrap_or_else(fresh);
        for digest in digests {
            if let Entry::Vacant(place) = self.by_digest.entry(digest) {
                place.insert(stand_in.clone());
                self.new.stand_ins.push(StandIn { digest, text: stand_in.clone() });
            }
        }
        stand_in
    }

    /// Keeps a record linked to an item once the text that linked them is gone.
    pub fn keep_link(&mut self, kind: RecordKind, record: String, item: String) {
        let items = self.named_by.entry((kind, record.clone())).or_default();
        if !items.contains(&item) {
            items.push(item.clone());
            self.new.named_by.push((kind, record, vec![item]));
        }
    }

    pub fn restore_links(&self, record: &mut Record) {
        for item in self.named_by.get(&(record.kind, record.id.clone())).into_iter().flatten() {
            if !record.named_by.contains(item) {
                record.named_by.push(item.clone());
            }
        }
    }

    /// For a record that is being imported.
    pub fn apply(&self, record: &mut Record) {
        if !self.named_by.is_empty() {
            self.restore_links(record);
        }
        if self.by_digest.is_empty() {
            return;
        }
        for (text, ways) in [(&mut record.customer, 2), (&mut record.party, 1), (&mut record.reference, 1)] {
            let Some(text) = text else { continue };
            if let Some(stand_in) = self.digests(text)[..ways].iter().find_map(|digest| self.by_digest.get(digest)) {
                text.clone_from(stand_in);
            }
        }
    }
}
