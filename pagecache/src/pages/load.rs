//! A miss: reads a page's image, and decodes it into a frame.

use crate::cache::PageCache;
use crate::error::{Error, Result};
use crate::eviction::Purpose;
use crate::file::Image;
use crate::page::{Owner, PageId};
use crate::pool::{Access, Exclusive};
use nought_coding::Malformed;
use std::cell::RefCell;
use std::sync::atomic::Ordering::Relaxed;

impl PageCache {
    /// Makes a latched page resident.
    pub(super) fn load(&self, page: PageId, latch: &Exclusive<'_>, purpose: Purpose) -> Result<()> {
        thread_local!(static BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });
        if latch.latch().state().frame().is_some() {
            return Ok(());
        }
        let image = self.image_of(page)?;
        let load = |buffer: &mut Vec<u8>| {
            let bytes = self.file.read(image.extent, image.checksum, buffer);
            // Once the cache is closed, another may have the file and reuse the image's place.
            let bytes = bytes.map_err(|error| self.unless_closed(error))?;
            self.install(page, latch, bytes, purpose)
        };
        // Loom's threads share one real thread, and a thread that is ending has no buffer.
        if !cfg!(loom)
            && let Ok(loaded) = BUFFER.try_with(|buffer| load(&mut buffer.borrow_mut()))
        {
            return loaded;
        }
        load(&mut Vec::new())
    }

    /// The image of an absent page, whose latch the caller holds.
    pub(super) fn image_of(&self, page: PageId) -> Result<Image> {
        let image = self.slots.of(page).1.image();
        image.ok_or_else(|| self.corrupt(page, "it has no image"))
    }

    pub(super) fn unless_closed(&self, error: Error) -> Error {
        if self.closed.load(Relaxed) {
            Error::Closed
        } else {
            error
        }
    }

    pub(super) fn install(
        &self,
        page: PageId,
        latch: &Exclusive<'_>,
        image: &[u8],
        purpose: Purpose,
    ) -> Result<()> {
        let mut frame = self.take_frame(purpose, Some((page, latch)))?;
        let bytes = self.frames.bytes(&mut frame);
        // Decoders make small writes, each of which would wait for its own line. Stores fetch
        // the lines together, where so many prefetches would be dropped.
        bytes.iter_mut().step_by(64).for_each(|byte| *byte = 0);
        match self.codec.decode(image, bytes) {
            Ok(()) => {
                frame.attach(latch);
                self.absent.fetch_sub(1, Relaxed);
                Ok(())
            }
            Err(Malformed(reason)) => {
                self.pool.lock().give_back(frame);
                Err(self.corrupt(page, reason))
            }
        }
    }

    /// Loads those of `pages` that are absent and not latched, with overlapping reads. A failure is
    /// left for the read that needs the page to meet.
    pub(super) fn fetch(&self, owner: Owner, pages: impl Iterator<Item = PageId>) {
        let mut wanted: Vec<(PageId, Exclusive<'_>)> = Vec::new();
        let mut images: Vec<Image> = Vec::new();
        for page in pages {
            let _met_later = self.read_entry(page);
            let Some(latch) = self.slots.latch(page) else {
                continue;
            };
            if latch.state().frame().is_none()
                && let Some(held) = latch.try_exclusive(&self.readers, page, Access::Scan)
                && let (entry, None) = (self.slots.of(page).1, latch.state().frame())
                && entry.owner() == owner
                && let Some(image) = entry.image()
            {
                wanted.push((page, held));
                images.push(image);
                // More would push each other out of probation before they are used.
                if wanted.len() >= (self.capacity / 16).min(128) {
                    break;
                }
            }
        }
        if !images.is_empty() {
            let _met_later = self.file.read_many(&images, |at, image| {
                let (page, latch) = &wanted[at];
                let _met_later =
                    image.and_then(|image| self.install(*page, latch, image, Purpose::Read));
            });
        }
    }
}
