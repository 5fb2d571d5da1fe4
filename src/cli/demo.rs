//! `demo`: a generated quarter, in a ledger of its own.

use std::io::IsTerminal;

use anyhow::{Context as _, Result, ensure};
use chrono::Days;
use tokio::net::TcpListener;

use super::settings::Settings;
use super::{Context, Status, breaks, import, read};
use crate::app::SILENT;
use crate::app::access::{Right, Role, tokens};
use crate::app::actions::Request;
use crate::app::files::Upload;
use crate::db::{Database, Location};
use crate::event::{NO_CLIENT, Source, Trust};
use crate::intake::actions::Actor;
use crate::intake::chain::Endpoint;
use crate::log;
use crate::model::{FileKind, FileLayout, Time};
use crate::render::Format;
use crate::reports::period::Cut;
use crate::reports::verdict;
use crate::sim::EvmNode;
use crate::sim::{Company, CutOff, Order, Plan};
use crate::web;

const SEED: u64 = 7;
const DAYS: u16 = 91;
const ABOUT: &str =
    "name = \"Demo Payments\"\ntimezone = \"UTC\"\nreporting_currency = \"USD\"\ncustomers_money = true\n";
const CREDIT_LINE: &str = "\n[[credit_line]]\nlimit = \"100000.00\"\nmin_balance = \"10000.00\"\n";

#[derive(clap::Args)]
pub struct Demo {
    /// Serve the pages on this address, even when not at a terminal [default: 127.0.0.1:8080, or a free port]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// Only print, even at a terminal
    #[arg(long, conflicts_with = "listen")]
    no_serve: bool,
}

fn plan() -> Plan {
    let start = Time::now().date() - Days::new(DAYS.into());
    Plan { start, days: DAYS.into(), payments_a_day: 40, cut_off: CutOff::Utc(22 * 60), ..Plan::new(SEED) }
}

/// Whether the ledger holds the demo, and whether it holds anything else.
async fn contents(database: &Database) -> Result<(bool, bool)> {
    let (heads, demo) = (log::heads(&mut *database.pool.acquire().await?, &[]).await?, plan().id("client", 0));
    Ok((
        heads.iter().any(|head| head.client == demo),
        heads.iter().any(|head| head.client != demo && head.client != NO_CLIENT),
    ))
}

/// The log cannot be emptied, so made-up events must never reach a real one. The demo goes to a
/// subfolder, unless a flag names a database that holds nothing else.
pub async fn choose_ledger(settings: &mut Settings, named_by_flag: bool) -> Result<()> {
    settings.clients.clear();
    settings.sandbox = true;
    settings.zone = None;
    if named_by_flag {
        let database = Database::open(&settings.location).await?;
        let contents = contents(&database).await;
        database.close().await;
        let (_, is_real) = contents?;
        if !is_real {
            return Ok(());
        }
        ensure!(
            matches!(settings.location, Location::Folder(_)),
            "that database holds a real ledger; run the demo without --database-url"
        );
    }
    let folder = settings.data_dir.as_ref().context("there is no data folder for this user; give --data-dir")?;
    settings.location = Location::Folder(folder.join("demo"));
    Ok(())
}

impl Demo {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        if let (false, _) = contents(context.database).await? {
            load(context).await?;
        }
        if context.settings.format == Format::Table {
            print_verdict(context).await?;
        }
        read::Balances::default().run(context).await?;
        if context.settings.format == Format::Table {
            println!("\nBreaks\n");
            breaks::Breaks::default().run(context).await?;
        }
        let flag = match &context.settings.location {
            Location::Folder(folder) => {
                format!("export TIEOUT_DATA_DIR={}", crate::model::quoted(&folder.display().to_string()))
            }
            Location::Url(_) => "export DATABASE_URL=…".to_owned(),
        };
        eprintln!("\nTo look around the demo's ledger:\n  {flag}");
        for command in [
            "list settlements",
            "list on-chain",
            "report differences",
            "balances --in EUR",
            "report customers",
            "report coverage",
            "report reconciliation",
            "report forecast",
            "report disputes",
            "find customer7@example.com",
            "show ID",
            "verify",
        ] {
            eprintln!("  tieout {command}");
        }
        if self.listen.is_some() || !self.no_serve && std::io::stdout().is_terminal() {
            serve(context, self.listen).await?;
        }
        Ok(Status::Done)
    }
}

async fn print_verdict(context: &Context<'_>) -> Result<()> {
    let (mut snapshot, head) = context.app.snapshot_at(&plan().id("client", 0), None, SILENT).await?;
    let cut = Cut::at(&mut snapshot, &head.client, Time::MAX, head.position).await?;
    let standing = verdict::standing(&mut snapshot, &head.client, &cut).await?;
    println!("{}.", verdict::verdict(&standing.ties, &standing.own_wallets).1);
    standing.causes.iter().for_each(|cause| println!("  - {}", cause.explanation));
    println!("{}\n", standing.lines().join("\n"));
    Ok(())
}

/// Until the command is interrupted.
async fn serve(context: &Context<'_>, address: Option<String>) -> Result<()> {
    let listener = match address {
        Some(address) => TcpListener::bind(&address).await.with_context(|| format!("cannot listen on {address}"))?,
        None => match TcpListener::bind(super::serve::USUAL_ADDRESS).await {
            Ok(listener) => listener,
            Err(_) => TcpListener::bind("127.0.0.1:0").await?,
        },
    };
    let (app, client) = (&context.app, plan().id("client", 0));
    let yesterday = Time::now().day_in(context.zone) - Days::new(1);
    for date in [yesterday - Days::new(1), yesterday] {
        app.keep(&app.nightly(&client, date, None, SILENT).await?, &"tieout".into()).await?;
    }
    let author = &context.settings.author;
    tokens::revoke(&app.pool, "demo", author).await?;
    let right = Right { role: Role::Operator, clients: vec![client.clone()] };
    let token =
        tokens::create(&app.pool, tokens::NewToken { name: "demo", right, owner: Some("demo"), expires: None }, author)
            .await?;
    let mut service = context.service(vec![client], None)?;
    service.takes_links = true;
    eprintln!(
        "\nThe pages are at this link, which signs you in. Ctrl-C stops them.\n  http://{}/sign-in?token={token}",
        listener.local_addr()?
    );
    web::listen(listener, None, web::all_routes(service.into()), std::future::pending()).await;
    Ok(())
}

async fn load(context: &Context<'_>) -> Result<()> {
    let mut company = Company::generate(plan());
    let mut problems = company.plant_problems();
    let own = company.faulty_records();
    let chain = company.on_chain(true, true);
    problems.extend([
        "orders that were never paid, paid twice, short, over, though cancelled, and in the wrong currency",
        "a payment with no order, and a payout that nobody ordered",
        "wire fees above the contract's",
        "crypto payments, a refund and a payout that the chain contradicts, and money that Circle never credited",
        "a transfer to an address that only looks like the company's own wallet",
    ]);
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("demo.jsonl");
    company.write_archive(Order::Lifelike(SEED), std::fs::File::create(&path)?)?;
    for counts in (import::Import { paths: vec![path], verify: false }).append(context).await? {
        eprintln!(
            "Imported {DAYS} days of a made-up company, out of order: {} notifications and {} repeats.",
            counts.new, counts.repeated
        );
    }
    let (client, author) = (&company.client, &context.settings.author);
    let add = async |kind, name: &str, text: String, layout: &FileLayout| {
        let source = Some(Source::new(Trust::Imported, author));
        let upload = Upload { client, name, file: text.as_bytes(), layout, source };
        anyhow::Ok(context.app.import_file(kind, upload, crate::app::SILENT).await??)
    };
    let of_main = FileLayout { account: Some("main".to_owned()), ..FileLayout::default() };
    add(FileKind::Statements, "bank.csv", company.bank_statement(), &of_main).await?;
    add(FileKind::Statements, "circle.xml", company.circle_statements(true), &of_main).await?;
    let actor = Actor {
        author: author.clone(),
        reason: "The company's own bank account, its wallet, its contract and its credit line".to_owned(),
        request: None,
    };
    context
        .app
        .act(
            std::slice::from_ref(client),
            actor,
            Request::Policy {
                policy: format!(
                    "{ABOUT}master_wallet = \"{0}\"\nwallet_names = {{ {0} = \"Operating\" }}\n{1}{2}{CREDIT_LINE}{3}",
                    crate::sim::WALLET,
                    company.policy(),
                    own.contract(),
                    chain.policy
                ),
                version: None,
            },
        )
        .await?;
    // One instruction is still open, for the forecast.
    let orders =
        own.csv() + &format!("PO-NEXT,payout,48250.00,USD,{},,,,seller-1,\n", Time::now().date() + Days::new(4));
    add(FileKind::Records, "orders.csv", orders, &FileLayout::default()).await?;
    let days = (plan().start - Days::new(7)).iter_days().take(usize::from(DAYS) + 9).zip(0..);
    let rates: String = days
        .map(|(day, step)| format!("{day},EUR,USD,1.{}\n{day},ETH,USD,{}\n", 1_500 + step % 40 * 5, 3_000 + step * 4))
        .collect();
    let rates = format!("date,from,to,rate\n{rates}");
    add(FileKind::Rates, "made-up-rates.csv", rates, &FileLayout::default()).await?;
    read_chain(context, client, chain.node).await?;
    eprintln!(
        "Imported its bank's statement, Circle's, its own orders and payout instructions, made-up exchange rates and a made-up chain."
    );
    eprintln!("Planted for tieout to find:\n  - {}\n", problems.join("\n  - "));
    Ok(())
}

/// The made-up node answers on loopback for as long as the sync takes.
async fn read_chain(context: &Context<'_>, client: &str, node: EvmNode) -> Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let nodes =
        [("ETH".into(), Endpoint::new("the demo's node", &format!("http://{}", listener.local_addr()?))?)].into();
    let node = std::sync::Arc::new(node);
    let answer =
        move |body: String| async move { node.answer(&serde_json::from_str(&body).unwrap_or_default()).to_string() };
    let server =
        tokio::spawn(web::listen(listener, None, axum::Router::new().fallback(answer), std::future::pending()));
    let synced = context.chain_sync(client).run(&nodes).await;
    server.abort();
    match synced?.into_iter().flatten().find_map(|it| it.failure) {
        Some(failure) => anyhow::bail!("the demo's chain could not be read: {failure}"),
        None => Ok(()),
    }
}
