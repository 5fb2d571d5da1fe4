//! An account as it is really used, day by day: what Circle sends and answers, and the files that people load.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use serde_json::{Value, json};

use super::records::OwnRecords;
use super::{Company, ItemKind, Move, Notice, WALLET, money};
use crate::event::{self, NewEvent, Source, Trust};
use crate::model::{Amount, DAY, MINUTE, Time};
use crate::sources::circle::api::{BALANCES, CONFIGURATION, PAGE_SIZE, PAYMENTS};
use crate::sources::circle::sns::Environment;
use crate::sources::json;

const SYNC_EVERY: i64 = 15 * MINUTE;

pub struct Day {
    pub date: NaiveDate,
    /// The notifications, and what a sync every 15 minutes stores, in order. The last is a balance.
    pub live: Vec<NewEvent>,
    /// Circle's camt.053 of the main wallet's dollars.
    pub circle_statement: String,
    /// These are CSV. The bank's is for the account `main`, and there is none on a day with no lines.
    pub bank_statement: Option<String>,
    pub records: String,
    pub rates: String,
}

/// What the main wallet holds as time goes on.
struct Running<'r> {
    moves: std::iter::Peekable<std::vec::IntoIter<&'r Move>>,
    held: BTreeMap<&'static str, Amount>,
}

impl Running<'_> {
    fn reply(&mut self, before: Time) -> Value {
        while let Some(change) = self.moves.next_if(|change| change.at < before) {
            *self.held.entry(change.currency).or_default() += change.amount;
        }
        let available = Vec::from_iter(self.held.iter().map(|(currency, amount)| money(*amount, currency)));
        json!({"data": {"available": available, "unsettled": []}})
    }
}

impl Company {
    /// Each notification is a batch of its own, of this trust. No signature is real.
    pub fn day_by_day<'c>(&'c self, records: &'c OwnRecords, trust: Trust) -> impl Iterator<Item = Day> + 'c {
        let own = format!("assets:wallet:{WALLET}");
        let mut moves = Vec::from_iter(self.moves.iter().filter(|change| change.account == own));
        moves.sort_by_key(|change| change.at);
        let mut running = Running { moves: moves.into_iter().peekable(), held: BTreeMap::new() };
        let (mut notices, members) = (self.notices.iter().peekable(), self.members());
        (0..self.plan.days).map(move |day| {
            let (start, mut live) = (self.plan.first_instant().plus(day * DAY), Vec::new());
            for at in (1..=DAY / SYNC_EVERY).map(|sync| start.plus(sync * SYNC_EVERY)) {
                let (source, mut replies) = (Source::new(Trust::Api, "sync"), Vec::new());
                if (day, at) == (0, start.plus(SYNC_EVERY)) {
                    replies.push((
                        CONFIGURATION,
                        String::new(),
                        json!({"data": {"payments": {"masterWalletId": WALLET}}}),
                    ));
                }
                while let Some(notice) = notices.next_if(|notice| notice.at < at) {
                    live.extend(self.delivered(notice, trust));
                    let pages = members.get(&notice.id).into_iter().flat_map(|members| members.chunks(PAGE_SIZE));
                    replies.extend(pages.map(|page| (PAYMENTS, format!("settlementId={}", notice.id), paid(page))));
                }
                replies.push((BALANCES[1], String::new(), running.reply(at)));
                for (path, query, body) in replies {
                    let (client, body) = (self.client.as_str().into(), body.to_string().into_bytes());
                    live.push(
                        event::api_reply(client, source.clone(), Environment::Sandbox, (path, &query), at, body).0,
                    );
                }
            }
            let (date, end) = (start.date(), start.plus(DAY));
            let [first, last] = [start, end].map(|time| self.wires.partition_point(|wire| wire.at < time));
            Day {
                date,
                live,
                circle_statement: self.camt(&[(WALLET, "USD")], day..day + 1, true),
                bank_statement: (first < last).then(|| Self::bank_lines(&self.wires[first..last])),
                records: records.csv_of(|at| (start..end).contains(&at)),
                rates: format!("date,from,to,rate\n{date},EUR,USD,1.{:04}\n", 800 + day % 50),
            }
        })
    }

    fn delivered(&self, notice: &Notice, trust: Trust) -> Option<NewEvent> {
        let (body, source) = (self.envelope(notice).to_string(), Source::new(trust, "sns"));
        json::with_object(&body, |object| event::notification(object, body.as_bytes(), source.clone()).0).ok()
    }

    /// The last word on each payment, refund and cancel, by the id of its settlement.
    fn members(&self) -> BTreeMap<String, Vec<&Notice>> {
        let last = BTreeMap::from_iter(self.notices.iter().map(|notice| (notice.id.as_str(), notice)));
        let mut members = BTreeMap::<String, Vec<&Notice>>::new();
        for (index, item) in self.batches.items.iter().enumerate() {
            let is_listed =
                matches!(item.kind, ItemKind::Card | ItemKind::Ach | ItemKind::Refund(_) | ItemKind::Cancel(_));
            if let Some(settlement) = item.settlement.filter(|_| is_listed) {
                members
                    .entry(self.plan.id("settlement", settlement))
                    .or_default()
                    .extend(last.get(&*self.item_id(index)));
            }
        }
        members
    }
}

fn paid(members: &[&Notice]) -> Value {
    let paid = |notice: &&Notice| {
        let mut resource: Value = serde_json::from_str(&notice.resource).unwrap_or_default();
        resource["status"] = "paid".into();
        resource
    };
    json!({"data": Vec::from_iter(members.iter().map(paid))})
}
