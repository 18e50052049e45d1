//! Moves images: out of sparse blocks, into a given order, or to the front of the file.

use super::{Effort, SLACK_BYTES};
use crate::cache::PageCache;
use crate::error::Result;
use crate::file::{BATCH_BYTES, Image, ImageBatch, Placement};
use crate::map::ChunkId;
use crate::page::PageId;
use crate::pool::{Access, Flag};
use nought_disk::Purpose;
use nought_sync::Backoff;

/// These bound the time that a checkpoint or a close spends on moving images.
const MOST_EVACUATED_IMAGES: usize = 1 << 16;
const MOST_EVACUATED_BYTES: u64 = 256 << 20;

/// The progress of sliding all images to the front of the file, a step between two checkpoints.
/// The file grows by at most one step meanwhile.
pub struct Packing {
    next_offset: u64,
    step_bytes: u64,
    steps_left: u32,
}

impl PageCache {
    /// The stored pages of `chunk`, less those whose image is about to be replaced.
    fn clean_images(&self, chunk: ChunkId) -> impl Iterator<Item = (PageId, Image)> {
        chunk.pages().filter_map(|page| {
            let dirty = self.slots.latch(page)?.state().has(Flag::Dirty);
            Some((page, self.slots.entry(page)?.image().filter(|_| !dirty)?))
        })
    }

    /// Moves images out of sparse blocks, if the file has many. The next checkpoint frees them.
    pub fn evacuate(&self, effort: Effort) -> Result<()> {
        self.read_map()?;
        // How full the file must be to be left alone, and how full a region, in percent.
        let (file_percent, percent) = match effort {
            Effort::Busy | Effort::Routine => (65, 65),
            Effort::Thorough => (97, 96),
        };
        let (chunks, regions) = {
            let map = self.map.lock();
            let (live, held) = (map.space.live_bytes(), map.space.live_block_bytes());
            if held < live + SLACK_BYTES || live * 100 >= held * file_percent {
                return Ok(());
            }
            // The images take their new space before the checkpoint frees the old.
            let most_bytes = match effort {
                Effort::Busy => live / 16,
                Effort::Routine | Effort::Thorough => live,
            };
            let most_bytes = most_bytes.min(MOST_EVACUATED_BYTES);
            (
                map.ids.chunks(),
                map.space.sparsest_regions(percent, most_bytes),
            )
        };
        let mut sparse = Vec::new();
        for chunk in chunks {
            let _entries_stand_still = self.map.lock();
            let images = self.clean_images(chunk);
            sparse.extend(images.filter(|(_, image)| regions.touches(image.extent)));
            if sparse.len() >= MOST_EVACUATED_IMAGES {
                break;
            }
        }
        self.relocate(&sparse, Placement::Roomy)
    }

    /// Moves the images of `pages` to the end of the file, in the order given.
    pub fn lay_out(&self, pages: &[PageId]) -> Result<()> {
        self.read_map()?;
        let images = {
            let _entries_stand_still = self.map.lock();
            let image = |&page| Some((page, self.slots.entry(page)?.image()?));
            Vec::from_iter(pages.iter().filter_map(image))
        };
        self.relocate(&images, Placement::Before(0))
    }

    /// Plans to pack the file.
    pub fn begin_packing(&self) -> Packing {
        const STEPS: u32 = 8;
        let map = self.map.lock();
        Packing {
            next_offset: map.space.dense_prefix(),
            step_bytes: (map.space.live_bytes() / u64::from(STEPS)).max(4 * BATCH_BYTES as u64),
            // Writers may add images as fast as they are moved.
            steps_left: STEPS + 4,
        }
    }

    /// Moves the next images forward, and says whether there were any. A checkpoint must follow.
    pub fn pack_some(&self, packing: &mut Packing) -> Result<bool> {
        self.read_map()?;
        // The image that fills the step is kept, so none can later join from beyond those dropped.
        let keep_one_step = |images: &mut Vec<(PageId, Image)>| {
            images.sort_unstable_by_key(|(_, image)| image.extent.offset);
            let mut total = 0;
            images.retain(|(_, image)| {
                let has_room = total < packing.step_bytes;
                total += u64::from(image.extent.length);
                has_room
            });
        };
        let (mut images, mut kept) = (Vec::new(), 0);
        let chunks = self.map.lock().ids.chunks();
        for chunk in chunks {
            let mut map = self.map.lock();
            // The map's own images move by being written again.
            map.changed.insert(chunk);
            let ahead = |(_, image): &(PageId, Image)| image.extent.offset >= packing.next_offset;
            images.extend(self.clean_images(chunk).filter(ahead));
            drop(map);
            // A list of every image would outgrow the page map.
            if images.len() > 2 * kept + 1024 {
                keep_one_step(&mut images);
                kept = images.len();
            }
        }
        keep_one_step(&mut images);
        let (Some((_, last)), 1..) = (images.last(), packing.steps_left) else {
            return Ok(false);
        };
        packing.steps_left -= 1;
        packing.next_offset = last.extent.end();
        self.map.lock().space.rewind();
        let limit = images[0].1.extent.blocks().start;
        self.relocate(&images, Placement::Before(limit))?;
        Ok(true)
    }

    /// Copies images without decoding them. One that is replaced meanwhile, or damaged, stays, and so
    /// does a batch that cannot be read.
    fn relocate(&self, mut images: &[(PageId, Image)], placement: Placement) -> Result<()> {
        while !images.is_empty() {
            let mut total = 0;
            let count = images.iter().take_while(|(_, image)| {
                total += image.extent.length as usize;
                total <= BATCH_BYTES
            });
            let group;
            (group, images) = images.split_at(count.count());
            let sources = Vec::from_iter(group.iter().map(|&(_, image)| image));
            let mut contents = vec![None; group.len()];
            let keep = |at, bytes: Result<&[u8]>| contents[at] = bytes.ok().map(<[u8]>::to_vec);
            if let Err(error) = self.file.read_many(&sources, keep) {
                tracing::warn!(%error, "leaving unreadable images where they are");
                continue;
            }
            let (mut batch, mut moved) = (ImageBatch::default(), Vec::new());
            for (&(page, image), bytes) in group.iter().zip(contents) {
                let Some(bytes) = bytes else { continue };
                moved.push((page, image));
                batch.push(|out| {
                    out.extend_from_slice(&bytes);
                    image.label
                });
            }
            let runs = batch.place(&mut self.map.lock().space, placement);
            self.file.write(&mut batch, &runs, Purpose::Checkpoint)?;
            for (&(page, old), &new) in moved.iter().zip(batch.images()) {
                self.repoint(page, old, new);
            }
        }
        Ok(())
    }

    fn repoint(&self, page: PageId, old: Image, new: Image) {
        let (latch, entry) = self.slots.of(page);
        let mut backoff = Backoff::default();
        // The latch waits out a thread that is reading the old image.
        let _held = loop {
            match latch.try_shared(&self.readers, page, Access::Scan) {
                Some(held) => break held,
                None => backoff.wait(),
            }
        };
        let mut map = self.map.lock();
        if entry.image() == Some(old) {
            map.set_image(page, entry, Some(new));
        } else {
            map.space.release(new.extent);
        }
    }
}
