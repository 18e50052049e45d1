//! Points that a transaction can roll back to.

use super::Transaction;
use crate::commit::TransactionWrites;
use crate::error::{Error, Result};
use std::fmt;
use std::sync::{Arc, Weak};

/// What a [`Transaction`] had written at one moment. [`Transaction::savepoint`] makes it.
///
/// It shares that with the transaction, and keeps what later writes replace until it is dropped.
#[must_use = "a savepoint does nothing unless the transaction rolls back to it"]
pub struct Savepoint(Arc<TransactionWrites>);

/// Those that may still be used, oldest first.
pub(super) type Savepoints = Vec<Weak<TransactionWrites>>;

impl Transaction {
    /// Marks this moment, for [`Transaction::rollback_to`].
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let table = db.table("steps")?;
    /// let mut tx = db.begin();
    /// tx.insert(&table, "kept", "")?;
    /// let mark = tx.savepoint();
    /// tx.insert(&table, "undone", "")?;
    /// tx.rollback_to(&mark)?;
    /// tx.commit()?;
    /// assert_eq!(table.len()?, 1);
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn savepoint(&self) -> Savepoint {
        let savepoint = Savepoint(Arc::new(self.writes.clone()));
        let mut savepoints = self.savepoints.lock();
        if savepoints.len() == savepoints.capacity() {
            savepoints.retain(|savepoint| savepoint.strong_count() > 0);
            let alive = savepoints.len();
            savepoints.reserve(alive);
        }
        savepoints.push(Arc::downgrade(&savepoint.0));
        savepoint
    }

    /// Undoes the writes since `savepoint`. What has been read since is still validated at the
    /// commit. The savepoint can be used again, and later ones become errors.
    /// [`Transaction::savepoint`] shows it in use.
    pub fn rollback_to(&mut self, savepoint: &Savepoint) -> Result<()> {
        let savepoints = self.savepoints.get_mut();
        let is_it = |other: &Weak<_>| other.as_ptr() == Arc::as_ptr(&savepoint.0);
        let at = savepoints.iter().rposition(is_it).ok_or_else(|| {
            Error::invalid(
                "the savepoint is of another transaction, or a rollback to an earlier one has undone it; take a new one",
            )
        })?;
        savepoints.truncate(at + 1);
        self.restore(TransactionWrites::clone(&savepoint.0));
        Ok(())
    }
}

impl fmt::Debug for Savepoint {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Savepoint").finish_non_exhaustive()
    }
}
