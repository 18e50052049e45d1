//! Replication on [nought]: a log store and a key-value state machine for [openraft].
//!
//! A [`Store`] is one node's storage. Give its [`LogStore`] and [`StateMachine`] to
//! [`Raft::new`](openraft::Raft::new) with a network of your own, write by passing a [`Request`] to
//! [`Raft::client_write`](openraft::Raft::client_write), and read from the store. All disk work runs
//! on tokio's blocking threads.
//!
//! ```
//! use nought_openraft::openraft::storage::RaftStateMachine;
//! use nought_openraft::openraft::{Entry, EntryPayload, LogId};
//! use nought_openraft::{Request, Store};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let directory = tempfile::tempdir()?;
//! # let path = directory.path();
//! let store = Store::open(path).await?;
//!
//! // What openraft does once a quorum has the entry.
//! let payload = EntryPayload::Normal(Request::insert("ada", "1815"));
//! let log_id = LogId::default();
//! store.state_machine().apply([Entry { log_id, payload }]).await?;
//!
//! assert_eq!(store.get("ada").await?, Some(b"1815".to_vec()));
//! store.close().await?;
//! # Ok(())
//! # }
//! ```

// Modules, in reading order. Each uses only those above it.
//
// request        what clients write, and what they hear back
// types          the types that openraft is instantiated with
// codec          how a record is stored
// stream         the bytes of a snapshot
// state          the replicated map and its applied position
// snapshot       building, keeping and installing a snapshot's file
// log            the entries, the vote, and how far the log is committed and purged
// parts          a node's log, state and snapshots, reached on blocking threads
// log_store      openraft's traits for the log
// state_machine  openraft's traits for the state and its snapshots
// store          the handle that a program opens

mod codec;
mod log;
mod log_store;
mod parts;
mod request;
mod snapshot;
mod state;
mod state_machine;
mod store;
mod stream;
mod types;

pub use log_store::LogStore;
pub use openraft;
pub use request::{Request, Response};
pub use state_machine::{SnapshotBuilder, StateMachine};
pub use store::Store;
pub use types::TypeConfig;
