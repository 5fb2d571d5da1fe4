//! A statement file as an event. The body is one line of JSON with what was read, and then the file.
//! Its lines are never read from the file again, so a better reader changes nothing that is stored.
//!
//! The first release stored the file alone. [`upgrade`] is the one place that reads such a body.

use anyhow::{Context, Result};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::{Digest, StoredEvent, digest_of, first_release};
use crate::model::{MAX_ID_BYTES, storable};
use crate::sources::bank::{self, Line, Parsed, Statement, StatementError};

/// The first release refused a file that starts as JSON does, so no body of its own starts so.
const FROZEN: &[u8] = b"{\"version\":";
const VERSION: u32 = 1;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct StatementOptions {
    #[serde(flatten)]
    pub parsing: bank::Options,
    /// Statements in the file that are Circle's, as pairs of their account and our wallet.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub wallets: Vec<(String, String)>,
}

impl StatementOptions {
    /// Marks the statements that these options say are Circle's.
    pub fn mark(&self, mut parsed: Parsed) -> Parsed {
        self.mark_each(&mut parsed.statements);
        parsed
    }

    fn mark_each(&self, statements: &mut [Statement]) {
        for statement in statements {
            if let Some((_, wallet)) = self.wallets.iter().find(|(account, _)| *account == statement.account) {
                statement.from_circle = true;
                statement.wallet = Some(wallet.clone());
            }
        }
    }

    pub fn of(event: &StoredEvent) -> Result<Self> {
        let options = event.header()?.origin.options.map(serde_json::from_value).transpose();
        Ok(options.with_context(|| event.damaged())?.unwrap_or_default())
    }
}

/// What was read from a file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Frozen {
    version: u32,
    pub statements: Vec<Statement>,
    /// For each statement, the ids that the first release gave its lines.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ids: Option<Vec<Vec<String>>>,
}

impl Frozen {
    pub fn new(statements: Vec<Statement>) -> Self {
        Self { version: VERSION, statements, ids: None }
    }

    pub fn body(&self, file: &[u8]) -> Result<Vec<u8>> {
        Ok([&serde_json::to_vec(self)?, b"\n".as_slice(), file].concat())
    }
}

/// The repeat key: the log holds a file once, however it is read.
pub fn statement_key(file: &[u8]) -> Digest {
    digest_of(&[b"statement", file])
}

/// The JSON, if the body has any, and the file.
pub(super) fn split(body: &[u8]) -> (Option<&[u8]>, &[u8]) {
    match memchr::memchr(b'\n', body).filter(|_| body.starts_with(FROZEN)) {
        Some(end) => (Some(&body[..end]), &body[end + 1..]),
        None => (None, body),
    }
}

/// The inner error is that of a file which this release cannot read, though the one that stored it could.
pub fn read_statement(event: &StoredEvent) -> Result<Result<Frozen, StatementError>> {
    let Some(json) = split(&event.body).0 else { return Ok(upgrade(&event.body, &StatementOptions::of(event)?)) };
    let frozen: Frozen = serde_json::from_slice(json).with_context(|| event.damaged())?;
    anyhow::ensure!(
        frozen.version == VERSION,
        "only a newer tieout reads the statement at position {}",
        event.position
    );
    Ok(Ok(frozen))
}

/// The body of a file that comes again, with what an erasure took from its earlier copy. It may have been read differently.
pub fn redacted_like(body: &[u8], earlier: &StoredEvent) -> Result<Vec<u8>> {
    let mut frozen: Frozen = serde_json::from_slice(split(body).0.unwrap_or_default())?;
    let mut redacted = HashMap::<usize, std::collections::VecDeque<Line>>::default();
    for line in read_statement(earlier)??.statements.into_iter().flat_map(|it| it.lines) {
        redacted.entry(line.number).or_default().push_back(line);
    }
    let is_erased = |text: &str| text.contains(crate::sources::circle::ERASED);
    for line in frozen.statements.iter_mut().flat_map(|it| &mut it.lines) {
        let old = redacted.get_mut(&line.number).and_then(|lines| lines.pop_front());
        if let Some(old) = old.filter(|old| is_erased(&old.text) || old.reference.as_deref().is_some_and(is_erased)) {
            line.text = old.text;
            line.reference = old.reference;
        }
    }
    frozen.body(earlier.received())
}

/// There a line was known by all that it says, and by how many like it came before it in its file.
fn upgrade(file: &[u8], options: &StatementOptions) -> Result<Frozen, StatementError> {
    let read = first_release::read(file, &options.parsing);
    let mut statements = read.map_err(|refused| StatementError::File(refused.to_string()))?;
    options.mark_each(&mut statements);
    let mut seen: HashMap<_, u32> = HashMap::default();
    let mut id = |account: &str, Line { date, money, reference, text, .. }: &Line| {
        let (account, day, amount) = (storable(account, MAX_ID_BYTES), date.to_string(), money.to_string());
        let said = [account.as_str(), &day, &amount, reference.as_deref().unwrap_or_default(), text];
        let said = digest_of(&said.map(str::as_bytes));
        let earlier = seen.entry(said).and_modify(|count| *count += 1).or_default();
        hex::encode(&digest_of(&[&said, &earlier.to_be_bytes()])[..8])
    };
    let ids = statements.iter().map(|it| it.lines.iter().map(|line| id(&it.account, line)).collect()).collect();
    Ok(Frozen { ids: Some(ids), ..Frozen::new(statements) })
}
