//! Tables and indexes in memory, and how they are read and changed at a point in time.

mod catalog;
mod entry;
mod history;
mod merged;
mod overlay;
mod rows;
mod secondary;
mod table;
mod version;
mod view;

pub(crate) use catalog::Catalog;
pub(crate) use entry::{entry_of, entry_span, split_entry};
pub(crate) use merged::Merged;
pub(crate) use overlay::{Writes, lay_over};
pub(crate) use rows::{Counted, NoRows, scan_all};
pub(crate) use secondary::Secondary;
pub(crate) use table::{Current, SetAside, TableState};
pub(crate) use version::{RowUpdate, Version};
pub(crate) use view::{Pairs, View, get_at, is_key_unchanged};
