//! openraft's own suite, what it leaves out, and a cluster of processes.

mod compatibility;
mod conformance;
#[cfg(unix)]
mod failover;
mod restarts;
mod storage;

#[cfg(unix)]
#[path = "../../examples/cluster/node.rs"]
mod node;
#[cfg(unix)]
#[path = "../../examples/cluster/processes.rs"]
mod processes;
#[cfg(unix)]
#[path = "../../examples/cluster/wire.rs"]
mod wire;
