//! The one place that turns a file into lines: compression, encodings, byte-order marks and line ends.

mod decoding;
mod gzip;
mod lines;

pub use decoding::Encoding;
pub use lines::Lines;

use std::io::{self, Cursor, Read};

/// The longest key and the longest value, with every byte escaped as four.
pub const MAX_LINE: u64 = 4 * ((1 << 30) + (2 << 20));

/// The limit where one stray quote or bracket, or a small compressed file, could otherwise draw
/// gigabytes into memory.
pub const LONGEST_OPEN_ROW: usize = 64 << 20;

/// Takes off the bytes that can tell what a stream is.
fn split_start(mut source: Box<dyn Read>) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut start = Vec::new();
    source.by_ref().take(4).read_to_end(&mut start)?;
    Ok((start, source))
}

fn starting_with(start: Vec<u8>, rest: Box<dyn Read>) -> Box<dyn Read> {
    Box::new(Cursor::new(start).chain(rest))
}
