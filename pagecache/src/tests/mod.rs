//! The cache on a simulated disk, with pages that hold a number.

#[cfg(not(loom))]
mod background;
#[cfg(not(loom))]
mod behaviour;
#[cfg(not(loom))]
mod charges;
#[cfg(not(loom))]
mod image_cache;
#[cfg(loom)]
mod models;
#[cfg(not(loom))]
mod slices;
#[cfg(not(loom))]
mod space;

use crate::pool::FRAME_STRIDE;
use crate::{
    Access, CacheOptions, Codec, Directory, Label, Page, PageCache, PageId, Pages, Part, Root,
};
use nought_coding::Malformed;
use nought_disk::{Disk, OpenMode, SimDisk, Usage};
use std::sync::Arc;

/// Stores a page's number in an image whose length depends on it.
struct Numbers;

fn number_of(page: &Page) -> u64 {
    u64::from_le_bytes(*page.first_chunk().unwrap())
}

impl Codec for Numbers {
    fn encode(&self, page: &Page, image: &mut Vec<u8>) -> Label {
        image.extend(&page[..8 + (number_of(page) * 997 % 3000) as usize]);
        Label::RAW
    }

    fn decode(&self, image: &[u8], page: &mut Page) -> Result<(), Malformed> {
        page[..image.len()].copy_from_slice(image);
        Ok(())
    }

    /// Position 0 has the number, and position 1 the rest. A multiple of 5 is not sliced.
    fn directory(&self, image: &[u8]) -> Option<Directory> {
        let slices = [(0, 0..8), (1, 8..image.len())];
        (image.len() > 8 && u64::from_le_bytes(*image.first_chunk()?) % 5 != 0).then(|| Directory {
            prefix_length: 0,
            slices: slices.into_iter().collect(),
        })
    }
}

fn try_open(
    disk: &SimDisk,
    root: Option<Root>,
    frames: usize,
    read_only: bool,
) -> crate::Result<Arc<PageCache>> {
    let mode = if root.is_some() {
        OpenMode::Write
    } else {
        OpenMode::Create
    };
    let file = disk.open("data", mode, Usage::Pages)?;
    disk.sync()?;
    let options = CacheOptions {
        size_bytes: frames * FRAME_STRIDE,
        reserved_blocks: 1,
        read_only: read_only.then(|| Arc::new(disk.clone()) as Arc<dyn Disk>),
        codec: Box::new(Numbers),
    };
    Ok(PageCache::open(file, root, options)?.0)
}

fn open(disk: &SimDisk, root: Option<Root>, frames: usize) -> Arc<PageCache> {
    try_open(disk, root, frames, false).unwrap()
}

fn allocate(pages: &Pages, number: u64) -> PageId {
    let mut page = pages.allocate().unwrap();
    page[..8].copy_from_slice(&number.to_le_bytes());
    page.id()
}

fn read(pages: &Pages, id: PageId) -> u64 {
    number_of(&pages.read(id, Access::Point).unwrap())
}

/// As [`read`], without asking for the whole page.
fn get(pages: &Pages, id: PageId) -> u64 {
    match pages.read_part(id, Access::Point, |_| 0).unwrap() {
        Part::Page(page) => number_of(&page),
        Part::Slice(slice) => u64::from_le_bytes(*slice.bytes().first_chunk().unwrap()),
    }
}

fn add(pages: &Pages, id: PageId, amount: u64) {
    let mut page = pages.write(id).unwrap();
    let sum = number_of(&page) + amount;
    page[..8].copy_from_slice(&sum.to_le_bytes());
}
