//! An open file of the operating system.
//!
//! Unless rings are demanded, a batch takes one only where its transfers can overlap. A single
//! transfer cannot, and is faster as one system call. Nor can a buffered write, which only copies to
//! the system's cache, and which on ext4 a ring would hand to a kernel thread.

use super::bounce::Bounce;
use super::counters::Counters;
use super::memory::FileMapping;
use super::ring::RingPool;
use super::system;
use super::transfer::{Finished, Memory, Transfer};
use crate::interface::visit_all;
use crate::{
    Backend, Error, File, Mapping, Purpose, ReadRequest, RequestCounts, Result, WriteRequest,
};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

pub(super) struct OsFile {
    path: PathBuf,
    file: fs::File,
    rings: Option<Arc<RingPool>>,
    /// Present when the file is open for direct I/O.
    bounce: Option<Bounce>,
    counters: Counters,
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
            counters: Counters::default(),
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

    /// The rings, if they are the way for a batch of `count` transfers.
    fn rings_for(&self, purpose: Purpose, count: usize) -> Option<&RingPool> {
        let is_read = matches!(purpose, Purpose::Miss | Purpose::ReadAhead);
        let overlaps = count > 1 && (is_read || self.bounce.is_some());
        let rings = self.rings.as_deref();
        rings.filter(|rings| overlaps || rings.is_demanded())
    }

    fn run(
        &self,
        purpose: Purpose,
        transfers: &mut [Transfer<'_>],
        finished: &mut Finished<'_>,
    ) -> io::Result<()> {
        let count = transfers.len();
        if let Some(rings) = self.rings_for(purpose, count)
            && let Some(result) = rings.run(&self.file, transfers, finished)
        {
            self.counters.add(purpose, Backend::Uring, count);
            return result;
        }
        self.counters.add(purpose, Backend::Posix, count);
        for (index, transfer) in transfers.iter_mut().enumerate() {
            transfer.run(&self.file)?;
            finished(index, transfer.moved());
        }
        Ok(())
    }

    /// As [`OsFile::run`], with no one to tell of each transfer.
    fn run_all(&self, purpose: Purpose, transfers: &mut [Transfer<'_>]) -> io::Result<()> {
        self.run(purpose, transfers, &mut |_, _| {})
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
        self.run(Purpose::ReadAhead, &mut transfers, finished)?;
        let counts: Vec<usize> = transfers.iter().map(|transfer| transfer.done).collect();
        for (request, count) in requests.iter_mut().zip(counts) {
            request.filled = count;
        }
        Ok(())
    }

    fn write(&self, purpose: Purpose, requests: &[WriteRequest<'_>]) -> Result<()> {
        let result = match (&self.bounce, requests) {
            (Some(bounce), _) => bounce.write(requests, |batch| self.run_all(purpose, batch)),
            (None, [only]) => self.run_all(purpose, &mut [buffered_write(only)]),
            (None, _) => {
                let mut batch = Vec::from_iter(requests.iter().map(buffered_write));
                self.run_all(purpose, &mut batch)
            }
        };
        self.context("write", result)
    }
}

fn buffered_write<'a>(request: &WriteRequest<'a>) -> Transfer<'a> {
    Transfer::new(Memory::Write(request.bytes), request.offset, 1)
}

impl File for OsFile {
    fn path(&self) -> &Path {
        &self.path
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        if let Some(bounce) = &self.bounce {
            let mut request = [ReadRequest {
                offset,
                buffer,
                filled: 0,
            }];
            let result = bounce.read(&mut request, |batch| self.run_all(Purpose::Miss, batch));
            return self.context("read", result.map(|()| request[0].filled));
        }
        let mut transfer = [Transfer::new(Memory::Read(buffer), offset, 1)];
        self.context("read", self.run_all(Purpose::Miss, &mut transfer))?;
        Ok(transfer[0].done)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.write_checkpoint(&[WriteRequest { offset, bytes }])
    }

    fn read_batch(&self, requests: &mut [ReadRequest<'_>]) -> Result<()> {
        self.read_each(requests, &mut |_, _| {})
    }

    fn read_each(&self, requests: &mut [ReadRequest<'_>], visit: &mut Finished<'_>) -> Result<()> {
        let result = match &self.bounce {
            Some(bounce) => bounce
                .read(requests, |batch| self.run_all(Purpose::ReadAhead, batch))
                .map(|()| visit_all(requests, visit)),
            None => self.read_buffered(requests, visit),
        };
        self.context("read", result)
    }

    fn write_batch(&self, requests: &[WriteRequest<'_>]) -> Result<()> {
        self.write(Purpose::WriteBack, requests)
    }

    fn write_checkpoint(&self, requests: &[WriteRequest<'_>]) -> Result<()> {
        self.write(Purpose::Checkpoint, requests)
    }

    fn request_counts(&self) -> RequestCounts {
        self.counters.total()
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
