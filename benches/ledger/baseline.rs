//! The usual alternative, one durable INSERT for each webhook, and the most that `COPY` can do with such rows.

use std::time::{Duration, Instant};

use anyhow::Result;
use futures_util::future::try_join_all;
use sqlx::{Connection, PgConnection};
use tieout::internals::{Company, Plan};

use crate::cost::{Cost, Worker};
use crate::ledger::Ledger;

const CLIENTS: usize = 32;
const INSERT_TIME: Duration = Duration::from_secs(6);
const COPY_TIME: Duration = Duration::from_secs(3);
/// As many as an import commits at once.
const COPY_ROWS: usize = 1_000;
/// The body is kept inline, as the log's is. Compressing it would slow the baseline down.
const TABLE: &str = "CREATE TABLE public.webhooks (id bigserial PRIMARY KEY, at timestamptz DEFAULT now(), body text)
                     WITH (toast_tuple_target = 8160)";

pub struct Baseline {
    pub inserts: Cost,
}

impl Baseline {
    pub fn measure() -> Result<Self> {
        let company = Company::generate(Plan::new(1));
        let bodies: Vec<String> = company.notices.iter().map(|notice| company.envelope(notice).to_string()).collect();
        let inserts = repeat(CLIENTS, INSERT_TIME, async |connection, done| {
            let insert = sqlx::query("INSERT INTO public.webhooks (body) VALUES ($1)");
            insert.bind(&bodies[done % bodies.len()]).execute(connection).await?;
            Ok(1)
        })?;
        let inserts = inserts.print(&format!("bare INSERTs, {CLIENTS} clients"));

        let mut rows = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0".to_vec();
        for body in bodies.iter().cycle().take(COPY_ROWS) {
            rows.extend([&1i16.to_be_bytes()[..], &(body.len() as i32).to_be_bytes(), body.as_bytes()].concat());
        }
        rows.extend((-1i16).to_be_bytes());
        let copies = repeat(1, COPY_TIME, async |connection, _| {
            let mut copy = connection.copy_in_raw("COPY public.webhooks (body) FROM STDIN (FORMAT binary)").await?;
            copy.send(&rows[..]).await?;
            Ok(copy.finish().await? as usize)
        })?;
        copies.print("bare COPY, 1 client");
        Ok(Self { inserts })
    }
}

/// Has each client write again and again. `write` is told how many rows its client has written, and says how many it adds.
fn repeat(
    clients: usize,
    time: Duration,
    write: impl AsyncFn(&mut PgConnection, usize) -> Result<usize>,
) -> Result<Cost> {
    let ledger = Ledger::new()?;
    ledger.runtime.block_on(sqlx::raw_sql(TABLE).execute(&ledger.database.pool))?;
    // One thread, as for the webhooks' senders, so that neither pays for waking another.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let mut connections =
        runtime.block_on(try_join_all((0..clients).map(|_| PgConnection::connect_with(&ledger.database.options))))?;
    let (meter, started) = (ledger.meter(Worker::Process(std::process::id()))?, Instant::now());
    let client = async |connection: &mut PgConnection| {
        let mut rows = 0;
        while started.elapsed() < time {
            rows += write(connection, rows).await?;
        }
        anyhow::Ok(rows)
    };
    let rows = runtime.block_on(try_join_all(connections.iter_mut().map(client)))?;
    Ok(meter.read(rows.into_iter().sum()))
}
