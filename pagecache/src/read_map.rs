//! Reads the stored page map as it is needed, so that opening takes no longer for a larger file.
//!
//! 1. Opening reads the manifest and the directories. A miss reads the one chunk that lists its page.
//! 2. Only the whole map says which blocks and ids are free. So whatever changes a page or the file
//!    first calls [`PageCache::read_map`], and so does whatever lists or counts pages.
//! 3. If any of the map is damaged, nothing is ever written to the file. The pages that the rest of
//!    it lists can still be read.

use crate::cache::PageCache;
use crate::error::{Error, Result};
use crate::file::{Extent, Image};
use crate::map::{CHUNK_PAGES, ChunkId, Entries, Manifest, Map, Root, Unread, decode_chunk};
use crate::page::{Owner, PageId};
use nought_coding::Malformed;
use std::collections::BTreeSet;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// Enough to keep the disk busy. A larger buffer would be fresh memory each time.
const CHUNKS_PER_READ: usize = 64;

impl PageCache {
    /// Reads the top of the map at `root`, and returns the manifest's payload.
    pub(crate) fn open_map(&self, root: Option<Root>) -> Result<Vec<u8>> {
        // One for all the pages that are not yet known.
        self.absent.fetch_add(1, Relaxed);
        let Some(root) = root else {
            return self.read_map().map(|()| Vec::new());
        };
        let (file_size, [first, second]) = (self.unread.lock().file_size, root.extents());
        let read = |extent| self.read_manifest(extent, root.checksum, file_size);
        let (manifest, is_valid) = match read(first) {
            Err(Error::Corrupt(damage)) => {
                tracing::warn!(%damage, "reading the manifest's second copy");
                (read(second)?, false)
            }
            other => (other?, true),
        };
        self.read_directories(root, &manifest.directories)?;
        if !is_valid || !self.map_damage.lock().is_empty() {
            self.read_map()?;
        }
        Ok(manifest.payload)
    }

    fn read_manifest(&self, extent: Extent, checksum: u32, file_size: u64) -> Result<Manifest> {
        if extent.end() > file_size {
            return Err(self.corrupt_map(extent, Malformed("the file ends before its manifest")));
        }
        let mut buffer = Vec::new();
        let bytes = self.file.read(extent, checksum, &mut buffer)?;
        Manifest::decode(bytes).map_err(|reason| self.corrupt_map(extent, reason))
    }

    fn read_directories(&self, root: Root, directories: &[(u32, Image)]) -> Result<()> {
        let unread = &mut *self.unread.lock();
        let size = unread.file_size;
        let mut entering = Entering::new(self, size);
        for extent in root.extents() {
            entering.occupy(extent);
        }
        entering.map.stored.root = Some(root);
        entering.map.stored.directories = directories.iter().copied().collect();
        drop(entering);
        for group in directories.chunks(CHUNKS_PER_READ) {
            self.read_chunks(group, size, |entering, number, directory| {
                let first = number * CHUNK_PAGES as u32;
                let Some(directory) = directory else {
                    return entering.withhold(ChunkId(first + (CHUNK_PAGES as u32 - 1)));
                };
                for ((place, _), image) in directory.owners.iter().zip(&directory.images) {
                    unread.chunks.insert(first + place, image.image());
                }
            })?;
        }
        self.map.lock().stored.chunks = unread.chunks.clone();
        Ok(())
    }

    /// The count of the stored map's chunks that have not been read.
    pub fn unread_chunks(&self) -> usize {
        self.unread.lock().chunks.len()
    }

    /// Makes sure that the entry of `page` has been read.
    #[inline]
    pub(crate) fn read_entry(&self, page: PageId) -> Result<()> {
        let is_entered = || (self.slots.entry(page)).is_some_and(|e| e.owner() != Owner::NOBODY);
        if self.is_map_read.load(Acquire) || is_entered() {
            return Ok(());
        }
        self.read_one_chunk(ChunkId::of(page))
    }

    #[cold]
    fn read_one_chunk(&self, ChunkId(number): ChunkId) -> Result<()> {
        let mut unread = self.unread.lock();
        match unread.chunks.get(&number) {
            Some(&image) => self.enter_chunks(&mut unread, &[(number, image)]),
            None => Ok(()),
        }
    }

    /// Reads what is unread of the page map. Damage to it is an error, unless the cache is read-only.
    #[inline]
    pub fn read_map(&self) -> Result<()> {
        if self.is_map_read.load(Acquire) {
            return Ok(());
        }
        self.read_map_slowly()
    }

    #[cold]
    fn read_map_slowly(&self) -> Result<()> {
        match self.map_damage()?.into_iter().next() {
            Some(damage) if !self.is_map_read.load(Acquire) => Err(damage),
            _ => Ok(()),
        }
    }

    /// Reads what is unread of the page map, and returns the parts of it that are damaged.
    pub fn map_damage(&self) -> Result<Vec<Error>> {
        loop {
            // Misses get their turns between the batches.
            let mut unread = self.unread.lock();
            let next = unread.chunks.iter().take(CHUNKS_PER_READ);
            let next = Vec::from_iter(next.map(|(&number, &image)| (number, image)));
            if next.is_empty() {
                self.finish_map(&mut unread);
                return Ok(self.map_damage.lock().clone());
            }
            self.enter_chunks(&mut unread, &next)?;
        }
    }

    /// Reads the page map for a listing that cannot fail, and that will be partial if this does.
    pub(crate) fn try_read_map(&self) {
        let _met_by_the_next_change = self.read_map();
    }

    /// Frees the pages of every other stored owner, once the map has been read.
    pub fn keep_only(&self, owners: BTreeSet<Owner>) {
        let mut unread = self.unread.lock();
        unread.kept_owners = Some(owners);
        if self.is_map_read.load(Acquire) {
            self.free_abandoned_pages(&mut unread);
        }
    }

    fn finish_map(&self, unread: &mut Unread) {
        if std::mem::replace(&mut unread.is_finished, true) {
            return;
        }
        self.absent.fetch_sub(1, Relaxed);
        // Reads finish in any order.
        self.map_damage.lock().sort_by_cached_key(Error::to_string);
        if !unread.read_only && !self.map_damage.lock().is_empty() {
            return;
        }
        let mut map = self.map.lock();
        if unread.read_only {
            map.space = map.space.beyond_the_end();
        }
        map.space.freeze();
        map.space.commit();
        drop(map);
        self.free_abandoned_pages(unread);
        self.is_map_read.store(true, Release);
    }

    /// No one has claimed these pages, so none is resident or latched.
    fn free_abandoned_pages(&self, unread: &mut Unread) {
        let Some(kept) = unread.kept_owners.take() else {
            return;
        };
        let mut map = self.map.lock();
        for owner in map.ids.owners() {
            if kept.contains(&owner) || owner.is_temporary() {
                continue;
            }
            let chunks = map.ids.chunks_of(owner);
            for page in chunks.into_iter().flat_map(ChunkId::pages) {
                let entry = self.slots.of(page).1;
                if entry.owner() == owner {
                    map.set_image(page, entry, None);
                    entry.set_owner(Owner::NOBODY);
                    map.ids.give_back(page, owner);
                    self.absent.fetch_sub(1, Relaxed);
                }
            }
            map.ids.forget(owner);
        }
    }

    fn enter_chunks(&self, unread: &mut Unread, chunks: &[(u32, Image)]) -> Result<()> {
        self.read_chunks(chunks, unread.file_size, |entering, number, chunk| {
            unread.chunks.remove(&number);
            match chunk {
                Some(chunk) => entering.enter(ChunkId(number), chunk),
                None => entering.withhold(ChunkId(number)),
            }
        })
    }

    /// Reads numbered chunks or directories, and shows `visit` each, or `None` if it is damaged.
    fn read_chunks(
        &self,
        listed: &[(u32, Image)],
        file_size: u64,
        mut visit: impl FnMut(&mut Entering<'_>, u32, Option<&Entries>),
    ) -> Result<()> {
        let images = Vec::from_iter(listed.iter().map(|&(_, image)| image));
        self.file.read_many(&images, |at, bytes| {
            let (number, Image { extent, .. }) = listed[at];
            let decode = |bytes| decode_chunk(bytes).map_err(|why| self.corrupt_map(extent, why));
            let chunk = bytes.and_then(decode);
            let mut entering = Entering::new(self, file_size);
            let chunk = entering.occupy(extent).then_some(chunk);
            let chunk = chunk.and_then(|chunk| chunk.map_err(|error| entering.note(error)).ok());
            visit(&mut entering, number, chunk.as_ref());
        })
    }

    fn corrupt_map(&self, extent: Extent, Malformed(reason): Malformed) -> Error {
        let reason = format!("the page map: {reason}");
        Error::corrupt(self.file.path(), extent.offset, reason)
    }
}

/// Enters stored entries in the map, under its lock.
struct Entering<'a> {
    cache: &'a PageCache,
    map: nought_sync::MutexGuard<'a, Map>,
    file_size: u64,
}

impl<'a> Entering<'a> {
    fn new(cache: &'a PageCache, file_size: u64) -> Self {
        let map = cache.map.lock();
        Self {
            cache,
            map,
            file_size,
        }
    }

    fn note(&self, damage: Error) {
        self.cache.map_damage.lock().push(damage);
    }

    fn try_occupy(&mut self, extent: Extent) -> bool {
        let fits = extent.end() <= self.file_size && self.map.space.has_room_for(extent);
        if fits {
            self.map.space.occupy(extent);
        }
        fits
    }

    /// Accounts for a stored extent, or notes the damage.
    fn occupy(&mut self, extent: Extent) -> bool {
        let fits = self.try_occupy(extent);
        if !fits {
            let reason = Malformed("an image lies beyond the end of the file, or over another");
            self.note(self.cache.corrupt_map(extent, reason));
        }
        fits
    }

    /// Enters the pages of a stored chunk.
    fn enter(&mut self, id: ChunkId, chunk: &Entries) {
        let first = id.0 * CHUNK_PAGES as u32;
        if chunk
            .owners
            .first()
            .is_some_and(|&(place, _)| PageId(first + place) == PageId::NONE)
        {
            let reason = Malformed("it lists a page that cannot exist");
            self.note(self.cache.corrupt_map(chunk.images[0].extent(), reason));
            return self.withhold(id);
        }
        for image in &chunk.images {
            self.map.space.prefetch(image.extent());
        }
        // Counted before any of them can be loaded.
        self.cache.absent.fetch_add(chunk.images.len(), Relaxed);
        let (mut taken, mut owners) = (Vec::with_capacity(CHUNK_PAGES), chunk.owners.iter());
        // Neighbouring pages are often written together, and then take their space in one step.
        for run in chunk
            .images
            .chunk_by(|a, b| a.extent().end() == b.extent().offset)
        {
            let length = run.iter().map(|image| image.extent().length).sum();
            let is_placed = self.try_occupy(Extent {
                length,
                ..run[0].extent()
            });
            for (&image, &(place, owner)) in run.iter().zip(&mut owners) {
                let page = PageId(first + place);
                if is_placed || self.occupy(image.extent()) {
                    taken.push((page, owner));
                    let entry = self.cache.slots.of(page).1;
                    entry.set_image(Some(image));
                    entry.set_owner(owner);
                } else {
                    self.map.ids.withhold(page);
                    self.cache.absent.fetch_sub(1, Relaxed);
                }
            }
        }
        self.map.ids.take_all(id, &taken);
    }

    /// Pages that were lost with their entries may still be pointed at, so their ids stay unused.
    fn withhold(&mut self, chunk: ChunkId) {
        self.map.ids.withhold_up_to(chunk);
    }
}
