//! Holds a file's statements against those that the ledger has. It writes nothing, so a preview can ask too.

use std::collections::BTreeMap;

use anyhow::Result;
use sqlx::PgConnection;

use super::series::{Accounts, Named};
use super::{stored, wording};
use crate::event::Frozen;
use crate::model::{Amount, Money};
use crate::sources::bank::identity::{self, Arrival, Listing, StatementId};

/// How many of the latest statements are looked through for one that a nameless file carries on from.
const LATEST: i64 = 200;

/// Statements that may be of one account, oldest first. Those of two groups are never compared, so that thousands of wallets'
/// statements cost no more each than one's.
#[derive(Default)]
struct Group {
    accounts: Accounts,
    listings: Vec<Listing>,
}

pub struct Placed {
    pub listing: Listing,
    pub(super) arrival: Arrival,
    pub(super) series: String,
    /// No earlier statement names its account so.
    pub(super) has_new_name: bool,
    pub(super) shortfall: Option<Amount>,
    /// For each of `arrival.conflicts`, by how much the files differ, and in words.
    pub(super) disputes: Vec<(Money, String)>,
    /// What whoever imports it should know, besides those.
    remarks: Vec<String>,
}

/// `file` is its name, and `position` is where it is or would be in the log.
pub async fn place(
    tx: &mut PgConnection,
    client: &str,
    position: i64,
    file: &str,
    frozen: &Frozen,
) -> Result<Vec<Placed>> {
    let listings = frozen.statements.iter().zip(1..).enumerate().map(|(at, (statement, number))| {
        let ids = frozen.ids.as_ref().and_then(|ids| ids.get(at));
        Listing::new(StatementId { position, number }, statement, ids.map(Vec::as_slice))
    });
    let listings: Vec<_> = listings.collect();
    let reach = listings.iter().filter_map(|it| it.outline.reach()).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
    let sides = [false, true].into_iter().filter(|side| listings.iter().any(|it| it.outline.from_circle == *side));
    let sides = Vec::from_iter(sides);
    let last_digits = last_digits(tx, client, &listings, &sides).await?;
    let is_grouped = last_digits.is_some();
    let key = |digits: Option<&str>| digits.filter(|_| is_grouped).map(str::to_owned);

    let (mut groups, mut files) = (BTreeMap::<Option<String>, Group>::new(), BTreeMap::new());
    for named in Named::all(tx, client, last_digits.as_deref()).await? {
        groups.entry(key(named.last_digits.as_deref())).or_default().accounts.add_name(named);
    }
    for it in stored::latest(tx, client, LATEST).await? {
        let group = groups.entry(key(it.listing.outline.name.last_digits())).or_default();
        group.accounts.add_neighbour(&it.listing.outline, it.series);
    }
    for it in stored::near(tx, client, reach, last_digits.as_deref(), &sides).await? {
        files.insert(it.listing.outline.id.position, it.file);
        let group = groups.entry(key(it.listing.outline.name.last_digits())).or_default();
        group.accounts.add_neighbour(&it.listing.outline, it.series);
        group.listings.push(it.listing);
    }
    files.insert(position, file.to_owned());
    let name = |id: StatementId| id.in_file(files.get(&id.position).map_or("", String::as_str));

    let mut found = Vec::new();
    for mut listing in listings {
        let Group { accounts, listings: held } = groups.entry(key(listing.outline.name.last_digits())).or_default();
        let arrival = identity::place(&mut listing, held);
        let (series, has_new_name) = accounts.assign(&listing.outline, &arrival);
        let ours = name(listing.outline.id);
        let disputes =
            arrival.conflicts.iter().map(|it| wording::conflict(it, &listing.outline, &ours, &name(it.other)));
        let remarks = wording::remarks(&listing.outline, &arrival, &name);
        found.push((disputes.collect(), remarks, arrival, series, has_new_name));
        held.push(listing);
    }
    let all = groups.into_values().flat_map(|group| group.listings);
    let mut listings = Vec::from_iter(all.filter(|it| it.outline.id.position == position));
    listings.sort_by_key(|it| it.outline.id);
    let placed = listings.into_iter().zip(found).zip(&frozen.statements);
    let placed = placed.map(|((listing, (disputes, remarks, arrival, series, has_new_name)), statement)| Placed {
        shortfall: statement.shortfall().filter(|_| !statement.may_repeat_balances()),
        listing,
        arrival,
        series,
        has_new_name,
        disputes,
        remarks,
    });
    Ok(placed.collect())
}

/// Those of the new statements' accounts. There are none to go by if any statement shows none, since it may be of any account.
async fn last_digits<'l>(
    tx: &mut PgConnection,
    client: &str,
    new: &'l [Listing],
    from_circle: &[bool],
) -> Result<Option<Vec<&'l str>>> {
    if stored::has_unnumbered(tx, client, from_circle).await? {
        return Ok(None);
    }
    Ok(new.iter().map(|it| it.outline.name.last_digits()).collect())
}

/// What importing a file would do.
pub struct Forecast {
    /// For each statement, how many lines the ledger lacks.
    pub new: Vec<i64>,
    pub warnings: Vec<String>,
}

/// Enough to show that something is wrong. The breaks have the rest.
const MAX_WARNINGS: usize = 10;

pub async fn foresee(tx: &mut PgConnection, client: &str, file: &str, frozen: &Frozen) -> Result<Forecast> {
    let placed = place(tx, client, i64::MAX, file, frozen).await?;
    let new = placed.iter().map(|it| it.arrival.is_new.iter().filter(|is_new| **is_new).count() as i64).collect();
    let disputes = placed.iter().flat_map(|it| it.disputes.iter().map(|(_, explanation)| explanation));
    let mut warnings: Vec<_> = disputes.chain(placed.iter().flat_map(|it| &it.remarks)).cloned().collect();
    if warnings.len() > MAX_WARNINGS {
        let more = warnings.split_off(MAX_WARNINGS).len();
        warnings.push(format!("and {more} more like these"));
    }
    Ok(Forecast { new, warnings })
}
