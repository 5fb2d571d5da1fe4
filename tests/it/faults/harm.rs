//! Each kind of fault, and how it is known to have happened.

use std::time::Duration;

use fastrand::Rng;
use strum::EnumIter;

use super::job::End;
use super::sender::Sender;
use super::site::Site;
use crate::sns_mock::eventually;

const NO_ROOM: &str = "No space left on device";

#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumIter)]
pub enum Fault {
    KillServer,
    KillImport,
    KillRebuild,
    /// A statement's, records', rates' or a person's entry's command.
    KillUpload,
    KillPostgres,
    KillPostgresChild,
    CutServerFromDatabase,
    CutImportFromDatabase,
    CutRebuildFromDatabase,
    CutUploadFromDatabase,
    EndSessions,
    /// A table cannot grow, so a transaction fails.
    FullDisk,
    /// The write-ahead log cannot grow, so PostgreSQL crashes, and must recover on a full disk.
    FullDiskUnderWal,
}

impl Fault {
    pub fn needs_disk(self) -> bool {
        matches!(self, Self::FullDisk | Self::FullDiskUnderWal)
    }

    /// Whether a command that it is not aimed at may fail of it.
    pub fn harms_all(self) -> bool {
        self.needs_disk() || matches!(self, Self::KillPostgres | Self::KillPostgresChild | Self::EndSessions)
    }

    pub fn is_aimed_at_import(self) -> bool {
        matches!(self, Self::KillImport | Self::CutImportFromDatabase)
    }

    pub fn is_aimed_at_rebuild(self) -> bool {
        matches!(self, Self::KillRebuild | Self::CutRebuildFromDatabase)
    }

    pub fn is_aimed_at_upload(self) -> bool {
        matches!(self, Self::KillUpload | Self::CutUploadFromDatabase)
    }

    /// Does the harm amid the deliveries that `send` starts, ends it, and says whether it took effect.
    /// What `send` returns tells whether they are over.
    pub fn strike<F: Fn() -> bool>(
        self,
        site: &mut Site,
        sender: &Sender,
        rng: &mut Rng,
        send: impl FnOnce() -> F,
    ) -> bool {
        if self.needs_disk() {
            return self.fill_disk(site, rng, send);
        }
        send();
        std::thread::sleep(Duration::from_micros(rng.u64(0..30_000)));
        match self {
            Self::KillServer => site.kill_server(rng.usize(0..2), sender),
            Self::KillImport => return site.import.interrupt(rng, true) == End::Killed,
            Self::KillRebuild => return site.rebuild.interrupt(rng, true) == End::Killed,
            Self::KillUpload => return site.uploads[0].interrupt(rng, true) == End::Killed,
            Self::CutUploadFromDatabase => return site.uploads[0].interrupt(rng, false) == End::Failed,
            Self::KillPostgres => site.postgres.kill(),
            Self::KillPostgresChild => site.postgres.kill_child(),
            Self::CutServerFromDatabase => {
                site.wire.reset(Some(rng.usize(1..20)));
                eventually("the server stalls", || site.wire.is_stalled());
                site.wire.cut();
            }
            Self::CutImportFromDatabase => return site.import.interrupt(rng, false) == End::Failed,
            Self::CutRebuildFromDatabase => return site.rebuild.interrupt(rng, false) == End::Failed,
            Self::EndSessions => {
                let end = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
                           WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()";
                return site.postgres.rows(end) > Some(0);
            }
            Self::FullDisk | Self::FullDiskUnderWal => unreachable!(),
        }
        true
    }

    fn fill_disk<F: Fn() -> bool>(self, site: &Site, rng: &mut Rng, send: impl FnOnce() -> F) -> bool {
        let (postgres, disk) = (&site.postgres, site.postgres.disk.as_ref().unwrap());
        let failures = || postgres.logged(&[if self == Self::FullDisk { "extend" } else { "PANIC" }, NO_ROOM]);
        let before = failures();
        disk.fill();
        let is_sent = send();
        eventually("a write fails for lack of room", || {
            if self == Self::FullDisk {
                return failures() > before || is_sent();
            }
            // The log's files are made ahead of need, so those must be used up first.
            postgres.rows("SELECT pg_logical_emit_message(true, '', ''), pg_switch_wal()");
            failures() > before
        });
        std::thread::sleep(Duration::from_millis(rng.u64(0..400)));
        disk.make_room();
        failures() > before
    }
}
