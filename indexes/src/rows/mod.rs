//! Where rows are kept outside an index: the heap, chains of large values, and the sorter's runs.

pub(crate) mod column;
pub(crate) mod heap;
pub(crate) mod heap_table;
pub(crate) mod keys;
pub(crate) mod overflow;
pub(crate) mod salvage;
pub(crate) mod sorter;
