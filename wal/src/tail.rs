//! Gets bytes into the newest segment by the cheapest means.
//!
//! - Long writes go straight to the file.
//! - Ahead of short writes the file is filled with zeros, a window at a time. One sync then
//!   allocates the window, and the many that follow only overwrite, which changes no metadata.
//! - A run of short writes with no sync among them goes through a mapping of the window, without
//!   system calls. Between frequent syncs a mapping is slower, since each sync protects its pages
//!   again, and the next store dirties a whole folio rather than a block.

use crate::segment::Segment;
use nought_disk::{File, Mapping, Result};
use std::sync::Arc;

/// From this length, a write gains nothing from zeros or from a mapping.
pub(crate) const LONG_WRITE: usize = 32 << 10;
const WINDOW_SIZE: u64 = 512 << 10;
/// The kernel sizes folios by the writes that make them, and very large ones slow every sync.
static ZEROS: [u8; 64 << 10] = [0; 64 << 10];
const WRITES_BEFORE_MAPPING: u64 = 64;

struct Window {
    start: u64,
    /// `None` where the file cannot be mapped.
    mapping: Option<Box<dyn Mapping>>,
}

pub(crate) struct Tail {
    file: Arc<dyn File>,
    file_size: u64,
    /// Where the next byte goes.
    offset: u64,
    /// The file has been written up to here, with records or with zeros.
    filled: u64,
    window: Option<Window>,
    writes_since_sync: u64,
}

impl Tail {
    /// The tail of an empty segment.
    pub fn new(segment: &Segment) -> Self {
        let offset = segment.offset_of(segment.start);
        Self {
            file: segment.file.clone(),
            file_size: segment.file_size,
            offset,
            filled: offset,
            window: None,
            writes_since_sync: 0,
        }
    }

    /// Prepares for the segment's file to grow or shrink, though not to before the next byte.
    pub fn set_file_size(&mut self, file_size: u64) {
        self.file_size = file_size;
        self.filled = self.filled.min(file_size);
        self.window = None;
    }

    pub fn expect_sync(&mut self) {
        self.writes_since_sync = 0;
    }

    /// Appends bytes, which must fit in the segment.
    pub fn append(&mut self, mut bytes: &[u8]) -> Result<()> {
        if bytes.len() >= LONG_WRITE {
            return self.append_directly(bytes);
        }
        self.writes_since_sync += 1;
        while !bytes.is_empty() {
            let room = WINDOW_SIZE - self.offset % WINDOW_SIZE;
            let (part, rest) = bytes.split_at(bytes.len().min(room as usize));
            self.append_in_window(part)?;
            bytes = rest;
        }
        Ok(())
    }

    /// Appends bytes with a plain write, and prepares nothing ahead of them.
    pub fn append_directly(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_at(self.offset, bytes)?;
        self.offset += bytes.len() as u64;
        self.filled = self.filled.max(self.offset);
        Ok(())
    }

    fn append_in_window(&mut self, bytes: &[u8]) -> Result<()> {
        let start = self.offset - self.offset % WINDOW_SIZE;
        let end = self.file_size.min(start + WINDOW_SIZE);
        self.fill_to(end)?;
        if self.writes_since_sync <= WRITES_BEFORE_MAPPING {
            return self.append_directly(bytes);
        }
        self.window.take_if(|window| window.start != start);
        let window = self.window.get_or_insert_with(|| Window {
            start,
            mapping: self.file.map(start, (end - start) as usize),
        });
        let Some(mapping) = &mut window.mapping else {
            return self.append_directly(bytes);
        };
        mapping.write((self.offset - start) as usize, bytes);
        self.offset += bytes.len() as u64;
        Ok(())
    }

    fn fill_to(&mut self, end: u64) -> Result<()> {
        let step = ZEROS.len() as u64;
        while self.filled < end {
            let length = (step - self.filled % step).min(end - self.filled);
            self.file.write_at(self.filled, &ZEROS[..length as usize])?;
            self.filled += length;
        }
        Ok(())
    }
}
