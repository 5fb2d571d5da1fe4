//! What the commands that read a file share: its flags, its layout, its preview, and `import` itself.

use std::io::Read;
use std::marker::PhantomData;
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{Arg, ArgAction, ArgMatches, Command};

use super::context::event_progress;
use super::{Context, Status};
use crate::app::files::preview::Preview;
use crate::app::files::{Outcome, Reading, Upload, max_bytes};
use crate::event::{Source, Trust};
use crate::intake::{self, check_readable};
use crate::model::file_layout::Choice;
use crate::model::{FileKind, FileLayout, printable};
use crate::render::{Format, Output, text};
use crate::reports::{Layout, Table};

/// Clap makes a command's flags from a type, so each kind of file has one.
pub trait OfKind {
    const KIND: FileKind;
}

macro_rules! kinds {
    ($($kind:ident),+) => {$(
        pub enum $kind {}

        impl OfKind for $kind {
            const KIND: FileKind = FileKind::$kind;
        }
    )+};
}
kinds!(Statements, Records, Rates, TrialBalance, Wallets);

/// `--layout`, `--save-layout`, and a flag for each choice that the kind of file has.
pub struct ReadingFlags<K>(pub Box<Reading>, PhantomData<K>);

fn flag(choice: &'static Choice) -> Arg {
    let check = |text: &str| FileLayout::default().set(choice.name, text).map(|()| text.to_owned());
    Arg::new(choice.name)
        .long(choice.long())
        .value_name(choice.takes)
        .help(choice.help)
        .help_heading(if choice.is_column() { "Columns" } else { "If the file leaves it unsaid" })
        .action(if choice.is_list() { ArgAction::Append } else { ArgAction::Set })
        .value_parser(check)
}

impl<K: OfKind> clap::Args for ReadingFlags<K> {
    fn augment_args(command: Command) -> Command {
        let named = |id: &'static str, help| Arg::new(id).long(id.replace('_', "-")).value_name("NAME").help(help);
        command
            .arg(named("layout", "Read it with a layout from the policy; a flag that you give wins"))
            .arg(named("save_layout", "Once it has been read, keep these choices in the policy under a name"))
            .args(K::KIND.choices().map(flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<K: OfKind> clap::FromArgMatches for ReadingFlags<K> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let names = K::KIND.choices().map(|choice| choice.name).chain(["layout", "save_layout"]);
        let values = |name| matches.get_many::<String>(name).into_iter().flatten().map(move |it| (name, it.as_str()));
        let reading = Reading::of(K::KIND, Vec::from_iter(names.flat_map(values)).into_iter());
        let reading = reading.map_err(|error| clap::Error::raw(clap::error::ErrorKind::InvalidValue, error))?;
        Ok(Self(Box::new(reading), PhantomData))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}

#[derive(clap::Args)]
pub struct Import<K: OfKind> {
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Show how it is read and what would change, and store nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    reading: ReadingFlags<K>,
}

/// One byte more than the kind's limit at most, so that its reader can refuse it.
pub fn read(kind: FileKind, path: &Path) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    intake::open(path)?.take(max_bytes(kind) as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// What several files came to.
#[derive(Default)]
pub struct Outcomes {
    table: Table,
    previews: Vec<(String, Preview)>,
    has_refused: bool,
}

impl Outcomes {
    /// Says at once what was refused, and why.
    pub fn add(&mut self, name: &str, outcome: Result<Outcome, String>) {
        let say = |text: &str| eprintln!("{}", printable(&format!("{name}: {text}")));
        match outcome {
            Ok(Outcome { table, refused, warnings, repeat, preview, .. }) => {
                warnings.iter().for_each(|warning| say(&format!("warning: {warning}")));
                refused.iter().for_each(|fault| say(&format!("refused: {fault}")));
                repeat.as_deref().into_iter().for_each(say);
                self.has_refused |= !refused.is_empty();
                self.table.append(table);
                self.previews.extend(preview.map(|preview| (name.to_owned(), preview)));
            }
            Err(cause) => {
                say(&format!("refused: {cause}"));
                self.has_refused = true;
            }
        }
    }

    pub async fn print(
        mut self,
        context: &Context<'_>,
        client: &str,
        kind: FileKind,
        notes: Vec<String>,
    ) -> Result<Status> {
        let mut snapshot = context.app.snapshot_within(&[client.to_owned()]).await?;
        let shown = match kind {
            FileKind::Statements => {
                "file of account first_day last_day currency lines new matched credits debits closing outcome"
            }
            _ => "",
        };
        if self.table.columns.is_empty() {
            self.table = crate::app::files::empty_table(kind);
        }
        let layout =
            Layout { columns: shown.split_whitespace().collect(), empty: "Nothing was read.", ..Layout::default() };
        let mut output = context.output(layout, self.table)?;
        show(context, &self.previews, &mut output)?;
        output.notes = notes;
        if kind == FileKind::Statements {
            output.notes.extend(context.caution(&mut snapshot).await?);
        }
        output.finish(&snapshot.heads)?;
        Ok(Status::attention_if(self.has_refused))
    }
}

/// Prints previews above a table, or adds them to JSON. CSV and a workbook hold the one table alone.
pub fn show(context: &Context<'_>, previews: &[(String, Preview)], output: &mut Output) -> Result<()> {
    if context.settings.format == Format::Json && !previews.is_empty() {
        let all = previews.iter().map(|(name, preview)| crate::render::tables_as_json(name, preview.parts()));
        output.extra.insert("previews".to_owned(), all.collect());
    }
    for (name, preview) in previews.iter().filter(|_| context.settings.format == Format::Table) {
        for (_, title, table) in preview.parts() {
            let layout = Layout { title: printable(&format!("{name}: {}", title.to_lowercase())), ..Layout::default() };
            text::table(&mut std::io::stdout(), &table, &layout, context.zone)?;
            println!();
        }
    }
    Ok(())
}

/// Saves the layout if the person asked for that. Gives sentences on what became of it.
pub async fn save(
    context: &Context<'_>,
    client: &str,
    reading: &Reading,
    layout: &FileLayout,
    dry_run: bool,
) -> Result<Vec<String>> {
    match &reading.save_as {
        _ if dry_run => Ok(vec!["Nothing was stored.".to_owned()]),
        Some(name) => context.app.save_layout(client, name, layout, &context.settings.author).await,
        None => Ok(Vec::new()),
    }
}

impl<K: OfKind> Import<K> {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        check_readable(&self.files)?;
        let client = &if self.dry_run { context.sole_client().await? } else { context.client_to_write().await? };
        let reading = &self.reading.0;
        let layout = &context.app.layout(client, K::KIND, reading).await?;
        let mut outcomes = Outcomes::default();
        for path in &self.files {
            let name = &path.display().to_string();
            let source = (!self.dry_run).then(|| Source::new(Trust::Imported, &context.settings.author));
            let outcome = match read(K::KIND, path) {
                Ok(file) => {
                    let upload = Upload { client, name, file: &file, layout, source };
                    let outcome = context.app.import_file(K::KIND, upload, &event_progress("Catching up")).await?;
                    outcome.map_err(|refusal| refusal.to_string())
                }
                Err(error) => Err(error.to_string()),
            };
            outcomes.add(name, outcome);
        }
        let notes = match &reading.save_as {
            Some(name) if outcomes.table.rows.is_empty() => {
                vec![format!("The layout {name} is not saved, since it read no file.")]
            }
            _ => save(context, client, reading, layout, self.dry_run).await?,
        };
        outcomes.print(context, client, K::KIND, notes).await
    }
}
