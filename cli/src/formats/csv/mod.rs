//! Columns under a header. In a table, each row is a JSON object.

mod cells;
mod header;
mod names;
mod numeric;
mod read;
mod write;

pub use cells::Splitter;
pub use read::Reader;
pub use write::Writer;
