//! What `fork` does to an open directory.
//!
//! A handler that runs in the child counts the fork, which makes it cheap to detect. It also closes
//! the descriptors that hold locks, which would otherwise outlive a parent that is killed.
#![allow(unsafe_code)]

use std::os::fd::{AsRawFd, RawFd};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicI32, AtomicU32};
use std::sync::{Once, OnceLock};
use std::{fs, io, iter};

/// How many forks lie between this process and the one that installed the handler.
static GENERATION: AtomicU32 = AtomicU32::new(0);

static FIRST_SLOT: Slot = Slot::new();

const VACANT: RawFd = -1;

/// A place for one descriptor, in a list that only grows: the handler may take no lock.
struct Slot {
    descriptor: AtomicI32,
    next: OnceLock<Box<Slot>>,
}

impl Slot {
    const fn new() -> Self {
        Self {
            descriptor: AtomicI32::new(VACANT),
            next: OnceLock::new(),
        }
    }
}

extern "C" fn enter_child() {
    GENERATION.fetch_add(1, Relaxed);
    for slot in iter::successors(Some(&FIRST_SLOT), |slot| Some(&**slot.next.get()?)) {
        let descriptor = slot.descriptor.swap(VACANT, SeqCst);
        if descriptor != VACANT {
            // SAFETY: a descriptor is listed only while it is open, and its `ParentOnly` neither
            // lends nor closes it in a child.
            unsafe { rustix::io::close(descriptor) };
        }
    }
}

/// Installs the handler, unless that has been done.
pub(super) fn watch() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        // SAFETY: the handler only uses atomics and `close`, which are safe after a fork.
        if unsafe { libc::pthread_atfork(None, None, Some(enter_child)) } != 0 {
            tracing::warn!("forks cannot be detected");
        }
    });
}

/// It changes only in a new child, which has one thread, so no ordering is needed.
#[inline]
pub(super) fn generation() -> u32 {
    GENERATION.load(Relaxed)
}

/// A descriptor that a forked child does not keep.
pub(crate) struct ParentOnly {
    file: Option<fs::File>,
    generation: u32,
    slot: &'static Slot,
}

impl ParentOnly {
    pub fn new(file: fs::File) -> Self {
        watch();
        let mut slot = &FIRST_SLOT;
        while (slot.descriptor)
            .compare_exchange(VACANT, file.as_raw_fd(), SeqCst, SeqCst)
            .is_err()
        {
            slot = slot.next.get_or_init(|| Box::new(Slot::new()));
        }
        Self {
            file: Some(file),
            generation: generation(),
            slot,
        }
    }

    /// The file, unless the caller is a child.
    pub fn get(&self) -> io::Result<&fs::File> {
        let file = self
            .file
            .as_ref()
            .filter(|_| self.generation == generation());
        Ok(file.ok_or(rustix::io::Errno::BADF)?)
    }
}

impl Drop for ParentOnly {
    fn drop(&mut self) {
        if self.generation == generation() {
            self.slot.descriptor.store(VACANT, SeqCst);
        } else {
            std::mem::forget(self.file.take());
        }
    }
}
