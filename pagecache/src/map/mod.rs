//! The page map: for each page id, its owner and its newest image.

mod format;
mod ids;
mod page_map;
mod slots;

pub use format::Root;
pub(crate) use format::{Chunk, Entries, MAP_OWNER, Manifest, decode_chunk, encode_chunk};
pub(crate) use ids::{CHUNK_PAGES, ChunkId};
pub(crate) use page_map::{Map, Unread};
pub(crate) use slots::Slots;
