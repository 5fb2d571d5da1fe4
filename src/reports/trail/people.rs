//! A family's breaks, and what people did about them.

use std::collections::BTreeSet;

use anyhow::Result;
use sqlx::Row;

use super::Trail;
use super::line::{Line, posting};
use crate::reconcile::queue::{self, Break};
use crate::reports::Snapshot;
use crate::reports::breaks::{self, Order};

/// The breaks on these subjects, cleared ones too, with their causes and all else that those explain.
async fn breaks_on(
    snapshot: &mut Snapshot,
    client: &str,
    name: &str,
    subjects: &[&str],
    standing: &[Break],
) -> Result<Vec<Break>> {
    let position = snapshot.head(client)?.position;
    let standing = standing.iter().filter(|it| it.client == client);
    let is_subject = BTreeSet::from_iter(subjects.iter().copied());
    let own = standing.clone().filter(|it| it.id == name || is_subject.contains(it.resource.as_str()));
    let cleared = queue::cleared_among(&mut snapshot.tx, client, position, &[name], subjects).await?;
    let causes: BTreeSet<&str> =
        own.chain(&cleared).flat_map(|it| it.cause.as_deref().into_iter().chain([it.id.as_str()])).collect();

    let general = crate::reconcile::checks::bank::undeclared(client);
    let is_shared =
        |it: &Break| it.cause.as_deref().is_some_and(|id| causes.contains(id) && (id == name || id != general));
    let mut all = Vec::from_iter(standing.filter(|it| causes.contains(it.id.as_str()) || is_shared(it)).cloned());
    let ids = Vec::from_iter(causes.iter().copied());
    all.extend(queue::cleared_among(&mut snapshot.tx, client, position, &ids, &[]).await?);
    breaks::sort(&mut all, Order::Age, false);
    Ok(all)
}

/// Adds to a trail the breaks of its members, what people did about them, and what that posted.
pub async fn add(snapshot: &mut Snapshot, trail: &mut Trail, name: &str, standing: &[Break]) -> Result<()> {
    for client in snapshot.clients() {
        let subjects: Vec<&str> =
            trail.members.iter().filter(|(of, _)| *of == client).map(|(_, id)| id.as_str()).chain([name]).collect();
        let breaks = breaks_on(snapshot, &client, name, &subjects, standing).await?;
        let ids: BTreeSet<&str> = breaks.iter().map(|it| it.id.as_str()).chain([name]).collect();
        let direct = "SELECT unnest(array_remove(ARRAY[position, decided_position, undone_position], NULL)) FROM reporting.actions
                      WHERE client = $1 AND (break = ANY ($2) OR subject = ANY ($3) OR position = $4)";
        let direct = sqlx::query_scalar(direct)
            .bind(&client)
            .bind(Vec::from_iter(ids))
            .bind(&subjects)
            .bind(name.parse::<i64>().ok());
        let mut related: Vec<i64> = direct.fetch_all(&mut *snapshot.tx).await?;
        let by_item = sqlx::query_scalar::<_, i64>(
            "SELECT unnest(array_remove(ARRAY[position, decided, ended], NULL)) FROM actions WHERE client = $1 AND items && $2",
        );
        related.append(&mut by_item.bind(&client).bind(&subjects).fetch_all(&mut *snapshot.tx).await?);
        let actions =
            sqlx::query("SELECT * FROM reporting.actions WHERE client = $1 AND position = ANY ($2) ORDER BY position");
        let actions = actions.bind(&client).bind(related).fetch_all(&mut *snapshot.tx).await?;
        let (mut lines, mut positions) = (Vec::new(), Vec::new());
        for row in actions {
            let text = |name| row.try_get::<Option<String>, _>(name);
            let to = text("assignee")?.map(|assignee| format!(" to {assignee}")).unwrap_or_default();
            let (action, author, reason): (String, &str, &str) =
                (row.try_get("action")?, row.try_get("author")?, row.try_get("reason")?);
            let position: i64 = row.try_get("position")?;
            positions.push(position);
            let state = text("state")?.unwrap_or_default();
            let has_waited = row.try_get::<Option<i64>, _>("decided_position")? != Some(position);
            let is_of_approval = has_waited || action == "approve";
            let doubt = if is_of_approval && !row.try_get::<bool, _>("verified")? { " (unverified)" } else { "" };
            let fate = if state == "done" { String::new() } else { format!(", {state}") };
            lines.push(Line {
                kind_of_row: "action",
                time: row.try_get("recorded_at")?,
                position: row.try_get("position")?,
                id: text("break")?.or(text("subject")?).unwrap_or_default(),
                status: Some(state),
                detail: format!("{action}{to} by {author}{doubt}{fate}: {reason}"),
                kind: action,
                ..Line::default()
            });
        }
        let postings = sqlx::query(
            "SELECT * FROM journal WHERE client = $1 AND id = ANY ($2::bigint[]::text[]) AND kind = 'action' ORDER BY position, line",
        );
        for row in postings.bind(&client).bind(positions).fetch_all(&mut *snapshot.tx).await? {
            lines.push(posting(snapshot, &client, &row)?);
        }
        lines.sort_by_key(|line| line.position);
        lines.extend(breaks.into_iter().map(|it| Line {
            kind_of_row: "break",
            time: Some(it.since),
            position: it.opened_position(),
            kind: it.kind.to_string(),
            id: it.id.clone(),
            status: Some(it.state.to_string()),
            original: Some(it.resource.clone()),
            money: it.money(),
            detail: it.advice(),
            ..Line::default()
        }));
        trail.table.rows.extend(lines.into_iter().map(|line| line.cells(&client)));
    }
    Ok(())
}
