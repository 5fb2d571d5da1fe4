//! Reading back a state that was stored with a resource.

use anyhow::{Context, Result};

use super::Entry;
use crate::model::{Damage, Key};

pub fn read_entry(key: &Key, state: &[u8]) -> Result<Entry> {
    read_state(key, state)
}

pub fn read_state<T: serde::de::DeserializeOwned>(key: &Key, state: &[u8]) -> Result<T> {
    postcard::from_bytes(state)
        .with_context(|| Damage(format!("the stored state of {key} is damaged; run `tieout rebuild`")))
}
