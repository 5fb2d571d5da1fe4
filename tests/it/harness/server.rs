//! The server that a run's ledgers share, and the template that each is copied from.
//!
//! It is a private one for this checkout, unless `DATABASE_URL` names one whose user may create
//! databases. If that is a Citus coordinator, the template is distributed.

use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::{LazyLock, OnceLock};

use sha2::{Digest, Sha256};
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use tieout::internals::{Database, Location};
use tokio::runtime::Runtime;

use super::{finish, project, tieout, words};
use crate::cluster::{Cluster, execute};

pub static SERVER: LazyLock<Server> = LazyLock::new(Server::start);

pub struct Server {
    pub cluster: Option<Cluster>,
    base_url: String,
    /// Keeps a private server up between tests.
    database: Database,
    template: OnceLock<String>,
    runtime: Runtime,
    _stopper: Option<Child>,
}

fn short(digest: &[u8]) -> String {
    hex::encode(&digest[..6])
}

/// Begins the names of this checkout's folder and templates, which no other checkout may share.
fn checkout() -> String {
    short(&Sha256::digest(env!("CARGO_MANIFEST_DIR")))
}

/// A digest of all that makes the schema: the migrations, and the SQL and code that apply and distribute it.
fn schema() -> String {
    let mut digest = Sha256::new();
    for folder in ["migrations", "src/db"] {
        for entry in walkdir::WalkDir::new(project(folder)).sort_by_file_name() {
            let entry = entry.unwrap();
            if entry.file_type().is_file() {
                digest.update(entry.file_name().as_encoded_bytes());
                digest.update(std::fs::read(entry.path()).unwrap());
            }
        }
    }
    short(&digest.finalize())
}

/// A static is never dropped. So this waits for its input to close with the run, and then runs a
/// command, which stops the server if it is the last one out.
fn stopper(folder: &Path) -> Child {
    let mut command = Command::new("sh");
    command.args(["-c", r#"read -r _; exec "$0" sql 'SELECT 1' --data-dir "$1""#, env!("CARGO_BIN_EXE_tieout")]);
    command.arg(folder).current_dir(folder).process_group(0);
    command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap()
}

fn fresh_name() -> String {
    format!("test_{}", uuid::Uuid::new_v4().simple())
}

impl Server {
    fn start() -> Self {
        let runtime = Runtime::new().unwrap();
        let connect = |location| runtime.block_on(Database::connect(&location)).unwrap();
        let (database, base_url, stopper) = match std::env::var("DATABASE_URL") {
            Ok(url) => (connect(Location::Url(url.clone())), url, None),
            Err(_) => {
                let user = rustix::process::getuid().as_raw();
                let folder = std::env::temp_dir().join(format!("tieout-tests-{user}-{}", checkout()));
                let database = connect(Location::Folder(folder.clone()));
                // The tests of crashes have servers of their own, which keep these.
                for statement in [
                    "ALTER SYSTEM SET fsync = off",
                    "ALTER SYSTEM SET full_page_writes = off",
                    "SELECT pg_reload_conf()",
                ] {
                    runtime.block_on(sqlx::raw_sql(statement).execute(&database.pool)).unwrap();
                }
                let url = format!("postgres:///postgres?user=tieout&port=5432&host={}/postgres", folder.display());
                (database, url, Some(stopper(&folder)))
            }
        };
        let cluster = runtime.block_on(Cluster::behind(&database));
        Self { cluster, base_url, database, template: OnceLock::new(), runtime, _stopper: stopper }
    }

    pub fn url(&self, name: &str) -> String {
        format!("{}{}dbname={name}", self.base_url, if self.base_url.contains('?') { '&' } else { '?' })
    }

    fn on_every_node(&self, statement: &str) -> sqlx::Result<()> {
        self.runtime.block_on(async {
            match &self.cluster {
                None => sqlx::raw_sql(AssertSqlSafe(statement)).execute(&self.database.pool).await.map(drop),
                Some(cluster) => {
                    for node in cluster.nodes() {
                        execute(node, statement).await?;
                    }
                    Ok(())
                }
            }
        })
    }

    /// One with no schema. Gives its name.
    pub fn create_database(&self) -> String {
        let name = fresh_name();
        match &self.cluster {
            Some(cluster) => self.runtime.block_on(cluster.create(&name)),
            None => self.on_every_node(&format!("CREATE DATABASE {name}")).unwrap(),
        }
        name
    }

    /// Gives the copy's name.
    pub fn copy_template(&self) -> String {
        let (name, template) = (fresh_name(), self.template.get_or_init(|| self.find_or_make_template()));
        self.on_every_node(&format!("CREATE DATABASE {name} TEMPLATE {template}")).unwrap();
        name
    }

    /// It never panics, since a failing test drops its ledger too.
    pub fn drop_database(&self, name: &str) {
        let _ = self.on_every_node(&format!("DROP DATABASE IF EXISTS {name} WITH (FORCE)"));
    }

    /// A template outlives the run, until this checkout's schema changes.
    fn find_or_make_template(&self) -> String {
        let prefix = format!("tieout_template_{}_", checkout());
        let template = format!("{prefix}{}", schema());
        let (connection, existing) = self.runtime.block_on(async {
            // Another run of this checkout waits until the connection closes.
            let mut connection = PgConnection::connect_with(&self.database.options).await.unwrap();
            sqlx::query("SELECT pg_advisory_lock(hashtext($1))").bind(&prefix).execute(&mut connection).await.unwrap();
            let names = sqlx::query_scalar("SELECT datname::text FROM pg_database WHERE starts_with(datname, $1)");
            let existing: Vec<String> = names.bind(&prefix).fetch_all(&mut connection).await.unwrap();
            (connection, existing)
        });
        if !existing.contains(&template) {
            existing.iter().for_each(|stale| self.drop_database(stale));
            self.make_template(&template);
        }
        self.runtime.block_on(connection.close()).unwrap();
        template
    }

    /// Made under another name and then renamed, so that an interrupted run leaves no half template.
    fn make_template(&self, template: &str) {
        let draft = self.create_database();
        let line = if self.cluster.is_some() { "distribute --shards 2" } else { "sql 'SELECT 1'" };
        let ran = finish(tieout().env("DATABASE_URL", self.url(&draft)).args(words(line)));
        assert_eq!(ran.code, 0, "the template cannot be made: {ran:?}");
        // A database can be copied only while nothing, not even Citus's daemon, is connected to it.
        self.on_every_node(&format!("ALTER DATABASE {draft} ALLOW_CONNECTIONS false")).unwrap();
        let others = format!("pg_stat_activity WHERE datname = '{draft}' AND backend_type <> 'autovacuum worker'");
        self.on_every_node(&format!("SELECT pg_terminate_backend(pid, 10000) FROM {others}")).unwrap();
        self.on_every_node(&format!("ALTER DATABASE {draft} RENAME TO {template}")).unwrap();
    }
}
