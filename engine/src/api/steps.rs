//! The calls of a table that read and then write in one atomic step.

use super::{Table, Transaction};
use crate::commit::{Attempts, ReadSet};
use crate::concurrency::{Scope, Stripe};
use crate::error::Result;
use nought_indexes::Direction;

pub(super) fn copy_row(key: &[u8], value: &[u8]) -> Result<(Vec<u8>, Vec<u8>)> {
    Ok((key.to_vec(), value.to_vec()))
}

impl Table {
    /// Gives `key` the value that `change` makes of its present one, atomically, and returns that.
    /// `None` stands for being absent.
    ///
    /// Updates of one key take turns. `change` runs again if another kind of write comes between, so
    /// it should do nothing else. If it panics, nothing is written.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let counters = db.table("counters")?;
    /// let add_one = |old: Option<&[u8]>| Some(vec![old.map_or(0, |old| old[0]) + 1]);
    /// counters.update("hits", add_one)?;
    /// assert_eq!(counters.update("hits", add_one)?, Some(vec![2]));
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn update(
        &self,
        key: impl AsRef<[u8]>,
        mut change: impl FnMut(Option<&[u8]>) -> Option<Vec<u8>>,
    ) -> Result<Option<Vec<u8>>> {
        self.update_with(key.as_ref(), |old| Ok(change(old)))
    }

    pub(crate) fn update_with(
        &self,
        key: &[u8],
        mut change: impl FnMut(Option<&[u8]>) -> Result<Option<Vec<u8>>>,
    ) -> Result<Option<Vec<u8>>> {
        self.check_writable()?;
        let _head = self.db.queues().join(Stripe::of(self.state.id, key));
        let mut attempts = None;
        loop {
            let old = self.get(key)?;
            let new = change(old.as_deref())?;
            if self.compare_and_swap(key, old.as_deref(), new.as_deref())? {
                return Ok(new);
            }
            let mut reads = ReadSet::default();
            reads.of(&self.state, None).add_key(key);
            (attempts.get_or_insert_with(|| Attempts::new(self.db.reservations())))
                .note_loss(&reads);
        }
    }

    /// Removes the row with the smallest key, and returns it. Each row goes to exactly one caller.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let jobs = db.table("jobs")?;
    /// jobs.insert("1", "wash")?;
    /// jobs.insert("2", "dry")?;
    /// assert_eq!(jobs.pop_first()?.unwrap().1, b"wash");
    /// assert_eq!(jobs.len()?, 1);
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn pop_first(&self) -> Result<Option<(Vec<u8>, Vec<u8>)>> {
        self.pop_with(Direction::Forward, copy_row)
    }

    /// Removes the row with the largest key, and returns it. Each row goes to exactly one caller.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let undo = db.table("undo")?;
    /// undo.insert("1", "type")?;
    /// undo.insert("2", "paste")?;
    /// assert_eq!(undo.pop_last()?.unwrap().1, b"paste");
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn pop_last(&self) -> Result<Option<(Vec<u8>, Vec<u8>)>> {
        self.pop_with(Direction::Backward, copy_row)
    }

    /// The row stays if `read` fails.
    pub(crate) fn pop_with<T>(
        &self,
        direction: Direction,
        read: impl Fn(&[u8], &[u8]) -> Result<T>,
    ) -> Result<Option<T>> {
        self.check_writable()?;
        let end = Stripe::of(self.state.id, &[direction as u8]);
        let _head = self.db.queues().join(end);
        self.transact(|tx| tx.pop_with(self, direction, &read))
    }

    /// Removes the rows for which `keep` gives false, in one commit, and returns their count.
    ///
    /// It is a transaction that reads the whole table, so `keep` sees the rows again if another write
    /// comes between. If it panics, nothing is removed.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let stock = db.table("stock")?;
    /// stock.insert("lamps", [3])?;
    /// stock.insert("desks", [0])?;
    /// assert_eq!(stock.retain(|_key, value| value != [0])?, 1);
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn retain(&self, mut keep: impl FnMut(&[u8], &[u8]) -> bool) -> Result<u64> {
        self.retain_with(|key, value| Ok(keep(key, value)))
    }

    pub(crate) fn retain_with(
        &self,
        mut keep: impl FnMut(&[u8], &[u8]) -> Result<bool>,
    ) -> Result<u64> {
        self.check_writable()?;
        self.transact(|tx| tx.retain_with(self, &mut keep))
    }

    /// Runs a transaction that uses no other table, and so keeps nothing of one.
    fn transact<T>(&self, body: impl FnMut(&mut Transaction) -> Result<T>) -> Result<T> {
        self.db.retry(Scope::Table(self.state.id), None, body)
    }
}
