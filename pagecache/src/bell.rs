//! How a background thread is woken and stopped.

use parking_lot::{Condvar, Mutex};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// Wakes one thread. A ring that finds it busy is kept for its next wait.
#[derive(Default)]
pub struct Bell {
    has_rung: AtomicBool,
    must_stop: Mutex<bool>,
    sound: Condvar,
}

impl Bell {
    /// Costs only a read, once it has rung and until the thread has heard it.
    #[inline]
    pub fn ring(&self) {
        if !self.has_rung.load(Relaxed) && !self.has_rung.swap(true, Relaxed) {
            drop(self.must_stop.lock());
            self.sound.notify_one();
        }
    }

    /// Sleeps until a ring, or for `longest`, and says whether to go on.
    pub fn wait(&self, longest: Option<Duration>) -> bool {
        let mut must_stop = self.must_stop.lock();
        let is_quiet = |must_stop: &mut bool| !*must_stop && !self.has_rung.load(Relaxed);
        match longest {
            Some(time) => drop(self.sound.wait_while_for(&mut must_stop, is_quiet, time)),
            None => self.sound.wait_while(&mut must_stop, is_quiet),
        }
        self.has_rung.store(false, Relaxed);
        !std::mem::take(&mut *must_stop)
    }

    /// Stays awake until a ring, or for `longest`, giving way to any thread that wants the core.
    pub fn watch(&self, longest: Duration) {
        let start = Instant::now();
        while !self.has_rung.load(Relaxed) && start.elapsed() < longest {
            std::thread::yield_now();
        }
    }

    /// Whether the next wait will say not to go on.
    pub fn is_stopping(&self) -> bool {
        *self.must_stop.lock()
    }

    /// Makes one wait, the present one or the next, say not to go on.
    pub fn stop(&self) {
        *self.must_stop.lock() = true;
        self.sound.notify_one();
    }
}
