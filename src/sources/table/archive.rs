//! Zip archives, which most workbooks also are, within bounds on what they unpack to.

use std::fmt::Display;
use std::io::{Cursor, Read};

use zip::ZipArchive;
use zip::result::ZipError;

use super::error::{CUT_SHORT, Result, TableError, quoted};

/// Room for some years of daily files, or any workbook's parts.
pub const MAX_ENTRIES: usize = 2_000;
/// For a file, with all that is packed inside it.
pub const MAX_UNPACKED_BYTES: u64 = 128 << 20;

pub struct Entry {
    pub name: String,
    pub bytes: Vec<u8>,
}

/// How many more bytes a file may unpack to. An archive shares it with the workbooks inside.
pub struct Allowance(u64);

impl Default for Allowance {
    fn default() -> Self {
        Self(MAX_UNPACKED_BYTES)
    }
}

impl Allowance {
    pub(super) fn spend(&mut self, bytes: u64) -> Result<()> {
        self.0 = self.0.checked_sub(bytes).ok_or_else(|| {
            let most = MAX_UNPACKED_BYTES >> 20;
            TableError::File(format!("the file unpacks to more than {most} MiB; download a shorter period"))
        })?;
        Ok(())
    }
}

pub fn is_archive(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"PK\x05\x06")
}

pub(super) fn open(bytes: &[u8]) -> Result<ZipArchive<Cursor<&[u8]>>> {
    let archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    if archive.len() > MAX_ENTRIES {
        return Err(TableError::File(format!("the file packs more than {MAX_ENTRIES} entries; split it")));
    }
    Ok(archive)
}

/// Every file in the archive, in its order. The sizes that it states are counted before anything is unpacked.
pub fn unpack(bytes: &[u8], allowance: &mut Allowance) -> Result<Vec<Entry>> {
    let mut archive = open(bytes)?;
    for index in 0..archive.len() {
        allowance.spend(archive.by_index_raw(index).map_err(damaged)?.size())?;
    }
    let mut entries = Vec::new();
    for index in 0..archive.len() {
        let file = archive.by_index(index).map_err(|error| match error {
            ZipError::UnsupportedArchive(ZipError::PASSWORD_REQUIRED) => {
                TableError::File("the archive has a password; unpack it and import the files inside".into())
            }
            error => damaged(error),
        })?;
        let (name, stated) = (String::from_utf8_lossy(file.name_raw()).into_owned(), file.size());
        let mut bytes = Vec::new();
        file.take(stated + 1).read_to_end(&mut bytes).map_err(damaged)?;
        if bytes.len() as u64 != stated {
            return Err(damaged(format_args!("{name} is not of the size that it states")));
        }
        entries.extend((!name.ends_with('/')).then_some(Entry { name, bytes }));
    }
    Ok(entries)
}

pub(super) fn damaged(cause: impl Display) -> TableError {
    TableError::File(format!("the file cannot be unpacked: {}; {CUT_SHORT}", quoted(&cause.to_string())))
}
