//! A connection that goes on writing while its owner computes.

use anyhow::{Context, Result};
use sqlx::postgres::PgArguments;
use sqlx::{PgConnection, SqlSafeStr, SqlStr};
use tokio::task::JoinHandle;

use super::{Rows, Tx};

/// Once so many bytes of rows have been handed over, the owner waits for them to be written.
const MAX_BYTES: usize = 16 << 20;

pub enum Session {
    Transaction(Tx),
    Connection(PgConnection),
}

impl Session {
    fn connection(&mut self) -> &mut PgConnection {
        match self {
            Self::Transaction(tx) => tx,
            Self::Connection(connection) => connection,
        }
    }
}

enum Write {
    Copy(Rows),
    Statement(SqlStr, PgArguments),
}

enum State {
    Idle(Session),
    /// Each write is a task that takes the session from the one before it.
    Writing(JoinHandle<Result<Session>>),
    Failed,
}

impl State {
    async fn into_session(self) -> Result<Session> {
        match self {
            Self::Idle(session) => Ok(session),
            Self::Writing(task) => task.await.context("a write was interrupted")?,
            Self::Failed => anyhow::bail!("an earlier write failed"),
        }
    }
}

/// Writes happen in the order in which they are given, and before any later use of the connection. A write that fails ends the
/// session, and its error comes from that later use.
pub struct WriteBehind {
    state: State,
    bytes: usize,
}

impl WriteBehind {
    pub fn new(session: Session) -> Self {
        Self { state: State::Idle(session), bytes: 0 }
    }

    /// The connection, once all is written.
    pub async fn ready(&mut self) -> Result<&mut PgConnection> {
        self.state = State::Idle(self.take().into_session().await?);
        self.bytes = 0;
        match &mut self.state {
            State::Idle(session) => Ok(session.connection()),
            _ => unreachable!("the session has just been put back"),
        }
    }

    pub async fn copy(&mut self, rows: Rows) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        if self.bytes > MAX_BYTES {
            self.ready().await?;
        }
        self.bytes += rows.bytes();
        self.start(Write::Copy(rows));
        Ok(())
    }

    pub fn execute(&mut self, statement: impl SqlSafeStr, arguments: PgArguments) {
        self.start(Write::Statement(statement.into_sql_str(), arguments));
    }

    /// Commits a transaction, or closes a connection.
    pub async fn finish(mut self) -> Result<()> {
        match self.take().into_session().await? {
            Session::Transaction(tx) => Ok(tx.commit().await?),
            Session::Connection(connection) => Ok(sqlx::Connection::close(connection).await?),
        }
    }

    /// Rolls a transaction back now, where dropping it would leave that until the pool next looks at its connection.
    pub async fn abandon(mut self) -> Result<()> {
        if let Session::Transaction(tx) = self.take().into_session().await? {
            tx.rollback().await?;
        }
        Ok(())
    }

    fn take(&mut self) -> State {
        std::mem::replace(&mut self.state, State::Failed)
    }

    fn start(&mut self, write: Write) {
        let before = self.take();
        self.state = State::Writing(tokio::spawn(async move {
            let mut session = before.into_session().await?;
            match write {
                Write::Copy(rows) => rows.write(session.connection()).await?,
                Write::Statement(statement, arguments) => {
                    sqlx::query_with(statement, arguments).execute(session.connection()).await?;
                }
            }
            Ok(session)
        }));
    }
}
