//! Bank statements, and Circle's own, into the log. The event is the lines as they were read, and the file.

use std::collections::BTreeSet;
use std::io::Read;
use std::path::Path;

use anyhow::{Result, anyhow};
use sqlx::PgPool;
use uuid::Uuid;

use crate::db::row;
use crate::event::{Digest, EventKind, Frozen, NewEvent, Origin, Source, StatementOptions, statement_key};
use crate::log::{self, Appended};
use crate::model::{Account, MASTER, storable};
use crate::sources::bank::accounts::{AccountName, Likeness};
use crate::sources::bank::{self, Format, MAX_FILE_BYTES, Options, Parsed, Statement};

/// A backup holds an event on one line, in base64.
const MAX_BODY_BYTES: usize = 180 << 20;
/// How many of the latest statements that were read with flags are looked through.
const MAX_REMEMBERED: i64 = 500;
/// How many different sets of flags are tried on a file.
const MAX_TRIED: usize = 8;

pub struct StatementImport<'i> {
    pub client: &'i str,
    pub options: Options,
    /// States that the files are Circle's statements of this wallet.
    pub wallet: Option<String>,
}

/// A file that has been read, and is not yet stored.
pub struct Reading {
    pub parsed: Parsed,
    pub key: Digest,
    options: StatementOptions,
    body: Vec<u8>,
}

pub struct Imported {
    /// Its position and batch, unless the log already had the file.
    pub stored: Option<(i64, Uuid)>,
}

pub fn read_file(path: &Path) -> std::io::Result<Vec<u8>> {
    let file = super::open(path)?;
    let mut bytes = Vec::new();
    file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

row! {
    /// How an account's statement was last read.
    struct Remembered {
        account: String,
        iban: Option<String>,
        layout: Option<String>,
        options: String,
        file: String,
    }
}

impl StatementImport<'_> {
    /// The inner error is the file's own: it is not stored, since a flag may yet make it readable.
    pub async fn import(&self, pool: &PgPool, name: &str, file: Vec<u8>, source: Source) -> Result<Result<Imported>> {
        match self.read(pool, &file).await? {
            Ok(reading) => Ok(Ok(self.store(pool, name, reading, source).await?)),
            Err(error) => Ok(Err(error)),
        }
    }

    /// The inner error is the file's own.
    pub async fn read(&self, pool: &PgPool, file: &[u8]) -> Result<Result<Reading>> {
        let (parsing, mut parsed) = match self.parse(pool, file).await? {
            Ok(read) => read,
            Err(error) => return Ok(Err(anyhow!(error))),
        };
        let known = self.wallets(pool).await?;
        let options = StatementOptions { parsing, wallets: self.circle_wallets(&known, &parsed) };
        parsed = options.mark(parsed);
        let mut strangers: Vec<_> = parsed.statements.iter().filter_map(|it| it.wallet.as_ref()).collect();
        strangers.retain(|wallet| !known.is_empty() && !known.contains(wallet));
        strangers.dedup();
        let question = |wallet| {
            format!(
                "this is Circle's statement of wallet {wallet}, which client {} does not have (it has {}); is it \
                 another client's? Check --client and --wallet",
                self.client,
                known.iter().take(5).map(String::as_str).collect::<Vec<_>>().join(", ")
            )
        };
        let questions: Vec<_> = strangers.into_iter().take(5).map(question).collect();
        parsed.warnings.splice(..0, questions);
        let body = Frozen::new(parsed.statements.clone()).body(file)?;
        if body.len() > MAX_BODY_BYTES {
            let most = MAX_BODY_BYTES >> 20;
            return Ok(Err(anyhow!("the file and its lines come to more than {most} MiB; download a shorter period")));
        }
        Ok(Ok(Reading { parsed, key: statement_key(file), options, body }))
    }

    pub async fn store(&self, pool: &PgPool, name: &str, reading: Reading, source: Source) -> Result<Imported> {
        let Reading { key, options, body, .. } = reading;
        let (file, options) = (Some(storable(name, 1_000)), Some(serde_json::to_value(options)?));
        let (batch, origin) = (source.batch, Origin { file, options, ..Origin::default() });
        let (client, kind) = (self.client.into(), EventKind::Statement);
        let event = NewEvent { client, kind, source, environment: None, origin, key, body };
        let position = log::commit(pool, &[event]).await?.pop().and_then(Appended::position);
        Ok(Imported { stored: position.map(|position| (position, batch)) })
    }

    /// With the flags given, and those that its account was last read with. A file may not show its account
    /// until it has the right flags, so each remembered set is tried.
    async fn parse(&self, pool: &PgPool, file: &[u8]) -> Result<Result<(Options, Parsed), bank::StatementError>> {
        let plainly = bank::parse(file, &self.options);
        let latest = "SELECT o.account, iban, layout, f.options, f.name AS file FROM statement_files f
                      JOIN statement_outlines o USING (client, position) JOIN statements USING (client, position, number)
                      WHERE client = $1 AND f.options <> '{}' ORDER BY position DESC, number LIMIT $2";
        let latest: Vec<Remembered> =
            sqlx::query_as(latest).bind(self.client).bind(MAX_REMEMBERED).fetch_all(pool).await?;
        let mut tried: Vec<(Options, Option<Parsed>)> = Vec::new();
        for last in &latest {
            let earlier: Options = serde_json::from_str(&last.options)?;
            let options = self.options.or(&earlier);
            if plainly.as_ref().is_ok_and(|parsed| !last.is_of(parsed)) {
                continue;
            } else if options == self.options && plainly.is_ok() {
                break;
            } else if tried.len() < MAX_TRIED && tried.iter().all(|(other, _)| *other != options) {
                tried.push((options.clone(), bank::parse(file, &options).ok()));
            }
            let read = tried.iter_mut().find(|(other, _)| *other == options);
            if let Some(mut parsed) = read.and_then(|(_, parsed)| parsed.take_if(|parsed| last.is_of(parsed))) {
                if plainly.as_ref().is_ok_and(|plainly| plainly.statements == parsed.statements) {
                    break;
                }
                let flags = options.flags_beyond(&self.options);
                parsed
                    .warnings
                    .insert(0, format!("it is read with {flags}, as {} was; pass a flag to change it", last.file));
                return Ok(Ok((options, parsed)));
            }
        }
        Ok(plainly.map(|parsed| (self.options.clone(), parsed)))
    }

    async fn wallets(&self, pool: &PgPool) -> Result<Vec<String>> {
        let accounts = sqlx::query_scalar::<_, String>("SELECT DISTINCT account FROM daily_totals WHERE client = $1");
        let accounts = accounts.bind(self.client).fetch_all(pool).await?;
        let wallets = accounts.iter().filter_map(|name| Some(name.parse::<Account>().ok()?.wallet()?.to_string()));
        Ok(wallets.filter(|wallet| wallet != MASTER).collect::<BTreeSet<_>>().into_iter().collect())
    }

    /// Which statements are Circle's, and of which wallet, where the file alone does not show it.
    fn circle_wallets(&self, known: &[String], parsed: &Parsed) -> Vec<(String, String)> {
        let wallet = |statement: &Statement| match known {
            _ if self.wallet.is_some() => self.wallet.clone(),
            _ if statement.format == Format::Camt053 && known.contains(&statement.account) => {
                Some(statement.account.clone())
            }
            [only]
                if statement.from_circle
                    && statement.wallet.as_ref().is_none_or(|id| !id.bytes().all(|b| b.is_ascii_digit())) =>
            {
                Some(only.clone())
            }
            _ => None,
        };
        let mut wallets: Vec<_> =
            parsed.statements.iter().filter_map(|it| Some((it.account.clone(), wallet(it)?))).collect();
        wallets.sort_unstable();
        wallets.dedup();
        wallets
    }
}

impl Remembered {
    /// Flags are about a layout too. Files that name no account are told apart by their header alone.
    fn is_of(&self, parsed: &Parsed) -> bool {
        let ours = AccountName::new(&self.account, self.iban.as_deref());
        parsed.statements.iter().any(|it| {
            let name = AccountName::new(&it.account, it.iban.as_deref());
            let are_unnamed = ours.is_empty() && name.is_empty() && it.layout.is_some();
            it.layout == self.layout && (are_unnamed || ours.compare(&name) == Likeness::Same)
        })
    }
}
