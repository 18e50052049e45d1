//! What nought does when the power, the disk, a thread or the process fails.
//!
//! | variable | effect |
//! | --- | --- |
//! | `NOUGHT_CRASHES=100000` | the count of simulated crashes |
//! | `NOUGHT_SEED=7` | replays one run of the simulation |
//! | `NOUGHT_SOAK_SECONDS=600` | the length of the soak |
//! | `NOUGHT_FOLLOW_SECONDS=600` | how long followers come and go beside a writer that is killed |
//! | `NOUGHT_SMALL_DISK=DIR` | an empty file system of 32 MiB to fill |

mod backup;
mod beyond_cache;
#[cfg(target_os = "linux")]
mod closing;
#[cfg(target_os = "linux")]
mod confinement;
mod crashes;
mod damage;
mod directory;
mod faults;
mod followers;
#[cfg(target_os = "linux")]
mod forks;
mod futures;
#[cfg(target_os = "linux")]
mod in_memory;
mod large_map;
mod logged_builds;
mod long_changes;
#[cfg(target_os = "linux")]
mod memory;
mod panics;
mod processes;
mod salvage;
#[cfg(target_os = "linux")]
mod soak;
mod stored;
#[cfg_attr(not(target_os = "linux"), allow(dead_code))]
mod support;
