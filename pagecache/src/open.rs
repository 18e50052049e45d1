//! Builds a cache over a data file, from a stored page map or from nothing.

use crate::cache::PageCache;
use crate::error::{Error, Result};
use crate::file::{BLOCK, DataFile, Extent, Image, Space};
use crate::map::{CHUNK_PAGES, ChunkId, Entries, Manifest, Map, Root, Slots, decode_chunk};
use crate::page::{Codec, PageId};
use crate::pool::{FRAME_STRIDE, Frames, MAX_FRAMES, Pool, RESERVE_FRAMES, Readers};
use crate::slices::{Admission, Directories};
use nought_coding::Malformed;
use nought_disk::{Disk, File};
use nought_sync::{Mutex, RwLock};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

/// Enough to keep the disk busy. A larger buffer would be fresh memory each time.
const CHUNKS_PER_READ: usize = 64;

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
        let mut loading = Loading {
            file: &file,
            size,
            slots: Slots::new(),
            map: Map::new(Space::new(options.reserved_blocks, blocks)),
            pages: 0,
            damage: Vec::new(),
        };
        let payload = root.map_or(Ok(Vec::new()), |root| loading.load(root))?;
        let Loading {
            slots,
            mut map,
            pages,
            mut damage,
            ..
        } = loading;
        // Reads finish in any order.
        damage.sort_by_cached_key(Error::to_string);
        if read_only {
            map.space = map.space.beyond_the_end();
        } else if let Some(error) = damage.first() {
            return Err(error.clone());
        }
        map.space.freeze();
        map.space.commit();
        let pool = Pool::new(capacity, &frames);
        let cache = Self {
            slots,
            frames,
            readers: Readers::new(),
            codec: options.codec,
            capacity,
            charged: Default::default(),
            pressure: Arc::clone(&pool.pressure),
            file,
            admission: Admission::new(capacity),
            directories: Directories::new(capacity),
            writers: RwLock::new(()).into(),
            pool: Mutex::new(pool).into(),
            map: Mutex::new(map).into(),
            copies: Mutex::new(Vec::new()).into(),
            cleaner: Default::default(),
            absent: AtomicUsize::new(pages).into(),
            map_damage: damage,
            closed: false.into(),
        };
        Ok((Arc::new(cache), payload))
    }
}

struct Loading<'a> {
    file: &'a DataFile,
    size: u64,
    slots: Slots,
    map: Map,
    /// The count of pages entered.
    pages: usize,
    damage: Vec<Error>,
}

impl Loading<'_> {
    fn corrupt(&self, extent: Extent, Malformed(reason): Malformed) -> Error {
        Error::corrupt(
            self.file.path(),
            extent.offset,
            format!("the page map: {reason}"),
        )
    }

    fn try_occupy(&mut self, extent: Extent) -> bool {
        let fits = extent.end() <= self.size && self.map.space.has_room_for(extent);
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
            self.damage.push(self.corrupt(extent, reason));
        }
        fits
    }

    fn read_manifest(&self, extent: Extent, checksum: u32) -> Result<Manifest> {
        if extent.end() > self.size {
            return Err(self.corrupt(extent, Malformed("the file ends before its manifest")));
        }
        let mut buffer = Vec::new();
        let bytes = self.file.read(extent, checksum, &mut buffer)?;
        Manifest::decode(bytes).map_err(|reason| self.corrupt(extent, reason))
    }

    fn load(&mut self, root: Root) -> Result<Vec<u8>> {
        let [first, second] = root.extents();
        let manifest = match self.read_manifest(first, root.checksum) {
            Err(Error::Corrupt(damage)) => {
                tracing::warn!(%damage, "reading the manifest's second copy");
                self.read_manifest(second, root.checksum)?
            }
            other => other?,
        };
        self.occupy(first);
        self.occupy(second);
        self.map.stored.root = Some(root);
        let mut chunks = Vec::new();
        let directories = manifest.directories;
        self.map
            .stored
            .directories
            .extend(directories.iter().copied());
        self.read_chunks(&directories, |loading, number, directory| {
            let first = number * CHUNK_PAGES as u32;
            let Some(directory) = directory else {
                return loading.withhold(ChunkId(first + (CHUNK_PAGES as u32 - 1)));
            };
            let entries = directory.owners.iter().zip(&directory.images);
            chunks.extend(entries.map(|((place, _), image)| (first + place, image.image())));
        })?;
        self.map.stored.chunks.extend(chunks.iter().copied());
        self.read_chunks(&chunks, |loading, number, chunk| match chunk {
            Some(chunk) => loading.enter(ChunkId(number), chunk),
            None => loading.withhold(ChunkId(number)),
        })?;
        Ok(manifest.payload)
    }

    /// Reads numbered chunks or directories, and shows `visit` each, or `None` if it is damaged.
    fn read_chunks(
        &mut self,
        listed: &[(u32, Image)],
        mut visit: impl FnMut(&mut Self, u32, Option<&Entries>),
    ) -> Result<()> {
        for group in listed.chunks(CHUNKS_PER_READ) {
            let (placed, misplaced): (Vec<_>, Vec<_>) = group
                .iter()
                .partition(|(_, image)| self.occupy(image.extent));
            misplaced
                .into_iter()
                .for_each(|(number, _)| visit(self, number, None));
            let images = Vec::from_iter(placed.iter().map(|&(_, image): &(u32, Image)| image));
            let file = self.file;
            file.read_many(&images, |at, bytes| {
                let decode = |bytes| {
                    decode_chunk(bytes).map_err(|reason| self.corrupt(images[at].extent, reason))
                };
                let chunk = bytes.and_then(decode);
                self.damage.extend(chunk.as_ref().err().cloned());
                visit(self, placed[at].0, chunk.as_ref().ok());
            })?;
        }
        Ok(())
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
            self.damage
                .push(self.corrupt(chunk.images[0].extent(), reason));
            return self.withhold(id);
        }
        for image in &chunk.images {
            self.map.space.prefetch(image.extent());
        }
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
                    let entry = self.slots.of(page).1;
                    entry.set_owner(owner);
                    entry.set_image(Some(image));
                } else {
                    self.map.ids.withhold(page);
                }
            }
        }
        self.map.ids.take_all(id, &taken);
        self.pages += taken.len();
    }

    /// Pages that were lost with their entries may still be pointed at, so their ids stay unused.
    fn withhold(&mut self, chunk: ChunkId) {
        self.map.ids.withhold_up_to(chunk);
    }
}
