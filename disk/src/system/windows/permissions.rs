//! Gives one directory the access control list (ACL) of another.

use super::errors::{check, is_unsupported};
use super::status;
use std::os::windows::io::AsRawHandle;
use std::path::Path;
use std::ptr::null_mut;
use std::{fs, io};
use windows_sys::Win32::Foundation::{ERROR_SUCCESS, LocalFree, WIN32_ERROR};
use windows_sys::Win32::Security::Authorization::{
    GetSecurityInfo, SE_FILE_OBJECT, SetSecurityInfo,
};
use windows_sys::Win32::Security::{
    ACL, DACL_SECURITY_INFORMATION, GetSecurityDescriptorControl,
    PROTECTED_DACL_SECURITY_INFORMATION, PSECURITY_DESCRIPTOR, SE_DACL_PROTECTED,
    UNPROTECTED_DACL_SECURITY_INFORMATION,
};
use windows_sys::Win32::Storage::FileSystem::{READ_CONTROL, WRITE_DAC};

fn check_code(code: WIN32_ERROR) -> io::Result<()> {
    match code {
        ERROR_SUCCESS => Ok(()),
        _ => Err(io::Error::from_raw_os_error(code.cast_signed())),
    }
}

/// A security descriptor that the system has allocated, and the list within it.
struct Permissions {
    descriptor: PSECURITY_DESCRIPTOR,
    list: *mut ACL,
}

impl Permissions {
    fn of(directory: &fs::File) -> io::Result<Self> {
        let (mut descriptor, mut list) = (null_mut(), null_mut());
        // SAFETY: the handle is open, and each part that is asked for has a place to go.
        check_code(unsafe {
            GetSecurityInfo(
                directory.as_raw_handle(),
                SE_FILE_OBJECT,
                DACL_SECURITY_INFORMATION,
                null_mut(),
                null_mut(),
                &mut list,
                null_mut(),
                &mut descriptor,
            )
        })?;
        Ok(Self { descriptor, list })
    }

    /// Whether the list takes no entries from the parent's.
    fn is_protected(&self) -> io::Result<bool> {
        let (mut control, mut revision) = (0, 0);
        // SAFETY: the descriptor is valid until `self` is dropped.
        check(unsafe {
            GetSecurityDescriptorControl(self.descriptor, &mut control, &mut revision)
        })?;
        Ok(control & SE_DACL_PROTECTED != 0)
    }

    fn give_to(&self, directory: &fs::File) -> io::Result<()> {
        let inheritance = match self.is_protected()? {
            true => PROTECTED_DACL_SECURITY_INFORMATION,
            false => UNPROTECTED_DACL_SECURITY_INFORMATION,
        };
        // SAFETY: the handle is open, and the list is valid until `self` is dropped.
        check_code(unsafe {
            SetSecurityInfo(
                directory.as_raw_handle(),
                SE_FILE_OBJECT,
                DACL_SECURITY_INFORMATION | inheritance,
                null_mut(),
                null_mut(),
                self.list,
                null_mut(),
            )
        })
    }
}

impl Drop for Permissions {
    fn drop(&mut self) {
        // SAFETY: the system allocated the descriptor for this value alone.
        unsafe { LocalFree(self.descriptor) };
    }
}

pub(super) fn copy(model: &Path, target: &Path) -> io::Result<()> {
    let model = status::open(model, READ_CONTROL)?;
    let target = status::open(target, READ_CONTROL | WRITE_DAC)?;
    match Permissions::of(&model).and_then(|permissions| permissions.give_to(&target)) {
        // FAT has no permissions.
        Err(error) if is_unsupported(&error) => Ok(()),
        result => result,
    }
}
