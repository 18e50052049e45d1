//! Hears of the commits to a table, in their order. [`Table::watch`] begins that.

use crate::api::Table;
use crate::error::{Error, Result};
use crate::model::Span;
pub use crate::model::watched::Change;
use crate::storage::Health;
use crate::store::{Next, Queue, TableState};
use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub(crate) type Decoder<K, V> = fn(&TableState, Change) -> Result<Change<K, V>>;

/// Receives each commit that touches a prefix of a table: whole, with its values, and only once
/// readers can see it.
///
/// So one that is opened before a scan misses nothing: its commits, applied over the scan, give the
/// table. It never slows a writer. If more than 16 MiB, or half of the cache, wait behind its next
/// commit, it loses them all, and gives [`Error::Lagged`] once.
///
/// It does not keep the database open. When the table is dropped or the database closes, it gives
/// the commits that were waiting, and then [`Error::NoSuchTable`] or [`Error::Closed`].
#[must_use = "a watcher receives nothing once it is dropped"]
pub struct Watcher<K = Vec<u8>, V = Vec<u8>> {
    queue: Arc<Queue>,
    table: Arc<TableState>,
    health: Arc<Health>,
    decode: Decoder<K, V>,
}

impl Table {
    /// Watches the commits from now on that touch keys which start with `prefix`.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// use nought::watch::Change;
    ///
    /// let table = db.table("things")?;
    /// let mut changes = table.watch("user:");
    /// table.insert("shop:1", "unseen")?;
    /// table.insert("user:1", "ada")?;
    /// let (key, value) = (b"user:1".to_vec(), b"ada".to_vec());
    /// assert_eq!(changes.recv()?, [Change::Insert { key, value }]);
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn watch(&self, prefix: impl AsRef<[u8]>) -> Watcher {
        Watcher::new(self, prefix.as_ref(), |_, change| Ok(change))
    }
}

impl<K, V> Watcher<K, V> {
    pub(crate) fn new(table: &Table, prefix: &[u8], decode: Decoder<K, V>) -> Self {
        let (engine, state) = (table.db.engine().ok(), &table.state);
        let queue = Queue::new(Span::prefix(prefix), engine.as_ref().map(|it| it.cache()));
        if engine.is_some() {
            let no_writer = state.gate.close();
            state.watchers.add(&queue);
            drop(no_writer);
            // Whoever took the table away may have told its watchers already.
            if state.current().is_err() {
                queue.end();
            }
        }
        Self {
            queue,
            table: Arc::clone(state),
            health: Arc::clone(table.db.health()),
            decode,
        }
    }

    /// Waits for the next commit, and returns what it did to the watched keys.
    /// [`Table::watch`] shows it in use.
    pub fn recv(&mut self) -> Result<Vec<Change<K, V>>> {
        self.check_process()?;
        self.unpack(self.queue.wait(None).unwrap_or(Next::Ended))
    }

    /// As [`Watcher::recv`], but gives `None` once `timeout` has passed. That loses nothing.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// use std::time::Duration;
    ///
    /// let mut changes = db.table("quiet")?.watch("");
    /// assert_eq!(changes.recv_timeout(Duration::from_millis(1))?, None);
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn recv_timeout(&mut self, timeout: Duration) -> Result<Option<Vec<Change<K, V>>>> {
        self.check_process()?;
        let next = self.queue.wait(Instant::now().checked_add(timeout));
        next.map(|next| self.unpack(next)).transpose()
    }

    /// As [`Watcher::recv`], under any runtime. Dropping the future loses nothing.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// # pollster::block_on(async {
    /// let table = db.table("things")?;
    /// let mut changes = table.watch("");
    /// table.insert("lamp", "on")?;
    /// assert_eq!(changes.recv_async().await?.len(), 1);
    /// # Ok::<(), nought::Error>(()) })?;
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub async fn recv_async(&mut self) -> Result<Vec<Change<K, V>>> {
        self.check_process()?;
        let next = poll_fn(|context| self.queue.poll(context.waker())).await;
        self.unpack(next)
    }

    fn check_process(&self) -> Result<()> {
        if self.health.is_forked() {
            return Err(Error::Forked);
        }
        Ok(())
    }

    fn unpack(&self, next: Next) -> Result<Vec<Change<K, V>>> {
        let table = || self.table.name();
        match next {
            Next::Commit(changes) => (changes.into_iter())
                .map(|change| (self.decode)(&self.table, change))
                .collect(),
            Next::Lagged => Err(Error::Lagged { table: table() }),
            Next::Ended => {
                (self.health.check_open()).and(Err(Error::NoSuchTable { table: table() }))
            }
        }
    }
}

impl<K, V> Drop for Watcher<K, V> {
    fn drop(&mut self) {
        if !self.health.is_forked() {
            self.table.watchers.remove(&self.queue);
        }
    }
}

impl<K, V> fmt::Debug for Watcher<K, V> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        (formatter.debug_tuple("Watcher").field(&self.table.name())).finish()
    }
}
