//! Counting calls, and deciding which of them fail.

use crate::system::{Native, System};
use std::io;
use std::ops::Range;

/// What goes wrong at a chosen call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// That call and all later ones fail. A write that is cut may be partial.
    PowerCut,
    /// That call alone fails. A failed write may be partial. After a failed sync the data can
    /// still be read, but no later sync makes it durable unless its block is written again.
    Io,
    /// From that call on, growth and new blocks fail with `StorageFull`.
    Full,
    /// From that call on, no file can be opened or created, for want of a descriptor.
    Shortage,
}

/// The method of [`Disk`](crate::Disk) or [`File`](crate::File) that was called.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum CallKind {
    /// Opening an existing file.
    Open,
    /// Creating a file, named or temporary.
    Create,
    /// Listing the directory.
    List,
    /// Renaming a file.
    Rename,
    /// Removing a file.
    Remove,
    /// Syncing the directory.
    SyncDirectory,
    /// One read, alone or of a batch.
    Read,
    /// One write, alone or of a batch.
    Write,
    /// Syncing a file.
    Sync,
    /// Asking for a file's size.
    Size,
    /// Setting a file's size, which is given as the offset.
    SetSize,
    /// Discarding a range.
    Discard,
}

impl CallKind {
    pub(super) fn verb(self) -> &'static str {
        match self {
            Self::Open => "open",
            Self::Create => "create",
            Self::List => "list",
            Self::Rename => "rename",
            Self::Remove => "remove",
            Self::Sync | Self::SyncDirectory => "sync",
            Self::Read => "read",
            Self::Write => "write",
            Self::Size => "measure",
            Self::SetSize => "resize",
            Self::Discard => "shrink",
        }
    }
}

/// One call to a simulated disk.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Call {
    /// How many calls came before it.
    pub number: u64,
    /// What was called.
    pub kind: CallKind,
    /// The file's name, which is empty for the directory and for temporary files.
    pub file: String,
    /// Where the call's range starts, if it has one.
    pub offset: u64,
    /// The length of the call's range, if it has one.
    pub length: u64,
}

/// A sync that a filter may turn into nothing.
#[derive(Clone, Copy, Debug)]
pub struct PendingSync<'a> {
    /// The file's name, or `None` for the directory.
    pub file: Option<&'a str>,
    /// The writes that it would make durable, oldest first, widened to whole sectors.
    pub writes: &'a [Range<u64>],
}

/// The count of calls, and the fault that awaits one of them.
#[derive(Default)]
pub(super) struct Plan {
    pub calls: u64,
    pub fault: Option<(Fault, u64)>,
    /// The first call that the fault made fail.
    pub hit: Option<Call>,
}

impl Plan {
    /// Counts a call, and returns the fault that it is under.
    pub fn next_call(&mut self, kind: CallKind) -> Option<Fault> {
        let number = self.calls;
        self.calls += 1;
        let (fault, first) = self.fault?;
        if fault == Fault::Shortage && !matches!(kind, CallKind::Open | CallKind::Create) {
            return None;
        }
        (number == first || (number > first && fault != Fault::Io)).then_some(fault)
    }

    /// Fails the call last counted.
    pub fn fail(
        &mut self,
        fault: Fault,
        kind: CallKind,
        file: &str,
        range: Range<u64>,
    ) -> io::Error {
        self.hit.get_or_insert_with(|| Call {
            number: self.calls - 1,
            kind,
            file: file.to_owned(),
            offset: range.start,
            length: range.end - range.start,
        });
        match fault {
            Fault::PowerCut => io::Error::other("the simulated disk has lost power"),
            Fault::Io => io::Error::from_raw_os_error(Native::IO_ERROR),
            Fault::Full => io::Error::from_raw_os_error(Native::DISK_FULL),
            Fault::Shortage => io::Error::from_raw_os_error(Native::TOO_MANY_FILES),
        }
    }
}
