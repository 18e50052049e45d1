//! One read or write, and the rules for resuming it, which both backends share.

use std::io;

/// macOS refuses a call of 2 GiB, and Windows may refuse far less.
const LONGEST_CALL: usize = 32 << 20;

/// The memory that a transfer fills or sends.
pub(crate) enum Memory<'a> {
    Read(&'a mut [u8]),
    Write(&'a [u8]),
}

/// Is shown the index and the bytes of each transfer of a batch, as it finishes.
pub(crate) type Finished<'a> = dyn FnMut(usize, &[u8]) + 'a;

/// A read or write that may take several attempts.
pub(crate) struct Transfer<'a> {
    pub memory: Memory<'a>,
    offset: u64,
    /// An attempt may start only at a multiple of this.
    alignment: usize,
    /// The bytes moved so far.
    pub done: usize,
    pub is_finished: bool,
}

impl<'a> Transfer<'a> {
    pub fn new(memory: Memory<'a>, offset: u64, alignment: usize) -> Self {
        let mut transfer = Self {
            memory,
            offset,
            alignment,
            done: 0,
            is_finished: false,
        };
        transfer.is_finished = transfer.length() == 0;
        transfer
    }

    fn bytes(&self) -> &[u8] {
        match &self.memory {
            Memory::Read(buffer) => buffer,
            Memory::Write(bytes) => bytes,
        }
    }

    fn length(&self) -> usize {
        self.bytes().len()
    }

    pub fn moved(&self) -> &[u8] {
        &self.bytes()[..self.done]
    }

    /// Where in the file the next attempt starts.
    pub fn position(&self) -> u64 {
        // The kernel refuses an offset this large, whereas io_uring takes `u64::MAX` for "here".
        let position = self.offset.saturating_add(self.done as u64);
        position.min(i64::MAX as u64)
    }

    /// Accounts for one attempt. Unless this fails or finishes the transfer, another is due.
    pub fn advance(&mut self, outcome: io::Result<usize>) -> io::Result<()> {
        use io::ErrorKind::{Interrupted, WouldBlock, WriteZero};
        let reached = match outcome {
            Ok(count) => self.done + count,
            Err(error) if matches!(error.kind(), Interrupted | WouldBlock) => return Ok(()),
            Err(error) => return Err(error),
        };
        let resume = reached - reached % self.alignment;
        if reached < self.length() && resume > self.done {
            self.done = resume;
            return Ok(());
        }
        if reached < self.length() && matches!(self.memory, Memory::Write(_)) {
            return Err(WriteZero.into());
        }
        // Either all is moved, or a read gained no whole unit and so has met the end of the file.
        self.done = reached;
        self.is_finished = true;
        Ok(())
    }

    /// Completes the transfer with positional calls, which are given an offset and some memory.
    #[inline]
    pub fn run(
        &mut self,
        read_at: impl Fn(u64, &mut [u8]) -> io::Result<usize>,
        write_at: impl Fn(u64, &[u8]) -> io::Result<usize>,
    ) -> io::Result<()> {
        while !self.is_finished {
            let position = self.position();
            let part = self.done..self.length().min(self.done + LONGEST_CALL);
            let outcome = match &mut self.memory {
                Memory::Read(buffer) => read_at(position, &mut buffer[part]),
                Memory::Write(bytes) => write_at(position, &bytes[part]),
            };
            self.advance(outcome)?;
        }
        Ok(())
    }
}
