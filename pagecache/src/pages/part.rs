//! A miss that leaves the page absent: takes its image, or the one slice that is needed. The argument
//! is in [`crate::slices`].

use super::{Pages, ReadGuard};
use crate::cache::PageCache;
use crate::error::Result;
use crate::eviction::Purpose;
use crate::file::Image;
use crate::page::PageId;
use crate::pool::{Access, Exclusive, Latch};
use crate::prefetch::prefetch_value;
use crate::slices::{Buffer, Content, Entry, Located, MAX_CACHED_IMAGE, ReadAhead};
use nought_sync::Backoff;
use std::ops::Range;

/// As much of a page as its reader needs, latched.
pub enum Part<'a> {
    /// The page is resident.
    Page(ReadGuard<'a>),
    /// The page is absent.
    Slice(Slice<'a>),
}

/// One slice of an absent page's image, or all of the image. It has matched its checksum,
/// but may still be hostile. No one else can latch the page meanwhile.
pub struct Slice<'a> {
    buffer: Buffer,
    bytes: Range<usize>,
    first_position: u32,
    id: PageId,
    _latch: Exclusive<'a>,
}

impl Slice<'_> {
    /// The page's id.
    pub fn id(&self) -> PageId {
        self.id
    }

    /// The slice as the codec wrote it.
    pub fn bytes(&self) -> &[u8] {
        &self.buffer.0[self.bytes.clone()]
    }

    /// The first of the positions that it holds.
    pub fn first_position(&self) -> u32 {
        self.first_position
    }
}

/// Derives a position from the [length of the prefix](crate::Directory::prefix_length).
type Position<'a> = &'a dyn Fn(usize) -> u32;

impl Pages {
    /// Latches a page to read what it has at one position. `position` is given the
    /// [length of the prefix](crate::Directory::prefix_length). Only a [`Access::Point`] counts towards
    /// giving the page a frame.
    #[inline(always)]
    pub fn read_part(
        &self,
        id: PageId,
        access: Access,
        position: impl Fn(usize) -> u32,
    ) -> Result<Part<'_>> {
        match self.try_read(id, access) {
            Some(page) => Ok(Part::Page(page)),
            None => self.read_part_slowly(id, access, Some(&position)),
        }
    }

    /// Latches a page for a scan. If it is absent and stays so, the slice is its whole image.
    #[inline]
    pub fn read_page_or_image(&self, id: PageId) -> Result<Part<'_>> {
        match self.try_read(id, Access::Scan) {
            Some(page) => Ok(Part::Page(page)),
            None => self.read_part_slowly(id, Access::Point, None),
        }
    }

    #[inline(never)]
    fn read_part_slowly(
        &self,
        id: PageId,
        mut access: Access,
        position: Option<Position<'_>>,
    ) -> Result<Part<'_>> {
        let (cache, mut backoff) = (&*self.cache, Backoff::default());
        // This would otherwise be fetched only after the page's entry has arrived.
        if let Some(place) = cache.slots.used_place(id) {
            prefetch_value(place);
        }
        loop {
            cache.owned_latch(self.owner, id)?;
            if let Some(held) = self.latch_if_absent(id) {
                if let Some(slice) = cache.slice_or_load(id, held, access, position)? {
                    return Ok(Part::Slice(slice));
                }
                // Only a second visit shows that the page is worth keeping.
                access = Access::Scan;
            }
            match self.try_read(id, access) {
                Some(page) => return Ok(Part::Page(page)),
                None => backoff.wait(),
            }
        }
    }

    fn latch_if_absent(&self, id: PageId) -> Option<Exclusive<'_>> {
        let is_absent = |latch: &&Latch| latch.state().frame().is_none();
        let latch = self.cache.slots.latch(id).filter(is_absent)?;
        let held = latch.try_exclusive(&self.cache.readers, id, Access::Scan)?;
        is_absent(&latch).then_some(held)
    }

    /// Makes, in one batch, the reads that [`Pages::read_part`] would make for each of `ids`, and
    /// shows them to `visit`, unless the pool has room for the pages. Both callbacks are given an
    /// index into `ids`. It is only a hint: it waits for no latch, and the ids may be stale.
    pub fn read_ahead(
        &self,
        ahead: &ReadAhead,
        ids: &[PageId],
        position: impl Fn(usize, usize) -> u32,
        mut visit: impl FnMut(usize, &[u8]),
    ) {
        let cache = &*self.cache;
        if cache.admission.admits_all() {
            return self.fetch(ids.iter().copied());
        }
        let (mut indexes, mut slices, mut buffer) = (Vec::new(), Vec::new(), Buffer::take());
        for (index, &id) in ids.iter().enumerate() {
            if let Some(_held) = self.latch_if_absent(id)
                && cache.owned_latch(self.owner, id).is_ok()
                && let Ok(image) = cache.image_of(id)
            {
                slices.push(match cache.images.get(cache.memory(), id, &mut buffer.0) {
                    Some(Content::Image) => {
                        visit(index, &buffer.0);
                        continue;
                    }
                    Some(Content::Directory) => Entry::from_bytes(&buffer.0)
                        .locate(|prefix| position(index, prefix))
                        .within(image),
                    None => image,
                });
                indexes.push(index);
            }
        }
        let _met_later = cache.file.read_many(&slices, |at, bytes| {
            if let Ok(bytes) = bytes {
                ahead.keep(slices[at], bytes);
                visit(indexes[at], bytes);
            }
        });
    }
}

impl PageCache {
    /// Reads a slice of an absent page, unless it admits the page.
    fn slice_or_load<'a>(
        &self,
        id: PageId,
        held: Exclusive<'a>,
        access: Access,
        position: Option<Position<'_>>,
    ) -> Result<Option<Slice<'a>>> {
        let (image, now) = (self.image_of(id)?, self.file.counters.now());
        let mut buffer = Buffer::take();
        let cached = self.images.get(self.memory(), id, &mut buffer.0);
        let whole = Located::whole(image);
        if cached == Some(Content::Image) {
            self.file.counters.missed();
        }
        let counts = access == Access::Point;
        if self.admission.admits_all() || (counts && self.admission.is_missed_again(&held, now)) {
            if cached != Some(Content::Image) {
                self.read_checked(image, &mut buffer)?;
            }
            let bytes = &buffer.0[whole.bytes];
            return self.install(id, &held, bytes, Purpose::Read).map(|()| None);
        }
        if counts {
            held.note_miss(now);
        }
        if !self.is_under_pressure() {
            self.pool.lock().set_pressure(true);
        }
        self.images.note_use();
        let (first_position, bytes) = match (cached, position) {
            (Some(Content::Image), _) => (0, whole.bytes),
            (Some(Content::Directory), Some(position)) => {
                let located = Entry::from_bytes(&buffer.0).locate(position);
                self.read_checked(located.within(image), &mut buffer)?;
                (located.first_position, 0..located.bytes.len())
            }
            _ => {
                let bytes = self.read_checked(image, &mut buffer)?;
                let located = self.cache_and_locate(id, bytes, now, position);
                let located = located.unwrap_or(whole);
                (located.first_position, located.bytes)
            }
        };
        self.file.counters.read_slice();
        Ok(Some(Slice {
            buffer,
            bytes,
            first_position,
            id,
            _latch: held,
        }))
    }

    fn read_checked<'b>(&self, slice: Image, Buffer(buffer): &'b mut Buffer) -> Result<&'b [u8]> {
        if ReadAhead::copy(slice, buffer) {
            return Ok(buffer);
        }
        let bytes = self.file.read(slice.extent, slice.checksum, buffer);
        bytes.map_err(|error| self.unless_closed(error))
    }

    /// Offers the image cache a checked image, or its directory. If the image is sliced, this returns
    /// the slice at `position`.
    fn cache_and_locate(
        &self,
        id: PageId,
        image: &[u8],
        now: u64,
        position: Option<Position<'_>>,
    ) -> Option<Located> {
        let offer = |content, bytes: &[u8]| {
            let take_frame = || self.take_frame(Purpose::Read, None).ok();
            let unused = (self.images).offer(self.memory(), (id, content, bytes), now, take_frame);
            if let Some(frame) = unused {
                self.pool.lock().give_back(frame);
            }
        };
        let Some(directory) = self.codec.directory(image) else {
            if image.len() <= MAX_CACHED_IMAGE {
                offer(Content::Image, image);
            }
            return None;
        };
        let position = position?;
        let entry = Entry::new(&directory, image);
        offer(Content::Directory, &entry.0);
        Some(entry.locate(position))
    }
}
