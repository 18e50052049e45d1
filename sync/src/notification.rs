//! The flag by which a background thread learns that it has work.
//!
//! A notifier publishes its work and then reads the flag; the thread clears the flag and then looks
//! for work. At least one must see the other's write, or the work waits for ever. That holds if the
//! work is published under a lock that the thread takes, or by a `SeqCst` write.

use crate::{AtomicBool, store_load_order};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

#[cfg(loom)]
use loom::sync::atomic::fence;
#[cfg(not(loom))]
use std::sync::atomic::fence;

#[derive(Default)]
pub(crate) struct Notification(AtomicBool);

impl Notification {
    /// Says whether the flag was clear, so that the thread must be woken.
    #[inline]
    pub fn set(&self) -> bool {
        store_load_order();
        !self.0.load(SeqCst) && !self.0.swap(true, SeqCst)
    }

    pub fn is_set(&self) -> bool {
        self.0.load(Relaxed)
    }

    /// What the caller reads afterwards is no older than any notification that this has swallowed.
    pub fn clear(&self) {
        self.0.swap(false, SeqCst);
        fence(SeqCst);
    }
}

#[cfg(all(test, loom))]
mod tests {
    use super::*;
    use std::sync::Arc;

    #[test]
    fn loom_work_is_seen_or_leaves_a_notification() {
        loom::model(|| {
            let shared = Arc::new((Notification::default(), AtomicBool::new(false)));
            let (notification, has_work) = &*shared;
            notification.set();
            let theirs = Arc::clone(&shared);
            let notifier = loom::thread::spawn(move || {
                theirs.1.store(true, SeqCst);
                theirs.0.set();
            });
            notification.clear();
            let has_seen = has_work.load(Relaxed);
            notifier.join().unwrap();
            assert!(has_seen || notification.is_set());
        });
    }
}
