//! Direct I/O for callers whose memory and read ranges are not aligned.
//!
//! Requests are cut into pieces that fit an aligned buffer, and as many pieces as fit in it
//! together make one round of transfers, so a batch of any size needs one buffer.

use super::memory::AlignedBuffer;
use super::transfer::{Memory, Transfer};
use crate::{ReadRequest, WriteRequest};
use parking_lot::Mutex;
use std::io;
use std::ops::Range;

const BUFFER_SIZE: usize = 1 << 20;
/// Small enough that one long request keeps several transfers in flight.
const PIECE_SIZE: usize = BUFFER_SIZE / 4;
const IDLE_BUFFERS: usize = 8;

/// A part of one request.
struct Piece {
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
    idle: Mutex<Vec<AlignedBuffer>>,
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
        let pieces = self.cut(requests.iter().map(|read| (read.offset, read.buffer.len())));
        requests.iter_mut().for_each(|request| request.filled = 0);
        self.in_rounds(&pieces, |round, slots| {
            let mut transfers = Vec::with_capacity(round.len());
            for (piece, slot) in round.iter().zip(slots) {
                transfers.push(Transfer::new(
                    Memory::Read(slot),
                    piece.offset,
                    self.alignment,
                ));
            }
            run(&mut transfers)?;
            for (piece, transfer) in round.iter().zip(&transfers) {
                deliver(piece, transfer, &mut requests[piece.request]);
            }
            Ok(())
        })
    }

    pub fn write(
        &self,
        requests: &[WriteRequest<'_>],
        run: impl Fn(&mut [Transfer<'_>]) -> io::Result<()>,
    ) -> io::Result<()> {
        let pieces = self.cut(
            requests
                .iter()
                .map(|write| (write.offset, write.bytes.len())),
        );
        if pieces.iter().any(|piece| piece.span != piece.part.len()) {
            let reason = "a direct write must cover whole blocks";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, reason));
        }
        self.in_rounds(&pieces, |round, slots| {
            let mut transfers = Vec::with_capacity(round.len());
            for (piece, slot) in round.iter().zip(slots) {
                slot.copy_from_slice(&requests[piece.request].bytes[piece.part.clone()]);
                transfers.push(Transfer::new(
                    Memory::Write(slot),
                    piece.offset,
                    self.alignment,
                ));
            }
            run(&mut transfers)
        })
    }

    fn cut(&self, ranges: impl Iterator<Item = (u64, usize)>) -> Vec<Piece> {
        let mut pieces = Vec::new();
        for (request, (offset, length)) in ranges.enumerate() {
            for start in (0..length).step_by(PIECE_SIZE) {
                let part = start..length.min(start + PIECE_SIZE);
                let position = offset.saturating_add(start as u64);
                let skip = (position % self.alignment as u64) as usize;
                pieces.push(Piece {
                    request,
                    offset: position - skip as u64,
                    skip,
                    span: (skip + part.len()).next_multiple_of(self.alignment),
                    part,
                });
            }
        }
        pieces
    }

    /// Calls `transfer` with each run of pieces that fits a buffer, and a slot for each piece.
    fn in_rounds(
        &self,
        mut pieces: &[Piece],
        mut transfer: impl FnMut(&[Piece], Vec<&mut [u8]>) -> io::Result<()>,
    ) -> io::Result<()> {
        let idle = self.idle.lock().pop();
        let mut buffer = idle.map_or_else(|| AlignedBuffer::new(BUFFER_SIZE), Ok)?;
        while !pieces.is_empty() {
            let mut free = buffer.bytes();
            let slots: Vec<&mut [u8]> = pieces
                .iter()
                .map_while(|piece| free.split_off_mut(..piece.span))
                .collect();
            let (round, rest) = pieces.split_at(slots.len());
            transfer(round, slots)?;
            pieces = rest;
        }
        let mut idle = self.idle.lock();
        if idle.len() < IDLE_BUFFERS {
            idle.push(buffer);
        }
        Ok(())
    }
}

/// Copies what a piece has read to its request, unless an earlier piece met the end of the file.
fn deliver(piece: &Piece, transfer: &Transfer<'_>, request: &mut ReadRequest<'_>) {
    if let Memory::Read(slot) = &transfer.memory
        && request.filled == piece.part.start
    {
        let count = transfer
            .done
            .saturating_sub(piece.skip)
            .min(piece.part.len());
        request.buffer[request.filled..][..count].copy_from_slice(&slot[piece.skip..][..count]);
        request.filled += count;
    }
}
