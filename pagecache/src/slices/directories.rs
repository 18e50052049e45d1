//! The directories of sliced images, with a checksum for each slice.
//!
//! They are stored in frames, so that they count against the cache. A page has one place, by its id,
//! and overwrites whatever is there. Ids are dense, so none collide until the directories would need
//! over a quarter of the cache. A frame is taken when its first entry is stored, and given back only
//! if the pool shrinks.

use crate::file::{Extent, Image};
use crate::page::{Directory, MAX_SLICES, PAGE_SIZE, PageId};
use crate::pool::{Frame, Frames};
use nought_sync::Mutex;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The page's id (4 bytes), the length of the prefix (2), and where the first slice starts (2).
const HEADER: usize = 8;
/// The first position (4 bytes), the checksum (4), and where the slice ends (2), or zeros for none.
const SLICE: usize = 10;
const ENTRY: usize = HEADER + MAX_SLICES * SLICE;
const ENTRIES_PER_FRAME: usize = PAGE_SIZE / ENTRY;

/// The stored form of one page's directory.
pub(crate) struct Entry([u8; ENTRY]);

/// One slice of an image.
pub(crate) struct Located {
    pub(crate) first_position: u32,
    pub(crate) bytes: Range<usize>,
    checksum: u32,
}

impl Located {
    pub(crate) fn whole(image: Image) -> Self {
        Self {
            first_position: 0,
            bytes: 0..image.extent.length as usize,
            checksum: image.checksum,
        }
    }

    /// Where the slice is in the file, and what it must hash to.
    pub(crate) fn within(&self, image: Image) -> Image {
        let extent = Extent {
            offset: image.extent.offset + self.bytes.start as u64,
            length: self.bytes.len() as u32,
        };
        Image {
            extent,
            checksum: self.checksum,
            ..image
        }
    }
}

fn short(bytes: &[u8], at: usize) -> usize {
    u16::from_le_bytes([bytes[at], bytes[at + 1]]).into()
}

fn word(bytes: &[u8], at: usize) -> u32 {
    u32::from_le_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]])
}

impl Entry {
    /// The entry for an image that has matched its own checksum.
    pub(crate) fn new(page: PageId, directory: &Directory, image: &[u8]) -> Self {
        let mut entry = [0; ENTRY];
        entry[..4].copy_from_slice(&page.0.to_le_bytes());
        entry[4..6].copy_from_slice(&directory.prefix_length.to_le_bytes());
        entry[6..HEADER].copy_from_slice(&(directory.slices[0].1.start as u16).to_le_bytes());
        let places = entry[HEADER..].as_chunks_mut::<SLICE>().0;
        for (place, (first, bytes)) in places.iter_mut().zip(&directory.slices) {
            place[..4].copy_from_slice(&first.to_le_bytes());
            place[4..8].copy_from_slice(&crc32fast::hash(&image[bytes.clone()]).to_le_bytes());
            place[8..].copy_from_slice(&(bytes.end as u16).to_le_bytes());
        }
        Self(entry)
    }

    /// The slice that holds a position, which `position` derives from the length of the prefix.
    pub(crate) fn locate(&self, position: impl FnOnce(usize) -> u32) -> Located {
        let position = position(short(&self.0, 4));
        let slices = self.0[HEADER..].as_chunks::<SLICE>().0;
        let is_reached =
            |slice: &&[u8; SLICE]| (short(*slice, 8) > 0) & (word(*slice, 0) <= position);
        let index = slices[1..].iter().filter(is_reached).count();
        // Each slice starts where the two bytes before its record say.
        let start = short(&self.0, HEADER + index * SLICE - 2);
        Located {
            first_position: word(&slices[index], 0),
            bytes: start..short(&slices[index], 8),
            checksum: word(&slices[index], 4),
        }
    }
}

pub(crate) struct Directories {
    most_frames: usize,
    /// The frames held, and the most that may be: half of what charges have left of the pool.
    held: AtomicUsize,
    allowed: AtomicUsize,
    frames: OnceLock<Box<[Mutex<Option<Frame>>]>>,
}

impl Directories {
    pub(crate) fn new(capacity: usize) -> Self {
        Self {
            most_frames: capacity / 4,
            held: AtomicUsize::new(0),
            allowed: AtomicUsize::new(capacity / 2),
            frames: OnceLock::new(),
        }
    }

    /// The frame and the bytes in it that are the place of `page`, unless the cache is too small.
    fn place(&self, page: PageId) -> Option<(&Mutex<Option<Frame>>, Range<usize>)> {
        let index = (page.0 as usize / ENTRIES_PER_FRAME).checked_rem(self.most_frames)?;
        let start = page.0 as usize % ENTRIES_PER_FRAME * ENTRY;
        let empty = || (0..self.most_frames).map(|_| Mutex::new(None)).collect();
        Some((&self.frames.get_or_init(empty)[index], start..start + ENTRY))
    }

    /// The entry last stored for `page`, unless another has replaced it.
    pub(crate) fn get(&self, frames: &Frames, page: PageId) -> Option<Entry> {
        let (frame, bytes) = self.place(page)?;
        let entry = Entry(*frames.bytes(frame.lock().as_mut()?)[bytes].first_chunk()?);
        (word(&entry.0, 0) == page.0).then_some(entry)
    }

    /// Stores an entry, and says whether there was a frame for it.
    pub(crate) fn store(
        &self,
        frames: &Frames,
        entry: &Entry,
        take_frame: impl FnOnce() -> Option<Frame>,
    ) -> bool {
        let Some((frame, bytes)) = self.place(PageId(word(&entry.0, 0))) else {
            return false;
        };
        let mut frame = frame.lock();
        if frame.is_none()
            && self.held.load(Relaxed) < self.allowed.load(Relaxed)
            && let Some(taken) = take_frame()
        {
            frames.bytes(frame.insert(taken)).fill(0);
            self.held.fetch_add(1, Relaxed);
        }
        let store = |frame| frames.bytes(frame)[bytes].copy_from_slice(&entry.0);
        frame.as_mut().map(store).is_some()
    }

    /// Gives up the frames that a pool of `capacity` has retired, or cannot spare.
    pub(crate) fn fit(&self, capacity: usize) -> Vec<Frame> {
        let mut given = Vec::new();
        if self.allowed.swap(capacity / 2, Relaxed) < capacity / 2 {
            return given;
        }
        for frame in self.frames.get().into_iter().flatten() {
            let must_go = |frame: &mut Frame| {
                frame.id().0 as usize >= capacity || self.held.load(Relaxed) > capacity / 2
            };
            if let Some(frame) = frame.lock().take_if(must_go) {
                self.held.fetch_sub(1, Relaxed);
                given.push(frame);
            }
        }
        given
    }
}
