//! What to do about a break or a refusal. The command line shows it as a command, and a page as a button.

use std::fmt;
use std::str::FromStr;

use chrono::NaiveDate;

use super::{Id, Month, Refusal, invalid};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NextStep {
    Sync,
    /// Joins a record, a bank line or a settlement to one of Circle's ids. The person supplies whichever is not known.
    Match {
        target: Option<Id>,
        item: Option<Id>,
    },
    /// With `is_partial`, the person names the item to take out.
    Unmatch {
        target: Id,
        is_partial: bool,
    },
    Accept(Id),
    Reopen(Id),
    Adjust,
    Opening,
    SetPolicy,
    ImportRecords,
    ImportStatement,
    Retract,
    ListUnsettled(NaiveDate),
    ReportFees(Month),
    ReportCustomers,
    /// Posts this line of Circle's statement.
    Book(Id),
    SyncChain,
    /// These two decide on the action that waits at a position.
    Approve(i64),
    Reject(i64),
    ImportRates,
    Mapping,
}

/// What stands in a command for an id that the person supplies.
const UNKNOWN: &str = "ID";

const REASON: &str = " --reason REASON";

impl NextStep {
    /// Whether it is recorded as a person's action, for which they must give a reason.
    fn needs_reason(&self) -> bool {
        use NextStep::*;
        let is_on_break = matches!(self, Match { .. } | Unmatch { .. } | Accept(_) | Reopen(_) | Book(_));
        is_on_break || matches!(self, Adjust | Opening | SetPolicy | Retract | Approve(_) | Reject(_))
    }
}

/// The command runs as it is printed, once each word in capitals has been filled in.
impl fmt::Display for NextStep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let word = |id: &Id| super::quoted(id).to_string();
        let or_unknown = |id: &Option<Id>| id.as_ref().map_or(UNKNOWN.to_owned(), word);
        f.write_str("tieout ")?;
        match self {
            Self::Sync => write!(f, "sync"),
            Self::SyncChain => write!(f, "chain sync --full"),
            Self::Match { target, item } => write!(f, "match {} {}", or_unknown(target), or_unknown(item)),
            Self::Unmatch { target, is_partial: true } => write!(f, "unmatch {} {UNKNOWN}", word(target)),
            Self::Unmatch { target, is_partial: false } => write!(f, "unmatch {}", word(target)),
            Self::Accept(id) => write!(f, "breaks accept {id}"),
            Self::Reopen(id) => write!(f, "breaks reopen {id}"),
            Self::Book(line) => write!(f, "book {} --account ACCOUNT", word(line)),
            Self::Adjust => write!(f, "adjust --debit ACCOUNT --credit ACCOUNT --amount AMOUNT --currency CURRENCY"),
            Self::Opening => write!(f, "opening --account ACCOUNT --amount AMOUNT --currency CURRENCY --at DATE"),
            Self::SetPolicy => write!(f, "policy set FILE"),
            Self::ImportRecords => write!(f, "records import FILE"),
            Self::ImportStatement => write!(f, "statement import FILE"),
            Self::Retract => write!(f, "retract BATCH"),
            Self::ListUnsettled(day) => write!(f, "list unsettled --from {day} --to {day}"),
            Self::ReportFees(month) => write!(f, "report fees --month {month} --items"),
            Self::ReportCustomers => write!(f, "report customers"),
            Self::Approve(position) => write!(f, "approve {position}"),
            Self::Reject(position) => write!(f, "reject {position}"),
            Self::ImportRates => write!(f, "rates import FILE"),
            Self::Mapping => write!(f, "export mapping"),
        }?;
        f.write_str(if self.needs_reason() { REASON } else { "" })
    }
}

/// It is stored as its command, which is what the views show.
impl FromStr for NextStep {
    type Err = Refusal;

    fn from_str(command: &str) -> Result<Self, Refusal> {
        let unknown = || invalid!("`{command}` is not a next step");
        let words = shlex::split(command.trim_end_matches(REASON)).ok_or_else(unknown)?;
        let given = |id: &str| (id != UNKNOWN).then(|| id.into());
        Ok(match Vec::from_iter(words.iter().skip(1).map(String::as_str))[..] {
            ["sync"] => Self::Sync,
            ["chain", "sync", ..] => Self::SyncChain,
            ["match", target, item] => Self::Match { target: given(target), item: given(item) },
            ["unmatch", target, ref item @ ..] => Self::Unmatch { target: target.into(), is_partial: !item.is_empty() },
            ["breaks", "accept", id] => Self::Accept(id.into()),
            ["breaks", "reopen", id] => Self::Reopen(id.into()),
            ["book", line, ..] => Self::Book(line.into()),
            ["adjust", ..] => Self::Adjust,
            ["opening", ..] => Self::Opening,
            ["approve", position] => Self::Approve(position.parse().map_err(|_| unknown())?),
            ["reject", position] => Self::Reject(position.parse().map_err(|_| unknown())?),
            ["rates", "import", ..] => Self::ImportRates,
            ["export", "mapping"] => Self::Mapping,
            ["policy", ..] => Self::SetPolicy,
            ["records", ..] => Self::ImportRecords,
            ["statement", ..] => Self::ImportStatement,
            ["retract", ..] => Self::Retract,
            ["list", "unsettled", _, day, ..] => Self::ListUnsettled(day.parse().map_err(|_| unknown())?),
            ["report", "fees", _, month, _] => Self::ReportFees(month.parse().map_err(|_| unknown())?),
            ["report", "customers"] => Self::ReportCustomers,
            _ => return Err(unknown()),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::NextStep::{self, *};

    #[test]
    fn each_step_reads_back_from_its_command_whatever_its_ids_hold() {
        let odd = || "it's; a `b` $c".into();
        for step in [
            Sync,
            Match { target: Some(odd()), item: None },
            Match { target: None, item: Some(odd()) },
            Unmatch { target: odd(), is_partial: true },
            Unmatch { target: odd(), is_partial: false },
            Accept("0a".into()),
            Reopen("0a".into()),
            Adjust,
            Opening,
            SetPolicy,
            ImportRecords,
            ImportStatement,
            Retract,
            ListUnsettled("2026-03-02".parse().unwrap()),
            ReportFees("2026-03".parse().unwrap()),
            ReportCustomers,
            Book(odd()),
            SyncChain,
            Approve(7),
            Reject(7),
            ImportRates,
            Mapping,
        ] {
            crate::cli::assert_runs_as_printed(&step.to_string());
            assert_eq!(step.to_string().parse::<NextStep>().unwrap(), step);
        }
    }
}
