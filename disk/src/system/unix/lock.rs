//! `flock` on a directory, and open file description (OFD) locks on the bytes of a file.
#![allow(unsafe_code)]

use super::fork::ParentOnly;
use crate::system::interface::{Lockable, Sharing};
use libc::{c_int, c_short, off_t};
use rustix::fs::FlockOperation;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::{fs, io};

/// The first release takes this same lock, and no other.
pub(crate) struct DirectoryLock(ParentOnly);

impl DirectoryLock {
    pub fn take(directory: fs::File, sharing: Sharing) -> io::Result<Self> {
        let lock = Self(ParentOnly::new(directory));
        lock.set(match sharing {
            Sharing::Shared => FlockOperation::NonBlockingLockShared,
            Sharing::Exclusive => FlockOperation::NonBlockingLockExclusive,
        })?;
        Ok(lock)
    }

    fn set(&self, operation: FlockOperation) -> io::Result<()> {
        Ok(rustix::fs::flock(self.0.get()?, operation)?)
    }
}

impl Drop for DirectoryLock {
    fn drop(&mut self) {
        // Closing is not enough: a child that is about to run another program has a copy.
        let _closing_is_the_fallback = self.set(FlockOperation::Unlock);
    }
}

// These are of a different type on each system.
const SHARED: c_short = libc::F_RDLCK as _;
const EXCLUSIVE: c_short = libc::F_WRLCK as _;
const UNLOCKED: c_short = libc::F_UNLCK as _;

/// Sets or tests a lock on a range that is not empty, and returns the kind that a test has found.
fn control(
    file: &fs::File,
    command: c_int,
    kind: c_short,
    bytes: Range<u64>,
) -> io::Result<c_short> {
    // SAFETY: the structure holds only integers.
    let mut lock: libc::flock = unsafe { std::mem::zeroed() };
    lock.l_type = kind;
    (lock.l_start, lock.l_len) = (bytes.start as off_t, (bytes.end - bytes.start) as off_t);
    // SAFETY: the descriptor is open, and a command on locks uses only the `flock` that it is given.
    if unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut lock) } == 0 {
        return Ok(lock.l_type);
    }
    Err(match io::Error::last_os_error() {
        held if held.raw_os_error() == Some(libc::EACCES) => io::ErrorKind::WouldBlock.into(),
        error => error,
    })
}

pub(super) fn is_locked(file: &fs::File, bytes: Range<u64>) -> io::Result<bool> {
    Ok(control(file, libc::F_OFD_GETLK, EXCLUSIVE, bytes)? != UNLOCKED)
}

impl Lockable for ParentOnly {
    fn new(file: fs::File) -> Self {
        Self::new(file)
    }

    fn file(&self) -> io::Result<&fs::File> {
        self.get()
    }

    fn try_lock(&self, byte: u64, sharing: Sharing) -> io::Result<()> {
        let kind = match sharing {
            Sharing::Shared => SHARED,
            Sharing::Exclusive => EXCLUSIVE,
        };
        control(self.get()?, libc::F_OFD_SETLK, kind, byte..byte + 1).map(drop)
    }

    fn unlock(&self, byte: u64) -> io::Result<()> {
        control(self.get()?, libc::F_OFD_SETLK, UNLOCKED, byte..byte + 1).map(drop)
    }
}
