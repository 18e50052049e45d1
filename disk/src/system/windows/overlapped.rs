//! Calls at an offset, each of which is awaited.
//!
//! The calls on an ordinary handle run one at a time, so a sync would hold up every read and write.
//! Files are therefore opened for overlapped I/O, where each call has its own offset and event.

use super::errors::{check, is_any_of};
use std::os::windows::io::{AsRawHandle, HandleOrNull, OwnedHandle};
use std::{fs, io, ptr};
use windows_sys::Win32::Foundation::{ERROR_HANDLE_EOF, ERROR_IO_PENDING, HANDLE, STATUS_PENDING};
use windows_sys::Win32::Storage::FileSystem::{ReadFile, WriteFile};
use windows_sys::Win32::System::IO::{DeviceIoControl, GetOverlappedResult, OVERLAPPED};
use windows_sys::Win32::System::Threading::CreateEventW;
use windows_sys::core::BOOL;

fn new_event() -> io::Result<OwnedHandle> {
    // SAFETY: neither attributes nor a name are required, and the handle, if there is one, is new.
    let event =
        unsafe { HandleOrNull::from_raw_handle(CreateEventW(ptr::null(), 1, 0, ptr::null())) };
    event.try_into().map_err(|_| io::Error::last_os_error())
}

thread_local!(static EVENT: Option<OwnedHandle> = new_event().ok());

/// Starts a call, and returns the count of bytes that it has moved once it is over. The system uses
/// the structure that `start` is given, and any buffer, only until then.
pub(super) fn complete(
    file: &fs::File,
    offset: u64,
    start: impl FnOnce(HANDLE, *mut OVERLAPPED) -> BOOL,
) -> io::Result<usize> {
    let (mut call, spare) = (OVERLAPPED::default(), &mut None);
    call.hEvent = match EVENT.try_with(|event| Some(event.as_ref()?.as_raw_handle())) {
        Ok(Some(event)) => event,
        // A thread that is ending has no event.
        _ => spare.insert(new_event()?).as_raw_handle(),
    };
    call.Anonymous.Anonymous.Offset = offset as u32;
    call.Anonymous.Anonymous.OffsetHigh = (offset >> 32) as u32;
    match check(start(file.as_raw_handle(), &raw mut call)) {
        Err(error) if is_any_of(&error, &[ERROR_IO_PENDING]) => {}
        result => return result.map(|()| call.InternalHigh),
    }
    let mut count = 0;
    // SAFETY: the call was started on this file with this structure, whose event is still open.
    let answer =
        unsafe { GetOverlappedResult(file.as_raw_handle(), &raw const call, &mut count, 1) };
    if answer == 0 && call.Internal == STATUS_PENDING as usize {
        // The wait itself has failed, and returning would free memory that is still in use.
        std::process::abort();
    }
    check(answer).map(|()| count as usize)
}

fn length_of(bytes: &[u8]) -> u32 {
    bytes.len().try_into().unwrap_or(u32::MAX)
}

pub(super) fn read(file: &fs::File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
    let (length, start) = (length_of(buffer), buffer.as_mut_ptr());
    // SAFETY: the buffer has that length at least, and is borrowed until the call is over.
    let read = |file, call| unsafe { ReadFile(file, start, length, ptr::null_mut(), call) };
    match complete(file, offset, read) {
        Err(error) if is_any_of(&error, &[ERROR_HANDLE_EOF]) => Ok(0),
        result => result,
    }
}

pub(super) fn write(file: &fs::File, offset: u64, bytes: &[u8]) -> io::Result<usize> {
    let (length, start) = (length_of(bytes), bytes.as_ptr());
    // SAFETY: as in `read`.
    let write = |file, call| unsafe { WriteFile(file, start, length, ptr::null_mut(), call) };
    complete(file, offset, write)
}

/// Sends the file system a request whose input is some integers, and which has no output.
pub(super) fn control(file: &fs::File, code: u32, input: &[u64]) -> io::Result<()> {
    let start = input.first().map_or(ptr::null(), |_| input.as_ptr().cast());
    let (length, mut count) = (size_of_val(input) as u32, 0);
    // SAFETY: the input has that length, and it and the count outlive the call.
    let send = |file, call| unsafe {
        DeviceIoControl(
            file,
            code,
            start,
            length,
            ptr::null_mut(),
            0,
            &mut count,
            call,
        )
    };
    complete(file, 0, send).map(drop)
}
