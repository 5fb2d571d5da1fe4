//! Bank statements, and Circle's own, into the log. The event is the whole file.

use std::io::Read;
use std::path::Path;

use anyhow::{Result, anyhow};
use sqlx::PgPool;
use uuid::Uuid;

use crate::event::{EventKind, NewEvent, Origin, Source, StatementOptions, digest_of};
use crate::log::{self, Appended};
use crate::model::{MASTER, storable};
use crate::sources::bank::{self, Format, MAX_FILE_BYTES, Options, Parsed};

pub struct StatementImport<'i> {
    pub client: &'i str,
    pub options: Options,
    /// States that the files are Circle's statements of this wallet.
    pub wallet: Option<String>,
}

pub struct Imported {
    pub parsed: Parsed,
    /// Its position and batch, unless the log already had the file.
    pub stored: Option<(i64, Uuid)>,
}

pub fn read_file(path: &Path) -> std::io::Result<Vec<u8>> {
    let file = super::open(path)?;
    let mut bytes = Vec::new();
    file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

impl StatementImport<'_> {
    /// The inner error is the file's own: it is not stored, since a flag may yet make it readable.
    pub async fn import(&self, pool: &PgPool, name: &str, body: Vec<u8>, source: Source) -> Result<Result<Imported>> {
        let parsed = match bank::parse(&body, &self.options) {
            Ok(parsed) => parsed,
            Err(error) => return Ok(Err(anyhow!(error))),
        };
        let options =
            StatementOptions { parsing: self.options.clone(), wallets: self.circle_wallets(pool, &parsed).await? };
        let parsed = options.mark(parsed);
        let origin = Origin {
            file: Some(storable(name, 1_000)),
            options: Some(serde_json::to_value(options)?),
            ..Origin::default()
        };
        let (batch, key) = (source.batch, digest_of(&[b"statement", &body]));
        let event = NewEvent {
            client: self.client.into(),
            kind: EventKind::Statement,
            source,
            environment: None,
            origin,
            key,
            body,
        };
        let position = log::commit(pool, &[event]).await?.pop().and_then(Appended::position);
        let stored = position.map(|position| (position, batch));
        Ok(Ok(Imported { parsed, stored }))
    }

    /// Which statements are Circle's, and of which wallet, where the file alone does not show it.
    /// The answer goes into the header, so that a rebuild reads the file the same way.
    async fn circle_wallets(&self, pool: &PgPool, parsed: &Parsed) -> Result<Vec<(String, String)>> {
        let known = "SELECT DISTINCT substring(account FROM '^assets:(?:wallet|unsettled):(.*)') FROM daily_totals WHERE client = $1";
        let known: Vec<Option<String>> = sqlx::query_scalar(known).bind(self.client).fetch_all(pool).await?;
        let known: Vec<String> = known.into_iter().flatten().filter(|wallet| wallet != MASTER).collect();
        let wallet = |statement: &bank::Statement| match known.as_slice() {
            _ if self.wallet.is_some() => self.wallet.clone(),
            _ if parsed.format == Format::Camt053 && known.contains(&statement.account) => {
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
        Ok(wallets)
    }
}
