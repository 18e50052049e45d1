//! Memory from the system, for frames. It takes no room until it is touched.

#![allow(unsafe_code)]

use std::io;
use std::ops::Range;
use std::ptr::NonNull;

/// One private mapping, unmapped when it is dropped.
pub(super) struct Memory {
    base: NonNull<u8>,
    size: usize,
}

// SAFETY: the mapping is plain memory, and this type makes no reference into it.
unsafe impl Send for Memory {}
// SAFETY: as above.
unsafe impl Sync for Memory {}

impl Memory {
    pub(super) fn new(size: usize) -> io::Result<Self> {
        let base = NonNull::new(system::map(size)?.cast()).ok_or(io::ErrorKind::OutOfMemory)?;
        Ok(Self { base, size })
    }

    #[inline]
    pub(super) fn base(&self) -> NonNull<u8> {
        self.base
    }

    /// Lets the system take the whole pages of memory within `bytes`, whose contents are lost.
    ///
    /// # Safety
    /// No reference to any of the bytes may exist.
    pub(super) unsafe fn release(&self, bytes: Range<usize>) {
        let pages = whole_pages(bytes.start..bytes.end.min(self.size), system::page_size());
        if !pages.is_empty() {
            let start = self.base.as_ptr().wrapping_add(pages.start);
            // SAFETY: the range is inside the mapping, and by the contract nothing refers to it.
            unsafe { system::release(start.cast(), pages.len()) };
        }
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        // SAFETY: this is the range that was mapped, and every reference into it borrows its owner.
        unsafe { system::unmap(self.base.as_ptr().cast(), self.size) };
    }
}

/// A page of memory is 4, 16 or 64 KiB, so it may be smaller than a frame or hold several.
fn whole_pages(bytes: Range<usize>, page_size: usize) -> Range<usize> {
    bytes.start.next_multiple_of(page_size)..bytes.end / page_size * page_size
}

#[cfg(unix)]
mod system {
    use rustix::mm::{MapFlags, ProtFlags, mmap_anonymous, munmap};
    use std::ffi::c_void;
    use std::io;

    pub use rustix::param::page_size;

    pub fn map(size: usize) -> io::Result<*mut c_void> {
        let protection = ProtFlags::READ | ProtFlags::WRITE;
        let flags = MapFlags::PRIVATE | MapFlags::NORESERVE;
        // SAFETY: the kernel chooses the address, so no memory in use is replaced.
        let base = unsafe { mmap_anonymous(std::ptr::null_mut(), size, protection, flags)? };
        #[cfg(target_os = "linux")]
        {
            use rustix::mm::{Advice, madvise};
            const HUGE_PAGE: usize = 2 << 20;
            // A forked child has no use for the frames, and sharing them would slow every write.
            // SAFETY: the range is the mapping, and the advice changes no contents.
            let _only_advice = unsafe { madvise(base, size, Advice::LinuxDontFork) };
            // The first frames use small pages, so that a small database does not occupy a huge one.
            // Where small pages are 16 or 64 KiB, a huge one is 32 or 512 MiB, which is too coarse.
            if size > HUGE_PAGE && page_size() == 4096 {
                let (rest, length) = (base.wrapping_byte_add(HUGE_PAGE), size - HUGE_PAGE);
                // SAFETY: the range is inside the mapping, and the advice changes no contents.
                let _only_advice = unsafe { madvise(rest, length, Advice::LinuxHugepage) };
            }
        }
        Ok(base)
    }

    /// # Safety
    /// The range must be whole pages of a mapping, to which nothing refers.
    pub unsafe fn release(start: *mut c_void, size: usize) {
        #[cfg(target_os = "linux")]
        // SAFETY: by the contract.
        let _stays_resident =
            unsafe { rustix::mm::madvise(start, size, rustix::mm::Advice::LinuxDontNeed) };
        // On macOS, `MADV_DONTNEED` would keep the contents.
        #[cfg(target_os = "macos")]
        // SAFETY: by the contract.
        let _stays_resident = unsafe { libc::madvise(start, size, libc::MADV_FREE) };
    }

    /// # Safety
    /// The range must be a whole mapping, to which nothing refers.
    pub unsafe fn unmap(base: *mut c_void, size: usize) {
        // SAFETY: by the contract.
        let _nothing_to_do = unsafe { munmap(base, size) };
    }
}

#[cfg(windows)]
mod system {
    use std::ffi::c_void;
    use std::{io, ptr};
    use windows_sys::Win32::System::Memory::{
        MEM_COMMIT, MEM_RELEASE, MEM_RESERVE, MEM_RESET, PAGE_READWRITE, VirtualAlloc, VirtualFree,
        VirtualUnlock,
    };
    use windows_sys::Win32::System::SystemInformation::{GetSystemInfo, SYSTEM_INFO};

    pub fn page_size() -> usize {
        let mut system = SYSTEM_INFO::default();
        // SAFETY: the structure is writable.
        unsafe { GetSystemInfo(&mut system) };
        system.dwPageSize as usize
    }

    /// All of it is committed at once, so that a shortage fails the opening and not some later call.
    pub fn map(size: usize) -> io::Result<*mut c_void> {
        // SAFETY: the system chooses the address, so no memory in use is replaced.
        let base =
            unsafe { VirtualAlloc(ptr::null(), size, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE) };
        if base.is_null() {
            return Err(io::Error::last_os_error());
        }
        Ok(base)
    }

    /// # Safety
    /// The range must be whole pages of a mapping, to which nothing refers.
    pub unsafe fn release(start: *mut c_void, size: usize) {
        // SAFETY: by the contract. The pages stay committed, and the second call, on pages that are
        // not locked, only takes them out of the working set.
        unsafe {
            VirtualAlloc(start, size, MEM_RESET, PAGE_READWRITE);
            VirtualUnlock(start, size);
        }
    }

    /// # Safety
    /// The range must be a whole mapping, to which nothing refers.
    pub unsafe fn unmap(base: *mut c_void, _size: usize) {
        // SAFETY: by the contract.
        unsafe { VirtualFree(base, 0, MEM_RELEASE) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pool::FRAME_STRIDE;

    #[test]
    fn a_release_spares_the_bytes_around_it() {
        for frames in [0..0, 1..2, 3..12, 7..40, 33..64] {
            let memory = Memory::new(64 * FRAME_STRIDE).unwrap();
            let bytes = frames.start * FRAME_STRIDE..frames.end * FRAME_STRIDE;
            // SAFETY: the range is the mapping, and no reference to it exists during the release.
            let all = unsafe {
                memory.base().write_bytes(0xff, memory.size);
                memory.release(bytes.clone());
                std::slice::from_raw_parts(memory.base().as_ptr(), memory.size)
            };
            let mut around = all[..bytes.start].iter().chain(&all[bytes.end..]);
            assert!(around.all(|&byte| byte == 0xff), "{frames:?}");
        }
    }

    #[test]
    fn only_whole_pages_are_released_whatever_their_size() {
        let frames = FRAME_STRIDE..17 * FRAME_STRIDE;
        assert_eq!(whole_pages(frames.clone(), 4 << 10), 12 << 10..136 << 10);
        assert_eq!(whole_pages(frames.clone(), 16 << 10), 16 << 10..128 << 10);
        assert_eq!(whole_pages(frames, 64 << 10), 64 << 10..128 << 10);
        assert!(whole_pages(FRAME_STRIDE..9 * FRAME_STRIDE, 64 << 10).is_empty());
    }
}
