//! How a background thread is woken and stopped.

use crate::notification::Notification;
use parking_lot::{Condvar, Mutex};
use std::time::Duration;

/// Wakes one thread. A notification that finds it busy is kept for its next wait.
///
/// Loom does not replace its lock, since no model runs a background thread.
#[derive(Default)]
pub struct Wakeup {
    notification: Notification,
    must_stop: Mutex<bool>,
    condition: Condvar,
}

impl Wakeup {
    /// Writes to no shared line, while an earlier notification is pending.
    #[inline]
    pub fn notify(&self) {
        if self.notification.set() {
            drop(self.must_stop.lock());
            self.condition.notify_one();
        }
    }

    /// Sleeps until a notification, or for `longest`, and says whether to go on.
    pub fn wait(&self, longest: Option<Duration>) -> bool {
        let mut must_stop = self.must_stop.lock();
        let is_idle = |must_stop: &mut bool| !*must_stop && !self.notification.is_set();
        match longest {
            Some(time) => drop(self.condition.wait_while_for(&mut must_stop, is_idle, time)),
            None => self.condition.wait_while(&mut must_stop, is_idle),
        }
        self.notification.clear();
        !std::mem::take(&mut *must_stop)
    }

    /// Whether the next wait will say not to go on.
    pub fn is_stopping(&self) -> bool {
        *self.must_stop.lock()
    }

    /// Makes one wait, the present one or the next, say not to go on.
    pub fn stop(&self) {
        *self.must_stop.lock() = true;
        self.condition.notify_one();
    }
}
