//! An open file of the operating system.

use super::bounce::Bounce;
use super::memory::FileMapping;
use super::ring::RingPool;
use super::system;
use super::transfer::{Finished, Memory, Transfer};
use crate::interface::visit_all;
use crate::{Error, File, Mapping, ReadRequest, Result, WriteRequest};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io, slice};

pub(super) struct OsFile {
    path: PathBuf,
    file: fs::File,
    rings: Option<Arc<RingPool>>,
    /// Present when the file is open for direct I/O.
    bounce: Option<Bounce>,
}

impl OsFile {
    pub fn new(
        path: PathBuf,
        file: fs::File,
        rings: Option<Arc<RingPool>>,
        direct_alignment: Option<usize>,
    ) -> Self {
        Self {
            path,
            file,
            rings,
            bounce: direct_alignment.map(Bounce::new),
        }
    }

    /// Whether `status` is that of this very file.
    pub fn is(&self, status: &rustix::fs::Stat) -> io::Result<bool> {
        let own = rustix::fs::fstat(&self.file)?;
        Ok((own.st_dev, own.st_ino) == (status.st_dev, status.st_ino))
    }

    fn context<T>(&self, action: &'static str, result: io::Result<T>) -> Result<T> {
        result.map_err(|error| Error::new(action, &self.path, error))
    }

    /// Completes the transfers, through a ring if there are several and one is free.
    fn run(&self, transfers: &mut [Transfer<'_>], finished: &mut Finished<'_>) -> io::Result<()> {
        if transfers.len() > 1
            && let Some(rings) = &self.rings
            && let Some(result) = rings.run(&self.file, transfers, finished)
        {
            return result;
        }
        for (index, transfer) in transfers.iter_mut().enumerate() {
            transfer.run(&self.file)?;
            finished(index, transfer.moved());
        }
        Ok(())
    }

    fn read_buffered(
        &self,
        requests: &mut [ReadRequest<'_>],
        finished: &mut Finished<'_>,
    ) -> io::Result<()> {
        let mut transfers: Vec<Transfer<'_>> = requests
            .iter_mut()
            .map(|read| Transfer::new(Memory::Read(read.buffer), read.offset, 1))
            .collect();
        self.run(&mut transfers, finished)?;
        let counts: Vec<usize> = transfers.iter().map(|transfer| transfer.done).collect();
        for (request, count) in requests.iter_mut().zip(counts) {
            request.filled = count;
        }
        Ok(())
    }

    /// A buffered write only copies to the system's cache, so there is nothing to overlap, and on
    /// ext4 a ring would hand each one to a kernel thread.
    fn write_buffered(&self, requests: &[WriteRequest<'_>]) -> io::Result<()> {
        for write in requests {
            Transfer::new(Memory::Write(write.bytes), write.offset, 1).run(&self.file)?;
        }
        Ok(())
    }
}

impl File for OsFile {
    fn path(&self) -> &Path {
        &self.path
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        if self.bounce.is_some() {
            let mut request = ReadRequest {
                offset,
                buffer,
                filled: 0,
            };
            self.read_batch(slice::from_mut(&mut request))?;
            return Ok(request.filled);
        }
        let mut transfer = Transfer::new(Memory::Read(buffer), offset, 1);
        self.context("read", transfer.run(&self.file))?;
        Ok(transfer.done)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.write_batch(&[WriteRequest { offset, bytes }])
    }

    fn read_batch(&self, requests: &mut [ReadRequest<'_>]) -> Result<()> {
        self.read_each(requests, &mut |_, _| {})
    }

    fn read_each(&self, requests: &mut [ReadRequest<'_>], visit: &mut Finished<'_>) -> Result<()> {
        let result = match &self.bounce {
            Some(bounce) => bounce
                .read(requests, |transfers| self.run(transfers, &mut |_, _| {}))
                .map(|()| visit_all(requests, visit)),
            None => self.read_buffered(requests, visit),
        };
        self.context("read", result)
    }

    fn write_batch(&self, requests: &[WriteRequest<'_>]) -> Result<()> {
        let result = match &self.bounce {
            Some(bounce) => bounce.write(requests, |transfers| self.run(transfers, &mut |_, _| {})),
            None => self.write_buffered(requests),
        };
        self.context("write", result)
    }

    fn sync(&self) -> Result<()> {
        self.context("sync", self.file.sync_data())
    }

    fn size(&self) -> Result<u64> {
        self.context("measure", self.file.metadata().map(|status| status.len()))
    }

    fn set_size(&self, size: u64) -> Result<()> {
        self.context("resize", self.file.set_len(size))
    }

    fn discard(&self, offset: u64, length: u64) -> Result<()> {
        if length == 0 {
            return Ok(());
        }
        self.context("shrink", system::punch_hole(&self.file, offset, length))
    }

    fn allocate(&self, size: u64) -> Result<()> {
        match system::reserve(&self.file, 0, size) {
            Err(error) if error.kind() == io::ErrorKind::Unsupported => self.set_size(size),
            result => self.context("grow", result),
        }
    }

    fn map(&self, offset: u64, length: usize) -> Option<Box<dyn Mapping>> {
        // A store into a mapping has no way to report a full disk, other than a fatal signal.
        if !system::overwrites_in_place(&self.file) {
            return None;
        }
        system::reserve(&self.file, offset, length as u64).ok()?;
        Some(Box::new(FileMapping::new(&self.file, offset, length).ok()?))
    }
}
