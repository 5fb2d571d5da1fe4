//! Putting exchange rates into the log, from a file or from the European Central Bank.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Context, Result};
use chrono::{Days, NaiveDate};
use foldhash::HashMap;

use super::App;
use super::files::preview::Preview;
use super::files::{Outcome, Upload};
use crate::event::{self, EventKind, NewEvent, Source, Trust};
use crate::intake::repeats::{self, Contents};
use crate::model::Author;
use crate::model::file_layout::UnusualRates;
use crate::model::{Currency, FileLayout, Quote, RateSource, Time, storable};
use crate::reports::{Table, cells, valued};
use crate::sources::rates::{self, MAX_FILE_BYTES, Parsed};
use crate::sources::table::TableError;
use crate::valuation::{Known, NEAR, Oddity, Yardsticks, pair};
use crate::{http, log};

pub const COLUMNS: [&str; 8] = ["file", "first_day", "last_day", "rates", "new", "corrected", "refused", "batch"];
/// Enough to show that something is wrong.
const MAX_WARNINGS: usize = 20;
const ECB: &str = "https://www.ecb.europa.eu/stats/eurofxref/";
const RATES_IN_AN_EVENT: usize = 5_000;
/// The ECB's shorter file goes back 90 days.
const RECENT: Days = Days::new(80);

/// Refuses a rate of one's own that a mistake explains, and warns of one that has only moved far.
fn check_plausible(known: &[Known], new: &[(usize, Quote)], layout: &FileLayout) -> Result<Vec<String>, TableError> {
    let mut warnings = Vec::new();
    let mut own = Vec::from_iter(new.iter().filter(|(_, quote)| quote.source == RateSource::Own));
    own.sort_by_key(|(line, _)| *line);
    let mut yardsticks = Yardsticks::new(known, own.iter().map(|(_, quote)| *quote));
    for (line, quote) in own {
        let Some((oddity, expected)) = yardsticks.judge(quote) else { continue };
        let Quote { from, to, rate, .. } = quote;
        let shown = expected.shown(8).unwrap_or_default();
        let said =
            format!("1 {from} = {rate} {to} is far from the {shown} that other rates give for {}", expected.date);
        let mistake = match oddity {
            Oddity::Inverted => Some("the wrong way round"),
            Oddity::OffByAFactor => Some("for several units, or have its decimal mark in the wrong place,"),
            Oddity::Far => None,
        };
        if let Some(mistake) = mistake.filter(|_| layout.unusual_rates != Some(UnusualRates::Keep)) {
            let cause =
                format!("{said}. It could be {mistake} or be right; correct the file, or pass --unusual-rates keep");
            return Err(TableError::at(*line, cause));
        }
        warnings.extend((warnings.len() < MAX_WARNINGS).then(|| format!("line {line}: {said}")));
    }
    Ok(warnings)
}

impl App {
    /// Stores only the rates that the log lacks, or has otherwise.
    pub(super) async fn import_rates(&self, upload: Upload<'_>) -> Result<Outcome> {
        let Upload { client, name, file, layout, source } = upload;
        let Parsed { quotes, refused, mut warnings, columns, is_ecb_s_by_looks } = rates::parse(file, layout)?;
        let days = || quotes.keys().map(|(.., day)| *day);
        let mut snapshot = self.snapshot_within(&[client.to_owned()]).await?;
        let named = quotes.keys().flat_map(|(from, to, _)| [*from, *to]);
        let among = BTreeSet::from_iter(named.chain([Currency::EUR, Currency::USD]));
        let span = [days().min().unwrap_or_default() - NEAR, days().max().unwrap_or_default() + NEAR];
        let mut known = valued::known(&mut snapshot.tx, client, &among, span, i64::MAX).await?;
        drop(snapshot);
        known.retain(|it| it.last_position.is_none());
        // A day's latest word on two currencies stands, whichever way round it gave them.
        let mut standing = HashMap::<_, Vec<&Known>>::default();
        for it in &known {
            let latest =
                standing.entry((pair(it.quote.from, it.quote.to), it.quote.date, it.quote.source)).or_default();
            latest.retain(|earlier| earlier.position == it.position);
            latest.push(it);
        }
        let mut contents = Contents { file: name.to_owned(), ..Contents::default() };
        let mut new = Vec::new();
        let mut corrections = Vec::new();
        for &(line, quote) in quotes.values() {
            let had =
                standing.get(&(pair(quote.from, quote.to), quote.date, quote.source)).map_or(&[][..], Vec::as_slice);
            if let Some(same) = had.iter().find(|it| it.quote == quote) {
                contents.repeated.push(event::Place { position: same.position, row: Some(same.ordinal) });
                continue;
            }
            if let Some(old) = had.first().filter(|_| is_ecb_s_by_looks) {
                let subject =
                    format!("the ECB's rate for {} was {} {}, so {}", quote.date, old.quote.rate, quote.to, quote.rate);
                let readings = ["the ECB's correction", "a rate against another base"];
                return Err(
                    TableError::either(line, &subject, readings, ["--base EUR", "--base with the other"]).into()
                );
            }
            corrections.extend(had.first().map(|old| (old.quote, quote)));
            new.push((line, quote));
        }
        warnings.extend(check_plausible(&known, &new, layout)?);

        let preview = source.is_none().then(|| Preview::of_rates(columns, quotes.values(), &corrections));
        let batch = match source {
            Some(source) => self.store_rates(client, &new, contents, &source).await?.then_some(source.batch),
            None => None,
        };
        let [read, added, corrected, bad] =
            [quotes.len(), new.len() - corrections.len(), corrections.len(), refused.len()].map(|count| count as i64);
        let row = cells![name, days().min(), days().max(), read, added, corrected, bad, batch.map(|it| it.to_string())];
        let table = Table { rows: vec![row], ..Table::new(&COLUMNS) };
        Ok(Outcome { table, refused, warnings, batch, preview, ..Outcome::default() })
    }

    /// Says whether the log has anything more than it had.
    async fn store_rates(
        &self,
        client: &str,
        new: &[(usize, Quote)],
        mut contents: Contents,
        source: &Source,
    ) -> Result<bool> {
        let mut tx = self.pool.begin().await?;
        for (number, part) in new.chunks(RATES_IN_AN_EVENT).enumerate() {
            let body = event::Rates { version: 1, rates: part.iter().map(|(_, quote)| *quote).collect() };
            let request = format!("{} {number}", source.batch);
            let mut event = NewEvent::written(client.into(), EventKind::Rates, source.clone(), &request, &body)?;
            event.origin.file = Some(storable(&contents.file, 1_000));
            let stored = log::append(&mut tx, &[event]).await?[0].position();
            contents.new.extend(stored.into_iter().flat_map(|position| repeats::rows_at(position, part.len())));
        }
        let has_repeats = contents.note_repeats(&mut tx, client, source).await?;
        tx.commit().await?;
        Ok(has_repeats || !new.is_empty())
    }

    /// The ECB's last 90 days if the log's rates reach from before its books to within those, and else its whole history.
    pub async fn fetch_rates(&self, client: &str, author: &Author) -> Result<Outcome> {
        let mut snapshot = self.snapshot_within(&[client.to_owned()]).await?;
        let reach = sqlx::query_scalar(
            "SELECT max(day) FROM rates WHERE client = $1 AND quote = 'USD' AND source = 'ecb' AND last_position IS NULL
             HAVING min(day) < (SELECT coalesce(min(day), 'infinity') FROM daily_totals WHERE client = $1)",
        );
        let reach: Option<NaiveDate> = reach.bind(client).fetch_optional(&mut *snapshot.tx).await?;
        drop(snapshot);
        let is_recent = reach.is_some_and(|day| day + RECENT >= Time::now().date());
        let folder = std::env::var("TIEOUT_RATES_URL").unwrap_or(ECB.to_owned());
        let name = if is_recent { "eurofxref-hist-90d.xml" } else { "eurofxref-hist.zip" };
        let url: reqwest::Url =
            format!("{}/{name}", folder.trim_end_matches('/')).parse().context("TIEOUT_RATES_URL is not a URL")?;
        let get = async {
            let response =
                http::client(Duration::from_secs(120), http::is_loopback(&url))?.get(url.clone()).send().await?;
            anyhow::ensure!(response.status().is_success(), "the answer was {}", response.status());
            http::body(response, MAX_FILE_BYTES).await
        };
        let file = get
            .await
            .with_context(|| format!("cannot fetch {url}; download it yourself. Next: `tieout rates import FILE`"))?;
        let layout = &FileLayout { base: Some(Currency::EUR), ..FileLayout::default() };
        let source = Some(Source::new(Trust::Imported, author));
        let imported = self.import_rates(Upload { client, name, file: &file, layout, source }).await;
        imported.with_context(|| format!("{url} was not imported"))
    }
}
