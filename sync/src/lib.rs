//! Locks, atomics and ways to wait. Built with `--cfg loom`, they are loom's, so that the model
//! checker runs the same code as a program does.
//!
//! This crate is internal to nought and makes no promise of stability: use the `nought` crate.

// Modules, in reading order. Each uses only those above it.
//
// real/         the locks, atomics, backoff and thread numbers that a program runs with
// model         loom's stand-ins for them
// poisoning     the standard library's mutex and condition variable, or loom's
// notification  the flag by which a background thread learns that it has work
// wakeup        how a background thread is woken and stopped

#[cfg(loom)]
mod model;
mod notification;
pub mod poisoning;
#[cfg(not(loom))]
mod real;
mod wakeup;

#[cfg(loom)]
pub use model::*;
#[cfg(not(loom))]
pub use real::*;
pub use wakeup::Wakeup;
