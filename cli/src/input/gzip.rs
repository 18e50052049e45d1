//! Uncompresses a stream as it is read.

use super::starting_with;
use flate2::read::MultiGzDecoder;
use std::io::{self, ErrorKind, Read};

/// The stream without its compression, and whether it had any.
pub fn uncompress(source: Box<dyn Read>) -> io::Result<(Box<dyn Read>, bool)> {
    let (start, rest) = super::split_start(source)?;
    let is_compressed = start.starts_with(&[0x1f, 0x8b]);
    let source = starting_with(start, rest);
    Ok(match is_compressed {
        true => (Box::new(Gzip(MultiGzDecoder::new(source))), true),
        false => (source, false),
    })
}

struct Gzip(MultiGzDecoder<Box<dyn Read>>);

impl Read for Gzip {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.0.read(out).map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => io::Error::other("the gzip data has been cut short"),
            ErrorKind::InvalidInput | ErrorKind::InvalidData => {
                io::Error::other(format!("the gzip data is damaged: {error}"))
            }
            _ => error,
        })
    }
}
