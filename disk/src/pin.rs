//! Pins: numbers that a reader holds on a file, so that a writer can tell what is still in use.

use std::io;
use std::ops::Range;

/// The numbers that can be pinned are those below this.
pub const PIN_LIMIT: u64 = 1 << 61;

/// Keeps a number pinned until it is dropped. It may outlive the handle that gave it.
#[must_use]
pub struct PinGuard {
    _holder: Box<dyn Send + Sync>,
}

impl PinGuard {
    /// Wraps a value whose drop releases the pin.
    pub fn new(holder: impl Send + Sync + 'static) -> Self {
        Self {
            _holder: Box::new(holder),
        }
    }
}

pub(crate) fn check_number(number: u64) -> io::Result<()> {
    if number >= PIN_LIMIT {
        let reason = format!("{number} is too large to be pinned");
        return Err(io::Error::new(io::ErrorKind::InvalidInput, reason));
    }
    Ok(())
}

/// Those of `numbers` that can be pinned, if there are any.
pub(crate) fn pinnable(numbers: Range<u64>) -> Option<Range<u64>> {
    Some(numbers.start..numbers.end.min(PIN_LIMIT)).filter(|numbers| !numbers.is_empty())
}
