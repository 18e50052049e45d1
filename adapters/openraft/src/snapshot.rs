//! The node's latest snapshot, as a file that openraft sends in chunks.
//!
//! The state is durable by itself, so the file is only a copy: it is never synced, and no file from
//! before a start is trusted. openraft builds another at a start if it has purged any of the log.

use crate::codec::{self, malformed};
use crate::state::{POSITION, Position, State};
use crate::stream;
use crate::types::{SnapshotMeta, TypeConfig};
use nought::{Error, Result};
use openraft::Snapshot;
use std::fs::{self, File};
use std::io::{self, Seek};
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};
use tempfile::NamedTempFile;

const FILE_PREFIX: &str = "snapshot-";

pub(crate) struct Snapshots {
    directory: PathBuf,
    latest: Mutex<Option<SnapshotFile>>,
}

struct SnapshotFile {
    meta: SnapshotMeta,
    file: NamedTempFile,
}

impl SnapshotFile {
    /// The reader has its own offset, and outlives the file's name.
    fn open(&self) -> Result<Snapshot<TypeConfig>> {
        let file = self.file.reopen().map_err(Error::Io)?;
        Ok(Snapshot {
            meta: self.meta.clone(),
            snapshot: Box::new(file.into()),
        })
    }
}

impl Snapshots {
    pub(crate) fn open(directory: PathBuf) -> Result<Self> {
        let snapshots = Self {
            directory,
            latest: Mutex::default(),
        };
        snapshots.remove_leftovers().map_err(Error::Io)?;
        Ok(snapshots)
    }

    fn remove_leftovers(&self) -> io::Result<()> {
        fs::create_dir_all(&self.directory)?;
        for file in fs::read_dir(&self.directory)? {
            let file = file?;
            if file.file_name().to_string_lossy().starts_with(FILE_PREFIX) {
                fs::remove_file(file.path())?;
            }
        }
        Ok(())
    }

    fn latest(&self) -> MutexGuard<'_, Option<SnapshotFile>> {
        self.latest.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn new_file(&self) -> Result<NamedTempFile> {
        NamedTempFile::with_prefix_in(FILE_PREFIX, &self.directory).map_err(Error::Io)
    }

    /// A file to receive into, which vanishes when it is closed.
    pub(crate) fn unnamed_file(&self) -> Result<File> {
        tempfile::tempfile_in(&self.directory).map_err(Error::Io)
    }

    pub(crate) fn current(&self) -> Result<Option<Snapshot<TypeConfig>>> {
        self.latest().as_ref().map(SnapshotFile::open).transpose()
    }

    pub(crate) fn discard(&self) {
        *self.latest() = None;
    }

    /// A build may finish after the installation of a later snapshot.
    fn keep_if_latest(&self, new: SnapshotFile) {
        let mut latest = self.latest();
        let is_later = |old: &SnapshotFile| old.meta.last_log_id > new.meta.last_log_id;
        if !latest.as_ref().is_some_and(is_later) {
            *latest = Some(new);
        }
    }

    pub(crate) fn build(&self, state: &State) -> Result<Snapshot<TypeConfig>> {
        let view = state.db.snapshot();
        let position = view.get(&state.table, POSITION)?;
        let position = position.as_deref().map(codec::decode::<Position>);
        let position = position.transpose()?.unwrap_or_default();
        let file = self.new_file()?;
        stream::write(file.as_file(), view.iter(&state.table))?;
        let meta = SnapshotMeta {
            // Every node writes the same bytes for a position, so the position names them.
            snapshot_id: position.applied.map_or("empty".into(), |id| id.to_string()),
            last_log_id: position.applied,
            last_membership: position.membership,
        };
        let built = SnapshotFile { meta, file };
        let snapshot = built.open()?;
        self.keep_if_latest(built);
        Ok(snapshot)
    }

    /// Replaces the state in one commit, once the whole of `received` has been found valid.
    pub(crate) fn install(
        &self,
        state: &State,
        meta: SnapshotMeta,
        mut received: File,
    ) -> Result<()> {
        let mut file = self.new_file()?;
        received.rewind().map_err(Error::Io)?;
        io::copy(&mut received, file.as_file_mut()).map_err(Error::Io)?;
        drop(received);
        file.rewind().map_err(Error::Io)?;

        let (mut loader, mut position) = (state.table.loader(), Position::default());
        stream::read(file.as_file(), |key, value| {
            if key == POSITION {
                position = codec::decode(value)?;
            }
            loader.insert(key, value)
        })?;
        if position.applied != meta.last_log_id {
            return Err(malformed("the snapshot is not the one that was announced"));
        }
        loader.replace()?;
        self.keep_if_latest(SnapshotFile { meta, file });
        Ok(())
    }
}
