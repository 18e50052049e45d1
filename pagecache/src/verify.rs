//! Holds the data file against the page map, whatever is in the cache.

use crate::cache::PageCache;
use crate::error::{Error, Result};
use crate::file::Image;
use crate::page::{Owner, PAGE_SIZE};
use std::collections::BTreeMap;

impl PageCache {
    /// Reads and decodes every image, and checks that no file space has leaked. Returns the damage
    /// found, each with the owner it affects. No checkpoint or reclamation may run meanwhile.
    pub fn verify(&self) -> Result<Vec<(Option<Owner>, Error)>> {
        let mut found = Vec::from_iter(self.map_damage()?.into_iter().map(|error| (None, error)));
        let is_map_valid = found.is_empty();
        let mut scratch = Box::new([0; PAGE_SIZE]);
        let chunks = self.map.lock().ids.chunks();
        for chunk in chunks {
            let stored = {
                let _entries_stand_still = self.map.lock();
                let stored = |page| Some((page, self.slots.entry(page)?.image()?));
                Vec::from_iter(chunk.pages().filter_map(stored))
            };
            let images = Vec::from_iter(stored.iter().map(|&(_, image)| image));
            let mut damaged = BTreeMap::new();
            self.file.read_many(&images, |at, bytes| {
                let (page, image) = stored[at];
                let decoded = bytes.and_then(|bytes| {
                    let decoded = self.codec.decode(bytes, &mut scratch);
                    decoded.map_err(|reason| self.corrupt(page, reason.0))
                });
                if let Err(error) = decoded {
                    // An image that was replaced meanwhile may rightly have been overwritten.
                    let _entries_stand_still = self.map.lock();
                    let entry = self.slots.of(page).1;
                    if entry.image() == Some(image) {
                        damaged.insert(page, (Some(entry.owner()), error));
                    }
                }
            })?;
            found.extend(damaged.into_values());
        }
        if is_map_valid {
            found.extend(self.verify_map()?.into_iter().map(|error| (None, error)));
        }
        Ok(found)
    }

    fn verify_map(&self) -> Result<Vec<Error>> {
        let mut found = Vec::new();
        let mut parts = Vec::new();
        {
            let _no_write_in_flight = self.writers.write();
            let map = self.map.lock();
            let pages = map.ids.chunks().flat_map(|chunk| chunk.pages());
            let images = pages.filter_map(|page| self.slots.entry(page)?.image());
            let extents = images.map(|image| image.extent).chain(map.stored.extents());
            let accountable = self.file.failure().is_none();
            if accountable && !map.space.holds_exactly(extents) {
                let reason = "the space in use differs from the images in the page map";
                found.push(Error::corrupt(self.file.path(), 0, reason));
            }
            let stored = map
                .stored
                .chunks
                .values()
                .chain(map.stored.directories.values());
            parts.extend(stored.map(
                |&Image {
                     extent, checksum, ..
                 }| (extent, checksum),
            ));
            if let Some(root) = map.stored.root {
                parts.extend(root.extents().map(|extent| (extent, root.checksum)));
            }
        }
        let mut buffer = Vec::new();
        for (extent, checksum) in parts {
            match self.file.read(extent, checksum, &mut buffer) {
                Err(error @ Error::Corrupt(_)) => found.push(error),
                other => drop(other?),
            }
        }
        Ok(found)
    }
}
