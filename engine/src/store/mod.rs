//! Tables and indexes in memory, and how they are read and changed at a point in time.

mod base;
mod buffer;
mod catalog;
mod copies;
mod edits;
mod entry;
mod history;
mod merged;
mod overlay;
mod refiling;
mod row_cache;
mod secondary;
mod table;
mod version;
mod view;
mod watchers;
mod write_set;

pub(crate) use base::{Counted, Logged, NoRows, scan_all};
pub(crate) use buffer::{Need, Pattern, Sweep, Turn};
pub(crate) use catalog::Catalog;
pub(crate) use edits::{Covered, Edits};
pub(crate) use entry::{entry_of, entry_span, split_entry};
pub(crate) use merged::Merged;
pub(crate) use overlay::decode as decode_entry;
pub(crate) use refiling::{Effect, Refiled, Refiling};
pub(crate) use secondary::Secondary;
pub(crate) use table::{Current, TableState};
pub(crate) use version::Version;
pub(crate) use view::{Pairs, View, is_key_unchanged, read_at};
pub(crate) use watchers::{Next, Queue};
pub(crate) use write_set::{OwnWrites, WriteSet};
