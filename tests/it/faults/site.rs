//! One installation at work: two servers, an import, a rebuild and people's uploads, on a PostgreSQL of its own.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tieout::internals::{Company, Day};

use super::job::Job;
use super::postgres::Postgres;
use super::sender::{Message, Sender};
use super::wire::Wire;
use crate::harness::{finish, text, tieout, words};
use crate::sns_mock::{CERTIFICATE, SIGNER, Server, eventually};

const UPLOADS: [&str; 6] = [
    "policy set policy.toml --reason contract",
    "statement import circle.xml",
    "statement import bank.csv --account main",
    "records import records.csv",
    "rates import rates.csv",
    "adjust --debit expenses:fx --credit equity:opening --amount 4.50 --currency USD --reason rounding",
];

/// A stored notification: its trust, and its `MessageId`.
pub type Stored = (String, String);

/// The fields are dropped in order: PostgreSQL outlives its users, and the folder its disk.
pub struct Site {
    pub import: Job,
    pub rebuild: Job,
    /// The first is the one whose turn it is.
    pub uploads: Vec<Job>,
    /// The first uses the data folder, and so starts PostgreSQL again. The second is on `wire`.
    servers: Vec<Server>,
    pub wire: Wire,
    pub postgres: Postgres,
    client: String,
    folder: tempfile::TempDir,
}

fn command(folder: &Path, line: &str) -> Command {
    let mut command = tieout();
    command.current_dir(folder).args(words(line));
    command
}

impl Site {
    pub fn open(client: &str, sender: &Sender) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| -> PathBuf { folder.path().join(name) };
        std::fs::write(path(CERTIFICATE), &SIGNER.pem).unwrap();
        let postgres = Postgres::start(folder.path());
        let wire = |name: &str| Wire::lay(path(name), &path("postgres"));
        let job =
            |name: &str, line: &str| Job::new(command(folder.path(), line), wire(name), path(&format!("{name}.log")));
        let (import, rebuild, wire) = (job("import", "import in.jsonl"), job("rebuild", "rebuild"), wire("serve"));
        let upload = |(number, line)| job(&format!("upload{number}"), &format!("{line} --client {client}"));
        let uploads = UPLOADS.into_iter().enumerate().map(upload).collect();
        let mut site =
            Self { import, rebuild, uploads, servers: Vec::new(), wire, postgres, client: client.to_owned(), folder };
        site.servers = (0..2).map(|number| site.serve(number, sender)).collect();
        site
    }

    fn serve(&self, number: usize, sender: &Sender) -> Server {
        let database =
            if number == 0 { "--data-dir .".to_owned() } else { format!("--database-url '{}'", self.wire.url()) };
        let line = format!("serve --client {} --sns-certs . {database}", self.client);
        let server = Server::start(&mut command(self.folder.path(), &line));
        *sender.addresses[number].write().unwrap() = Some(server.origin.replace("http://", ""));
        server
    }

    /// And starts another in its place.
    pub fn kill_server(&mut self, number: usize, sender: &Sender) {
        self.assert_serving();
        *sender.addresses[number].write().unwrap() = None;
        self.servers[number].child.kill().unwrap();
        self.servers[number].child.wait().unwrap();
        self.servers[number] = self.serve(number, sender);
    }

    /// No fault of the database's may end a server, or any task of one.
    pub fn assert_serving(&mut self) {
        for server in &mut self.servers {
            let log = server.log.lock().unwrap().clone();
            assert!(server.child.try_wait().unwrap().is_none() && !log.contains("panicked"), "{log}");
        }
    }

    pub fn write_archive(&self, messages: &[Message]) {
        let lines: String = messages.iter().flat_map(|message| [message.body.as_str(), "\n"]).collect();
        std::fs::write(self.folder.path().join("in.jsonl"), lines).unwrap();
    }

    /// Each file holds all of these days, so that a later upload makes good one that failed.
    pub fn write_uploads(&self, company: &Company, days: &[Day]) {
        let joined = |files: Vec<&String>| {
            let rows =
                files.iter().enumerate().flat_map(|(at, file)| file.split_inclusive('\n').skip(usize::from(at > 0)));
            rows.collect::<String>()
        };
        for (name, content) in [
            ("policy.toml", company.policy() + company.own_records().contract()),
            ("circle.xml", company.circle_statement(0..days.len() as i64)),
            ("bank.csv", joined(days.iter().flat_map(|day| &day.bank_statement).collect())),
            ("records.csv", joined(days.iter().map(|day| &day.records).collect())),
            ("rates.csv", joined(days.iter().map(|day| &day.rates).collect())),
        ] {
            std::fs::write(self.folder.path().join(name), content).unwrap();
        }
    }

    /// In what no check reads, so that the next rebuild has tables to replace.
    pub fn damage_books(&self) {
        self.postgres.rows(
            "UPDATE readings SET topic = 'damaged' WHERE position = 1;
             UPDATE resources SET email = 'damaged' WHERE ctid = (SELECT ctid FROM resources FOR UPDATE SKIP LOCKED LIMIT 1)",
        );
    }

    /// Waits until the database can be written.
    pub fn recover(&self) {
        eventually("PostgreSQL can write again", || self.postgres.rows("CHECKPOINT").is_some());
    }

    pub fn json(&self, line: &str) -> Value {
        let ran = finish(&mut command(self.folder.path(), &format!("{line} --data-dir . --format json")));
        assert_eq!(ran.code, 0, "tieout {line}: {ran:?}");
        serde_json::from_str(&ran.stdout).unwrap()
    }

    /// Every notification in the log. None may be there twice.
    pub fn stored(&self) -> BTreeSet<Stored> {
        let answer = self.json("sql \"SELECT trust, message_id FROM events WHERE kind = 'notification'\"");
        let mut stored = BTreeSet::new();
        for row in answer["rows"].as_array().unwrap() {
            let is_new = stored.insert((text(&row["trust"]).to_owned(), text(&row["message_id"]).to_owned()));
            assert!(is_new, "{row} is stored twice");
        }
        stored
    }
}
