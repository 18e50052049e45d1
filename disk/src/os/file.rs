//! An open file of the operating system.
//!
//! Unless rings are demanded, a batch takes one only where its transfers can overlap. A single
//! transfer cannot, and is faster as one system call. Nor can a buffered write, which only copies to
//! the system's cache, and which on ext4 a ring would hand to a kernel thread.

use super::bounce::Bounce;
use super::counters::Counters;
use super::pins::Pins;
use crate::OpenMode;
use crate::interface::visit_all;
use crate::system::{
    Access, Directory, FileId, Files, Finished, Memory, Native, NativeDirectory, NativeRings,
    Rings, System, Transfer,
};
use crate::{
    Backend, Error, File, Mapping, PinGuard, Purpose, ReadRequest, RequestCounts, Result,
    WriteRequest,
};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

/// Where a file was opened.
pub(super) struct Origin {
    pub directory: Arc<NativeDirectory>,
    pub name: String,
    pub mode: OpenMode,
}

pub(super) struct OsFile {
    path: PathBuf,
    /// A temporary file has none.
    origin: Option<Origin>,
    file: fs::File,
    rings: Option<Arc<NativeRings>>,
    /// Present when the file is open for direct I/O.
    bounce: Option<Bounce>,
    counters: Counters,
    pins: Pins,
}

impl OsFile {
    pub fn new(
        path: PathBuf,
        origin: Option<Origin>,
        file: fs::File,
        rings: Option<Arc<NativeRings>>,
        direct_alignment: Option<usize>,
    ) -> Self {
        Self {
            path,
            origin,
            file,
            rings,
            bounce: direct_alignment.map(Bounce::new),
            counters: Counters::default(),
            pins: Pins::default(),
        }
    }

    pub fn id(&self) -> io::Result<FileId> {
        Native::id_of(&self.file)
    }

    /// A new descriptor of this very file.
    fn reopen(&self, access: Access) -> io::Result<fs::File> {
        let origin = self.origin.as_ref().ok_or(io::ErrorKind::Unsupported)?;
        let file = origin.directory.open_file(&origin.name, access)?;
        if Native::id_of(&file)? != self.id()? {
            return Err(io::Error::new(
                io::ErrorKind::NotFound,
                "it has been replaced",
            ));
        }
        Ok(file)
    }

    fn context<T>(&self, action: &'static str, result: io::Result<T>) -> Result<T> {
        result.map_err(|error| Error::new(action, &self.path, error))
    }

    /// The rings, if they are the way for a batch of `count` transfers.
    fn rings_for(&self, purpose: Purpose, count: usize) -> Option<&NativeRings> {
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
            transfer.run(
                |offset, buffer| Native::read_at(&self.file, offset, buffer),
                |offset, bytes| Native::write_at(&self.file, offset, bytes),
            )?;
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
        let is_reader = (self.origin.as_ref()).is_some_and(|origin| origin.mode == OpenMode::Read);
        let synced = match Native::sync_data(&self.file) {
            // Windows wants a handle that could write. It has tried nothing, so this is no retry.
            Err(error) if is_reader && error.kind() == io::ErrorKind::PermissionDenied => {
                (self.reopen(Access::Write)).and_then(|file| Native::sync_data(&file))
            }
            synced => synced,
        };
        self.context("sync", synced)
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
        match Native::punch_hole(&self.file, offset, length) {
            Err(error) if Native::is_unsupported(&error) => Ok(()),
            // Splitting an extent can itself need space.
            Err(error) if error.kind() == io::ErrorKind::StorageFull => Ok(()),
            result => self.context("shrink", result),
        }
    }

    fn allocate(&self, size: u64) -> Result<()> {
        self.context("grow", Native::allocate(&self.file, size))
    }

    fn map(&self, offset: u64, length: usize) -> Option<Box<dyn Mapping>> {
        Native::map(&self.file, offset, length)
    }

    fn pin(&self, number: u64) -> Result<PinGuard> {
        self.context("pin", self.pins.pin(number, || self.reopen(Access::Read)))
    }

    fn is_pinned(&self, numbers: Range<u64>) -> Result<bool> {
        self.context("find the pins of", self.pins.is_pinned(&self.file, numbers))
    }
}
