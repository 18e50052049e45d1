//! A frame of the image cache: records of varying length, back to back.

use crate::page::{PAGE_SIZE, Page, PageId};

/// The page's id (4 bytes), the length with [`IS_DIRECTORY`] (2), and the count of recent hits (2).
const HEADER: usize = 8;
const IS_DIRECTORY: u16 = 1 << 15;

/// Records start at multiples of this.
pub(super) const ALIGNMENT: usize = 8;

/// A longer image saves too little beside its page.
pub(crate) const MAX_CACHED_IMAGE: usize = PAGE_SIZE / 2 - HEADER;

/// What is cached for a page.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Content {
    Image,
    Directory,
}

/// The header of a record.
#[derive(Clone, Copy)]
pub(super) struct Record {
    pub(super) page: PageId,
    pub(super) content: Content,
    pub(super) length: usize,
    pub(super) hits: u16,
}

impl Record {
    pub(super) fn read(frame: &Page, offset: usize) -> Self {
        let [a, b, c, d, e, f, g, h] = *frame[offset..].first_chunk().expect("a header");
        let length = u16::from_le_bytes([e, f]);
        Self {
            page: PageId(u32::from_le_bytes([a, b, c, d])),
            content: match length & IS_DIRECTORY {
                0 => Content::Image,
                _ => Content::Directory,
            },
            length: (length & !IS_DIRECTORY).into(),
            hits: u16::from_le_bytes([g, h]),
        }
    }

    /// Writes the header, and returns the bytes that follow it.
    pub(super) fn write(self, frame: &mut Page, offset: usize) -> &mut [u8] {
        let mark = u16::from(self.content == Content::Directory) * IS_DIRECTORY;
        let (header, rest) = frame[offset..].split_at_mut(HEADER);
        header[..4].copy_from_slice(&self.page.0.to_le_bytes());
        header[4..6].copy_from_slice(&(self.length as u16 | mark).to_le_bytes());
        header[6..].copy_from_slice(&self.hits.to_le_bytes());
        &mut rest[..self.length]
    }

    pub(super) fn contents(self, frame: &Page, offset: usize) -> &[u8] {
        &frame[offset + HEADER..][..self.length]
    }

    /// The room that the record takes.
    pub(super) fn size(self) -> usize {
        (HEADER + self.length).next_multiple_of(ALIGNMENT)
    }
}

/// Closes up the records in the first `used` bytes that `keep` wants, forgetting their hits, and
/// returns the bytes then used. `keep` is given each record, its offset and the one that it would get.
pub(super) fn compact(
    frame: &mut Page,
    used: usize,
    mut keep: impl FnMut(Record, usize, usize) -> bool,
) -> usize {
    let (mut from, mut to) = (0, 0);
    while from < used {
        let record = Record::read(frame, from);
        if keep(record, from, to) {
            if from != to {
                frame.copy_within(from..from + record.size(), to);
            }
            Record { hits: 0, ..record }.write(frame, to);
            to += record.size();
        }
        from += record.size();
    }
    to
}
