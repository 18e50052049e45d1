//! Replay.
//!
//! Records are followed until one is not valid. That is the end of the log, torn or clean, unless
//! there is *proof* that the log was synced beyond it: a note, or the header of a later record.
//! Proof is written only after the sync that it tells of, so power loss never leaves a false one.

use crate::format::{RECORD_HEADER_SIZE, RecordHeader, SegmentName};
use crate::source::Source;
use crate::{Error, LogId, Lsn, Result, segment};
use nought_disk::Disk;
use std::path::PathBuf;
use std::sync::Arc;

pub(crate) const BAD_HEADER: &str = "the segment's header is not valid, or is that of another log";
pub(crate) const MISSING: &str = "the segment that holds this position of the log is missing";

/// The records of a log, in order.
pub trait Records {
    /// The next record, or `None` at the end of the log.
    fn next_record(&mut self) -> Result<Option<&[u8]>>;

    /// The file and the offset of the record last returned.
    fn location(&self) -> (PathBuf, u64);
}

impl Records for Reader {
    fn next_record(&mut self) -> Result<Option<&[u8]>> {
        Self::next_record(self)
    }

    fn location(&self) -> (PathBuf, u64) {
        Self::location(self)
    }
}

/// Reads the records of one log in order, and changes nothing.
pub struct Reader {
    disk: Arc<dyn Disk>,
    id: LogId,
    /// The segments after the current one, last first.
    later: Vec<SegmentName>,
    current: Source,
    /// Where the next record starts.
    position: Lsn,
    /// The segment and the position of the record last returned.
    latest: (SegmentName, Lsn),
    /// The furthest position that any note says was synced.
    noted: Lsn,
}

impl Reader {
    /// Prepares to read from a checkpoint's position, which may lie beyond what the log has kept.
    pub fn open(disk: Arc<dyn Disk>, id: LogId, from: Lsn) -> Result<Self> {
        let mut current = None;
        let mut later = Vec::new();
        let mut noted = Lsn(0);
        let mut is_anchored = false;
        for name in segment::list(&*disk)? {
            if name.epoch > id.epoch {
                refuse_if_used(&*disk, id, name)?;
            } else if name.epoch == id.epoch {
                let source = Source::open(&*disk, id.database, name)?;
                noted = noted.max(source.note.unwrap_or_default());
                if name.start <= from {
                    is_anchored |= source.has_header;
                    current = Some(source);
                } else {
                    later.push(name);
                }
            }
        }
        let Some(current) = current else {
            return Err(corrupt(&*disk, SegmentName::new(id, from), 0, MISSING));
        };
        if !is_anchored {
            return Err(corrupt(&*disk, current.name, 0, BAD_HEADER));
        }
        later.reverse();
        Ok(Self {
            disk,
            id,
            later,
            latest: (current.name, from),
            current,
            position: from,
            noted,
        })
    }

    /// The next record, or `None` at the end of the log.
    pub fn next_record(&mut self) -> Result<Option<&[u8]>> {
        if let Some(&name) = self.later.last()
            && name.start == self.position
        {
            self.current = Source::open(&*self.disk, self.id.database, name)?;
            self.later.pop();
        }
        if self.current.has_header
            && let Some(body) = self.current.read_record(self.position)?
        {
            self.latest = (self.current.name, self.position);
            self.position.0 += (RECORD_HEADER_SIZE + body.len()) as u64;
            return Ok(Some(self.current.body(body)));
        }
        if self.is_synced_beyond()? {
            return Err(damage(&*self.disk, &self.current, self.position));
        }
        Ok(None)
    }

    /// The file and the offset of the record last returned.
    pub fn location(&self) -> (PathBuf, u64) {
        let (name, position) = self.latest;
        (
            self.disk.path().join(name.to_string()),
            name.offset_of(position),
        )
    }

    /// The position after the record last returned.
    pub fn position(&self) -> Lsn {
        self.position
    }

    fn is_synced_beyond(&mut self) -> Result<bool> {
        let end = self.position;
        let is_proof = |header: RecordHeader| header.synced > end;
        if self.noted > end || self.current.has_record(end, is_proof)? {
            return Ok(true);
        }
        for &name in &self.later {
            if Source::open(&*self.disk, self.id.database, name)?
                .has_record(name.start, is_proof)?
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// The error for a record at `position` that is not valid, although it was synced.
pub(crate) fn damage(disk: &dyn Disk, source: &Source, position: Lsn) -> Error {
    let name = source.name;
    if !source.has_header {
        return corrupt(disk, name, 0, BAD_HEADER);
    }
    let mut reason = "a synced record is not valid".to_owned();
    if position > name.start {
        let (epoch, start) = (name.epoch, position);
        reason += &format!(
            ", or the segment {} is missing",
            SegmentName { epoch, start }
        );
    }
    corrupt(disk, name, name.offset_of(position), &reason)
}

/// A later epoch may exist, from an open that was cut short, but it is used only once a
/// checkpoint names it.
fn refuse_if_used(disk: &dyn Disk, id: LogId, name: SegmentName) -> Result<()> {
    let mut source = Source::open(disk, id.database, name)?;
    if (source.has_header && name.start > Lsn(0)) || source.has_record(name.start, |_| true)? {
        let reason = format!(
            "it is newer than the checkpoint, whose epoch is {}",
            id.epoch
        );
        return Err(corrupt(disk, name, 0, &reason));
    }
    Ok(())
}

pub(crate) fn corrupt(disk: &dyn Disk, name: SegmentName, offset: u64, reason: &str) -> Error {
    Error::Corrupt {
        path: disk.path().join(name.to_string()),
        offset,
        reason: reason.to_owned(),
    }
}
