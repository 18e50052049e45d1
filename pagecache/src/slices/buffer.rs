//! Memory for the slices that a thread is reading, which it keeps between gets.

use std::cell::RefCell;

thread_local!(static SPARE: RefCell<Vec<Vec<u8>>> = const { RefCell::new(Vec::new()) });

/// Bytes with stale contents. A get needs two at most: for an index's leaf, and for the row.
pub(crate) struct Buffer(pub(crate) Vec<u8>);

impl Buffer {
    pub(crate) fn take() -> Self {
        let spare = SPARE.try_with(|spare| spare.borrow_mut().pop());
        Self(spare.ok().flatten().unwrap_or_default())
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        let bytes = std::mem::take(&mut self.0);
        let _thread_is_ending = SPARE.try_with(|spare| spare.borrow_mut().push(bytes));
    }
}
