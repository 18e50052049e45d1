//! Segments on the writing side: making, syncing and removing their files.

use crate::format::{self, NOTE_OFFSET, RECORDS_OFFSET, SegmentName};
use crate::{LogId, Lsn};
use nought_disk::{Disk, File, OpenMode, Result, Usage};
use std::io;
use std::sync::Arc;

/// An open segment.
#[derive(Clone)]
pub(crate) struct Segment {
    pub id: LogId,
    pub start: Lsn,
    pub file: Arc<dyn File>,
    pub file_size: u64,
    /// Whether its name and header would survive power loss.
    pub is_durable: bool,
}

impl Segment {
    /// Makes a segment with room for `capacity` bytes of records, without waiting for the disk.
    pub fn create(disk: &dyn Disk, id: LogId, start: Lsn, capacity: u64) -> Result<Self> {
        let name = SegmentName::new(id, start).to_string();
        let file = disk.open(&name, OpenMode::Create, Usage::Log)?;
        let file_size = RECORDS_OFFSET + capacity;
        if let Err(error) = file.allocate(file_size) {
            // A failed allocation may keep all that was left of the disk. If the file cannot be
            // removed either, the next epoch's first trim removes it.
            let _ = disk.remove(&name);
            return Err(error);
        }
        file.write_at(0, &format::encode_segment_header(id, start))?;
        Ok(Self {
            id,
            start,
            file,
            file_size,
            is_durable: false,
        })
    }

    pub fn offset_of(&self, position: Lsn) -> u64 {
        SegmentName::new(self.id, self.start).offset_of(position)
    }

    pub fn write_note(&self, synced: Lsn) -> Result<()> {
        let note = format::encode_note(self.id, self.start, synced);
        self.file.write_at(NOTE_OFFSET, &note)
    }
}

/// Makes consecutive segments durable, the last of which has been written up to `end`.
pub(crate) fn sync_all(disk: &dyn Disk, segments: &[Segment], end: Lsn) -> Result<()> {
    for segment in segments {
        segment.file.sync()?;
    }
    if segments.iter().any(|segment| !segment.is_durable) {
        disk.sync()?;
    }
    // Each is told that the log goes on, or the loss of those after it would pass for the end.
    for segment in segments.iter().rev().skip(1) {
        segment.write_note(end)?;
        segment.file.sync()?;
    }
    Ok(())
}

/// The segments in the directory, of every epoch, in order.
pub(crate) fn list(disk: &dyn Disk) -> Result<Vec<SegmentName>> {
    let files = disk.list()?;
    let mut names: Vec<_> = files
        .iter()
        .filter_map(|name| SegmentName::parse(name))
        .collect();
    names.sort();
    Ok(names)
}

pub(crate) fn remove_where(
    disk: &dyn Disk,
    is_unwanted: impl Fn(&SegmentName) -> bool,
) -> Result<()> {
    for name in list(disk)?.into_iter().filter(is_unwanted) {
        match disk.remove(&name.to_string()) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => {}
        }
    }
    Ok(())
}
