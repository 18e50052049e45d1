//! Where images are on disk: pointers to them, the blocks that they take, and their reads and writes.

mod batch;
mod counters;
mod data_file;
mod image;
mod space;

pub(crate) use batch::{BATCH_BYTES, ImageBatch};
pub use counters::images_read_by_thread;
pub(crate) use data_file::DataFile;
pub(crate) use image::{BLOCK, Extent, Image, MAX_FILE_SIZE, Packed};
pub(crate) use space::{Placement, Space};
