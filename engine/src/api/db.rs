//! The handle of an open database.

use super::{
    Batch, CheckReport, Options, SalvageReport, Snapshot, Stats, Table, TableOptions, Transaction,
};
use crate::error::{Error, Result};
use crate::runtime::{Engine, Medium, Workers};
use parking_lot::Mutex;
use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// After this many conflicts, other calls of `transact` let a transaction go first.
const CONFLICTS_BEFORE_PRIORITY: u32 = 3;

/// How long they wait for it, beyond twice what its attempts take. The wait is bounded because that
/// transaction's code may wait for them.
const PATIENCE: Duration = Duration::from_millis(100);

/// An open database.
///
/// Clones share it, and so do the tables, snapshots and iterators that come from it. Dropping the
/// last of them flushes, stops every thread and releases the lock.
#[derive(Clone)]
pub struct Db(Arc<Shared>);

struct Shared {
    engine: Arc<Engine>,
    workers: Mutex<Workers>,
}

impl Shared {
    fn close(&self) -> Result<()> {
        // A second caller waits here until the first has let go of the files.
        let mut workers = self.workers.lock();
        if !self.engine.begin_closing() {
            return Err(Error::Closed);
        }
        workers.stop(&self.engine);
        self.engine.finish_closing()
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        match self.close() {
            Ok(()) | Err(Error::Closed) => {}
            Err(error) => tracing::error!(%error, "the database did not close cleanly"),
        }
    }
}

impl Db {
    /// Opens the database in the directory `path` with the default [`Options`], creating it if the
    /// directory is absent or empty.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    pub(crate) fn start(engine: Engine) -> Result<Self> {
        let shared = Shared {
            engine: Arc::new(engine),
            workers: Mutex::default(),
        };
        shared.workers.lock().start(&shared.engine)?;
        Ok(Self(Arc::new(shared)))
    }

    #[inline]
    pub(crate) fn engine(&self) -> &Engine {
        &self.0.engine
    }

    /// Fails if `table` came from another database.
    #[inline]
    pub(crate) fn owns(&self, table: &Table) -> Result<()> {
        if Arc::ptr_eq(&self.0, &table.db.0) {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "table {:?} came from another open database; get it from this one",
            table.name()
        )))
    }

    /// Opens a table whatever its kind, or creates it with the default [`TableOptions`].
    pub fn table(&self, name: &str) -> Result<Table> {
        Ok(Table::new(
            self,
            self.engine()
                .open_or_create_table(name, TableOptions::new())?,
        ))
    }

    /// Creates a table, or opens it if it exists with these options.
    pub fn create_table(&self, name: &str, options: TableOptions) -> Result<Table> {
        let table = self.engine().open_or_create_table(name, options)?;
        let TableOptions { kind, compression } = table.options;
        if table.options != options {
            let what = format!(
                "table {name:?} already exists, of kind {kind} with compression {compression:?}; open it with `table`, or drop it first"
            );
            return Err(Error::AlreadyExists { what });
        }
        Ok(Table::new(self, table))
    }

    /// Opens a table if it exists.
    pub fn open_table(&self, name: &str) -> Result<Option<Table>> {
        self.engine().open_for_reading()?;
        Ok(self
            .engine()
            .catalog
            .lock()
            .named(name)
            .map(|table| Table::new(self, table)))
    }

    /// The names of the tables, sorted.
    pub fn table_names(&self) -> Result<Vec<String>> {
        self.engine().open_for_reading()?;
        let catalog = self.engine().catalog.lock();
        Ok(catalog.tables().iter().map(|table| table.name()).collect())
    }

    /// Gives a table a name that no other has. Its handles stay valid.
    pub fn rename_table(&self, from: &str, to: &str) -> Result<()> {
        self.engine().rename_table(from, to)
    }

    /// Removes a table and its indexes, and says whether it existed. Open snapshots still read it.
    pub fn drop_table(&self, name: &str) -> Result<bool> {
        self.engine().drop_table(name)
    }

    /// Starts a set of writes that commit together.
    pub fn batch(&self) -> Batch {
        Batch::new(self)
    }

    /// Fixes this moment for reading.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::new(self)
    }

    /// Starts a serializable transaction. [`Db::transact`] also retries it.
    pub fn begin(&self) -> Transaction {
        Transaction::new(self)
    }

    /// Runs `body` in a transaction and commits it, again and again while it conflicts. If `body`
    /// fails, nothing is committed.
    ///
    /// After a few conflicts, other calls of `transact` let this one go first. Other writes do not.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let db = nought::Db::open(directory.path())?;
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
        mut body: impl FnMut(&mut Transaction) -> Result<T, E>,
    ) -> Result<T, E> {
        let (priority, patience) = (&self.engine().priority, &self.engine().patience);
        let (mut turn, mut conflicts, mut longest) = (None, 0, Duration::ZERO);
        loop {
            if turn.is_none() && (conflicts >= CONFLICTS_BEFORE_PRIORITY || priority.is_locked()) {
                let wait = PATIENCE + *patience.lock();
                turn = priority
                    .try_lock_for(wait)
                    .filter(|_| conflicts >= CONFLICTS_BEFORE_PRIORITY);
            }
            if turn.is_some() {
                *patience.lock() = 2 * longest;
            }
            let retried_at = (conflicts > 0).then(Instant::now);
            let mut transaction = self.begin();
            let output = body(&mut transaction)?;
            match transaction.commit() {
                Ok(()) => return Ok(output),
                Err(Error::Conflict) => conflicts = conflicts.saturating_add(1),
                Err(error) => return Err(error.into()),
            }
            longest = longest.max(retried_at.map_or(Duration::ZERO, |start| start.elapsed()));
        }
    }

    /// Makes every earlier commit durable.
    pub fn flush(&self) -> Result<()> {
        self.engine().flush()
    }

    /// Stores every changed page, so that recovery has no log to replay. Checkpoints also run by
    /// themselves.
    pub fn checkpoint(&self) -> Result<()> {
        self.engine().checkpoint()
    }

    /// Repacks sparse pages and shrinks the files, while readers and writers go on.
    pub fn compact(&self) -> Result<()> {
        self.engine().compact()
    }

    /// Writes a compact copy of this moment to an absent or empty directory, while writers go on.
    /// The copy appears whole or not at all. A directory that is there keeps its permissions.
    pub fn backup(&self, path: impl AsRef<Path>) -> Result<()> {
        crate::runtime::backup(self, path.as_ref())
    }

    /// Reads every page, index and row, and reports any damage. The writers of each table wait
    /// while it has its turn.
    pub fn check(&self) -> Result<CheckReport> {
        self.engine().check()
    }

    /// The state of the cache, the files and the log.
    pub fn stats(&self) -> Stats {
        Stats::new(self.engine())
    }

    /// Closes the database, and reports what dropping it cannot. Every handle of it then gives
    /// [`Error::Closed`].
    pub fn close(&self) -> Result<()> {
        self.0.close()
    }
}

impl fmt::Debug for Db {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_tuple("Db")
            .field(&self.engine().medium.disk.path())
            .finish()
    }
}

/// Copies what is readable in the database at `damaged` to a new one, and reports what is not. The
/// damaged one is not changed; `new` must be absent or empty.
///
/// Rows are read from their own pages, so a damaged index loses none. Indexes are built anew.
pub fn salvage(damaged: impl AsRef<Path>, new: impl AsRef<Path>) -> Result<SalvageReport> {
    let options = Options::new().read_only(true).cache_size(16 << 20);
    crate::runtime::salvage(
        Medium::directory(damaged.as_ref(), &options)?,
        options,
        new.as_ref(),
    )
}
