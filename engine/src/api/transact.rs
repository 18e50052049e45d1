//! Runs a transaction again while it conflicts.

use super::{Db, Table, Transaction};
use crate::commit::{Attempts, ReadSet};
use crate::concurrency::Scope;
use crate::error::{Error, Result};
use std::cell::Cell;

thread_local! {
    /// The address of the database whose `transact` is running its closure on this thread, or 0.
    static TRANSACTING: Cell<usize> = const { Cell::new(0) };
}

/// Holds the address from before the closure began.
struct InClosure(usize);

impl Drop for InClosure {
    fn drop(&mut self) {
        TRANSACTING.set(self.0);
    }
}

impl Db {
    /// Runs `body` in a transaction and commits it, again and again while it conflicts. If `body`
    /// fails or panics, nothing is committed.
    ///
    /// Only calls on `tx`, and on [`tx.typed(&table)`](Transaction::typed), are part of it. A call on
    /// a table itself is a commit of its own, and the first such write logs a warning.
    ///
    /// It finishes whatever others write, unless `body` itself causes or awaits the write that it
    /// conflicts with. After three conflicts, other threads' writes to what it has read wait for its
    /// next attempt: for twice the time that an attempt takes, and 100 ms.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let counters = db.table("counters")?;
    /// let visits = db.transact(|tx| {
    ///     let visits = tx.get(&counters, "visits")?.map_or(0, |value| value[0]) + 1;
    ///     tx.insert(&counters, "visits", [visits])?;
    ///     Ok::<_, nought::Error>(visits)
    /// })?;
    /// assert_eq!(visits, 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn transact<T, E: From<Error>>(
        &self,
        body: impl FnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        self.retry(Scope::Database, None, self.marking(body))
    }

    /// As [`Db::transact`], but runs `body` at most `attempts` times, and then gives
    /// [`Error::Conflict`]. There must be at least one attempt.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let seats = db.table("seats")?;
    /// let is_mine = db.transact_at_most(3, |tx| {
    ///     let is_free = !tx.contains_key(&seats, "12C")?;
    ///     if is_free {
    ///         tx.insert(&seats, "12C", "ada")?;
    ///     }
    ///     Ok::<_, nought::Error>(is_free)
    /// })?;
    /// assert!(is_mine);
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn transact_at_most<T, E: From<Error>>(
        &self,
        attempts: u32,
        body: impl FnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        if attempts == 0 {
            let reason = "a transaction of 0 attempts would never run; allow at least 1";
            return Err(Error::invalid(reason).into());
        }
        self.retry(Scope::Database, Some(attempts), self.marking(body))
    }

    fn marking<R>(
        &self,
        mut body: impl FnMut(&mut Transaction) -> R,
    ) -> impl FnMut(&mut Transaction) -> R {
        move |transaction| {
            let _inside = InClosure(TRANSACTING.replace(self.address()));
            body(transaction)
        }
    }

    pub(super) fn retry<T, E: From<Error>>(
        &self,
        scope: Scope,
        mut attempts_left: Option<u32>,
        mut body: impl FnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        if self.health().is_forked() {
            return Err(Error::Forked.into());
        }
        let (mut attempts, mut reads) = (None, ReadSet::default());
        loop {
            let mut transaction = Transaction::new(self, scope);
            let output = body(&mut transaction)?;
            attempts_left = attempts_left.map(|left| left - 1);
            match transaction.commit_noting(self.durability(), &mut reads) {
                Err(Error::Conflict) if attempts_left != Some(0) => attempts
                    .get_or_insert_with(|| Attempts::new(self.reservations()))
                    .note_loss(&reads),
                outcome => return Ok(outcome.map(|()| output)?),
            }
        }
    }
}

impl Table {
    /// Every write through a table calls it, once the database is known to be open.
    #[inline]
    pub(super) fn warn_if_transacting(&self) {
        if TRANSACTING.get() == self.db.address() {
            self.warn();
        }
    }

    #[cold]
    fn warn(&self) {
        // The subscriber is the user's code, and may write again.
        let mut is_first = false;
        self.db.warning().call_once(|| is_first = true);
        if is_first {
            tracing::warn!(
                table = self.name(),
                "a table was written directly from inside `transact`, and that write is no part of the transaction; write through `tx` or `tx.typed(&table)`"
            );
        }
    }
}
