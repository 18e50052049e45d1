//! The threads of a writable database: one writes buffered commits out, one checkpoints, one cleans
//! the cache, and one helps to apply large commits.

use super::Engine;
use crate::error::{Error, Result};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::time::Duration;

/// Half of the time within which a buffered commit is promised to be written.
const FLUSH_INTERVAL: Duration = Duration::from_millis(50);

/// How often the checkpointer looks at the superseded bytes. Commits tell it of the log's size.
const CHECKPOINT_INTERVAL: Duration = Duration::from_millis(100);

/// After so many intervals without a commit, the writes are taken to have stopped.
const QUIET_INTERVALS: u32 = 10;

fn keep_up_checkpoints(engine: &Engine) {
    // An open that has recovered leaves the old log.
    if engine.checkpoints.load(Relaxed) > 0
        && let Ok((checkpointer, log)) = engine.checkpointer()
    {
        let _a_failure_poisons = engine.trim_log(&checkpointer, log);
    }
    let (mut end, mut quiet, mut tidied) = (None, 0, 0);
    while engine.checkpoint_wakeup.wait(Some(CHECKPOINT_INTERVAL)) {
        while engine.open_for_writing().is_ok() && engine.is_checkpoint_due() {
            engine.checkpoint_if(|| engine.is_checkpoint_due());
        }
        let before = std::mem::replace(&mut end, engine.log.get().map(|log| log.end()));
        quiet = if end == before {
            QUIET_INTERVALS.min(quiet + 1)
        } else {
            0
        };
        let checkpoints = engine.checkpoints.load(Relaxed);
        if quiet == QUIET_INTERVALS && std::mem::replace(&mut tidied, checkpoints) < checkpoints {
            engine.discard_unused_space();
        }
    }
}

#[derive(Default)]
pub(crate) struct Workers(Vec<JoinHandle<()>>);

impl Workers {
    pub(crate) fn start(&mut self, engine: &Arc<Engine>) -> Result<()> {
        if !engine.medium.has_threads || engine.log.get().is_none() {
            return Ok(());
        }
        if engine.wants_assistant {
            self.spawn(engine, "nought-apply", |engine| {
                engine.assistant.serve(&engine.clock)
            })?;
        }
        self.spawn(engine, "nought-clean", |engine| engine.cache.run_cleaner())?;
        self.spawn(engine, "nought-flush", |engine| {
            while engine.flush_wakeup.wait(Some(FLUSH_INTERVAL)) {
                if let Some(Err(error)) = engine.log.get().map(|log| log.write_buffered()) {
                    engine.poison(&[], &error);
                }
            }
        })?;
        self.spawn(engine, "nought-checkpoint", keep_up_checkpoints)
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
        engine.flush_wakeup.stop();
        engine.checkpoint_wakeup.stop();
        engine.cache.stop_cleaner();
        engine.assistant.stop();
        for thread in self.0.drain(..) {
            let _a_panic_has_poisoned_the_engine = thread.join();
        }
    }
}
