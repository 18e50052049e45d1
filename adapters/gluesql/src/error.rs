//! nought's errors as GlueSQL's, which carry only a message.

use gluesql_core::error::{Error, Result};

/// Whether a statement failed only because another session changed what its transaction had read.
/// Roll the transaction back if it is still open, and run it again.
pub fn is_conflict(error: &Error) -> bool {
    *error == from_nought(nought::Error::Conflict)
}

pub(crate) fn storage_error(message: impl Into<String>) -> Error {
    Error::StorageMsg(message.into())
}

pub(crate) fn stale_plan(table: &str) -> Error {
    storage_error(format!(
        "table {table:?} has changed since the statement was planned; plan it again"
    ))
}

pub(crate) fn from_nought(error: nought::Error) -> Error {
    match error {
        // The catalog named the table when the transaction began, so another has dropped it since.
        nought::Error::NoSuchTable { .. } => from_nought(nought::Error::Conflict),
        other => storage_error(other.to_string()),
    }
}

pub(crate) trait IntoSql<T> {
    fn sql(self) -> Result<T>;
}

impl<T> IntoSql<T> for nought::Result<T> {
    fn sql(self) -> Result<T> {
        self.map_err(from_nought)
    }
}

impl<T> IntoSql<T> for postcard::Result<T> {
    fn sql(self) -> Result<T> {
        self.map_err(|error| {
            storage_error(format!("a row or schema is not in the format: {error}"))
        })
    }
}
