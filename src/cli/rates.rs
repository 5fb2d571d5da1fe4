//! `rates`, and `report gl-tie-out`.

use std::path::PathBuf;

use anyhow::{Context as _, Result, anyhow};

use super::files::{self, Import, Outcomes, ReadingFlags};
use super::report::When;
use super::{Context, Status};
use crate::app::files::Upload;
use crate::app::ledger::{Compared, TieOutRequest};
use crate::export::mapping;
use crate::model::{Currency, FileKind};
use crate::render::Format;
use crate::reports::Layout;

#[derive(clap::Subcommand)]
pub enum Rates {
    /// Add the ECB's files, or a table of date,from,to,rate; safe to repeat
    Import(Import<files::Rates>),
    /// Download the European Central Bank's rates
    Fetch,
}

impl Rates {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        if let Self::Import(import) = self {
            return import.run(context).await;
        }
        let client = context.client_to_write().await?;
        let mut outcomes = Outcomes::default();
        outcomes.add("the ECB's file", Ok(context.app.fetch_rates(&client, &context.settings.author).await?));
        outcomes.print(context, &client, FileKind::Rates, Vec::new()).await
    }
}

#[derive(clap::Args)]
pub struct GlTieOut {
    /// The general ledger's trial balance, as CSV or a workbook
    file: PathBuf,
    #[command(flatten)]
    when: When,
    /// The general ledger's currency [default: the policy's reporting_currency]
    #[arg(long = "in", value_name = "CURRENCY")]
    value_in: Option<Currency>,
    /// Your account mapping [default: the policy's]
    #[arg(long, value_name = "FILE")]
    mapping: Option<PathBuf>,
    /// Also show how the file is read, and save no layout. The file itself is never stored
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    reading: ReadingFlags<files::TrialBalance>,
}

impl GlTieOut {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let name = &self.file.display().to_string();
        let file = &files::read(FileKind::TrialBalance, &self.file).with_context(|| format!("cannot read {name}"))?;
        let client = &context.sole_client().await?;
        let reading = &self.reading.0;
        let layout = &context.app.layout(client, FileKind::TrialBalance, reading).await?;
        let request = TieOutRequest {
            month: self.when.month,
            ends: self.when.ends(),
            value_in: self.value_in,
            mapping: self.mapping.as_deref().map(mapping::read).transpose()?,
        };
        let compared = context.app.gl_tie_out(Upload { client, name, file, layout, source: None }, request).await;
        let compared = compared.map_err(super::retired::explain_lacking_mapping)?;
        let Compared { section, head, about, preview } = compared.map_err(|refusal| anyhow!("{name}: {refusal}"))?;
        let differs = section.summary.rows.iter().any(|row| section.summary.get(row, "state").text() != Some("ties"));
        let notes = [vec![about], files::save(context, client, reading, layout, self.dry_run).await?].concat();
        if self.dry_run && context.settings.format != Format::Xlsx {
            let shown = Layout { title: section.title.to_owned(), empty: section.empty, ..Layout::default() };
            let mut output = context.output(shown, section.summary)?;
            files::show(context, &[(name.clone(), preview)], &mut output)?;
            output.notes = notes;
            output.finish(&[head])?;
        } else {
            super::report::print(context, section, false, notes, &[head])?;
        }
        Ok(Status::attention_if(differs))
    }
}
