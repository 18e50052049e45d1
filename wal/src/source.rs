//! One segment on the reading side.

use crate::format::{self, NOTE_OFFSET, NOTE_SIZE, RECORD_HEADER_SIZE, RecordHeader, SegmentName};
use crate::{Error, LogId, Lsn, Result};
use nought_disk::{Disk, File, OpenMode, Usage};
use std::io;
use std::ops::Range;
use std::sync::Arc;

const READ_AHEAD: u64 = 256 << 10;

pub(crate) struct Source {
    id: LogId,
    pub name: SegmentName,
    file: Arc<dyn File>,
    file_size: u64,
    /// Whether the header is the one that this segment of this log should have.
    pub has_header: bool,
    /// What the note says, if it is intact.
    pub note: Option<Lsn>,
    /// The file's bytes from `buffer_offset`.
    buffer: Vec<u8>,
    buffer_offset: u64,
}

impl Source {
    pub fn open(disk: &dyn Disk, database: u64, name: SegmentName) -> Result<Self> {
        let epoch = name.epoch;
        let id = LogId { database, epoch };
        let file = disk.open(&name.to_string(), OpenMode::Read, Usage::Log)?;
        let mut head = [0; NOTE_OFFSET as usize + NOTE_SIZE];
        file.read_at(0, &mut head)?;
        let (header, note) = head.split_at(NOTE_OFFSET as usize);
        if let Some(version) = format::segment_version(header)
            && version != format::VERSION
        {
            return Err(Error::Corrupt {
                path: file.path().to_owned(),
                offset: 0,
                reason: format!("its format is version {version}, not {}", format::VERSION),
            });
        }
        Ok(Self {
            id,
            name,
            file_size: file.size()?,
            file,
            has_header: header == format::encode_segment_header(id, name.start),
            note: format::decode_note(id, name.start, note),
            buffer: Vec::new(),
            buffer_offset: 0,
        })
    }

    /// The bytes at a range that [`read_record`](Self::read_record) has just returned.
    pub fn body(&self, range: Range<usize>) -> &[u8] {
        &self.buffer[range]
    }

    pub fn sync(&self) -> Result<()> {
        Ok(self.file.sync()?)
    }

    pub fn free_buffer(&mut self) {
        self.buffer = Vec::new();
    }

    /// Reads the record at `position`, if it is valid, and says where its body is.
    pub fn read_record(&mut self, position: Lsn) -> Result<Option<Range<usize>>> {
        let offset = self.name.offset_of(position);
        let Some(start) = self.load(offset, RECORD_HEADER_SIZE as u64)? else {
            return Ok(None);
        };
        let Some(header) = RecordHeader::decode(self.id, position, &self.buffer[start..]) else {
            return Ok(None);
        };
        let Some(start) = self.load(offset, header.record_size())? else {
            return Ok(None);
        };
        let body = start + RECORD_HEADER_SIZE..start + header.record_size() as usize;
        let is_valid = crc32fast::hash(&self.buffer[body.clone()]) == header.body_checksum
            && position.0.checked_add(header.record_size()).is_some();
        Ok(is_valid.then_some(body))
    }

    /// Tries every offset from `position` on, for a record header that satisfies `is_wanted`.
    pub fn has_record(
        &mut self,
        mut position: Lsn,
        is_wanted: impl Fn(RecordHeader) -> bool,
    ) -> Result<bool> {
        let header_size = RECORD_HEADER_SIZE as u64;
        while let Some(start) = self.load(self.name.offset_of(position), header_size)? {
            let rest = &self.buffer[start..];
            // The unused end of a segment is long, and no header is all zeros.
            if rest.iter().fold(0, |all, byte| all | byte) == 0 {
                let passed = (rest.len() + 1 - RECORD_HEADER_SIZE) as u64;
                let Some(next) = position.0.checked_add(passed) else {
                    return Ok(false);
                };
                position = Lsn(next);
                continue;
            }
            for bytes in rest.windows(RECORD_HEADER_SIZE) {
                if RecordHeader::decode(self.id, position, bytes).is_some_and(&is_wanted) {
                    return Ok(true);
                }
                let Some(next) = position.0.checked_add(1) else {
                    return Ok(false);
                };
                position = Lsn(next);
            }
        }
        Ok(false)
    }

    /// Brings a range into the buffer and says where it starts, unless the file ends first. So no
    /// length, whatever it claims, takes more memory than the file has bytes.
    fn load(&mut self, offset: u64, length: u64) -> Result<Option<usize>> {
        let available = self.file_size.saturating_sub(offset);
        if length > available {
            return Ok(None);
        }
        if let Some(start) = offset.checked_sub(self.buffer_offset)
            && start + length <= self.buffer.len() as u64
        {
            return Ok(Some(start as usize));
        }
        let wanted = usize::try_from(length.max(READ_AHEAD).min(available)).unwrap_or(usize::MAX);
        let mut buffer = std::mem::take(&mut self.buffer);
        if buffer
            .try_reserve_exact(wanted.saturating_sub(buffer.len()))
            .is_err()
        {
            let cause = io::ErrorKind::OutOfMemory.into();
            return Err(nought_disk::Error::new("read", self.file.path(), cause).into());
        }
        buffer.resize(wanted, 0);
        let count = self.file.read_at(offset, &mut buffer)?;
        buffer.truncate(count);
        self.buffer = buffer;
        self.buffer_offset = offset;
        Ok((count as u64 >= length).then_some(0))
    }
}
