//! `doctor`.

use anyhow::Result;

use super::Status;
use super::settings::Settings;

#[derive(clap::Args)]
pub struct Doctor {}

impl Doctor {
    pub async fn run(&self, _settings: &Settings) -> Result<Status> {
        anyhow::bail!("there are no checks yet")
    }
}
