//! The state of a log that is being written, which one thread changes at a time.
//!
//! Positions trail one another: `proven <= noted <= synced <= written <= end`.
//!
//! A record never spans segments, and a segment is named after the position where the one before
//! it ends. A new segment is not synced until a commit or a trim needs it to be, so a commit that
//! asks for no sync does not wait for one. While no file can be opened, the newest segment grows
//! instead, so a shortage of descriptors fails no call.

use crate::format::{RECORD_HEADER_SIZE, RecordHeader, SegmentName};
use crate::segment::{self, Segment};
use crate::tail::{LONG_WRITE, Tail};
use crate::{LogId, LogOptions, LogStats, Lsn};
use nought_disk::{BLOCK_SIZE, Disk, Result};
use std::collections::BTreeMap;
use std::sync::Arc;

/// With the header's block, a first segment takes 64 KiB.
const FIRST_CAPACITY: u64 = 60 << 10;
const GROWTH: u64 = 4;
/// A file stays open until it is synced, since closing it could lose the report of a failed write.
const MAX_OPEN_SEGMENTS: usize = 64;

/// The parts of a long record are gathered into writes of this size.
const GATHERED_WRITE: usize = 256 << 10;

/// A record's bytes. Their checksum is taken before the writer is locked.
pub(crate) struct Body<'a> {
    parts: &'a [&'a [u8]],
    length: u32,
    checksum: u32,
}

impl<'a> Body<'a> {
    /// `length` is that of all the parts.
    #[inline]
    pub fn new(parts: &'a [&'a [u8]], length: u32) -> Self {
        let mut hasher = crc32fast::Hasher::new();
        parts.iter().for_each(|part| hasher.update(part));
        Self {
            parts,
            length,
            checksum: hasher.finalize(),
        }
    }
}

/// The work of one sync, which is done without the writer.
pub(crate) struct Round {
    segments: Vec<Segment>,
    end: Lsn,
    noted: Lsn,
}

impl Round {
    pub fn run(&self, disk: &dyn Disk) -> Result<()> {
        segment::sync_all(disk, &self.segments, self.end)
    }
}

pub(crate) struct Writer {
    disk: Arc<dyn Disk>,
    id: LogId,
    max_capacity: u64,
    /// The capacity of the newest segment, unless a long record forced a greater one.
    capacity: u64,
    /// The file size of each segment that has been synced for the last time, by its start.
    finished: BTreeMap<Lsn, u64>,
    /// The segments after those, oldest first. Never empty, and only the first can be durable.
    open: Vec<Segment>,
    tail: Tail,
    /// The bytes from `written` to `end`, which belong to the newest segment.
    buffer: Vec<u8>,
    pub end: Lsn,
    /// Nothing after this has been offered to the disk.
    pub written: Lsn,
    pub synced: Lsn,
    /// What the latest note says.
    noted: Lsn,
    /// What the latest durable note says.
    pub proven: Lsn,
    /// The running round covers several segments, and writes the older ones' notes itself.
    is_crossing: bool,
    records: u64,
    syncs: u64,
}

impl Writer {
    /// Starts a log with one durable, empty segment.
    pub fn create(disk: Arc<dyn Disk>, id: LogId, options: LogOptions) -> Result<Self> {
        segment::remove_where(&*disk, |name| name.epoch == id.epoch)?;
        let capacity = FIRST_CAPACITY.min(options.segment_size);
        let mut first = Segment::create(&*disk, id, Lsn(0), capacity)?;
        segment::sync_all(&*disk, std::slice::from_ref(&first), Lsn(0))?;
        first.is_durable = true;
        Ok(Self {
            disk,
            id,
            max_capacity: options.segment_size,
            capacity,
            finished: BTreeMap::new(),
            tail: Tail::new(&first),
            open: vec![first],
            buffer: Vec::new(),
            end: Lsn(0),
            written: Lsn(0),
            synced: Lsn(0),
            noted: Lsn(0),
            proven: Lsn(0),
            is_crossing: false,
            records: 0,
            syncs: 0,
        })
    }

    fn newest(&self) -> &Segment {
        &self.open[self.open.len() - 1]
    }

    /// Appends a record. A short one may stay in the buffer.
    pub fn append(&mut self, body: &Body<'_>) -> Result<()> {
        let size = RECORD_HEADER_SIZE as u64 + u64::from(body.length);
        if self.newest().offset_of(self.end) + size > self.newest().file_size {
            self.capacity = self.capacity.saturating_mul(GROWTH).min(self.max_capacity);
            self.start_segment(self.capacity.max(size))?;
        }
        let header = RecordHeader {
            length: body.length,
            synced: self.synced,
            body_checksum: body.checksum,
        };
        self.buffer
            .extend_from_slice(&header.encode(self.id, self.end));
        self.end.0 += size;
        self.records += 1;
        if body.length as usize >= LONG_WRITE {
            return self.write_long(body.parts);
        }
        (body.parts.iter()).for_each(|part| self.buffer.extend_from_slice(part));
        if self.buffer.len() >= 2 * LONG_WRITE {
            self.write_buffer()?;
        }
        Ok(())
    }

    /// Writes the buffer and then `parts`, of which only the short ones are copied.
    fn write_long(&mut self, parts: &[&[u8]]) -> Result<()> {
        self.written = self.end;
        for (at, part) in parts.iter().enumerate() {
            let is_long = part.len() >= LONG_WRITE;
            if !is_long {
                self.buffer.extend_from_slice(part);
            }
            let is_due = is_long || self.buffer.len() >= GATHERED_WRITE || at + 1 == parts.len();
            if is_due && !self.buffer.is_empty() {
                self.tail.append_directly(&self.buffer)?;
                self.buffer.clear();
            }
            if is_long {
                self.tail.append_directly(part)?;
            }
        }
        Ok(())
    }

    pub fn write_buffer(&mut self) -> Result<()> {
        self.written = self.end;
        self.tail.append(&self.buffer)?;
        self.buffer.clear();
        Ok(())
    }

    /// Makes room for `capacity` bytes at the end, in an empty segment if one can be had.
    fn start_segment(&mut self, capacity: u64) -> Result<()> {
        self.write_buffer()?;
        // An empty segment has the name that a new one would take.
        if self.newest().start == self.end {
            return self.resize_newest(capacity);
        }
        match Segment::create(&*self.disk, self.id, self.end, capacity) {
            Ok(segment) => {
                self.tail = Tail::new(&segment);
                self.open.push(segment);
                Ok(())
            }
            Err(error) if error.is_shortage() => self.resize_newest(capacity),
            Err(error) => Err(error),
        }
    }

    /// Makes the newest segment end `capacity` bytes after its last record.
    fn resize_newest(&mut self, capacity: u64) -> Result<()> {
        let newest = self.open.len() - 1;
        let segment = &mut self.open[newest];
        let file_size = segment.offset_of(self.end) + capacity;
        self.tail.set_file_size(file_size);
        if file_size > segment.file_size {
            segment.file.allocate(file_size)?;
        } else {
            segment.file.set_size(file_size)?;
        }
        segment.file_size = file_size;
        Ok(())
    }

    /// Moves on from a grown segment to a small one.
    pub fn start_small_segment(&mut self) -> Result<()> {
        self.capacity = FIRST_CAPACITY.min(self.max_capacity);
        let newest = self.newest();
        if newest.file_size > newest.offset_of(newest.start) + FIRST_CAPACITY {
            self.start_segment(self.capacity)?;
        }
        Ok(())
    }

    /// Moves on to a segment that is only a header.
    pub fn start_last_segment(&mut self) -> Result<()> {
        // An empty segment serves, unless its file has been taken away.
        let name = SegmentName::new(self.id, self.end).to_string();
        if self.disk.displaced()?.contains(&name) {
            let segment = Segment::create(&*self.disk, self.id, self.end, 0)?;
            self.tail = Tail::new(&segment);
            self.open = vec![segment];
        }
        self.start_segment(0)
    }

    pub fn has_too_many_open(&self) -> bool {
        self.open.len() > MAX_OPEN_SEGMENTS
    }

    /// Forgets the segments that lie wholly before `position`, and returns the start of the next.
    pub fn forget_before(&mut self, position: Lsn) -> Lsn {
        let open = self.open.iter().map(|segment| segment.start);
        let starts = self.finished.keys().copied().chain(open);
        let first = starts
            .take_while(|&start| start <= position)
            .last()
            .unwrap_or_default();
        self.finished.retain(|&start, _| start >= first);
        self.open.retain(|segment| segment.start >= first);
        first
    }

    /// Whether the log has a durable segment at `start`, or has been trimmed to a later one.
    pub fn is_durable_from(&self, start: Lsn) -> bool {
        let oldest = &self.open[0];
        (oldest.is_durable && start <= oldest.start)
            || self.finished.range(start..).next().is_some()
    }

    /// Prepares to sync every open segment, or only the oldest.
    pub fn begin_round(&mut self, only_oldest: bool) -> Result<Round> {
        self.tail.expect_sync();
        self.write_buffer()?;
        let count = if only_oldest { 1 } else { self.open.len() };
        self.is_crossing = count > 1;
        Ok(Round {
            segments: self.open[..count].to_vec(),
            end: self.open.get(count).map_or(self.end, |next| next.start),
            noted: self.noted,
        })
    }

    /// Records that a round has succeeded. Segments may have been added or forgotten meanwhile.
    pub fn finish_round(&mut self, round: &Round) -> Result<()> {
        self.is_crossing = false;
        let last = &round.segments[round.segments.len() - 1];
        let done = self
            .open
            .partition_point(|segment| segment.start < last.start);
        for segment in self.open.drain(..done) {
            self.finished.insert(segment.start, segment.file_size);
        }
        self.open[0].is_durable |= self.open[0].start == last.start;
        self.synced = round.end;
        self.proven = round.noted;
        self.syncs += 1;
        // Each record vouches for those before it, but not if their block is lost with them. So
        // the note must reach into the last block.
        let blocks = |end: Lsn| {
            last.offset_of(end.max(last.start))
                .div_ceil(BLOCK_SIZE as u64)
        };
        if !last.is_durable || blocks(self.noted) < blocks(self.synced) {
            self.write_note()?;
        }
        Ok(())
    }

    /// Brings the note up to date. The next round makes it durable.
    pub fn refresh_note(&mut self) -> Result<()> {
        if self.noted < self.synced && !self.is_crossing {
            self.write_note()?;
        }
        Ok(())
    }

    fn write_note(&mut self) -> Result<()> {
        self.noted = self.synced;
        self.open[0].write_note(self.synced)
    }

    pub fn stats(&self) -> LogStats {
        let open = self.open.iter().map(|segment| &segment.file_size);
        LogStats {
            records: self.records,
            bytes: self.end.0,
            syncs: self.syncs,
            disk_bytes: self.finished.values().chain(open).sum(),
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use crate::{Error, Reader};
    use nought_disk::SimDisk;

    #[test]
    fn a_refresh_during_a_round_keeps_the_proof_of_the_next_segment() {
        let disk = SimDisk::new(0);
        let id = LogId {
            database: 1,
            epoch: 1,
        };
        let mut writer = Writer::create(
            Arc::new(disk.clone()),
            id,
            LogOptions { segment_size: 4096 },
        )
        .unwrap();
        for (body, refreshes) in [(&[0; 10][..], false), (&[0; 10], false), (&[0; 5000], true)] {
            writer
                .append(&Body::new(&[body], body.len() as u32))
                .unwrap();
            let round = writer.begin_round(false).unwrap();
            round.run(&disk).unwrap();
            if refreshes {
                assert!(writer.noted < writer.synced && round.segments.len() == 2);
                writer.refresh_note().unwrap();
            }
            writer.finish_round(&round).unwrap();
        }
        disk.remove(disk.names().last().unwrap()).unwrap();
        let mut reader = Reader::open(Arc::new(disk), id, Lsn(0)).unwrap();
        (0..2).for_each(|_| assert!(reader.next_record().unwrap().is_some()));
        assert!(matches!(reader.next_record(), Err(Error::Corrupt { .. })));
    }
}
