//! The primitives that a program runs with.

mod threads;

pub use parking_lot::{Mutex, MutexGuard, RwLock, RwLockReadGuard};
pub use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64, AtomicUsize, fence};
pub use threads::{thread_index, thread_slots};

use std::time::Duration;

/// Marks where a `SeqCst` write is followed by a `SeqCst` read that must not pass it. The
/// orderings see to that; loom understands it only as a fence.
#[inline(always)]
pub fn store_load_order() {}

/// Unlocks in favour of a waiting thread, so that the caller cannot take the lock straight back.
pub fn hand_over<T>(guard: MutexGuard<'_, T>) {
    MutexGuard::unlock_fair(guard);
}

/// Waits for another thread: spins, then yields, then sleeps.
#[derive(Debug, Default)]
pub struct Backoff(u32);

impl Backoff {
    /// Waits a little longer than the last time.
    pub fn wait(&mut self) {
        self.0 = self.0.saturating_add(1);
        match self.0 {
            ..64 => (0..4).for_each(|_| std::hint::spin_loop()),
            64..96 => std::thread::yield_now(),
            96..128 => std::thread::sleep(Duration::from_micros(20)),
            _ => std::thread::sleep(Duration::from_micros(500)),
        }
    }
}
