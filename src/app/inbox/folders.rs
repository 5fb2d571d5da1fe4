//! The inbox's folders: what waits in them, and moving a file along them. Every move is one rename, so a kill leaves
//! each file in just one place.
//!
//! ```text
//! records/shop/orders.csv  ->  .tieout/taking/BATCH/records/shop/orders.csv  ->  done/records/shop/TIME-orders.csv
//! ```

use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result};
use uuid::Uuid;
use walkdir::WalkDir;

use crate::model::{FileKind, Time};

pub const KINDS: [FileKind; 4] = [FileKind::Rates, FileKind::Records, FileKind::Statements, FileKind::Wallets];
pub const DONE: &str = "done";
pub const REFUSED: &str = "refused";
const TAKING: &str = ".tieout/taking";
const RECEIPTS: &str = ".tieout/receipts";
/// What programs call a file while they write it.
const UNFINISHED: [&str; 8] = ["part", "partial", "filepart", "tmp", "temp", "crdownload", "download", "uploading"];
/// With a time in front and a reason's ending behind, a name must still fit in 255 bytes.
const MAX_KEPT_NAME_BYTES: usize = 200;

/// One client's inbox.
#[derive(Clone)]
pub struct Folders(pub PathBuf);

/// A file as it was last seen. While it is written, this changes.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Sighting {
    pub modified: SystemTime,
    /// From the inbox.
    pub path: PathBuf,
    pub bytes: u64,
}

/// A file that has been moved out of its folder, to be imported as one batch.
pub struct Claim {
    pub batch: Uuid,
    /// Where it came, from the inbox.
    pub path: PathBuf,
}

/// The kind of the file at a path in the inbox, and the name of its layout. `None` if no folder gives its kind.
pub fn meaning(path: &Path) -> Option<(FileKind, Option<String>)> {
    let mut folders = path.parent()?.iter().map(|name| name.to_string_lossy());
    let kind = folders.next()?.parse().ok().filter(|kind| KINDS.contains(kind))?;
    Some((kind, folders.next().map(String::from)))
}

fn is_passed_over(name: &str) -> bool {
    let ending = name.rsplit_once('.').map_or(String::new(), |(_, ending)| ending.to_lowercase());
    name.starts_with(['.', '~']) || name.ends_with('~') || UNFINISHED.contains(&ending.as_str()) || name == "lost+found"
}

impl Folders {
    pub fn create(&self) -> Result<()> {
        let folders = KINDS.iter().map(ToString::to_string).chain([DONE, REFUSED, TAKING, RECEIPTS].map(String::from));
        for folder in folders.map(|name| self.0.join(name)) {
            fs::create_dir_all(&folder).with_context(|| format!("cannot make the folder {}", folder.display()))?;
        }
        Ok(())
    }

    /// Oldest first. A link is not followed, so that whoever drops files cannot have any other read.
    pub fn waiting(&self) -> Result<Vec<Sighting>> {
        let is_looked_at = |entry: &walkdir::DirEntry| {
            let name = entry.file_name().to_string_lossy();
            let is_put_aside = entry.depth() == 1 && [DONE, REFUSED].contains(&&*name);
            !is_passed_over(&name) && !is_put_aside
        };
        fs::read_dir(&self.0).with_context(|| format!("cannot read the inbox {}", self.0.display()))?;
        let mut found = Vec::new();
        for entry in WalkDir::new(&self.0).min_depth(1).into_iter().filter_entry(is_looked_at).flatten() {
            // Another server may have just taken it.
            let Some(about) = entry.metadata().ok().filter(|about| about.is_file()) else { continue };
            let path = entry.path().strip_prefix(&self.0)?.to_owned();
            found.push(Sighting { modified: about.modified()?, path, bytes: about.len() });
        }
        found.sort();
        Ok(found)
    }

    /// Whether a process that this one may look into has the file open for writing. Only Linux can say.
    pub fn is_being_written(&self, file: &Sighting) -> bool {
        let Ok(wanted) = self.0.join(&file.path).canonicalize() else { return false };
        let entries = |folder: PathBuf| fs::read_dir(folder).into_iter().flatten().flatten();
        let mut descriptors = entries("/proc".into()).flat_map(|process| entries(process.path().join("fd")));
        descriptors.any(|descriptor| {
            let is_it = fs::read_link(descriptor.path()).is_ok_and(|target| target == wanted);
            is_it && descriptor.metadata().is_ok_and(|about| !about.permissions().readonly())
        })
    }

    /// `None` if the file is gone, or is no longer as it was seen.
    pub fn claim(&self, file: &Sighting) -> Result<Option<Claim>> {
        let from = self.0.join(&file.path);
        let is_as_seen =
            |about: fs::Metadata| about.len() == file.bytes && about.modified().ok() == Some(file.modified);
        if !from.symlink_metadata().is_ok_and(is_as_seen) {
            return Ok(None);
        }
        let claim = Claim { batch: Uuid::new_v4(), path: file.path.clone() };
        let moved = move_to(&from, &self.place_of(&claim));
        moved.inspect_err(|_| self.remove_empty(claim.batch)).map(|()| Some(claim))
    }

    /// The files that a server was taking when it stopped.
    pub fn claims(&self) -> Vec<Claim> {
        let mut found = Vec::new();
        for folder in fs::read_dir(self.0.join(TAKING)).into_iter().flatten().flatten() {
            let Ok(batch) = folder.file_name().to_string_lossy().parse() else { continue };
            let files = WalkDir::new(folder.path()).into_iter().flatten().filter(|entry| entry.file_type().is_file());
            let paths = files.filter_map(|file| Some(file.path().strip_prefix(folder.path()).ok()?.to_owned()));
            found.extend(paths.map(|path| Claim { batch, path }));
        }
        found
    }

    pub fn place_of(&self, claim: &Claim) -> PathBuf {
        self.0.join(TAKING).join(claim.batch.to_string()).join(&claim.path)
    }

    /// Where a file is to be kept under `done` or `refused`, from the inbox. No other file has that place.
    pub fn aside(&self, claim: &Claim, folder: &str, now: Time) -> PathBuf {
        let name = claim.path.file_name().unwrap_or_default().to_string_lossy();
        let name = &name[name.ceil_char_boundary(name.len().saturating_sub(MAX_KEPT_NAME_BYTES))..];
        let batch = claim.batch.simple().to_string();
        let name = format!("{}-{}-{name}", now.utc().format("%Y%m%dT%H%M%SZ"), &batch[..8]);
        Path::new(folder).join(&claim.path).with_file_name(name)
    }

    /// `note` is the ending and the text of a file to put beside it.
    pub fn put_aside(&self, claim: &Claim, place: &Path, note: Option<(&str, &str)>) -> Result<()> {
        let to = self.0.join(place);
        if let Some((ending, text)) = note {
            let mut beside = to.clone().into_os_string();
            beside.push(ending);
            write(Path::new(&beside), text)?;
        }
        move_to(&self.place_of(claim), &to)?;
        self.remove_empty(claim.batch);
        Ok(())
    }

    fn remove_empty(&self, batch: Uuid) {
        let folders = WalkDir::new(self.0.join(TAKING).join(batch.to_string())).contents_first(true);
        // Only a folder that holds nothing can be removed in this way.
        folders.into_iter().flatten().for_each(|folder| drop(fs::remove_dir(folder.path())));
    }

    fn receipt_path(&self, path: &Path) -> PathBuf {
        let digest = crate::event::digest_of(&[path.as_os_str().as_encoded_bytes()]);
        self.0.join(RECEIPTS).join(hex::encode(&digest[..16]))
    }

    /// What was written of the last file that came at this path.
    pub fn receipt(&self, path: &Path) -> Option<String> {
        fs::read_to_string(self.receipt_path(path)).ok()
    }

    pub fn write_receipt(&self, path: &Path, text: &str) -> Result<()> {
        write(&self.receipt_path(path), text)
    }
}

fn make_room(path: &Path) -> Result<()> {
    let folder = path.parent().unwrap_or(path);
    fs::create_dir_all(folder).with_context(|| format!("cannot make the folder {}", folder.display()))
}

fn move_to(from: &Path, to: &Path) -> Result<()> {
    make_room(to)?;
    fs::rename(from, to).with_context(|| format!("cannot move {} to {}", from.display(), to.display()))
}

fn write(path: &Path, text: &str) -> Result<()> {
    make_room(path)?;
    crate::export::save(path, |out| Ok(out.write_all(text.as_bytes())?))
}
