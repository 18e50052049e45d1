//! Reads and writes images. After one failed write or sync, it writes no more.

use super::batch::ImageBatch;
use super::counters::Counters;
use super::image::{BLOCK, Extent, Image, MAX_FILE_SIZE};
use crate::error::{Error, Result};
use nought_disk::{Disk, File, Purpose, ReadRequest, RequestCounts, WriteRequest};
use std::io;
use std::path::Path;
use std::sync::{Arc, OnceLock};

/// Where a read-only cache puts its images: offsets from `base` on lie in a temporary file.
struct Spill {
    disk: Arc<dyn Disk>,
    base: u64,
    file: OnceLock<Arc<dyn File>>,
}

impl Spill {
    fn file(&self) -> nought_disk::Result<&dyn File> {
        if let Some(file) = self.file.get() {
            return Ok(&**file);
        }
        let file = self.disk.temporary()?;
        Ok(&**self.file.get_or_init(|| file))
    }
}

pub(crate) struct DataFile {
    file: Arc<dyn File>,
    spill: Option<Spill>,
    failure: OnceLock<Error>,
    pub(crate) counters: Counters,
}

/// Dropped only if a change to the file panics, which counts as its failure.
struct Unfinished<'a>(&'a DataFile);

impl Drop for Unfinished<'_> {
    fn drop(&mut self) {
        self.0.fail(Error::Panicked);
    }
}

impl DataFile {
    /// With `spill`, the file is never written, and the offsets from the one given are elsewhere.
    pub(crate) fn new(file: Arc<dyn File>, spill: Option<(Arc<dyn Disk>, u64)>) -> Self {
        let spill = spill.map(|(disk, base)| Spill {
            disk,
            base,
            file: OnceLock::new(),
        });
        Self {
            file,
            spill,
            failure: OnceLock::new(),
            counters: Counters::default(),
        }
    }

    pub(crate) fn path(&self) -> &Path {
        self.file.path()
    }

    pub(crate) fn request_counts(&self) -> RequestCounts {
        let spill = self.spill.as_ref().and_then(|spill| spill.file.get());
        let files = spill.into_iter().chain([&self.file]);
        files.map(|file| file.request_counts()).sum()
    }

    pub(crate) fn failure(&self) -> Option<&Error> {
        self.failure.get()
    }

    pub(crate) fn fail(&self, error: Error) -> Error {
        self.failure.get_or_init(|| error).clone()
    }

    pub(crate) fn healthy(&self) -> Result<()> {
        self.failure().cloned().map_or(Ok(()), Err)
    }

    /// Whether the file that images go to is open. If it cannot be opened for want of a descriptor,
    /// that is no failure: a later call tries again.
    pub(crate) fn is_open(&self) -> bool {
        match self.spill.as_ref().map(Spill::file) {
            Some(Err(error)) if error.is_shortage() => false,
            Some(Err(error)) => {
                self.fail(error.into());
                false
            }
            _ => true,
        }
    }

    /// Makes one change to the file, unless an earlier one has failed.
    pub(crate) fn change(
        &self,
        change: impl FnOnce(&dyn File) -> nought_disk::Result<()>,
    ) -> Result<()> {
        self.healthy()?;
        let (file, _) = self.locate(u64::MAX).map_err(|error| self.fail(error))?;
        let unfinished = Unfinished(self);
        let result = change(file);
        std::mem::forget(unfinished);
        result.map_err(|error| self.fail(error.into()))
    }

    /// The file that holds `offset`, and the offset at which that file starts.
    fn locate(&self, offset: u64) -> Result<(&dyn File, u64)> {
        match &self.spill {
            Some(spill) if offset >= spill.base => Ok((spill.file()?, spill.base)),
            _ => Ok((&*self.file, 0)),
        }
    }

    /// Writes a placed batch, padding each run to whole blocks.
    pub(crate) fn write(
        &self,
        batch: &mut ImageBatch,
        runs: &[Extent],
        purpose: Purpose,
    ) -> Result<()> {
        if runs.iter().any(|run| run.end() > MAX_FILE_SIZE) {
            let cause = io::ErrorKind::FileTooLarge.into();
            return Err(self.fail(nought_disk::Error::new("grow", self.path(), cause).into()));
        }
        let padded = |run: &Extent| u64::from(run.length).next_multiple_of(BLOCK) as usize;
        let bytes = &mut batch.bytes;
        let (mut from, mut to) = (bytes.len(), runs.iter().map(padded).sum());
        bytes.resize(to, 0);
        for run in runs.iter().rev() {
            let length = run.length as usize;
            (from, to) = (from - length, to - padded(run));
            if from != to {
                bytes.copy_within(from..from + length, to);
            }
            bytes[to + length..to + padded(run)].fill(0);
        }
        let base = self.spill.as_ref().map_or(0, |spill| spill.base);
        let mut rest = &bytes[..];
        let requests = Vec::from_iter(runs.iter().map(|run| {
            let bytes;
            (bytes, rest) = rest.split_at(padded(run));
            let offset = run.offset - base;
            WriteRequest { offset, bytes }
        }));
        self.change(|file| match purpose {
            Purpose::Checkpoint => file.write_checkpoint(&requests),
            _ => file.write_batch(&requests),
        })?;
        self.counters.wrote(bytes.len());
        Ok(())
    }

    /// Reads an extent into the front of `buffer`, and checks it.
    pub(crate) fn read<'a>(
        &self,
        extent: Extent,
        checksum: u32,
        buffer: &'a mut Vec<u8>,
    ) -> Result<&'a [u8]> {
        let length = extent.length as usize;
        if buffer.len() < length {
            buffer.resize(length, 0);
        }
        let (file, base) = self.locate(extent.offset)?;
        let filled = file.read_at(extent.offset - base, &mut buffer[..length])?;
        self.verify(extent, checksum, &buffer[..filled])
    }

    /// Reads images with overlapping requests, and hands each, checked, to `visit`, in any order.
    pub(crate) fn read_many(
        &self,
        images: &[Image],
        mut visit: impl FnMut(usize, Result<&[u8]>),
    ) -> Result<()> {
        let total = images.iter().map(|image| image.extent.length as usize);
        let mut bytes = vec![0; total.sum()];
        let mut rest = &mut bytes[..];
        let mut requests = Vec::with_capacity(images.len());
        for Image { extent, .. } in images {
            let buffer;
            (buffer, rest) = rest.split_at_mut(extent.length as usize);
            requests.push(ReadRequest {
                offset: extent.offset,
                buffer,
                filled: 0,
            });
        }
        let spilled = |offset| {
            self.spill
                .as_ref()
                .is_some_and(|spill| offset >= spill.base)
        };
        let mut first = 0;
        for group in requests.chunk_by_mut(|a, b| spilled(a.offset) == spilled(b.offset)) {
            let (file, base) = self.locate(group[0].offset)?;
            group.iter_mut().for_each(|request| request.offset -= base);
            file.read_each(group, &mut |index, bytes| {
                let image = images[first + index];
                visit(
                    first + index,
                    self.verify(image.extent, image.checksum, bytes),
                );
            })?;
            first += group.len();
        }
        Ok(())
    }

    fn verify<'a>(&self, extent: Extent, checksum: u32, bytes: &'a [u8]) -> Result<&'a [u8]> {
        self.counters.read(bytes.len());
        let reason = if bytes.len() < extent.length as usize {
            "the file ends inside an image"
        } else if crc32fast::hash(bytes) != checksum {
            "an image does not match its checksum"
        } else {
            return Ok(bytes);
        };
        Err(Error::corrupt(self.path(), extent.offset, reason))
    }
}
