//! What the file system knows about a file or a directory.

use super::errors::check;
use crate::system::interface::FileId;
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::AsRawHandle;
use std::path::Path;
use std::{fs, io};
use windows_sys::Win32::Storage::FileSystem::{
    BY_HANDLE_FILE_INFORMATION, FILE_ACCESS_RIGHTS, FILE_FLAG_BACKUP_SEMANTICS, FILE_ID_INFO,
    FILE_INFO_BY_HANDLE_CLASS, FILE_READ_ATTRIBUTES, FILE_STANDARD_INFO, FileIdInfo,
    FileStandardInfo, GetFileInformationByHandle, GetFileInformationByHandleEx,
};

/// Opens a file or a directory to read its attributes, and with any further `rights`.
pub(super) fn open(path: &Path, rights: FILE_ACCESS_RIGHTS) -> io::Result<fs::File> {
    fs::OpenOptions::new()
        .access_mode(FILE_READ_ATTRIBUTES | rights)
        .custom_flags(FILE_FLAG_BACKUP_SEMANTICS)
        .open(path)
}

/// # Safety
///
/// `T` must be the structure of `class`.
unsafe fn query<T: Default>(file: &fs::File, class: FILE_INFO_BY_HANDLE_CLASS) -> io::Result<T> {
    let (mut answer, size) = (T::default(), size_of::<T>() as u32);
    let start = (&raw mut answer).cast();
    // SAFETY: the handle is open, and by the contract the system writes a valid `T`.
    check(unsafe { GetFileInformationByHandleEx(file.as_raw_handle(), class, start, size) })?;
    Ok(answer)
}

pub(super) fn id_of(file: &fs::File) -> io::Result<FileId> {
    // SAFETY: the structure is that of the class.
    if let Ok(id) = unsafe { query::<FILE_ID_INFO>(file, FileIdInfo) } {
        return Ok(FileId {
            device: id.VolumeSerialNumber,
            number: u128::from_le_bytes(id.FileId.Identifier),
        });
    }
    // FAT has only the short numbers, which on ReFS would not be unique.
    let mut status = BY_HANDLE_FILE_INFORMATION::default();
    // SAFETY: the handle is open, and the structure is writable.
    check(unsafe { GetFileInformationByHandle(file.as_raw_handle(), &mut status) })?;
    Ok(FileId {
        device: status.dwVolumeSerialNumber.into(),
        number: u128::from(status.nFileIndexHigh) << 32 | u128::from(status.nFileIndexLow),
    })
}

pub(super) fn allocated_bytes(file: &fs::File) -> io::Result<u64> {
    // SAFETY: the structure is that of the class.
    let status = unsafe { query::<FILE_STANDARD_INFO>(file, FileStandardInfo) }?;
    Ok(status.AllocationSize.cast_unsigned())
}
