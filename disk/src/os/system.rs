//! The calls that differ between Linux and other Unix systems.

#[cfg(target_os = "linux")]
pub(super) use linux::*;
#[cfg(not(target_os = "linux"))]
pub(super) use portable::*;

#[cfg(target_os = "linux")]
mod linux {
    use crate::BLOCK_SIZE;
    use rustix::fs::{Advice, AtFlags, FallocateFlags, OFlags, StatxFlags};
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

    pub fn punch_hole(_: &fs::File, _offset: u64, _length: u64) -> io::Result<()> {
        Ok(())
    }
}
