//! Settings: from flags, then `TIEOUT_*` variables, then `tieout.toml`.

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use chrono_tz::Tz;
use serde::Deserialize;

use super::alerts::Wanted;
use super::nightly::Readers;
use super::serve::Serve;
use crate::app::App;
use crate::db::Location;
use crate::intake::sync::Circle;
use crate::intake::webhook::Subscriber;
use crate::model::Author;
use crate::model::{Id, MAX_ID_BYTES, invalid};
use crate::render::Format;
use crate::sources::circle::api;
use crate::sources::circle::sns::{Environment, circle_topics};

const DEFAULT_FILE: &str = "tieout.toml";

/// Each is a flag and a key of the file, which has `_` for the flag's `-`.
#[derive(Clone, Debug, Default, clap::Args, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[command(next_help_heading = "Shared options")]
pub struct Given {
    /// The folder of the private database [env: TIEOUT_DATA_DIR] [default: your data folder]
    #[arg(long, global = true, value_name = "DIR", conflicts_with = "database_url")]
    pub data_dir: Option<PathBuf>,
    /// Any PostgreSQL 15 or later, in place of the private one [env: DATABASE_URL]
    #[arg(long, global = true, value_name = "URL")]
    pub database_url: Option<String>,
    /// Only this Circle clientId; repeat it for several [default: all]
    #[arg(long, global = true, env = "TIEOUT_CLIENT", value_name = "ID", value_delimiter = ',')]
    client: Vec<String>,
    /// How rows are printed [default: table]
    #[arg(long, global = true, env = "TIEOUT_FORMAT")]
    format: Option<Format>,
    /// Ask this one question in another zone, such as America/New_York [env: TIEOUT_TIMEZONE] [default: the policy's]
    #[arg(long, global = true, value_name = "ZONE")]
    timezone: Option<String>,
    /// The settings file [default: ./tieout.toml, if there is one]
    #[arg(long, global = true, env = "TIEOUT_CONFIG", value_name = "FILE", hide_short_help = true)]
    #[serde(skip)]
    config: Option<PathBuf>,
    /// The name recorded with what you add to the log [default: your login name]
    #[arg(long, global = true, env = "TIEOUT_AUTHOR", value_name = "NAME", hide_short_help = true)]
    author: Option<String>,
    /// Circle's sandbox, not production: its topic, its API, and events that never join real ones
    #[arg(long, global = true, env = "TIEOUT_SANDBOX", value_parser = clap::builder::BoolishValueParser::new())]
    sandbox: bool,
    /// A folder of trusted SNS certificates, by file name. With it, none is fetched
    #[arg(long, global = true, env = "TIEOUT_SNS_CERTS", value_name = "DIR", hide_short_help = true)]
    sns_certs: Option<PathBuf>,
    /// An SNS topic to accept, in place of Circle's own
    #[arg(
        long,
        global = true,
        env = "TIEOUT_TOPIC",
        value_name = "ARN",
        value_delimiter = ',',
        hide_short_help = true
    )]
    topic: Vec<String>,
    /// Circle's API [default: that of production, or of the sandbox]
    #[arg(long, global = true, env = "TIEOUT_CIRCLE_URL", value_name = "URL", hide_short_help = true)]
    circle_url: Option<String>,
    /// A version 2 subscription to take notifications of [default: those that the API key lists]
    #[arg(
        long,
        global = true,
        env = "TIEOUT_SUBSCRIPTION",
        value_name = "[CLIENT=]ID",
        value_delimiter = ',',
        hide_short_help = true
    )]
    subscription: Vec<String>,
    #[arg(skip)]
    serve: Serve,
    #[arg(skip)]
    report: Readers,
    #[arg(skip)]
    alerts: Wanted,
    #[arg(skip)]
    rpc: Option<toml::Value>,
}

pub struct Settings {
    /// What the file says of the nodes.
    rpc: Option<toml::Value>,
    pub location: Location,
    /// Where the private database is or would be.
    pub data_dir: Option<PathBuf>,
    pub clients: Vec<String>,
    pub format: Format,
    /// The zone that was asked for, in place of the policy's.
    pub zone: Option<Tz>,
    /// Whether a variable or the file gave that zone, and not a flag. It may then not contradict a policy.
    pub is_zone_standing: bool,
    pub author: Author,
    pub sandbox: bool,
    pub sns_certs: Option<PathBuf>,
    pub topics: Vec<String>,
    pub circle_url: String,
    subscriptions: Vec<String>,
    /// What the file says of `serve`, of the nightly report's readers, and of alerts.
    pub serve: Serve,
    pub report: Readers,
    pub alerts: Wanted,
}

fn environment(sandbox: bool) -> Environment {
    if sandbox { Environment::Sandbox } else { Environment::Production }
}

impl Settings {
    pub fn app(&self, pool: sqlx::PgPool) -> App {
        App {
            pool,
            asked_zone: self.zone,
            turns: Default::default(),
            is_serving: false,
            is_sandbox: self.sandbox,
            replica: None,
        }
    }

    pub fn nodes(&self) -> Result<crate::intake::chain::Nodes> {
        super::chain::nodes(self.rpc.as_ref())
    }

    pub fn environment(&self) -> Environment {
        environment(self.sandbox)
    }

    pub fn subscriber(&self) -> Result<Subscriber> {
        let client = if let [only] = self.clients.as_slice() { Some(Id::from(only)) } else { None };
        let owned = |text: &String| match (text.split_once('='), &client) {
            (Some((client, id)), _) if self.clients.iter().any(|ours| ours == client) => {
                Ok((id.to_owned(), client.into()))
            }
            (None, Some(client)) => Ok((text.clone(), client.clone())),
            _ => {
                Err(invalid!("the subscription `{text}` must be written CLIENT=ID, with a client that --client names"))
            }
        };
        let subscriptions = self.subscriptions.iter().map(owned).collect::<Result<_, _>>()?;
        let circle = Circle::from_environment(&self.circle_url)?.map(Circle::hurried);
        Ok(Subscriber { circle, environment: self.environment(), client, subscriptions })
    }
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

pub fn either<T>(first: Vec<T>, second: Vec<T>) -> Vec<T> {
    if first.is_empty() { second } else { first }
}

impl Given {
    fn file(&self) -> Result<Self> {
        let path = self.config.clone().unwrap_or(DEFAULT_FILE.into());
        if self.config.is_none() && !path.exists() {
            return Ok(Self::default());
        }
        let bytes = std::fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
        let text = crate::sources::text::decode(&bytes, None).text;
        if let Ok(keys) = text.parse() {
            super::retired::check_file(&keys).with_context(|| path.display().to_string())?;
        }
        // The parser's own message quotes the line, which may hold a password.
        let mut file: Self = toml::from_str(&text).map_err(|error| {
            let line =
                error.span().map_or(0, |span| text.bytes().take(span.start).filter(|byte| *byte == b'\n').count());
            anyhow::anyhow!("{}:{}: {}", path.display(), line + 1, error.message())
        })?;
        file.data_dir = file.data_dir.map(|folder| path.parent().map_or(folder.clone(), |beside| beside.join(folder)));
        Ok(file)
    }

    pub fn resolve(self) -> Result<Settings> {
        super::retired::check_variables()?;
        let file = self.file()?;
        let sources = [
            (self.database_url, self.data_dir),
            (variable("TIEOUT_DATABASE_URL"), variable("TIEOUT_DATA_DIR").map(PathBuf::from)),
            (file.database_url, file.data_dir),
            // Other programs read this one too, so it may name a database that is not tieout's.
            (variable("DATABASE_URL"), None),
            (None, dirs::data_dir().map(|folder| folder.join("tieout"))),
        ];
        let data_dir = sources.iter().find_map(|(_, folder)| folder.clone());
        let location =
            sources.into_iter().find_map(|(url, folder)| url.map(Location::Url).or(folder.map(Location::Folder)));
        let Some(location) = location else {
            bail!("there is no data folder for this user; give --data-dir or --database-url")
        };

        let is_zone_standing = self.timezone.is_none();
        let zone = self.timezone.or(variable("TIEOUT_TIMEZONE")).or(file.timezone);
        let zone = zone.as_deref().map(crate::model::policy::zone_named).transpose()?;
        let login = || {
            // A container and a service manager set neither variable.
            let name = variable("USER").or(variable("LOGNAME")).or_else(|| whoami::username().ok());
            name.unwrap_or(format!("uid {}", rustix::process::getuid().as_raw()))
        };
        let author = self.author.or(file.author).unwrap_or_else(login).trim().to_owned();
        ensure!(
            (1..=MAX_ID_BYTES).contains(&author.len()) && !author.contains(char::is_control),
            "the author must be 1 to {MAX_ID_BYTES} bytes on one line"
        );

        let sandbox = self.sandbox || file.sandbox;
        Ok(Settings {
            sandbox,
            sns_certs: self.sns_certs.or(file.sns_certs),
            topics: either(either(self.topic, file.topic), circle_topics(environment(sandbox))),
            circle_url: self
                .circle_url
                .or(file.circle_url)
                .unwrap_or(if sandbox { api::SANDBOX_URL } else { api::PRODUCTION_URL }.to_owned()),
            subscriptions: either(self.subscription, file.subscription),
            serve: file.serve,
            report: file.report,
            alerts: file.alerts,
            rpc: file.rpc,
            location,
            data_dir,
            clients: either(self.client, file.client),
            format: self.format.or(file.format).unwrap_or_default(),
            zone,
            is_zone_standing,
            author: author.as_str().into(),
        })
    }
}
