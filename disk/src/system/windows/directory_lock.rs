//! The lock of a directory, which Windows cannot lock as it does a file.
//!
//! A lock file would not do, because a directory that holds an open file cannot be renamed. Instead
//! there are three kernel objects, named after the directory's number. Such an object exists for
//! exactly as long as someone has a handle to it, and the system closes a dead process's handles.
//!
//! 1. The writer keeps a handle to `writer`, and each reader one to `readers`.
//! 2. Opening an object tells whether it existed, and makes it exist. So objects are opened only
//!    while the mutex `entry` is held, and those that are not kept are closed before it is released.

use super::errors::{check, is_any_of};
use crate::system::interface::{FileId, Sharing};
use std::os::windows::io::{AsRawHandle, HandleOrNull, OwnedHandle};
use std::{io, ptr};
use windows_sys::Win32::Foundation::{
    ERROR_ALREADY_EXISTS, WAIT_ABANDONED, WAIT_OBJECT_0, WAIT_TIMEOUT,
};
use windows_sys::Win32::Security::{
    InitializeSecurityDescriptor, SECURITY_ATTRIBUTES, SECURITY_DESCRIPTOR,
    SetSecurityDescriptorDacl,
};
use windows_sys::Win32::System::SystemServices::SECURITY_DESCRIPTOR_REVISION;
use windows_sys::Win32::System::Threading::{
    CreateMutexExW, ReleaseMutex, SYNCHRONIZATION_SYNCHRONIZE, WaitForSingleObject,
};

/// Only a process that is suspended holds `entry` for more than a moment.
const ENTRY_WAIT_MILLISECONDS: u32 = 10_000;

/// Opens or makes a mutex that any user of the machine can open, and says whether it existed.
fn open(directory: FileId, role: &str) -> io::Result<(OwnedHandle, bool)> {
    let FileId { device, number } = directory;
    let name = format!("Global\\nought-{device:x}-{number:x}-{role}\0");
    let name = Vec::from_iter(name.encode_utf16());
    let mut security = SECURITY_DESCRIPTOR::default();
    let attributes = SECURITY_ATTRIBUTES {
        nLength: size_of::<SECURITY_ATTRIBUTES>() as u32,
        lpSecurityDescriptor: (&raw mut security).cast(),
        bInheritHandle: 0,
    };
    // SAFETY: the descriptor and the name, which ends in a zero, outlive the calls. The handle, if
    // there is one, is new.
    let mutex = unsafe {
        let security = attributes.lpSecurityDescriptor;
        check(InitializeSecurityDescriptor(
            security,
            SECURITY_DESCRIPTOR_REVISION,
        ))?;
        check(SetSecurityDescriptorDacl(security, 1, ptr::null(), 0))?;
        let mutex = CreateMutexExW(&attributes, name.as_ptr(), 0, SYNCHRONIZATION_SYNCHRONIZE);
        HandleOrNull::from_raw_handle(mutex)
    };
    let answer = io::Error::last_os_error();
    let has_existed = is_any_of(&answer, &[ERROR_ALREADY_EXISTS]);
    Ok((mutex.try_into().map_err(|_| answer)?, has_existed))
}

/// The mutex `entry`, held.
struct Entry(OwnedHandle);

impl Entry {
    fn wait(directory: FileId) -> io::Result<Self> {
        let (mutex, _) = open(directory, "entry")?;
        // SAFETY: the handle is open.
        match unsafe { WaitForSingleObject(mutex.as_raw_handle(), ENTRY_WAIT_MILLISECONDS) } {
            WAIT_OBJECT_0 | WAIT_ABANDONED => Ok(Self(mutex)),
            WAIT_TIMEOUT => Err(io::ErrorKind::WouldBlock.into()),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        // SAFETY: the handle is open.
        unsafe { ReleaseMutex(self.0.as_raw_handle()) };
    }
}

pub(crate) struct DirectoryLock {
    _kept: OwnedHandle,
}

impl DirectoryLock {
    pub fn take(directory: FileId, sharing: Sharing) -> io::Result<Self> {
        let _entry = Entry::wait(directory)?;
        let (writer, has_writer) = open(directory, "writer")?;
        let (readers, has_readers) = open(directory, "readers")?;
        match sharing {
            Sharing::Shared if !has_writer => Ok(Self { _kept: readers }),
            Sharing::Exclusive if !has_writer && !has_readers => Ok(Self { _kept: writer }),
            _ => Err(io::ErrorKind::WouldBlock.into()),
        }
    }
}
