//! The Citus cluster behind `DATABASE_URL`, if that names a coordinator with workers.
//!
//! Citus spreads one database, so each test's needs to be made, with the extension, on every node.

use sqlx::postgres::PgConnectOptions;
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use tieout::internals::Database;

pub struct Cluster {
    coordinator: PgConnectOptions,
    workers: Vec<PgConnectOptions>,
    /// The statements that tell a new database of the nodes.
    joining: String,
}

pub async fn execute(node: &PgConnectOptions, statements: &str) -> sqlx::Result<()> {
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

    /// The coordinator first.
    pub fn nodes(&self) -> impl Iterator<Item = &PgConnectOptions> {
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

    /// Runs statements on each worker itself, past the coordinator, and gives each one's error if any.
    pub async fn on_workers(&self, name: &str, statements: &str) -> Vec<String> {
        let mut errors = Vec::new();
        for worker in &self.workers {
            errors.extend(execute(&worker.clone().database(name), statements).await.err().map(|it| it.to_string()));
        }
        errors
    }
}
