//! Runs commits and flushes for futures, on threads that start as they are needed.
//!
//! 1. Work that has been handed over runs to its end whether its future is polled, kept or dropped.
//!    So it never holds a lock while it waits for a poll.
//! 2. It holds no handle of the database. Closing waits for the work that has begun, and the rest
//!    finds the database closed.

use super::Engine;
use crate::error::{Error, Result};
use parking_lot::{Condvar, Mutex, MutexGuard};
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::thread::{self, JoinHandle};

/// So many commits can share one sync.
const MOST_THREADS: usize = 32;

pub(crate) type Work = Box<dyn FnOnce(&Engine) -> Result<()> + Send>;

#[derive(Default)]
pub(crate) struct Offload {
    state: Mutex<State>,
    has_work: Condvar,
}

#[derive(Default)]
struct State {
    queue: VecDeque<(Work, Arc<Mutex<Slot>>)>,
    threads: Vec<JoinHandle<()>>,
    idle: usize,
    is_stopped: bool,
}

#[derive(Default)]
struct Slot {
    result: Option<Result<()>>,
    waker: Option<Waker>,
}

impl Offload {
    pub(crate) fn run(self: &Arc<Self>, engine: &Arc<Engine>, work: Work) -> Result<Outcome> {
        let mut state = self.state.lock();
        if state.is_stopped {
            return Err(Error::Closed);
        }
        let slot = Arc::default();
        // A reader waits for no sync, and a thread would keep a follower's old engine alive.
        if engine.log.get().is_none() {
            drop(state);
            finish(engine, work, &slot);
            return Ok(Outcome(slot));
        }
        if state.idle <= state.queue.len() && state.threads.len() < MOST_THREADS {
            let (offload, engine) = (Arc::clone(self), Arc::clone(engine));
            let thread = thread::Builder::new().name("nought-async".to_owned());
            match thread.spawn(move || offload.serve(&engine)) {
                Ok(thread) => state.threads.push(thread),
                Err(error) if state.threads.is_empty() => return Err(Error::Io(error)),
                Err(_the_others_will_do) => {}
            }
        }
        state.queue.push_back((work, Arc::clone(&slot)));
        self.has_work.notify_one();
        Ok(Outcome(slot))
    }

    fn serve(&self, engine: &Engine) {
        let mut state = self.state.lock();
        loop {
            if let Some((work, slot)) = state.queue.pop_front() {
                MutexGuard::unlocked(&mut state, || finish(engine, work, &slot));
            } else if state.is_stopped {
                return;
            } else {
                state.idle += 1;
                self.has_work.wait(&mut state);
                state.idle -= 1;
            }
        }
    }

    /// Waits for all work, once the database takes no more calls.
    pub(crate) fn stop(&self) {
        let mut state = self.state.lock();
        state.is_stopped = true;
        let threads = std::mem::take(&mut state.threads);
        drop(state);
        self.has_work.notify_all();
        // A waker may own the last handle, and so close the database on one of these threads.
        let own = thread::current().id();
        for thread in threads.into_iter().filter(|it| it.thread().id() != own) {
            let _its_work_catches_panics = thread.join();
        }
    }
}

fn finish(engine: &Engine, work: Work, slot: &Mutex<Slot>) {
    let result = catch_unwind(AssertUnwindSafe(|| work(engine))).unwrap_or_else(|_| {
        let cause = Error::poisoned("a thread panicked while it committed");
        Err(Error::outcome_unknown(cause))
    });
    let mut slot = slot.lock();
    slot.result = Some(result);
    let waker = slot.waker.take();
    drop(slot);
    let _the_executors_fault = catch_unwind(|| waker.map(Waker::wake));
}

/// The result of work that has been handed over.
pub(crate) struct Outcome(Arc<Mutex<Slot>>);

impl Future for Outcome {
    type Output = Result<()>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        let mut waker = Some(context.waker().clone());
        let mut slot = self.0.lock();
        std::mem::swap(&mut slot.waker, &mut waker);
        slot.result.take().map_or(Poll::Pending, Poll::Ready)
    }
}
