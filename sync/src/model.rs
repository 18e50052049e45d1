//! Loom's stand-ins for the real primitives, under the same names.

pub use loom::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64, AtomicUsize, fence};
pub use loom::sync::{MutexGuard, RwLockReadGuard};

use loom::sync::RwLockWriteGuard;

/// Keeps a `SeqCst` read from passing the `SeqCst` write before it.
pub fn store_load_order() {
    fence(std::sync::atomic::Ordering::SeqCst);
}

/// Unlocks. Loom tries every next holder.
pub fn hand_over<T>(_guard: MutexGuard<'_, T>) {}

/// A mutex that, like `parking_lot`'s, returns its guard directly.
#[derive(Default)]
pub struct Mutex<T>(loom::sync::Mutex<T>);

impl<T> Mutex<T> {
    /// An unlocked mutex.
    pub fn new(value: T) -> Self {
        Self(loom::sync::Mutex::new(value))
    }

    /// Waits for the lock.
    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap()
    }
}

/// A readers-writer lock that, like `parking_lot`'s, returns its guards directly.
pub struct RwLock<T>(loom::sync::RwLock<T>);

impl<T> RwLock<T> {
    /// An unlocked lock.
    pub fn new(value: T) -> Self {
        Self(loom::sync::RwLock::new(value))
    }

    /// Waits for shared access.
    pub fn read(&self) -> RwLockReadGuard<'_, T> {
        self.0.read().unwrap()
    }

    /// Waits for exclusive access.
    pub fn write(&self) -> RwLockWriteGuard<'_, T> {
        self.0.write().unwrap()
    }
}

loom::lazy_static! {
    static ref ISSUED: std::sync::atomic::AtomicUsize = Default::default();
}

loom::thread_local! {
    static INDEX: usize = ISSUED.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
}

/// A small number for this thread.
pub fn thread_index() -> usize {
    INDEX.with(|index| *index)
}

/// How many ways per-thread state is spread.
pub fn thread_slots() -> usize {
    2
}

/// Waits for another thread.
#[derive(Debug, Default)]
pub struct Backoff(());

impl Backoff {
    /// Lets the other threads run.
    pub fn wait(&mut self) {
        loom::thread::yield_now();
    }
}
