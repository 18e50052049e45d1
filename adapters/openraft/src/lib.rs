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

mod codec;
mod log;
mod request;
mod snapshot;
mod state;
mod store;
mod stream;

pub use log::LogStore;
pub use openraft;
pub use request::{Request, Response};
pub use snapshot::SnapshotBuilder;
pub use state::StateMachine;
pub use store::Store;

openraft::declare_raft_types!(
    /// The types of a cluster. A node has a `u64` for its id and a string for its address.
    pub TypeConfig:
        D = Request,
        R = Response,
        SnapshotData = tokio::fs::File,
);

type NodeId = u64;
type Entry = openraft::Entry<TypeConfig>;
type LogId = openraft::LogId<NodeId>;
type Membership = openraft::StoredMembership<NodeId, openraft::BasicNode>;
type SnapshotMeta = openraft::SnapshotMeta<NodeId, openraft::BasicNode>;
type StorageResult<T> = Result<T, openraft::StorageError<NodeId>>;
