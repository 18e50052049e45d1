//! What a transaction has really read, which is all that it can conflict on.

use super::{Index, Snapshot, Table};
use crate::concurrency::Epoch;
use crate::error::Result;
use crate::format::ObjectId;
use crate::range::{Key, Span};
use crate::runtime::Reads;
use crate::store::{TableState, View, is_key_unchanged};
use nought_indexes::Direction;
use parking_lot::Mutex;
use smallvec::SmallVec;
use std::sync::Arc;

/// The reads of one table or index.
pub(super) struct SourceReads {
    table: Arc<TableState>,
    index: Option<ObjectId>,
    keys: SmallVec<[Key; 2]>,
    spans: Vec<Span>,
    /// How far each iterator has come.
    iterators: Vec<Arc<Mutex<Passage>>>,
}

/// The parts of its span that an iterator has passed, from either end.
pub(super) struct Passage {
    span: Span,
    /// The last key given from the front, and from the back.
    reached: [Option<Key>; 2],
    is_finished: bool,
}

impl Passage {
    /// Notes the key that was given, or that none was left.
    pub(super) fn note(&mut self, direction: Direction, key: Option<&[u8]>) {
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
    pub(super) fn add_key(&mut self, key: &[u8]) {
        if self.keys.spilled() && self.keys.len() == self.keys.capacity() {
            self.keys.sort_unstable();
            self.keys.dedup();
            self.keys.reserve(self.keys.len());
        }
        self.keys.push(Key::from_slice(key));
    }

    pub(super) fn add_iterator(&mut self, span: Span) -> Arc<Mutex<Passage>> {
        let passage = Arc::new(Mutex::new(Passage {
            span,
            reached: [None, None],
            is_finished: false,
        }));
        self.iterators.push(Arc::clone(&passage));
        passage
    }

    fn id(&self) -> ObjectId {
        self.index.unwrap_or(self.table.id)
    }

    fn is_unchanged(&self, epoch: Epoch) -> Result<bool> {
        for key in &self.keys {
            if !is_key_unchanged(&self.table, epoch, key)? {
                return Ok(false);
            }
        }
        if self.spans.is_empty() {
            return Ok(true);
        }
        let view = View::of_table(&self.table, epoch)?;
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
pub(super) struct ReadSet(Vec<SourceReads>);

impl ReadSet {
    pub(super) fn of(&mut self, table: &Table, index: Option<&Index>) -> &mut SourceReads {
        let index = index.map(|index| index.definition.id);
        let found = self
            .0
            .binary_search_by_key(&index.unwrap_or(table.state.id), SourceReads::id);
        let at = found.unwrap_or_else(|at| {
            let table = Arc::clone(&table.state);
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

    pub(super) fn tables(&self) -> impl Iterator<Item = &TableState> {
        self.0.iter().map(|source| &*source.table)
    }

    /// Fixes what has been read, for a commit.
    pub(super) fn finish(&mut self) {
        for source in &mut self.0 {
            source
                .iterators
                .drain(..)
                .for_each(|passage| passage.lock().add_to(&mut source.spans));
            source.spans.retain(|span| !span.is_empty());
        }
    }
}

pub(super) struct Validation<'a> {
    pub(super) reads: &'a ReadSet,
    /// Closed once it has served, so that the commit saves nothing for its own snapshot.
    pub(super) snapshot: Option<Snapshot>,
}

impl Reads for Validation<'_> {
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
        let Some(snapshot) = self.snapshot.take() else {
            return Ok(false);
        };
        for source in &self.reads.0 {
            if !source.is_unchanged(snapshot.epoch())? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
