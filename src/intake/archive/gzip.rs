//! Unpacking, within a bound: three layers of gzip can make terabytes of a few kilobytes.

use std::cell::Cell;
use std::io::{self, Read};
use std::rc::Rc;

/// Notifications shrink by 10 to 50 times, and one layer of gzip can reach about 1,000.
const MAX_RATIO: u64 = 500;
/// So much is unpacked from a file however small it is.
const ALLOWANCE: u64 = 4 << 20;

/// How many bytes have been read of the file itself, against which every layer is held.
#[derive(Clone, Default)]
pub struct Packed(Rc<Cell<u64>>);

impl Packed {
    pub fn count<R: Read>(&self, file: R) -> impl Read + use<R> {
        let packed = self.0.clone();
        Watched(file, move |bytes| {
            packed.set(packed.get() + bytes);
            Ok(())
        })
    }

    pub fn unpack<R: Read>(&self, layer: R) -> impl Read + use<R> {
        let (packed, mut unpacked) = (self.0.clone(), 0);
        Watched(flate2::read::MultiGzDecoder::new(layer), move |bytes| {
            unpacked += bytes;
            if unpacked > ALLOWANCE + MAX_RATIO * packed.get() {
                let cause =
                    format!("it unpacks to more than {MAX_RATIO} times its size; if that is right, unpack it first");
                return Err(io::Error::other(cause));
            }
            Ok(())
        })
    }
}

/// Tells a function how many bytes each read gave.
struct Watched<R, F>(R, F);

impl<R: Read, F: FnMut(u64) -> io::Result<()>> Read for Watched<R, F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.0.read(buffer)?;
        self.1(bytes as u64).map(|()| bytes)
    }
}
