//! Whether a database may still be read, and written.

use crate::error::{Error, Result};
use nought_disk::Process;
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, SeqCst};

/// Each state, once entered, lasts until the database is opened again.
pub(crate) struct Health {
    opener: Process,
    is_closed: AtomicBool,
    /// Why nothing more may be written.
    failure: OnceLock<String>,
    /// Why no more commits are taken, although closing may still store the pages.
    refusal: OnceLock<String>,
}

impl Health {
    pub(crate) fn new() -> Self {
        Self {
            opener: Process::current(),
            is_closed: AtomicBool::new(false),
            failure: OnceLock::new(),
            refusal: OnceLock::new(),
        }
    }

    /// Whether the caller is a forked child. It has none of the parent's threads, which may have
    /// held any lock, so it must touch nothing, not even to clean up.
    #[inline]
    pub(crate) fn is_forked(&self) -> bool {
        !self.opener.is_current()
    }

    #[inline]
    pub(crate) fn check_open(&self) -> Result<()> {
        if self.is_forked() {
            Err(Error::Forked)
        } else if self.is_closed.load(Acquire) {
            Err(Error::Closed)
        } else {
            Ok(())
        }
    }

    #[inline]
    pub(super) fn check_unpoisoned(&self) -> Result<()> {
        (self.failure.get()).map_or(Ok(()), |cause| Err(Error::poisoned(cause)))
    }

    #[inline]
    pub(super) fn check_takes_commits(&self) -> Result<()> {
        (self.refusal.get()).map_or(Ok(()), |cause| Err(Error::poisoned(cause)))
    }

    /// Refuses all further calls, and says whether it was the first to.
    pub(crate) fn close(&self) -> bool {
        !self.is_closed.swap(true, SeqCst)
    }

    pub(super) fn poison(&self, cause: &str) {
        if self.failure.set(cause.to_owned()).is_ok() {
            tracing::error!(%cause, "the database takes no more writes until it is reopened");
        }
    }

    pub(super) fn refuse_commits(&self, cause: &str) {
        if self.refusal.set(cause.to_owned()).is_ok() {
            tracing::error!(%cause, "the database takes no more commits until it is reopened");
        }
    }
}
