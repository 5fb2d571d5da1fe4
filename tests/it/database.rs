//! The private server: shared, stopped, adopted, and fetched when there is none.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use sha2::{Digest, Sha256};

use crate::harness::{Ledger, finish, payment, skip, tieout, words};

fn within(folder: &Path, line: &str) -> Command {
    let mut command = tieout();
    command.arg("--data-dir").arg(folder).args(words(line));
    command
}

fn is_running(folder: &Path) -> bool {
    folder.join("postgres/data/postmaster.pid").exists()
}

/// A command that holds the server until it is ended.
fn holder(folder: &Path) -> Child {
    let child = within(folder, "import -").stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    while UnixStream::connect(folder.join("postgres/.s.PGSQL.5432")).is_err() {
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    child
}

#[test]
fn simultaneous_first_commands_share_one_server_and_the_last_stops_it() {
    let temp = tempfile::tempdir().unwrap();
    // Longer than a socket's path may be, with a space, and under a folder that only we may enter.
    let folder = temp.path().join(if cfg!(target_os = "linux") { "long name ".repeat(15) } else { "a b".to_owned() });
    let start = |number: u32| {
        let file = temp.path().join(format!("{number}.json"));
        std::fs::write(&file, payment(&format!("p{number}"), "2.00", "2026-03-02T12:00:00Z").to_string()).unwrap();
        within(&folder, "import").arg(file).stdout(Stdio::null()).spawn().unwrap()
    };
    for mut child in (0..8).map(start).collect::<Vec<_>>() {
        assert!(child.wait().unwrap().success());
    }
    assert!(!is_running(&folder));
    let query =
        "SELECT current_setting('fsync') AS a, current_setting('listen_addresses') AS b, sum(gross) FROM payments";
    assert_eq!(finish(within(&folder, "sql --format csv").arg(query)).stdout, "a,b,sum\non,,16.00\n");
}

#[test]
fn an_interrupted_command_stops_the_server_and_a_killed_one_s_is_adopted() {
    let temp = tempfile::tempdir().unwrap();
    for (signal, leaves_it) in [(Signal::INT, false), (Signal::TERM, false), (Signal::KILL, true)] {
        let mut child = holder(temp.path());
        assert_eq!(finish(&mut within(temp.path(), "balances")).code, 0);
        assert!(is_running(temp.path()));
        let _open = child.stdin.take();
        kill_process(Pid::from_child(&child), signal).unwrap();
        assert!(!child.wait().unwrap().success());
        assert_eq!(is_running(temp.path()), leaves_it);
    }
    // That server now dies too, as in a power cut.
    let pid = std::fs::read_to_string(temp.path().join("postgres/data/postmaster.pid")).unwrap();
    kill_process(Pid::from_raw(pid.lines().next().unwrap().parse().unwrap()).unwrap(), Signal::KILL).unwrap();
    std::thread::sleep(std::time::Duration::from_millis(100));
    assert_eq!(finish(&mut within(temp.path(), "verify")).code, 0);
    assert!(!is_running(temp.path()));
}

/// As anyone but root, every other test here shows this.
#[test]
fn it_runs_as_an_ordinary_user() {
    let temp = tempfile::tempdir().unwrap();
    let program = temp.path().join("tieout");
    assert!(Command::new("cp").arg(env!("CARGO_BIN_EXE_tieout")).arg(&program).status().unwrap().success());
    let mut command = Command::new(program);
    command
        .env_clear()
        .env("PATH", std::env::var_os("PATH").unwrap())
        .env("HOME", temp.path())
        .current_dir(temp.path())
        .arg("balances");
    if rustix::process::geteuid().is_root() {
        std::os::unix::fs::chown(temp.path(), Some(65_534), Some(65_534)).unwrap();
        command.uid(65_534).gid(65_534);
    }
    let ran = finish(&mut command);
    assert!(ran.code == 0 && ran.stdout.contains("The log is empty"), "{ran:?}");
}

#[test]
fn a_database_s_owner_needs_no_other_right() {
    let (ledger, role) = (Ledger::undistributed(), format!("owner_{}", uuid::Uuid::new_v4().simple()));
    let hand_over = |to: &str| {
        let statement = format!("ALTER DATABASE {} OWNER TO {to}", ledger.name);
        ledger.sql(&statement).unwrap();
        if let Some(cluster) = &ledger.cluster {
            let there = format!("SET citus.enable_ddl_propagation = off; {statement}");
            assert_eq!(ledger.runtime.block_on(cluster.on_workers(&ledger.name, &there)), [""; 0]);
        }
    };
    ledger.sql(&format!("CREATE ROLE {role} LOGIN PASSWORD 'x'")).unwrap();
    hand_over(&role);
    ledger.sql("DROP SCHEMA tieout, reporting CASCADE").unwrap();
    ledger.write("in.json", payment("p1", "2.00", "2026-03-02T12:00:00Z").to_string());
    let distribute = ledger.cluster.as_ref().map(|_| "distribute --shards 2");
    for line in distribute.into_iter().chain(["import in.json", "verify", "rebuild"]) {
        ledger.ok(&format!("{line} --database-url '{}&user={role}&password=x'", ledger.url));
    }
    hand_over("CURRENT_USER");
    ledger.sql(&format!("DROP SCHEMA tieout, reporting CASCADE; DROP ROLE {role}")).unwrap();
}

#[test]
fn an_unreachable_database_is_named_without_its_password() {
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let ran =
        finish(tieout().args(["balances", "--database-url", &format!("postgres://u:hunter2@127.0.0.1:{port}/d")]));
    assert!(
        ran.code == 2
            && ran.stderr.contains("cannot connect to PostgreSQL at 127.0.0.1")
            && !ran.stderr.contains("hunter2"),
        "{ran:?}"
    );
}

/// Serves a "build" whose programs only call the installed ones, and a checksum for it.
fn mirror(installed: &Path, honest: bool) -> String {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let (url, installed) = (format!("http://{}", listener.local_addr().unwrap()), installed.to_owned());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten().take(2) {
            let head: Vec<String> =
                BufReader::new(&stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
            let (name, ending) =
                head[0].split(' ').nth(1).unwrap().rsplit('/').next().unwrap().split_once(".tar.gz").unwrap();
            let mut archive = tar::Builder::new(flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast()));
            for program in ["postgres", "initdb"] {
                let (script, mut header) = (
                    format!("#!/bin/sh\nexec '{}' \"$@\"\n", installed.join(program).display()),
                    tar::Header::new_gnu(),
                );
                header.set_size(script.len() as u64);
                header.set_mode(0o755);
                archive.append_data(&mut header, format!("{name}/bin/{program}"), script.as_bytes()).unwrap();
            }
            let archive = archive.into_inner().unwrap().finish().unwrap();
            let checksum = format!(
                "{}  {name}.tar.gz\n",
                hex::encode(Sha256::digest(if honest { &archive[..] } else { b"other" }))
            );
            let body = if ending.is_empty() { archive } else { checksum.into_bytes() };
            write!(stream, "HTTP/1.1 200 OK\r\nContent-Length: {}\r\nConnection: close\r\n\r\n", body.len()).unwrap();
            stream.write_all(&body).unwrap();
        }
    });
    url
}

#[test]
fn a_build_is_fetched_when_there_is_none_and_only_if_its_checksum_is_right() {
    let on_path = std::env::split_paths(&std::env::var_os("PATH").unwrap()).collect::<Vec<_>>();
    let debian =
        std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten().map(|entry| entry.path().join("bin"));
    let Some(installed) = debian.chain(on_path).find(|bin| bin.join("initdb").exists()) else {
        return skip("no installed PostgreSQL for the mirror to stand on");
    };
    let temp = tempfile::tempdir().unwrap();
    std::fs::set_permissions(temp.path(), std::fs::Permissions::from_mode(0o755)).unwrap();
    let run = |mirror: &str| {
        let mut command = within(&temp.path().join("data"), "balances");
        command
            .env("TIEOUT_PG_BIN", "download")
            .env("TIEOUT_PG_MIRROR", mirror)
            .env("TIEOUT_PG_CACHE", temp.path().join("cache"));
        finish(command.env("NO_PROXY", "127.0.0.1"))
    };
    let ran = run(&mirror(&installed, false));
    assert!(ran.code == 2 && ran.stderr.contains("its SHA-256 is"), "{ran:?}");
    let url = mirror(&installed, true);
    let ran = run(&url);
    assert!(ran.code == 0 && ran.stderr.contains("Downloading"), "{ran:?}");
    let ran = run(&url);
    assert!(ran.code == 0 && !ran.stderr.contains("Downloading"), "{ran:?}");
}

#[test]
fn the_demo_finds_what_was_planted_and_stays_out_of_a_real_ledger() {
    let temp = tempfile::tempdir().unwrap();
    std::fs::write(temp.path().join("in.json"), payment("p1", "2.00", "2026-03-02T12:00:00Z").to_string()).unwrap();
    assert_eq!(finish(within(temp.path(), "import").arg(temp.path().join("in.json"))).code, 0);
    let ran = finish(&mut within(temp.path(), "demo"));
    assert_eq!(ran.code, 0, "{ran:?}");
    for kind in
        ["settlement_mismatch", "orphan", "exceeds_original", "return_missing", "credit_mismatch", "circle_unmatched"]
    {
        assert!(ran.stdout.contains(kind), "no {kind} in {}", ran.stdout);
    }
    assert_eq!(finish(&mut within(temp.path(), "list events --format csv")).stdout.lines().count(), 2);
    assert!(!is_running(temp.path()) && !is_running(&temp.path().join("demo")));
}
