//! openraft's own suite, what it leaves out, and a cluster of processes.

mod compatibility;
mod conformance;
mod failover;
mod restarts;
mod storage;

#[path = "../../examples/cluster/node.rs"]
mod node;
#[path = "../../examples/cluster/processes.rs"]
mod processes;
#[path = "../../examples/cluster/wire.rs"]
mod wire;
