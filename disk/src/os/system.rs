//! The calls that differ between Linux and other Unix systems.

#[cfg(target_os = "linux")]
pub(super) use linux::*;
#[cfg(not(target_os = "linux"))]
pub(super) use portable::*;

use rustix::io::Errno;

/// Whether a file system is saying that it does not have the call.
pub(super) fn is_unsupported(errno: Errno) -> bool {
    [Errno::INVAL, Errno::NOTSUP, Errno::OPNOTSUPP, Errno::NOSYS].contains(&errno)
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
mod linux {
    use super::is_unsupported;
    use crate::BLOCK_SIZE;
    use rustix::fs::{Advice, AtFlags, FallocateFlags, FlockOperation, FsWord, OFlags, StatxFlags};
    use rustix::io::{Errno, retry_on_intr};
    use rustix::thread::{SecureComputingMode, secure_computing_mode};
    use std::os::fd::AsRawFd;
    use std::{fs, io};

    pub fn disable_read_ahead(file: &fs::File) {
        // Advice that is refused costs only speed.
        let _ = rustix::fs::fadvise(file, 0, None, Advice::Random);
    }

    /// Turns on direct I/O, and returns the alignment that it demands.
    pub fn enable_direct(file: &fs::File) -> io::Result<usize> {
        let alignment = match rustix::fs::statx(file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN)
        {
            Ok(status) if status.stx_mask & StatxFlags::DIOALIGN.bits() != 0 => {
                status.stx_dio_offset_align.max(status.stx_dio_mem_align) as usize
            }
            _ => BLOCK_SIZE,
        };
        // An alignment of zero means that the file has no direct I/O.
        if !BLOCK_SIZE.is_multiple_of(alignment) {
            return Err(io::ErrorKind::Unsupported.into());
        }
        rustix::fs::fcntl_setfl(file, rustix::fs::fcntl_getfl(file)? | OFlags::DIRECT)?;
        Ok(alignment)
    }

    /// Allocates a range, growing the file if need be.
    pub fn reserve(file: &fs::File, offset: u64, length: u64) -> io::Result<()> {
        let flags = FallocateFlags::empty();
        match retry_on_intr(|| rustix::fs::fallocate(file, flags, offset, length)) {
            Err(errno) if is_unsupported(errno) => Err(io::ErrorKind::Unsupported.into()),
            result => Ok(result?),
        }
    }

    /// Whether writing to an allocated range is known to need no more space.
    pub fn overwrites_in_place(file: &fs::File) -> bool {
        const EXT4: FsWord = 0xEF53;
        const XFS: FsWord = 0x5846_5342;
        const TMPFS: FsWord = 0x0102_1994;
        rustix::fs::fstatfs(file).is_ok_and(|status| matches!(status.f_type, EXT4 | XFS | TMPFS))
    }

    pub fn punch_hole(file: &fs::File, offset: u64, length: u64) -> io::Result<()> {
        let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        match retry_on_intr(|| rustix::fs::fallocate(file, flags, offset, length)) {
            // Splitting an extent can itself need space.
            Err(errno) if is_unsupported(errno) || errno == Errno::NOSPC => Ok(()),
            result => Ok(result?),
        }
    }

    /// Whether a lock on `file` refuses reads and writes through other descriptors, as on SMB.
    pub fn has_mandatory_locks(file: &fs::File) -> bool {
        const CIFS: u32 = 0xFF53_4D42;
        const SMB2: u32 = 0xFE53_4D42;
        rustix::fs::fstatfs(file).is_ok_and(|status| matches!(status.f_type as u32, CIFS | SMB2))
    }

    /// As `flock`, on one byte beyond any data. The lock belongs to the descriptor too.
    pub fn lock_last_byte(file: &fs::File, operation: FlockOperation) -> io::Result<()> {
        let kind = match operation {
            FlockOperation::NonBlockingLockShared => libc::F_RDLCK,
            FlockOperation::NonBlockingLockExclusive => libc::F_WRLCK,
            _ => libc::F_UNLCK,
        };
        // SAFETY: the structure holds only integers.
        let mut range: libc::flock = unsafe { std::mem::zeroed() };
        range.l_type = kind as libc::c_short;
        (range.l_start, range.l_len) = (libc::off_t::MAX - 1, 1);
        // SAFETY: the descriptor is open, and this command only reads the `flock` that it is given.
        match unsafe { libc::fcntl(file.as_raw_fd(), libc::F_OFD_SETLK, &range) } {
            0 => Ok(()),
            _ => Err(match io::Error::last_os_error() {
                held if held.raw_os_error() == Some(libc::EACCES) => Errno::WOULDBLOCK.into(),
                error => error,
            }),
        }
    }

    /// Whether this thread is under a filter on system calls. The filter might forbid the call that
    /// asks, so the answer is read from a file if there is one.
    pub fn is_filtered() -> bool {
        let status = fs::read_to_string("/proc/thread-self/status").unwrap_or_default();
        let mode = status
            .lines()
            .find_map(|line| line.strip_prefix("Seccomp:"));
        mode.map_or_else(has_become_filtered, |mode| mode.trim() != "0")
    }

    /// As [`is_filtered`], cheaply enough for every batch.
    pub fn has_become_filtered() -> bool {
        // A kernel without filters does not know the question.
        !matches!(
            secure_computing_mode(),
            Ok(SecureComputingMode::Disabled) | Err(Errno::INVAL)
        )
    }
}

#[cfg(not(target_os = "linux"))]
mod portable {
    use std::{fs, io};

    pub fn disable_read_ahead(_: &fs::File) {}

    pub fn enable_direct(_: &fs::File) -> io::Result<usize> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn reserve(_: &fs::File, _offset: u64, _length: u64) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn overwrites_in_place(_: &fs::File) -> bool {
        false
    }

    pub fn punch_hole(_: &fs::File, _offset: u64, _length: u64) -> io::Result<()> {
        Ok(())
    }

    pub fn has_mandatory_locks(_: &fs::File) -> bool {
        false
    }

    pub fn lock_last_byte(_: &fs::File, _: rustix::fs::FlockOperation) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn is_filtered() -> bool {
        false
    }
}
