//! Lets the threads that read and then write one key go one at a time, so that they do not conflict.
//!
//! A queue decides only who waits: each commit is still validated. A user's closure runs at its head,
//! and may await anything. So a thread that has waited long, or is at the head of another, goes on.

use super::stripes::Stripe;
use parking_lot::{Mutex, MutexGuard};
use std::cell::Cell;
use std::time::Duration;

const QUEUES: usize = 1024;
const LONGEST_WAIT: Duration = Duration::from_millis(100);

thread_local!(static IS_AT_A_HEAD: Cell<bool> = const { Cell::new(false) });

pub(crate) struct KeyQueues(Box<[Mutex<()>; QUEUES]>);

impl Default for KeyQueues {
    fn default() -> Self {
        Self(Box::new([const { Mutex::new(()) }; QUEUES]))
    }
}

impl KeyQueues {
    pub(crate) fn join(&self, stripe: Stripe) -> Option<Head<'_>> {
        if IS_AT_A_HEAD.get() {
            return None;
        }
        let _held = self.0[stripe.index() % QUEUES].try_lock_for(LONGEST_WAIT)?;
        IS_AT_A_HEAD.set(true);
        Some(Head { _held })
    }
}

pub(crate) struct Head<'a> {
    _held: MutexGuard<'a, ()>,
}

impl Drop for Head<'_> {
    fn drop(&mut self) {
        IS_AT_A_HEAD.set(false);
    }
}
