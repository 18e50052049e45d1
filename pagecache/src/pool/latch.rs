//! The latch of a page, in one word with the page's state.
//!
//! A reader holds the latch in one of two ways. A *counted* reader adds one to the word. Once a page
//! has been read many times with no write between, its latch turns *biased*: a reader then writes
//! the page's id in a cell of its own thread and leaves the word alone, so a hot page's cache line
//! stays shared. A writer sets `EXCLUSIVE`, which turns new readers away, then waits for the count
//! to drain and, only if the latch was biased, for the cells.
//!
//! 1. A biased reader writes its cell and then reads the word; a writer writes the word and then
//!    reads the cells. All four are `SeqCst`, so at least one sees the other.
//! 2. `BIASED` is cleared only after the cells have drained.
//! 3. The frame changes only under `EXCLUSIVE`.
//! 4. A waiting writer blocks readers, so no thread may latch one page twice.

use super::FrameId;
use crate::page::PageId;
use nought_sync::{AtomicU32, AtomicU64, Backoff, store_load_order, thread_index, thread_slots};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

const FRAME: u64 = (1 << 30) - 1;
const ONE_READER: u64 = 1 << 30;
const READERS: u64 = ((1 << 18) - 1) * ONE_READER;
const ONE_READ: u64 = 1 << 48;
const READS: u64 = if cfg!(loom) { 1 } else { 15 } * ONE_READ;
const ONE_USE: u64 = 1 << 52;
const USES: u64 = 3 * ONE_USE;
const EXCLUSIVE: u64 = 1 << 54;
const BIASED: u64 = 1 << 55;
const RESIDENT: u64 = 1 << 56;

/// The largest count of frames that a latch can name.
pub(crate) const MAX_FRAMES: usize = FRAME as usize;

/// A fact about a page that shares the latch's word. All are cleared when it gains or loses a frame.
#[derive(Clone, Copy)]
#[repr(u64)]
pub(crate) enum Flag {
    /// The frame is newer than any image, written or being written.
    Dirty = 1 << 57,
    /// The running checkpoint still needs the frame's present contents.
    Marked = 1 << 58,
    /// An image of the page is on its way to the disk.
    Writing = 1 << 59,
    /// The page is absent, and the frame's bits hold the time of its last miss.
    Missed = 1 << 60,
}

/// Whether an access says that the page is worth keeping.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// The page may well be wanted again.
    Point,
    /// The page is only being passed.
    Scan,
}

/// The word at one moment.
#[derive(Clone, Copy)]
pub(crate) struct State(u64);

impl State {
    #[inline]
    pub(crate) fn frame(self) -> Option<FrameId> {
        (self.0 & RESIDENT != 0).then_some(FrameId((self.0 & FRAME) as u32))
    }

    #[inline]
    pub(crate) fn has(self, flag: Flag) -> bool {
        self.0 & flag as u64 != 0
    }

    #[inline]
    fn with_use(self, access: Access) -> u64 {
        if access == Access::Point && self.0 & USES != USES {
            self.0 + ONE_USE
        } else {
            self.0
        }
    }
}

const CELLS: usize = if cfg!(loom) { 1 } else { 32 };

#[repr(align(128))]
struct Row([AtomicU32; CELLS]);

/// The cells of biased readers: a row for each thread, and a column for each class of page id.
pub(crate) struct Readers(Box<[Row]>);

impl Readers {
    pub(crate) fn new() -> Self {
        let row = |_| Row(std::array::from_fn(|_| AtomicU32::new(PageId::NONE.0)));
        Self((0..thread_slots()).map(row).collect())
    }

    #[inline]
    fn own_cell(&self, page: PageId) -> &AtomicU32 {
        &self.0[thread_index() & (self.0.len() - 1)].0[page.0 as usize % CELLS]
    }

    fn any(&self, page: PageId) -> bool {
        let reads = |row: &Row| row.0[page.0 as usize % CELLS].load(SeqCst) == page.0;
        self.0.iter().any(reads)
    }
}

pub(crate) struct Latch(AtomicU64);

impl Latch {
    pub(crate) fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    #[inline]
    pub(crate) fn state(&self) -> State {
        State(self.0.load(Acquire))
    }

    /// Takes the latch for reading, unless a writer holds or awaits it.
    #[inline]
    pub(crate) fn try_shared<'a>(
        &'a self,
        readers: &'a Readers,
        page: PageId,
        access: Access,
    ) -> Option<Shared<'a>> {
        let seen = State(self.0.load(Relaxed));
        if seen.0 & (BIASED | EXCLUSIVE) == BIASED && seen.with_use(access) == seen.0 {
            let cell = readers.own_cell(page);
            let vacant = PageId::NONE.0;
            if cell.compare_exchange(vacant, page.0, SeqCst, Relaxed) == Ok(vacant) {
                store_load_order();
                let state = State(self.0.load(SeqCst));
                if state.0 & (BIASED | EXCLUSIVE) == BIASED {
                    let hold = Hold::Cell(cell);
                    return Some(Shared { hold, state });
                }
                cell.store(vacant, Release);
            }
        }
        self.try_counted(access)
    }

    #[inline]
    fn try_counted(&self, access: Access) -> Option<Shared<'_>> {
        let enter = |word: u64| {
            if word & EXCLUSIVE != 0 || word & READERS == READERS {
                return None;
            }
            let word = State(word).with_use(access) + ONE_READER;
            Some(if word & READS == READS {
                word | BIASED
            } else {
                word + ONE_READ
            })
        };
        let state = State(self.0.fetch_update(Acquire, Relaxed, enter).ok()?);
        let hold = Hold::Count(self);
        Some(Shared { hold, state })
    }

    /// Takes the latch for writing, waiting for readers but not for another writer.
    #[inline]
    pub(crate) fn exclusive_after_readers(
        &self,
        readers: &Readers,
        page: PageId,
    ) -> Option<Exclusive<'_>> {
        let held = self.claim(EXCLUSIVE, Access::Scan)?;
        let mut backoff = Backoff::default();
        while !held.drain(readers, page) {
            backoff.wait();
        }
        Some(held)
    }

    /// Takes the latch for writing if nobody holds it.
    #[inline]
    pub(crate) fn try_exclusive(
        &self,
        readers: &Readers,
        page: PageId,
        access: Access,
    ) -> Option<Exclusive<'_>> {
        let held = self.claim(EXCLUSIVE | READERS, access)?;
        held.drain(readers, page).then_some(held)
    }

    #[inline]
    fn claim(&self, unless: u64, access: Access) -> Option<Exclusive<'_>> {
        let enter = |word: u64| {
            (word & unless == 0).then(|| State(word).with_use(access) & !READS | EXCLUSIVE)
        };
        self.0.fetch_update(SeqCst, Relaxed, enter).ok()?;
        store_load_order();
        Some(Exclusive(self))
    }

    pub(crate) fn set(&self, flag: Flag) {
        self.0.fetch_or(flag as u64, AcqRel);
    }

    pub(crate) fn clear(&self, flag: Flag) {
        self.0.fetch_and(!(flag as u64), AcqRel);
    }

    /// Turns a dirty page into one being written, and returns the state before. The caller holds
    /// the latch for reading.
    pub(crate) fn begin_writing(&self) -> Option<State> {
        let begin = |word: u64| {
            let ready = State(word).has(Flag::Dirty) && !State(word).has(Flag::Writing);
            let cleared = word & !(Flag::Dirty as u64 | Flag::Marked as u64);
            ready.then_some(cleared | Flag::Writing as u64)
        };
        self.0.fetch_update(AcqRel, Acquire, begin).ok().map(State)
    }

    /// Forgets one recent use, and says whether there was one.
    pub(crate) fn age(&self) -> bool {
        let forget = |word: u64| (word & USES != 0).then(|| word - ONE_USE);
        self.0.fetch_update(Relaxed, Relaxed, forget).is_ok()
    }
}

enum Hold<'a> {
    Cell(&'a AtomicU32),
    Count(&'a Latch),
}

/// A latch held for reading.
pub(crate) struct Shared<'a> {
    hold: Hold<'a>,
    state: State,
}

impl Shared<'_> {
    #[inline]
    pub(crate) fn frame(&self) -> Option<FrameId> {
        self.state.frame()
    }
}

impl Drop for Shared<'_> {
    #[inline]
    fn drop(&mut self) {
        match self.hold {
            Hold::Cell(cell) => cell.store(PageId::NONE.0, Release),
            Hold::Count(latch) => drop(latch.0.fetch_sub(ONE_READER, Release)),
        }
    }
}

/// A latch held for writing.
pub(crate) struct Exclusive<'a>(&'a Latch);

impl Exclusive<'_> {
    /// Whether the last reader has left.
    #[inline]
    fn drain(&self, readers: &Readers, page: PageId) -> bool {
        let word = self.0.state().0;
        if word & READERS != 0 {
            return false;
        }
        if word & BIASED != 0 {
            if readers.any(page) {
                return false;
            }
            self.0.0.fetch_and(!BIASED, Relaxed);
        }
        true
    }

    #[inline]
    pub(crate) fn latch(&self) -> &Latch {
        self.0
    }

    /// Makes the page resident in `frame`, clean and with no recent use.
    pub(crate) fn attach(&self, frame: FrameId) {
        let word = EXCLUSIVE | RESIDENT | u64::from(frame.0);
        self.0.0.swap(word, AcqRel);
    }

    /// Makes the page absent. The frame's bits keep `time`, for [`Exclusive::absent_for`].
    pub(crate) fn detach(&self, time: u64) {
        self.0.0.swap(EXCLUSIVE | time & FRAME, AcqRel);
    }

    /// How long ago an absent page was detached, on a clock that wraps. A noted miss erases that.
    pub(crate) fn absent_for(&self, now: u64) -> u64 {
        let state = self.0.state();
        if state.has(Flag::Missed) {
            return u64::MAX;
        }
        now.wrapping_sub(state.0) & FRAME
    }

    /// Notes that an absent page was missed at `time`, and stays absent.
    pub(crate) fn note_miss(&self, time: u64) {
        let note = |word: u64| Some(word & !FRAME | Flag::Missed as u64 | time & FRAME);
        let _never_refused = self.0.0.fetch_update(Relaxed, Relaxed, note);
    }

    /// How long ago the last miss was noted, on a clock that wraps.
    pub(crate) fn since_miss(&self, now: u64) -> Option<u64> {
        let state = self.0.state();
        (state.has(Flag::Missed)).then(|| now.wrapping_sub(state.0) & FRAME)
    }
}

impl Drop for Exclusive<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.0.fetch_sub(EXCLUSIVE, Release);
    }
}
