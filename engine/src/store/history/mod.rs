//! What commits have replaced, for the snapshots that do not see those commits.
//!
//! The history is cut into *intervals*, each attached to a snapshot, its *reader*. An interval says
//! what each key held for that reader, if it has changed before the next interval's reader opened.
//!
//! 1. A snapshot reads the intervals from its own timestamp on, and the first entry of a key decides.
//!    So what only older snapshots need costs it nothing.
//! 2. A commit saves a key only if the newest interval before its stamp lacks it. So there is at most
//!    one old value of a key for each open snapshot.
//! 3. A commit saves before it changes, and a snapshot reads the table before the history, so it
//!    misses no change.
//! 4. When a reader closes, its interval goes to the next older snapshot, or is dropped whole. If
//!    that snapshot has an interval, the two become *layers* of one, and the thread that closed merges
//!    the smaller into the larger, in steps that each leave every answer as it was.
//! 5. An interval also counts the rows that its commits have added, so a snapshot knows its own count.

mod layer;
mod marks;

pub(super) use layer::Trees;

use super::overlay::Gathered;
use crate::concurrency::{Clock, Keeper, Stamp, Timestamp};
use crate::error::{Error, Result};
use crate::format::ObjectId;
use crate::model::{Key, Span};
use crossbeam::utils::CachePadded;
use layer::Layer;
use marks::Marks;
use nought_indexes::{Direction, RowBuffer};
use parking_lot::{RwLock, RwLockReadGuard, RwLockWriteGuard};
use smallvec::{SmallVec, smallvec};
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

/// A commit that an open snapshot of its table does not see.
#[derive(Clone, Copy)]
pub(crate) struct Saving<'a> {
    clock: &'a Clock,
    table: ObjectId,
    /// No snapshot before this reads what the commit changes.
    since: Timestamp,
    timestamp: Timestamp,
    /// The newest such snapshot. It may have closed since.
    reader: Timestamp,
}

impl<'a> Saving<'a> {
    /// For a commit to what snapshots have read from the timestamp `since` on.
    #[inline]
    pub(super) fn of(
        clock: &'a Clock,
        stamp: Stamp,
        table: ObjectId,
        since: Timestamp,
    ) -> Option<Self> {
        let Stamp { timestamp, saves } = stamp;
        let reader = saves.then(|| clock.newest_reader(table, since..timestamp))??;
        Some(Self {
            clock,
            table,
            since,
            timestamp,
            reader,
        })
    }

    pub(super) fn timestamp(self) -> Timestamp {
        self.timestamp
    }

    /// For an index of the table that appeared at `since`.
    pub(super) fn for_index(self, since: Timestamp) -> Option<Self> {
        let since = since.max(self.since);
        (self.reader >= since).then_some(Self { since, ..self })
    }
}

struct Interval {
    reader: Timestamp,
    /// With `since`, this says which snapshots may become its reader.
    table: ObjectId,
    since: Timestamp,
    /// Oldest first, and never empty.
    layers: SmallVec<[Layer; 1]>,
    /// The rows that its commits have added, less those that they have removed.
    added_rows: AtomicI64,
    /// Why a merge was left half made.
    failure: Option<String>,
}

impl Interval {
    fn has(&self, key: &[u8]) -> Result<bool> {
        let mut answers = self.layers.iter().map(|layer| layer.has(key));
        answers
            .find(|has| !matches!(has, Ok(false)))
            .unwrap_or(Ok(false))
    }

    /// New entries go there, so that a merge into it ends.
    fn largest(&self) -> usize {
        match &self.layers[..] {
            [_] => 0,
            all => (0..all.len())
                .max_by_key(|&at| all[at].size_bytes())
                .unwrap_or(0),
        }
    }

    /// Takes one step towards a layer fewer, and returns a layer that is no longer needed.
    fn merge_some(&mut self, trees: &Trees) -> Result<Option<Layer>> {
        let all = &mut self.layers;
        let from = (0..all.len())
            .min_by_key(|&at| all[at].size_bytes())
            .unwrap_or(0);
        let to = from.checked_sub(1).unwrap_or(1);
        let Ok([smallest, neighbour]) = all.get_disjoint_mut([from, to]) else {
            return Ok(Some(Layer::default()));
        };
        let is_done = smallest.move_some(trees, neighbour, from < to)?;
        Ok(is_done.then(|| all.remove(from)))
    }
}

#[derive(Default)]
struct Intervals {
    /// In the order of their readers.
    list: VecDeque<Interval>,
}

impl Intervals {
    fn count_before(&self, timestamp: Timestamp) -> usize {
        self.list
            .partition_point(|interval| interval.reader < timestamp)
    }

    /// The place of the interval that takes what a commit saves, if there is one yet.
    fn taking(&self, saving: Saving<'_>) -> Option<usize> {
        let last = self.count_before(saving.timestamp).checked_sub(1);
        last.filter(|&at| self.list[at].reader >= saving.reader)
    }
}

pub(crate) struct History {
    trees: Trees,
    marks: Marks,
    intervals: CachePadded<RwLock<Intervals>>,
}

impl History {
    pub(super) fn new(trees: Trees) -> Arc<Self> {
        Arc::new(Self {
            trees,
            marks: Marks::default(),
            intervals: CachePadded::default(),
        })
    }

    /// Records what `key` holds, before a commit that has locked it changes it. `read_old` is called
    /// only if no snapshot has that already.
    pub(super) fn save(
        self: &Arc<Self>,
        saving: Saving<'_>,
        key: &[u8],
        read_old: impl FnOnce() -> Result<Option<Vec<u8>>>,
    ) -> Result<()> {
        let class = self.marks.class_of(key);
        let last_saved = class.newest();
        // The reader of an interval that has been seen to lack the key.
        let mut searched = None;
        let mut is_saved = |interval: &Interval| {
            let is_new = searched.replace(interval.reader) != Some(interval.reader);
            Ok::<_, Error>(is_new && last_saved > interval.reader && interval.has(key)?)
        };
        if last_saved > saving.reader {
            let intervals = self.intervals.read();
            if let Some(at) = intervals.taking(saving)
                && is_saved(&intervals.list[at])?
            {
                return Ok(());
            }
        }
        let old = read_old()?;
        class.raise(saving.timestamp);
        let intervals = self.intervals.read();
        if let Some(interval) = intervals.taking(saving).map(|at| &intervals.list[at])
            && (is_saved(interval)?
                || interval.layers[interval.largest()].put_shared(key, old.as_deref())?)
        {
            return Ok(());
        }
        drop(intervals);
        let mut intervals = self.intervals.write();
        let Some(at) = intervals
            .taking(saving)
            .or_else(|| self.begin_interval(&mut intervals, saving))
        else {
            return Ok(());
        };
        let interval = &mut intervals.list[at];
        if !is_saved(interval)? {
            let largest = interval.largest();
            interval.layers[largest].put(&self.trees, key, old.as_deref())?;
        }
        Ok(())
    }

    /// Gives the newest snapshot that does not see a commit an interval, and returns its place.
    fn begin_interval(
        self: &Arc<Self>,
        intervals: &mut Intervals,
        saving: Saving<'_>,
    ) -> Option<usize> {
        let Saving {
            clock,
            table,
            since,
            timestamp,
            ..
        } = saving;
        let at = intervals.count_before(timestamp);
        let served = at.checked_sub(1).map(|last| intervals.list[last].reader);
        let reader = clock.attach(self, (table, since..timestamp), served)?;
        if Some(reader) <= served {
            return Some(at - 1);
        }
        let layers = smallvec![Layer::default()];
        intervals.list.insert(
            at,
            Interval {
                reader,
                table,
                since,
                layers,
                added_rows: AtomicI64::new(0),
                failure: None,
            },
        );
        Some(at)
    }

    /// Notes the rows that a commit has added, in one step with `count`, which tells the table.
    pub(super) fn add_rows(&self, timestamp: Timestamp, added: i64, count: impl FnOnce()) {
        let intervals = self.intervals.read();
        if let Some(last) = intervals.count_before(timestamp).checked_sub(1) {
            intervals.list[last].added_rows.fetch_add(added, Relaxed);
        }
        count();
    }

    /// The count of rows that an open snapshot sees, given the table's present one.
    pub(super) fn rows_at(&self, timestamp: Timestamp, rows_now: impl Fn() -> u64) -> u64 {
        let rows = rows_now();
        if self.since(timestamp).is_none() {
            return rows;
        }
        let intervals = self.intervals.write();
        let later = intervals.list.range(intervals.count_before(timestamp)..);
        let added: i64 = later.map(|later| later.added_rows.load(Relaxed)).sum();
        rows_now().wrapping_sub(added.cast_unsigned())
    }

    /// The history as a snapshot needs it, unless nothing has changed since the snapshot's timestamp.
    #[inline]
    pub(super) fn since(&self, timestamp: Timestamp) -> Option<Since<'_>> {
        (self.marks.newest() > timestamp).then_some(Since {
            history: self,
            timestamp,
        })
    }
}

impl Keeper for History {
    fn release(self: Arc<Self>, clock: &Clock, snapshot: Timestamp) {
        // Freeing pages takes long, so what is no longer needed is dropped after the lock.
        let (_unseen, mut _merged);
        let mut intervals = self.intervals.write();
        let at = intervals.count_before(snapshot);
        let Some(own) = intervals.list.get(at).filter(|own| own.reader == snapshot) else {
            return;
        };
        let served = at.checked_sub(1).map(|last| intervals.list[last].reader);
        let heir = clock.attach(&self, (own.table, own.since..snapshot), served);
        if let Some(heir) = heir.filter(|_| heir > served) {
            return intervals.list[at].reader = heir;
        }
        let Some(own) = intervals.list.remove(at) else {
            return;
        };
        if heir.is_none() {
            return _unseen = own;
        }
        let older = &mut intervals.list[at - 1];
        older.layers.extend(own.layers);
        *older.added_rows.get_mut() += own.added_rows.into_inner();
        older.failure = older.failure.take().or(own.failure);
        // Between steps the layers may pass to a still older snapshot, or go.
        while let Some(at) = intervals.count_before(snapshot).checked_sub(1) {
            match intervals.list[at].merge_some(&self.trees) {
                Ok(None) => RwLockWriteGuard::bump(&mut intervals),
                Ok(layer) => return _merged = layer,
                Err(error) => return intervals.list[at].failure = Some(error.to_string()),
            }
        }
    }

    fn kept_bytes(&self, snapshot: Timestamp) -> u64 {
        let intervals = self.intervals.read();
        let own = intervals.list.get(intervals.count_before(snapshot));
        let own = own.filter(|own| own.reader == snapshot);
        own.map_or(0, |own| own.layers.iter().map(Layer::size_bytes).sum())
    }
}

/// The changes after a timestamp, seen as what they replaced.
#[derive(Clone, Copy)]
pub(super) struct Since<'a> {
    history: &'a History,
    timestamp: Timestamp,
}

impl<'a> Since<'a> {
    fn lock(self) -> Result<RwLockReadGuard<'a, Intervals>> {
        let intervals = self.history.intervals.read();
        let mut later = (intervals.list).range(intervals.count_before(self.timestamp)..);
        match later.find_map(|interval| interval.failure.as_ref()) {
            Some(cause) => Err(Error::poisoned(format!(
                "a snapshot's old rows are lost: {cause}"
            ))),
            None => Ok(intervals),
        }
    }

    fn layers(self, intervals: &Intervals) -> impl Iterator<Item = &Layer> {
        let later = intervals
            .list
            .range(intervals.count_before(self.timestamp)..);
        later.flat_map(|interval| &interval.layers)
    }

    /// Whether `key` has changed, and if so whether it was present. Its old value then replaces the
    /// contents of `value`.
    pub(super) fn find(self, key: &[u8], mut value: Option<&mut Vec<u8>>) -> Result<Option<bool>> {
        if self.history.marks.class_of(key).newest() <= self.timestamp {
            return Ok(None);
        }
        for layer in self.layers(&*self.lock()?) {
            if let found @ Some(_) = layer.find(key, value.as_deref_mut())? {
                return Ok(found);
            }
        }
        Ok(None)
    }

    /// The changed keys at one end of `span` and not beyond `reached`: from each layer, as many as
    /// a buffer `like` takes.
    pub(super) fn gather(
        self,
        (span, direction): (&Span, Direction),
        reached: Option<Key>,
        like: &RowBuffer,
    ) -> Result<Gathered> {
        let mut gathered = Gathered::new(span, direction, reached);
        for layer in self.layers(&*self.lock()?) {
            let mut part = RowBuffer::with_limit(like.limit());
            part.want_values(like.wants_values());
            layer.add_to(&mut gathered, part)?;
        }
        Ok(gathered)
    }
}
