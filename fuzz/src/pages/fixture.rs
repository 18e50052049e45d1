//! Real stores of every kind, each in a checkpoint on a simulated disk.

use nought_coding::{Coding, Compression, Malformed};
use nought_disk::{Disk, OpenMode, SimDisk, Usage};
use nought_indexes::{
    Anchor, Heap, HeapTable, IndexKind, KINDS, PageCodec, RowKeys, Store, Structure,
};
use nought_pagecache::{
    Access, CacheOptions, Codec, Directory, Label, Owner, PAGE_SIZE, Page, PageCache, PageId,
    Pages, Root,
};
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
    /// Values that do not compress, so that images are cut into slices.
    Noisy,
}

impl Contents {
    pub fn rows(self) -> usize {
        match self {
            Self::Few => 40,
            Self::Many => 1500,
            Self::Long | Self::Noisy => 60,
        }
    }

    /// The store starts with the keys whose numbers are below [`Contents::rows`].
    pub fn key(self, number: usize) -> Vec<u8> {
        let scattered = (number as u32).wrapping_mul(0x9e37_79b1).to_be_bytes();
        match self {
            Self::Few => format!("/usr/{}/{number}", number % 7).into_bytes(),
            Self::Many | Self::Noisy => scattered.to_vec(),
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
    /// Pages that only fill the cache.
    _others: Option<Pages>,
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
                _others: None,
            },
            Structure::Keyless(open) => {
                let heap = Arc::new(Heap::open(heap(), compression));
                let keys = RowKeys::primary(Arc::clone(&heap));
                let index = open(pages, root, compression, keys).unwrap();
                Self {
                    store: Box::new(HeapTable::new(Arc::clone(&heap), index)),
                    heap: Some(heap),
                    _others: None,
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
    let sizes = [
        Contents::Few,
        Contents::Many,
        Contents::Long,
        Contents::Noisy,
    ];
    let of_kind = |kind| sizes.map(|contents| Fixture::new(kind, contents));
    KINDS.iter().copied().flat_map(of_kind).collect()
});

/// Stores `image` for the one page that starts with [`MARK`], whether or not it decodes.
struct Planting(Vec<u8>);

const MARK: [u8; 2] = [0xff; 2];

impl Codec for Planting {
    fn encode(&self, page: &Page, image: &mut Vec<u8>) -> Label {
        if !page.starts_with(&MARK) {
            return PageCodec.encode(page, image);
        }
        image.extend(&self.0);
        Label {
            coding: Coding::Raw,
            hint: 0,
        }
    }

    fn decode(&self, image: &[u8], page: &mut Page) -> Result<(), Malformed> {
        PageCodec.decode(image, page)
    }

    fn directory(&self, image: &[u8]) -> Option<Directory> {
        PageCodec.directory(image)
    }
}

fn open_cache(disk: &SimDisk, root: Option<Root>) -> Arc<PageCache> {
    open_cache_of(disk, root, 1 << 20, Box::new(PageCodec))
}

fn open_cache_of(
    disk: &SimDisk,
    root: Option<Root>,
    size_bytes: usize,
    codec: Box<dyn Codec>,
) -> Arc<PageCache> {
    let mode = root.map_or(OpenMode::Create, |_| OpenMode::Write);
    let file = disk.open(FILE, mode, Usage::Pages).unwrap();
    let options = CacheOptions {
        size_bytes,
        reserved_blocks: 0,
        read_only: None,
        codec,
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
            let mut value = value(number);
            if matches!(contents, Contents::Noisy) {
                value.resize(150, 0);
                fastrand::Rng::with_seed(number as u64).fill(&mut value);
            }
            open.store.put(&key, &value).unwrap();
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
        self.open_in(&open_cache(&self.disk.deep_copy(), Some(self.root)))
    }

    /// Opens a copy with `image` stored for one page, in a cache so full that gets search images.
    pub fn open_with_image(&self, place: usize, image: &[u8]) -> Open {
        const FRAMES: usize = 5;
        let (disk, codec) = (self.disk.deep_copy(), Box::new(Planting(image.to_vec())));
        let cache = open_cache_of(&disk, Some(self.root), FRAMES * PAGE_SIZE, codec);
        let open = self.open_in(&cache);
        let all = open.pages();
        let (pages, id) = all[place % all.len()];
        pages.write(id).unwrap()[..2].copy_from_slice(&MARK);
        let others = cache.create_temporary();
        while pages.prefetch(id, 0) {
            let other = others.allocate().unwrap().id();
            drop(others.read(other, Access::Point));
        }
        Open {
            _others: Some(others),
            ..open
        }
    }

    fn open_in(&self, cache: &Arc<PageCache>) -> Open {
        let Anchor { owner, root } = self.anchor;
        let heap = || cache.claim(self.heap.unwrap());
        Open::new(self.kind, cache.claim(owner), Some(root), heap)
    }
}
