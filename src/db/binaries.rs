//! Finding PostgreSQL's programs, and running them as a user that it accepts.

use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Result, bail};

use super::download;

const OLDEST_MAJOR: u32 = 15;
const NOBODY: u32 = 65_534;

/// PostgreSQL refuses to run as root, so root runs it as the data's owner, or as `nobody`.
#[derive(Clone, Copy)]
pub struct RunAs(pub Option<(u32, u32)>);

impl RunAs {
    pub fn for_folder(folder: &Path) -> Self {
        let owner = std::fs::metadata(folder).map(|meta| (meta.uid(), meta.gid())).ok().filter(|(uid, _)| *uid != 0);
        Self(rustix::process::geteuid().is_root().then(|| owner.unwrap_or((NOBODY, NOBODY))))
    }

    /// The user's `PG…` variables are meant for other servers, so none is passed on.
    pub fn command(self, program: &Path) -> Command {
        let mut command = Command::new(program);
        command.env_clear().env("LC_ALL", "C").env("HOME", "/").current_dir("/").stdin(Stdio::null());
        for name in ["PATH", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"] {
            command.envs(std::env::var_os(name).map(|value| (name, value)));
        }
        if let Some((uid, gid)) = self.0 {
            command.uid(uid).gid(gid);
        }
        command
    }

    /// The major version of the server in `bin`, if this user can run it.
    pub fn major(self, bin: &Path) -> Option<u32> {
        let output =
            bin.join("initdb").exists().then(|| self.command(&bin.join("postgres")).arg("--version").output())?.ok()?;
        let text = String::from_utf8(output.stdout).ok()?;
        text.split_whitespace().nth(2)?.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
    }
}

/// The folder that holds `postgres` and `initdb`, of the version that made the data if there is any.
pub async fn find(user: RunAs, needed: Option<u32>) -> Result<PathBuf> {
    let fits = |bin: &Path| {
        user.major(bin).is_some_and(|major| needed.map_or(major >= OLDEST_MAJOR, |needed| major == needed))
    };
    let wanted = needed.map_or(format!("PostgreSQL {OLDEST_MAJOR} or later"), |major| format!("PostgreSQL {major}"));
    match std::env::var_os("TIEOUT_PG_BIN").filter(|value| !value.is_empty()) {
        Some(value) if value == "download" => {}
        Some(value) => {
            let bin = std::path::absolute(value)?;
            if !fits(&bin) {
                bail!(
                    "TIEOUT_PG_BIN names {}, which has no `postgres` and `initdb` of {wanted} that can be run",
                    bin.display()
                );
            }
            return Ok(bin);
        }
        None => {
            if let Some(bin) = installed().find(|bin| fits(bin)) {
                return Ok(bin);
            }
        }
    }
    let bin = download::folder(user)?.join("bin");
    if fits(&bin) {
        return Ok(bin);
    }
    if needed.is_some_and(|major| major != download::MAJOR) {
        bail!("it was made by {wanted}, which is not installed; install it, or name its bin folder in TIEOUT_PG_BIN");
    }
    download::fetch(user).await?;
    if !fits(&bin) {
        bail!("the PostgreSQL in {} does not run here; install {wanted}, or give --database-url", bin.display());
    }
    Ok(bin)
}

fn installed() -> impl Iterator<Item = PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let mut folders: Vec<_> = std::env::split_paths(&path).filter(|folder| folder.is_absolute()).collect();
    folders.extend(std::env::var_os("CONDA_PREFIX").map(|prefix| Path::new(&prefix).join("bin")));
    // Debian, Red Hat, Homebrew on either chip, and Postgres.app keep one folder for each version.
    for (parent, prefix) in [
        ("/usr/lib/postgresql", ""),
        ("/usr", "pgsql-"),
        ("/opt/homebrew/opt", "postgresql"),
        ("/usr/local/opt", "postgresql"),
        ("/Applications/Postgres.app/Contents/Versions", ""),
    ] {
        let entries = std::fs::read_dir(parent).into_iter().flatten().flatten();
        let mut versions: Vec<_> = entries
            .filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix))
            .map(|entry| entry.path().join("bin"))
            .collect();
        versions.sort_by(|a, b| b.cmp(a));
        folders.extend(versions);
    }
    folders.into_iter()
}
