//! The sweep: applies a table's sealed runs to it in key order, a step at a time, and drops them.
//! On a table with a heap it also sorts the rows that it passes, and so does a sweep of no runs.

use super::merge::gather;
use super::run::Run;
use super::runs::WriteBuffer;
use crate::error::Result;
use crate::format::SweepPosition;
use crate::model::Span;
use crate::store::base::Base;
use crate::store::overlay::Entry;
use crossbeam::utils::CachePadded;
use nought_indexes::{Direction, HeapTable};
use nought_pagecache::{PAGE_SIZE, images_read_by_thread};
use parking_lot::{Mutex, MutexGuard};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};

/// A step ends once it has read this many images, so that no one waits long for it.
const STEP_READS: u64 = 1024;

/// The leaves whose rows one step of a sort looks at.
const STEP_LEAVES: usize = 32;

/// The keys whose pages are read together.
const PREFETCHED_KEYS: usize = 64;

/// A leaf with fewer changes is not worth sorting on the way.
const CHANGES_TO_SORT: usize = 32;

/// Writes have stopped once so many looks in a row find no new ones.
const QUIET_LOOKS: u32 = 2;

/// The disk is taken to be busy if so many gets waited for it between two looks.
const BUSY_GETS: u64 = 200;

/// While it gives way to gets, a sweep still runs after one look in so many.
const LOOKS_PER_TURN: u32 = 20;

/// How much a table needs a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Need {
    None,
    /// The background thread should take one.
    Due,
    /// Writers must help, or the runs would grow without bound.
    Overdue,
}

/// What only the thread that takes a step uses.
#[derive(Default)]
pub(crate) struct Turn {
    /// The key from which a sort of the whole heap goes on.
    sort_from: Vec<u8>,
}

#[derive(Default)]
pub(crate) struct Sweeper {
    /// Held for the whole of a step.
    turn: Mutex<Turn>,
    is_sort_due: AtomicBool,
    /// A sort is cheap only while the heap is still in the cache, so writers help with that one.
    is_sort_urgent: AtomicBool,
    has_buffered: AtomicBool,
    /// The count of writes that the last look found, and how many looks have found the same.
    quiet: Mutex<(u64, u32)>,
    /// Writes have stopped, and gets are waiting for the disk. A sweep would halve their rate.
    is_giving_way: AtomicBool,
    /// The images that scans have read because the heap's rows are scattered.
    scattered_reads: CachePadded<AtomicU64>,
}

/// A table's parts, as a sweep uses them.
#[derive(Clone, Copy)]
pub(crate) struct Sweep<'a> {
    pub(crate) base: &'a Base,
    pub(crate) buffer: &'a WriteBuffer,
    pub(crate) sweeper: &'a Sweeper,
}

impl<'a> Sweep<'a> {
    pub(crate) fn turn(self) -> MutexGuard<'a, Turn> {
        self.sweeper.turn.lock()
    }

    fn base_bytes(self) -> u64 {
        self.base.pages().map(|pages| pages.count()).sum::<u64>() * PAGE_SIZE as u64
    }

    /// Whether there is, or will be, work for the background thread.
    pub(crate) fn has_work(self) -> bool {
        self.buffer.has_runs() || self.sweeper.is_sort_due.load(Relaxed)
    }

    /// Whether the table is being filled, so that its runs are large and its reads come next.
    pub(crate) fn is_growing(self) -> bool {
        self.buffer.switch.is_growing()
    }

    /// Notes, at regular intervals, whether writes have stopped and whether gets need the disk.
    pub(crate) fn look(self) {
        let writes = self.buffer.runs.load().iter().map(|run| run.writes()).sum();
        let (seen, looks) = &mut *self.sweeper.quiet.lock();
        *looks = if *seen == writes {
            looks.wrapping_add(1)
        } else {
            0
        };
        *seen = writes;
        let is_busy = self.buffer.slow_gets.swap(0, Relaxed) >= BUSY_GETS;
        let is_giving_way = is_busy && !looks.is_multiple_of(LOOKS_PER_TURN);
        self.sweeper.is_giving_way.store(is_giving_way, Relaxed);
    }

    /// Notes a scan that gave so many rows, and read so many images for them.
    #[inline]
    pub(crate) fn note_scan(self, rows: usize, reads: u64) {
        let is_forced = self.buffer.policy().is_forced;
        if (reads <= 4 + rows as u64 / 8 && !is_forced) || self.base.heap().is_none() {
            return;
        }
        let wasted = self.sweeper.scattered_reads.fetch_add(reads, Relaxed) + reads;
        if is_forced || wasted > self.base_bytes() / PAGE_SIZE as u64 {
            self.request_sort();
        }
    }

    fn request_sort(self) {
        if self.base.heap().is_some() && !self.sweeper.is_sort_due.swap(true, Relaxed) {
            self.buffer.policy().wakeup.notify();
        }
    }

    fn cancel_sort(self) {
        self.sweeper.is_sort_urgent.store(false, Relaxed);
        self.sweeper.is_sort_due.store(false, Relaxed);
        self.sweeper.scattered_reads.store(0, Relaxed);
    }

    pub(crate) fn need(self) -> Need {
        let (policy, base_bytes) = (self.buffer.policy(), self.base_bytes());
        if self.buffer.switch.is_on()
            && !self.sweeper.has_buffered.swap(true, Relaxed)
            && self.base.heap().is_some()
            && base_bytes <= 2 * policy.cache_bytes()
        {
            self.sweeper.is_sort_urgent.store(true, Relaxed);
            self.request_sort();
        }
        if self.sweeper.is_sort_urgent.load(Relaxed) {
            return Need::Overdue;
        }
        let state = self.buffer.state.lock();
        let runs = self.buffer.runs.load();
        let (swept, waiting) = runs.split_at(state.sweep.as_ref().map_or(0, |sweep| sweep.runs));
        // Runs of new rows waste no space, so they may grow larger, and the table is rewritten less.
        let share = if self.buffer.switch.is_growing() {
            0.7
        } else {
            0.25
        };
        let most_bytes = (base_bytes as f64 * share).max(2.0 * policy.run_bytes() as f64);
        let bytes: u64 = waiting.iter().map(|run| run.bytes()).sum();
        let backlog = f64::max(
            bytes as f64 / most_bytes,
            waiting.len().saturating_sub(1) as f64 / policy.most_runs() as f64,
        );
        // A sweep must end by the time that the next is due.
        let allowed = state.sweep.as_ref().map_or(1.0, |sweep| {
            0.15 + 0.85 * sweep.entries as f64 / entries_of(swept).max(1) as f64
        });
        let is_hampering = self.buffer.scan_waste.load(Relaxed) > base_bytes / PAGE_SIZE as u64;
        let is_quiet = self.sweeper.quiet.lock().1 >= QUIET_LOOKS;
        if backlog >= allowed {
            Need::Overdue
        } else if self.sweeper.is_giving_way.load(Relaxed) && !is_hampering {
            Need::None
        } else if state.sweep.is_some()
            || (!runs.is_empty() && (is_hampering || is_quiet))
            || self.sweeper.is_sort_due.load(Relaxed)
        {
            Need::Due
        } else {
            Need::None
        }
    }

    /// Takes a step of the sweep, beginning one if there are runs, or else of the sort. No index but
    /// the primary one points at the table's rows.
    pub(crate) fn step(self, turn: &mut Turn) -> Result<()> {
        if self.buffer.has_runs() && !self.sweeper.is_sort_urgent.load(Relaxed) {
            self.sweep_step()
        } else if let Base::Heap(table) = self.base {
            self.sort_step(table, turn)
        } else {
            Ok(())
        }
    }

    /// Seals the runs and has the sweep take them, unless one is under way.
    fn begin(self) -> Result<(Arc<Vec<Arc<Run>>>, SweepPosition)> {
        let mut state = self.buffer.state.lock();
        let runs = self.buffer.runs.load_full();
        if state.sweep.is_none() {
            self.buffer.seal_last()?;
        }
        let position = state.sweep.get_or_insert_with(|| SweepPosition {
            runs: runs.len(),
            entries: 0,
            next_key: Vec::new(),
        });
        Ok((runs, position.clone()))
    }

    fn sweep_step(self) -> Result<()> {
        let (runs, mut position) = self.begin()?;
        let (runs, step) = (&runs[..position.runs], self.buffer.policy().step_entries());
        let total = entries_of(runs).max(1);
        let rest = Span {
            start: position.next_key.into(),
            end: None,
        };
        let share = |run: &Run| (step as u64 * run.entries() / total) as usize + 8;
        let gathered = gather(runs, (&rest, Direction::Forward), None, true, share)?;
        let entries = gathered.entries();
        let (done, added) = self.apply(&entries, total, gathered.reached.as_deref())?;
        let last = match entries[..done].last() {
            Some((key, _)) if done < entries.len() => Some(*key),
            _ => gathered.reached.as_deref(),
        };
        let mut state = self.buffer.state.lock();
        state.swept_rows += added;
        if let Some(last) = last {
            position.entries += gathered.count_up_to(last);
            position.next_key = [last, &[0]].concat();
            state.sweep = Some(position);
            return Ok(());
        }
        // The table now has all that the runs had, and the sweep knows what they added.
        let known: i64 = runs.iter().map(|run| run.added()).sum();
        self.buffer
            .add_to_count(std::mem::take(&mut state.swept_rows) - known);
        let later = self.buffer.runs.load()[runs.len()..].to_vec();
        let has_runs = !later.is_empty();
        self.buffer.runs.store(Arc::new(later));
        self.buffer.has_runs.store(has_runs, SeqCst);
        self.buffer.scan_waste.store(0, Relaxed);
        state.swept_runs += runs.len();
        state.sweep = None;
        Ok(())
    }

    /// Applies the first of `entries`, which are all up to `reached` of a sweep of `total`. Returns
    /// their count, and the count of rows that they added.
    fn apply(
        self,
        entries: &[Entry<'_>],
        total: u64,
        reached: Option<&[u8]>,
    ) -> Result<(usize, i64)> {
        let (first_read, mut done, mut added) = (images_read_by_thread(), 0, 0);
        // Where a page takes many changes, a sample of the keys finds it.
        let stride = (total * PAGE_SIZE as u64 / self.base_bytes().max(1) / 2).max(1) as usize;
        let (is_forced, rows_per_page) = (self.buffer.policy().is_forced, self.rows_per_page());
        while done < entries.len() && images_read_by_thread() - first_read < STEP_READS {
            let mut changes = &entries[done..];
            let mut sorted = None;
            if let Base::Heap(table) = self.base {
                let end = table.index().leaf_end(changes[0].0)?;
                let is_before = |key: &[u8]| end.as_ref().is_none_or(|end| key < &end[..]);
                changes = &changes[..changes.partition_point(|entry| is_before(entry.0)).max(1)];
                // A leaf that the next step changes too is left to that.
                let is_complete = !reached.is_some_and(is_before);
                let is_worth_it = changes.len() >= CHANGES_TO_SORT || is_forced;
                sorted = (is_complete && is_worth_it).then_some((table, changes[0].0, end));
            }
            for group in changes.chunks(PREFETCHED_KEYS * stride) {
                let sample = group.iter().step_by(stride).map(|entry| entry.0);
                self.base.prefetch(&Vec::from_iter(sample));
                for &(key, new) in group {
                    added += self.base.write(key, new)?;
                }
                done += group.len();
                if images_read_by_thread() - first_read >= STEP_READS {
                    break;
                }
            }
            // The changes may have split the leaf.
            if let Some((table, first, end)) = sorted {
                let mut next = Some(first.to_vec());
                while let Some(key) = next.filter(|key| end.as_ref().is_none_or(|end| key < end)) {
                    table.sort_leaf(&key, rows_per_page)?;
                    next = table.index().leaf_end(&key)?;
                }
            }
        }
        Ok((done, added))
    }

    /// The mean count of rows on a page of the heap. When forced, so many that any are scattered.
    fn rows_per_page(self) -> f64 {
        if self.buffer.policy().is_forced {
            return f64::INFINITY;
        }
        let pages = self.base.heap().map_or(1, |heap| heap.pages().count());
        (self.buffer.stored().0 as f64 / pages.max(1) as f64).max(1.0)
    }

    fn sort_step(self, table: &HeapTable, turn: &mut Turn) -> Result<()> {
        let (first_read, rows_per_page) = (images_read_by_thread(), self.rows_per_page());
        for _ in 0..STEP_LEAVES {
            // No commit depends on a sort, so a leaf that cannot be read merely ends it.
            let end = table.index().leaf_end(&turn.sort_from);
            if end.is_ok() {
                table.sort_leaf(&turn.sort_from, rows_per_page)?;
            }
            let Ok(Some(next)) = end else {
                turn.sort_from.clear();
                self.cancel_sort();
                break;
            };
            turn.sort_from = next;
            if images_read_by_thread() - first_read >= STEP_READS {
                break;
            }
        }
        Ok(())
    }
}

fn entries_of(runs: &[Arc<Run>]) -> u64 {
    runs.iter().map(|run| run.entries()).sum()
}
