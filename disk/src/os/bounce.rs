//! Direct I/O for callers whose memory and read ranges are not aligned.
//!
//! Requests are cut into fragments that fit an aligned buffer, and as many fragments as fit in it
//! together make one round of transfers, so a batch of any size needs one buffer.

use crate::system::{AlignedBuffer, Memory, NativeBuffer, Transfer};
use crate::{ReadRequest, WriteRequest};
use parking_lot::Mutex;
use std::io;
use std::ops::Range;

const BUFFER_SIZE: usize = 1 << 20;
/// Small enough that one long request keeps several transfers in flight.
const FRAGMENT_SIZE: usize = BUFFER_SIZE / 4;
const IDLE_BUFFERS: usize = 8;

/// A part of one request.
struct Fragment {
    request: usize,
    /// The part of the request's memory.
    part: Range<usize>,
    /// The aligned offset that is transferred from, `skip` bytes before the part.
    offset: u64,
    skip: usize,
    /// The aligned length that is transferred.
    span: usize,
}

/// The aligned buffers of one file.
pub(super) struct Bounce {
    alignment: usize,
    idle: Mutex<Vec<NativeBuffer>>,
}

impl Bounce {
    pub fn new(alignment: usize) -> Self {
        Self {
            alignment,
            idle: Mutex::default(),
        }
    }

    pub fn read(
        &self,
        requests: &mut [ReadRequest<'_>],
        run: impl Fn(&mut [Transfer<'_>]) -> io::Result<()>,
    ) -> io::Result<()> {
        let fragments = self.cut(requests.iter().map(|read| (read.offset, read.buffer.len())));
        requests.iter_mut().for_each(|request| request.filled = 0);
        self.in_rounds(&fragments, |round, slots| {
            let mut transfers = Vec::with_capacity(round.len());
            for (fragment, slot) in round.iter().zip(slots) {
                transfers.push(Transfer::new(
                    Memory::Read(slot),
                    fragment.offset,
                    self.alignment,
                ));
            }
            run(&mut transfers)?;
            for (fragment, transfer) in round.iter().zip(&transfers) {
                deliver(fragment, transfer, &mut requests[fragment.request]);
            }
            Ok(())
        })
    }

    pub fn write(
        &self,
        requests: &[WriteRequest<'_>],
        run: impl Fn(&mut [Transfer<'_>]) -> io::Result<()>,
    ) -> io::Result<()> {
        let fragments = self.cut(
            requests
                .iter()
                .map(|write| (write.offset, write.bytes.len())),
        );
        if fragments
            .iter()
            .any(|fragment| fragment.span != fragment.part.len())
        {
            let reason = "a direct write must cover whole blocks";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, reason));
        }
        self.in_rounds(&fragments, |round, slots| {
            let mut transfers = Vec::with_capacity(round.len());
            for (fragment, slot) in round.iter().zip(slots) {
                slot.copy_from_slice(&requests[fragment.request].bytes[fragment.part.clone()]);
                transfers.push(Transfer::new(
                    Memory::Write(slot),
                    fragment.offset,
                    self.alignment,
                ));
            }
            run(&mut transfers)
        })
    }

    fn cut(&self, ranges: impl Iterator<Item = (u64, usize)>) -> Vec<Fragment> {
        let mut fragments = Vec::new();
        for (request, (offset, length)) in ranges.enumerate() {
            for start in (0..length).step_by(FRAGMENT_SIZE) {
                let part = start..length.min(start + FRAGMENT_SIZE);
                let position = offset.saturating_add(start as u64);
                let skip = (position % self.alignment as u64) as usize;
                fragments.push(Fragment {
                    request,
                    offset: position - skip as u64,
                    skip,
                    span: (skip + part.len()).next_multiple_of(self.alignment),
                    part,
                });
            }
        }
        fragments
    }

    /// Calls `transfer` with each run of fragments that fits a buffer, and a slot for each fragment.
    fn in_rounds(
        &self,
        mut fragments: &[Fragment],
        mut transfer: impl FnMut(&[Fragment], Vec<&mut [u8]>) -> io::Result<()>,
    ) -> io::Result<()> {
        let idle = self.idle.lock().pop();
        let mut buffer = idle.map_or_else(|| NativeBuffer::new(BUFFER_SIZE), Ok)?;
        while !fragments.is_empty() {
            let mut free = buffer.bytes();
            let slots: Vec<&mut [u8]> = fragments
                .iter()
                .map_while(|fragment| free.split_off_mut(..fragment.span))
                .collect();
            let (round, rest) = fragments.split_at(slots.len());
            transfer(round, slots)?;
            fragments = rest;
        }
        let mut idle = self.idle.lock();
        if idle.len() < IDLE_BUFFERS {
            idle.push(buffer);
        }
        Ok(())
    }
}

/// Copies what a fragment has read to its request, unless an earlier fragment met the end of the file.
fn deliver(fragment: &Fragment, transfer: &Transfer<'_>, request: &mut ReadRequest<'_>) {
    if let Memory::Read(slot) = &transfer.memory
        && request.filled == fragment.part.start
    {
        let count = transfer
            .done
            .saturating_sub(fragment.skip)
            .min(fragment.part.len());
        request.buffer[request.filled..][..count].copy_from_slice(&slot[fragment.skip..][..count]);
        request.filled += count;
    }
}
