//! Who a person is, from one thing that names them.
//!
//! It reads the log and not the books, which have forgotten retracted files and former addresses.

use std::collections::BTreeSet;

use anyhow::Result;
use sqlx::PgConnection;

use super::each_event;
use crate::event::{EventKind, read_message};
use crate::model::{Id, Kind, require};
use crate::sources::circle::{Details, ERASED, Field, Observation, Person};
use crate::sources::json;

#[derive(Default)]
struct Inquiry {
    asked_ids: BTreeSet<Id>,
    asked: Details,
    /// Resources whose every email address is theirs.
    holders: BTreeSet<Id>,
    /// Those of them that were found other than by email. Whoever paid with such a card is a holder too.
    named: BTreeSet<Id>,
    /// Where their money came from or went to, which may be a card or an account.
    used: BTreeSet<Id>,
    person: Person,
}

/// What is named, all else with the same email, their cards and accounts, and what followed from those.
pub async fn identify(tx: &mut PgConnection, client: &str, who: &[String]) -> Result<Person> {
    let mut it = Inquiry { asked_ids: who.iter().map(Id::from).collect(), ..Inquiry::default() };
    who.iter().for_each(|text| it.asked.add_any(text));
    it.person.details.emails.clone_from(&it.asked.emails);
    // Each finding may explain an earlier event, so the log is read until it tells nothing new.
    loop {
        let (known, Inquiry { asked_ids, asked, used, person, .. }) = (it.size(), &it);
        let ids = asked_ids.iter().chain(used).chain(&person.resources).map(Id::as_str);
        let clues = super::finder(ids.chain(asked.clues()).chain(person.details.clues()))?;
        each_event(tx, client, 0, |event| {
            if matches!(event.kind, EventKind::Notification | EventKind::Api) && clues.is_match(&event.body) {
                read_message(event).observations.iter().for_each(|observation| it.see(observation));
                it.person.learn_addresses(&json::decode(&event.body));
            }
            Ok(())
        })
        .await?;
        if it.size() == known {
            break;
        }
    }
    let found = Vec::from_iter(it.person.details.emails.difference(&it.asked.emails).map(String::as_str));
    let other_names = who.iter().filter(|text| !text.contains('@')).count();
    require!(
        other_names == 0 || found.len() <= other_names,
        "that may be several people, with the addresses {}; nothing was erased, so name the right ones by email",
        found.join(", ")
    );
    // Someone whom Circle never named may be on a bank's statement. One word could be an id, which matching reads.
    who.iter()
        .filter(|text| text.contains(' ') && text.contains(char::is_alphabetic))
        .for_each(|name| it.person.details.add_words(name));
    Ok(it.person)
}

impl Inquiry {
    fn size(&self) -> [usize; 5] {
        [self.holders.len(), self.named.len(), self.used.len(), self.person.resources.len(), self.person.details.len()]
    }

    fn see(&mut self, observation: &Observation) {
        let (id, text) = (&observation.key.id, |field| observation.text(field).filter(|text| *text != ERASED));
        let (email, phone, name) = (text(Field::Email), text(Field::Phone), text(Field::Name));
        let is_instrument = |kind| matches!(kind, Kind::Card | Kind::WireAccount | Kind::AchAccount | Kind::Recipient);
        // A wallet is the company's own, and every message names it.
        let instrument = [(Field::SourceType, Field::Source), (Field::DestinationType, Field::Destination)]
            .into_iter()
            .find_map(|(kind, id)| text(id).filter(|_| text(kind).is_none_or(|kind| kind != "wallet")));

        if self.asked_ids.contains(id)
            || name.is_some_and(|name| self.asked.has_words(name))
            || phone.is_some_and(|phone| self.asked.has_phone(phone))
        {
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
            || is_instrument(observation.key.kind) && self.used.contains(id);
        if is_theirs {
            resources.insert(id.clone());
            self.used.extend(instrument.cloned());
            email.filter(|_| self.holders.contains(id)).into_iter().for_each(|email| details.add_email(email));
            phone.into_iter().for_each(|phone| details.add_phone(phone));
            name.into_iter().for_each(|name| details.add_words(name));
        }
    }
}
