//! Mapped memory.
#![allow(unsafe_code)]

use rustix::mm::{MapFlags, ProtFlags};
use std::ffi::c_void;
use std::{io, ptr, slice};

/// A readable and writable mapping, unmapped when dropped.
struct Region {
    start: *mut c_void,
    length: usize,
}

// SAFETY: a region is the only owner of its mapping, which belongs to no thread.
unsafe impl Send for Region {}

impl Drop for Region {
    fn drop(&mut self) {
        // SAFETY: this is the range that was mapped, and no borrow of it outlives `self`.
        let _ = unsafe { rustix::mm::munmap(self.start, self.length) };
    }
}

/// Page-aligned memory for direct I/O.
pub(super) struct AlignedBuffer(Region);

impl AlignedBuffer {
    pub fn new(length: usize) -> io::Result<Self> {
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: the kernel chooses the address, so no existing memory is affected.
        let start = unsafe {
            rustix::mm::mmap_anonymous(ptr::null_mut(), length, access, MapFlags::PRIVATE)
        }?;
        let region = Region { start, length };
        // A fork during a transfer could otherwise leave the data in the child's copy of a page.
        #[cfg(target_os = "linux")]
        // SAFETY: the range is the mapping just made, and the advice leaves its contents alone.
        unsafe { rustix::mm::madvise(start, length, rustix::mm::Advice::LinuxDontFork) }?;
        Ok(Self(region))
    }

    pub fn bytes(&mut self) -> &mut [u8] {
        // SAFETY: the mapping is private, zeroed at first, and borrowed exclusively with `self`.
        unsafe { slice::from_raw_parts_mut(self.0.start.cast(), self.0.length) }
    }
}
