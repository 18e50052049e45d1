//! Columns: the layer that every page codec is written with.
//!
//! An image is a sequence of columns. Each says how it is coded, but not how many items it holds:
//! the codec knows that, and tells the [`Decoder`]. `docs/column-format.md` states the format.
//!
//! This crate is internal to nought and makes no promise of stability: use the `nought` crate.
//!
//! ```
//! use nought_coding::{Coding, Compression, Decoder, Encoder, Malformed};
//!
//! let ids: Vec<u64> = (1000..1500).collect();
//! let mut image = Vec::new();
//! let mut encoder = Encoder::new(&mut image, Compression::Auto);
//! encoder.integers(&ids);
//! assert_eq!(encoder.finish(), Coding::Invariable);
//! assert!(image.len() < 8);
//!
//! let mut decoded = [0; 500];
//! let mut decoder = Decoder::new(&image);
//! decoder.integers(&mut decoded)?;
//! decoder.finish()?;
//! assert_eq!(ids, decoded);
//! # Ok::<(), Malformed>(())
//! ```

// Modules, in reading order. Each uses only those above it.
//
// error        what a decoder reports
// compression  the codings, and the setting that chooses among them
// scratch      buffers that each thread keeps
// bits         bit streams
// vector       the AVX2 kernels
// encoder      `Encoder`, with varints and raw bytes
// decoder      `Decoder`, with the same
// fibonacci    Fibonacci coding
// invariable   invariable coding: every integer at one width
// transform    what is done to integers before they are coded
// patched      invariable coding with exceptions
// integers/    integer columns, which this adds to `Encoder` and `Decoder`
// lz4          the decoder of LZ4 blocks
// bytes        byte columns, likewise
// strings/     string columns, likewise

mod bits;
mod bytes;
mod compression;
mod decoder;
mod encoder;
mod error;
mod fibonacci;
mod integers;
mod invariable;
mod lz4;
mod patched;
mod scratch;
mod strings;
#[cfg(test)]
mod tests;
mod transform;
mod vector;

pub use bytes::may_repeat;
pub use compression::{Coding, Compression};
pub use decoder::Decoder;
pub use encoder::{Encoder, put_varint};
pub use error::Malformed;
pub use strings::{StringColumn, Strings, common_prefix};
