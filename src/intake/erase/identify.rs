//! Who a person is, from one thing that names them.
//!
//! It goes by the log, since the books have forgotten retracted files and former addresses. They only say what else to look for.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use sqlx::PgConnection;

use super::{Clues, Mentions, each_event};
use crate::books::read_entry;
use crate::db::{arguments, row};
use crate::event::{EventKind, StoredEvent, read_message};
use crate::model::{Customer, Id, Key, Kind, require};
use crate::sources::circle::{Details, ERASED, Field, Observation, Person};
use crate::sources::json;
use crate::sources::names::{is_personal, words_of};

pub struct Identified {
    pub person: Person,
    /// The customers that were asked for by a name or an id of any kind.
    pub asked: BTreeSet<Customer>,
    /// Customers who may be them, and customers who only have a name like theirs.
    pub unclear: Vec<String>,
    pub alike: Vec<String>,
}

impl Identified {
    pub fn is_customer(&self, name: &str) -> bool {
        let is_asked = Customer::named(name).is_some_and(|it| self.asked.contains(&it));
        !name.starts_with(ERASED) && (is_asked || self.person.details.is_their_name(name))
    }
}

#[derive(Clone, Default)]
struct Inquiry {
    asked_ids: BTreeSet<Id>,
    asked: Details,
    /// Resources whose every email address is theirs.
    holders: BTreeSet<Id>,
    /// Those of them that were found other than by email. Whoever paid with such a card is a holder too.
    named: BTreeSet<Id>,
    /// Where their money came from or went to, which may be a card or an account.
    used: BTreeSet<Id>,
    /// Cards and accounts in a name of theirs, and the email addresses that each has been seen with.
    namesakes: BTreeMap<Id, (Id, BTreeSet<String>)>,
    /// Whether Circle has a name for them.
    is_named_by_circle: bool,
    /// Customers whose money is linked to theirs, and who may be them.
    linked: Vec<String>,
    person: Person,
}

row! {
    /// A customer some of whose money was the person's.
    struct Linked {
        name: String,
        has_others: bool,
        /// All that was paid out for the customer went to the person.
        is_paid_to_them: bool,
    }
}

/// What is named, all else with the same email, their cards and accounts, and what followed from those.
pub async fn identify(
    tx: &mut PgConnection,
    client: &str,
    who: &[String],
    mentions: &mut Mentions<'_>,
) -> Result<Identified> {
    let mut it = Inquiry { asked_ids: who.iter().map(Id::from).collect(), ..Inquiry::default() };
    who.iter().for_each(|text| it.asked.add_any(text));
    it.person.details.emails.clone_from(&it.asked.emails);
    // One word could be an id, which matching reads.
    for name in who.iter().filter(|text| !text.is_ascii() || text.contains(' ') && text.contains(char::is_alphabetic)) {
        it.person.details.add_name(name);
    }

    // Each finding may explain an earlier event, so the events are read until they tell nothing new.
    let mut has_learnt = !who.is_empty();
    while has_learnt {
        if !mentions.has_sought(&it.clues()) {
            let foreseen = it.clone().follow_the_books(tx, client).await?;
            mentions.seek(tx, foreseen).await?;
        }
        has_learnt = it.learn_from(tx, client, &mentions.bodies).await?;
    }
    let found = Vec::from_iter(it.person.details.emails.difference(&it.asked.emails).map(String::as_str));
    let other_names = who.iter().filter(|text| !text.contains('@')).count();
    require!(
        other_names == 0 || found.len() <= other_names,
        "that may be several people, with the addresses {}; nothing was erased, so name the right ones by email",
        found.join(", ")
    );

    let asked = who.iter().filter_map(|it| Customer::named(it)).collect();
    let mut found = Identified { person: it.person, asked, unclear: Vec::new(), alike: Vec::new() };
    let all = "SELECT name, true FROM customers WHERE client = $1
               UNION SELECT name, false FROM resources WHERE client = $1 AND name IS NOT NULL ORDER BY 1";
    for (name, is_customer) in sqlx::query_as::<_, (String, bool)>(all).bind(client).fetch_all(tx).await? {
        if !found.is_customer(&name) {
            let names = &mut found.person.details.names;
            names.add_other(&name);
            if is_customer && it.linked.contains(&name) {
                found.unclear.push(name);
            } else if is_customer && names.are_within(&name) && !names.is_one(&name) {
                found.alike.push(name);
            }
        }
    }
    Ok(found)
}

impl Inquiry {
    fn size(&self) -> [usize; 6] {
        let Person { resources, details } = &self.person;
        [self.holders.len(), self.named.len(), self.used.len(), self.namesakes.len(), resources.len(), details.len()]
    }

    fn ids(&self) -> impl Iterator<Item = &Id> {
        self.asked_ids.iter().chain(&self.used).chain(&self.person.resources).chain(self.namesakes.keys())
    }

    fn clues(&self) -> Clues {
        Clues::new(self.ids(), [&self.asked, &self.person.details])
    }

    /// The clues that it would end with if the books knew of every event. With those, one search of the log is usually enough.
    async fn follow_the_books(mut self, tx: &mut PgConnection, client: &str) -> Result<Clues> {
        loop {
            let ids = Vec::from_iter(self.ids().map(Id::as_str));
            let emails = Vec::from_iter(self.person.details.emails.iter().map(String::as_str));
            let related = sqlx::query_as_with(include_str!("related_resources.sql"), arguments![client, ids, emails]);
            let related: Vec<(Kind, String, Vec<u8>)> = related.fetch_all(&mut *tx).await?;
            let mut positions = BTreeSet::new();
            for (kind, id, state) in related {
                positions.extend(read_entry(&Key { kind, id: id.into() }, &state)?.events);
            }
            if !self.learn_from(tx, client, &positions).await? {
                return Ok(self.clues());
            }
        }
    }

    /// Reads these events, and says whether anything new was learnt.
    async fn learn_from(&mut self, tx: &mut PgConnection, client: &str, positions: &BTreeSet<i64>) -> Result<bool> {
        let known = self.size();
        let mut finder = self.clues().finder()?;
        let see = |event: &StoredEvent| {
            if matches!(event.kind, EventKind::Notification | EventKind::Api) && finder.finds_any(&event.body) {
                read_message(event).observations.iter().for_each(|observation| self.see(observation));
                self.person.learn_addresses(&json::decode(&event.body));
            }
            Ok(())
        };
        each_event(tx, client, &Vec::from_iter(positions.iter().copied()), see).await?;
        if self.size() == known {
            self.take_namesakes();
            self.linked = self.take_customers(tx, client).await?;
        }
        Ok(self.size() != known)
    }

    fn see(&mut self, observation: &Observation) {
        let id = &observation.key.id;
        let text = |field| observation.text(field).filter(|text| *text != ERASED);
        let [email, phone, name] = [Field::Email, Field::Phone, Field::Name].map(text);
        let is_instrument =
            matches!(observation.key.kind, Kind::Card | Kind::WireAccount | Kind::AchAccount | Kind::Recipient);
        // A wallet is the company's own, and every message names it.
        let instrument = [(Field::SourceType, Field::Source), (Field::DestinationType, Field::Destination)]
            .into_iter()
            .find_map(|(kind, id)| text(id).filter(|_| text(kind).is_none_or(|kind| kind != "wallet")));

        // Beside an email address, a name only says what the person is called.
        let is_named = self.asked.emails.is_empty() && name.is_some_and(|name| self.asked.names.is_one(name));
        if self.asked_ids.contains(id) || is_named || phone.is_some_and(|phone| self.asked.has_phone(phone)) {
            self.named.insert(id.clone());
        }
        if self.named.contains(id)
            || instrument.is_some_and(|instrument| self.named.contains(instrument))
            || email.is_some_and(|email| self.asked.has_email(email))
        {
            self.holders.insert(id.clone());
        }
        let Person { resources, details } = &mut self.person;
        let is_theirs = self.holders.contains(id)
            || resources.contains(id)
            || details.are_of(email.map(Id::as_str), phone.map(Id::as_str))
            || text(Field::Original).is_some_and(|original| resources.contains(original))
            || is_instrument && self.used.contains(id);
        if is_theirs {
            resources.insert(id.clone());
            self.used.extend(instrument.cloned());
            email.filter(|_| self.holders.contains(id)).into_iter().for_each(|email| details.add_email(email));
            phone.into_iter().for_each(|phone| details.add_phone(phone));
            name.into_iter().for_each(|name| details.add_name(name));
            self.is_named_by_circle |= name.is_some();
        } else if let Some(name) = name.filter(|name| is_instrument && details.names.is_one(name)) {
            self.namesakes.entry(id.clone()).or_insert_with(|| (name.clone(), BTreeSet::new()));
        }
        for id in [Some(id), instrument].into_iter().flatten() {
            if let Some((_, emails)) = self.namesakes.get_mut(id) {
                emails.extend(email.map(|email| email.to_lowercase()));
            }
        }
    }

    /// A card or an account in their name is theirs, unless someone with another address has that name too.
    fn take_namesakes(&mut self) {
        let Person { resources, details } = &mut self.person;
        let namesakes = Vec::from_iter(self.namesakes.iter().filter(|(id, _)| !resources.contains(*id)));
        let is_strangers = |emails: &BTreeSet<String>| emails.iter().any(|email| !details.emails.contains(email));
        let (strangers, rest): (Vec<_>, Vec<_>) =
            namesakes.into_iter().partition(|(_, (_, emails))| is_strangers(emails));
        for (_, (name, _)) in strangers {
            details.names.share(name);
        }
        self.named
            .extend(rest.into_iter().filter(|(_, (name, _))| !details.names.is_shared(name)).map(|(id, _)| id.clone()));
    }

    /// Circle may know only their email, and the records only their name. But a record's customer can also be the seller
    /// whom they paid, so a link alone is not enough. Gives the customers who remain in doubt.
    async fn take_customers(&mut self, tx: &mut PgConnection, client: &str) -> Result<Vec<String>> {
        let Person { resources, details } = &mut self.person;
        let ids = Vec::from_iter(resources.iter().chain(&self.used).map(Id::as_str));
        let linked: Vec<Linked> =
            sqlx::query_as_with(include_str!("linked_customers.sql"), arguments![client, ids]).fetch_all(tx).await?;
        let mailboxes = String::from_iter(details.emails.iter().filter_map(|email| email.split('@').next()));
        let mut unclear = Vec::new();
        for Linked { name, is_paid_to_them, .. } in
            linked.into_iter().filter(|it| !it.has_others && is_personal(&it.name))
        {
            let is_in_address = words_of(&name).iter().any(|word| word.len() >= 3 && mailboxes.contains(word.as_str()));
            if details.names.are_within(&name) || !self.is_named_by_circle && (is_in_address || is_paid_to_them) {
                details.add_name(&name);
            } else if !self.is_named_by_circle || details.names.has_word_of(&name) {
                unclear.push(name);
            }
        }
        Ok(unclear)
    }
}
