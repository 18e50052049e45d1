//! Which page ids are in use, and by whom.

use crate::page::{Owner, PageId};
use std::collections::{BTreeMap, BTreeSet};

/// The count of page ids whose entries are stored together.
pub(crate) const CHUNK_PAGES: usize = 256;

/// Names a run of [`CHUNK_PAGES`] page ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ChunkId(pub(crate) u32);

impl ChunkId {
    pub(crate) fn of(page: PageId) -> Self {
        Self(page.0 / CHUNK_PAGES as u32)
    }

    pub(crate) fn pages(self) -> impl Iterator<Item = PageId> {
        (0..CHUNK_PAGES as u32).map(move |at| PageId(self.0 * CHUNK_PAGES as u32 + at))
    }
}

type Taken = [u64; CHUNK_PAGES / 64];

pub(crate) struct Ids {
    taken: Vec<Taken>,
    /// Chunks that may have a free id. The lowest id goes first, so that the map stays dense.
    open: BTreeSet<ChunkId>,
    /// For each owner, how many pages it has in each chunk.
    owners: BTreeMap<Owner, BTreeMap<ChunkId, u16>>,
    last_owner: Owner,
    last_temporary: Owner,
}

impl Ids {
    pub(crate) fn new() -> Self {
        let mut ids = Self {
            taken: Vec::new(),
            open: BTreeSet::new(),
            owners: BTreeMap::new(),
            last_owner: Owner::NOBODY,
            last_temporary: Owner::FIRST_TEMPORARY,
        };
        ids.withhold(PageId::NONE);
        ids
    }

    /// Keeps an id from being allocated.
    pub(crate) fn withhold(&mut self, page: PageId) {
        let chunk = ChunkId::of(page).0 as usize;
        while self.taken.len() <= chunk {
            self.open.insert(ChunkId(self.taken.len() as u32));
            self.taken.push(Taken::default());
        }
        let at = page.0 as usize % CHUNK_PAGES;
        self.taken[chunk][at / 64] |= 1 << (at % 64);
    }

    pub(crate) fn take(&mut self, page: PageId, owner: Owner) {
        self.withhold(page);
        let chunks = self.owners.entry(owner).or_default();
        *chunks.entry(ChunkId::of(page)).or_default() += 1;
    }

    pub(crate) fn lowest_free(&mut self) -> Option<PageId> {
        while let Some(&chunk) = self.open.first() {
            let taken = &self.taken[chunk.0 as usize];
            if let Some(word) = taken.iter().position(|&bits| bits != !0) {
                let at = word * 64 + taken[word].trailing_ones() as usize;
                return Some(PageId(chunk.0 * CHUNK_PAGES as u32 + at as u32));
            }
            self.open.remove(&chunk);
        }
        u32::try_from(self.taken.len() * CHUNK_PAGES)
            .ok()
            .map(PageId)
    }

    pub(crate) fn give_back(&mut self, page: PageId, owner: Owner) {
        let (chunk, at) = (ChunkId::of(page), page.0 as usize % CHUNK_PAGES);
        self.taken[chunk.0 as usize][at / 64] &= !(1 << (at % 64));
        self.open.insert(chunk);
        let chunks = self.owners.entry(owner).or_default();
        let count = chunks.entry(chunk).or_default();
        *count -= 1;
        if *count == 0 {
            chunks.remove(&chunk);
        }
    }

    /// Registers an owner that is not in use.
    pub(crate) fn new_owner(&mut self, temporary: bool) -> Owner {
        let (last, kind) = if temporary {
            (&mut self.last_temporary, Owner::FIRST_TEMPORARY.0)
        } else {
            (&mut self.last_owner, 0)
        };
        loop {
            *last = Owner((last.0.wrapping_add(1) % Owner::FIRST_TEMPORARY.0) | kind);
            if *last != Owner::NOBODY && !self.owners.contains_key(last) {
                self.owners.insert(*last, BTreeMap::new());
                return *last;
            }
        }
    }

    pub(crate) fn register(&mut self, owner: Owner) {
        self.owners.entry(owner).or_default();
    }

    pub(crate) fn forget(&mut self, owner: Owner) {
        self.owners.remove(&owner);
    }

    pub(crate) fn owners(&self) -> Vec<Owner> {
        self.owners.keys().copied().collect()
    }

    pub(crate) fn chunks_of(&self, owner: Owner) -> Vec<ChunkId> {
        let chunks = self.owners.get(&owner);
        chunks
            .into_iter()
            .flat_map(|chunks| chunks.keys().copied())
            .collect()
    }

    pub(crate) fn count_of(&self, owner: Owner) -> u64 {
        let counts = self
            .owners
            .get(&owner)
            .into_iter()
            .flat_map(BTreeMap::values);
        counts.map(|&count| u64::from(count)).sum()
    }

    pub(crate) fn chunks(&self) -> impl Iterator<Item = ChunkId> + use<> {
        (0..self.taken.len() as u32).map(ChunkId)
    }
}
