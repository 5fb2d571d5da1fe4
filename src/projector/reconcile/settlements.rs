//! Feeds one wallet's settlements and items to `books::matching`, and stores what changed.
//!
//! Only the hours in which an item changed are summed again, and gaps before the earliest of them
//! keep their verdicts.

use anyhow::Result;
use foldhash::HashMap;
use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize};
use sqlx::Row;
use sqlx::postgres::PgRow;

use super::Episode;
use crate::books::Totals;
use crate::books::matching::{Candidate, Gap, Hour, Matcher, Span, Target, Verdict, explain};
use crate::db::Rows;
use crate::event::{Digest, digest_of};
use crate::model::{Amount, BreakKind, Currency, Finding, HOUR, Id, Money, Time};
use crate::projector::fold::Projection;

struct Settlement {
    id: String,
    position: i64,
    /// Its totals less those of its stated members.
    target: Target,
    stated: Stated,
    stated_position: i64,
}

/// The members that Circle or a person named.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Stated {
    items: i64,
    last_at: Option<Time>,
}

/// An item's kind, id and entry.
type ItemKey = (Id, Id, i32);

/// What matching made of a settlement's inferred members, kept so that it need not be made again.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Working {
    /// The digest of the gap that gave the verdict, if one did.
    gap: Option<Digest>,
    verdict: Verdict,
    held_over: Vec<ItemKey>,
    stated: Stated,
}

#[derive(Clone, Copy)]
struct Scope<'s> {
    wallet: &'s str,
    currency: Currency,
}

fn totals(row: &PgRow) -> Result<Totals> {
    let [a, b, c, d] =
        ["credits", "debits", "payment_fees", "chargeback_fees"].map(|name| row.try_get::<Amount, _>(name));
    Ok(Totals::from_parts([a?, b?, c?, d?]))
}

impl Projection<'_> {
    /// `since` is the earliest item changed, `hours` those in which any did, and `terms` whether a
    /// settlement or its stated members did.
    pub(super) async fn match_settlements(
        &mut self,
        wallet: &str,
        currency: Currency,
        since: Option<Time>,
        hours: &[Time],
        terms: bool,
    ) -> Result<()> {
        let scope = Scope { wallet, currency };
        if let Some(since) = since {
            self.sum_hours(scope, hours).await?;
            let latest = "SELECT max(created_at) FROM resources WHERE client = $1 AND kind = 'settlement'";
            let latest: Option<Time> = sqlx::query_scalar(latest).bind(self.client).fetch_one(&mut *self.tx).await?;
            if !terms && latest.is_none_or(|latest| latest < since.floor(HOUR)) {
                return Ok(());
            }
        }
        let settlements = self.settlements(scope).await?;
        let stored = "SELECT settlement, working FROM matches WHERE client = $1 AND wallet = $2 AND currency = $3";
        let stored =
            sqlx::query_as(stored).bind(self.client).bind(wallet).bind(currency).fetch_all(&mut *self.tx).await?;
        let stored: HashMap<String, Vec<u8>> = stored.into_iter().collect();

        let open: Vec<&Settlement> = settlements.iter().filter(|it| !it.target.totals.is_zero()).collect();
        let targets: Vec<Target> = open.iter().map(|it| it.target).collect();
        let hours = self.hours(scope, targets.last().map_or(Time::MIN, |last| last.at)).await?;
        let matcher = Matcher::new(&targets, &hours);
        let (mut verdicts, mut workings) = (Vec::new(), HashMap::default());
        while verdicts.len() < open.len() {
            let rest = &open[verdicts.len()..];
            let next = match matcher.tied(verdicts.len()) {
                Some(verdict) => vec![Working { verdict, ..Working::default() }],
                None => {
                    let gap = matcher.gap(&verdicts);
                    let digest = Some(digest_of(&[&postcard::to_stdvec(&gap)?]));
                    let kept = rest
                        .iter()
                        .take(gap.targets.len())
                        .map(|it| postcard::from_bytes::<Working>(stored.get(&it.id)?).ok());
                    let kept: Option<Vec<Working>> =
                        kept.map(|working| working.filter(|working| working.gap == digest)).collect();
                    match kept.filter(|_| since.is_none_or(|since| gap.before <= since)) {
                        Some(kept) => kept,
                        None => self.resolve(scope, &gap, digest).await?,
                    }
                }
            };
            verdicts.extend(next.iter().map(|working| working.verdict.clone()));
            workings.extend(rest.iter().map(|it| it.id.as_str()).zip(next));
        }
        self.hold_over(scope, &open, &workings).await?;
        self.record(scope, &settlements, workings, stored).await
    }

    async fn sum_hours(&mut self, scope: Scope<'_>, hours: &[Time]) -> Result<()> {
        for query in [
            "DELETE FROM item_hours WHERE client = $1 AND wallet = $2 AND currency = $3 AND hour = ANY ($4)",
            "INSERT INTO item_hours SELECT $1, $2, $3, hour, sums.* FROM unnest($4::timestamptz[]) AS hour, LATERAL (
                SELECT count(*) AS items, sum(credits), sum(debits), sum(payment_fees), sum(chargeback_fees), min(at), max(at),
                    min(paid_at), max(paid_at), min(nullif(credits, 0)), max(nullif(credits, 0)), max(position)
                FROM items WHERE client = $1 AND wallet = $2 AND currency = $3 AND at >= hour AND at < hour + interval '1 hour'
                    AND stated IS NULL AND NOT aside) AS sums
             WHERE items > 0",
        ] {
            sqlx::query(query).bind(self.client).bind(scope.wallet).bind(scope.currency).bind(hours).execute(&mut *self.tx).await?;
        }
        Ok(())
    }

    /// Only the hours up to the last settlement, so that newer items change nothing.
    async fn hours(&mut self, scope: Scope<'_>, last: Time) -> Result<Vec<Hour>> {
        let query = sqlx::query(
            "SELECT * FROM item_hours WHERE client = $1 AND wallet = $2 AND currency = $3 AND hour <= $4 ORDER BY hour",
        );
        let rows =
            query.bind(self.client).bind(scope.wallet).bind(scope.currency).bind(last).fetch_all(&mut *self.tx).await?;
        let hour = |row: &PgRow| {
            Ok(Hour {
                items: row.try_get("items")?,
                totals: totals(row)?,
                span: Span { first: row.try_get("first_at")?, last: row.try_get("last_at")? },
                paid: row.try_get::<Option<_>, _>("first_paid")?.zip(row.try_get("last_paid")?),
                prices: row.try_get::<Option<_>, _>("lowest_credit")?.zip(row.try_get("highest_credit")?),
                position: row.try_get("position")?,
            })
        };
        rows.iter().map(hour).collect()
    }

    async fn settlements(&mut self, scope: Scope<'_>) -> Result<Vec<Settlement>> {
        let query = sqlx::query(
            "SELECT s.id, s.first_position, s.created_at, s.aside, stated.items, stated.last_at, stated.position,
                s.credits - coalesce(stated.credits, 0) AS credits, s.debits - coalesce(stated.debits, 0) AS debits,
                s.payment_fees - coalesce(stated.payment_fees, 0) AS payment_fees,
                s.chargeback_fees - coalesce(stated.chargeback_fees, 0) AS chargeback_fees
             FROM resources s, LATERAL (
                SELECT count(*) FILTER (WHERE kind <> 'chargeback') + count(DISTINCT id) FILTER (WHERE kind = 'chargeback') AS items,
                    max(at) AS last_at, coalesce(max(position), 0) AS position, sum(credits) AS credits, sum(debits) AS debits,
                    sum(payment_fees) AS payment_fees, sum(chargeback_fees) AS chargeback_fees
                FROM items WHERE client = $1 AND stated = s.id AND currency = $3) AS stated
             WHERE s.client = $1 AND s.kind = 'settlement' AND s.wallet = $2 AND s.currency = $3 ORDER BY s.created_at, s.id",
        );
        let rows = query.bind(self.client).bind(scope.wallet).bind(scope.currency).fetch_all(&mut *self.tx).await?;
        let settlement = |row: &PgRow| {
            Ok(Settlement {
                id: row.try_get("id")?,
                position: row.try_get("first_position")?,
                target: Target {
                    at: row.try_get("created_at")?,
                    totals: totals(row)?,
                    infer: !row.try_get::<bool, _>("aside")?,
                },
                stated: Stated { items: row.try_get("items")?, last_at: row.try_get("last_at")? },
                stated_position: row.try_get("position")?,
            })
        };
        rows.iter().map(settlement).collect()
    }

    async fn resolve(&mut self, scope: Scope<'_>, gap: &Gap, digest: Option<Digest>) -> Result<Vec<Working>> {
        let query = sqlx::query(
            "SELECT kind, id, entry, at, paid_at, position, credits, debits, payment_fees, chargeback_fees FROM items
             WHERE client = $1 AND wallet = $2 AND currency = $3 AND at >= $4 AND at < $5 AND stated IS NULL AND NOT aside
             ORDER BY at, id, kind, entry",
        );
        let mut rows = query
            .bind(self.client)
            .bind(scope.wallet)
            .bind(scope.currency)
            .bind(gap.from)
            .bind(gap.before)
            .fetch(&mut *self.tx);
        let (mut keys, mut items) = (Vec::<ItemKey>::new(), Vec::new());
        while let Some(row) = rows.try_next().await? {
            keys.push((row.try_get::<&str, _>(0)?.into(), row.try_get::<&str, _>(1)?.into(), row.try_get(2)?));
            items.push(Candidate {
                at: row.try_get(3)?,
                paid_at: row.try_get(4)?,
                position: row.try_get(5)?,
                totals: totals(&row)?,
            });
        }
        let working = |(verdict, held): (Verdict, Vec<usize>)| Working {
            gap: digest,
            verdict,
            held_over: held.into_iter().map(|at| keys[at].clone()).collect(),
            stated: Stated::default(),
        };
        Ok(gap.resolve(&items).into_iter().map(working).collect())
    }

    async fn hold_over(
        &mut self,
        scope: Scope<'_>,
        open: &[&Settlement],
        workings: &HashMap<&str, Working>,
    ) -> Result<()> {
        let (mut rows, mut ids) = (Rows::new("held_items"), Vec::new());
        for (this, next) in open.iter().zip(open.iter().skip(1)) {
            let taken_by = workings.get(next.id.as_str()).filter(|working| working.verdict.matched).map(|_| &next.id);
            for (kind, id, entry) in workings.get(this.id.as_str()).into_iter().flat_map(|working| &working.held_over) {
                rows.row()
                    .put(self.client)
                    .put(id.as_str())
                    .put(kind.as_str())
                    .put(entry)
                    .put(scope.currency)
                    .put(scope.wallet)
                    .put(taken_by);
                ids.push(id.as_str());
            }
        }
        let delete = sqlx::query(
            "DELETE FROM held_items WHERE client = $1 AND currency = $3 AND (wallet = $2 OR id = ANY ($4))",
        );
        delete.bind(self.client).bind(scope.wallet).bind(scope.currency).bind(ids).execute(&mut *self.tx).await?;
        rows.write(self.tx).await
    }

    async fn record(
        &mut self,
        scope: Scope<'_>,
        settlements: &[Settlement],
        mut workings: HashMap<&str, Working>,
        mut stored: HashMap<String, Vec<u8>>,
    ) -> Result<()> {
        let (mut rows, mut changed, mut episodes) = (Rows::new("matches"), Vec::new(), Vec::new());
        for Settlement { id, position, target, stated, stated_position } in settlements {
            let all_stated = Working { verdict: Verdict { matched: true, ..Verdict::default() }, ..Working::default() };
            let working = Working { stated: *stated, ..workings.remove(id.as_str()).unwrap_or(all_stated) };
            let verdict = Verdict { items: working.verdict.items + stated.items, ..working.verdict.clone() };
            let bytes = postcard::to_stdvec(&working)?;
            if stored.remove(id).as_ref() != Some(&bytes) {
                let how = match verdict.matched {
                    false => "unmatched",
                    true if target.totals.is_zero() && stated.items > 0 => "stated",
                    true => "inferred",
                };
                rows.row().put(self.client).put(id).put(scope.wallet).put(scope.currency).put(how);
                rows.put(verdict.span.map(|span| span.first))
                    .put(verdict.span.map(|span| span.last))
                    .put(verdict.items);
                for difference in verdict.difference.parts() {
                    rows.put(difference);
                }
                rows.put(bytes).put(stated.last_at);
                changed.push(id.as_str());
            }

            let complete_at = verdict.position.max(*stated_position);
            let explanation = match verdict.matched {
                true => format!("It did not tie until the event at position {complete_at}."),
                false => explain(&verdict, id, !target.infer),
            };
            let money = Some(Money::new(verdict.difference.net(), scope.currency));
            let finding = Finding { kind: BreakKind::SettlementMismatch, money, since: target.at, explanation };
            let episode = Episode::open("settlement", id, Some(scope.wallet), finding, *position);
            episodes.push(if verdict.matched {
                Episode { priced: false, ..episode.until(complete_at) }
            } else {
                episode
            });
        }
        // What is left in `stored` is no longer a settlement of this wallet.
        let delete = "DELETE FROM matches WHERE client = $1 AND (settlement = ANY ($2) OR wallet = $3 AND currency = $4 AND settlement = ANY ($5))";
        let delete = sqlx::query(delete).bind(self.client).bind(changed).bind(scope.wallet).bind(scope.currency);
        delete.bind(stored.into_keys().collect::<Vec<_>>()).execute(&mut *self.tx).await?;
        rows.write(self.tx).await?;
        self.replace_breaks(BreakKind::SettlementMismatch, Some((scope.wallet, scope.currency)), episodes).await
    }
}
