//! JSON objects, one on each line or all in an array. Each is either a row itself, with its key among
//! its members, or a pair of `key` and `value`.

mod array;
mod key;
mod pairs;
mod parser;
mod read;
mod values;

pub use pairs::Writer;
pub use read::Reader;
pub use values::{Members, compact, text_of};
