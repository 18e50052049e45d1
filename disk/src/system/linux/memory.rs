//! Mapped memory.
#![allow(unsafe_code)]

use crate::system::interface::{AlignedBuffer, Mapping};
use rustix::mm::{MapFlags, ProtFlags};
use std::ffi::c_void;
use std::{fs, io, ptr, slice};

/// A readable and writable mapping, unmapped when dropped.
struct Region {
    start: *mut c_void,
    length: usize,
}

// SAFETY: a region is the only owner of its mapping, which belongs to no thread.
unsafe impl Send for Region {}

impl Region {
    fn keep_from_children(&self) -> io::Result<()> {
        // SAFETY: the range is this mapping, and the advice leaves its contents alone.
        unsafe { rustix::mm::madvise(self.start, self.length, rustix::mm::Advice::LinuxDontFork) }?;
        Ok(())
    }
}

impl Drop for Region {
    fn drop(&mut self) {
        // SAFETY: this is the range that was mapped, and no borrow of it outlives `self`.
        let _ = unsafe { rustix::mm::munmap(self.start, self.length) };
    }
}

/// Page-aligned memory for direct I/O.
pub(crate) struct PrivateMemory(Region);

impl AlignedBuffer for PrivateMemory {
    fn new(length: usize) -> io::Result<Self> {
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: the kernel chooses the address, so no existing memory is affected.
        let start = unsafe {
            rustix::mm::mmap_anonymous(ptr::null_mut(), length, access, MapFlags::PRIVATE)
        }?;
        let region = Region { start, length };
        // A fork during a transfer could otherwise leave the data in the child's copy of a page.
        region.keep_from_children()?;
        Ok(Self(region))
    }

    fn bytes(&mut self) -> &mut [u8] {
        // SAFETY: the mapping is private, zeroed at first, and borrowed exclusively with `self`.
        unsafe { slice::from_raw_parts_mut(self.0.start.cast(), self.0.length) }
    }
}

/// A shared mapping of part of a file. Others may change the file, so no reference to it is made.
pub(super) struct FileMapping(Region);

impl FileMapping {
    pub fn new(file: &fs::File, offset: u64, length: usize) -> io::Result<Self> {
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: the kernel chooses the address, so no existing memory is affected.
        let start = unsafe {
            rustix::mm::mmap(
                ptr::null_mut(),
                length,
                access,
                MapFlags::SHARED,
                file,
                offset,
            )
        }?;
        let region = Region { start, length };
        region.keep_from_children()?;
        // Taking the faults now is cheaper, and gives an error where a store would give a signal.
        // SAFETY: the range is the mapping just made, and the advice leaves its contents alone.
        match unsafe { rustix::mm::madvise(start, length, rustix::mm::Advice::LinuxPopulateWrite) }
        {
            // Kernels before 5.14 do not know this advice.
            Ok(()) | Err(rustix::io::Errno::INVAL) => {}
            Err(error) => return Err(error.into()),
        }
        Ok(Self(region))
    }
}

impl Mapping for FileMapping {
    fn write(&mut self, offset: usize, bytes: &[u8]) {
        assert!(offset <= self.0.length && bytes.len() <= self.0.length - offset);
        // SAFETY: the range lies within the mapping, into which no reference such as `bytes` points.
        unsafe {
            let target = self.0.start.cast::<u8>().add(offset);
            ptr::copy_nonoverlapping(bytes.as_ptr(), target, bytes.len());
        }
    }
}
