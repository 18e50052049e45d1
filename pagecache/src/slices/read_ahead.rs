//! Slices that a thread has read in one batch, for the gets that it is about to make.

use crate::file::Image;
use std::cell::RefCell;
use std::marker::PhantomData;

#[derive(Default)]
struct Kept {
    /// Each slice, and where it starts in `bytes`.
    slices: Vec<(Image, usize)>,
    bytes: Vec<u8>,
}

thread_local!(static KEPT: RefCell<Kept> = RefCell::default());

/// Keeps what [`Pages::read_ahead`](crate::Pages::read_ahead) reads for this thread's next gets.
/// Dropping it frees all that the thread has read ahead.
#[derive(Default)]
#[must_use]
pub struct ReadAhead(PhantomData<*const ()>);

impl ReadAhead {
    /// Keeps bytes that have matched the checksum of `slice`.
    pub(crate) fn keep(&self, slice: Image, bytes: &[u8]) {
        let _thread_is_ending = KEPT.try_with(|kept| {
            let kept = &mut *kept.borrow_mut();
            kept.slices.push((slice, kept.bytes.len()));
            kept.bytes.extend_from_slice(bytes);
        });
    }

    /// Copies `slice` to the front of `buffer`, if it is kept.
    pub(crate) fn copy(slice: Image, buffer: &mut Vec<u8>) -> bool {
        let copy = |kept: &RefCell<Kept>| {
            let kept = kept.borrow();
            let &(_, start) = kept.slices.iter().find(|(kept, _)| *kept == slice)?;
            buffer.clear();
            buffer.extend_from_slice(&kept.bytes[start..][..slice.extent.length as usize]);
            Some(())
        };
        KEPT.try_with(copy).is_ok_and(|copied| copied.is_some())
    }
}

impl Drop for ReadAhead {
    fn drop(&mut self) {
        let _thread_is_ending = KEPT.try_with(RefCell::take);
    }
}
