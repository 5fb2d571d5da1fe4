//! Matching by hand: the ids that a person gives, as an action.

use anyhow::{Context, Result, bail};

use super::actions::{AllRefused, Scope};
use crate::db::{arguments, row};
use crate::event::{Act, ItemRef};
use crate::model::chain;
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
        /// The other settlement that it is in.
        elsewhere: Option<String>,
    }
}

row! {
    struct OnChain {
        client: String,
        id: String,
        currency: Currency,
        amount: Amount,
        matched: Option<String>,
        suggested: Option<String>,
    }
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
            None => Act::MatchLine { line: name.to_owned(), item: None, more: Vec::new(), difference: None },
        };
        Ok(vec![(target.client, act)])
    }

    /// Links a transfer on a chain to its recovery, or takes that back. The transfer is named by its id, or by its hash.
    async fn link_transfer(&mut self, name: &str, ids: &[String], matched: bool) -> Result<Option<(String, Act)>> {
        let Some(hash) = chain::hash(chain::hash_in(name).unwrap_or(name)) else { return Ok(None) };
        let tx = &mut *self.snapshot.tx;
        let found = "SELECT client, id, currency, amount, matched, suggested FROM reporting.chain_transfers
                     WHERE client = ANY ($1) AND transaction_hash = $2 AND (id = $3 OR NOT $4)";
        let arguments = arguments![self.clients, hash.as_str(), name, chain::hash_in(name).is_some()];
        let mut found: Vec<OnChain> = sqlx::query_as_with(found, arguments).fetch_all(&mut *tx).await?;
        if found.len() > 1 {
            found.retain(|it| it.matched.is_none() == matched);
            require!(
                found.len() == 1,
                "that transaction has several transfers; give one's id, as `tieout show {hash}` has it"
            );
        }
        let Some(OnChain { client, id: line, currency, amount, matched: confirmed, suggested }) = found.pop() else {
            return Ok(None);
        };
        if !matched {
            let is_by_hand = sqlx::query_scalar(
                "SELECT EXISTS (SELECT FROM hand_links WHERE client = $1 AND line = $2 AND id IS NOT NULL)",
            );
            require!(
                is_by_hand.bind(&client).bind(&line).fetch_one(tx).await?,
                "nobody has matched the transfer {line} by hand"
            );
            return Ok(Some((client, Act::MatchLine { line, item: None, more: Vec::new(), difference: None })));
        }
        require!(ids.len() <= 1, "a transfer is the money of one item");
        require!(confirmed.is_none(), "the transfer {line} already confirms {}", confirmed.unwrap_or_default());
        let id = ids.first().cloned().or(suggested);
        let id = id.with_context(|| {
            invalid!("nothing is suggested for the transfer {line}; give Circle's id for its recovery")
        })?;
        let item = "SELECT kind, coalesce(chain_amount, amount), coalesce(chain_currency, currency),
                        EXISTS (SELECT FROM links WHERE client = $1 AND resource = $2 AND \"check\" = 'chain' AND state = 'matched'
                                AND last_position IS NULL)
                    FROM resources WHERE client = $1 AND id = $2 AND booked > 0
                        AND (kind = 'payment' AND chain_amount IS NOT NULL OR kind = 'transfer' AND to_wallet IS NOT NULL)";
        let item: Option<(String, Amount, Currency, bool)> =
            sqlx::query_as_with(item, arguments![&client, &id]).fetch_optional(tx).await?;
        let Some((kind, credited, of, is_confirmed)) = item else {
            refuse!("`{id}` is not a crypto payment or a transfer that Circle credited")
        };
        let (credited, moved) = (Money::new(credited, of), Money::new(amount, currency));
        require!(!is_confirmed, "{id} is already confirmed by another transfer");
        require!(
            credited == moved,
            "{id} is for {credited}, and the transfer is of {moved}; accept its break instead, with the reason"
        );
        let item = Some(ItemRef { kind, id: id.into() });
        Ok(Some((client, Act::MatchLine { line, item, more: Vec::new(), difference: None })))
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
                "{wire} is already matched to line {other}; part those first with `tieout unmatch {other}`"
            );
            require!(
                ids.contains(wire),
                "line {line} is already matched to {wire}; give that too, or part them first with `tieout unmatch {line}`"
            );
        }

        let mut found = reconcile::consult(tx, client, &bank::CHECK, |cx| bank::wires(cx, &ids)).await?;
        let mut items = Vec::new();
        let mut sent = Some(Amount::ZERO);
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
            sent = sent.zip(wire.amount_in(money.currency)).map(|(sum, amount)| sum + amount);
            items.push(ItemRef { kind: wire.key.kind.to_string(), id: wire.key.id.clone() });
        }
        let is_as_sent = found.len() == 1 && found[0].amounts.contains(&money);
        let difference =
            sent.filter(|sent| *sent != money.amount && !is_as_sent).map(|sent| money.with(money.amount - sent));
        self.warnings.extend(match (sent, difference) {
            (None, _) => {
                let rate =
                    bank::implied_rate(money, &Vec::from_iter(&found)).map(|rate| format!(" It implies {rate}."));
                Some(format!("The line is in another currency.{}", rate.unwrap_or_default()))
            }
            (_, Some(by)) => {
                Some(format!("The two differ by {}, which is now a break of its own.", by.with(by.amount.abs())))
            }
            _ => None,
        });
        let more = items.split_off(1);
        Ok(Act::MatchLine { line: line.to_owned(), item: items.pop(), more, difference })
    }

    /// The settlement's net less that of its members, once these are among them.
    async fn left_over(&mut self, target: &Target, settlement: &str, items: &[ItemRef]) -> Result<Option<Money>> {
        let ids: Vec<&str> = items.iter().map(|it| it.id.as_str()).collect();
        let query = "SELECT coalesce((SELECT min(net) FROM reporting.settlements WHERE client = $1 AND id = $2), 0) - coalesce((
                         SELECT sum(net) FROM members WHERE client = $1 AND last_position IS NULL AND currency = $4
                         AND (settlement = $2 OR id = ANY ($3) AND (kind <> 'chargeback' OR basis IS DISTINCT FROM 'id'))), 0)";
        let arguments = arguments![&target.client, settlement, ids, target.currency];
        let left: Amount = sqlx::query_scalar_with(query, arguments).fetch_one(&mut *self.snapshot.tx).await?;
        Ok(target.currency.map(|currency| Money::new(left, currency)))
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
                            bool_or(i.wallet IN ($3, $6) AND i.currency = $4) AS fits, bool_or(i.settlement = $5) AS is_inside,
                            min(i.settlement) FILTER (WHERE i.settlement <> $5 AND (i.kind <> 'chargeback' OR i.basis <> 'id')) AS elsewhere
                     FROM unnest($2::text[]) WITH ORDINALITY AS given (id, place)
                     LEFT JOIN (SELECT * FROM members WHERE client = $1 AND id = ANY ($2) AND last_position IS NULL) AS i ON i.id = given.id
                     GROUP BY place, given.id, i.kind ORDER BY place";
        let arguments = arguments![&target.client, &ids, &target.wallet, target.currency, settlement, MASTER];
        let (mut items, mut displaced) = (Vec::new(), Vec::new());
        for Given { place, kind, is_known, fits, is_inside, elsewhere } in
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
                    displaced
                        .extend(elsewhere.filter(|_| matched).map(|other| format!("{id} out of settlement {other}")));
                    items.push(ItemRef { kind, id: id.as_str().into() });
                    continue;
                }
            };
            self.refused.push((at, format!("{id} {cause}")));
        }
        if items.is_empty() && !ids.is_empty() {
            bail!(AllRefused(std::mem::take(&mut self.refused)));
        }
        if !displaced.is_empty() {
            let more = if displaced.len() > 20 {
                format!(", and {} more", displaced.split_off(20).len())
            } else {
                String::new()
            };
            self.warnings.push(format!("This takes {}{more}.", displaced.join(", ")));
        }
        if !matched {
            return Ok(Act::Unmatch { settlement: settlement.into(), items });
        }
        let left = self.left_over(target, settlement, &items).await?;
        let difference = left.filter(|left| !items.is_empty() && (!left.amount.is_zero() || !displaced.is_empty()));
        Ok(Act::Match { settlement: settlement.into(), items, difference })
    }
}
