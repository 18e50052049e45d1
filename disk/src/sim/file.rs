//! An open file of the simulated disk.

use super::crash_outcome::CrashOutcome;
use super::directory::Node;
use super::inode::Inode;
use super::pins::HandleId;
use super::{CallKind, Fault, SimDisk, State};
use crate::pin::check_number;
use crate::{Error, File, PinGuard, ReadRequest, Result, WriteRequest};
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

pub(super) struct SimFile {
    pub disk: SimDisk,
    pub path: PathBuf,
    pub node: Node,
    pub id: HandleId,
    pub is_writable: bool,
}

impl SimFile {
    /// Counts a call and runs `body`, which is told of any fault and returns it to fail the call.
    fn call<T>(
        &self,
        kind: CallKind,
        range: Range<u64>,
        body: impl FnOnce(&mut State, &mut Inode, Option<Fault>) -> std::result::Result<T, Fault>,
    ) -> Result<T> {
        let context = |error| Error::new(kind.verb(), &self.path, error);
        let is_change = matches!(
            kind,
            CallKind::Write | CallKind::SetSize | CallKind::Discard
        );
        if is_change && !self.is_writable {
            return Err(context(io::ErrorKind::PermissionDenied.into()));
        }
        let mut state = self.disk.state.lock();
        let mut inode = self.node.lock();
        let fault = state.plan.next_call(kind);
        let outcome = match fault {
            Some(Fault::PowerCut) if state.plan.hit.is_some() => Err(Fault::PowerCut),
            _ => body(&mut state, &mut inode, fault),
        };
        outcome.map_err(|fault| context(state.plan.fail(fault, kind, &inode.name, range)))
    }

    /// A call that needs no space, and does nothing if it fails.
    fn simple_call<T>(
        &self,
        kind: CallKind,
        range: Range<u64>,
        body: impl FnOnce(&mut Inode) -> T,
    ) -> Result<T> {
        self.call(kind, range, |_, inode, fault| match fault {
            None | Some(Fault::Full) => Ok(body(inode)),
            Some(fault) => Err(fault),
        })
    }
}

impl File for SimFile {
    fn path(&self) -> &Path {
        &self.path
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let range = offset..offset.saturating_add(buffer.len() as u64);
        self.simple_call(CallKind::Read, range, |inode| inode.read(offset, buffer))
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        let length = bytes.len() as u64;
        let range = offset..offset + length;
        self.call(CallKind::Write, range.clone(), |state, inode, fault| {
            let count = match fault {
                None => length,
                Some(Fault::Full) => inode.visible.room(&range),
                Some(_) => {
                    [0, length, state.random.u64(..=length)][usize::from(state.random.u8(..3))]
                }
            };
            inode.write(offset, &bytes[..count as usize]);
            match fault {
                Some(fault) if fault != Fault::Full || count < length => Err(fault),
                _ => Ok(()),
            }
        })
    }

    fn read_batch(&self, requests: &mut [ReadRequest<'_>]) -> Result<()> {
        for request in requests {
            request.filled = self.read_at(request.offset, request.buffer)?;
        }
        Ok(())
    }

    fn write_batch(&self, requests: &[WriteRequest<'_>]) -> Result<()> {
        let mut requests = requests.to_vec();
        self.disk.state.lock().random.shuffle(&mut requests);
        for request in requests {
            self.write_at(request.offset, request.bytes)?;
        }
        Ok(())
    }

    fn sync(&self) -> Result<()> {
        self.call(CallKind::Sync, 0..0, |state, inode, fault| match fault {
            Some(Fault::PowerCut) => Err(Fault::PowerCut),
            Some(Fault::Io) => {
                inode.settle(&mut CrashOutcome::new(&mut state.random));
                Err(Fault::Io)
            }
            None | Some(Fault::Full | Fault::Shortage) => {
                if !state.ignores_sync(Some(inode)) {
                    inode.sync();
                }
                Ok(())
            }
        })
    }

    fn size(&self) -> Result<u64> {
        self.simple_call(CallKind::Size, 0..0, |inode| inode.visible.size)
    }

    fn set_size(&self, size: u64) -> Result<()> {
        self.call(
            CallKind::SetSize,
            size..size,
            |_, inode, fault| match fault {
                Some(fault) if fault != Fault::Full || size > inode.visible.size => Err(fault),
                _ => {
                    inode.set_size(size);
                    Ok(())
                }
            },
        )
    }

    fn discard(&self, offset: u64, length: u64) -> Result<()> {
        let range = offset..offset.saturating_add(length);
        self.simple_call(CallKind::Discard, range.clone(), |inode| {
            inode.discard(range)
        })
    }

    // Pins never reach the medium, so neither of these is counted as a call, or meets a fault.
    fn pin(&self, number: u64) -> Result<PinGuard> {
        check_number(number).map_err(|error| Error::new("pin", &self.path, error))?;
        Ok((self.disk.state.lock().pins).add(&self.node, &self.id, number))
    }

    fn is_pinned(&self, numbers: Range<u64>) -> Result<bool> {
        Ok((self.disk.state.lock().pins).any_of_others(&self.node, &self.id, numbers))
    }
}
