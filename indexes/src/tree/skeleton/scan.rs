//! Visits the leaves of a range, in either direction, latching one at a time.

use super::{Leaf, Tree};
use crate::interface::{Direction, KeyRange, Progress, Shape};
use crate::tree::header::LEVEL;
use crate::tree::node::Node;
use nought_pagecache::{Access, Page, PageId, Part, Result};
use smallvec::SmallVec;

type Separator = SmallVec<[u8; 64]>;

/// What a scan does about a leaf that is absent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fetch {
    /// It takes the image, unless the cache would rather load the page.
    Image,
    /// It loads the page, and in the same batch so many that follow.
    Page { ahead: usize },
}

/// The separators around a leaf, and the leaf that a scan will probably read after it.
#[derive(Default)]
pub(super) struct Fences {
    lower: Separator,
    pub(super) upper: Option<Separator>,
    next: Option<PageId>,
}

fn separator(node: Node<'_>, index: usize) -> Separator {
    let mut key = Separator::from_slice(node.prefix());
    key.extend_from_slice(node.suffix(index));
    key
}

impl<L: Leaf> Tree<L> {
    /// The leaf at one end of `range`.
    #[inline]
    fn seek(
        &self,
        range: KeyRange<'_>,
        direction: Direction,
        fetch: Fetch,
    ) -> Result<(Part<'_>, Fences)> {
        let mut fences = Fences::default();
        let mut page = self.read_root()?;
        while LEVEL.get(&page) > 0 {
            let node = Node::new(&page);
            let index = match direction {
                Direction::Forward => node.route(range.start),
                Direction::Backward => range.end.map_or(node.len(), |end| node.rank(end)),
            };
            if index > 0 {
                fences.lower = separator(node, index - 1);
            }
            if index < node.len() {
                fences.upper = Some(separator(node, index));
            }
            let mut access = Access::Point;
            if LEVEL.get(&page) == 1 {
                access = Access::Scan;
                fences.next = self.look_ahead(node, index, direction, fetch);
                if fetch == Fetch::Image {
                    let read = |id| self.pages.read_page_or_image(id);
                    return Ok((self.read_part(node.child(index), read)?, fences));
                }
            }
            page = self.read_child(&page, index, access)?;
        }
        Ok((Part::Page(page), fences))
    }

    /// The separator after the leaf for `key`, unless that is the last.
    pub(crate) fn leaf_end(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let onwards = KeyRange {
            start: key,
            end: None,
        };
        let (_, fences) = self.seek(onwards, Direction::Forward, Fetch::Page { ahead: 0 })?;
        Ok(fences.upper.map(Separator::into_vec))
    }

    fn look_ahead(
        &self,
        parent: Node<'_>,
        index: usize,
        direction: Direction,
        fetch: Fetch,
    ) -> Option<PageId> {
        let sibling = |distance: usize| match direction {
            Direction::Forward => Some(index + distance).filter(|&index| index <= parent.len()),
            Direction::Backward => index.checked_sub(distance),
        };
        if let Fetch::Page { ahead: ahead @ 1.. } = fetch
            && !self.pages.prefetch(parent.child(index), 0)
        {
            self.pages.fetch(
                (0..=ahead)
                    .map_while(sibling)
                    .map(|index| parent.child(index)),
            );
        }
        sibling(1).map(|next| parent.child(next))
    }

    /// Hands `visit` each leaf of `range` in turn, until it answers `Paused`. With the leaf comes the
    /// part of the range to take from it, which is open at each end where the leaf ends first, and
    /// a guess at the next leaf. If it answers `None` to an image, it is given the page.
    pub(crate) fn scan(
        &self,
        range: KeyRange<'_>,
        direction: Direction,
        mut fetch: Fetch,
        mut visit: impl FnMut(&Part<'_>, KeyRange<'_>, Option<PageId>) -> Result<Option<Progress>>,
    ) -> Result<Progress> {
        let mut resume: Option<Separator> = None;
        loop {
            let rest = match (&resume, direction) {
                (None, _) => range,
                (Some(start), Direction::Forward) => KeyRange { start, ..range },
                (Some(end), Direction::Backward) => KeyRange {
                    end: Some(end),
                    ..range
                },
            };
            if rest.is_empty() {
                return Ok(Progress::Finished);
            }
            let (leaf, Fences { lower, upper, next }) = self.seek(rest, direction, fetch)?;
            let part = KeyRange {
                start: if rest.start > &lower[..] {
                    rest.start
                } else {
                    &[]
                },
                end: rest
                    .end
                    .filter(|&end| upper.as_ref().is_none_or(|upper| end < &upper[..])),
            };
            match visit(&leaf, part, next)? {
                Some(Progress::Paused) => return Ok(Progress::Paused),
                Some(Progress::Finished) => {}
                None => {
                    fetch = Fetch::Page { ahead: 0 };
                    continue;
                }
            }
            resume = match direction {
                Direction::Forward if upper.is_none() => return Ok(Progress::Finished),
                Direction::Forward => upper,
                Direction::Backward => Some(lower),
            };
        }
    }

    /// Measures the tree, with `measure` adding what is particular to a leaf.
    pub(crate) fn shape(&self, measure: impl Fn(&Page, &mut Shape)) -> Result<Shape> {
        let mut shape = Shape {
            height: LEVEL.get(&*self.read_root()?) as u32 + 1,
            ..Shape::default()
        };
        let fetch = Fetch::Page { ahead: 16 };
        self.scan(KeyRange::ALL, Direction::Forward, fetch, |leaf, _, _| {
            let Part::Page(leaf) = leaf else {
                return Ok(None);
            };
            shape.leaves += 1;
            shape.used_bytes += L::used_bytes(leaf) as u64;
            measure(leaf, &mut shape);
            Ok(Some(Progress::Finished))
        })?;
        Ok(shape)
    }
}
