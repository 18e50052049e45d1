//! The watchers of a table, and the commits that wait for each.
//!
//! 1. A watcher is added while the table's gate is closed. So a commit either has ended by then, or
//!    finds it.
//! 2. A commit that concerns a watcher holds the table's *order* from before its stamp until it has
//!    been queued. So watchers get commits in the order in which readers see them.
//! 3. A commit is queued after it has been applied. So one that a lagging watcher is not given is seen
//!    by every read after the watcher has been told.

use crate::model::Span;
use crate::model::watched::Change;
use nought_pagecache::{Charge, PageCache};
use parking_lot::{Condvar, Mutex, MutexGuard};
use std::collections::VecDeque;
use std::ops::Bound;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Poll, Waker};
use std::time::Instant;

/// The most that may wait behind a watcher's next commit, unless that is over half of the cache.
const QUEUE_BYTES: u64 = 16 << 20;

#[derive(Default)]
pub(crate) struct Watchers {
    /// Whether the list may have any. The gate orders it with commits.
    is_watched: AtomicBool,
    list: Mutex<Vec<Arc<Queue>>>,
    order: Mutex<()>,
}

impl Watchers {
    #[inline]
    pub(crate) fn is_watched(&self) -> bool {
        self.is_watched.load(Relaxed)
    }

    /// The table's gate is closed.
    pub(crate) fn add(&self, queue: &Arc<Queue>) {
        let mut list = self.list.lock();
        list.push(Arc::clone(queue));
        self.is_watched.store(true, Relaxed);
    }

    pub(crate) fn remove(&self, queue: &Arc<Queue>) {
        let mut list = self.list.lock();
        list.retain(|other| !Arc::ptr_eq(other, queue));
        self.is_watched.store(!list.is_empty(), Relaxed);
    }

    pub(crate) fn queues(&self) -> Vec<Arc<Queue>> {
        self.list.lock().clone()
    }

    /// Tells each that any of its keys may have changed.
    pub(crate) fn queue_load(&self) {
        for queue in self.queues() {
            queue.push(|| vec![Change::Load(queue.span.to_bounds())]);
        }
    }

    /// The caller holds no lock that a commit takes.
    pub(crate) fn wake(&self) {
        self.queues().iter().for_each(|queue| queue.wake());
    }

    pub(crate) fn lock_order(&self) -> MutexGuard<'_, ()> {
        self.order.lock()
    }

    /// Tells every watcher that the table has gone. The caller holds no lock of a commit.
    pub(crate) fn end(&self) {
        self.queues().iter().for_each(|queue| queue.end());
    }
}

/// What a watcher finds next.
pub(crate) enum Next {
    Commit(Vec<Change>),
    Lagged,
    Ended,
}

#[derive(Default)]
struct State {
    /// Each with its size.
    commits: VecDeque<(Vec<Change>, usize)>,
    /// Of all the commits.
    charge: Option<Charge>,
    has_lagged: bool,
    has_ended: bool,
    waker: Option<Waker>,
}

impl State {
    fn bytes(&self) -> usize {
        self.charge.as_ref().map_or(0, Charge::bytes)
    }

    fn set_bytes(&mut self, bytes: usize) {
        (self.charge.iter_mut()).for_each(|charge| charge.resize(bytes));
    }

    fn take_next(&mut self) -> Option<Next> {
        if std::mem::take(&mut self.has_lagged) {
            return Some(Next::Lagged);
        }
        let Some((changes, bytes)) = self.commits.pop_front() else {
            return self.has_ended.then_some(Next::Ended);
        };
        self.set_bytes(self.bytes().saturating_sub(bytes));
        Some(Next::Commit(changes))
    }
}

pub(crate) struct Queue {
    /// The keys that are watched.
    pub(crate) span: Span,
    most_bytes: usize,
    state: Mutex<State>,
    changed: Condvar,
}

impl Queue {
    /// Without a cache, it has ended.
    pub(crate) fn new(span: Span, cache: Option<&Arc<PageCache>>) -> Arc<Self> {
        let most_bytes = cache.map_or(0, |cache| QUEUE_BYTES.min(cache.size_bytes() / 2));
        Arc::new(Self {
            span,
            most_bytes: most_bytes as usize,
            state: Mutex::new(State {
                charge: cache.map(|cache| cache.charge(0)),
                has_ended: cache.is_none(),
                ..State::default()
            }),
            changed: Condvar::new(),
        })
    }

    /// Adds a commit that has been applied, or drops all if too much is waiting. `changes` is not
    /// called then. [`Queue::wake`] must follow.
    pub(crate) fn push(&self, changes: impl FnOnce() -> Vec<Change>) {
        let mut state = self.state.lock();
        let next_bytes = state.commits.front().map_or(0, |next| next.1);
        if state.has_lagged || state.bytes() > next_bytes + self.most_bytes {
            (state.commits, state.has_lagged) = (VecDeque::new(), true);
            return state.set_bytes(0);
        }
        let changes = MutexGuard::unlocked(&mut state, changes);
        let bytes =
            size_of::<(Vec<Change>, usize)>() + changes.iter().map(size_of_change).sum::<usize>();
        let total = state.bytes() + bytes;
        state.commits.push_back((changes, bytes));
        state.set_bytes(total);
    }

    /// A waker is the user's code, so the caller holds no lock of a commit.
    pub(crate) fn wake(&self) {
        let waker = self.state.lock().waker.take();
        self.changed.notify_one();
        waker.into_iter().for_each(Waker::wake);
    }

    pub(crate) fn end(&self) {
        self.state.lock().has_ended = true;
        self.wake();
    }

    /// Gives `None` at the deadline.
    pub(crate) fn wait(&self, deadline: Option<Instant>) -> Option<Next> {
        let mut state = self.state.lock();
        loop {
            match (state.take_next(), deadline) {
                (Some(next), _) => return Some(next),
                (None, None) => self.changed.wait(&mut state),
                (None, Some(deadline)) if Instant::now() >= deadline => return None,
                (None, Some(deadline)) => _ = self.changed.wait_until(&mut state, deadline),
            }
        }
    }

    pub(crate) fn poll(&self, waker: &Waker) -> Poll<Next> {
        let mut waker = Some(waker.clone());
        let mut state = self.state.lock();
        let next = state.take_next();
        if next.is_none() {
            std::mem::swap(&mut state.waker, &mut waker);
        }
        next.map_or(Poll::Pending, Poll::Ready)
    }
}

fn size_of_change(change: &Change) -> usize {
    /// What the allocator adds to a key and a value.
    const OVERHEAD: usize = 32;
    let bytes = match change {
        Change::Insert { key, value } => key.len() + value.len(),
        Change::Remove { key } => key.len(),
        Change::RemoveRange((start, end)) | Change::Load((start, end)) => {
            let length = |bound: &Bound<Vec<u8>>| match bound {
                Bound::Included(key) | Bound::Excluded(key) => key.len(),
                Bound::Unbounded => 0,
            };
            length(start) + length(end)
        }
    };
    size_of::<Change>() + OVERHEAD + bytes
}
