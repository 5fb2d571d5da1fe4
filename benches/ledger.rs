//! `cargo bench` measures the import and the matcher. `docs/performance.md` gives the method.
//!
//! `cargo bench -- import` and `cargo bench -- matching` run one part. `NOTIFICATIONS` sets the size.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde_json::Value;
use tieout::internals::{Batches, Company, Database, Location, Loss, Order, Plan, SCENARIOS, Score, Time};

const BASELINE_CLIENTS: usize = 32;
const BASELINE_TIME: Duration = Duration::from_secs(8);

fn main() -> Result<()> {
    let only = std::env::args().nth(1).filter(|argument| !argument.starts_with('-'));
    if only.as_deref().is_none_or(|part| part == "import") {
        import(std::env::var("NOTIFICATIONS").map_or(Ok(200_000), |count| count.parse())?)?;
    }
    if only.as_deref().is_none_or(|part| part == "matching") {
        matching();
    }
    Ok(())
}

fn import(notifications: u32) -> Result<()> {
    let folder = tempfile::tempdir()?;
    // A payment makes a little under three notifications.
    let company = Company::generate(Plan { payments_a_day: notifications / 110, ..Plan::new(1) });
    let count = company.notices.len();
    let body = company.envelope(&company.notices[count / 2]).to_string();
    println!("{count} notifications of about {} bytes\n", body.len());
    println!("| what | a second | seconds | peak MB |\n|---|--:|--:|--:|");
    for clients in [1, BASELINE_CLIENTS] {
        println!(
            "| bare INSERTs, {clients} at a time | {:.0} | | |",
            bare_inserts(&folder.path().join("bare"), &body, clients)?
        );
    }
    std::fs::remove_dir_all(folder.path().join("bare"))?;
    for (name, order) in [("in order", Order::Tidy), ("shuffled", Order::Shuffled(1))] {
        let (file, data) = (folder.path().join("in.jsonl"), folder.path().join(name));
        company.write_archive(order, std::fs::File::create(&file)?)?;
        std::fs::File::open(&file)?.sync_all()?;
        // Making the empty database is no more part of the import than of the bare INSERTs.
        timed(&data, &["balances"])?;
        for (what, arguments) in [("import", &["import", &file.to_string_lossy()][..]), ("rebuild", &["rebuild"])] {
            let (seconds, megabytes) = timed(&data, arguments)?;
            println!("| {what}, {name} | {:.0} | {seconds:.1} | {megabytes} |", count as f64 / seconds);
        }
        let balances: Value =
            serde_json::from_slice(&tieout(&data).args(["balances", "--format", "json"]).output()?.stdout)?;
        for (account, balance) in company.truth(Time::MAX) {
            let is_it = |row: &&Value| {
                account.split(' ').eq(["account", "currency"].map(|field| row[field].as_str().unwrap_or_default()))
            };
            let found = balances["rows"].as_array().into_iter().flatten().find(is_it).map(|row| &row["balance"]);
            ensure!(found.is_some_and(|found| *found == balance.to_string()), "{account} is {found:?}, not {balance}");
        }
        std::fs::remove_dir_all(data)?;
    }
    println!("\nThe books equal the generator's own.\n");
    Ok(())
}

fn tieout(data: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tieout"));
    command.arg("--data-dir").arg(data);
    command
}

/// A command's time from start to exit, and its own peak memory (on Linux; elsewhere zero).
fn timed(data: &Path, arguments: &[&str]) -> Result<(f64, u64)> {
    let started = Instant::now();
    let (mut child, mut peak) = (tieout(data).args(arguments).stdout(Stdio::null()).spawn()?, 0);
    loop {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let kilobytes =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse().ok());
        peak = kilobytes.unwrap_or(peak);
        if let Some(status) = child.try_wait()? {
            ensure!(status.success(), "tieout {arguments:?} failed");
            return Ok((started.elapsed().as_secs_f64(), peak * 1_024 / 1_000_000));
        }
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// The usual alternative: one durable INSERT for each webhook, into a table with a serial key.
#[tokio::main]
async fn bare_inserts(data: &Path, body: &str, clients: usize) -> Result<f64> {
    use sqlx::Connection;
    let database = Database::connect(&Location::Folder(data.to_owned())).await?;
    let table = "DROP TABLE IF EXISTS public.webhooks; CREATE TABLE public.webhooks (id bigserial PRIMARY KEY, at timestamptz DEFAULT now(), body text)";
    sqlx::raw_sql(table).execute(&database.pool).await?;
    let connections =
        futures_util::future::try_join_all((0..clients).map(|_| sqlx::PgConnection::connect_with(&database.options)))
            .await?;
    let started = Instant::now();
    let insert = |mut connection: sqlx::PgConnection| async move {
        let mut rows = 0u32;
        while started.elapsed() < BASELINE_TIME {
            sqlx::query("INSERT INTO public.webhooks (body) VALUES ($1)").bind(body).execute(&mut connection).await?;
            rows += 1;
        }
        anyhow::Ok(rows)
    };
    let rows: u32 = futures_util::future::try_join_all(connections.into_iter().map(insert)).await?.into_iter().sum();
    let rate = f64::from(rows) / started.elapsed().as_secs_f64();
    database.close().await;
    Ok(rate)
}

fn matching() {
    println!("| account | a day | lost | settlements | whole | matched | wrong |\n|---|--:|---|--:|--:|--:|--:|");
    for scenario in SCENARIOS {
        for (loss, Score { settlements, whole, matched, wrong }) in scenario.run(0..20) {
            let lost = match loss {
                Loss::Nothing => "nothing",
                Loss::Payments => "5 payments",
                Loss::Settlement => "a settlement",
                Loss::MidLife => "the first 7 to 14 days",
            };
            println!(
                "| {} | {} | {lost} | {settlements} | {whole} | {matched} | {wrong} |",
                scenario.name, scenario.payments_a_day
            );
        }
    }
    for held_per_million in [0, 100] {
        let plan = Plan { days: 365, payments_a_day: 5_000, held_per_million, ..Plan::new(1) };
        let (batches, mut score) = (Batches::generate(&plan), Score::default());
        let started = Instant::now();
        score.add(&plan, &batches, Loss::Payments);
        println!(
            "\nA year at 5,000 a day, {held_per_million} in a million held over: {:.1} s, {score:?}",
            started.elapsed().as_secs_f64()
        );
    }
}
