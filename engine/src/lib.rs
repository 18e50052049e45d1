//! An embedded key-value engine.

#[allow(dead_code)]
mod field;
pub mod key;

pub use field::Field;
