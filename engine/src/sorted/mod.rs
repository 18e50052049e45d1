//! Ordered maps in memory, for what a transaction reads and writes.
//!
//! Each is a persistent B+-tree: a clone shares every node, and a change copies only the shared nodes
//! on its path. So an iterator keeps the map of its moment at no cost to later writes. Leaves hold
//! their entries as a log record does, a few bytes apart, and a commit is logged from where it lies.

mod leaf;
mod map;
mod ranges;

pub(crate) use map::SortedMap;
pub(crate) use ranges::RangeSet;
