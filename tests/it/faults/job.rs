//! A command that runs beside the servers, again and again, on a wire of its own.

use std::fs::File;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use fastrand::Rng;

use super::wire::Wire;
use crate::sns_mock::eventually;

pub struct Job {
    command: Command,
    pub wire: Wire,
    stderr: PathBuf,
    child: Option<Child>,
    /// How many turns on the wire its last whole run took.
    length: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// Perhaps with a warning.
    Done,
    /// It said that it could not run.
    Failed,
    Killed,
}

impl Job {
    pub fn new(mut command: Command, wire: Wire, stderr: PathBuf) -> Self {
        command.args(["--database-url", &wire.url()]).stdout(Stdio::null());
        Self { command, wire, stderr, child: None, length: 40 }
    }

    pub fn start(&mut self, stall_at: Option<usize>) {
        self.wire.reset(stall_at);
        self.child = Some(self.command.stderr(File::create(&self.stderr).unwrap()).spawn().unwrap());
    }

    /// Starts it, and harms it at any point of its talk with the database. If it was over by then, it runs again.
    pub fn interrupt(&mut self, rng: &mut Rng, kill: bool) -> End {
        loop {
            self.start(Some(rng.usize(1..=self.length)));
            let child = self.child.as_mut().unwrap();
            eventually("a command stalls or ends", || self.wire.is_stalled() || child.try_wait().unwrap().is_some());
            if kill {
                child.kill().unwrap();
            }
            self.wire.cut();
            match self.wait() {
                End::Done => {}
                end => return end,
            }
        }
    }

    pub fn wait(&mut self) -> End {
        let child = self.child.as_mut().unwrap();
        eventually("a command ends", || child.try_wait().unwrap().is_some());
        let status = child.wait().unwrap();
        match (status.code(), status.signal()) {
            (Some(0 | 1), _) => {
                self.length = self.wire.turns();
                End::Done
            }
            (Some(2), _) => End::Failed,
            (_, Some(9)) => End::Killed,
            _ => panic!("{:?} ended with {status}: {}", self.command, self.last_words()),
        }
    }

    pub fn last_words(&self) -> String {
        std::fs::read_to_string(&self.stderr).unwrap()
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        if let Some(child) = &mut self.child {
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}
