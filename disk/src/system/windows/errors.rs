//! Reads the system's answers.

use std::time::Duration;
use std::{io, thread};
use windows_sys::Win32::Foundation::{
    ERROR_ACCESS_DENIED, ERROR_CALL_NOT_IMPLEMENTED, ERROR_INVALID_FUNCTION,
    ERROR_INVALID_PARAMETER, ERROR_NOT_SUPPORTED, ERROR_SHARING_VIOLATION, WIN32_ERROR,
};
use windows_sys::core::BOOL;

/// The pauses double from a millisecond, so these take two seconds in all.
const RETRIES: u32 = 11;

/// The outcome of the call that has just returned `answer`.
pub(super) fn check(answer: BOOL) -> io::Result<()> {
    match answer {
        0 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

pub(super) fn is_any_of(error: &io::Error, codes: &[WIN32_ERROR]) -> bool {
    (error.raw_os_error()).is_some_and(|code| codes.contains(&code.cast_unsigned()))
}

pub(super) fn is_unsupported(error: &io::Error) -> bool {
    let codes = [
        ERROR_INVALID_FUNCTION,
        ERROR_INVALID_PARAMETER,
        ERROR_NOT_SUPPORTED,
        ERROR_CALL_NOT_IMPLEMENTED,
    ];
    is_any_of(error, &codes)
}

/// Repeats a call on a name while it is refused, since a virus scanner or an indexer may hold a file
/// for a moment. A call that is refused has changed nothing.
pub(super) fn with_retries<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    for retry in 0..RETRIES {
        match call() {
            Err(error) if is_any_of(&error, &[ERROR_SHARING_VIOLATION, ERROR_ACCESS_DENIED]) => {
                thread::sleep(Duration::from_millis(1 << retry));
            }
            result => return result,
        }
    }
    call()
}
