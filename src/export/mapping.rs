//! Where a ledger's account mapping comes from.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};

use crate::model::Policy;
use crate::model::mapping::Mapping;

/// In the current folder.
const USUAL_MAPPING: &str = "accounts.toml";
const MAX_BYTES: u64 = 1 << 20;

/// That of the file that was named; or else the policy's; or else that of `TIEOUT_MAPPING` or the usual file.
pub fn chosen(named: Option<PathBuf>, policy: &Policy) -> Result<Option<Mapping>> {
    if named.is_none() && policy.mapping.is_some() {
        return Ok(policy.mapping.clone());
    }
    let variable = std::env::var_os("TIEOUT_MAPPING").filter(|path| !path.is_empty()).map(PathBuf::from);
    let usual = Some(USUAL_MAPPING.into()).filter(|path: &PathBuf| path.exists());
    named.or(variable).or(usual).map(|path| read(&path)).transpose()
}

fn read(path: &Path) -> Result<Mapping> {
    let mut bytes = Vec::new();
    let read = std::fs::File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
    read.with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(bytes.len() as u64 <= MAX_BYTES, "{} is larger than {MAX_BYTES} bytes", path.display());
    Mapping::parse(&crate::sources::text::decode(&bytes, None).text)
        .map_err(|error| anyhow!("{}:{error}", path.display()))
}
