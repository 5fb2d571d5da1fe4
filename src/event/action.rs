//! The body of a person's action. Its author is in the header.

use serde::{Deserialize, Serialize};
use strum::IntoStaticStr;

use crate::model::{Id, Kind, Money, Posting, Rule, Time, break_id};
use crate::sources::circle::canonical_id;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Action {
    pub version: u32,
    #[serde(flatten)]
    pub act: Act,
    pub reason: String,
    /// The setting is stored with the action, since no later setting may change a posting.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub needs_approval: bool,
    /// For one with a request id, part of a digest of what was asked, to tell a retry from another request.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub request: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, IntoStaticStr)]
#[serde(tag = "action", rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Act {
    Assign {
        on: BreakRef,
        to: Option<String>,
    },
    Note {
        on: BreakRef,
    },
    Accept {
        on: BreakRef,
    },
    WriteOff {
        on: BreakRef,
        entry: ManualEntry,
    },
    Reopen {
        on: BreakRef,
        /// The write-off, or the waiting acceptance, that it takes back. The first release did not say.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        of: Option<i64>,
    },
    /// With no items, it lets the settlement's members be inferred again.
    Match {
        settlement: Id,
        items: Vec<ItemRef>,
        /// What it was seen to leave over.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        difference: Option<Money>,
    },
    /// With no items, it stops the settlement's members from being inferred.
    Unmatch {
        settlement: Id,
        items: Vec<ItemRef>,
    },
    /// With no item, it keeps the line from being matched.
    MatchLine {
        line: String,
        item: Option<ItemRef>,
        /// The other wires of a line that paid several.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        more: Vec<ItemRef>,
        /// The wires that it unmatches.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        without: Vec<ItemRef>,
        /// It only takes back a match that was made by hand, so that the line's wire can be suggested again.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        releases: bool,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        difference: Option<Money>,
    },
    MatchRecord(super::RecordLink),
    /// tieout's own finding that the item is `of` under a second id, and so is not to count.
    Duplicate {
        item: ItemRef,
        of: String,
    },
    /// The whole policy, as the TOML that was given.
    Policy {
        policy: String,
    },
    Adjust {
        entry: ManualEntry,
        /// The rest of an entry of many lines, with the same date and currency.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        more: Vec<ManualEntry>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        document: Option<String>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        attachment: Option<Attachment>,
        /// The break that it deals with.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        settles: Option<BreakRef>,
    },
    /// These three only ever wait. Their approval is followed by the erasure, the retraction or the close itself.
    Erase {
        who: Vec<String>,
        /// The positions of the adjustments whose attachments are to go.
        attachments: Vec<i64>,
    },
    Retract {
        batch: uuid::Uuid,
    },
    Close {
        month: String,
        zone: String,
        /// A digest of the figures that were prepared.
        figures: String,
    },
    /// `of` is the position of the close.
    ReopenMonth {
        month: String,
        of: i64,
    },
    /// `also` is the account's other name, if it is the master wallet's.
    Opening {
        account: String,
        also: Option<String>,
        balance: Money,
        at: Time,
    },
    /// Each names an earlier action by its position.
    Approve {
        of: i64,
    },
    Reject {
        of: i64,
    },
    Undo {
        of: i64,
    },
    /// Signs the nightly report at this position as reviewed.
    Review {
        of: i64,
    },
}

/// A break as the person saw it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BreakRef {
    pub id: String,
    pub kind: String,
    pub resource: String,
    pub money: Option<Money>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ItemRef {
    pub kind: String,
    pub id: Id,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ManualEntry {
    pub debit: String,
    pub credit: String,
    pub money: Money,
    pub at: Time,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Attachment {
    pub name: String,
    /// In base64.
    pub content: String,
}

impl ItemRef {
    pub fn key(&self) -> anyhow::Result<crate::model::Key> {
        Ok(crate::model::Key::new(self.kind.parse()?, &self.id))
    }
}

impl ManualEntry {
    pub fn posting(&self, rule: Rule) -> anyhow::Result<Option<Posting>> {
        Ok(Posting::new(rule, self.debit.parse()?, self.credit.parse()?, self.money, self.at))
    }
}

impl Act {
    /// The first release took a credit fee's or a repayment's bare UUID from the API for its id, and people's actions
    /// name them so. This gives those the ids that they have now.
    pub fn upgraded(mut self, client: &str) -> Self {
        match &mut self {
            Self::Assign { on, .. }
            | Self::Note { on }
            | Self::Accept { on }
            | Self::WriteOff { on, .. }
            | Self::Reopen { on, .. } => {
                let (Ok(kind), currency) = (on.kind.parse(), on.money.map(|money| money.currency)) else { return self };
                let id_on = |of: Kind, resource: &str| break_id(client, kind, of.as_str(), resource, currency);
                if let Some(of) =
                    [Kind::CreditFee, Kind::Repayment].into_iter().find(|of| id_on(*of, &on.resource) == on.id)
                {
                    on.resource = canonical_id(of, &on.resource).into();
                    on.id = id_on(of, &on.resource);
                }
            }
            // Format 2 also took these two names in `require_approval`.
            Self::Policy { policy } => {
                if let Ok(mut document) = policy.parse::<toml_edit::DocumentMut>()
                    && let Some(names) = document.get_mut("require_approval").and_then(|it| it.as_array_mut())
                {
                    let mut is_changed = false;
                    for name in names.iter_mut() {
                        let present = match name.as_str() {
                            Some("adjustment") => "adjust",
                            Some("retraction") => "retract",
                            _ => continue,
                        };
                        *name = present.into();
                        is_changed = true;
                    }
                    if is_changed {
                        *policy = document.to_string();
                    }
                }
            }
            Self::MatchLine { item: Some(item), .. } if item.kind == Kind::Repayment.as_str() => {
                item.id = canonical_id(Kind::Repayment, &item.id);
            }
            _ => {}
        }
        self
    }

    pub fn on(&self) -> Option<&BreakRef> {
        match self {
            Self::Assign { on, .. }
            | Self::Note { on }
            | Self::Accept { on }
            | Self::WriteOff { on, .. }
            | Self::Reopen { on, .. } => Some(on),
            Self::Adjust { settles, .. } => settles.as_ref(),
            _ => None,
        }
    }

    /// For matching and unmatching: the settlement, the line or the record, and Circle's items.
    pub fn matching(&self) -> Option<(&str, Vec<&ItemRef>)> {
        match self {
            Self::Match { settlement, items, .. } | Self::Unmatch { settlement, items } => {
                Some((settlement, items.iter().collect()))
            }
            Self::MatchLine { line, without, .. } if !without.is_empty() => Some((line, without.iter().collect())),
            Self::MatchLine { line, item, more, .. } => Some((line, item.iter().chain(more).collect())),
            Self::MatchRecord(link) => Some((&link.record, link.items.iter().collect())),
            _ => None,
        }
    }

    pub fn is_match(&self) -> bool {
        self.name() == "match"
    }

    /// What a match was seen to leave over.
    pub fn difference(&self) -> Option<Money> {
        match self {
            Self::Match { difference, .. } | Self::MatchLine { difference, .. } => *difference,
            Self::MatchRecord(link) => link.difference,
            _ => None,
        }
    }

    pub fn set_difference(&mut self, left: Option<Money>) {
        match self {
            Self::Match { difference, .. } | Self::MatchLine { difference, .. } => *difference = left,
            Self::MatchRecord(link) => link.difference = left,
            _ => {}
        }
    }

    /// Has an unmatch keep the two apart, where it would only have taken back a match by hand. Says whether that changes it.
    pub fn keep_apart(&mut self) -> bool {
        match self {
            Self::MatchLine { releases, .. } | Self::MatchRecord(super::RecordLink { releases, .. }) => {
                std::mem::take(releases)
            }
            _ => false,
        }
    }

    /// The position of the action or the close that it is aimed at.
    pub fn target(&self) -> Option<i64> {
        match self {
            Self::Approve { of }
            | Self::Reject { of }
            | Self::Undo { of }
            | Self::Review { of }
            | Self::ReopenMonth { of, .. } => Some(*of),
            Self::Reopen { of, .. } => *of,
            _ => None,
        }
    }

    /// What a write-off or an adjustment posts.
    pub fn entries(&self) -> Vec<&ManualEntry> {
        match self {
            Self::WriteOff { entry, .. } => vec![entry],
            Self::Adjust { entry, more, .. } => std::iter::once(entry).chain(more).collect(),
            _ => Vec::new(),
        }
    }

    /// `file` is a name, and the content in base64.
    pub fn adjust(
        mut entries: Vec<ManualEntry>,
        document: Option<String>,
        file: Option<(String, String)>,
    ) -> Option<Self> {
        let attachment = file.map(|(name, content)| Attachment { name, content });
        (!entries.is_empty()).then(|| Self::Adjust {
            entry: entries.remove(0),
            more: entries,
            document,
            attachment,
            settles: None,
        })
    }

    /// Its name in the views, where matching a bank line is matching too.
    pub fn name(&self) -> &'static str {
        match self {
            Self::MatchLine { item: Some(_), without, .. } if without.is_empty() => "match",
            Self::MatchLine { .. } => "unmatch",
            Self::MatchRecord(link) => {
                if link.linked {
                    "match"
                } else {
                    "unmatch"
                }
            }
            other => other.into(),
        }
    }
}

#[cfg(test)]
#[test]
fn an_action_that_names_a_bare_uuid_follows_it_to_its_present_id() {
    const UUID: &str = "00000000-0000-4000-8000-000000000001";
    let id = |kind, resource: &str| break_id("c", crate::model::BreakKind::Orphan, kind, resource, None);
    let accepted = |kind| {
        let on = BreakRef { id: id(kind, UUID), kind: "orphan".to_owned(), resource: UUID.to_owned(), money: None };
        Act::Accept { on }.upgraded("c").on().unwrap().id.clone()
    };
    assert_eq!(accepted("credit_fee"), id("credit_fee", &format!("fee-{UUID}")));
    assert_eq!(accepted("refund"), id("refund", UUID));
    let matched = serde_json::json!({"action": "match-line", "line": "l", "item": {"kind": "repayment", "id": UUID}});
    let upgraded = serde_json::to_value(serde_json::from_value::<Act>(matched).unwrap().upgraded("c")).unwrap();
    assert_eq!(upgraded["item"]["id"], format!("rep-{UUID}"));
}
