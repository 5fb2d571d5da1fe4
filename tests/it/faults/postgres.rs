//! The simulation's own PostgreSQL, and the harm that can be done to it.

use std::path::{Path, PathBuf};

use rustix::process::{Pid, Signal, kill_process};
use tieout::internals::{Appender, Database, Location, NewEvent};
use tokio::runtime::Runtime;

use super::disk::Disk;
use crate::sns_mock::eventually;

pub struct Postgres {
    /// Keeps it running while no server does.
    database: Option<Database>,
    runtime: Runtime,
    folder: PathBuf,
    pub disk: Option<Disk>,
}

fn pid(text: &str) -> Pid {
    Pid::from_raw(text.parse().unwrap()).unwrap()
}

impl Postgres {
    /// In a data folder. Its own log is beside its disk, and so has room to say that the disk is full.
    pub fn start(folder: &Path) -> Self {
        let (disk, runtime) = (Disk::mount(&folder.join("postgres")), Runtime::new().unwrap());
        let database = runtime.block_on(Database::open(&Location::Folder(folder.to_owned()))).unwrap();
        Self { database: Some(database), runtime, folder: folder.to_owned(), disk }
    }

    /// How many rows a statement gives, or `None` if it fails.
    pub fn rows(&self, statement: &'static str) -> Option<usize> {
        let rows = sqlx::raw_sql(statement).fetch_all(&self.database.as_ref()?.pool);
        self.runtime.block_on(rows).ok().map(|rows| rows.len())
    }

    /// Says whether they are stored.
    pub fn append(&self, events: Vec<NewEvent>) -> bool {
        let append = async |pool| Appender::start(pool).append(events).await.is_ok();
        self.database.as_ref().is_some_and(|database| self.runtime.block_on(append(database.pool.clone())))
    }

    /// How many lines of its log hold all of these words.
    pub fn logged(&self, words: &[&str]) -> usize {
        let log = std::fs::read(self.folder.join("postgres.log")).unwrap();
        String::from_utf8_lossy(&log).lines().filter(|line| words.iter().all(|word| line.contains(word))).count()
    }

    /// Stops the postmaster, which can then neither start a child nor give up a dead one's id.
    fn frozen(&self) -> (Pid, Vec<Pid>) {
        let lock = std::fs::read_to_string(self.folder.join("postgres/data/postmaster.pid")).unwrap();
        let id = lock.lines().next().unwrap();
        kill_process(pid(id), Signal::STOP).unwrap();
        let children = std::fs::read_to_string(format!("/proc/{id}/task/{id}/children")).unwrap_or_default();
        (pid(id), children.split_whitespace().map(pid).collect())
    }

    /// Kills all its processes, with no chance to finish anything. A server starts it again.
    pub fn kill(&self) {
        self.crash(|postmaster, children| {
            for process in children.iter().chain([&postmaster]) {
                let _ = kill_process(*process, Signal::KILL);
            }
        });
    }

    /// Kills its oldest child, as a machine short of memory might. It ends the rest and starts over.
    pub fn kill_child(&self) {
        self.crash(|postmaster, children| {
            let killed = children.first().map(|child| kill_process(*child, Signal::KILL));
            kill_process(postmaster, Signal::CONT).unwrap();
            assert_eq!(killed, Some(Ok(())));
        });
    }

    fn crash(&self, harm: impl FnOnce(Pid, &[Pid])) {
        let recoveries = || self.logged(&["automatic recovery in progress"]);
        let (before, (postmaster, children)) = (recoveries(), self.frozen());
        harm(postmaster, &children);
        eventually("PostgreSQL recovers from a crash", || recoveries() > before);
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        if let Some(database) = self.database.take() {
            self.runtime.block_on(database.close());
        }
    }
}
