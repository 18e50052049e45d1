//! Locks that keep other programs out of a database.
//!
//! Each has a descriptor of its own. The kernel keeps the files of a ring open for a while after its
//! process has died, so a lock on one of those would refuse a quick restart.

use super::fork::ParentOnly;
use super::system;
use rustix::fs::FlockOperation;
use std::{fs, io};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sharing {
    Shared,
    Exclusive,
}

/// A lock on a directory or a file, released when it is dropped.
pub(super) struct Lock {
    file: ParentOnly,
    is_range: bool,
}

impl Lock {
    /// The error's kind is `WouldBlock` if another holds the lock.
    pub fn on_directory(directory: fs::File, sharing: Sharing) -> io::Result<Self> {
        Self::take(directory, sharing, false)
    }

    /// As [`Lock::on_directory`]. The file must be open for writing if the lock is exclusive.
    pub fn on_file(file: fs::File, sharing: Sharing) -> io::Result<Self> {
        // Where locks are mandatory, one on the whole file would refuse our other descriptor.
        let is_range = system::has_mandatory_locks(&file);
        Self::take(file, sharing, is_range)
    }

    fn take(file: fs::File, sharing: Sharing, is_range: bool) -> io::Result<Self> {
        let file = ParentOnly::new(file);
        let lock = Self { file, is_range };
        lock.set(match sharing {
            Sharing::Shared => FlockOperation::NonBlockingLockShared,
            Sharing::Exclusive => FlockOperation::NonBlockingLockExclusive,
        })?;
        Ok(lock)
    }

    fn set(&self, operation: FlockOperation) -> io::Result<()> {
        match self.file.get() {
            Some(file) if self.is_range => system::lock_last_byte(file, operation),
            Some(file) => Ok(rustix::fs::flock(file, operation)?),
            None => Ok(()),
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough: a child that is about to run another program has a copy.
        let _closing_is_the_fallback = self.set(FlockOperation::Unlock);
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn either_kind_of_lock_admits_many_readers_or_one_writer() {
        let file = tempfile::NamedTempFile::new().unwrap();
        for is_range in [false, true] {
            let take = |sharing| Lock::take(file.reopen().unwrap(), sharing, is_range);
            let is_refused = |sharing| {
                take(sharing).is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
            };
            let readers = [Sharing::Shared; 2].map(|sharing| take(sharing).unwrap());
            assert!(is_refused(Sharing::Exclusive));
            drop(readers);
            let _writer = take(Sharing::Exclusive).unwrap();
            assert!(is_refused(Sharing::Shared) && is_refused(Sharing::Exclusive));
        }
    }
}
