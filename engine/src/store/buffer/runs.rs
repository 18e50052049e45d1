//! A table's runs, and the reads and writes that go through them.

use super::filter::Probe;
use super::merge::gather;
use super::policy::{Policy, Switch};
use super::run::{Run, footprint};
use crate::error::Result;
use crate::format::{StoredBuffer, SweepPosition};
use crate::model::{Key, Span};
use crate::store::base::Base;
use crate::store::overlay::{Entry, find_in};
use arc_swap::ArcSwap;
use crossbeam::utils::CachePadded;
use nought_coding::Compression;
use nought_indexes::{BTree, Direction, RowBuffer, Store};
use nought_pagecache::{Pages, images_read_by_thread};
use parking_lot::Mutex;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

/// A value of this size fills much of a page by itself, so putting it off would only write it twice.
const LARGE_VALUE: usize = 2048;

/// A get that takes this long has waited for the disk, and not only for the system's cache.
const SLOW_GET: Duration = Duration::from_micros(25);

/// How a write may be made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pattern {
    /// It may be put off.
    Any,
    /// Its neighbours are written next, so it waits only if its key already does.
    InOrder,
}

/// Whether a write must learn if it adds a row, and what is known of that.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Presence {
    Unneeded,
    Needed,
    /// Whether its key is present.
    Known(bool),
}

/// What changes together, and what a checkpoint therefore reads at once.
#[derive(Default)]
pub(super) struct State {
    pub(super) sweep: Option<SweepPosition>,
    /// The rows that the sweep has added to the table itself since the database was opened.
    pub(super) swept_rows: i64,
    /// The runs that sweeps have dropped since then.
    pub(super) swept_runs: usize,
}

pub(crate) struct WriteBuffer {
    pub(super) switch: Switch,
    compression: Compression,
    /// Whether `runs` may have any.
    pub(super) has_runs: AtomicBool,
    /// Oldest first. It changes under `state`.
    pub(super) runs: ArcSwap<Vec<Arc<Run>>>,
    /// Whether the count of rows has been asked for since the open run began.
    pub(super) is_count_wanted: AtomicBool,
    /// Whether the backlog should be looked at after the commit.
    needs_review: AtomicBool,
    pub(super) state: CachePadded<Mutex<State>>,
    /// The table's rows, with those that the runs are known to add.
    count: CachePadded<AtomicU64>,
    /// The pages and entries that scans have gone through only because there are runs.
    pub(super) scan_waste: CachePadded<AtomicU64>,
    /// The gets that have waited for the disk while there were runs, since the sweeper last looked.
    pub(super) slow_gets: CachePadded<AtomicU64>,
}

impl WriteBuffer {
    /// The buffer of a table that itself has `rows`.
    pub(crate) fn open(
        policy: &Arc<Policy>,
        compression: Compression,
        rows: u64,
        stored: &StoredBuffer,
    ) -> Result<Self> {
        let open = |run| Run::open(&policy.cache, compression, run).map(Arc::new);
        let runs = stored.runs.iter().map(open).collect::<Result<Vec<_>>>()?;
        Ok(Self {
            switch: Switch::new(policy),
            compression,
            has_runs: AtomicBool::new(!runs.is_empty()),
            runs: ArcSwap::from_pointee(runs),
            is_count_wanted: AtomicBool::new(false),
            needs_review: AtomicBool::new(false),
            state: Mutex::new(State {
                sweep: stored.sweep.clone(),
                ..State::default()
            })
            .into(),
            count: AtomicU64::new(rows).into(),
            scan_waste: CachePadded::default(),
            slow_gets: CachePadded::default(),
        })
    }

    pub(super) fn policy(&self) -> &Policy {
        &self.switch.policy
    }

    /// The count of rows in the table itself, and what waits above it. No commit is under way.
    pub(crate) fn stored(&self) -> (u64, StoredBuffer) {
        let state = self.state.lock();
        let runs = self.runs.load();
        let waiting = runs.iter().map(|run| run.added()).sum::<i64>() - state.swept_rows;
        let stored = StoredBuffer {
            runs: runs.iter().map(|run| run.stored()).collect(),
            sweep: state.sweep.clone(),
        };
        (
            self.known_count().wrapping_sub(waiting.cast_unsigned()),
            stored,
        )
    }

    #[inline]
    pub(crate) fn has_runs(&self) -> bool {
        self.has_runs.load(SeqCst)
    }

    /// Whether a writer should look at how far the sweep is behind. Only one is told so at a time.
    #[inline]
    pub(crate) fn take_review(&self) -> bool {
        self.needs_review.load(Relaxed) && self.needs_review.swap(false, Relaxed)
    }

    /// The count of rows, which is exact if there are no runs.
    pub(crate) fn known_count(&self) -> u64 {
        self.count.load(Acquire)
    }

    #[inline]
    pub(crate) fn add_to_count(&self, added: i64) {
        if added != 0 {
            self.count.fetch_add(added.cast_unsigned(), Release);
        }
    }

    /// What `describe` says of the tree of each run, oldest first.
    pub(crate) fn map_runs<T>(&self, mut describe: impl FnMut(&BTree) -> T) -> Vec<T> {
        let runs = self.runs.load_full();
        runs.iter().map(|run| describe(&run.tree)).collect()
    }

    /// What `describe` says of the pages of each run, and of each stored filter.
    pub(crate) fn map_pages<T>(&self, describe: impl Fn(&Pages) -> T) -> Vec<T> {
        let runs = self.runs.load_full();
        let trees = runs
            .iter()
            .flat_map(|run| [&run.tree].into_iter().chain(run.stored_filter.get()));
        trees.map(|tree| describe(tree.pages())).collect()
    }

    /// Checks each run, while no writer runs.
    pub(crate) fn check(&self) -> Result<()> {
        self.runs.load_full().iter().try_for_each(|run| run.check())
    }

    /// The count of runs that have been swept since the database was opened, and that with the rest.
    pub(crate) fn swept_and_total_runs(&self) -> (usize, usize) {
        let state = self.state.lock();
        (state.swept_runs, state.swept_runs + self.runs.load().len())
    }

    /// As [`Store::get`](nought_indexes::Store::get), for the runs and the table beneath them.
    #[inline]
    pub(crate) fn get(&self, base: &Base, key: &[u8], value: Option<&mut Vec<u8>>) -> Result<bool> {
        if self.has_runs() {
            return self.get_through_runs(base, key, value);
        }
        Ok(base.store().get(key, value)?)
    }

    #[inline(never)]
    fn get_through_runs(
        &self,
        base: &Base,
        key: &[u8],
        mut value: Option<&mut Vec<u8>>,
    ) -> Result<bool> {
        let start = Instant::now();
        let is_present = match find(&self.runs.load(), Probe::of(key), key, value.as_deref_mut())? {
            Some(is_present) => is_present,
            None => base.store().get(key, value)?,
        };
        if start.elapsed() >= SLOW_GET {
            self.slow_gets.fetch_add(1, Relaxed);
        }
        Ok(is_present)
    }

    /// Fills `rows` from one end of `span`. Returns the key up to which the span is then accounted
    /// for, unless all of it is. There may be no rows either way.
    #[inline]
    pub(crate) fn scan(
        &self,
        base: &Base,
        span: &Span,
        direction: Direction,
        rows: &mut RowBuffer,
    ) -> Result<Option<Key>> {
        // Taken first: a run that is dropped after this has been swept, perhaps behind the scan.
        let runs = self.has_runs().then(|| self.runs.load_full());
        let reached = base.scan(span, direction, rows)?;
        let Some(runs) = runs else {
            return Ok(reached);
        };
        let (limit, scanned) = (rows.len() + rows.room(), rows.len());
        let gathered = gather(
            &runs,
            (span, direction),
            reached,
            rows.wants_values(),
            |_| limit,
        )?;
        let reached = gathered.lay_over(rows)?;
        let removed = scanned.saturating_sub(rows.len()) / 16;
        self.scan_waste
            .fetch_add((runs.len() + removed) as u64, Relaxed);
        Ok(reached)
    }

    /// Changes a locked row, now or later, and returns the count of rows that this is known to add.
    /// For a removal that is always known.
    #[inline]
    pub(crate) fn write(
        &self,
        base: &Base,
        key: &[u8],
        new: Option<&[u8]>,
        (pattern, presence): (Pattern, Presence),
    ) -> Result<i64> {
        let may_wait = pattern == Pattern::Any && new.is_none_or(|value| value.len() < LARGE_VALUE);
        if (may_wait && self.switch.is_on()) || (self.has_runs() && self.is_waiting(key)?) {
            return self.put_off(base, (key, new), presence);
        }
        let reads = images_read_by_thread();
        let added = base.write(key, new)?;
        if may_wait {
            self.switch
                .note(images_read_by_thread() != reads, added > 0);
        }
        Ok(added)
    }

    #[inline(never)]
    fn is_waiting(&self, key: &[u8]) -> Result<bool> {
        let probe = Probe::of(key);
        for run in self.runs.load().iter().rev() {
            if run.may_have(probe) && run.tree.get(key, None)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    #[inline(never)]
    fn put_off(&self, base: &Base, (key, new): Entry<'_>, presence: Presence) -> Result<i64> {
        let mut added = None;
        if new.is_none() || presence != Presence::Unneeded || self.is_count_wanted.load(Relaxed) {
            let was_present = match presence {
                Presence::Known(is_present) => is_present,
                _ => self.get(base, key, None)?,
            };
            if new.is_none() && !was_present {
                return Ok(0);
            }
            added = Some(i64::from(new.is_some()) - i64::from(was_present));
        }
        let (probe, policy) = (Probe::of(key), self.policy());
        loop {
            let runs = self.runs.load();
            if let Some(run) = runs.last()
                && let Some(writes) = run.write(probe, key, new, added)?
            {
                if writes == 1 || writes.is_multiple_of(policy.review_interval()) {
                    if run.is_full(policy.run_bytes()) {
                        self.seal(run)?;
                    }
                    self.needs_review.store(true, Relaxed);
                }
                return Ok(added.unwrap_or(0));
            }
            self.start_run(&runs, footprint(key, new))?;
        }
    }

    /// Ends a run. The next writes try the table itself, since they may have become local.
    pub(super) fn seal(&self, run: &Run) -> Result<()> {
        if run.seal() {
            self.switch.turn_off();
            self.is_count_wanted.store(false, Relaxed);
            run.store_filter()?;
        }
        Ok(())
    }

    /// Ends the open run, if there is one, so that its filter is stored.
    pub(crate) fn seal_last(&self) -> Result<()> {
        (self.runs.load().last()).map_or(Ok(()), |run| self.seal(run))
    }

    /// Adds an open run, unless the runs are no longer those `seen`.
    #[cold]
    fn start_run(&self, seen: &Arc<Vec<Arc<Run>>>, footprint: u64) -> Result<()> {
        let (policy, _state) = (self.policy(), self.state.lock());
        if !Arc::ptr_eq(seen, &self.runs.load()) {
            return Ok(());
        }
        policy.measure_pool();
        let typical = seen
            .last()
            .and_then(|run| run.bytes().checked_div(run.entries()));
        let capacity = policy.run_bytes() / typical.unwrap_or(footprint).max(1);
        let run = Run::create(
            &policy.cache,
            self.compression,
            capacity.min(policy.run_entries()),
        )?;
        // First, since another writer may use the run at once.
        self.has_runs.store(true, SeqCst);
        self.runs
            .store(Arc::new([&seen[..], &[Arc::new(run)]].concat()));
        policy.wakeup.notify();
        Ok(())
    }

    /// The exact count of rows. It looks up the keys that were written blind, each once. No commit
    /// and no sweep is under way.
    pub(crate) fn count(&self, base: &Base) -> Result<u64> {
        let runs = self.runs.load_full();
        self.is_count_wanted.store(!runs.is_empty(), Relaxed);
        let sweep = self.state.lock().sweep.clone();
        let swept = sweep.as_ref().map_or(0, |sweep| sweep.runs);
        // The table has some of what the sweep's runs hold, so those are counted together.
        if let Some(sweep) = sweep.filter(|_| runs[..swept].iter().any(|run| !run.is_counted())) {
            let rest = Span {
                start: sweep.next_key.into(),
                end: None,
            };
            let added = rows_added(&runs[..swept], &[], base, rest)?;
            let state = self.state.lock();
            let mut added = state.swept_rows + added;
            for run in &runs[..swept] {
                self.add_to_count(run.set_counted(std::mem::take(&mut added)));
            }
        }
        // Sealed runs never change and are swept together, so one pass over the table counts several.
        let mut at = swept;
        while at < runs.len() {
            let sealed = runs[at..runs.len() - 1].iter();
            let end = at + sealed.take_while(|run| !run.is_counted()).count().max(1);
            if !runs[at].is_counted() {
                let mut added = rows_added(&runs[at..end], &runs[..at], base, Span::default())?;
                let _state = self.state.lock();
                for run in &runs[at..end] {
                    self.add_to_count(run.set_counted(std::mem::take(&mut added)));
                }
            }
            at = end;
        }
        Ok(self.known_count())
    }
}

/// Whether any run has an entry for `key`, and if so whether the newest says that it is present.
#[inline]
fn find(
    runs: &[Arc<Run>],
    probe: Probe,
    key: &[u8],
    mut value: Option<&mut Vec<u8>>,
) -> Result<Option<bool>> {
    for run in runs.iter().rev().filter(|run| run.may_have(probe)) {
        let found = find_in(&run.tree, key, value.as_deref_mut())?;
        if found.is_some() {
            return Ok(found);
        }
    }
    Ok(None)
}

/// The count of rows that `runs` add within `span`, to the `older` runs and the table.
fn rows_added(runs: &[Arc<Run>], older: &[Arc<Run>], base: &Base, mut span: Span) -> Result<i64> {
    let mut added = 0;
    while !span.is_empty() {
        let gathered = gather(runs, (&span, Direction::Forward), None, false, |_| 256)?;
        for (key, new) in gathered.entries() {
            let was_present = match find(older, Probe::of(key), key, None)? {
                Some(was_present) => was_present,
                None => base.store().get(key, None)?,
            };
            added += i64::from(new.is_some()) - i64::from(was_present);
        }
        span.pass_all(gathered.reached.as_deref(), Direction::Forward);
    }
    Ok(added)
}
