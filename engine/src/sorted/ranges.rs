//! A set of keys, as ranges that neither overlap nor touch.

use super::map::SortedMap;
use crate::format::Change;
use crate::model::{Key, Span, successor};
use nought_indexes::{Direction, KeyRange};

/// Maps the start of each range to its end.
#[derive(Clone, Default)]
pub(crate) struct RangeSet(SortedMap);

fn range_of(entry: Change<'_>) -> KeyRange<'_> {
    KeyRange {
        start: entry.key,
        end: entry.value,
    }
}

impl RangeSet {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether it has every key.
    pub(crate) fn is_all(&self) -> bool {
        self.0.get(&[]) == Some(None)
    }

    #[inline]
    pub(crate) fn contains(&self, key: &[u8]) -> bool {
        !self.is_empty() && self.overlaps(Span::only(key).keys())
    }

    /// The last range that starts before `end`.
    fn last_before(&self, end: Option<&[u8]>) -> Option<KeyRange<'_>> {
        let before = KeyRange { start: &[], end };
        self.0.first(before, Direction::Backward).map(range_of)
    }

    pub(crate) fn overlaps(&self, range: KeyRange<'_>) -> bool {
        let last = self.last_before(range.end).filter(|_| !range.is_empty());
        last.is_some_and(|last| last.end.is_none_or(|end| end > range.start))
    }

    /// Adds the keys of `span`, and says whether any was new.
    pub(crate) fn add(&mut self, mut span: Span) -> bool {
        if span.is_empty() {
            return false;
        }
        let after = span.end.as_deref().map(successor);
        while let Some(last) = self.last_before(after.as_deref())
            && last.end.is_none_or(|end| end >= &span.start[..])
        {
            let reaches_end =
                last.end.is_none() || (span.end.is_some() && last.end >= span.end.as_deref());
            let start = Key::from_slice(last.start);
            if reaches_end && start <= span.start {
                return false;
            }
            if reaches_end {
                span.end = last.end.map(Key::from_slice);
            }
            if start <= span.start {
                span.start = start;
                break;
            }
            self.0.remove(&start);
        }
        self.0.insert(&span.start, span.end.as_deref());
        true
    }

    /// Leaves out of `span` the keys of the set that a scan in `direction` would meet first.
    pub(crate) fn skip(&self, span: &mut Span, direction: Direction) {
        match direction {
            Direction::Forward => match self.last_before(Some(&successor(&span.start))) {
                Some(KeyRange { end: None, .. }) => span.make_empty(),
                Some(KeyRange { end: Some(end), .. }) if end > &span.start[..] => {
                    span.start = Key::from_slice(end)
                }
                _ => {}
            },
            Direction::Backward => {
                let end = span.end.as_deref();
                if let Some(last) = self.last_before(end)
                    && (last.end.is_none() || (end.is_some() && last.end >= end))
                {
                    span.end = Some(Key::from_slice(last.start));
                }
            }
        }
    }

    /// Adds the keys of `span` that `except` lacks.
    pub(crate) fn add_except(&mut self, mut span: Span, except: &Self) {
        except.skip(&mut span, Direction::Forward);
        while let Some(next) = except.0.first(span.keys(), Direction::Forward) {
            let start = std::mem::replace(&mut span.start, Key::from_slice(next.key));
            let end = Some(span.start.clone());
            self.add(Span { start, end });
            except.skip(&mut span, Direction::Forward);
        }
        self.add(span);
    }

    /// The ranges, in order.
    pub(crate) fn spans(&self) -> impl Iterator<Item = Span> {
        let mut rest = Span::default();
        std::iter::from_fn(move || {
            let next = self.0.first(rest.keys(), Direction::Forward)?;
            rest.pass(next.key, Direction::Forward);
            Some(range_of(next).into())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    /// Bounds are below this, so it stands for all the keys beyond them.
    const LAST: u8 = 30;

    fn span() -> impl Strategy<Value = Span> {
        (0..LAST, 0..6u8).prop_map(|(start, length)| Span {
            start: Key::from_slice(&[start]),
            end: (start + length < LAST).then(|| Key::from_slice(&[start + length])),
        })
    }

    fn keys_of(span: &Span) -> Vec<u8> {
        Vec::from_iter((0..=LAST).filter(|&key| span.keys().contains(&[key])))
    }

    proptest! {
        #[test]
        fn a_set_has_the_keys_of_its_spans(spans in prop::collection::vec(span(), 0..14), asked in span()) {
            let (mut set, mut model) = (RangeSet::default(), Vec::new());
            for span in spans {
                let keys = keys_of(&span);
                prop_assert_eq!(set.add(span), keys.iter().any(|key| !model.contains(key)));
                model.extend(keys);
            }
            let (keys, is_in) = (keys_of(&asked), |key: &&u8| model.contains(key));
            prop_assert_eq!(set.overlaps(asked.keys()), keys.iter().any(|key| is_in(&key)));
            let mut rest = RangeSet::default();
            rest.add_except(asked.clone(), &set);
            let rest = Vec::from_iter(rest.spans().flat_map(|span| keys_of(&span)));
            prop_assert!(rest.iter().eq(keys.iter().filter(|key| !is_in(key))));
            prop_assert!(keys.iter().all(|key| set.contains(&[*key]) == is_in(&key)));
            let (mut forward, mut backward) = (asked.clone(), asked);
            set.skip(&mut forward, Direction::Forward);
            set.skip(&mut backward, Direction::Backward);
            prop_assert!(keys_of(&forward).iter().eq(keys.iter().skip_while(is_in)));
            prop_assert!(keys_of(&backward).iter().rev().eq(keys.iter().rev().skip_while(is_in)));
        }
    }
}
