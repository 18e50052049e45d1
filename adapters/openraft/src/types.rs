//! The types that openraft is instantiated with.

use crate::request::{Request, Response};

openraft::declare_raft_types!(
    /// The types of a cluster. A node has a `u64` for its id and a string for its address.
    pub TypeConfig:
        D = Request,
        R = Response,
        SnapshotData = tokio::fs::File,
);

pub(crate) type NodeId = u64;
pub(crate) type Entry = openraft::Entry<TypeConfig>;
pub(crate) type LogId = openraft::LogId<NodeId>;
pub(crate) type Membership = openraft::StoredMembership<NodeId, openraft::BasicNode>;
pub(crate) type SnapshotMeta = openraft::SnapshotMeta<NodeId, openraft::BasicNode>;
pub(crate) type StorageResult<T> = Result<T, openraft::StorageError<NodeId>>;
