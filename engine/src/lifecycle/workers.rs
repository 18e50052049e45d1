//! The threads of a writable database: one writes buffered commits out, one checkpoints, one cleans
//! the cache, one sweeps, and one helps to apply large commits.

use super::Engine;
use crate::commit::sweep_if;
use crate::error::{Error, Result};
use crate::store::Need;
use nought_sync::Wakeup;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

/// Half of the time within which a buffered commit is promised to be written.
const FLUSH_INTERVAL: Duration = Duration::from_millis(50);

/// How often the checkpointer looks at the superseded bytes. Commits tell it of the log's size.
const CHECKPOINT_INTERVAL: Duration = Duration::from_millis(100);

/// How often the sweeper looks at tables that have runs.
const SWEEP_INTERVAL: Duration = Duration::from_millis(100);

/// After so many intervals without a commit, the writes are taken to have stopped.
const QUIET_INTERVALS: u32 = 10;

fn keep_up_checkpoints(engine: &Engine) {
    let checkpointer = &engine.checkpointer;
    checkpointer.trim_recovered_log();
    let (mut end, mut quiet, mut reclaimed) = (None, 0, 0);
    while checkpointer.wakeup.wait(Some(CHECKPOINT_INTERVAL)) {
        checkpointer.pins.review();
        checkpointer.run_while_due();
        checkpointer.release_memory();
        if engine.environment.is_in_memory {
            checkpointer.discard_unused_memory();
        }
        let before = std::mem::replace(&mut end, engine.log.get().map(|log| log.end()));
        quiet = if end == before {
            QUIET_INTERVALS.min(quiet + 1)
        } else {
            0
        };
        let count = checkpointer.count();
        if quiet == QUIET_INTERVALS
            && (std::mem::replace(&mut reclaimed, count) < count)
                | checkpointer.pins.take_has_freed()
        {
            checkpointer.discard_unused_space();
        }
    }
}

/// Takes the steps of sweeps that are due, a table at a time, and looks whether writes have stopped.
fn keep_up_sweeps(engine: &Engine) {
    let (wakeup, mut last_look) = (&engine.catalog.buffering().wakeup, Instant::now());
    loop {
        let is_time_to_look = last_look.elapsed() >= SWEEP_INTERVAL;
        if is_time_to_look {
            last_look = Instant::now();
        }
        let (mut has_work, mut has_stepped) = (false, false);
        for table in engine.catalog.tables() {
            let version = table
                .current()
                .and_then(|version| table.check_valid().map(|()| version));
            let Some(sweep) = version.as_ref().ok().and_then(|version| version.sweep()) else {
                continue;
            };
            if !sweep.has_work() {
                continue;
            }
            if is_time_to_look {
                sweep.look();
            }
            drop(version);
            has_work = true;
            let slice = Instant::now();
            while slice.elapsed() < SWEEP_INTERVAL
                && !wakeup.is_stopping()
                && matches!(sweep_if(&engine.log, &table, Need::Due), Ok(true))
            {
                has_stepped = true;
                engine.checkpointer.after_commit();
            }
        }
        let pause = if has_stepped {
            Duration::ZERO
        } else {
            SWEEP_INTERVAL
        };
        if !wakeup.wait(has_work.then_some(pause)) {
            return;
        }
    }
}

fn write_buffered_commits(engine: &Engine, wakeup: &Wakeup) {
    while wakeup.wait(Some(FLUSH_INTERVAL)) {
        if let Some(Err(error)) = engine.log.get().map(|log| log.write_buffered()) {
            engine.log.poison(&[], &error);
        }
    }
}

#[derive(Default)]
pub(crate) struct Workers {
    threads: Vec<JoinHandle<()>>,
    flusher: Arc<Wakeup>,
}

impl Workers {
    pub(crate) fn start(&mut self, engine: &Arc<Engine>) -> Result<()> {
        if !engine.environment.has_threads || engine.log.get().is_none() {
            return Ok(());
        }
        if engine.environment.has_spare_core() {
            self.spawn(engine, "nought-apply", |engine| {
                engine.committer.parallel.serve(&engine.clock)
            })?;
        }
        self.spawn(engine, "nought-clean", |engine| {
            engine.cache().run_cleaner()
        })?;
        if !engine.environment.is_in_memory {
            let wakeup = Arc::clone(&self.flusher);
            self.spawn(engine, "nought-flush", move |engine| {
                write_buffered_commits(engine, &wakeup)
            })?;
        }
        self.spawn(engine, "nought-sweep", keep_up_sweeps)?;
        self.spawn(engine, "nought-checkpoint", keep_up_checkpoints)
    }

    fn spawn(
        &mut self,
        engine: &Arc<Engine>,
        name: &str,
        body: impl FnOnce(&Engine) + Send + 'static,
    ) -> Result<()> {
        let engine = Arc::clone(engine);
        let work = move || {
            let _never_an_error = engine.log.or_poison(&[], || {
                body(&engine);
                Ok(())
            });
        };
        let thread = std::thread::Builder::new().name(name.to_owned());
        self.threads.push(thread.spawn(work).map_err(Error::Io)?);
        Ok(())
    }

    pub(crate) fn stop(&mut self, engine: &Engine) {
        self.flusher.stop();
        engine.catalog.buffering().wakeup.stop();
        engine.checkpointer.wakeup.stop();
        engine.cache().stop_cleaner();
        engine.committer.parallel.stop();
        for thread in self.threads.drain(..) {
            let _a_panic_has_poisoned_the_engine = thread.join();
        }
    }
}
