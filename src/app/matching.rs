//! Matching by hand: the ids that a person gives, as an action.

use anyhow::{Context, Result, bail};

use super::actions::{AllRefused, Scope};
use crate::db::{arguments, row};
use crate::event::{Act, ItemRef};
use crate::model::{Amount, Currency, MASTER, Money, invalid, refuse, require};
use crate::reconcile::{self, checks::bank};

/// More ids than this in one request are more likely a mistake than a settlement.
const MAX_IDS: usize = 500_000;

row! {
    /// A settlement, or a bank line. One that is no longer on any statement has no amount.
    struct Target {
        client: String,
        /// None for a line.
        wallet: Option<String>,
        currency: Option<Currency>,
        amount: Option<Amount>,
    }
}

row! {
    struct Given {
        place: i64,
        kind: Option<String>,
        is_known: bool,
        fits: Option<bool>,
        is_inside: Option<bool>,

    }
}

/// A line is then for just these wires, and no longer for those that it is `without`.
pub(super) fn joining(line: &str, mut wires: Vec<ItemRef>, without: Vec<ItemRef>) -> Act {
    let item = (!wires.is_empty()).then(|| wires.remove(0));
    Act::MatchLine { line: line.to_owned(), item, more: wires, without, releases: false, difference: None }
}

/// A line is then for no wire. If it was matched by hand, only that is taken back.
pub(super) fn releasing(line: &str, without: Vec<ItemRef>, is_by_hand: bool) -> Act {
    Act::MatchLine {
        line: line.to_owned(),
        item: None,
        more: Vec::new(),
        without,
        releases: is_by_hand,
        difference: None,
    }
}

/// The target and the ids that a person would give for this action.
pub(super) fn request_of(act: &Act) -> Option<(String, Vec<String>)> {
    let (target, items) = act.matching()?;
    let target = if let Act::MatchRecord(link) = act { format!("{}:{target}", link.kind) } else { target.to_owned() };
    Some((target, items.iter().map(|it| it.id.to_string()).collect()))
}

impl Scope<'_> {
    pub(super) async fn place(&mut self, name: &str, ids: &[String], matched: bool) -> Result<Vec<(String, Act)>> {
        require!(ids.len() <= MAX_IDS, "at most {MAX_IDS} ids can be placed at once");
        let found = sqlx::query_as(
            "SELECT client, wallet, currency, NULL AS amount FROM resources WHERE client = ANY ($1) AND id = $2 AND kind = 'settlement' AND listed
             UNION SELECT client, NULL, currency, amount FROM statement_lines WHERE client = ANY ($1) AND id = $2 AND NOT from_circle
             UNION SELECT client, NULL, NULL, NULL FROM breaks WHERE client = ANY ($1) AND resource = $2 AND kind = 'stale_match' AND last_position IS NULL",
        );
        let found: Vec<Target> = found.bind(self.clients).bind(name).fetch_all(&mut *self.snapshot.tx).await?;
        if found.is_empty()
            && let Some(act) = self.link_transfer(name, ids, matched).await?
        {
            return Ok(vec![act]);
        }
        if found.is_empty()
            && let Some((client, link)) =
                crate::intake::record_links::link(&mut self.snapshot.tx, self.clients, name, ids, matched).await?
        {
            return Ok(vec![(client, Act::MatchRecord(link))]);
        }
        require!(found.len() < 2, "several clients have `{name}`; name one with --client");
        let target = found.into_iter().next().with_context(|| {
            invalid!("`{name}` is neither a settlement nor a bank line in the log, nor a record of yours")
        })?;
        let act = match target.wallet {
            Some(_) => self.members(&target, name, ids, matched).await?,
            None if matched => self.join(&target, name, ids).await?,
            None => self.unjoin(&target.client, name, ids).await?,
        };
        Ok(vec![(target.client, act)])
    }

    /// With no ids, it unmatches all the line's wires.
    async fn unjoin(&mut self, client: &str, line: &str, ids: &[String]) -> Result<Act> {
        let own = "SELECT resource_kind, resource, basis = 'person', state = 'matched' FROM links
                   WHERE client = $1 AND \"check\" = 'bank' AND evidence = $2 AND last_position IS NULL ORDER BY resource";
        let own: Vec<(String, String, bool, bool)> =
            sqlx::query_as_with(own, arguments![client, line]).fetch_all(&mut *self.snapshot.tx).await?;
        if let Some(stranger) = ids.iter().find(|id| own.iter().all(|(_, wire, ..)| wire != *id)) {
            refuse!("{stranger} is not linked to line {line}");
        }
        let is_by_hand = own.iter().any(|(_, _, is_by_hand, _)| *is_by_hand);
        let mut kept = Vec::new();
        let mut without = Vec::new();
        for (kind, id, _, is_matched) in own {
            if ids.is_empty() || ids.contains(&id) {
                without.push(ItemRef { kind, id: id.into() });
            } else if is_matched {
                kept.push(ItemRef { kind, id: id.into() });
            }
        }
        Ok(if kept.is_empty() { releasing(line, without, is_by_hand) } else { joining(line, kept, without) })
    }

    /// With no ids, it confirms what is suggested for the line.
    async fn join(&mut self, target: &Target, line: &str, ids: &[String]) -> Result<Act> {
        let (client, tx) = (&target.client, &mut *self.snapshot.tx);
        let Some(money) = target.amount.zip(target.currency).map(|(amount, currency)| Money::new(amount, currency))
        else {
            refuse!("line {line} is no longer on any statement")
        };
        let links = "SELECT evidence, resource, state = 'matched' FROM links
                     WHERE client = $1 AND \"check\" = 'bank' AND last_position IS NULL AND (evidence = $2 OR resource = ANY ($3))";
        let links: Vec<(String, String, bool)> =
            sqlx::query_as_with(links, arguments![client, line, ids]).fetch_all(&mut *tx).await?;
        let suggested = links.iter().filter(|(.., is_matched)| !is_matched).map(|(_, wire, _)| wire.clone());
        let ids = if ids.is_empty() { suggested.collect() } else { ids.to_vec() };
        require!(
            !ids.is_empty(),
            "nothing is suggested for line {line}; give the id of its payout, return, deposit or repayment"
        );
        for (other, wire, _) in links.iter().filter(|(.., is_matched)| *is_matched) {
            require!(
                other == line,
                "{wire} is already matched to line {other}, so those must be unmatched first. Next: `tieout unmatch {other} --reason REASON`"
            );
            require!(
                ids.contains(wire),
                "line {line} is already matched to {wire}; give that too, or unmatch them first. Next: `tieout unmatch {line} --reason REASON`"
            );
        }

        let mut found = reconcile::consult(tx, client, &bank::CHECK, |cx| bank::wires(cx, &ids)).await?;
        let mut items = Vec::new();

        found.sort_by(|a, b| a.key.id.cmp(&b.key.id));
        let groups: Vec<_> = found.chunk_by(|a, b| a.key.id == b.key.id).collect();
        for id in &ids {
            let Ok(at) = groups.binary_search_by(|group| group[0].key.id.as_str().cmp(id)) else {
                refuse!("`{id}` is not a wire payout, return, deposit or fiat repayment that moved money")
            };
            let [wire] = groups[at] else {
                refuse!("`{id}` is the id of {} and of {}, or is given twice", groups[at][0].key, groups[at][1].key)
            };
            let way = |is_in: bool| if is_in { "into" } else { "out of" };
            let is_in = money.amount.is_positive();
            require!(
                wire.goes_with(money.amount),
                "line {line} is money {} the bank account, and {} is money {} it",
                way(is_in),
                wire.key,
                way(!is_in)
            );

            items.push(ItemRef { kind: wire.key.kind.to_string(), id: wire.key.id.clone() });
        }
        if found.iter().any(|wire| wire.amount_in(money.currency).is_none()) {
            let rate = bank::implied_rate(money, &Vec::from_iter(&found)).map(|rate| format!(" It implies {rate}."));
            self.warnings.push(format!("The line is in another currency.{}", rate.unwrap_or_default()));
        }
        Ok(joining(line, items, Vec::new()))
    }

    async fn members(&mut self, target: &Target, settlement: &str, ids: &[String], matched: bool) -> Result<Act> {
        let (mut ids, tx) = (ids.to_vec(), &mut *self.snapshot.tx);
        if !matched && ids.is_empty() {
            let by_hand = sqlx::query_scalar(
                "SELECT DISTINCT id FROM members WHERE client = $1 AND settlement = $2 AND basis = 'person' AND last_position IS NULL ORDER BY 1",
            );
            ids = by_hand.bind(&target.client).bind(settlement).fetch_all(&mut *tx).await?;
        }
        if matched && ids.is_empty() {
            let last = "SELECT action FROM actions WHERE client = $1 AND subject = $2 AND action IN ('match', 'unmatch') AND state = 'done'
                        ORDER BY position DESC LIMIT 1";
            let last: Option<String> =
                sqlx::query_scalar(last).bind(&target.client).bind(settlement).fetch_optional(&mut *tx).await?;
            // With no ids, it only takes back an `unmatch`.
            require!(
                last.as_deref() == Some("unmatch"),
                "give the ids of the payments, refunds and chargebacks that are in settlement {settlement}"
            );
        }
        let query = "SELECT place, i.kind, EXISTS (SELECT FROM resources WHERE client = $1 AND id = given.id AND listed) AS is_known,
                            bool_or(i.wallet IN ($3, $6) AND i.currency = $4) AS fits, bool_or(i.settlement = $5) AS is_inside
                     FROM unnest($2::text[]) WITH ORDINALITY AS given (id, place)
                     LEFT JOIN (SELECT * FROM members WHERE client = $1 AND id = ANY ($2) AND last_position IS NULL) AS i ON i.id = given.id
                     GROUP BY place, given.id, i.kind ORDER BY place";
        let arguments = arguments![&target.client, &ids, &target.wallet, target.currency, settlement, MASTER];
        let mut items = Vec::new();
        for Given { place, kind, is_known, fits, is_inside } in
            sqlx::query_as_with(query, arguments).fetch_all(tx).await?
        {
            let (at, id) = (place as usize - 1, &ids[place as usize - 1]);
            let cause = match kind {
                None if is_known => {
                    "moves no money through a settlement: it is pending or failed, or settles by itself"
                }
                None => "is not in the log; import or sync it, then match it",
                Some(_) if matched && fits != Some(true) => "is of another wallet or currency than the settlement",
                Some(_) if !matched && is_inside != Some(true) => "is not in this settlement",
                Some(kind) => {
                    items.push(ItemRef { kind, id: id.as_str().into() });
                    continue;
                }
            };
            self.refused.push((at, format!("{id} {cause}")));
        }
        if items.is_empty() && !ids.is_empty() {
            bail!(AllRefused(std::mem::take(&mut self.refused)));
        }
        if !matched {
            return Ok(Act::Unmatch { settlement: settlement.into(), items });
        }
        Ok(Act::Match { settlement: settlement.into(), items, difference: None })
    }
}
