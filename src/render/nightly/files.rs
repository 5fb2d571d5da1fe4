//! The report as files: the page, a workbook, and a CSV file for each table.

use std::panic::resume_unwind;

use anyhow::Result;

use crate::render::xlsx::Book;
use crate::render::{html, output};
use crate::reports::nightly::{Nightly, PLACES, sums};
use crate::reports::{Table, cells};

pub struct File {
    pub name: String,
    pub content: Vec<u8>,
}

impl Nightly {
    /// The page comes first, and the workbook second.
    pub fn files(&self) -> Result<Vec<File>> {
        let history = self.history.table(&self.head.client);
        let mut tables: Vec<(String, &Table)> = vec![("tie-out".to_owned(), &self.ties)];
        for section in &self.sections {
            tables.push((section.name.to_owned(), &section.summary));
            // The differences, and the hours between two days' ends, are their own items.
            tables.extend(
                (!matches!(section.name, "differences" | "between"))
                    .then(|| (format!("{}-items", section.name), &section.items)),
            );
        }
        tables.push(("last-30-days".to_owned(), &history));

        let file = |ending: &str, content| File { name: format!("nightly-{}{ending}", self.record.date), content };
        std::thread::scope(|scope| {
            // It takes as long as all the others.
            let workbook = scope.spawn(|| self.workbook(&tables));
            let mut files = vec![file(".html", self.page()?.into_bytes())];
            for (name, table) in &tables {
                files.push(file(&format!("-{name}.csv"), output::csv(table, self.zone)?));
            }
            files.insert(1, file(".xlsx", workbook.join().unwrap_or_else(|panic| resume_unwind(panic))?));
            Ok(files)
        })
    }

    fn workbook(&self, tables: &[(String, &Table)]) -> Result<Vec<u8>> {
        let mut book = Book::new(self.zone);
        let opening = [self.title(), self.company.clone(), String::new(), format!("{}.", self.record.headline)];
        let guide = [String::new(), "Each sheet of items adds up to the sheet before it.".to_owned()];
        book.page("Verdict", &[&opening[..], &self.record.summary, &guide].concat())?;
        let mut places = Table::new(&["where", "currency", "amount"]);
        for (place, accounts) in PLACES {
            places
                .rows
                .extend(sums(&self.balances, accounts).iter().map(|money| cells![place, money.currency, money.amount]));
        }
        book.table("Where the money is", &places)?;
        for (name, table) in tables {
            book.table(&html::heading(name), &table.without("client"))?;
        }
        book.finish(&[self.since.clone(), self.foot(), format!("To reproduce it: {}", self.command)], &[])
    }
}

impl File {
    pub fn zip(files: &[Self]) -> Result<Vec<u8>> {
        let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
        for file in files {
            zip.start_file(
                &file.name,
                zip::write::SimpleFileOptions::default().large_file(file.content.len() >= u32::MAX as usize),
            )?;
            std::io::Write::write_all(&mut zip, &file.content)?;
        }
        Ok(zip.finish()?.into_inner())
    }
}
