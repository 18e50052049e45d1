//! The bytes of a snapshot, written and read one row at a time.
//!
//! `MAGIC`; then each row's key and value, each after its length; then `END` in the place of a
//! length; then the CRC-32 of all that. Numbers are little-endian `u32`s.

use crate::codec::malformed;
use crc32fast::Hasher;
use nought::{Error, Iter, Result};
use std::io::{BufReader, BufWriter, Read, Write};

const MAGIC: &[u8] = b"nought-raft-1\n";

/// No key or value is this long.
const END: u32 = u32::MAX;

pub(crate) fn write(file: impl Write, mut rows: Iter) -> Result<()> {
    let mut output = Checksummed::new(BufWriter::new(file));
    output.put(MAGIC)?;
    while let Some(row) = rows.next_ref() {
        let (key, value) = row?;
        for bytes in [key, value] {
            output.put(&(bytes.len() as u32).to_le_bytes())?;
            output.put(bytes)?;
        }
    }
    output.put(&END.to_le_bytes())?;
    output.put(&output.checksum().to_le_bytes())?;
    output.file.flush().map_err(Error::Io)
}

/// The rows handed to `each` can be trusted only if this succeeds.
pub(crate) fn read(
    file: impl Read,
    mut each: impl FnMut(&[u8], &[u8]) -> Result<()>,
) -> Result<()> {
    let mut input = Checksummed::new(BufReader::new(file));
    let (mut key, mut value) = (Vec::new(), Vec::new());
    input.take(MAGIC.len() as u32, &mut key)?;
    if key != MAGIC {
        return Err(malformed("the snapshot is in an unknown format"));
    }
    loop {
        match input.take_number()? {
            END => break,
            length => input.take(length, &mut key)?,
        }
        let length = input.take_number()?;
        input.take(length, &mut value)?;
        each(&key, &value)?;
    }
    if input.checksum() != input.take_number()? {
        return Err(malformed("the snapshot fails its checksum"));
    }
    Ok(())
}

/// A file, and the checksum of what has passed to or from it.
struct Checksummed<F> {
    file: F,
    hasher: Hasher,
}

impl<F> Checksummed<F> {
    fn new(file: F) -> Self {
        let hasher = Hasher::new();
        Self { file, hasher }
    }

    fn checksum(&self) -> u32 {
        self.hasher.clone().finalize()
    }
}

impl<F: Write> Checksummed<F> {
    fn put(&mut self, bytes: &[u8]) -> Result<()> {
        self.hasher.update(bytes);
        self.file.write_all(bytes).map_err(Error::Io)
    }
}

impl<F: Read> Checksummed<F> {
    /// The buffer grows only as bytes arrive, so a damaged length reserves nothing.
    fn take(&mut self, length: u32, buffer: &mut Vec<u8>) -> Result<()> {
        buffer.clear();
        let mut part = self.file.by_ref().take(length.into());
        if part.read_to_end(buffer).map_err(Error::Io)? < length as usize {
            return Err(malformed("the snapshot is cut short"));
        }
        self.hasher.update(buffer);
        Ok(())
    }

    fn take_number(&mut self) -> Result<u32> {
        let mut bytes = [0; 4];
        self.file.read_exact(&mut bytes).map_err(Error::Io)?;
        self.hasher.update(&bytes);
        Ok(u32::from_le_bytes(bytes))
    }
}
