//! nought's tests across crates, in one program so that it is linked once.

mod calls;
mod compression;
mod conformance;
mod indexes;
mod io;
mod isolation;
mod laws;
mod limits;
mod linearizable;
mod model;
mod opening;
mod serial_order;
mod snapshots;
mod space;
mod threads;
mod unreadable;
