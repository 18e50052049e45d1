//! The calls that differ between Linux and other Unix systems.

#[cfg(target_os = "linux")]
pub(super) use linux::*;
#[cfg(not(target_os = "linux"))]
pub(super) use portable::*;

#[cfg(target_os = "linux")]
mod linux {
    use crate::BLOCK_SIZE;
    use rustix::fs::{Advice, AtFlags, FallocateFlags, FsWord, OFlags, StatxFlags};
    use rustix::io::{Errno, retry_on_intr};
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
            Err(Errno::OPNOTSUPP | Errno::INVAL) => Err(io::ErrorKind::Unsupported.into()),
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
            Ok(()) | Err(Errno::OPNOTSUPP | Errno::NOSYS | Errno::NOSPC) => Ok(()),
            Err(error) => Err(error.into()),
        }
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
}
