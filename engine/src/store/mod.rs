//! Tables and indexes in memory, and how they are read and changed at a point in time.

mod entry;
mod history;
mod merged;
mod overlay;
mod secondary;
mod table_state;
mod version;
mod view;

pub(crate) use entry::{entry_of, entry_span, split_entry};
pub(crate) use merged::{Counted, Merged, Nothing};
pub(crate) use overlay::{Writes, lay_over};
pub(crate) use secondary::Secondary;
pub(crate) use table_state::{Current, SetAside, TableState};
pub(crate) use version::{RowUpdate, Version};
pub(crate) use view::{Pairs, View, get_at, is_key_unchanged, scan_all};
