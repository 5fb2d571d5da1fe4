//! One reader for tables, whether CSV or workbooks.
