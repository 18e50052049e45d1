//! Lets a get read one row of an absent page without giving that page a frame.
//!
//! Loading a page decodes all its rows and evicts another page, which is wasted unless the page is
//! wanted again while it stays. So a get hands its caller the bytes of the image, to search as they
//! are, and only a page that is missed again soon is [admitted](admission) to a frame. A codec cuts a
//! long image into *slices*, each of which can be searched alone. The first miss reads all of it and
//! makes its [directory]; later ones read one slice. A short image is its own one slice. Directories
//! and short images are [cached](image_cache). `Pages::read_part` puts these together, and a short scan
//! takes whole images in the same way.
//!
//! 1. The reader holds the page's latch exclusively, as a load does. So the page is not loaded,
//!    changed, freed or relocated until the reader is done with the slice.
//! 2. The checksums of the slices are computed from an image that has just matched the page map's
//!    checksum. So a slice is checked as well as its image would be, against a lost write too.
//! 3. What is cached of a page is forgotten when the page is written or freed. Relocation keeps the
//!    bytes, and a directory's offsets are from the start of the image.
//! 4. What is [read ahead](read_ahead) is read under no latch. It is used only in place of a read of
//!    the same extent with the same checksum, which it has matched.

mod admission;
mod buffer;
mod directory;
mod image_cache;
mod read_ahead;
mod segment;

pub(crate) use admission::Admission;
pub(crate) use buffer::Buffer;
pub(crate) use directory::{Entry, Located};
pub(crate) use image_cache::{ImageCache, Memory};
pub use read_ahead::ReadAhead;
pub(crate) use segment::{Content, MAX_CACHED_IMAGE};
