//! A file's text, uncompressed and in UTF-8, seen through a window one record long.

use std::io::{self, Cursor, Read};

use super::MAX_RECORD_BYTES;
use super::gzip::Packed;
use crate::sources::text;

/// S3 and Firehose can each add a layer of gzip.
const MAX_GZIP_LAYERS: usize = 3;

pub struct Window {
    input: Option<Box<dyn Read>>,
    buffer: Vec<u8>,
    at: usize,
    pub line: u64,
    pub column: usize,
    /// The encoding that the text was converted from, if it was.
    pub encoding: Option<&'static str>,
    /// What ended the input early.
    pub error: Option<io::Error>,
}

impl Window {
    pub fn open(file: impl Read + 'static) -> Self {
        let mut window =
            Self { input: None, buffer: Vec::new(), at: 0, line: 1, column: 0, encoding: None, error: None };
        match window.decoded(file) {
            Ok(input) => window.input = Some(input),
            Err(error) => window.error = Some(error),
        }
        if window.ahead().starts_with(b"\xEF\xBB\xBF") {
            window.at = 3;
        }
        window
    }

    fn decoded(&mut self, file: impl Read + 'static) -> io::Result<Box<dyn Read>> {
        let packed = Packed::default();
        let mut input: Box<dyn Read> = Box::new(packed.count(file));
        for _ in 0..=MAX_GZIP_LAYERS {
            let mut magic = Vec::new();
            input.by_ref().take(2).read_to_end(&mut magic)?;
            let whole = Cursor::new(magic.clone()).chain(input);
            if magic == [0x1f, 0x8b] {
                input = Box::new(packed.unpack(whole));
                continue;
            }
            // Anything else stays as it came, and is decoded record by record.
            let Some(encoding) = text::utf16(&magic) else { return Ok(Box::new(whole)) };
            self.encoding = Some(encoding.name());
            return Ok(Box::new(encoding_rs_io::DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(whole)));
        }
        Err(io::Error::other(format!("it is gzipped more than {MAX_GZIP_LAYERS} times over")))
    }

    /// What comes next: one byte more than the largest record, or all that is left.
    pub fn ahead(&mut self) -> &[u8] {
        if self.buffer.len() - self.at <= MAX_RECORD_BYTES
            && let Some(input) = &mut self.input
        {
            self.buffer.drain(..self.at);
            self.at = 0;
            let wanted = 2 * MAX_RECORD_BYTES;
            match input.take(wanted as u64).read_to_end(&mut self.buffer) {
                Ok(read) if read == wanted => {}
                Ok(_) => self.input = None,
                Err(error) => (self.input, self.error) = (None, Some(error)),
            }
        }
        &self.buffer[self.at..self.buffer.len().min(self.at + MAX_RECORD_BYTES + 1)]
    }

    pub fn advance(&mut self, bytes: usize) {
        let passed = &self.buffer[self.at..self.at + bytes];
        self.line += memchr::memchr_iter(b'\n', passed).count() as u64;
        self.column = memchr::memrchr(b'\n', passed).map_or(self.column + bytes, |last| bytes - last - 1);
        self.at += bytes;
    }

    /// Moves to the first byte that `find` picks, and gives it. `None` at the end of the file.
    pub fn seek(&mut self, find: impl Fn(&[u8]) -> Option<usize>) -> Option<u8> {
        loop {
            let ahead = self.ahead();
            let (found, length) = (find(ahead).map(|at| (at, ahead[at])), ahead.len());
            self.advance(found.map_or(length, |(at, _)| at));
            if found.is_some() || length == 0 {
                return found.map(|(_, byte)| byte);
            }
        }
    }
}
