//! macOS: syncs that flush the drive, uncached I/O, and holes.
#![allow(unsafe_code)]

use super::interface::{AlignedBuffer, Files, Mapping, Native, System};
use super::unavailable::Unavailable;
use rustix::io::retry_on_intr;
use std::os::fd::AsRawFd;
use std::{fs, io};

impl Files for Native {
    type Rings = Unavailable;
    type AlignedBuffer = PaddedMemory;

    fn sync_data(file: &fs::File) -> io::Result<()> {
        Self::sync_all(file)
    }

    /// `fsync` leaves the data in the drive's cache. It serves only where a file system does not
    /// have the full flush, and never after one that was tried and has failed.
    fn sync_all(file: &fs::File) -> io::Result<()> {
        match retry_on_intr(|| rustix::fs::fcntl_fullfsync(file)).map_err(io::Error::from) {
            Err(error) if Self::is_unsupported(&error) => {
                Ok(retry_on_intr(|| rustix::fs::fsync(file))?)
            }
            result => result,
        }
    }

    fn disable_read_ahead(file: &fs::File) {
        // SAFETY: the descriptor is open, and this command takes an integer.
        let _only_advice = unsafe { libc::fcntl(file.as_raw_fd(), libc::F_RDAHEAD, 0) };
    }

    /// Any transfer works, but one that is not aligned goes through the cache after all.
    fn enable_direct(file: &fs::File, block_size: usize) -> io::Result<usize> {
        rustix::fs::fcntl_nocache(file, true)?;
        Ok(block_size)
    }

    /// APFS copies on write, so no space can be set aside for the writes to come.
    fn allocate(file: &fs::File, size: u64) -> io::Result<()> {
        file.set_len(size)
    }

    fn punch_hole(file: &fs::File, offset: u64, length: u64) -> io::Result<()> {
        let hole = libc::fpunchhole_t {
            fp_flags: 0,
            reserved: 0,
            fp_offset: offset.cast_signed(),
            fp_length: length.cast_signed(),
        };
        // SAFETY: the descriptor is open, and this command only reads the structure.
        match unsafe { libc::fcntl(file.as_raw_fd(), libc::F_PUNCHHOLE, &raw const hole) } {
            -1 => Err(io::Error::last_os_error()),
            _ => Ok(()),
        }
    }

    /// Where every write needs new space, any store might find the disk full.
    fn map(_: &fs::File, _offset: u64, _length: usize) -> Option<Box<dyn Mapping>> {
        None
    }
}

/// The largest page of memory that a Mac has.
const PAGE_BYTES: usize = 16 << 10;

/// Memory with a page to spare, so that an aligned range lies within it.
pub(crate) struct PaddedMemory(Box<[u8]>);

impl AlignedBuffer for PaddedMemory {
    fn new(length: usize) -> io::Result<Self> {
        Ok(Self(vec![0; length + PAGE_BYTES].into()))
    }

    fn bytes(&mut self) -> &mut [u8] {
        let (address, length) = (self.0.as_ptr().addr(), self.0.len() - PAGE_BYTES);
        &mut self.0[address.next_multiple_of(PAGE_BYTES) - address..][..length]
    }
}
