//! Detects conflicts, by optimistic concurrency control: a transaction notes what it has really read,
//! and its commit compares that with what is there now, wherever the history shows a change.

use crate::concurrency::Timestamp;
use crate::error::Result;
use crate::format::ObjectId;
use crate::model::{Key, Span};
use crate::store::{TableState, View, is_key_unchanged};
use nought_indexes::Direction;
use parking_lot::Mutex;
use smallvec::SmallVec;
use std::sync::Arc;

/// What a transaction has read.
pub(crate) trait Reads {
    fn spans(&self) -> Vec<(ObjectId, Span)>;

    /// Whether all of it is still as it was. Nothing changes it during the call.
    fn validate(&mut self) -> Result<bool>;
}

/// The reads of one table or index.
pub(crate) struct SourceReads {
    table: Arc<TableState>,
    index: Option<ObjectId>,
    keys: SmallVec<[Key; 2]>,
    spans: Vec<Span>,
    /// How far each iterator has come.
    iterators: Vec<Arc<Mutex<ScannedRange>>>,
}

/// The parts of its span that an iterator has passed, from either end.
pub(crate) struct ScannedRange {
    span: Span,
    /// The last key given from the front, and from the back.
    reached: [Option<Key>; 2],
    is_finished: bool,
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

    fn add_to(&self, spans: &mut Vec<Span>) {
        if self.is_finished {
            return spans.push(self.span.clone());
        }
        for (key, direction) in self
            .reached
            .iter()
            .zip([Direction::Forward, Direction::Backward])
        {
            if let Some(key) = key {
                let mut passed = self.span.clone();
                passed.stop_at(key, direction);
                spans.push(passed);
            }
        }
    }
}

impl SourceReads {
    pub(crate) fn add_key(&mut self, key: &[u8]) {
        if self.keys.spilled() && self.keys.len() == self.keys.capacity() {
            self.keys.sort_unstable();
            self.keys.dedup();
            self.keys.reserve(self.keys.len());
        }
        self.keys.push(Key::from_slice(key));
    }

    pub(crate) fn add_iterator(&mut self, span: Span) -> Arc<Mutex<ScannedRange>> {
        let scanned = Arc::new(Mutex::new(ScannedRange {
            span,
            reached: [None, None],
            is_finished: false,
        }));
        self.iterators.push(Arc::clone(&scanned));
        scanned
    }

    fn id(&self) -> ObjectId {
        self.index.unwrap_or(self.table.id)
    }

    fn is_unchanged(&self, timestamp: Timestamp) -> Result<bool> {
        for key in &self.keys {
            if !is_key_unchanged(&self.table, timestamp, key)? {
                return Ok(false);
            }
        }
        if self.spans.is_empty() {
            return Ok(true);
        }
        let view = View::of_table(&self.table, timestamp)?;
        let view = match self.index {
            Some(index) => view.through(index),
            None => Some(view),
        };
        let Some(view) = view else { return Ok(false) };
        for span in &self.spans {
            if !view.is_unchanged(span)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// In the order of the ids of the tables and indexes.
#[derive(Default)]
pub(crate) struct ReadSet(Vec<SourceReads>);

impl ReadSet {
    pub(crate) fn of(
        &mut self,
        table: &Arc<TableState>,
        index: Option<ObjectId>,
    ) -> &mut SourceReads {
        let found = self
            .0
            .binary_search_by_key(&index.unwrap_or(table.id), SourceReads::id);
        let at = found.unwrap_or_else(|at| {
            let table = Arc::clone(table);
            self.0.insert(
                at,
                SourceReads {
                    table,
                    index,
                    keys: SmallVec::new(),
                    spans: Vec::new(),
                    iterators: Vec::new(),
                },
            );
            at
        });
        &mut self.0[at]
    }

    pub(crate) fn tables(&self) -> impl Iterator<Item = &TableState> {
        self.0.iter().map(|source| &*source.table)
    }

    /// Fixes what has been read, for a commit.
    pub(crate) fn finish(&mut self) {
        for source in &mut self.0 {
            source
                .iterators
                .drain(..)
                .for_each(|scanned| scanned.lock().add_to(&mut source.spans));
            source.spans.retain(|span| !span.is_empty());
        }
    }
}

pub(crate) struct Validation<'a, S> {
    pub(crate) reads: &'a ReadSet,
    pub(crate) timestamp: Timestamp,
    /// The snapshot of that time. It is closed once it has served, so that the commit saves nothing
    /// for it.
    pub(crate) snapshot: Option<S>,
}

impl<S> Reads for Validation<'_, S> {
    fn spans(&self) -> Vec<(ObjectId, Span)> {
        let mut spans = Vec::new();
        for source in &self.reads.0 {
            let keys = source.keys.iter().map(|key| Span::only(key));
            spans.extend(
                keys.chain(source.spans.iter().cloned())
                    .map(|span| (source.id(), span)),
            );
        }
        spans
    }

    fn validate(&mut self) -> Result<bool> {
        let Some(_open) = self.snapshot.take() else {
            return Ok(false);
        };
        for source in &self.reads.0 {
            if !source.is_unchanged(self.timestamp)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
