//! The pins of one open file. Each is a shared lock on a byte beyond any data.
//!
//! 1. They lie below the byte of the [ordinary lock](super::lock), so neither meets the other.
//! 2. They have a descriptor of their own, for the same reason as that lock. It is opened at the first
//!    pin, so a handle that only asks needs none.
//! 3. The system's locks do not nest, so a byte is locked for its first guard and unlocked with its
//!    last.

use crate::PinGuard;
use crate::pin::{check_number, pinnable};
use crate::system::{Lockable, Native, NativeLockable, Sharing, System};
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fs, io, thread};

const FIRST_BYTE: u64 = 1 << 62;

/// On Windows a question takes the range for a moment, or for longer if its process is suspended.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

struct Held {
    file: NativeLockable,
    /// The count of guards for each pinned byte.
    guards: Mutex<BTreeMap<u64, usize>>,
}

impl Held {
    fn try_add(&self, byte: u64) -> io::Result<()> {
        let mut guards = self.guards.lock();
        if !guards.contains_key(&byte) {
            self.file.try_lock(byte, Sharing::Shared)?;
        }
        *guards.entry(byte).or_default() += 1;
        Ok(())
    }
}

struct Holder {
    held: Arc<Held>,
    byte: u64,
}

impl Drop for Holder {
    fn drop(&mut self) {
        let mut guards = self.held.guards.lock();
        let count = guards.get_mut(&self.byte).expect("this guard is counted");
        *count -= 1;
        if *count == 0 {
            guards.remove(&self.byte);
            let _closing_is_the_fallback = self.held.file.unlock(self.byte);
        }
    }
}

#[derive(Default)]
pub(super) struct Pins(Mutex<Option<Arc<Held>>>);

impl Pins {
    /// `reopen` gives a new descriptor of the file.
    pub fn pin(
        &self,
        number: u64,
        reopen: impl FnOnce() -> io::Result<fs::File>,
    ) -> io::Result<PinGuard> {
        check_number(number)?;
        let held = match &mut *self.0.lock() {
            Some(held) => Arc::clone(held),
            none => Arc::clone(none.insert(Arc::new(Held {
                file: Lockable::new(reopen()?),
                guards: Mutex::default(),
            }))),
        };
        let (byte, start) = (FIRST_BYTE + number, Instant::now());
        while let Err(error) = held.try_add(byte) {
            if error.kind() != io::ErrorKind::WouldBlock || start.elapsed() > LONGEST_WAIT {
                return Err(error);
            }
            thread::sleep(Duration::from_micros(200));
        }
        Ok(PinGuard::new(Holder { held, byte }))
    }

    /// `file` is the handle's ordinary descriptor.
    pub fn is_pinned(&self, file: &fs::File, numbers: Range<u64>) -> io::Result<bool> {
        let Some(numbers) = pinnable(numbers) else {
            return Ok(false);
        };
        let bytes = FIRST_BYTE + numbers.start..FIRST_BYTE + numbers.end;
        // The mutex is held throughout, or one thread's question could pass for a pin to another's.
        let answer = match &*self.0.lock() {
            Some(held) => Native::is_locked(held.file.file()?, bytes),
            None => Native::is_locked(file, bytes),
        };
        match answer {
            // Where there are no locks, no one has a pin.
            Err(error) if Native::is_unsupported(&error) => Ok(false),
            answer => answer,
        }
    }
}
