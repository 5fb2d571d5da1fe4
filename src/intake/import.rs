//! Files of notifications into the log.
//!
//! One thread reads, the appender commits bounded chunks, and the projector follows behind. Repeats
//! are dropped, so an interrupted import is finished by running it again.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use sqlx::PgPool;
use tokio::sync::mpsc;
use uuid::Uuid;

use super::archive::{self, Record};
use super::repeats::Contents;
use super::webhook::Gate;
use crate::event::Place;
use crate::event::{EventKind, Message, NewEvent, Origin, Source, StoredEvent, Trust};
use crate::log::{Appended, Appender};
use crate::model::Author;
use crate::model::{Id, storable};
use crate::sources::circle::sns::Environment;

/// One commit's worth: short enough that a webhook behind it on the stream's lock hardly waits.
pub(super) const CHUNK_EVENTS: usize = 1_000;
const CHUNK_BYTES: usize = 4 << 20;
const MAX_NAME_BYTES: usize = 1_000;

pub struct Import {
    pub paths: Vec<PathBuf>,
    /// Only these clients' notifications are taken, unless it is empty.
    pub clients: Vec<String>,
    pub author: Author,
    /// Stated for bare notifications, which do not show it.
    pub environment: Option<Environment>,
    /// With one, only what it admits is taken, and is recorded as signed.
    pub gate: Option<Gate>,
    pub progress: ProgressBar,
}

/// What became of the records under one path, which form one batch.
#[derive(Clone, Debug, Default)]
pub struct Counts {
    pub batch: Uuid,
    pub new: i64,
    pub repeated: i64,
    pub refused: i64,
    /// Of clients that were not asked for.
    pub skipped: i64,
    /// Whether the log has the batch, for what was new or for what it repeats.
    pub is_stored: bool,
}

#[derive(Default)]
struct Chunk {
    path: usize,
    events: Vec<NewEvent>,
    messages: Vec<Message>,
    bytes: usize,
    refused: i64,
    skipped: i64,
}

impl Import {
    /// Appends the files' notifications. They are booked afterwards, but not yet matched.
    pub async fn run(self, pool: &PgPool) -> Result<Vec<Counts>> {
        let mut counts: Vec<_> =
            self.paths.iter().map(|_| Counts { batch: Uuid::new_v4(), ..Counts::default() }).collect();
        let (import, batches) = (Arc::new(self), counts.iter().map(|counts| counts.batch).collect::<Vec<_>>());
        let (sender, mut chunks) = mpsc::channel(1);
        // Not a task, which the runtime would wait for even if standard input never ends.
        let reader = std::thread::spawn({
            let import = import.clone();
            move || import.read_all(&batches, &sender)
        });
        // Room for three pages, so that appending goes on while the books are being written.
        let (appended, behind) = mpsc::channel(15);
        let follower = crate::projector::spawn_blocking(super::booking::book(pool.clone(), behind));

        let appender = Appender::start(pool.clone());
        let mut contents = BTreeMap::<(usize, Id), Contents>::new();
        while let Some(mut chunk) = chunks.recv().await {
            import.verify(&mut chunk).await?;
            let counts = &mut counts[chunk.path];
            (counts.refused, counts.skipped) = (counts.refused + chunk.refused, counts.skipped + chunk.skipped);
            let places: Vec<_> = chunk
                .events
                .iter()
                .map(|event| (event.client.clone(), event.source.trust, event.origin.file.clone(), event.origin.line))
                .collect();
            let outcomes =
                appender.append(chunk.events).await.context("the import stopped; run it again to finish it")?;
            let mut stored = Vec::with_capacity(outcomes.len());
            for ((outcome, (client, trust, file, line)), message) in
                outcomes.into_iter().zip(places).zip(chunk.messages)
            {
                // What Circle signed is never retracted.
                if trust == Trust::Imported {
                    let first =
                        || Contents { file: file.as_deref().unwrap_or_default().to_owned(), ..Contents::default() };
                    let contents = contents.entry((chunk.path, client.clone())).or_insert_with(first);
                    let place = |position| Place { position, row: None };
                    contents.new.extend(outcome.position().map(place));
                    if let Appended::Repeat(Some(position)) = outcome {
                        contents.repeated.push(place(position));
                    }
                }
                counts.is_stored |= outcome.position().is_some();
                match outcome {
                    Appended::At(position, recorded) => {
                        counts.new += 1;
                        let (kind, batch) = (EventKind::Notification, counts.batch);
                        stored.push((
                            client,
                            StoredEvent {
                                position,
                                kind,
                                trust,
                                batch,
                                recorded,
                                header: Vec::new(),
                                body: Vec::new(),
                            },
                            message,
                        ));
                    }
                    // What is in hand is not what was stored, so the projector reads this one from the log.
                    Appended::Redacted(_) => counts.new += 1,
                    Appended::Repeat(_) => counts.repeated += 1,
                    Appended::WrongEnvironment(held) => {
                        counts.refused += 1;
                        let cause = format!("this client's log holds {held} events, and the two are never mixed");
                        import.complain(&file.unwrap_or_default(), line, &cause);
                    }
                }
            }
            // If booking has failed, the log still gets the rest, and the failure is reported below.
            let _ = appended.send(stored).await;
        }
        import.progress.finish_and_clear();
        drop(appended);
        ensure!(reader.join().is_ok(), "reading stopped early; run the import again");
        for ((path, client), contents) in contents {
            let source = Source { trust: Trust::Imported, batch: counts[path].batch, author: import.author.clone() };
            let mut tx = pool.begin().await?;
            counts[path].is_stored |= contents.note_repeats(&mut tx, &client, &source).await?;
            tx.commit().await?;
        }
        follower.await??;
        Ok(counts)
    }

    async fn verify(&self, chunk: &mut Chunk) -> Result<()> {
        let Some(gate) = &self.gate else { return Ok(()) };
        for (mut event, message) in
            std::mem::take(&mut chunk.events).into_iter().zip(std::mem::take(&mut chunk.messages))
        {
            match gate.admit(&event.body, event.source.clone()).await {
                Ok(_) => {
                    event.source.trust = Trust::Signed;
                    chunk.events.push(event);
                    chunk.messages.push(message);
                }
                Err(rejection) => {
                    chunk.refused += 1;
                    self.complain(
                        event.origin.file.as_deref().unwrap_or_default(),
                        event.origin.line,
                        &rejection.to_string(),
                    );
                }
            }
        }
        Ok(())
    }

    fn complain(&self, file: &str, line: Option<u64>, cause: &str) {
        let place = line.map_or(file.to_owned(), |line| format!("{file}:{line}"));
        self.progress.suspend(|| eprintln!("{}", crate::model::printable(&format!("{place}: refused: {cause}"))));
    }

    fn read_all(&self, batches: &[Uuid], chunks: &mpsc::Sender<Chunk>) {
        let files = |path: &PathBuf| {
            let walk = walkdir::WalkDir::new(path).follow_links(true).sort_by_file_name().into_iter();
            walk.filter_entry(|entry| entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b"."))
        };
        if !self.progress.is_hidden() {
            let sizes = self.paths.iter().flat_map(files).flatten().filter_map(|entry| entry.metadata().ok());
            self.progress.set_length(sizes.filter(|meta| meta.is_file()).map(|meta| meta.len()).sum());
        }
        for (at, (path, batch)) in self.paths.iter().zip(batches).enumerate() {
            let source = Source { trust: Trust::Imported, batch: *batch, author: self.author.clone() };
            let mut reading = Reading {
                import: self,
                chunks,
                source,
                file: Id::default(),
                chunk: Chunk { path: at, ..Chunk::default() },
            };
            if is_stdin(path) {
                reading.file(Path::new("stdin"), Ok(std::io::stdin()), false);
            } else {
                for entry in files(path) {
                    match entry {
                        Ok(entry)
                            if entry.file_type().is_dir() || entry.depth() > 0 && !entry.file_type().is_file() => {}
                        Ok(entry) => reading.file(entry.path(), File::open(entry.path()), entry.depth() > 0),
                        Err(error) => reading.file(
                            error.path().unwrap_or(path),
                            Err::<File, _>(std::io::Error::other(error.to_string())),
                            true,
                        ),
                    }
                }
            }
            reading.flush();
        }
    }
}

pub fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

struct Reading<'r> {
    import: &'r Import,
    chunks: &'r mpsc::Sender<Chunk>,
    source: Source,
    file: Id,
    chunk: Chunk,
}

impl Reading<'_> {
    fn file(&mut self, path: &Path, opened: std::io::Result<impl Read + 'static>, in_folder: bool) {
        self.file = storable(&path.to_string_lossy(), MAX_NAME_BYTES);
        let read = match opened {
            Ok(file) => archive::read(self.import.progress.wrap_read(file), &self.source.clone(), &mut |record| {
                self.take(record);
                !self.chunks.is_closed()
            }),
            Err(error) => return self.refuse(None, &format!("it cannot be opened: {error}")),
        };
        // A folder may hold a README beside its archives, but a `.json` file is meant to be read.
        let meant = |ending: &std::ffi::OsStr| {
            ["json", "jsonl", "ndjson", "csv", "gz", "zip"].iter().any(|known| ending.eq_ignore_ascii_case(known))
        };
        match read {
            Ok(()) => {}
            Err(cause) if in_folder && !path.extension().is_none_or(meant) => {
                self.import
                    .progress
                    .suspend(|| eprintln!("{}: passed over: {cause}", crate::model::printable(&self.file)));
            }
            Err(cause) => self.refuse(Some(1), cause),
        }
    }

    fn flush(&mut self) {
        let next = Chunk { path: self.chunk.path, ..Chunk::default() };
        // If the import has failed, nobody is listening, and the next record ends the reading.
        let _ = self.chunks.blocking_send(std::mem::replace(&mut self.chunk, next));
    }

    fn take(&mut self, Record { line, found }: Record) {
        let (mut event, message) = match found {
            Ok(found) => found,
            Err(cause) => return self.refuse(Some(line), &cause),
        };
        if let ([only], true, None) = (&self.import.clients[..], message.is_version_2, &message.client) {
            event.client = only.into();
        }
        if !self.import.clients.is_empty() && !self.import.clients.iter().any(|client| *client == event.client) {
            self.chunk.skipped += 1;
            return;
        }
        if let Some((stated, shown)) = self.import.environment.zip(event.environment).filter(|(a, b)| a != b) {
            return self.refuse(Some(line), &format!("it is from {shown}, but the import is for {stated}"));
        }
        event.environment = event.environment.or(self.import.environment);
        event.origin = Origin { file: Some(self.file.clone()), line: Some(line), ..event.origin };
        self.chunk.bytes += event.body.len();
        self.chunk.events.push(event);
        self.chunk.messages.push(message);
        if self.chunk.events.len() >= CHUNK_EVENTS || self.chunk.bytes >= CHUNK_BYTES {
            self.flush();
        }
    }

    fn refuse(&mut self, line: Option<u64>, cause: &str) {
        self.chunk.refused += 1;
        self.import.complain(&self.file, line, cause);
    }
}
