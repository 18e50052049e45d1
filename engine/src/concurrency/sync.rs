//! Synchronisation, from one place, so that loom checks the real code.

#[cfg(loom)]
pub(super) use model::*;
#[cfg(not(loom))]
pub(super) use real::*;

#[cfg(not(loom))]
mod real {
    pub(crate) use parking_lot::{Mutex, MutexGuard};
    pub(crate) use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

    /// Marks where a `SeqCst` write is followed by a `SeqCst` read that must not pass it. The
    /// orderings see to that; loom understands it only as a fence.
    #[inline(always)]
    pub(crate) fn store_load_order() {}

    /// Unlocks in favour of a waiting thread, so that the caller cannot take the lock straight back.
    pub(crate) fn hand_over<T>(guard: MutexGuard<'_, T>) {
        MutexGuard::unlock_fair(guard);
    }
}

#[cfg(loom)]
mod model {
    pub(crate) use loom::sync::MutexGuard;
    pub(crate) use loom::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

    pub(crate) fn store_load_order() {
        loom::sync::atomic::fence(std::sync::atomic::Ordering::SeqCst);
    }

    pub(crate) fn hand_over<T>(_guard: MutexGuard<'_, T>) {}

    #[derive(Default)]
    pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
            self.0.lock().unwrap()
        }
    }
}
