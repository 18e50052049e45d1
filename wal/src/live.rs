//! Reads a log that another process may be appending to, and trimming.
//!
//! 1. It opens its segments at once and in order, and the writer removes them in that order. So if
//!    opening succeeds, it holds every record that had been written when it began.
//! 2. It then finds its end, and reads no further. So it finishes however fast the writer is.
//! 3. A record that is not valid may be one that is being written. It is damaged only if a note says
//!    that it was synced, and the notes are read before the records.

use crate::format::{RECORD_HEADER_SIZE, SegmentName};
use crate::reader::{BAD_HEADER, MISSING, Records, corrupt, damage};
use crate::source::Source;
use crate::{LogId, Lsn, Result, segment};
use nought_disk::Disk;
use std::path::PathBuf;
use std::sync::Arc;

/// Reads the records that a log has at one moment, and changes nothing.
pub struct LiveReader {
    disk: Arc<dyn Disk>,
    /// The first is that of `start`.
    sources: Vec<Source>,
    current: usize,
    start: Lsn,
    /// Where the record last returned starts, and where the next does.
    latest: Lsn,
    position: Lsn,
    /// There is none while it is being looked for.
    end: Option<Lsn>,
    noted: Lsn,
}

impl LiveReader {
    /// Prepares to read from `from`, up to the end or to the first record that `is_unwanted`. A trim
    /// at the same moment can make this fail, as if a segment were missing.
    pub fn open(
        disk: Arc<dyn Disk>,
        id: LogId,
        from: Lsn,
        mut is_unwanted: impl FnMut(&[u8]) -> bool,
    ) -> Result<Self> {
        let mut reader = Self::open_segments(disk, id, from)?;
        let end = loop {
            match reader.next_record()?.map(&mut is_unwanted) {
                Some(false) => {}
                Some(true) => break reader.latest,
                None => break reader.check_end(id)?,
            }
        };
        (reader.current, reader.position, reader.end) = (0, from, Some(end));
        Ok(reader)
    }

    fn open_segments(disk: Arc<dyn Disk>, id: LogId, from: Lsn) -> Result<Self> {
        let mut names = segment::list(&*disk)?;
        names.retain(|name| name.epoch == id.epoch);
        let Some(first) = names.iter().rposition(|name| name.start <= from) else {
            return Err(corrupt(&*disk, SegmentName::new(id, from), 0, MISSING));
        };
        let open = |name: &SegmentName| Source::open(&*disk, id.database, *name);
        let sources = (names[first..].iter().map(open)).collect::<Result<Vec<_>>>()?;
        let mut noted = sources.iter().filter_map(|source| source.note).max();
        // A segment that has just been made has no header yet, and the one before it is still there.
        if !sources[0].has_header {
            match names[..first].last().map(open).transpose()? {
                Some(before) if before.has_header && names[first].start == from => {
                    noted = noted.max(before.note);
                }
                _ => return Err(corrupt(&*disk, names[first], 0, BAD_HEADER)),
            }
        }
        Ok(Self {
            disk,
            sources,
            current: 0,
            start: from,
            latest: from,
            position: from,
            end: None,
            noted: noted.unwrap_or_default(),
        })
    }

    /// Fails if the place at which the valid records have ended is not the end of the log.
    fn check_end(&self, id: LogId) -> Result<Lsn> {
        let (source, next) = (
            &self.sources[self.current],
            SegmentName::new(id, self.position),
        );
        // A note may vouch for a segment that was made after the directory was listed.
        let goes_on = || segment::list(&*self.disk).map(|names| names.contains(&next));
        if self.noted > self.position && (source.name == next || !goes_on()?) {
            return Err(damage(&*self.disk, source, self.position));
        }
        Ok(self.position)
    }

    /// Makes its records durable, unless they are known to be. The writer may not have got to that.
    pub fn sync(&self) -> Result<()> {
        let end = self.end.unwrap_or(self.start);
        let first = self.noted.max(self.start);
        let is_needed = |at: &usize| {
            let next = self.sources.get(at + 1);
            first < end
                && self.sources[*at].name.start < end
                && next.is_none_or(|next| next.name.start > first)
        };
        let unsynced = (0..self.sources.len()).filter(is_needed);
        let mut has_new_name = false;
        for source in unsynced.map(|at| &self.sources[at]) {
            source.sync()?;
            // A segment gets its note once its name is durable.
            has_new_name |= source.note.is_none();
        }
        if has_new_name {
            self.disk.sync()?;
        }
        Ok(())
    }

    /// The position after the record last returned.
    pub fn position(&self) -> Lsn {
        self.position
    }
}

impl Records for LiveReader {
    fn next_record(&mut self) -> Result<Option<&[u8]>> {
        if self.end == Some(self.position) {
            return Ok(None);
        }
        let next = self.sources.get(self.current + 1);
        if next.is_some_and(|next| next.name.start == self.position) {
            self.sources[self.current].free_buffer();
            self.current += 1;
        }
        let source = &mut self.sources[self.current];
        let body = match source.has_header {
            true => source.read_record(self.position)?,
            false => None,
        };
        let Some(body) = body else {
            // It was valid when the end was looked for.
            return (self.end).map_or(Ok(None), |_| {
                Err(damage(&*self.disk, source, self.position))
            });
        };
        self.latest = self.position;
        self.position.0 += (RECORD_HEADER_SIZE + body.len()) as u64;
        Ok(Some(source.body(body)))
    }

    fn location(&self) -> (PathBuf, u64) {
        let name = self.sources[self.current].name;
        (
            self.disk.path().join(name.to_string()),
            name.offset_of(self.latest),
        )
    }
}
