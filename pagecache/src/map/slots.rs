//! For every page id, its latch and its entry in the page map.

use crate::file::{Image, Packed};
use crate::page::{Owner, PageId};
use crate::pool::Latch;
use nought_sync::{AtomicU32, AtomicU64};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const LEAF: usize = if cfg!(loom) { 256 } else { 2048 };
const BRANCH: usize = 2048;
const TOP: usize = (1 << 32) / LEAF / BRANCH;

/// An entry of the page map.
///
/// It changes only under the map's lock, and then only while no thread can be loading the page:
/// the page is resident, or the changer holds its latch. So a loader reads it without that lock.
/// An entry that is read from the file gets its owner last, and a loader checks the owner first.
pub(crate) struct Entry {
    image: AtomicU64,
    checksum: AtomicU32,
    owner: AtomicU32,
}

impl Entry {
    pub(crate) fn owner(&self) -> Owner {
        Owner(self.owner.load(Acquire))
    }

    pub(crate) fn set_owner(&self, owner: Owner) {
        self.owner.store(owner.0, Release);
    }

    #[inline]
    pub(crate) fn image(&self) -> Option<Image> {
        let (word, checksum) = (self.image.load(Relaxed), self.checksum.load(Relaxed));
        (word != 0).then(|| Packed { word, checksum }.image())
    }

    #[inline]
    pub(crate) fn set_image(&self, image: Option<Packed>) {
        self.image
            .store(image.map_or(0, |image| image.word), Relaxed);
        let checksum = image.map_or(0, |image| image.checksum);
        self.checksum.store(checksum, Relaxed);
    }
}

/// Latches stand apart from entries, so that those of a large database fit the processor's cache.
struct Leaf {
    latches: [Latch; LEAF],
    entries: [Entry; LEAF],
    /// Where the image cache has each page's record, or 0. They take no memory until it has any.
    places: OnceLock<Box<[AtomicU32; LEAF]>>,
}

type Branch = [OnceLock<Box<Leaf>>; BRANCH];

/// A radix table that only grows, so that a look-up takes no lock.
pub(crate) struct Slots(Box<[OnceLock<Box<Branch>>]>);

impl Slots {
    pub(crate) fn new() -> Self {
        Self((0..TOP).map(|_| OnceLock::new()).collect())
    }

    #[inline]
    fn leaf(&self, page: PageId) -> Option<&Leaf> {
        let index = page.0 as usize / LEAF;
        Some(self.0.get(index / BRANCH)?.get()?[index % BRANCH].get()?)
    }

    #[inline]
    pub(crate) fn latch(&self, page: PageId) -> Option<&Latch> {
        Some(&self.leaf(page)?.latches[page.0 as usize % LEAF])
    }

    #[inline]
    pub(crate) fn entry(&self, page: PageId) -> Option<&Entry> {
        Some(&self.leaf(page)?.entries[page.0 as usize % LEAF])
    }

    /// The place in the image cache of a page that has been allocated.
    pub(crate) fn place(&self, page: PageId) -> &AtomicU32 {
        let places = &self.leaf(page).expect("the page has a slot").places;
        let nowhere = || Box::new(std::array::from_fn(|_| AtomicU32::new(0)));
        &places.get_or_init(nowhere)[page.0 as usize % LEAF]
    }

    /// As [`Slots::place`], unless no page near it has ever had one.
    #[inline]
    pub(crate) fn used_place(&self, page: PageId) -> Option<&AtomicU32> {
        Some(&self.leaf(page)?.places.get()?[page.0 as usize % LEAF])
    }

    /// Leaves the image cache's record of a page dead. The page is resident, or its latch is held.
    pub(crate) fn forget_place(&self, page: PageId) {
        self.used_place(page)
            .inspect(|place| place.store(0, Relaxed));
    }

    /// The latch and entry of a page that is, or is about to be, allocated.
    pub(crate) fn of(&self, page: PageId) -> (&Latch, &Entry) {
        let index = page.0 as usize / LEAF;
        let branch = self.0[index / BRANCH].get_or_init(new_branch);
        let leaf = branch[index % BRANCH].get_or_init(new_leaf);
        let at = page.0 as usize % LEAF;
        (&leaf.latches[at], &leaf.entries[at])
    }
}

#[cold]
#[inline(never)]
fn new_branch() -> Box<Branch> {
    Box::new(std::array::from_fn(|_| OnceLock::new()))
}

#[cold]
#[inline(never)]
fn new_leaf() -> Box<Leaf> {
    Box::new(Leaf {
        latches: std::array::from_fn(|_| Latch::new()),
        entries: std::array::from_fn(|_| Entry {
            image: AtomicU64::new(0),
            checksum: AtomicU32::new(0),
            owner: AtomicU32::new(Owner::NOBODY.0),
        }),
        places: OnceLock::new(),
    })
}
