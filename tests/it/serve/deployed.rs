//! Where it is deployed: behind the real PgBouncer, and under Compose.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};

use crate::harness::{CLIENT, Ledger, case, finish, payment, program, project};
use crate::sns_mock::{CERTIFICATE, SIGNER, Server, TOPIC, confirmation, deliver, eventually, signed};

/// A program that listens on loopback until this is dropped.
pub struct Daemon {
    child: Child,
    pub port: u16,
}

impl Daemon {
    pub fn start(command: impl FnOnce(u16) -> Command) -> Self {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let mut daemon = Self { child: command(port).stdin(Stdio::null()).spawn().unwrap(), port };
        eventually("it listens", || {
            assert_eq!(daemon.child.try_wait().unwrap(), None);
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        daemon
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

const NOBODY: u32 = 65_534;

/// A port for the private server's socket, which only the test's own user may open.
fn relay(ledger: &Ledger, socket: std::path::PathBuf) -> u16 {
    let listener = ledger.runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let port = listener.local_addr().unwrap().port();
    ledger.runtime.spawn(async move {
        while let Ok((mut client, _)) = listener.accept().await {
            client.set_nodelay(true).unwrap();
            let mut server = tokio::net::UnixStream::connect(&socket).await.unwrap();
            tokio::spawn(async move { tokio::io::copy_bidirectional(&mut client, &mut server).await });
        }
    });
    port
}

/// PgBouncer before the ledger's database, as it comes but for these settings, and the URL that leads through it.
fn pgbouncer(ledger: &Ledger, settings: &str) -> Option<(Daemon, String)> {
    use sqlx::ConnectOptions;
    use std::os::unix::process::CommandExt;

    let (program, options) = (program("pgbouncer")?, ledger.url.parse::<sqlx::postgres::PgConnectOptions>().unwrap());
    let (host, port) = match options.get_socket() {
        Some(folder) => ("127.0.0.1", relay(ledger, folder.join(format!(".s.PGSQL.{}", options.get_port())))),
        None => (options.get_host(), options.get_port()),
    };
    let password = options.to_url_lossy().password().map(|it| format!("password={it}")).unwrap_or_default();
    let target = format!("host={host} port={port} user={} {password}", options.get_username());
    let daemon = Daemon::start(|port| {
        let settings = format!(
            "[databases]\nledger = {target} dbname={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\n\
             unix_socket_dir =\nauth_type = any\n{settings}\n",
            ledger.name
        );
        ledger.write("pgbouncer.ini", settings);
        let mut command = Command::new(program);
        command.args(["--quiet", "pgbouncer.ini"]).current_dir(ledger.folder.path());
        // It will not run as root.
        if rustix::process::geteuid().is_root() {
            std::os::unix::fs::chown(ledger.folder.path(), Some(NOBODY), None).unwrap();
            command.uid(NOBODY);
        }
        command
    });
    let url = format!("postgres://tieout@127.0.0.1:{}/ledger", daemon.port);
    Some((daemon, url))
}

#[test]
fn it_works_behind_pgbouncer_in_session_mode() {
    let mut ledger = Ledger::new();
    let Some((_pgbouncer, url)) = pgbouncer(&ledger, "") else { return };
    ledger.url = url;
    ledger.import(&case("payout-returned"));
    ledger.write(&format!("certs/{CERTIFICATE}"), &SIGNER.pem);
    let server = Server::start(&mut ledger.command(&format!("serve --client {CLIENT} --sns-certs certs")));
    let sale = signed(&payment("p1", "5.00", "2026-03-02T12:00:00Z"), serde_json::json!({}));
    assert_eq!(deliver(&ledger.runtime, &server, sale), "200 stored");
    assert_eq!(ledger.pick("list payments", "id"), ["p1"]);
    for line in ["verify", "rebuild", "backup ledger.gz", "report nightly --date 2026-03-02 --known-at 1", "doctor"] {
        ledger.ok(&format!("{line} --circle-url http://127.0.0.1"));
    }
}

#[test]
fn a_pooler_that_shares_sessions_is_refused_before_anything_is_written() {
    let ledger = Ledger::undistributed();
    let in_turn = "pool_mode = transaction\nserver_round_robin = 1\nmin_pool_size = 4";
    for settings in ["pool_mode = transaction", in_turn, "pool_mode = statement"] {
        let Some((_pgbouncer, url)) = pgbouncer(&ledger, settings) else { return };
        for line in ["balances", "balances", "serve --client c --listen 127.0.0.1:0"] {
            let ran = finish(ledger.command(line).env("DATABASE_URL", &url));
            assert!(ran.code == 2 && ran.stderr.contains("pool_mode = session"), "{settings}: {ran:?}");
        }
    }
    assert!(ledger.ok("doctor --circle-url http://127.0.0.1").stdout.contains("there is none yet"));
}

#[test]
fn the_first_command_says_that_nothing_has_come_yet() {
    let ledger = Ledger::new();
    let says_so = || assert!(ledger.ok(&format!("balances --client {CLIENT}")).stdout.contains("Nothing has come yet"));
    says_so();
    ledger.import(&[confirmation("SubscriptionConfirmation", TOPIC)]);
    says_so();
    ledger.import(&[payment("p1", "5.00", "2026-03-02T12:00:00Z")]);
    ledger.refuses("balances --client mistyped", "no events of the client");
}

#[test]
fn compose_passes_on_every_setting_of_the_server_that_is_in_dot_env_and_no_other() {
    let (Some(compose), ledger) = (program("docker-compose"), Ledger::undistributed()) else { return };
    // These name the container's own addresses, and files that it does not have.
    let fixed = ["LISTEN", "TLS_CERT", "TLS_KEY", "DATA_DIR", "CONFIG", "SNS_CERTS", "INBOX", "INBOX_QUIET_SECONDS"];
    let help = ledger.ok("serve --help").stdout;
    let mut names: Vec<&str> = help.split(|c: char| c != '_' && !c.is_ascii_uppercase()).collect();
    names.retain(|name| name.starts_with("TIEOUT_") && name.len() > 7 && !fixed.iter().any(|end| name.ends_with(end)));
    assert!(names.contains(&"TIEOUT_SANDBOX") && names.contains(&"TIEOUT_SMTP_URL"), "{names:?}");
    ledger.write("docker-compose.yml", std::fs::read(project("docker-compose.yml")).unwrap());
    let resolved = |settings: String| {
        ledger.write(".env", format!("POSTGRES_PASSWORD=p\nTIEOUT_CLIENT=c\n{settings}"));
        let ran = finish(Command::new(&compose).arg("config").current_dir(ledger.folder.path()));
        assert_eq!(ran.code, 0, "{ran:?}");
        ran.stdout
    };
    let all = resolved(names.iter().map(|name| format!("{name}=given\n")).collect());
    names.iter().for_each(|name| assert!(all.contains(&format!("{name}: given")), "{name}"));
    // An empty value is not the same as none: it is no time zone, and no address.
    let none = resolved(String::new());
    assert!(
        none.lines().all(|line| !line.contains("TIEOUT_") || !line.ends_with("''") && !line.ends_with("\"\"")),
        "{none}"
    );
}
