//! Locks on the bytes of a file. They are mandatory, so they must lie beyond any data.

use super::errors::is_any_of;
use super::overlapped::complete;
use crate::system::interface::{Lockable, Sharing};
use std::ops::Range;
use std::{fs, io};
use windows_sys::Win32::Foundation::ERROR_LOCK_VIOLATION;
use windows_sys::Win32::Storage::FileSystem::{
    LOCKFILE_EXCLUSIVE_LOCK, LOCKFILE_FAIL_IMMEDIATELY, LockFileEx, UnlockFileEx,
};

/// The low and the high half of a range's length.
fn halves(bytes: &Range<u64>) -> (u32, u32) {
    let length = bytes.end - bytes.start;
    (length as u32, (length >> 32) as u32)
}

fn try_lock(file: &fs::File, bytes: &Range<u64>, sharing: Sharing) -> io::Result<()> {
    let flags = match sharing {
        Sharing::Shared => LOCKFILE_FAIL_IMMEDIATELY,
        Sharing::Exclusive => LOCKFILE_FAIL_IMMEDIATELY | LOCKFILE_EXCLUSIVE_LOCK,
    };
    let (low, high) = halves(bytes);
    // SAFETY: the handle and the structure are valid until the call is over.
    let lock = |file, call| unsafe { LockFileEx(file, flags, 0, low, high, call) };
    match complete(file, bytes.start, lock) {
        Err(error) if is_any_of(&error, &[ERROR_LOCK_VIOLATION]) => {
            Err(io::ErrorKind::WouldBlock.into())
        }
        result => result.map(drop),
    }
}

fn unlock(file: &fs::File, bytes: &Range<u64>) -> io::Result<()> {
    let (low, high) = halves(bytes);
    // SAFETY: as in `try_lock`.
    let unlock = |file, call| unsafe { UnlockFileEx(file, 0, low, high, call) };
    complete(file, bytes.start, unlock).map(drop)
}

/// No call asks about locks, so this tries one that any other would refuse.
pub(super) fn is_locked(file: &fs::File, bytes: &Range<u64>) -> io::Result<bool> {
    match try_lock(file, bytes, Sharing::Exclusive) {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(true),
        result => result.and_then(|()| unlock(file, bytes)).map(|()| false),
    }
}

pub(crate) struct LockHandle(fs::File);

impl Lockable for LockHandle {
    fn new(file: fs::File) -> Self {
        Self(file)
    }

    fn file(&self) -> io::Result<&fs::File> {
        Ok(&self.0)
    }

    fn try_lock(&self, byte: u64, sharing: Sharing) -> io::Result<()> {
        try_lock(&self.0, &(byte..byte + 1), sharing)
    }

    fn unlock(&self, byte: u64) -> io::Result<()> {
        unlock(&self.0, &(byte..byte + 1))
    }
}
