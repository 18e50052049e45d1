//! The lock on a file that keeps other programs out of a database.
//!
//! It covers one byte beyond any data. A lock on the whole file would refuse our own reads on Windows
//! and SMB, and on macOS and NFS it would collide with a lock on any other byte.
//!
//! It has a descriptor of its own. The kernel keeps the files of a ring open for a while after its
//! process has died, so a lock on one of those would refuse a quick restart.

use crate::system::{Lockable, NativeLockable, Sharing};
use std::{fs, io};

const LOCKED_BYTE: u64 = i64::MAX as u64 - 1;

/// Released when it is dropped.
pub(super) struct FileLock(NativeLockable);

impl FileLock {
    /// The error's kind is `WouldBlock` if another holds the lock. The file must be open for writing
    /// if the lock is exclusive.
    pub fn take(file: fs::File, sharing: Sharing) -> io::Result<Self> {
        let file: NativeLockable = Lockable::new(file);
        file.try_lock(LOCKED_BYTE, sharing)?;
        Ok(Self(file))
    }
}

impl Drop for FileLock {
    fn drop(&mut self) {
        // Closing is not enough: a child that is about to run another program has a copy, and
        // Windows may take its time.
        let _closing_is_the_fallback = self.0.unlock(LOCKED_BYTE);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_admits_many_readers_or_one_writer() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let take = |sharing| FileLock::take(file.reopen().unwrap(), sharing);
        let is_refused =
            |sharing| take(sharing).is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock);
        let readers = [Sharing::Shared; 2].map(|sharing| take(sharing).unwrap());
        assert!(is_refused(Sharing::Exclusive));
        drop(readers);
        let _writer = take(Sharing::Exclusive).unwrap();
        assert!(is_refused(Sharing::Shared) && is_refused(Sharing::Exclusive));
    }
}
