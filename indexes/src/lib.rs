//! The indexes. Internal to nought.
