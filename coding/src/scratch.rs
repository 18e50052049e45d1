//! Buffers that each thread keeps between calls.

use std::cell::Cell;
use std::thread::LocalKey;

/// A buffer that an unusually long column has grown past this size is not kept.
const MAX_KEPT_BYTES: usize = 256 << 10;

thread_local! {
    pub static BLOCK: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
    pub static RESIDUALS: Cell<Vec<u64>> = const { Cell::new(Vec::new()) };
    pub static NUMBERS: Cell<Vec<u64>> = const { Cell::new(Vec::new()) };
}

/// Lends a buffer with stale contents. A nested call, or one in a thread that is ending, gets a
/// new one.
pub fn with<T, R>(key: &'static LocalKey<Cell<Vec<T>>>, work: impl FnOnce(&mut Vec<T>) -> R) -> R {
    let mut buffer = key.try_with(Cell::take).unwrap_or_default();
    let result = work(&mut buffer);
    if buffer.capacity() * size_of::<T>() <= MAX_KEPT_BYTES {
        key.try_with(|cell| cell.set(buffer)).ok();
    }
    result
}

/// The first `length` items of a buffer, which only ever grows so that it is cleared only once.
pub fn room<T: Copy + Default>(buffer: &mut Vec<T>, length: usize) -> &mut [T] {
    if buffer.len() < length {
        buffer.resize(length, T::default());
    }
    &mut buffer[..length]
}
