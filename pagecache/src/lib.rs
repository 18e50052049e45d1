//! The buffer pool. Internal to nought.
