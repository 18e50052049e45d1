//! Tables and indexes in memory, and how they are read and changed at a point in time.

mod base;
mod buffer;
mod catalog;
mod entry;
mod history;
mod merged;
mod overlay;
mod row_cache;
mod secondary;
mod table;
mod version;
mod view;

pub(crate) use base::{Counted, NoRows, scan_all};
pub(crate) use buffer::{Need, Pattern, Sweep, Turn, decode_entry};
pub(crate) use catalog::Catalog;
pub(crate) use entry::{entry_of, entry_span, split_entry};
pub(crate) use merged::Merged;
pub(crate) use overlay::{Writes, lay_over};
pub(crate) use secondary::Secondary;
pub(crate) use table::{Current, TableState};
pub(crate) use version::{RowUpdate, Version};
pub(crate) use view::{Pairs, View, get_at, is_key_unchanged};
