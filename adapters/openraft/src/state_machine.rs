//! openraft's traits for the state and its snapshots.

use crate::parts::Parts;
use crate::request::Response;
use crate::types::{Entry, LogId, Membership, SnapshotMeta, StorageResult, TypeConfig};
use openraft::ErrorVerb::{Read, Write};
use openraft::storage::RaftStateMachine;
use openraft::{ErrorSubject, RaftSnapshotBuilder, Snapshot};
use std::sync::Arc;
use tokio::fs::File;

/// Applies [`Request`](crate::Request)s to a [`Store`](crate::Store)'s map, and builds and
/// installs snapshots of it.
#[derive(Debug)]
pub struct StateMachine(pub(crate) Arc<Parts>);

impl RaftStateMachine<TypeConfig> for StateMachine {
    type SnapshotBuilder = SnapshotBuilder;

    async fn applied_state(&mut self) -> StorageResult<(Option<LogId>, Membership)> {
        let work = |parts: &Parts| parts.state.position();
        let position = self
            .0
            .access(Read, ErrorSubject::StateMachine, work)
            .await?;
        Ok((position.applied, position.membership))
    }

    async fn apply<I>(&mut self, entries: I) -> StorageResult<Vec<Response>>
    where
        I: IntoIterator<Item = Entry> + Send,
        I::IntoIter: Send,
    {
        let entries = Vec::from_iter(entries);
        let work = |parts: &Parts| parts.state.apply(entries);
        self.0.access(Write, ErrorSubject::StateMachine, work).await
    }

    async fn get_snapshot_builder(&mut self) -> SnapshotBuilder {
        SnapshotBuilder(Arc::clone(&self.0))
    }

    async fn begin_receiving_snapshot(&mut self) -> StorageResult<Box<File>> {
        let work = |parts: &Parts| Ok(Box::new(File::from_std(parts.snapshots.unnamed_file()?)));
        self.0
            .access(Write, ErrorSubject::Snapshot(None), work)
            .await
    }

    async fn install_snapshot(
        &mut self,
        meta: &SnapshotMeta,
        file: Box<File>,
    ) -> StorageResult<()> {
        let subject = ErrorSubject::Snapshot(Some(meta.signature()));
        let (meta, file) = (meta.clone(), file.into_std().await);
        let work = |parts: &Parts| parts.snapshots.install(&parts.state, meta, file);
        self.0.access(Write, subject, work).await
    }

    async fn get_current_snapshot(&mut self) -> StorageResult<Option<Snapshot<TypeConfig>>> {
        let work = |parts: &Parts| parts.snapshots.current();
        self.0
            .access(Read, ErrorSubject::Snapshot(None), work)
            .await
    }
}

/// Copies one moment of a [`Store`](crate::Store)'s map to a file, while entries go on being
/// applied.
#[derive(Debug)]
pub struct SnapshotBuilder(pub(crate) Arc<Parts>);

impl RaftSnapshotBuilder<TypeConfig> for SnapshotBuilder {
    async fn build_snapshot(&mut self) -> StorageResult<Snapshot<TypeConfig>> {
        let work = |parts: &Parts| parts.snapshots.build(&parts.state);
        let subject = ErrorSubject::Snapshot(None);
        self.0.access(Write, subject, work).await
    }
}
