//! Batches through io_uring.
//!
//! The kernel uses a request's memory until it completes, and dropping the ring does not wait. So:
//!
//! 1. An [`InFlightBatch`] borrows the transfers, and cannot end, by return or by panic, while
//!    the kernel holds any of them. The thread that submits is therefore the one that waits.
//! 2. At most [`Queue::depth`] requests are out at once, so neither queue can overflow.
//! 3. A queue whose `enter` has failed for good is never entered again, since it may still hold
//!    requests that the kernel has not seen.
//!
//! Syncs do not go through the ring: they are issued after every write has been awaited.
#![allow(unsafe_code)]

#[cfg(test)]
mod tests;

use super::filter;
use crate::system::interface::Rings;
use crate::system::transfer::{Finished, Memory, Transfer};
use io_uring::{IoUring, Probe, opcode, types};
use parking_lot::Mutex;
use rustix::io::Errno;
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use std::{fs, io, thread};

const DEPTH: u32 = 64;
/// The disk starts on these while the kernel prepares the next ones.
const SUBMITTED_TOGETHER: usize = 16;
/// Rings count against the limit on locked memory.
const MAX_RINGS: usize = 8;
/// Where rings are demanded, every thread that misses needs one.
const MAX_DEMANDED_RINGS: usize = 64;

/// A submission and a completion queue. Tests supply one that misbehaves.
pub(crate) trait Queue {
    fn depth(&self) -> usize;
    /// Queues the next attempt at `transfer`, and returns false if there is no room.
    ///
    /// # Safety
    ///
    /// The file must stay open, and the transfer's memory valid and untouched, until `pop` returns
    /// `token`. A request that is never submitted is exempt.
    unsafe fn push(&mut self, file: &fs::File, transfer: &mut Transfer<'_>, token: usize) -> bool;
    /// Submits what is queued, and waits until `completions` are ready.
    fn enter(&mut self, completions: usize) -> io::Result<()>;
    fn pop(&mut self) -> Option<(usize, io::Result<usize>)>;
    /// How many queued requests the kernel has not taken.
    fn unsubmitted(&mut self) -> usize;
}

impl Queue for IoUring {
    fn depth(&self) -> usize {
        self.params().sq_entries() as usize
    }

    unsafe fn push(&mut self, file: &fs::File, transfer: &mut Transfer<'_>, token: usize) -> bool {
        let file = types::Fd(file.as_raw_fd());
        let position = transfer.position();
        let clamp = |length: usize| length.min(1 << 30) as u32;
        let entry = match &mut transfer.memory {
            Memory::Read(buffer) => {
                let rest = &mut buffer[transfer.done..];
                let read = opcode::Read::new(file, rest.as_mut_ptr(), clamp(rest.len()));
                read.offset(position).build()
            }
            Memory::Write(bytes) => {
                let rest = &bytes[transfer.done..];
                let write = opcode::Write::new(file, rest.as_ptr(), clamp(rest.len()));
                write.offset(position).build()
            }
        };
        // SAFETY: the caller keeps the file and the memory valid until the request completes.
        unsafe { self.submission().push(&entry.user_data(token as u64)) }.is_ok()
    }

    fn enter(&mut self, completions: usize) -> io::Result<()> {
        self.submit_and_wait(completions).map(drop)
    }

    fn pop(&mut self) -> Option<(usize, io::Result<usize>)> {
        let entry = self.completion().next()?;
        let outcome = usize::try_from(entry.result())
            .map_err(|_| io::Error::from_raw_os_error(-entry.result()));
        Some((entry.user_data() as usize, outcome))
    }

    fn unsubmitted(&mut self) -> usize {
        self.submission().len()
    }
}

/// One batch on one queue.
struct InFlightBatch<'a, 'memory, Q: Queue> {
    queue: &'a mut Q,
    file: &'a fs::File,
    transfers: &'a mut [Transfer<'memory>],
    /// The transfers that are due another attempt, the next one last.
    due: Vec<usize>,
    /// Requests pushed and not yet popped.
    out: usize,
}

impl<'a, 'memory, Q: Queue> InFlightBatch<'a, 'memory, Q> {
    fn new(queue: &'a mut Q, file: &'a fs::File, transfers: &'a mut [Transfer<'memory>]) -> Self {
        let due = (0..transfers.len()).rev().collect();
        Self {
            queue,
            file,
            transfers,
            due,
            out: 0,
        }
    }

    /// Completes the transfers. After an error the queue must be dropped.
    fn run(mut self, finished: &mut Finished<'_>) -> io::Result<()> {
        while self.out > 0 || !self.due.is_empty() {
            self.fill();
            let can_submit = !self.due.is_empty() && self.out < self.queue.depth();
            // Waking early keeps the disk busy, and lets the caller work while it is.
            let completions = if can_submit { 0 } else { self.out.div_ceil(4) };
            match self.queue.enter(completions) {
                Ok(()) => {}
                Err(error) if is_transient(&error) => thread::yield_now(),
                Err(error) => return Err(error),
            }
            if !can_submit {
                self.reap(finished)?;
            }
        }
        Ok(())
    }

    fn fill(&mut self) {
        let most = self.queue.depth().min(self.out + SUBMITTED_TOGETHER);
        while self.out < most
            && let Some(&token) = self.due.last()
        {
            // SAFETY: the file and the memory are borrowed until `self` is dropped, which waits for
            // the kernel, and a transfer is not looked at again before its token is popped.
            if !unsafe {
                self.queue
                    .push(self.file, &mut self.transfers[token], token)
            } {
                return;
            }
            self.out += 1;
            self.due.pop();
        }
    }

    fn reap(&mut self, finished: &mut Finished<'_>) -> io::Result<()> {
        while let Some((token, outcome)) = self.queue.pop() {
            self.out -= 1;
            self.transfers[token].advance(outcome)?;
            if self.transfers[token].is_finished {
                finished(token, self.transfers[token].moved());
            } else {
                self.due.push(token);
            }
        }
        Ok(())
    }
}

impl<Q: Queue> Drop for InFlightBatch<'_, '_, Q> {
    fn drop(&mut self) {
        // Entering may be the very thing that failed. Completions are posted at any system call, and
        // the sleep is one.
        while self.out > self.queue.unsubmitted() {
            match self.queue.pop() {
                Some(_) => self.out -= 1,
                None => thread::sleep(Duration::from_micros(100)),
            }
        }
    }
}

fn is_transient(error: &io::Error) -> bool {
    matches!(
        Errno::from_io_error(error),
        Some(Errno::INTR | Errno::AGAIN | Errno::BUSY)
    )
}

/// A bounded set of rings, each lent to one batch at a time. No one waits for a ring: a thread that
/// holds one may need a second, to write pages out for those that it is reading.
pub(crate) struct RingPool<Q = IoUring> {
    set_up: fn() -> io::Result<Q>,
    /// One slot for each ring that may exist. A ring is set up when its slot is first needed.
    slots: Vec<Mutex<Option<Q>>>,
    /// A filter on system calls may end the process at any call to a ring, with no error to catch.
    /// Unless rings are demanded, the pool looks for one before each batch, and stops for good when it
    /// finds one.
    is_demanded: bool,
    is_stopped: AtomicBool,
}

impl Rings for RingPool {
    fn is_filtered() -> bool {
        filter::is_filtered()
    }

    fn new(is_demanded: bool) -> io::Result<Self> {
        Self::with(set_up_ring, is_demanded)
    }

    fn is_demanded(&self) -> bool {
        self.is_demanded
    }

    fn is_stopped(&self) -> bool {
        self.is_stopped.load(Relaxed)
    }

    fn run(
        &self,
        file: &fs::File,
        transfers: &mut [Transfer<'_>],
        finished: &mut Finished<'_>,
    ) -> Option<io::Result<()>> {
        RingPool::run(self, file, transfers, finished)
    }
}

impl<Q: Queue> RingPool<Q> {
    fn with(set_up: fn() -> io::Result<Q>, is_demanded: bool) -> io::Result<Self> {
        let count = if is_demanded {
            MAX_DEMANDED_RINGS
        } else {
            MAX_RINGS
        };
        let mut slots = Vec::from_iter((0..count).map(|_| Mutex::new(None)));
        *slots[0].get_mut() = Some(set_up()?);
        Ok(Self {
            set_up,
            slots,
            is_demanded,
            is_stopped: false.into(),
        })
    }

    /// [`Rings::run`], with any kind of queue.
    fn run(
        &self,
        file: &fs::File,
        transfers: &mut [Transfer<'_>],
        finished: &mut Finished<'_>,
    ) -> Option<io::Result<()>> {
        if !self.is_demanded && (self.is_stopped.load(Relaxed) || filter::has_become_filtered()) {
            self.is_stopped.store(true, Relaxed);
            return None;
        }
        let mut slot = self.slots.iter().find_map(Mutex::try_lock)?;
        let mut queue = slot.take().or_else(|| (self.set_up)().ok())?;
        let result = InFlightBatch::new(&mut queue, file, transfers).run(finished);
        if result.is_ok() {
            *slot = Some(queue);
        }
        Some(result)
    }
}

fn set_up_ring() -> io::Result<IoUring> {
    let mut builder = IoUring::builder();
    let plain = builder.dontfork().clone();
    // The submitter waits anyway, so completions need not interrupt it. Linux 5.19 added the flag.
    let ring = (builder.setup_coop_taskrun().build(DEPTH)).or_else(|_| plain.build(DEPTH))?;
    let mut probe = Probe::new();
    ring.submitter().register_probe(&mut probe)?;
    if !probe.is_supported(opcode::Read::CODE) || !probe.is_supported(opcode::Write::CODE) {
        return Err(io::ErrorKind::Unsupported.into());
    }
    // A filter on system calls may allow setting up and yet refuse entering.
    ring.submit()?;
    Ok(ring)
}
