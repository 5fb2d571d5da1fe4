//! The company's own records into the log. Only the rows that differ from what the books have are stored.

use anyhow::Result;
use foldhash::HashMap;
use sqlx::PgPool;

use super::erase::StandIns;
use super::repeats::{self, Contents};
use super::similar_ids;
use crate::db::arguments;
use crate::event::{EventKind, NewEvent, Origin, Place, Records, Source};
use crate::log;
use crate::model::{FileLayout, storable};
use crate::reconcile::facts::StoredRecord;
use crate::sources::circle::ERASED;
use crate::sources::records::Record;

/// An event is read, erased and given in evidence whole.
const ROWS_AN_EVENT: usize = 500;
const ROWS_A_QUERY: usize = 5_000;

/// A file's records, held against those that the books have.
#[derive(Default)]
pub struct Compared {
    /// Those that are new or have changed.
    pub to_store: Vec<Record>,
    pub changed: usize,
    /// Where the log has the others.
    pub unchanged: Vec<Place>,
}

/// The books must be level with the log. `on_change` is given each record that would be replaced, and its replacement.
pub async fn compare(
    pool: &PgPool,
    client: &str,
    mut records: Vec<(usize, Record)>,
    layout: &FileLayout,
    mut on_change: impl FnMut(&Record, &Record),
) -> Result<Compared> {
    let stand_ins = StandIns::read(&mut *pool.acquire().await?, client).await?;
    records.iter_mut().for_each(|(_, record)| stand_ins.apply(record));
    similar_ids::settle(pool, client, &mut records, layout.similar_ids).await?;
    records.sort_unstable_by(|(_, a), (_, b)| (&a.id, a.kind).cmp(&(&b.id, b.kind)));
    let mut compared = Compared::default();
    let mut records = records.into_iter().peekable();
    while records.peek().is_some() {
        let some = Vec::from_iter(records.by_ref().take(ROWS_A_QUERY));
        let (kinds, ids): (Vec<_>, Vec<&str>) = some.iter().map(|(_, it)| (it.kind, it.id.as_str())).unzip();
        let held: Vec<StoredRecord> =
            sqlx::query_as_with(StoredRecord::CURRENT, arguments![client, kinds, ids]).fetch_all(pool).await?;
        let place = |it: &StoredRecord| Place { position: it.position, row: Some(it.ordinal) };
        let held: HashMap<_, _> =
            held.into_iter().map(|it| ((it.kind, it.id.clone()), (place(&it), it.into_record()))).collect();
        for (line, mut record) in some {
            if let Some((place, old)) = held.get(&(record.kind, record.id.clone())) {
                similar_ids::settle_reference(line, &mut record, old, layout.similar_ids)?;
                keep_erased(&mut record, old);
                if *old == record {
                    compared.unchanged.push(*place);
                    continue;
                }
                compared.changed += 1;
                on_change(old, &record);
            }
            compared.to_store.push(record);
        }
    }
    Ok(compared)
}

/// All or nothing. Says whether the log has anything more than it had.
pub async fn store(
    pool: &PgPool,
    client: &str,
    name: &str,
    compared: Compared,
    layout: &FileLayout,
    source: &Source,
) -> Result<bool> {
    let mut contents = Contents { file: name.to_owned(), repeated: compared.unchanged, ..Contents::default() };
    let mut options = Some(serde_json::to_value(layout)?);
    let mut tx = pool.begin().await?;
    for (number, some) in compared.to_store.chunks(ROWS_AN_EVENT).enumerate() {
        let request = format!("{} {number}", source.batch);
        let body = Records::new(some.to_vec());
        let event = NewEvent::written(client.into(), EventKind::Records, source.clone(), &request, &body)?;
        let origin = Origin { file: Some(storable(name, 1_000)), options: options.take(), ..Origin::default() };
        let stored = log::append(&mut tx, &[NewEvent { origin, ..event }]).await?[0].position();
        contents.new.extend(stored.into_iter().flat_map(|position| repeats::rows_at(position, some.len())));
    }
    let has_repeats = contents.note_repeats(&mut tx, client, source).await?;
    tx.commit().await?;
    Ok(has_repeats || !compared.to_store.is_empty())
}

/// An erasure of format 2 kept no stand-ins, so only the record that it changed has them.
fn keep_erased(record: &mut Record, old: &Record) {
    if old.customer.as_ref().is_some_and(|customer| customer.starts_with(ERASED)) {
        record.customer.clone_from(&old.customer);
    }
    if record.reference == old.reference {
        record.named_by.clone_from(&old.named_by);
    }
}
