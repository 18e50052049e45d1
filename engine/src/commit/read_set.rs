//! The keys and ranges that a transaction has really read.

use crate::format::ObjectId;
use crate::model::{Key, Span};
use crate::sorted::{RangeSet, SortedMap};
use crate::store::{Covered, Edits, TableState};
use nought_indexes::{Direction, KeyRange};
use parking_lot::Mutex;
use smallvec::SmallVec;
use std::sync::Arc;

/// The parts of its span that an iterator has passed, from either end.
pub(crate) struct ScannedRange {
    /// It starts where the iterator last sought.
    span: Span,
    /// The last key given from the front, and from the back.
    reached: [Option<Key>; 2],
    is_finished: bool,
    /// What it had passed before it sought.
    earlier: RangeSet,
    /// What the transaction had removed. Passing that reads nothing.
    removed: RangeSet,
}

impl ScannedRange {
    /// Notes the key that was given, or that none was left.
    pub(crate) fn note(&mut self, direction: Direction, key: Option<&[u8]>) {
        match key {
            Some(key) => {
                self.reached[usize::from(direction == Direction::Backward)] =
                    Some(Key::from_slice(key))
            }
            None => self.is_finished = true,
        }
    }

    /// Notes that the front has skipped the keys before `start`, unread.
    pub(crate) fn note_seek(&mut self, start: &Key) {
        let front = &mut self.reached[0];
        if self.is_finished || *start <= self.span.start || front.as_ref() >= Some(start) {
            return;
        }
        if let Some(last) = front.take() {
            (self.earlier).add(self.span.up_to(Some(&last), Direction::Forward));
        }
        self.span.start = start.clone();
    }

    fn add_to(&self, spans: &mut RangeSet) {
        let ends = (self.reached.iter()).zip([Direction::Forward, Direction::Backward]);
        let passed = ends.filter(|(key, _)| key.is_some());
        let passed = passed.map(|(key, direction)| self.span.up_to(key.as_deref(), direction));
        let whole = self.is_finished.then(|| self.span.clone());
        for span in whole.into_iter().chain(passed).chain(self.earlier.spans()) {
            spans.add_except(span, &self.removed);
        }
    }
}

/// The reads of one table or index.
#[derive(Clone)]
pub(crate) struct SourceReads {
    pub(super) table: Arc<TableState>,
    pub(super) index: Option<ObjectId>,
    pub(super) keys: SortedMap,
    pub(super) spans: RangeSet,
    /// The counts of the table's rows that were worked out, each with the edits that it took in.
    pub(super) counts: Vec<(Edits, u64)>,
    /// For each count that followed from an earlier one, what the edits between them covered.
    pub(super) later_counts: Vec<Covered>,
    /// How far each iterator has come that is not yet in `spans`.
    iterators: Vec<Arc<Mutex<ScannedRange>>>,
}

impl SourceReads {
    #[inline]
    pub(crate) fn add_key(&mut self, key: &[u8]) {
        self.keys.insert(key, None);
    }

    pub(crate) fn add_iterator(
        &mut self,
        span: Span,
        removed: RangeSet,
    ) -> Arc<Mutex<ScannedRange>> {
        if self.iterators.len() == self.iterators.capacity() {
            let dropped = self
                .iterators
                .extract_if(.., |scanned| Arc::strong_count(scanned) == 1);
            dropped.for_each(|scanned| scanned.lock().add_to(&mut self.spans));
            self.iterators.reserve(self.iterators.len());
        }
        let scanned = Arc::new(Mutex::new(ScannedRange {
            span,
            reached: [None, None],
            is_finished: false,
            earlier: RangeSet::default(),
            removed,
        }));
        self.iterators.push(Arc::clone(&scanned));
        scanned
    }

    fn id(&self) -> ObjectId {
        self.index.unwrap_or(self.table.id)
    }

    fn overlaps(&self, range: KeyRange<'_>) -> bool {
        !self.counts.is_empty()
            || self.keys.first(range, Direction::Forward).is_some()
            || self.spans.overlaps(range)
    }
}

/// In the order of the ids of the tables and indexes. A clone shares what has been read.
#[derive(Clone, Default)]
pub(crate) struct ReadSet(pub(super) SmallVec<[SourceReads; 1]>);

impl ReadSet {
    #[inline]
    pub(crate) fn of(
        &mut self,
        table: &Arc<TableState>,
        index: Option<ObjectId>,
    ) -> &mut SourceReads {
        let at = self.find(index.unwrap_or(table.id)).unwrap_or_else(|at| {
            let source = SourceReads {
                table: Arc::clone(table),
                index,
                keys: SortedMap::default(),
                spans: RangeSet::default(),
                counts: Vec::new(),
                later_counts: Vec::new(),
                iterators: Vec::new(),
            };
            self.0.insert(at, source);
            at
        });
        &mut self.0[at]
    }

    fn find(&self, id: ObjectId) -> Result<usize, usize> {
        self.0.binary_search_by_key(&id, SourceReads::id)
    }

    pub(crate) fn tables(&self) -> impl Iterator<Item = &TableState> {
        self.0.iter().map(|source| &*source.table)
    }

    /// Fixes what has been read, for a commit.
    pub(crate) fn finish(&mut self) {
        for source in &mut self.0 {
            (source.iterators.drain(..))
                .for_each(|scanned| scanned.lock().add_to(&mut source.spans));
        }
    }

    /// Whether only single keys have been read, and each is among the `written` of its table.
    pub(crate) fn is_within<'a>(
        &self,
        written: impl Fn(ObjectId) -> Option<&'a SortedMap>,
    ) -> bool {
        self.0.iter().all(|source| {
            let written = written(source.id());
            let is_written = |key| written.is_some_and(|written| written.get(key).is_some());
            source.spans.is_empty()
                && source.counts.is_empty()
                && source.keys.all(KeyRange::ALL, Direction::Forward, |read| {
                    is_written(read.key)
                })
        })
    }

    /// Whether a key in `range` of a table or an index has been read.
    pub(super) fn overlaps(&self, object: ObjectId, range: KeyRange<'_>) -> bool {
        self.find(object).is_ok_and(|at| self.0[at].overlaps(range))
    }

    /// Whether a change to the rows of `table` in `range` may change what has been read.
    pub(super) fn depends_on(&self, table: ObjectId, range: KeyRange<'_>) -> bool {
        let mut sources = self.0.iter().filter(|source| source.table.id == table);
        sources.any(|source| source.index.is_some() || source.overlaps(range))
    }

    /// Adds what `other` has read, and says whether any of it is new.
    pub(super) fn absorb(&mut self, other: &Self) -> bool {
        let mut has_grown = false;
        for other in &other.0 {
            let spans = &mut self.of(&other.table, other.index).spans;
            other.keys.all(KeyRange::ALL, Direction::Forward, |read| {
                has_grown |= spans.add(Span::only(read.key));
                true
            });
            let counted = other.counts.first().map(|_| Span::default());
            (other.spans.spans().chain(counted)).for_each(|span| has_grown |= spans.add(span));
        }
        has_grown
    }

    /// Takes in the whole of each table and index that it has read from.
    pub(super) fn widen(&mut self) {
        for source in &mut self.0 {
            source.spans.add(Span::default());
        }
    }
}
