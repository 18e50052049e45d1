//! Which page ids are in use, and by whom.

use crate::page::{Owner, PageId};
use smallvec::SmallVec;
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

/// How many pages an owner has.
#[derive(Default)]
struct Holding {
    total: u64,
    by_chunk: BTreeMap<ChunkId, u16>,
}

pub(crate) struct Ids {
    /// Only the chunks that have been in use, so that one high id in a stored map costs little.
    taken: BTreeMap<ChunkId, Taken>,
    /// The first chunk that has never been in use, and is not withheld.
    fresh: ChunkId,
    /// Chunks that may have a free id. The lowest id goes first, so that the map stays dense.
    open: BTreeSet<ChunkId>,
    owners: BTreeMap<Owner, Holding>,
    /// The count of the pages of all owners.
    pub(crate) total: u64,
    last_owner: Owner,
    last_temporary: Owner,
}

impl Ids {
    pub(crate) fn new() -> Self {
        let mut ids = Self {
            taken: BTreeMap::new(),
            fresh: ChunkId(0),
            open: BTreeSet::new(),
            owners: BTreeMap::new(),
            total: 0,
            last_owner: Owner::NOBODY,
            last_temporary: Owner::FIRST_TEMPORARY,
        };
        ids.withhold(PageId::NONE);
        ids
    }

    fn taken_of(&mut self, chunk: ChunkId) -> &mut Taken {
        self.taken.entry(chunk).or_insert_with(|| {
            self.open.insert(chunk);
            Taken::default()
        })
    }

    /// Keeps an id from being allocated.
    pub(crate) fn withhold(&mut self, page: PageId) {
        let at = page.0 as usize % CHUNK_PAGES;
        self.taken_of(ChunkId::of(page))[at / 64] |= 1 << (at % 64);
    }

    /// Keeps the free ids of `chunk`, and of the chunks before it, from being allocated.
    pub(crate) fn withhold_up_to(&mut self, chunk: ChunkId) {
        let next = ChunkId(chunk.0 + 1);
        self.open = self.open.split_off(&next);
        self.fresh = self.fresh.max(next);
    }

    pub(crate) fn take(&mut self, page: PageId, owner: Owner) {
        self.take_all(ChunkId::of(page), &[(page, owner)]);
    }

    /// Takes ids that are all of one chunk.
    pub(crate) fn take_all(&mut self, chunk: ChunkId, pages: &[(PageId, Owner)]) {
        let taken = self.taken_of(chunk);
        for run in pages.chunk_by(|(a, _), (b, _)| a.0 / 64 == b.0 / 64) {
            let bits = run
                .iter()
                .fold(0, |bits, (page, _)| bits | 1 << (page.0 % 64));
            taken[run[0].0.0 as usize % CHUNK_PAGES / 64] |= bits;
        }
        self.total += pages.len() as u64;
        // A chunk's few owners tend to alternate.
        let mut counts = SmallVec::<[(Owner, u16); 4]>::new();
        for run in pages.chunk_by(|(_, a), (_, b)| a == b) {
            match counts.iter_mut().find(|(owner, _)| *owner == run[0].1) {
                Some((_, count)) => *count += run.len() as u16,
                None => counts.push((run[0].1, run.len() as u16)),
            }
        }
        for (owner, count) in counts {
            let holding = self.owners.entry(owner).or_default();
            holding.total += u64::from(count);
            *holding.by_chunk.entry(chunk).or_default() += count;
        }
    }

    pub(crate) fn lowest_free(&mut self) -> Option<PageId> {
        while self.taken.contains_key(&self.fresh) {
            self.fresh.0 += 1;
        }
        while let Some(&chunk) = self.open.first().filter(|&&chunk| chunk < self.fresh) {
            let taken = &self.taken[&chunk];
            if let Some(word) = taken.iter().position(|&bits| bits != !0) {
                let at = word * 64 + taken[word].trailing_ones() as usize;
                return Some(PageId(chunk.0 * CHUNK_PAGES as u32 + at as u32));
            }
            self.open.remove(&chunk);
        }
        self.fresh.0.checked_mul(CHUNK_PAGES as u32).map(PageId)
    }

    pub(crate) fn give_back(&mut self, page: PageId, owner: Owner) {
        let (chunk, at) = (ChunkId::of(page), page.0 as usize % CHUNK_PAGES);
        self.taken.entry(chunk).or_default()[at / 64] &= !(1 << (at % 64));
        self.open.insert(chunk);
        let holding = self.owners.entry(owner).or_default();
        holding.total -= 1;
        self.total -= 1;
        let count = holding.by_chunk.entry(chunk).or_default();
        *count -= 1;
        if *count == 0 {
            holding.by_chunk.remove(&chunk);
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
                self.owners.insert(*last, Holding::default());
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
        let holding = self.owners.get(&owner).into_iter();
        holding
            .flat_map(|holding| holding.by_chunk.keys().copied())
            .collect()
    }

    pub(crate) fn count_of(&self, owner: Owner) -> u64 {
        self.owners.get(&owner).map_or(0, |holding| holding.total)
    }

    pub(crate) fn chunks(&self) -> impl Iterator<Item = ChunkId> + use<> {
        Vec::from_iter(self.taken.keys().copied()).into_iter()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_high_id_costs_one_chunk_and_leaves_the_low_ones_free() {
        let mut ids = Ids::new();
        ids.take(PageId(u32::MAX), Owner(1));
        assert_eq!(ids.chunks().count(), 2);
        for expected in (1..600).map(PageId) {
            assert_eq!(ids.lowest_free(), Some(expected));
            ids.take(expected, Owner(1));
        }
    }

    #[test]
    fn lost_chunks_cost_nothing_and_are_not_allocated() {
        let mut ids = Ids::new();
        ids.withhold_up_to(ChunkId(2));
        assert_eq!(ids.lowest_free(), ChunkId(3).pages().next());
        ids.withhold_up_to(ChunkId::of(PageId(u32::MAX)));
        assert_eq!((ids.lowest_free(), ids.chunks().count()), (None, 1));
    }
}
