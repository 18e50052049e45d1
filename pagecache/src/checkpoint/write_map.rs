//! Writes the frozen page map: its changed chunks, their directories, and the manifest.

use super::Checkpoint;
use crate::error::Result;
use crate::file::{BATCH_BYTES, Image, ImageBatch, Placement};
use crate::map::{CHUNK_PAGES, Chunk, MAP_OWNER, Manifest, Root, encode_chunk};
use crate::page::Label;
use nought_disk::Purpose;
use std::collections::BTreeSet;

impl Checkpoint {
    pub(super) fn write_map(&self, payload: Vec<u8>) -> Result<Root> {
        let map = &self.cache.map;
        let frozen = std::mem::take(&mut map.lock().frozen);
        let numbers = BTreeSet::from_iter(frozen.keys().map(|id| id.0 / CHUNK_PAGES as u32));
        let chunks = self.write_chunks(frozen.into_iter().map(|(id, chunk)| (id.0, *chunk)))?;
        map.lock().stored.chunks.extend(chunks);

        let directories = self.write_chunks(numbers.into_iter().map(|number| {
            let chunks = &map.lock().stored.chunks;
            let image = |at| chunks.get(&(number * CHUNK_PAGES as u32 + at as u32));
            (
                number,
                std::array::from_fn(|at| Some((MAP_OWNER, *image(at)?))),
            )
        }))?;
        let directories = {
            let stored = &mut map.lock().stored.directories;
            stored.extend(directories);
            stored
                .iter()
                .map(|(&number, &image)| (number, image))
                .collect()
        };

        // Each copy has blocks of its own, so that one bad block cannot take both.
        let manifest = Manifest {
            directories,
            payload,
        }
        .encode();
        let write_copy = || {
            let mut batch = ImageBatch::default();
            batch.push(|out| {
                out.extend_from_slice(&manifest);
                Label::RAW
            });
            self.write_batch(batch).map(|images| images[0])
        };
        let copies = [write_copy()?, write_copy()?];
        let root = Root {
            offsets: copies.map(|image| image.extent.offset),
            length: copies[0].extent.length,
            checksum: copies[0].checksum,
        };
        map.lock().stored.root = Some(root);
        Ok(root)
    }

    /// Writes the chunks that have any entry.
    fn write_chunks(
        &self,
        chunks: impl Iterator<Item = (u32, Chunk)>,
    ) -> Result<Vec<(u32, Image)>> {
        let (mut numbers, mut images) = (Vec::new(), Vec::new());
        let mut batch = ImageBatch::default();
        for (number, chunk) in chunks.filter(|(_, chunk)| chunk.iter().any(Option::is_some)) {
            numbers.push(number);
            batch.push(|out| {
                encode_chunk(&chunk, out);
                Label::RAW
            });
            if batch.size_bytes() >= BATCH_BYTES {
                images.extend(self.write_batch(std::mem::take(&mut batch))?);
            }
        }
        if batch.size_bytes() > 0 {
            images.extend(self.write_batch(batch)?);
        }
        Ok(numbers.into_iter().zip(images).collect())
    }

    fn write_batch(&self, mut batch: ImageBatch) -> Result<Vec<Image>> {
        let runs = {
            let space = &mut self.cache.map.lock().space;
            let runs = batch.place(space, Placement::Early);
            runs.iter().for_each(|&run| space.freeze_also(run));
            runs
        };
        self.cache
            .file
            .write(&mut batch, &runs, Purpose::Checkpoint)?;
        Ok(batch.images().to_vec())
    }
}
