//! `doctor`.

use anyhow::Result;

use super::Status;
use super::nightly::Readers;
use super::settings::Settings;
use crate::app::doctor::{self, Outcome};
use crate::intake::sync::Circle;
use crate::render::Output;
use crate::reports::{Layout, Table, cells};

#[derive(clap::Args)]
pub struct Doctor {
    #[command(flatten)]
    readers: Readers,
}

impl Doctor {
    pub async fn run(&self, settings: &Settings) -> Result<Status> {
        let nodes = settings.nodes()?;
        let mut policies = Vec::new();
        let mut checks =
            doctor::database::check(&settings.location, &settings.clients, settings.environment(), &mut policies).await;
        checks.append(&mut doctor::circle::check(Circle::from_environment(&settings.circle_url)).await);
        checks.append(&mut doctor::nodes::check(&nodes, &policies, settings.sandbox).await);
        checks.push(doctor::mail::check(self.readers.channels(&settings.report)).await);

        let problems = checks.iter().filter(|check| check.outcome == Outcome::Problem).count();
        let mut table = Table::new(&["check", "outcome", "found", "advice"]);
        table.rows.extend(checks.into_iter().map(|it| cells![it.name, <&str>::from(it.outcome), it.found, it.advice]));
        let title = format!("tieout {}, for Circle's {}", env!("CARGO_PKG_VERSION"), settings.environment());
        let mut output = Output::of(
            settings.format,
            settings.zone.unwrap_or(chrono_tz::UTC),
            Layout { title, prose: Some("advice"), ..Layout::default() },
            table,
        )?;
        output.extra.insert("ok".to_owned(), (problems == 0).into());
        output.notes.push(match problems {
            0 => "No problems.".to_owned(),
            1 => "1 problem.".to_owned(),
            _ => format!("{problems} problems."),
        });
        output.notes.push("Nothing was changed. This output holds no secrets and no customers' data.".to_owned());
        output.finish(&[])?;
        Ok(Status::attention_if(problems > 0))
    }
}
