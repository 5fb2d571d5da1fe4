//! The population of a period, and a sample of it that anyone can draw again.

use anyhow::{Result, ensure};

use crate::report::{Moment, Snapshot, Table, arguments};
use crate::time::Time;

pub struct Selection {
    pub ids: Vec<String>,
    /// How many to draw, and the seed.
    pub sample: Option<(usize, String)>,
    pub from: Option<Moment>,
    pub to: Option<Moment>,
    /// Only these kinds of resource, or all that moved money.
    pub kinds: Vec<String>,
}

pub struct Population {
    pub totals: Table,
    /// Listed only for a sample, in the order of the draw.
    pub all: Option<Table>,
    pub chosen: Vec<String>,
    /// In words.
    pub method: String,
}

macro_rules! population {
    ($columns:literal, $rest:literal) => {
        concat!(
            "SELECT ", $columns, " FROM resources WHERE client = $1 AND listed AND booked_at BETWEEN $2 AND $3 AND (cardinality($4::text[]) = 0 OR kind = ANY ($4)) ",
            $rest
        )
    };
}

pub async fn population(snapshot: &mut Snapshot, client: &str, selection: &Selection) -> Result<Population> {
    let (zone, kinds) = (snapshot.zone, &selection.kinds);
    let (from, to) =
        (selection.from.map(|from| from.start(zone)).transpose()?, selection.to.map(|to| to.end(zone)).transpose()?);
    let day = |time: Time| time.utc().with_timezone(&zone).format("%F %T");
    let mut method = format!(
        "The population is every {} first booked {} {}.",
        if kinds.is_empty() { "item".to_owned() } else { kinds.join(" and ") },
        from.map_or("from the start of the log".to_owned(), |from| format!("from {}", day(from))),
        to.map_or("to its end".to_owned(), |to| format!("to {} ({zone})", day(to))),
    );
    let (from, to) = (from.unwrap_or(Time::MIN), to.unwrap_or(Time::MAX));
    let totals = population!(
        "kind, currency, count(*) AS items, sum(booked) AS booked, sum(own_fees) AS fees",
        "GROUP BY 1, 2 ORDER BY 2, 1"
    );
    let totals = snapshot.table(totals, arguments![client, from, to, kinds]).await?;
    let (mut chosen, mut all) = (selection.ids.clone(), None);
    if let Some((size, seed)) = &selection.sample {
        let drawn = population!(
            "encode(sha256(convert_to($5 || ':' || id, 'UTF8')), 'hex') COLLATE \"C\" AS draw, id, kind, booked_at, currency, booked, own_fees AS fees",
            "ORDER BY 1, kind"
        );
        let drawn = all.insert(snapshot.table(drawn, arguments![client, from, to, kinds, seed]).await?);
        ensure!(!drawn.rows.is_empty(), "nothing was booked in that period, so there is nothing to sample");
        chosen.extend(drawn.rows.iter().take(*size).filter_map(|row| row[1].text().map(str::to_owned)));
        let (size, count) = (drawn.rows.len().min(*size), drawn.rows.len());
        method += &format!(
            " Of its {count} items, listed in population.csv, the sample is the {size} with the lowest SHA-256 of “{seed}:” followed by the item's id."
        );
    }
    if !selection.ids.is_empty() {
        method += &format!(" {} of the items here were asked for by id.", selection.ids.len());
    }
    Ok(Population { totals, all, chosen, method })
}
