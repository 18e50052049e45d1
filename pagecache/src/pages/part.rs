//! A miss by a get: reads the one slice that it needs. The argument is in [`crate::slices`].

use super::{Pages, ReadGuard};
use crate::cache::PageCache;
use crate::error::Result;
use crate::eviction::Purpose;
use crate::file::Image;
use crate::page::PageId;
use crate::pool::{Access, Exclusive, Flag, Latch};
use crate::slices::{Buffer, Entry, Located, ReadAhead};
use nought_sync::Backoff;
use std::ops::Range;

/// As much of a page as a get needs, latched.
pub enum Part<'a> {
    /// The page is resident.
    Page(ReadGuard<'a>),
    /// The page is absent.
    Slice(Slice<'a>),
}

/// One slice of an absent page's image, or all of an image that has no directory. It has matched its
/// checksum, but may still be hostile. No one else can latch the page meanwhile.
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

impl Pages {
    /// Latches a page to read what it has at one position. `position` is given the
    /// [length of the prefix](crate::Directory::prefix_length).
    #[inline]
    pub fn read_part(&self, id: PageId, position: impl Fn(usize) -> u32) -> Result<Part<'_>> {
        match self.try_read(id, Access::Point) {
            Some(page) => Ok(Part::Page(page)),
            None => self.read_part_slowly(id, &position),
        }
    }

    #[inline(never)]
    fn read_part_slowly(&self, id: PageId, position: &dyn Fn(usize) -> u32) -> Result<Part<'_>> {
        let cache = &*self.cache;
        let (mut backoff, mut access) = (Backoff::default(), Access::Point);
        loop {
            cache.owned_latch(self.owner, id)?;
            if let Some(held) = self.latch_if_absent(id) {
                if let Some(slice) = cache.slice_or_load(id, held, position)? {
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
        let (mut indexes, mut slices) = (Vec::new(), Vec::new());
        for (index, &id) in ids.iter().enumerate() {
            if let Some(held) = self.latch_if_absent(id)
                && cache.owned_latch(self.owner, id).is_ok()
                && let Ok(image) = cache.image_of(id)
            {
                let entry = cache.stored_directory(id, &held);
                let located = entry.map(|entry| entry.locate(|prefix| position(index, prefix)));
                indexes.push(index);
                slices.push(located.map_or(image, |located| located.within(image)));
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
        position: &dyn Fn(usize) -> u32,
    ) -> Result<Option<Slice<'a>>> {
        let (image, now) = (self.image_of(id)?, self.file.counters.reads());
        let mut buffer = Buffer::take();
        if self.admission.admits(&held, now) {
            let bytes = self.read_checked(image, &mut buffer)?;
            return self.install(id, &held, bytes, Purpose::Read).map(|()| None);
        }
        held.note_miss(now);
        if !self.is_under_pressure() {
            self.pool.lock().set_pressure(true);
        }
        let (first_position, bytes) = match self.stored_directory(id, &held) {
            Some(entry) => {
                let located = entry.locate(position);
                self.read_checked(located.within(image), &mut buffer)?;
                (located.first_position, 0..located.bytes.len())
            }
            None => {
                let bytes = self.read_checked(image, &mut buffer)?;
                let entry = self.store_directory(id, &held, bytes);
                let located = entry.map_or(Located::whole(image), |entry| entry.locate(position));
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

    fn stored_directory(&self, id: PageId, held: &Exclusive<'_>) -> Option<Entry> {
        let is_stored = held.latch().state().has(Flag::HasDirectory);
        is_stored.then(|| self.directories.get(&self.frames, id))?
    }

    /// The directory of a checked image, if it has one. It is stored if there is room.
    fn store_directory(&self, id: PageId, held: &Exclusive<'_>, image: &[u8]) -> Option<Entry> {
        let entry = Entry::new(id, &self.codec.directory(image)?, image);
        let take_frame = || self.take_frame(Purpose::Read, None).ok();
        if self.directories.store(&self.frames, &entry, take_frame) {
            held.latch().set(Flag::HasDirectory);
        }
        Some(entry)
    }
}
