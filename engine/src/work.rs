//! Counts a thread's steps and waits, so that a test can bound the work of a call without a clock.

#[cfg(feature = "internal-testing")]
thread_local! {
    pub(crate) static STEPS: std::cell::Cell<u64> = const { std::cell::Cell::new(0) };
    pub(crate) static WAITS: std::cell::Cell<u64> = const { std::cell::Cell::new(0) };
}

/// Notes that so many rows, entries or nodes have been looked at or copied.
#[inline(always)]
pub(crate) fn count(_steps: usize) {
    #[cfg(feature = "internal-testing")]
    STEPS.set(STEPS.get() + _steps as u64);
}

/// Notes a wait for a reservation.
pub(crate) fn count_wait() {
    #[cfg(feature = "internal-testing")]
    WAITS.set(WAITS.get() + 1);
}
