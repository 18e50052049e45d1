//! Real stores of every kind, each in a checkpoint on a simulated disk.

use nought_coding::Compression;
use nought_disk::{Disk, OpenMode, SimDisk, Usage};
use nought_indexes::{
    Anchor, Heap, HeapTable, IndexKind, KINDS, PageCodec, RowKeys, Store, Structure,
};
use nought_pagecache::{CacheOptions, Owner, PageCache, PageId, Pages, Root};
use std::sync::{Arc, LazyLock};

const FILE: &str = "data";

/// The rows of a store.
#[derive(Clone, Copy)]
pub enum Contents {
    /// One leaf, and a large value.
    Few,
    /// Several leaves of random keys.
    Many,
    /// Keys that share so much that trees are high and tries are deep.
    Long,
}

impl Contents {
    pub fn rows(self) -> usize {
        match self {
            Self::Few => 40,
            Self::Many => 1500,
            Self::Long => 60,
        }
    }

    /// The store starts with the keys whose numbers are below [`Contents::rows`].
    pub fn key(self, number: usize) -> Vec<u8> {
        let scattered = (number as u32).wrapping_mul(0x9e37_79b1).to_be_bytes();
        match self {
            Self::Few => format!("/usr/{}/{number}", number % 7).into_bytes(),
            Self::Many => scattered.to_vec(),
            Self::Long => [&[number as u8 % 6; 1700][..], &scattered].concat(),
        }
    }
}

pub fn value(number: usize) -> Vec<u8> {
    let length = if number % 4096 == 3 { 9000 } else { number % 9 };
    vec![number as u8; length]
}

/// A store that is open, with its heap if it has one.
pub struct Open {
    pub store: Box<dyn Store>,
    pub heap: Option<Arc<Heap>>,
}

impl Open {
    fn new(
        kind: IndexKind,
        pages: Pages,
        root: Option<PageId>,
        heap: impl FnOnce() -> Pages,
    ) -> Self {
        let compression = Compression::Auto;
        match kind.structure {
            Structure::Clustered(open) => Self {
                store: open(pages, root, compression).unwrap(),
                heap: None,
            },
            Structure::Keyless(open) => {
                let heap = Arc::new(Heap::open(heap(), compression));
                let keys = RowKeys::primary(Arc::clone(&heap));
                let index = open(pages, root, compression, keys).unwrap();
                Self {
                    store: Box::new(HeapTable::new(Arc::clone(&heap), index)),
                    heap: Some(heap),
                }
            }
        }
    }

    /// Every page of the index and of the heap.
    pub fn pages(&self) -> Vec<(&Pages, PageId)> {
        let heap = self.heap.as_deref().map(Heap::pages);
        let owners = [self.store.pages()].into_iter().chain(heap);
        let pages = owners.flat_map(|pages| pages.ids().map(move |id| (pages, id)));
        pages.collect()
    }

    pub fn checkpoint(&self) -> Root {
        let mut checkpoint = self.store.pages().cache().begin_checkpoint().unwrap();
        let root = checkpoint.write_all(Vec::new()).unwrap();
        checkpoint.commit();
        root
    }
}

pub struct Fixture {
    pub contents: Contents,
    kind: IndexKind,
    disk: SimDisk,
    root: Root,
    anchor: Anchor,
    heap: Option<Owner>,
}

pub static FIXTURES: LazyLock<Vec<Fixture>> = LazyLock::new(|| {
    let sizes = [Contents::Few, Contents::Many, Contents::Long];
    let of_kind = |kind| sizes.map(|contents| Fixture::new(kind, contents));
    KINDS.iter().copied().flat_map(of_kind).collect()
});

fn open_cache(disk: &SimDisk, root: Option<Root>) -> Arc<PageCache> {
    let mode = root.map_or(OpenMode::Create, |_| OpenMode::Write);
    let file = disk.open(FILE, mode, Usage::Pages).unwrap();
    let options = CacheOptions {
        size_bytes: 1 << 20,
        reserved_blocks: 0,
        read_only: None,
        codec: Box::new(PageCodec),
    };
    PageCache::open(file, root, options).unwrap().0
}

impl Fixture {
    fn new(kind: IndexKind, contents: Contents) -> Self {
        let disk = SimDisk::new(0);
        let cache = open_cache(&disk, None);
        let open = Open::new(kind, cache.create(), None, || cache.create());
        for number in 0..contents.rows() {
            let key = contents.key(number);
            open.store.put(&key, &value(number)).unwrap();
        }
        Self {
            contents,
            kind,
            disk,
            root: open.checkpoint(),
            anchor: open.store.anchor(),
            heap: open.heap.as_ref().map(|heap| heap.pages().owner()),
        }
    }

    /// Opens a copy.
    pub fn open(&self) -> Open {
        let cache = open_cache(&self.disk.deep_copy(), Some(self.root));
        let Anchor { owner, root } = self.anchor;
        let heap = || cache.claim(self.heap.unwrap());
        Open::new(self.kind, cache.claim(owner), Some(root), heap)
    }
}
