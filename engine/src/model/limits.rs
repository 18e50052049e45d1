//! The sizes that users may not pass.

/// The longest key, and the longest indexed field.
pub(crate) const MAX_KEY: usize = 1024;

/// The longest key of a `Cosb` table that has no index.
pub(crate) const MAX_LONG_KEY: usize = 1 << 20;

pub(crate) const MAX_VALUE: usize = 1 << 30;

/// The most that the changes of one batch or transaction may take.
pub(crate) const MAX_COMMIT: usize = 2 << 30;

/// The longest name of a table or index.
pub(crate) const MAX_NAME: usize = 1024;

/// The ids of tables and indexes, and those that users draw, stay below this.
pub(crate) const ID_BOUND: u64 = 1 << 62;

pub(crate) const MIN_CACHE: usize = 4 << 20;
