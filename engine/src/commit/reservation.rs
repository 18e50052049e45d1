//! Lets a transaction that keeps losing finish: it *reserves* what it has read, and writers of that
//! wait while it runs again. Reservations decide only who waits. Validation still decides conflicts.
//!
//! 1. A writer waits once for each commit, holding no lock, and no longer than the deadline of the
//!    attempt that it met. So a closure that awaits a writer is slow, but never stuck.
//! 2. A thread heeds only the reservations that are older than its own. So the oldest waits for no
//!    one, and no thread waits for itself.
//! 3. A reservation lasts over attempts and grows by what each reads. If it keeps growing it takes
//!    whole tables, and if attempts outlast their deadlines those lengthen. So in the end it wins.

use super::read_set::ReadSet;
use crate::work;
use crossbeam::utils::CachePadded;
use nought_sync::Backoff;
use parking_lot::Mutex;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

const LOSSES_BEFORE_RESERVING: u32 = 3;

/// A reservation takes whole tables once so many attempts have read outside it.
const MOST_GROWTHS: u32 = 3;

/// How long writers wait, beyond twice what an attempt takes.
const GRACE: Duration = Duration::from_millis(100);

/// What stays the same over the attempts of one reservation.
struct Holder {
    thread: ThreadId,
    has_ended: AtomicBool,
}

#[derive(Clone)]
pub(super) struct Reservation {
    holder: Arc<Holder>,
    reads: Arc<ReadSet>,
    deadline: Instant,
}

impl Reservation {
    pub(super) fn wait(&self) {
        work::count_wait();
        let mut backoff = Backoff::default();
        while !self.holder.has_ended.load(Acquire) && Instant::now() < self.deadline {
            backoff.wait();
        }
    }
}

#[derive(Default)]
pub(crate) struct Reservations {
    /// Every commit reads it.
    count: CachePadded<AtomicUsize>,
    /// Oldest first.
    list: Mutex<Vec<Reservation>>,
}

impl Reservations {
    /// Those that this thread must wait for before a write that `changes` their reads.
    #[inline]
    pub(super) fn in_the_way(&self, changes: impl Fn(&ReadSet) -> bool) -> Vec<Reservation> {
        if self.count.load(Relaxed) == 0 {
            return Vec::new();
        }
        let mut older = self.older_than_own();
        older.retain(|reservation| changes(&reservation.reads));
        older
    }

    #[cold]
    fn older_than_own(&self) -> Vec<Reservation> {
        let (own, list) = (thread::current().id(), self.list.lock());
        (list
            .iter()
            .take_while(|other| other.holder.thread != own)
            .cloned())
        .collect()
    }
}

/// The attempts of one transaction, from its first loss on.
pub(crate) struct Attempts<'a> {
    all: &'a Reservations,
    losses: u32,
    /// The longest attempt that ended before its deadline. A later one may have awaited a writer.
    longest: Duration,
    overruns: u32,
    growths: u32,
    last_start: Instant,
    own: Option<Reservation>,
}

impl<'a> Attempts<'a> {
    pub(crate) fn new(all: &'a Reservations) -> Self {
        Self {
            all,
            losses: 0,
            longest: Duration::ZERO,
            overruns: 0,
            growths: 0,
            last_start: Instant::now(),
            own: None,
        }
    }

    /// Prepares for the next attempt, after one that read `reads` and lost.
    pub(crate) fn note_loss(&mut self, reads: &ReadSet) {
        let now = Instant::now();
        let time = now - std::mem::replace(&mut self.last_start, now);
        match &self.own {
            Some(own) if now > own.deadline => self.overruns += 1,
            _ => self.longest = self.longest.max(time),
        }
        self.losses = self.losses.saturating_add(1);
        if self.losses < LOSSES_BEFORE_RESERVING {
            return;
        }
        let mut reserved =
            (self.own.as_ref()).map_or_else(ReadSet::default, |own| ReadSet::clone(&own.reads));
        self.growths += u32::from(reserved.absorb(reads) && self.growths <= MOST_GROWTHS);
        if self.growths > MOST_GROWTHS {
            reserved.widen();
        }
        let holder = self.own.take().map(|own| own.holder).unwrap_or_else(|| {
            Arc::new(Holder {
                thread: thread::current().id(),
                has_ended: AtomicBool::new(false),
            })
        });
        self.last_start = Instant::now();
        let own = self.own.insert(Reservation {
            holder,
            reads: Arc::new(reserved),
            deadline: self.last_start + 2 * self.longest + GRACE * (1 + self.overruns),
        });
        let mut list = self.all.list.lock();
        match list
            .iter_mut()
            .find(|other| Arc::ptr_eq(&other.holder, &own.holder))
        {
            Some(listed) => *listed = own.clone(),
            None => list.push(own.clone()),
        }
        self.all.count.store(list.len(), Relaxed);
    }
}

impl Drop for Attempts<'_> {
    fn drop(&mut self) {
        let Some(own) = &self.own else { return };
        let mut list = self.all.list.lock();
        list.retain(|other| !Arc::ptr_eq(&other.holder, &own.holder));
        self.all.count.store(list.len(), Relaxed);
        own.holder.has_ended.store(true, Release);
    }
}
