//! Hints that move memory into the processor's cache.

#![allow(unsafe_code)]

use std::ops::Range;

/// Starts moving `bytes` into the processor's cache.
#[inline]
pub fn prefetch(bytes: &[u8]) {
    prefetch_lines(bytes.as_ptr_range());
}

#[inline]
pub(crate) fn prefetch_lines(range: Range<*const u8>) {
    let mut line = range.start.map_addr(|address| address & !63);
    while line < range.end {
        prefetch_address(line);
        line = line.wrapping_add(64);
    }
}

/// Starts moving the first line of `value` into the processor's cache.
#[inline]
pub fn prefetch_value<T>(value: &T) {
    prefetch_address(std::ptr::from_ref(value).cast());
}

#[inline(always)]
fn prefetch_address(_address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults and reads nothing that the program can see.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: as above. The intrinsic for this instruction is not stable.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) _address, options(nostack, readonly, preserves_flags));
    }
}
