//! The page map's bookkeeping: everything that changes under its one lock.

use super::format::{Chunk, Root};
use super::ids::{CHUNK_PAGES, ChunkId, Ids};
use super::slots::{Entry, Slots};
use crate::file::{Extent, Image, Space};
use crate::page::{Owner, PageId};
use std::collections::{BTreeMap, BTreeSet};

/// Where the page map itself is stored: chunks of entries, directories of chunks, and a manifest of
/// directories.
#[derive(Default)]
pub(crate) struct StoredMap {
    pub(crate) chunks: BTreeMap<u32, Image>,
    pub(crate) directories: BTreeMap<u32, Image>,
    pub(crate) root: Option<Root>,
}

impl StoredMap {
    pub(crate) fn extents(&self) -> impl Iterator<Item = Extent> {
        let images = self.chunks.values().chain(self.directories.values());
        let manifests = self.root.iter().flat_map(Root::extents);
        images.map(|image| image.extent).chain(manifests)
    }
}

pub(crate) struct Map {
    pub(crate) ids: Ids,
    pub(crate) space: Space,
    pub(crate) stored: StoredMap,
    /// Chunks that differ from those of the newest checkpoint.
    pub(crate) changed: BTreeSet<ChunkId>,
    /// The changed chunks as the running checkpoint will store them.
    pub(crate) frozen: BTreeMap<ChunkId, Box<Chunk>>,
    /// The bytes that evictions have written since the last checkpoint began.
    pub(crate) evicted_since_freeze: u64,
}

impl Map {
    pub(crate) fn new(space: Space) -> Self {
        Self {
            ids: Ids::new(),
            space,
            stored: StoredMap::default(),
            changed: BTreeSet::new(),
            frozen: BTreeMap::new(),
            evicted_since_freeze: 0,
        }
    }

    /// Points a page at an occupied extent, or at nothing, and releases its old image.
    pub(crate) fn set_image(&mut self, page: PageId, entry: &Entry, image: Option<Image>) {
        if let Some(old) = entry.image() {
            self.space.release(old.extent);
        }
        entry.set_image(image.map(Image::pack));
        if !entry.owner().is_temporary() {
            self.changed.insert(ChunkId::of(page));
        }
    }

    /// Gives the running checkpoint its image of a marked page.
    pub(crate) fn set_frozen(&mut self, page: PageId, owner: Owner, image: Image) {
        if let Some(chunk) = self.frozen.get_mut(&ChunkId::of(page)) {
            chunk[page.0 as usize % CHUNK_PAGES] = Some((owner, image));
            self.space.freeze_also(image.extent);
        }
    }

    /// Starts a checkpoint: copies the changed chunks, and releases the stored parts of the map
    /// that it will write anew.
    pub(crate) fn freeze(&mut self, slots: &Slots) {
        for id in std::mem::take(&mut self.changed) {
            let mut chunk = Box::new([None; CHUNK_PAGES]);
            for (copy, page) in chunk.iter_mut().zip(id.pages()) {
                let entry = slots
                    .entry(page)
                    .filter(|entry| !entry.owner().is_temporary());
                *copy = entry.and_then(|entry| Some((entry.owner(), entry.image()?)));
            }
            self.frozen.insert(id, chunk);
            let old = self.stored.chunks.remove(&id.0);
            let directory = self.stored.directories.remove(&(id.0 / CHUNK_PAGES as u32));
            for image in old.into_iter().chain(directory) {
                self.space.release(image.extent);
            }
        }
        for extent in self.stored.root.take().iter().flat_map(Root::extents) {
            self.space.release(extent);
        }
        self.space.freeze();
        self.evicted_since_freeze = 0;
    }
}

/// What remains to be done before the map in memory is whole.
pub(crate) struct Unread {
    /// The stored chunks that have not been entered, by their numbers.
    pub(crate) chunks: BTreeMap<u32, Image>,
    /// If set, the pages of all other owners are to be freed.
    pub(crate) kept_owners: Option<BTreeSet<Owner>>,
    pub(crate) file_size: u64,
    pub(crate) read_only: bool,
    pub(crate) is_finished: bool,
}

impl Unread {
    pub(crate) fn new(file_size: u64, read_only: bool) -> Self {
        Self {
            chunks: BTreeMap::new(),
            kept_owners: None,
            file_size,
            read_only,
            is_finished: false,
        }
    }
}
