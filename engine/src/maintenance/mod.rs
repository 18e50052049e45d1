//! Work on a whole database that a user asks for.

mod check;
mod compact;
mod copy;
mod salvage;
mod salvage_disk;
mod staging;
mod stats;

pub(crate) use check::check;
pub(crate) use compact::compact;
pub(crate) use copy::backup;
pub(crate) use salvage::salvage;
