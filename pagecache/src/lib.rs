//! The buffer pool. Internal to nought.

pub mod coding;
