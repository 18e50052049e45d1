//! A mutex and a condition variable for the log's group commit.
//!
//! The standard library's condition variable wakes a whole group with one system call, and its
//! mutex tells of a panic.

#[cfg(loom)]
pub use loom::sync::{Condvar, Mutex, MutexGuard};
#[cfg(not(loom))]
pub use std::sync::{Condvar, Mutex, MutexGuard};

use std::sync::LockResult;
use std::time::Duration;

/// Waits for a notification, but no longer than `limit`.
#[cfg(not(loom))]
pub fn wait_briefly<'a, T>(
    condition: &Condvar,
    _: &'a Mutex<T>,
    guard: MutexGuard<'a, T>,
    limit: Duration,
) -> LockResult<MutexGuard<'a, T>> {
    match condition.wait_timeout(guard, limit) {
        Ok((guard, _)) => Ok(guard),
        Err(poisoned) => Err(std::sync::PoisonError::new(poisoned.into_inner().0)),
    }
}

/// Loom has no clock, so the wait may end at any moment.
#[cfg(loom)]
pub fn wait_briefly<'a, T>(
    _: &Condvar,
    mutex: &'a Mutex<T>,
    guard: MutexGuard<'a, T>,
    _: Duration,
) -> LockResult<MutexGuard<'a, T>> {
    drop(guard);
    mutex.lock()
}
