//! The pages of one structure, and the guards through which they are read and changed.

mod load;
mod part;

pub use part::{Part, Slice};

use crate::cache::PageCache;
use crate::error::{Error, Result};
use crate::eviction::Purpose;
use crate::map::CHUNK_PAGES;
use crate::page::{Owner, Page, PageId};
use crate::pool::{Access, Exclusive, Flag, Frame, FrameId, Reading, Writing};
use crate::prefetch::prefetch_value;
use crate::stats::Usage;
use nought_coding::Malformed;
use nought_sync::Backoff;
use std::ops::{Deref, DerefMut, Range};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// The pages of one [`Owner`]. Dropping this frees them all.
///
/// The owner is checked when a page is loaded or waited for, not on a hit, which that would slow.
///
/// No thread may latch one page twice, even for reading. While a checkpoint is being
/// [begun](PageCache::begin_checkpoint), no page that it is meant to keep may be latched for writing.
pub struct Pages {
    cache: Arc<PageCache>,
    owner: Owner,
}

impl PageCache {
    /// A new owner whose pages checkpoints record.
    pub fn create(self: &Arc<Self>) -> Pages {
        self.try_read_map();
        let owner = self.map.lock().ids.new_owner(false);
        self.claim(owner)
    }

    /// A new owner whose pages no checkpoint records.
    pub fn create_temporary(self: &Arc<Self>) -> Pages {
        let owner = self.map.lock().ids.new_owner(true);
        self.claim(owner)
    }

    /// Takes charge of a stored owner, which must not be claimed twice.
    pub fn claim(self: &Arc<Self>, owner: Owner) -> Pages {
        self.map.lock().ids.register(owner);
        let cache = Arc::clone(self);
        Pages { cache, owner }
    }

    fn ids_of(&self, owner: Owner) -> impl Iterator<Item = PageId> {
        if !owner.is_temporary() {
            self.try_read_map();
        }
        let chunks = self.map.lock().ids.chunks_of(owner);
        let pages = chunks.into_iter().flat_map(|chunk| chunk.pages());
        pages.filter(move |&id| self.slots.of(id).1.owner() == owner)
    }

    /// The count of all pages. It may be too low unless [`PageCache::read_map`] has succeeded.
    pub fn page_count(&self) -> u64 {
        self.map.lock().ids.total
    }

    /// Every owner that is claimed or has pages.
    pub fn owners(&self) -> Vec<Owner> {
        self.try_read_map();
        self.map.lock().ids.owners()
    }
}

impl Pages {
    /// The name under which the page map knows these pages.
    pub fn owner(&self) -> Owner {
        self.owner
    }

    /// The cache that serves them.
    pub fn cache(&self) -> &Arc<PageCache> {
        &self.cache
    }

    /// The error for a page whose contents make no sense. After a panic in the middle of a change,
    /// which is noted before its latch is released, that is no sign of damage.
    pub fn corrupt(&self, page: PageId, reason: &str) -> Error {
        match self.cache.failure() {
            Some(Error::Panicked) => Error::Panicked,
            _ => self.cache.corrupt(page, reason),
        }
    }

    /// Makes [that error](Pages::corrupt) of a decoder's.
    pub fn malformed(&self, page: PageId) -> impl Fn(Malformed) -> Error {
        move |Malformed(reason)| self.corrupt(page, reason)
    }

    /// Latches a page for reading, if it is resident and no writer holds or awaits it.
    #[inline]
    pub fn try_read(&self, id: PageId, access: Access) -> Option<ReadGuard<'_>> {
        let cache = &*self.cache;
        let held = cache
            .slots
            .latch(id)?
            .try_shared(&cache.readers, id, access)?;
        let reading = cache.frames.read(held)?;
        Some(ReadGuard { reading, id })
    }

    /// Latches a page for reading.
    #[inline]
    pub fn read(&self, id: PageId, access: Access) -> Result<ReadGuard<'_>> {
        match self.try_read(id, access) {
            Some(guard) => Ok(guard),
            None => self.read_slowly(id, access),
        }
    }

    #[inline(never)]
    fn read_slowly(&self, id: PageId, mut access: Access) -> Result<ReadGuard<'_>> {
        let cache = &*self.cache;
        let mut backoff = Backoff::default();
        loop {
            let latch = cache.owned_latch(self.owner, id)?;
            if latch.state().frame().is_none()
                && let Some(held) = latch.try_exclusive(&cache.readers, id, Access::Scan)
            {
                cache.load(id, &held, Purpose::Read)?;
                // Only a second visit shows that the page is worth keeping.
                access = Access::Scan;
            }
            match self.try_read(id, access) {
                Some(guard) => return Ok(guard),
                None => backoff.wait(),
            }
        }
    }

    /// Latches a page for writing. It turns dirty when the guard is first borrowed mutably.
    #[inline]
    pub fn write(&self, id: PageId) -> Result<WriteGuard<'_>> {
        let cache = &*self.cache;
        cache.read_map()?;
        let held = cache
            .slots
            .latch(id)
            .and_then(|latch| latch.try_exclusive(&cache.readers, id, Access::Point));
        match held.filter(|held| held.latch().state().frame().is_some()) {
            Some(held) => Ok(self.guard(id, held)),
            None => self.write_slowly(id),
        }
    }

    #[inline(never)]
    fn write_slowly(&self, id: PageId) -> Result<WriteGuard<'_>> {
        let cache = &*self.cache;
        let held = cache.exclusive(cache.owned_latch(self.owner, id)?, id);
        cache.load(id, &held, Purpose::Write)?;
        Ok(self.guard(id, held))
    }

    #[inline]
    fn guard<'a>(&'a self, id: PageId, held: Exclusive<'a>) -> WriteGuard<'a> {
        let writing = self.cache.frames.write(held).expect("the page is resident");
        WriteGuard {
            change: Change {
                cache: &self.cache,
                begun: false,
                began_unwinding: false,
            },
            writing,
            id,
        }
    }

    /// Allocates a page of zeros.
    pub fn allocate(&self) -> Result<WriteGuard<'_>> {
        let cache = &*self.cache;
        cache.read_map()?;
        let id = {
            let mut map = cache.map.lock();
            let id = map.ids.lowest_free().ok_or(Error::OutOfFrames)?;
            map.ids.take(id, self.owner);
            cache.slots.of(id).1.set_owner(self.owner);
            id
        };
        let latch = cache.slots.of(id).0;
        let held = cache.exclusive(latch, id);
        match cache.take_frame(Purpose::Write, Some((id, &held))) {
            Ok(mut frame) => {
                cache.frames.bytes(&mut frame).fill(0);
                frame.attach(&held);
                latch.set(Flag::Dirty);
                Ok(self.guard(id, held))
            }
            Err(error) => {
                self.release(id, held);
                Err(error)
            }
        }
    }

    /// Frees a latched page. Nothing may point at it any more.
    pub fn free(&self, mut guard: WriteGuard<'_>) {
        // Only a damaged pointer leads to another owner's page.
        if self.cache.owned_latch(self.owner, guard.id).is_ok() {
            guard.preserve();
            self.release(guard.id, guard.writing.into_latch());
        }
    }

    /// Frees a page without reading it. Nothing may point at it any more.
    pub fn free_unread(&self, id: PageId) -> Result<()> {
        self.cache.read_map()?;
        let latch = self.cache.owned_latch(self.owner, id)?;
        let held = self.cache.exclusive(latch, id);
        match latch.state().frame() {
            Some(_) => self.free(self.guard(id, held)),
            None => self.release(id, held),
        }
        Ok(())
    }

    fn release(&self, id: PageId, mut held: Exclusive<'_>) {
        let cache = &*self.cache;
        let mut backoff = Backoff::default();
        while held.latch().state().has(Flag::Writing) {
            backoff.wait();
        }
        let mut pool = cache.pool.lock();
        let mut map = cache.map.lock();
        let entry = cache.slots.of(id).1;
        if let Some(frame) = Frame::detach(&mut held, 0) {
            pool.give_back(frame);
        } else if entry.image().is_some() {
            cache.absent.fetch_sub(1, Relaxed);
        }
        map.set_image(id, entry, None);
        cache.slots.forget_place(id);
        entry.set_owner(Owner::NOBODY);
        map.ids.give_back(id, self.owner);
    }

    /// Loads the absent ones of `pages` with overlapping reads. It is only a hint: it waits for no
    /// latch, and the ids may be stale.
    pub fn fetch(&self, pages: impl IntoIterator<Item = PageId>) {
        self.cache.fetch(self.owner, pages.into_iter());
    }

    /// Starts moving a page's latch, and some of its bytes, into the processor's cache. It waits for
    /// nothing, and so guesses at the frame: rightly, as a rule, if the database fits in the cache.
    #[inline]
    pub fn prefetch_ranges(&self, id: PageId, parts: impl IntoIterator<Item = Range<usize>>) {
        self.cache
            .slots
            .latch(id)
            .inspect(|latch| prefetch_value(*latch));
        if (id.0 as usize) < self.cache.capacity {
            parts
                .into_iter()
                .for_each(|bytes| self.cache.frames.prefetch(FrameId(id.0), bytes));
        }
    }

    /// Starts moving a line of a page into the processor's cache, and says whether the page is
    /// resident.
    #[inline]
    pub fn prefetch(&self, id: PageId, offset: usize) -> bool {
        let frame = self
            .cache
            .slots
            .latch(id)
            .and_then(|latch| latch.state().frame());
        frame
            .inspect(|&frame| self.cache.frames.prefetch(frame, offset..offset + 1))
            .is_some()
    }

    /// The count of pages. It may be too low unless [`PageCache::read_map`] has succeeded.
    pub fn count(&self) -> u64 {
        if !self.owner.is_temporary() {
            self.cache.try_read_map();
        }
        self.cache.map.lock().ids.count_of(self.owner)
    }

    /// The count of pages, or a bound on it while some of the page map is unread.
    pub fn most_pages(&self) -> u64 {
        let unread = self.cache.unread_chunks() * CHUNK_PAGES;
        self.cache.map.lock().ids.count_of(self.owner) + unread as u64
    }

    /// The ids of the pages, ascending.
    pub fn ids(&self) -> impl Iterator<Item = PageId> {
        self.cache.ids_of(self.owner)
    }

    /// The hint in the label of a page's newest image.
    pub fn hint(&self, id: PageId) -> Option<u8> {
        self.cache.read_entry(id).ok()?;
        Some(self.cache.slots.entry(id)?.image()?.label.hint)
    }

    /// A function that lists the stored pages with their hints, as they are when it is called.
    pub fn hints_later(&self) -> impl FnOnce() -> Vec<(PageId, u8)> + Send + use<> {
        let (cache, owner) = (Arc::clone(&self.cache), self.owner);
        move || {
            let with_hint = |id| Some((id, cache.slots.entry(id)?.image()?.label.hint));
            cache.ids_of(owner).filter_map(with_hint).collect()
        }
    }

    /// The count of pages and the size of their images.
    pub fn usage(&self) -> Usage {
        let mut usage = Usage::default();
        for id in self.ids() {
            usage.pages += 1;
            if let Some(image) = self.cache.slots.of(id).1.image() {
                let tally = &mut usage.stored[usize::from(image.label.coding.to_byte())];
                tally.pages += 1;
                tally.bytes += u64::from(image.extent.length);
            }
        }
        usage
    }
}

impl Drop for Pages {
    fn drop(&mut self) {
        // Pages that stay are freed as abandoned after the next open.
        let cache = &*self.cache;
        if !cache.keeps_pages.load(Relaxed)
            && (self.owner.is_temporary() || cache.read_map().is_ok())
        {
            for id in self.ids() {
                let _owned_a_moment_ago = self.free_unread(id);
            }
            self.cache.map.lock().ids.forget(self.owner);
        }
    }
}

/// A page latched for reading.
pub struct ReadGuard<'a> {
    reading: Reading<'a>,
    id: PageId,
}

impl ReadGuard<'_> {
    /// The page's id.
    #[inline]
    pub fn id(&self) -> PageId {
        self.id
    }
}

impl Deref for ReadGuard<'_> {
    type Target = Page;

    #[inline]
    fn deref(&self) -> &Page {
        self.reading.page()
    }
}

/// Stops all writing if a thread panics with a page half changed.
struct Change<'a> {
    cache: &'a PageCache,
    begun: bool,
    /// A change that is made from a `Drop`, while another panic unwinds, has not been cut short.
    began_unwinding: bool,
}

impl Drop for Change<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.begun && std::thread::panicking() && !self.began_unwinding {
            self.cache.file.fail(Error::Panicked);
        }
    }
}

/// A page latched for writing.
pub struct WriteGuard<'a> {
    // Dropped before the latch is released.
    change: Change<'a>,
    writing: Writing<'a>,
    id: PageId,
}

impl WriteGuard<'_> {
    /// The page's id.
    #[inline]
    pub fn id(&self) -> PageId {
        self.id
    }

    #[inline]
    fn preserve(&mut self) {
        let held = self.writing.latch();
        if held.latch().state().has(Flag::Marked) {
            self.change
                .cache
                .preserve(self.id, self.writing.page(), held);
        }
    }
}

impl Deref for WriteGuard<'_> {
    type Target = Page;

    #[inline]
    fn deref(&self) -> &Page {
        self.writing.page()
    }
}

impl DerefMut for WriteGuard<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Page {
        if !self.change.begun {
            self.change.begun = true;
            self.change.began_unwinding = std::thread::panicking();
            self.preserve();
            let latch = self.writing.latch().latch();
            if !latch.state().has(Flag::Dirty) {
                latch.set(Flag::Dirty);
            }
        }
        self.writing.page_mut()
    }
}
