//! Builds a cache over a data file, from a stored page map or from nothing.

use crate::cache::PageCache;
use crate::coding::Malformed;
use crate::data_file::DataFile;
use crate::error::{Error, Result};
use crate::frames::{FRAME_STRIDE, Frames};
use crate::ids::{CHUNK_PAGES, ChunkId};
use crate::image::{BLOCK, Extent, Image};
use crate::latch::{MAX_FRAMES, Readers};
use crate::map::Map;
use crate::map_format::{Chunk, Manifest, Root, decode_chunk};
use crate::page::{Codec, PageId};
use crate::pool::Pool;
use crate::slots::Slots;
use crate::space::Space;
use crate::sync::{Mutex, RwLock};
use nought_disk::{Disk, File};
use std::sync::Arc;

/// Frames beyond the capacity, for when all the others are latched. They cost only addresses until
/// they are used, and suffice for thousands of threads.
const OVERDRAFT_FRAMES: usize = if cfg!(loom) { 4 } else { 32 << 10 };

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
        let capacity = (options.size_bytes / FRAME_STRIDE).clamp(1, MAX_FRAMES - OVERDRAFT_FRAMES);
        let frames = Frames::new(capacity + OVERDRAFT_FRAMES)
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
            damage: Vec::new(),
        };
        let payload = root.map_or(Ok(Vec::new()), |root| loading.load(root))?;
        let Loading {
            slots,
            mut map,
            damage,
            ..
        } = loading;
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
            file,
            writers: RwLock::new(()).into(),
            pool: Mutex::new(pool).into(),
            map: Mutex::new(map).into(),
            copies: Mutex::new(Vec::new()).into(),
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

    /// Accounts for a stored extent, or notes the damage.
    fn occupy(&mut self, extent: Extent) -> bool {
        let fits = extent.end() <= self.size && self.map.space.has_room_for(extent);
        if fits {
            self.map.space.occupy(extent);
        } else {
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
        for (number, image) in manifest.directories {
            self.map.stored.directories.insert(number, image);
            let chunk_id = |at| ChunkId(number * CHUNK_PAGES as u32 + at);
            match self.read_chunks(&[image])?.pop().flatten() {
                Some(directory) => {
                    let listed = (0..CHUNK_PAGES as u32)
                        .map(chunk_id)
                        .zip(*directory)
                        .filter_map(|(id, entry)| Some((id, entry?.1)));
                    self.load_chunks(listed.collect())?;
                }
                None => self.withhold(chunk_id(CHUNK_PAGES as u32 - 1)),
            }
        }
        Ok(manifest.payload)
    }

    /// Reads chunks, with `None` for each that is damaged.
    fn read_chunks(&mut self, images: &[Image]) -> Result<Vec<Option<Box<Chunk>>>> {
        let sound = Vec::from_iter((0..images.len()).filter(|&at| self.occupy(images[at].extent)));
        let wanted = Vec::from_iter(sound.iter().map(|&at| images[at]));
        let mut chunks = vec![None; images.len()];
        let file = self.file;
        file.read_many(&wanted, |at, bytes| {
            let decode = |bytes| {
                decode_chunk(bytes).map_err(|reason| self.corrupt(wanted[at].extent, reason))
            };
            match bytes.and_then(decode) {
                Ok(chunk) => chunks[sound[at]] = Some(Box::new(chunk)),
                Err(error) => self.damage.push(error),
            }
        })?;
        Ok(chunks)
    }

    fn load_chunks(&mut self, listed: Vec<(ChunkId, Image)>) -> Result<()> {
        let images = Vec::from_iter(listed.iter().map(|&(_, image)| image));
        for ((id, image), chunk) in listed.into_iter().zip(self.read_chunks(&images)?) {
            self.map.stored.chunks.insert(id.0, image);
            let Some(chunk) = chunk else {
                self.withhold(id);
                continue;
            };
            for (page, stored) in id.pages().zip(*chunk) {
                let Some((owner, image)) = stored.filter(|_| page != PageId::NONE) else {
                    continue;
                };
                if self.occupy(image.extent) {
                    self.map.ids.take(page, owner);
                    let entry = self.slots.of(page).1;
                    entry.set_owner(owner);
                    entry.set_image(Some(image));
                } else {
                    self.map.ids.withhold(page);
                }
            }
        }
        Ok(())
    }

    /// Pages that were lost with their entries may still be pointed at, so their ids stay unused.
    fn withhold(&mut self, chunk: ChunkId) {
        self.map.ids.withhold_up_to(chunk);
    }
}
