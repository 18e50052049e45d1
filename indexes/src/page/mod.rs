//! How a page is laid out in memory and coded for the disk, whatever it holds.

pub(crate) mod codec;
pub(crate) mod fragment;
pub(crate) mod layout;
pub(crate) mod slices;
