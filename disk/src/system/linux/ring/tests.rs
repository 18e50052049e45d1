use super::*;
use std::cell::Cell;
use std::os::unix::fs::FileExt;
use std::panic::{AssertUnwindSafe, catch_unwind};

const FILE_SIZE: usize = 100_000;

/// A queue that moves real bytes, but a few at a time, out of order and with transient errors.
struct FlakyQueue {
    random: fastrand::Rng,
    alignment: usize,
    queued: Vec<(usize, io::Result<usize>)>,
    submitted: Vec<(usize, io::Result<usize>)>,
    enters: usize,
    /// Called with the number of each `enter`, after the submission.
    on_enter: fn(usize) -> io::Result<()>,
}

impl FlakyQueue {
    fn new(seed: u64, alignment: usize) -> Self {
        Self {
            random: fastrand::Rng::with_seed(seed),
            alignment,
            queued: Vec::new(),
            submitted: Vec::new(),
            enters: 0,
            on_enter: |_| Ok(()),
        }
    }

    fn attempt(&mut self, file: &fs::File, transfer: &mut Transfer<'_>) -> io::Result<usize> {
        let position = transfer.position();
        assert!(position.is_multiple_of(self.alignment as u64));
        let most = self.random.usize(self.alignment..2000);
        match (self.random.u8(..6), &mut transfer.memory) {
            (0, _) => Err(Errno::INTR.into()),
            (1, _) => Err(Errno::AGAIN.into()),
            (_, Memory::Read(buffer)) => {
                let end = buffer.len().min(transfer.done + most);
                file.read_at(&mut buffer[transfer.done..end], position)
            }
            (_, Memory::Write(bytes)) => {
                let end = bytes.len().min(transfer.done + most);
                file.write_at(&bytes[transfer.done..end], position)
            }
        }
    }
}

impl Queue for FlakyQueue {
    fn depth(&self) -> usize {
        4
    }

    unsafe fn push(&mut self, file: &fs::File, transfer: &mut Transfer<'_>, token: usize) -> bool {
        assert!(self.queued.len() + self.submitted.len() < self.depth());
        let outcome = self.attempt(file, transfer);
        self.queued.push((token, outcome));
        true
    }

    fn enter(&mut self, completions: usize) -> io::Result<()> {
        assert!(completions <= self.queued.len() + self.submitted.len());
        if let Some(errno) = [Errno::INTR, Errno::AGAIN, Errno::BUSY].get(self.random.usize(..9)) {
            return Err((*errno).into());
        }
        self.submitted.append(&mut self.queued);
        self.random.shuffle(&mut self.submitted);
        self.enters += 1;
        (self.on_enter)(self.enters)
    }

    fn pop(&mut self) -> Option<(usize, io::Result<usize>)> {
        self.random.bool().then(|| self.submitted.pop())?
    }

    fn unsubmitted(&mut self) -> usize {
        self.queued.len()
    }
}

fn pattern() -> Vec<u8> {
    (0..FILE_SIZE).map(|index| (index % 251) as u8).collect()
}

fn writes(bytes: &[u8], alignment: usize) -> Vec<Transfer<'_>> {
    let chunks = bytes.chunks(4096).zip((0..).step_by(4096));
    chunks
        .map(|(chunk, offset)| Transfer::new(Memory::Write(chunk), offset, alignment))
        .collect()
}

#[test]
fn short_and_interrupted_transfers_resume_and_reads_stop_at_the_end() {
    let bytes = pattern();
    for (seed, alignment) in (0..40).zip([1, 512].into_iter().cycle()) {
        let file = tempfile::tempfile().unwrap();
        let mut queue = FlakyQueue::new(seed, alignment);
        let mut transfers = writes(&bytes, alignment);
        InFlightBatch::new(&mut queue, &file, &mut transfers)
            .run(&mut |_, _| {})
            .unwrap();

        let mut copy = vec![0; 30 * 4096];
        let chunks = copy.chunks_mut(4096).zip((0..).step_by(4096));
        let mut reads: Vec<_> = chunks
            .map(|(chunk, offset)| Transfer::new(Memory::Read(chunk), offset, alignment))
            .collect();
        let mut shown = Vec::new();
        let mut show = |index, bytes: &[u8]| shown.push((index, bytes.to_vec()));
        InFlightBatch::new(&mut queue, &file, &mut reads)
            .run(&mut show)
            .unwrap();
        shown.sort();
        assert!(shown.iter().map(|&(index, _)| index).eq(0..reads.len()));
        assert!(shown.iter().flat_map(|(_, bytes)| bytes).eq(&bytes));
        assert_eq!(reads.iter().map(|read| read.done).sum::<usize>(), FILE_SIZE);
        assert_eq!(copy[..FILE_SIZE], bytes);
    }
}

#[test]
fn a_failure_or_a_panic_waits_for_what_the_kernel_holds() {
    let bytes = pattern();
    let file = tempfile::tempfile().unwrap();
    let fail: fn(usize) -> io::Result<()> = |count| match count {
        3 => Err(Errno::BADF.into()),
        _ => Ok(()),
    };
    let panic: fn(usize) -> io::Result<()> = |count| match count {
        3 => panic!("injected"),
        _ => Ok(()),
    };
    for (seed, on_enter) in (0..10).zip([fail, panic].into_iter().cycle()) {
        let mut queue = FlakyQueue::new(seed, 1);
        queue.on_enter = on_enter;
        let run =
            || InFlightBatch::new(&mut queue, &file, &mut writes(&bytes, 1)).run(&mut |_, _| {});
        assert!(!matches!(catch_unwind(AssertUnwindSafe(run)), Ok(Ok(()))));
        assert!(queue.submitted.is_empty());
    }
}

#[test]
fn a_panic_over_one_finished_transfer_waits_for_the_others() {
    let (bytes, file) = (pattern(), tempfile::tempfile().unwrap());
    for seed in 0..10 {
        let mut queue = FlakyQueue::new(seed, 1);
        let run = || {
            InFlightBatch::new(&mut queue, &file, &mut writes(&bytes, 1))
                .run(&mut |_, _| panic!("injected"))
        };
        assert!(catch_unwind(AssertUnwindSafe(run)).is_err());
        assert!(queue.submitted.is_empty());
    }
}

#[test]
fn a_failed_request_fails_the_batch_and_retires_the_queue() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let read_only = fs::File::open(file.path()).unwrap();
    let pool = RingPool::with(|| Ok(FlakyQueue::new(1, 1)), true).unwrap();
    let error = pool.run(&read_only, &mut writes(&pattern(), 1), &mut |_, _| {});
    let error = error.unwrap().unwrap_err();
    assert_eq!(Errno::from_io_error(&error), Some(Errno::BADF));
    assert!(pool.slots[0].lock().is_none());
}

#[test]
fn a_batch_gets_no_ring_when_all_are_busy_or_another_is_refused() {
    thread_local!(static IS_REFUSED: Cell<bool> = const { Cell::new(false) });
    let pool = RingPool::with(
        || match IS_REFUSED.get() {
            true => Err(Errno::NOMEM.into()),
            false => Ok(FlakyQueue::new(1, 1)),
        },
        true,
    )
    .unwrap();
    let file = tempfile::tempfile().unwrap();
    let gets_ring = || {
        pool.run(&file, &mut writes(b"bytes", 1), &mut |_, _| {})
            .is_some()
    };

    let mut busy: Vec<_> = pool.slots.iter().map(Mutex::lock).collect();
    assert!(!gets_ring());
    busy.pop();
    IS_REFUSED.set(true);
    assert!(!gets_ring());
    IS_REFUSED.set(false);
    assert!(gets_ring());
}
