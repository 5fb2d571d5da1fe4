//! Many rows at once, through binary `COPY`.

use anyhow::{Context, Result, anyhow};
use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::PgArgumentBuffer;
use sqlx::{Encode, PgConnection, Postgres};

/// Rows for one table. Values go in the order of the table's columns, all of them.
pub struct Rows {
    table: &'static str,
    buffer: PgArgumentBuffer,
    /// Where the current row's count of values stands, and that count.
    row: Option<(usize, i16)>,
    error: Option<BoxDynError>,
}

impl Rows {
    pub fn new(table: &'static str) -> Self {
        let mut buffer = PgArgumentBuffer::default();
        buffer.extend_from_slice(b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0");
        Self { table, buffer, row: None, error: None }
    }

    pub fn row(&mut self) -> &mut Self {
        if let Some((at, count)) = self.row.replace((self.buffer.len(), 0)) {
            self.buffer[at..at + 2].copy_from_slice(&count.to_be_bytes());
        }
        // Until a value follows, this is the mark that ends the data.
        self.buffer.extend_from_slice(&(-1i16).to_be_bytes());
        self
    }

    pub fn put<'v>(&mut self, value: impl Encode<'v, Postgres>) -> &mut Self {
        let at = self.buffer.len();
        self.buffer.extend_from_slice(&(-1i32).to_be_bytes());
        match value.encode_by_ref(&mut self.buffer) {
            Ok(IsNull::Yes) => {}
            Ok(IsNull::No) => {
                let length = (self.buffer.len() - at - 4) as u32;
                self.buffer[at..at + 4].copy_from_slice(&length.to_be_bytes());
            }
            Err(error) => self.error = Some(error),
        }
        if let Some((_, count)) = &mut self.row {
            *count += 1;
        }
        self
    }

    pub async fn write(mut self, connection: &mut PgConnection) -> Result<()> {
        if let Some(error) = self.error {
            return Err(anyhow!(error));
        }
        if self.row.is_some() {
            self.row();
            let mut copy = connection.copy_in_raw(&format!("COPY {} FROM STDIN (FORMAT binary)", self.table)).await?;
            // In pieces, so that the driver does not hold a second copy of the whole.
            for piece in self.buffer.chunks(256 << 10) {
                copy.send(piece).await?;
            }
            copy.finish().await.with_context(|| format!("cannot write {}", self.table))?;
        }
        Ok(())
    }
}
