//! Synchronisation, from one place, so that loom checks the real code.

#[cfg(loom)]
pub(crate) use model::*;
#[cfg(not(loom))]
pub(crate) use real::*;
pub use threads::{Backoff, thread_index, thread_slots};

#[cfg(not(loom))]
mod real {
    pub(crate) use parking_lot::{Mutex, RwLock, RwLockReadGuard};
    pub(crate) use std::sync::atomic::{AtomicU32, AtomicU64};

    /// Marks where a `SeqCst` write is followed by a `SeqCst` read that must not pass it. The
    /// orderings see to that; loom understands it only as a fence.
    #[inline(always)]
    pub(crate) fn store_load_order() {}
}

#[cfg(loom)]
mod model {
    pub(crate) use loom::sync::RwLockReadGuard;
    pub(crate) use loom::sync::atomic::{AtomicU32, AtomicU64};
    use loom::sync::{MutexGuard, RwLockWriteGuard};

    pub(crate) fn store_load_order() {
        loom::sync::atomic::fence(std::sync::atomic::Ordering::SeqCst);
    }

    pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
            self.0.lock().unwrap()
        }
    }

    pub(crate) struct RwLock<T>(loom::sync::RwLock<T>);

    impl<T> RwLock<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(loom::sync::RwLock::new(value))
        }

        pub(crate) fn read(&self) -> RwLockReadGuard<'_, T> {
            self.0.read().unwrap()
        }

        pub(crate) fn write(&self) -> RwLockWriteGuard<'_, T> {
            self.0.write().unwrap()
        }
    }
}

#[cfg(not(loom))]
mod threads {
    use parking_lot::Mutex;
    use std::cell::Cell;
    use std::collections::BTreeSet;
    use std::sync::OnceLock;
    use std::time::Duration;

    const UNASSIGNED: usize = usize::MAX;

    /// The count of indexes ever given out, and those that ended threads gave back.
    static INDEXES: Mutex<(usize, BTreeSet<usize>)> = Mutex::new((0, BTreeSet::new()));

    struct Lease(usize);

    impl Lease {
        fn take() -> Self {
            let (issued, returned) = &mut *INDEXES.lock();
            Self(returned.pop_first().unwrap_or_else(|| {
                *issued += 1;
                *issued - 1
            }))
        }
    }

    impl Drop for Lease {
        fn drop(&mut self) {
            INDEXES.lock().1.insert(self.0);
        }
    }

    thread_local! {
        static LEASE: Lease = Lease::take();
        static INDEX: Cell<usize> = const { Cell::new(UNASSIGNED) };
    }

    /// A small number for this thread, to spread threads over per-thread state. It is only a hint:
    /// two threads may share one.
    #[inline]
    pub fn thread_index() -> usize {
        if INDEX.get() == UNASSIGNED {
            INDEX.set(LEASE.try_with(|lease| lease.0).unwrap_or(0));
        }
        INDEX.get()
    }

    /// How many ways per-thread state is spread: a power of two, well above the count of cores.
    pub fn thread_slots() -> usize {
        static SLOTS: OnceLock<usize> = OnceLock::new();
        *SLOTS.get_or_init(|| {
            let cores = std::thread::available_parallelism().map_or(8, usize::from);
            (2 * cores).next_power_of_two().clamp(16, 256)
        })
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
}

#[cfg(loom)]
mod threads {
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
}
