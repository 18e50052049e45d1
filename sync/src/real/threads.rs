//! Numbers for threads, which spread them over per-thread state.

use parking_lot::Mutex;
use std::cell::Cell;
use std::collections::BTreeSet;
use std::sync::OnceLock;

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
