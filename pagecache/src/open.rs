//! Builds a cache over a data file, from a stored page map or from nothing.

use crate::cache::PageCache;
use crate::error::Result;
use crate::file::{BLOCK, DataFile, Space};
use crate::map::{Map, Root, Slots, Unread};
use crate::page::Codec;
use crate::pool::{FRAME_STRIDE, Frames, MAX_FRAMES, Pool, RESERVE_FRAMES, Readers};
use crate::slices::{Admission, ImageCache};
use nought_disk::{Disk, File};
use nought_sync::{Mutex, RwLock};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

/// How to open a cache.
pub struct CacheOptions {
    /// The memory that frames may take.
    pub size_bytes: usize,
    /// The blocks at the start of the file that belong to the cache's user.
    pub reserved_blocks: usize,
    /// If set, the file is only read, and changed pages spill to a temporary file of this disk.
    /// Damage to the page map then costs only the pages that it lists.
    pub read_only: Option<Arc<dyn Disk>>,
    /// Encodes and decodes every page.
    pub codec: Box<dyn Codec>,
}

impl PageCache {
    /// Opens the checkpoint at `root` and returns its payload too; without a root, starts empty.
    /// The chunks of the page map are read as they are needed.
    pub fn open(
        file: Arc<dyn File>,
        root: Option<Root>,
        options: CacheOptions,
    ) -> Result<(Arc<Self>, Vec<u8>)> {
        let capacity = (options.size_bytes / FRAME_STRIDE).clamp(1, MAX_FRAMES - RESERVE_FRAMES);
        let frames = Frames::new(capacity)
            .map_err(|cause| nought_disk::Error::new("map a cache for", file.path(), cause))?;
        let size = file.size()?;
        let blocks = (size.div_ceil(BLOCK) as usize).max(options.reserved_blocks);
        let read_only = options.read_only.is_some();
        let spill = options.read_only.map(|disk| (disk, blocks as u64 * BLOCK));
        let file = DataFile::new(file, spill);
        let map = Map::new(Space::new(options.reserved_blocks, blocks));
        let pool = Pool::new(capacity, &frames);
        let cache = Self {
            slots: Slots::new(),
            frames,
            readers: Readers::new(),
            codec: options.codec,
            capacity,
            charged: Default::default(),
            pressure: Arc::clone(&pool.pressure),
            file,
            admission: Admission::new(capacity),
            images: ImageCache::new(capacity),
            writers: RwLock::new(()).into(),
            pool: Mutex::new(pool).into(),
            map: Mutex::new(map).into(),
            copies: Mutex::new(Vec::new()).into(),
            cleaner: Default::default(),
            absent: AtomicUsize::new(0).into(),
            unread: Mutex::new(Unread::new(size, read_only)),
            is_map_read: nought_sync::AtomicBool::new(false),
            map_damage: Default::default(),
            needs_checkpoint: false.into(),
            closed: false.into(),
            keeps_pages: false.into(),
            pin: Default::default(),
        };
        let payload = cache.open_map(root)?;
        Ok((Arc::new(cache), payload))
    }
}
