//! Notices a seccomp filter, which may kill a process that touches io_uring.

use rustix::io::Errno;
use rustix::thread::{SecureComputingMode, secure_computing_mode};

/// Whether this thread is under a filter on system calls. The filter might forbid the call that
/// asks, so the answer is read from a file if there is one.
pub(super) fn is_filtered() -> bool {
    let status = std::fs::read_to_string("/proc/thread-self/status").unwrap_or_default();
    let mode = status
        .lines()
        .find_map(|line| line.strip_prefix("Seccomp:"));
    mode.map_or_else(has_become_filtered, |mode| mode.trim() != "0")
}

/// As [`is_filtered`], cheaply enough for every batch.
pub(super) fn has_become_filtered() -> bool {
    // A kernel without filters does not know the question.
    !matches!(
        secure_computing_mode(),
        Ok(SecureComputingMode::Disabled) | Err(Errno::INVAL)
    )
}
