//! The threads of a writable database: one writes buffered commits out, one checkpoints, and one
//! helps to apply large commits.

use super::Engine;
use crate::error::{Error, Result};
use parking_lot::{Condvar, Mutex};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::JoinHandle;
use std::time::Duration;

/// Half of the time within which a buffered commit is promised to be written.
const FLUSH_INTERVAL: Duration = Duration::from_millis(50);

/// How often the checkpointer looks at the superseded bytes. Commits tell it of the log's size.
const CHECKPOINT_INTERVAL: Duration = Duration::from_millis(100);

/// Wakes the threads.
#[derive(Default)]
pub(super) struct Alarm {
    has_rung: AtomicBool,
    must_stop: Mutex<bool>,
    bell: Condvar,
}

impl Alarm {
    /// Costs a read, once it has rung and until the checkpointer has done its round.
    pub(super) fn ring(&self) {
        if !self.has_rung.load(Relaxed) && !self.has_rung.swap(true, Relaxed) {
            let _no_one_is_about_to_wait = self.must_stop.lock();
            self.bell.notify_all();
        }
    }

    /// Sleeps, and says whether to go on.
    fn wait(&self, longest: Duration) -> bool {
        let mut must_stop = self.must_stop.lock();
        if !*must_stop {
            self.bell.wait_for(&mut must_stop, longest);
        }
        !*must_stop
    }
}

#[derive(Default)]
pub(crate) struct Workers(Vec<JoinHandle<()>>);

impl Workers {
    pub(crate) fn start(&mut self, engine: &Arc<Engine>) -> Result<()> {
        if !engine.medium.has_threads || engine.log.get().is_none() {
            return Ok(());
        }
        if engine.wants_assistant() {
            self.spawn(engine, "nought-apply", |engine| {
                engine.assistant.serve(&engine.clock)
            })?;
        }
        self.spawn(engine, "nought-flush", |engine| {
            while engine.alarm.wait(FLUSH_INTERVAL) {
                if let Some(Err(error)) = engine.log.get().map(|log| log.write_buffered()) {
                    engine.poison(&[], &error);
                }
            }
        })?;
        self.spawn(engine, "nought-checkpoint", |engine| {
            while engine.alarm.wait(CHECKPOINT_INTERVAL) {
                while engine.open_for_writing().is_ok() && engine.is_checkpoint_due() {
                    engine.checkpoint_if(|| engine.is_checkpoint_due());
                }
                engine.alarm.has_rung.store(false, Relaxed);
            }
        })
    }

    fn spawn(&mut self, engine: &Arc<Engine>, name: &str, body: fn(&Engine)) -> Result<()> {
        let engine = Arc::clone(engine);
        let work = move || {
            let _never_an_error = engine.or_poison(&[], || {
                body(&engine);
                Ok(())
            });
        };
        self.0.push(
            std::thread::Builder::new()
                .name(name.to_owned())
                .spawn(work)
                .map_err(Error::Io)?,
        );
        Ok(())
    }

    pub(crate) fn stop(&mut self, engine: &Engine) {
        *engine.alarm.must_stop.lock() = true;
        engine.alarm.bell.notify_all();
        engine.assistant.stop();
        for thread in self.0.drain(..) {
            let _a_panic_has_poisoned_the_engine = thread.join();
        }
    }
}
