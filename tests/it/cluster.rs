//! The Citus cluster behind `DATABASE_URL`, if that names a coordinator with workers.
//!
//! Citus spreads one database, so each test's needs to be made, with the extension, on every node.

use sqlx::postgres::PgConnectOptions;
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use tieout::internals::Database;

/// Distributing takes seconds, so one empty ledger is distributed for each run, and copied.
pub const TEMPLATE: &str = "tieout_test_template";

pub struct Cluster {
    coordinator: PgConnectOptions,
    workers: Vec<PgConnectOptions>,
    /// The statements that tell a new database of the nodes.
    joining: String,
}

async fn execute(node: &PgConnectOptions, statements: &str) -> sqlx::Result<()> {
    let mut connection = PgConnection::connect_with(node).await?;
    sqlx::raw_sql(AssertSqlSafe(statements)).execute(&mut connection).await?;
    connection.close().await
}

impl Cluster {
    pub async fn behind(server: &Database) -> Option<Self> {
        let installed = sqlx::query("SELECT FROM pg_extension WHERE extname = 'citus'");
        installed.fetch_optional(&server.pool).await.unwrap()?;
        let nodes = "SELECT groupid = 0, nodename, nodeport FROM pg_dist_node WHERE isactive ORDER BY groupid";
        let nodes: Vec<(bool, String, i32)> = sqlx::query_as(nodes).fetch_all(&server.pool).await.unwrap();
        let mut cluster = Self { coordinator: server.options.clone(), workers: Vec::new(), joining: String::new() };
        for (is_coordinator, host, port) in nodes {
            let function = if is_coordinator { "citus_set_coordinator_host" } else { "citus_add_node" };
            cluster.joining += &format!("SELECT {function}('{host}', {port});");
            cluster.workers.extend((!is_coordinator).then(|| server.options.clone().host(&host).port(port as u16)));
        }
        (!cluster.workers.is_empty()).then_some(cluster)
    }

    fn nodes(&self) -> impl Iterator<Item = &PgConnectOptions> {
        [&self.coordinator].into_iter().chain(&self.workers)
    }

    /// Makes a database with Citus and nothing else.
    pub async fn create(&self, name: &str) {
        for node in self.nodes() {
            execute(node, &format!("CREATE DATABASE {name}")).await.unwrap();
            execute(&node.clone().database(name), "CREATE EXTENSION citus").await.unwrap();
        }
        // Adding a worker rewrites its roles, which all databases share.
        static JOINING: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
        let _turn = JOINING.lock().await;
        execute(&self.coordinator.clone().database(name), &self.joining).await.unwrap();
    }

    /// A database can be copied only while nothing, not even Citus's daemon, is connected to it.
    pub async fn seal_template(&self) {
        for node in self.nodes() {
            execute(node, &format!("ALTER DATABASE {TEMPLATE} ALLOW_CONNECTIONS false")).await.unwrap();
            let end =
                format!("SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE datname = '{TEMPLATE}'");
            execute(node, &end).await.unwrap();
        }
    }

    pub async fn copy_template(&self, name: &str) {
        for node in self.nodes() {
            execute(node, &format!("CREATE DATABASE {name} TEMPLATE {TEMPLATE}")).await.unwrap();
        }
    }

    pub async fn remove(&self, name: &str) {
        for node in self.nodes() {
            let _ = execute(node, &format!("DROP DATABASE {name} WITH (FORCE)")).await;
        }
    }

    /// Runs statements on each worker itself, past the coordinator, and gives each one's error if any.
    pub async fn on_workers(&self, name: &str, statements: &str) -> Vec<String> {
        let mut errors = Vec::new();
        for worker in &self.workers {
            errors.extend(execute(&worker.clone().database(name), statements).await.err().map(|it| it.to_string()));
        }
        errors
    }
}
