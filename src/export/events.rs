//! The notifications as they were received, in a file that `import` reads.

use std::io::Write;

use anyhow::Result;
use futures_util::TryStreamExt;

use crate::log;
use crate::model::{MICROSECOND, Time};
use crate::reports::Snapshot;

/// Writes those recorded in a span that still stand. Gives their count, and that of the other events that bear on the books.
pub async fn write(snapshot: &mut Snapshot, (from, to): (Time, Time), out: &mut impl Write) -> Result<(u64, u64)> {
    const EVENTS: &str = "
        SELECT CASE WHEN e.kind = 'notification' THEN body END FROM events e JOIN readings r USING (client, position)
        WHERE client = $1 AND e.position > $2 AND e.position <= $3 AND r.position > $2 AND r.position <= $3 AND retracted_by IS NULL
        AND e.kind IN ('notification', 'api', 'statement', 'action', 'chain') AND coalesce(topic, '') NOT LIKE '%ubscri%Confirmation' ORDER BY position";
    let (mut written, mut others) = (0, 0);
    for head in &snapshot.heads {
        let before = log::position_at(&mut snapshot.tx, &head.client, head.position, from.plus(-MICROSECOND)).await?;
        let last = log::position_at(&mut snapshot.tx, &head.client, head.position, to).await?;
        let events = sqlx::query_scalar::<_, Option<Vec<u8>>>(EVENTS).bind(&head.client).bind(before).bind(last);
        let mut events = events.fetch(&mut *snapshot.tx);
        while let Some(body) = events.try_next().await? {
            let Some(mut body) = body else {
                others += 1;
                continue;
            };
            // Line breaks in an envelope are only layout. A bare notification is known again by its very bytes.
            let text = crate::sources::json::decode(&body);
            if crate::sources::json::with_object(&text, |object| {
                crate::sources::circle::sns::Envelope::of(object).is_some()
            })
            .unwrap_or(false)
            {
                body.retain(|byte| !matches!(byte, b'\n' | b'\r'));
            }
            out.write_all(&body)?;
            writeln!(out)?;
            written += 1;
        }
    }
    Ok((written, others))
}
