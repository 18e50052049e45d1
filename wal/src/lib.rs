//! The write-ahead log. Internal to nought.
