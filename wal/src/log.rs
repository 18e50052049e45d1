//! The writing side of the log, as its users see it.

use crate::format::SegmentName;
use crate::group::{Goal, Group, Guard};
use crate::writer::{Body, Writer};
use crate::{Durability, LogId, LogOptions, LogStats, Lsn, Result, segment};
use nought_disk::Disk;
use nought_sync::AtomicU64;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;

/// One epoch's log, open for appending from any number of threads. It starts none of its own.
///
/// After a failed write or sync, every call fails. Dropping it writes nothing.
// Every commit writes to it, so it shares no cache line with what its owner only reads.
#[repr(align(128))]
pub struct Log {
    id: LogId,
    group: Group,
    /// A copy of the writer's end, to be read without the lock.
    end: AtomicU64,
}

impl Log {
    /// Starts a durable, empty log at `Lsn(0)`, in place of any earlier attempt at this epoch.
    pub fn create(disk: Arc<dyn Disk>, id: LogId, options: LogOptions) -> Result<Self> {
        let writer = Writer::create(disk.clone(), id, options)?;
        Ok(Self {
            id,
            group: Group::new(disk, writer),
            end: AtomicU64::new(0),
        })
    }

    /// The name that the log was created under.
    pub fn id(&self) -> LogId {
        self.id
    }

    /// Appends a record of under 4 GiB, waits as asked, and returns the position after it.
    pub fn commit(&self, record: &[u8], durability: Durability) -> Result<Lsn> {
        self.commit_parts(&[record], durability)
    }

    /// As [`Log::commit`], for the record that `parts` make end to end.
    pub fn commit_parts(&self, parts: &[&[u8]], durability: Durability) -> Result<Lsn> {
        let Ok(length) = u32::try_from(parts.iter().map(|part| part.len()).sum::<usize>()) else {
            let cause = io::Error::new(io::ErrorKind::InvalidInput, "a record must be under 4 GiB");
            return Err(nought_disk::Error::new("write to", self.group.disk.path(), cause).into());
        };
        let body = Body::new(parts, length);
        let mut state = self.group.lock_usable()?;
        let start = state.writer.end;
        self.group.write(&mut state, |writer| {
            writer.append(&body)?;
            match durability {
                Durability::Written => writer.write_buffer(),
                Durability::Synced | Durability::Buffered => Ok(()),
            }
        })?;
        let end = state.writer.end;
        self.end.store(end.0, Ordering::Release);
        if durability == Durability::Synced || state.writer.has_too_many_open() {
            drop(self.group.wait_for(state, Goal::Commit { start, end })?);
        }
        Ok(end)
    }

    /// The position after the last record. Only a commit moves it.
    pub fn end(&self) -> Lsn {
        Lsn(self.end.load(Ordering::Acquire))
    }

    /// Makes every earlier commit survive the death of the process. It also notes how far the log
    /// is synced, so that the last commits before a pause are not mistaken for a torn tail.
    pub fn write_buffered(&self) -> Result<()> {
        let mut state = self.group.lock_usable()?;
        self.group.write(&mut state, |writer| {
            writer.write_buffer()?;
            writer.refresh_note()
        })
    }

    /// Makes every earlier commit durable, along with the proof that it is, so that damage to any
    /// of them is reported.
    pub fn sync(&self) -> Result<()> {
        let state = self.group.lock_usable()?;
        let end = state.writer.end;
        let mut state = self.group.wait_for(state, Goal::Synced(end))?;
        self.group.write(&mut state, Writer::refresh_note)?;
        self.group.wait_for(state, Goal::Proven(end)).map(drop)
    }

    /// Removes older epochs, and the segments that lie wholly before a durable checkpoint. If no
    /// record follows the checkpoint, the log shrinks to its first size.
    pub fn trim(&self, before: Lsn) -> Result<()> {
        let mut state = self.group.lock_usable()?;
        if before == state.writer.end {
            self.group.write(&mut state, Writer::start_small_segment)?;
        }
        self.remove_before(state, before)
    }

    /// Drops every record, which a durable checkpoint at [`end`](Self::end) must cover, and leaves
    /// one block that reads as empty from there.
    pub fn close(&self) -> Result<()> {
        let mut state = self.group.lock_usable()?;
        state.is_closed = true;
        self.group.write(&mut state, Writer::start_last_segment)?;
        let end = state.writer.end;
        self.remove_before(state, end)
    }

    /// Fails if a commit would. A note may have failed after the commit that it tells of succeeded.
    pub fn check_usable(&self) -> Result<()> {
        self.group.lock_usable().map(drop)
    }

    /// What the log has done so far.
    pub fn stats(&self) -> LogStats {
        self.group.lock().writer.stats()
    }

    fn remove_before(&self, mut state: Guard<'_>, position: Lsn) -> Result<()> {
        let start = state.writer.forget_before(position);
        // A reader must always find a durable segment at or before its checkpoint.
        drop(self.group.wait_for(state, Goal::Anchored(start))?);
        let first = SegmentName::new(self.id, start);
        Ok(segment::remove_where(&*self.group.disk, |name| {
            *name < first
        })?)
    }
}
