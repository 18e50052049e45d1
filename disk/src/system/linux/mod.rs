//! Linux: io_uring, direct I/O, holes, and a mapped log.

mod filter;
mod memory;
mod ring;

use super::interface::{Files, Mapping, Native, System};
use memory::FileMapping;
use rustix::fs::{Advice, AtFlags, FallocateFlags, FsWord, OFlags, StatxFlags};
use std::{fs, io};

fn fallocate(file: &fs::File, flags: FallocateFlags, offset: u64, length: u64) -> io::Result<()> {
    let call = || rustix::fs::fallocate(file, flags, offset, length);
    Ok(rustix::io::retry_on_intr(call)?)
}

/// Whether writing to an allocated range is known to need no more space.
fn overwrites_in_place(file: &fs::File) -> bool {
    const EXT4: FsWord = 0xEF53;
    const XFS: FsWord = 0x5846_5342;
    const TMPFS: FsWord = 0x0102_1994;
    rustix::fs::fstatfs(file).is_ok_and(|status| matches!(status.f_type, EXT4 | XFS | TMPFS))
}

impl Files for Native {
    type Rings = ring::RingPool;
    type AlignedBuffer = memory::PrivateMemory;

    fn sync_data(file: &fs::File) -> io::Result<()> {
        file.sync_data()
    }

    fn sync_all(file: &fs::File) -> io::Result<()> {
        file.sync_all()
    }

    fn disable_read_ahead(file: &fs::File) {
        let _only_advice = rustix::fs::fadvise(file, 0, None, Advice::Random);
    }

    fn enable_direct(file: &fs::File, block_size: usize) -> io::Result<usize> {
        let alignment = match rustix::fs::statx(file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN)
        {
            Ok(status) if status.stx_mask & StatxFlags::DIOALIGN.bits() != 0 => {
                status.stx_dio_offset_align.max(status.stx_dio_mem_align) as usize
            }
            _ => block_size,
        };
        // An alignment of zero means that the file has no direct I/O.
        if !block_size.is_multiple_of(alignment) {
            return Err(io::ErrorKind::Unsupported.into());
        }
        rustix::fs::fcntl_setfl(file, rustix::fs::fcntl_getfl(file)? | OFlags::DIRECT)?;
        Ok(alignment)
    }

    fn allocate(file: &fs::File, size: u64) -> io::Result<()> {
        match fallocate(file, FallocateFlags::empty(), 0, size) {
            Err(error) if Self::is_unsupported(&error) => file.set_len(size),
            result => result,
        }
    }

    fn punch_hole(file: &fs::File, offset: u64, length: u64) -> io::Result<()> {
        let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        fallocate(file, flags, offset, length)
    }

    fn map(file: &fs::File, offset: u64, length: usize) -> Option<Box<dyn Mapping>> {
        // A store into a mapping has no way to report a full disk, other than a fatal signal.
        if !overwrites_in_place(file) {
            return None;
        }
        fallocate(file, FallocateFlags::empty(), offset, length as u64).ok()?;
        Some(Box::new(FileMapping::new(file, offset, length).ok()?))
    }
}
