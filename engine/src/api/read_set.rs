//! What a transaction has really read, which is all that it can conflict on.

use super::{Index, Snapshot, Table};
use crate::error::{Error, Result};
use crate::format::ObjectId;
use crate::range::{Key, Span};
use crate::runtime::Reads;
use nought_indexes::Direction;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::sync::Arc;

/// The reads of one table or index.
pub(super) struct SourceReads {
    pub(super) table: Table,
    index: Option<Index>,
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
        self.spans.push(Span::only(key));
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
}

#[derive(Default)]
pub(super) struct ReadSet(BTreeMap<ObjectId, SourceReads>);

impl ReadSet {
    pub(super) fn of(&mut self, table: &Table, index: Option<&Index>) -> &mut SourceReads {
        let id = index.map_or(table.state.id, |index| index.definition.id);
        self.0.entry(id).or_insert_with(|| SourceReads {
            table: table.clone(),
            index: index.cloned(),
            spans: Vec::new(),
            iterators: Vec::new(),
        })
    }

    pub(super) fn sources(&self) -> impl Iterator<Item = &SourceReads> {
        self.0.values()
    }

    /// Fixes what has been read, for a commit.
    pub(super) fn finish(mut self, snapshot: Snapshot) -> Validation {
        for source in self.0.values_mut() {
            source
                .iterators
                .drain(..)
                .for_each(|passage| passage.lock().add_to(&mut source.spans));
            source.spans.retain(|span| !span.is_empty());
            source.spans.sort_unstable_by(|a, b| a.start.cmp(&b.start));
            source.spans.dedup();
        }
        Validation {
            reads: self,
            snapshot: Some(snapshot),
        }
    }
}

pub(super) struct Validation {
    reads: ReadSet,
    snapshot: Option<Snapshot>,
}

impl Reads for Validation {
    fn spans(&self) -> Vec<(ObjectId, Span)> {
        let spans = self
            .reads
            .0
            .iter()
            .flat_map(|(&id, source)| source.spans.iter().map(move |span| (id, span.clone())));
        spans.collect()
    }

    fn validate(&mut self) -> Result<bool> {
        // Closed afterwards, so that the commit saves nothing for its own snapshot.
        let Some(snapshot) = self.snapshot.take() else {
            return Ok(false);
        };
        for source in self.reads.sources() {
            let view = match &source.index {
                Some(index) => snapshot.view(index),
                None => snapshot.view(&source.table),
            };
            let view = match view {
                Err(Error::NoSuchIndex { .. }) => return Ok(false),
                other => other?,
            };
            for span in &source.spans {
                if !view.is_unchanged(span)? {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }
}
