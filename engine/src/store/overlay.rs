//! Lays changes over scanned pairs: a history over a table, or a transaction's writes over both.

use crate::error::Result;
use crate::model::{Key, Span};
use nought_indexes::{Direction, RowBuffer};
use std::collections::BTreeMap;
use std::ops::Bound;

pub(crate) trait Overlay {
    /// The first key of `span` that the overlay may have something to say about.
    fn first_key(&self, span: &Span, direction: Direction) -> Result<Option<Key>>;

    /// What `key` holds instead, if the overlay speaks of it.
    fn value(&self, key: &[u8]) -> Result<Option<Option<Vec<u8>>>>;
}

/// New values, with `None` for a removal.
pub(crate) type Writes = BTreeMap<Key, Option<Vec<u8>>>;

impl Overlay for Writes {
    fn first_key(&self, span: &Span, direction: Direction) -> Result<Option<Key>> {
        if span.is_empty() {
            return Ok(None);
        }
        let end = span
            .end
            .as_deref()
            .map_or(Bound::Unbounded, Bound::Excluded);
        let mut writes = self.range::<[u8], _>((Bound::Included(&span.start[..]), end));
        let first = match direction {
            Direction::Forward => writes.next(),
            Direction::Backward => writes.next_back(),
        };
        Ok(first.map(|(key, _)| key.clone()))
    }

    fn value(&self, key: &[u8]) -> Result<Option<Option<Vec<u8>>>> {
        Ok(self.get(key).cloned())
    }
}

/// Corrects `buffer`, which holds the pairs of `span` up to and including the key `reached`, or all
/// of them. If that fills the buffer early, `reached` is moved back.
pub(crate) fn lay_over(
    overlay: &impl Overlay,
    span: &Span,
    direction: Direction,
    reached: &mut Option<Key>,
    buffer: &mut RowBuffer,
) -> Result<()> {
    let mut rest = span.clone();
    reached.as_ref().inspect(|key| rest.stop_at(key, direction));
    let mut next = overlay.first_key(&rest, direction)?;
    if next.is_none() {
        return Ok(());
    }
    let scanned = std::mem::replace(buffer, RowBuffer::with_limit(buffer.len() + buffer.room()));
    let mut pairs = scanned.iter().peekable();
    while let Some(key) = next {
        let comes_first = |(other, _): &(&[u8], _)| {
            *other != &key[..] && (*other < &key[..]) == (direction == Direction::Forward)
        };
        while let Some((key, value)) = pairs.next_if(comes_first) {
            buffer.push(key, value);
        }
        let present = pairs
            .next_if(|(other, _)| *other == &key[..])
            .map(|(_, value)| value);
        let instead = overlay.value(&key)?;
        if let Some(value) = instead.as_ref().map_or(present, Option::as_deref) {
            buffer.push(&key, value);
        }
        if buffer.is_full() {
            *reached = Some(key);
            return Ok(());
        }
        rest.pass(&key, direction);
        next = overlay.first_key(&rest, direction)?;
    }
    pairs.for_each(|(key, value)| buffer.push(key, value));
    Ok(())
}
