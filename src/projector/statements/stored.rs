//! Each file's own statements and lines as rows, and from them the lines that stand.
//!
//! A statement stands while it has its row in `statements`.

use anyhow::Result;
use chrono::NaiveDate;
use sqlx::PgConnection;

use super::Placed;
use super::series::Named;
use crate::db::{Rows, arguments, probe, row};
use crate::model::{Amount, Currency, MAX_ID_BYTES, Money, storable};
use crate::reconcile::facts::StatementLine;
use crate::sources::bank::accounts::AccountName;
use crate::sources::bank::identity::{Entry, Listing, Outline, StatementId};

row! {
    struct OutlineRow in "statement_outlines" {
        position: i64,
        number: i32,
        series: String,
        part: i32,
        format: String,
        layout: Option<String>,
        account: String,
        iban: Option<String>,
        last_digits: Option<String>,
        from_circle: bool,
        currency: Option<Currency>,
        page: Option<i32>,
        first_day: Option<NaiveDate>,
        last_day: Option<NaiveDate>,
        covers_from: Option<NaiveDate>,
        covers_to: Option<NaiveDate>,
        sure_from: Option<NaiveDate>,
        sure_to: Option<NaiveDate>,
        opening: Option<Amount>,
        closing: Option<Amount>,
        shortfall: Option<Amount>,
        lines: i64,
        has_fixed_ids: bool,
    }
}

row! {
    struct EntryRow in "statement_entries" {
        position: i64,
        number: i32,
        ordinal: i32,
        id: String,
        line: i64,
        date: NaiveDate,
        value_date: Option<NaiveDate>,
        amount: Amount,
        currency: Currency,
        reference: Option<String>,
        text: String,
        balance: Option<Amount>,
        is_provisional: bool,
        is_new: bool,
    }
}

row! {
    struct ReplacementRow<'r> in "statement_replacements" {
        id: &'r str,
        position: i64,
        number: i32,
        by_position: i64,
        by_number: i32,
    }
}

row! {
    struct ConflictRow<'r> in "statement_conflicts" {
        position: i64,
        ordinal: i32,
        other_position: i64,
        series: &'r str,
        day: NaiveDate,
        amount: Amount,
        currency: Currency,
        explanation: &'r str,
    }
}

/// An earlier statement.
pub(super) struct Held {
    pub listing: Listing,
    pub series: String,
    pub file: String,
}

macro_rules! outlines {
    ($rest:literal) => {
        concat!(
            "SELECT o.*, f.name AS file, NOT EXISTS (SELECT FROM statements s WHERE (s.client, s.position) = (o.client, o.position)) AS is_retracted
             FROM statement_outlines o JOIN statement_files f USING (client, position) WHERE client = $1 AND ",
            $rest
        )
    };
}

fn held(row: &sqlx::postgres::PgRow) -> Result<Held> {
    let it: OutlineRow = sqlx::FromRow::from_row(row)?;
    let outline = Outline {
        id: StatementId { position: it.position, number: it.number },
        part: it.part,
        format: it.format.parse()?,
        layout: it.layout,
        name: AccountName::new(&it.account, it.iban.as_deref()),
        account: it.account,
        from_circle: it.from_circle,
        currency: it.currency,
        page: it.page,
        span: it.first_day.zip(it.last_day),
        covers: it.covers_from.zip(it.covers_to),
        sure_from: it.sure_from,
        sure_to: it.sure_to,
        opening: it.opening,
        closing: it.closing,
        is_empty: it.lines == 0,
        has_fixed_ids: it.has_fixed_ids,
        is_retracted: sqlx::Row::try_get(row, "is_retracted")?,
    };
    Ok(Held {
        listing: Listing { outline, entries: Vec::new() },
        series: it.series,
        file: sqlx::Row::try_get(row, "file")?,
    })
}

/// The banks' latest statements, without their lines.
pub(super) async fn latest(tx: &mut PgConnection, client: &str, count: i64) -> Result<Vec<Held>> {
    let query = sqlx::query(outlines!("NOT from_circle ORDER BY position DESC, number DESC LIMIT $2"));
    query.bind(client).bind(count).fetch_all(tx).await?.iter().map(held).collect()
}

/// Whether any statement of Circle's, or else of a bank's, has an account that shows no last digits.
pub(super) async fn has_unnumbered(tx: &mut PgConnection, client: &str, from_circle: &[bool]) -> Result<bool> {
    let any = "SELECT EXISTS (SELECT FROM statement_outlines WHERE client = $1 AND last_digits IS NULL AND from_circle = ANY ($2))";
    Ok(sqlx::query_scalar_with(any, arguments![client, from_circle]).fetch_one(tx).await?)
}

/// The statements that reach into these days, oldest first. With `last_digits`, only those whose accounts end so. Circle's and
/// the banks' are never compared, so only those that are `from_circle` or not, as asked, have their lines of those days.
pub(super) async fn near(
    tx: &mut PgConnection,
    client: &str,
    days: Option<(NaiveDate, NaiveDate)>,
    last_digits: Option<&[&str]>,
    from_circle: &[bool],
) -> Result<Vec<Held>> {
    let Some((first, last)) = days else { return Ok(Vec::new()) };
    let query = sqlx::query_with(
        outlines!(
            "last_day >= $2 AND first_day <= $3 AND ($4::text[] IS NULL OR last_digits = ANY ($4)) ORDER BY position, number"
        ),
        arguments![client, first, last, last_digits],
    );
    let mut all: Vec<Held> = query.fetch_all(&mut *tx).await?.iter().map(held).collect::<Result<_>>()?;
    const ENTRIES: &str = concat!(
        "SELECT e.* FROM unnest($4::bigint[], $5::integer[]) AS held (file, place), LATERAL ",
        probe!("*", "statement_entries", "position = file AND number = place"),
        " AS e WHERE date BETWEEN $2 AND $3 ORDER BY position, number, ordinal"
    );
    let outlines = all.iter().map(|it| &it.listing.outline);
    let ids = outlines.filter(|it| from_circle.contains(&it.from_circle)).map(|it| it.id);
    let (positions, numbers): (Vec<i64>, Vec<i32>) = ids.map(|id| (id.position, id.number)).unzip();
    let entries = sqlx::query_as_with::<_, EntryRow, _>(ENTRIES, arguments![client, first, last, positions, numbers]);
    for it in entries.fetch_all(tx).await? {
        let EntryRow { position, number, id, line, date, value_date, reference, text, balance, is_provisional, .. } =
            it;
        let money = Money::new(it.amount, it.currency);
        if let Ok(at) = all.binary_search_by_key(&StatementId { position, number }, |held| held.listing.outline.id) {
            all[at].listing.entries.push(Entry {
                id,
                line,
                date,
                value_date,
                money,
                reference,
                text,
                balance,
                is_provisional,
            });
        }
    }
    Ok(all)
}

/// Gives the ids of the lines that the file bears on.
pub async fn store(tx: &mut PgConnection, client: &str, file: &[Placed]) -> Result<Vec<String>> {
    let [mut outlines, mut names, mut entries, mut replacements, mut conflicts] =
        std::array::from_fn(|_| Rows::default());
    let (mut ids, mut ordinals) = (Vec::new(), 1..);
    for placed in file {
        let (outline, series) = (&placed.listing.outline, placed.series.as_str());
        let StatementId { position, number } = outline.id;
        outlines.add(client, &OutlineRow::of(placed));
        if placed.has_new_name {
            names.add(client, &Named::of(outline, series));
        }
        for ((entry, &is_new), ordinal) in placed.listing.entries.iter().zip(&placed.arrival.is_new).zip(1..) {
            let Entry { id, line, date, value_date, money, reference, text, balance, is_provisional } = entry.clone();
            let Money { amount, currency } = money;
            ids.push(id.clone());
            let row = EntryRow {
                position,
                number,
                ordinal,
                id,
                line,
                date,
                value_date,
                amount,
                currency,
                reference,
                text,
                balance,
                is_provisional,
                is_new,
            };
            entries.add(client, &row);
        }
        for it in &placed.arrival.replacements {
            let (StatementId { position, number }, by) = (it.of, it.by);
            replacements.add(
                client,
                &ReplacementRow { id: &it.line, position, number, by_position: by.position, by_number: by.number },
            );
            ids.push(it.line.clone());
        }
        for ((it, (money, explanation)), ordinal) in
            placed.arrival.conflicts.iter().zip(&placed.disputes).zip(&mut ordinals)
        {
            let (other_position, day, Money { amount, currency }) = (it.other.position, it.day, *money);
            conflicts.add(
                client,
                &ConflictRow { position, ordinal, other_position, series, day, amount, currency, explanation },
            );
        }
    }
    for rows in [outlines, names, entries, replacements, conflicts] {
        rows.write(tx).await?;
    }
    Ok(ids)
}

impl OutlineRow {
    fn of(Placed { listing: Listing { outline, entries }, series, shortfall, .. }: &Placed) -> Self {
        let ((first_day, last_day), (covers_from, covers_to)) = (outline.span.unzip(), outline.covers.unzip());
        Self {
            position: outline.id.position,
            number: outline.id.number,
            series: series.clone(),
            part: outline.part,
            format: outline.format.to_string(),
            layout: outline.layout.clone(),
            account: outline.account.clone(),
            iban: outline.name.iban().map(str::to_owned),
            last_digits: outline.name.last_digits().map(str::to_owned),
            from_circle: outline.from_circle,
            currency: outline.currency,
            page: outline.page,
            first_day,
            last_day,
            covers_from,
            covers_to,
            sure_from: outline.sure_from,
            sure_to: outline.sure_to,
            opening: outline.opening,
            closing: outline.closing,
            shortfall: *shortfall,
            lines: entries.len() as i64,
            has_fixed_ids: outline.has_fixed_ids,
        }
    }
}

/// The lines with these ids that a standing file has. Each reads as the first file that is not an interim report has it.
pub async fn standing_lines(tx: &mut PgConnection, client: &str, ids: &[String]) -> Result<Vec<StatementLine>> {
    let sightings = sqlx::query_as::<_, StatementLine>(include_str!("sightings.sql")).bind(client).bind(ids);
    let mut sightings = sightings.fetch_all(tx).await?.into_iter().peekable();
    let mut lines = Vec::new();
    while let Some(mut line) = sightings.next() {
        let mut said: Vec<String> = Vec::new();
        while let Some(other) = sightings.next_if(|other| other.id == line.id) {
            if line.account.is_empty() {
                line.account = other.account;
            }
            for text in other.reference.into_iter().chain([other.text]) {
                if text != line.text && Some(&text) != line.reference.as_ref() && !said.contains(&text) {
                    said.push(text);
                }
            }
        }
        line.other_text = (!said.is_empty()).then(|| said.join(" "));
        line.reference = line.reference.map(|reference| storable(&reference, MAX_ID_BYTES).to_string());
        lines.push(line);
    }
    Ok(lines)
}
