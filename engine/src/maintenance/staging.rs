//! The directory in which a copy of a database is built, beside the place where it will appear.
//!
//! 1. It never opens as a database: its name is refused, and its data file has another name until
//!    the copy is whole.
//! 2. It is locked for as long as its copy runs. So one that is not locked was left by a process
//!    that died, and the next copy removes it.

use crate::error::{Error, Result};
use crate::format::{DATA_FILE, NEW_DATA_FILE, PARTIAL_DATA_FILE, STAGING_PREFIX, is_staging_name};
use crate::model::Options;
use crate::storage::Environment;
use nought_disk::{Backend, Disk, OsDisk, OsOptions};
use nought_wal::is_segment_name;
use std::fs;
use std::path::Path;
use tempfile::TempDir;

/// Makes and locks a staging directory in `parent`.
pub(super) fn create(parent: &Path, options: &Options) -> Result<(TempDir, Environment)> {
    remove_abandoned(parent);
    loop {
        let made = tempfile::Builder::new()
            .prefix(STAGING_PREFIX)
            .tempdir_in(parent);
        let staging = made.map_err(|cause| nought_disk::Error::new("write to", parent, cause))?;
        match Environment::partial_copy(staging.path(), options) {
            // Another copy took it for abandoned before it was locked.
            Err(Error::Locked { .. }) => {}
            _ if !staging.path().exists() => {}
            environment => return Ok((staging, environment?)),
        }
    }
}

fn remove_abandoned(parent: &Path) {
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        if is_staging_name(&entry.file_name())
            && entry.file_type().is_ok_and(|kind| kind.is_dir())
            && let Err(error) = remove_unless_in_use(&entry.path())
        {
            tracing::debug!(%error, "leaving a partial copy alone");
        }
    }
}

fn remove_unless_in_use(path: &Path) -> nought_disk::Result<()> {
    let options = OsOptions {
        backend: Some(Backend::Posix),
        ..OsOptions::default()
    };
    let disk = OsDisk::open(path, options)?;
    let (logs, others): (Vec<_>, Vec<_>) =
        (disk.list()?.into_iter()).partition(|name| is_segment_name(name));
    let is_data = |name: &String| [PARTIAL_DATA_FILE, NEW_DATA_FILE, DATA_FILE].contains(&&**name);
    if !others.iter().all(is_data) {
        return Ok(());
    }
    for name in &others {
        disk.lock_file(name, false)?;
    }
    for name in others.iter().chain(&logs) {
        disk.remove(name)?;
    }
    disk.unlock_files();
    fs::remove_dir(path).map_err(|cause| nought_disk::Error::new("remove", path, cause))
}
