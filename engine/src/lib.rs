//! An embedded key-value engine.
