//! The flag by which a background thread learns that it has work.
//!
//! A notifier publishes its work and then reads the flag; the thread clears the flag and then looks
//! for work. Each has a fence between its two steps, so at least one sees the other's write.

use crate::{AtomicBool, fence};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

#[derive(Default)]
pub(crate) struct Notification(AtomicBool);

impl Notification {
    /// Says whether the flag was clear, so that the thread must be woken.
    #[inline]
    pub fn set(&self) -> bool {
        fence(SeqCst);
        !self.0.load(Relaxed) && !self.0.swap(true, Relaxed)
    }

    pub fn is_set(&self) -> bool {
        self.0.load(Relaxed)
    }

    /// What the caller reads afterwards is no older than any notification that this has swallowed.
    pub fn clear(&self) {
        self.0.swap(false, Relaxed);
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
                theirs.1.store(true, Relaxed);
                theirs.0.set();
            });
            notification.clear();
            let has_seen = has_work.load(Relaxed);
            notifier.join().unwrap();
            assert!(has_seen || notification.is_set());
        });
    }
}
