//! The operations that visit every segment: check, measure, list and salvage.

use super::array::Entry;
use super::centroid::Node;
use super::fork::Fork;
use super::segment::Segment;
use super::words::NODES;
use super::{Cosb, SEGMENT_PAGE};
use crate::interface::{Salvager, Shape};
use crate::rows::salvage::each_copy;
use nought_pagecache::{Page, PageId, Result};

impl Cosb {
    pub(super) fn measure(&self, root: &Page) -> Result<Shape> {
        let mut shape = Shape {
            // The tree, the directory and the segments.
            height: 3,
            ..Shape::default()
        };
        self.each_segment(root, self.all_slots(root)?, None, |segment| {
            shape.leaves += 1;
            shape.used_bytes += segment.size() as u64;
            shape.keys += segment.len() as u64;
            Ok(())
        })?;
        Ok(shape)
    }

    /// The root, the centroid tree and the directory.
    fn upper_pages(&self, root: &Page) -> Result<Vec<PageId>> {
        let mut ids = vec![self.root];
        self.array_pages::<Node>(root, &mut ids)?;
        self.array_pages::<Entry>(root, &mut ids)?;
        Ok(ids)
    }

    /// The upper pages, and then each segment followed by the pages of its long keys.
    pub(super) fn pages_in_order(&self, root: &Page) -> Result<Vec<PageId>> {
        let mut ids = self.upper_pages(root)?;
        self.each_segment(root, self.all_slots(root)?, None, |segment| {
            ids.push(segment.id);
            for record in segment.records() {
                ids.extend(record.fragments());
                if let Some(chain) = record.value.chain() {
                    chain.walk(&self.pages, |page| {
                        ids.push(page.id());
                        Ok(())
                    })?;
                }
            }
            Ok(())
        })?;
        Ok(ids)
    }

    pub(super) fn check_all(&self, root: &Page) -> Result<u64> {
        let (mut keys, mut reached) = (0, self.upper_pages(root)?.len() as u64);
        let slots = self.all_slots(root)?;
        let (mut slot, mut head, mut last) = (slots.start, Vec::new(), Vec::new());
        self.each_segment(root, slots.clone(), None, |segment| {
            let next_head = self.key(segment, 0)?;
            let fork = self.reader::<Entry>(root).get(slot)?.fork;
            if slot > slots.start && (next_head <= last || fork != Fork::between(&head, &next_head))
            {
                return Err(self.pages.corrupt(segment.id, "it is out of place"));
            }
            reached += 1 + self.check_segment(segment, &mut last)?;
            keys += segment.len() as u64;
            (slot, head) = (slot + 1, next_head);
            Ok(())
        })?;
        if reached != self.pages.count() {
            return Err(self.corrupt("the array owns pages that it does not reach"));
        }
        self.check_tree(root)?;
        Ok(keys)
    }

    /// Leaves the last key in `key`, and returns the count of other pages that the segment owns.
    fn check_segment(&self, segment: Segment<'_>, key: &mut Vec<u8>) -> Result<u64> {
        let fault = |reason| Err(self.pages.corrupt(segment.id, reason));
        if !segment.is_local(0..segment.len(), 2 * self.tuning.locality) {
            return fault("a key is too far from a whole one");
        }
        let (mut previous, mut owned) = (None, 0);
        for record in segment.records() {
            self.advance(segment.id, record, key)?;
            let expected = self.hash_after(previous.as_deref(), key)?;
            if record.hash != expected.with_whole(record.hash.is_whole()) {
                return fault("its hashdata does not match its keys");
            }
            key.clone_into(previous.get_or_insert_default());
            owned += record.fragments().count() as u64;
            if let Some(chain) = record.value.chain() {
                owned += chain.check(&self.pages)?;
            }
        }
        Ok(owned)
    }

    /// Checks that the nodes form one balanced tree. What they say may be stale.
    fn check_tree(&self, root: &Page) -> Result<()> {
        let count = NODES.get(root);
        if count as u64 > 2 * self.pages.count() {
            return Err(self.corrupt("the centroid tree is larger than its table"));
        }
        let mut nodes = self.reader::<Node>(root);
        let mut waiting = Vec::from_iter((count > 0).then_some((0, 0)));
        let mut reached = 0;
        while let Some((position, depth)) = waiting.pop() {
            let node = nodes.get(position)?;
            reached += 1;
            let is_valid = reached <= count
                && depth <= count.ilog2()
                && (node.low < node.middle && node.middle < node.high)
                && (node.children.present()).all(|child| position < child && child < count);
            if !is_valid {
                return Err(self.corrupt("the centroid tree is malformed"));
            }
            waiting.extend(node.children.present().map(|child| (child, depth + 1)));
        }
        if reached < count {
            return Err(self.corrupt("the centroid tree has nodes that it does not reach"));
        }
        Ok(())
    }

    pub(super) fn salvage_segments(&self, visit: &mut Salvager<'_>) {
        let (mut key, mut value) = (Vec::new(), Vec::new());
        let read_pairs = |id, page: &Page, visit: &mut Salvager<'_>| {
            let segment = Segment::new(id, page);
            for (index, record) in segment.records().enumerate() {
                value.clear();
                let read = self
                    .decode(segment, index, &mut key)
                    .and_then(|()| record.value.append_to(&self.pages, &mut value));
                visit(read.map(|()| (&key[..], &value[..])));
            }
        };
        each_copy(&self.pages, SEGMENT_PAGE, visit, read_pairs);
    }
}
