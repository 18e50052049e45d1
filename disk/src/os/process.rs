//! Notices a fork. The child gets a copy of the memory and of the descriptors, but none of the
//! threads, so it can neither use what the parent has open nor clean it up.

use crate::system::{Native, System};

/// Tells a process from the children that it forks, without a system call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Process(u32);

impl Process {
    /// The calling process.
    pub fn current() -> Self {
        Native::watch_forks();
        Self(Native::forks())
    }

    /// Whether the caller runs in this process.
    #[inline]
    pub fn is_current(self) -> bool {
        self.0 == Native::forks()
    }
}
