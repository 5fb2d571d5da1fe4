//! Many rows at once, through binary `COPY`.

use anyhow::{Context, Result, anyhow};
use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::PgArgumentBuffer;
use sqlx::{Encode, PgConnection, Postgres};

/// A row of a table that has a `client`. `row!` makes these.
pub trait Row {
    const TABLE: &str;
    /// Without `client`.
    const COLUMNS: &[&str];

    fn encode(&self, values: &mut Values);
}

/// Declares a struct whose fields are named as columns are. One that is `in` a table can be written to
/// it, and one that owns its values can be read from a query.
macro_rules! row {
    ($(#[$note:meta])* $vis:vis struct $name:ident<$life:lifetime> in $table:literal { $($(#[$doc:meta])* $field:ident: $type:ty),* $(,)? }) => {
        $(#[$note])* $vis struct $name<$life> { $($(#[$doc])* pub $field: $type),* }
        $crate::db::row!(@write $name<'_>, $table, $($field),*);
    };
    ($(#[$note:meta])* $vis:vis struct $name:ident in $table:literal { $($(#[$doc:meta])* $field:ident: $type:ty),* $(,)? }) => {
        $crate::db::row!($(#[$note])* $vis struct $name { $($(#[$doc])* $field: $type),* });
        $crate::db::row!(@write $name, $table, $($field),*);
    };
    ($(#[$note:meta])* $vis:vis struct $name:ident { $($(#[$doc:meta])* $field:ident: $type:ty),* $(,)? }) => {
        $(#[$note])* $vis struct $name { $($(#[$doc])* pub $field: $type),* }
        impl sqlx::FromRow<'_, sqlx::postgres::PgRow> for $name {
            fn from_row(row: &sqlx::postgres::PgRow) -> sqlx::Result<Self> {
                Ok(Self { $($field: sqlx::Row::try_get(row, stringify!($field).trim_start_matches("r#"))?),* })
            }
        }
    };
    (@write $name:ty, $table:literal, $($field:ident),*) => {
        impl $crate::db::Row for $name {
            const TABLE: &'static str = $table;
            const COLUMNS: &'static [&'static str] = &[$(stringify!($field)),*];

            fn encode(&self, values: &mut $crate::db::Values) {
                $(values.put(&self.$field);)*
            }
        }
    };
}
pub(crate) use row;

/// Values in the binary form of `COPY`.
#[derive(Default)]
pub struct Values {
    buffer: PgArgumentBuffer,
    error: Option<BoxDynError>,
}

impl Values {
    pub fn put<'v>(&mut self, value: &impl Encode<'v, Postgres>) {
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
    }

    /// One row's values. It forgets what it held.
    pub fn of(&mut self, row: &impl Row) -> Result<&[u8]> {
        self.buffer.clear();
        row.encode(self);
        self.error.take().map_or(Ok(&self.buffer), |error| Err(anyhow!(error)))
    }
}

/// Rows on their way to one table.
#[derive(Default)]
pub struct Rows {
    /// The table and its columns, once there is a row.
    target: Option<String>,
    values: Values,
}

impl Rows {
    pub fn add<R: Row>(&mut self, client: &str, row: &R) {
        self.begin_row(R::TABLE, R::COLUMNS.iter().copied(), client);
        row.encode(&mut self.values);
    }

    /// For a row that `Values::of` has encoded, with more columns, which are numbers.
    pub fn add_encoded(
        &mut self,
        (table, columns): (&str, &[&str]),
        client: &str,
        row: &[u8],
        more: &[(&str, Option<i64>)],
    ) {
        self.begin_row(table, columns.iter().copied().chain(more.iter().map(|(name, _)| *name)), client);
        self.values.buffer.extend_from_slice(row);
        more.iter().for_each(|(_, value)| self.values.put(value));
    }

    fn begin_row<'c>(&mut self, table: &str, columns: impl Iterator<Item = &'c str> + Clone, client: &str) {
        if self.target.is_none() {
            let names = Vec::from_iter(columns.clone().map(|name| format!("\"{}\"", name.trim_start_matches("r#"))));
            self.target = Some(format!("{table} (client, {})", names.join(", ")));
            self.values.buffer.extend_from_slice(b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0");
        }
        self.values.buffer.extend_from_slice(&(1 + columns.count() as i16).to_be_bytes());
        self.values.put(&client);
    }

    pub fn is_empty(&self) -> bool {
        self.target.is_none()
    }

    pub fn bytes(&self) -> usize {
        self.values.buffer.len()
    }

    pub async fn write(self, connection: &mut PgConnection) -> Result<()> {
        let (Some(target), Values { mut buffer, error }) = (self.target, self.values) else { return Ok(()) };
        if let Some(error) = error {
            return Err(anyhow!(error));
        }
        buffer.extend_from_slice(&(-1i16).to_be_bytes());
        let mut copy = connection.copy_in_raw(&format!("COPY {target} FROM STDIN (FORMAT binary)")).await?;
        // In pieces, so that the driver does not hold a second copy of the whole.
        for piece in buffer.chunks(256 << 10) {
            copy.send(piece).await?;
        }
        copy.finish().await.with_context(|| format!("cannot write {target}"))?;
        Ok(())
    }
}
