//! Keeps the short images of absent pages, and the directories of sliced ones, in frames.
//!
//! An image is often a quarter of its page, so a table that is several times the cache can still be
//! served without a read. The frames form a ring of *segments*. New records go in the last. When that
//! is full and the ring may not grow, the first segment drops its records that have had few hits for
//! their size, and becomes the last.
//!
//! 1. A page's *place* says where its record is. It is set under the page's latch, moved under the
//!    segment's lock, and cleared before the page can be absent with another image.
//! 2. A record that its page's place does not lead to is dead.
//! 3. `ring` is locked before a segment, and neither is held while a frame is taken.

use super::segment::{ALIGNMENT, Content, Record, compact};
use crate::map::Slots;
use crate::page::{PAGE_SIZE, PageId};
use crate::pool::{Frame, Frames};
use nought_sync::Mutex;
use std::collections::VecDeque;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// The most segments that a place can name.
const MAX_SEGMENTS: usize = u32::MAX as usize / (PAGE_SIZE / ALIGNMENT);

/// So many uses of images earn the ring a frame.
const USES_PER_FRAME: usize = 4;

/// A page that needs a frame in a full pool takes back what so many uses have earned. It costs about
/// as much as they save.
const USES_PER_EVICTION: usize = 16;

/// A full ring takes a record once in its length over this many misses, so it changes slowly.
const BYTES_PER_MISS: u64 = 64;

/// Whatever the ring has earned, pages keep this many frames.
const MIN_PAGE_FRAMES: usize = 32;

/// Segments count from 1 here, so that 0 is no place.
fn place_of(segment: usize, offset: usize) -> u32 {
    (((segment + 1) * PAGE_SIZE + offset) / ALIGNMENT) as u32
}

fn segment_and_offset(place: u32) -> Option<(usize, usize)> {
    let bytes = place as usize * ALIGNMENT;
    Some(((bytes / PAGE_SIZE).checked_sub(1)?, bytes % PAGE_SIZE))
}

/// A frame, and the bytes of it that are used.
type Segment = Mutex<Option<(Frame, usize)>>;

#[derive(Default)]
struct Ring {
    order: VecDeque<usize>,
    /// Segments that have been in the ring, and have no frame now.
    vacant: Vec<usize>,
    /// The running mean of the hits that a segment has had when its turn comes.
    mean_hits: f32,
}

pub(crate) struct ImageCache {
    most_segments: usize,
    segments: OnceLock<Box<[Segment]>>,
    ring: Mutex<Ring>,
    /// The length of the ring.
    held: AtomicUsize,
    /// The uses that count towards the ring's frames. Races may lose a few.
    earned: AtomicUsize,
    pool_frames: AtomicUsize,
}

impl ImageCache {
    pub(crate) fn new(capacity: usize) -> Self {
        Self {
            most_segments: capacity.min(MAX_SEGMENTS),
            segments: OnceLock::new(),
            ring: Mutex::new(Ring::default()),
            held: AtomicUsize::new(0),
            earned: AtomicUsize::new(0),
            pool_frames: AtomicUsize::new(capacity),
        }
    }

    fn segments(&self) -> &[Segment] {
        let empty = || (0..self.most_segments).map(|_| Mutex::new(None)).collect();
        self.segments.get_or_init(empty)
    }

    /// The frames that the ring may always have, and those that it may earn beside them.
    fn bounds(&self) -> (usize, usize) {
        let frames = self.pool_frames.load(Relaxed);
        let most = frames.saturating_sub((frames / 8).max(MIN_PAGE_FRAMES));
        (frames / 8, most.saturating_sub(frames / 8))
    }

    fn allowed(&self) -> usize {
        let (least, more) = self.bounds();
        (least + more.min(self.earned.load(Relaxed) / USES_PER_FRAME)).min(self.most_segments)
    }

    fn is_full(&self) -> bool {
        self.held.load(Relaxed) >= self.allowed()
    }

    /// Notes that an image has served in place of a page.
    pub(crate) fn note_use(&self) {
        let earned = self.earned.load(Relaxed);
        if earned < self.bounds().1 * USES_PER_FRAME {
            self.earned.store(earned + 1, Relaxed);
        }
    }

    /// Notes that a page needs a frame in a full pool.
    pub(crate) fn note_demand(&self) {
        if let earned @ 1.. = self.earned.load(Relaxed) {
            (self.earned).store(earned.saturating_sub(USES_PER_EVICTION), Relaxed);
        }
    }

    /// Replaces the contents of `out` with the record of an absent page, whose latch is held.
    pub(crate) fn get(&self, at: Memory<'_>, page: PageId, out: &mut Vec<u8>) -> Option<Content> {
        let place = at.slots.used_place(page)?;
        let mut segment = self.segments()[segment_and_offset(place.load(Relaxed))?.0].lock();
        // Meanwhile the record may have been dropped, or moved within its segment.
        let offset = segment_and_offset(place.load(Relaxed))?.1;
        let frame = at.frames.bytes(&mut segment.as_mut()?.0);
        let mut record = Record::read(frame, offset);
        // Hits matter only once records compete, and counting them writes to one more line.
        if self.is_full() {
            record.hits = record.hits.saturating_add(1);
            record.write(frame, offset);
        }
        out.clear();
        out.extend_from_slice(record.contents(frame, offset));
        Some(record.content)
    }

    /// Offers a record for an absent page, whose latch is held, at the time `now`. Returns
    /// a frame that it has taken and cannot use.
    pub(crate) fn offer(
        &self,
        at: Memory<'_>,
        (page, content, bytes): (PageId, Content, &[u8]),
        now: u64,
        take_frame: impl FnOnce() -> Option<Frame>,
    ) -> Option<Frame> {
        let record = Record {
            page,
            content,
            length: bytes.len(),
            hits: 0,
        };
        let may_grow = !self.is_full();
        let lot = (now.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) % record.size() as u64;
        if !may_grow && lot >= BYTES_PER_MISS {
            return None;
        }
        let mut ring = self.ring.lock();
        if self.append(at, &ring, record, bytes) {
            return None;
        }
        if may_grow {
            drop(ring);
            let frame = take_frame()?;
            ring = self.ring.lock();
            let index = ring.vacant.pop().unwrap_or(ring.order.len());
            let Some(segment) = self.segments().get(index) else {
                return Some(frame);
            };
            *segment.lock() = Some((frame, 0));
            ring.order.push_back(index);
            self.held.store(ring.order.len(), Relaxed);
        } else {
            self.turn(at, &mut ring);
        }
        self.append(at, &ring, record, bytes);
        None
    }

    /// Adds a record to the last segment, and says whether there was room.
    fn append(&self, at: Memory<'_>, ring: &Ring, record: Record, bytes: &[u8]) -> bool {
        let Some(&index) = ring.order.back() else {
            return false;
        };
        let mut segment = self.segments()[index].lock();
        let (frame, used) = segment.as_mut().expect("it is in the ring");
        if *used + record.size() > PAGE_SIZE {
            return false;
        }
        (record.write(at.frames.bytes(frame), *used)).copy_from_slice(bytes);
        (at.slots.place(record.page)).store(place_of(index, *used), Relaxed);
        *used += record.size();
        true
    }

    /// Makes the first segment the last, with only the records that have had half the mean hits for
    /// their size.
    fn turn(&self, at: Memory<'_>, ring: &mut Ring) {
        let Some(index) = ring.order.pop_front() else {
            return;
        };
        ring.order.push_back(index);
        let (least_per_byte, mut hits) = (ring.mean_hits / 2.0 / PAGE_SIZE as f32, 0.0);
        let mut segment = self.segments()[index].lock();
        let (frame, used) = segment.as_mut().expect("it is in the ring");
        *used = compact(at.frames.bytes(frame), *used, |record, from, to| {
            hits += f32::from(record.hits);
            let is_kept = f32::from(record.hits) > least_per_byte * record.size() as f32;
            let new = is_kept.then(|| place_of(index, to));
            at.move_place(record.page, place_of(index, from), new) && is_kept
        });
        ring.mean_hits += (hits - ring.mean_hits) / 32.0;
    }

    /// Empties a segment that has left the ring, and returns its frame.
    fn vacate(&self, at: Memory<'_>, ring: &mut Ring, index: usize) -> Frame {
        let mut segment = self.segments()[index].lock();
        let (mut frame, used) = segment.take().expect("it was in the ring");
        compact(at.frames.bytes(&mut frame), used, |record, from, _| {
            at.move_place(record.page, place_of(index, from), None);
            false
        });
        ring.vacant.push(index);
        self.held.store(ring.order.len(), Relaxed);
        frame
    }

    /// Gives up a frame, if the ring has more than it may.
    pub(crate) fn surplus(&self, at: Memory<'_>) -> Option<Frame> {
        if self.held.load(Relaxed) <= self.allowed() {
            return None;
        }
        let mut ring = self.ring.lock();
        let index = ring.order.pop_front()?;
        Some(self.vacate(at, &mut ring, index))
    }

    /// Gives up the frames that a pool of `capacity` has retired, or cannot spare.
    pub(crate) fn fit(&self, at: Memory<'_>, capacity: usize) -> Vec<Frame> {
        if self.pool_frames.swap(capacity, Relaxed) < capacity || self.held.load(Relaxed) == 0 {
            return Vec::new();
        }
        let mut ring = self.ring.lock();
        let is_retired = |&index: &usize| {
            let segment = self.segments()[index].lock();
            (segment.as_ref()).is_some_and(|(frame, _)| frame.id().0 as usize >= capacity)
        };
        let (retired, kept): (VecDeque<_>, _) = ring.order.drain(..).partition(is_retired);
        ring.order = kept;
        let vacate = |index| self.vacate(at, &mut ring, index);
        let mut given = Vec::from_iter(retired.into_iter().map(vacate));
        drop(ring);
        given.extend(std::iter::from_fn(|| self.surplus(at)));
        given
    }
}

/// Where records and places are.
#[derive(Clone, Copy)]
pub(crate) struct Memory<'a> {
    pub(crate) frames: &'a Frames,
    pub(crate) slots: &'a Slots,
}

impl Memory<'_> {
    /// Says whether the record at `old` was live.
    fn move_place(self, page: PageId, old: u32, new: Option<u32>) -> bool {
        let place = self.slots.place(page);
        (place.compare_exchange(old, new.unwrap_or(0), Relaxed, Relaxed)).is_ok()
    }
}
