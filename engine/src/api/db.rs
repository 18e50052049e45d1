//! The handle of an open database.

use super::{Batch, Snapshot, Table, Transaction};
use crate::commit::Reservations;
use crate::concurrency::{Clock, KeyQueues, Scope, Stripes};
use crate::error::{Error, Result};
use crate::lifecycle::{Engine, Follower, Offload, Outcome, Work, Workers};
use crate::maintenance;
use crate::model::{CheckReport, Durability, Options, SalvageReport, Stats, TableOptions};
use crate::storage::{Environment, Health};
use arc_swap::{ArcSwapOption, Guard};
use parking_lot::Mutex;
use std::fmt;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Once, OnceLock};

/// An open database.
///
/// Clones share it, and so do the tables, snapshots and iterators that come from it. Dropping the
/// last of them flushes, stops every thread and releases the lock.
///
/// It belongs to the process that opened it. In a forked child every call gives [`Error::Forked`],
/// and dropping a handle touches nothing.
#[derive(Clone)]
pub struct Db(Arc<Shared>);

/// What handles keep alive. Once the engine is gone it holds no file and little memory.
struct Shared {
    path: PathBuf,
    durability: Durability,
    /// There is none once the database is closed.
    engine: ArcSwapOption<Engine>,
    // Reads need only these parts of the engine, and so need not hold it.
    health: Arc<Health>,
    keys: Arc<Stripes>,
    clock: Arc<Clock>,
    reservations: Arc<Reservations>,
    queues: KeyQueues,
    workers: Mutex<Workers>,
    /// Whoever replaces the engine holds this.
    follower: Mutex<Option<Follower>>,
    offload: Arc<Offload>,
    /// That a table was written beside a `transact`.
    warning: Once,
    final_stats: OnceLock<Stats>,
}

impl Shared {
    /// Gathering the last stats reads the whole page map, so it is left out if no one can ask.
    fn close(&self, keeps_stats: bool) -> Result<()> {
        if self.health.is_forked() {
            return Err(Error::Forked);
        }
        // A second caller waits here until the first has let go of the files.
        let mut workers = self.workers.lock();
        if !self.health.close() {
            return Err(Error::Closed);
        }
        drop(self.follower.lock().take());
        let engine = self.engine.load_full().ok_or(Error::Closed)?;
        self.offload.stop();
        workers.stop(&engine);
        let result = engine.close();
        if keeps_stats {
            self.final_stats.get_or_init(|| Stats::new(&engine));
        }
        engine.release();
        self.engine.store(None);
        result
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        match self.close(false) {
            Ok(()) | Err(Error::Closed) => {}
            Err(Error::Forked) => std::mem::forget((
                self.engine.load_full(),
                std::mem::take(self.workers.get_mut()),
                self.follower.get_mut().take(),
            )),
            Err(error) => tracing::error!(%error, "the database did not close cleanly"),
        }
    }
}

/// The engine, held for the length of a call without a write to any shared line.
pub(crate) struct Held(Guard<Option<Arc<Engine>>>);

impl Deref for Held {
    type Target = Engine;

    #[inline]
    fn deref(&self) -> &Engine {
        self.0.as_ref().expect("checked when it was made")
    }
}

impl Options {
    /// Opens the database in the directory `path`, recovering it if it was not closed.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Db> {
        self.open_on(|options| Environment::open(path.as_ref(), options))
    }

    pub(crate) fn open_on(&self, environment: impl Fn(&Self) -> Result<Environment>) -> Result<Db> {
        let options = self.clone().read_only(self.read_only || self.follow);
        let follow = || match options.follow {
            true => Follower::open(environment(&options)?, &options),
            false => Ok(None),
        };
        let start = |(follower, engine)| Db::start(engine, Some(follower));
        if let Some(following) = follow()? {
            return start(following);
        }
        let plain = options.clone().follow(false);
        let opened = environment(&plain).and_then(|environment| Engine::open(environment, plain));
        // A writer may have moved the format between the two opens.
        match follow()? {
            Some(following) => start(following),
            None => Db::start(opened?, None),
        }
    }

    /// Opens a database in memory, as [`Db::in_memory`] does. Of the options, only
    /// [`Options::cache_size`] has an effect.
    ///
    /// ```
    /// let db = nought::Options::new().cache_size(8 << 20).open_in_memory()?;
    /// assert!(db.table_names()?.is_empty());
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn open_in_memory(&self) -> Result<Db> {
        // There is nothing to sync, and no log to keep short.
        let options = (self.clone().durability(Durability::Buffered)).log_limit(u64::MAX >> 8);
        Db::start(Engine::open(Environment::in_memory(self)?, options)?, None)
    }
}

impl Db {
    /// Opens the database in the directory `path` with the default [`Options`], creating it if the
    /// directory is absent or empty.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    /// Opens an empty database that has no file, and ends when it is closed or dropped.
    ///
    /// It is the same engine, with every call. It may outgrow its cache: evicted pages stay in
    /// memory, compressed. [`Db::backup`] writes it to a directory.
    ///
    /// ```
    /// let db = nought::Db::in_memory()?;
    /// db.table("notes")?.insert("today", "write a test")?;
    /// # let directory = tempfile::tempdir()?;
    /// # let path = directory.path().join("copy");
    /// db.backup(&path)?;
    /// assert_eq!(nought::Db::open(&path)?.table("notes")?.len()?, 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn in_memory() -> Result<Self> {
        Options::new().open_in_memory()
    }

    fn start(engine: Engine, follower: Option<Follower>) -> Result<Self> {
        let engine = Arc::new(engine);
        let shared = Shared {
            path: engine.environment.disk.path().to_owned(),
            durability: engine.options.durability,
            engine: Some(Arc::clone(&engine)).into(),
            health: Arc::clone(&engine.health),
            keys: Arc::clone(&engine.committer.keys),
            clock: Arc::clone(&engine.clock),
            reservations: Arc::clone(&engine.committer.reservations),
            queues: KeyQueues::default(),
            workers: Mutex::default(),
            follower: Mutex::new(follower),
            offload: Arc::default(),
            warning: Once::new(),
            final_stats: OnceLock::new(),
        };
        shared.workers.lock().start(&engine)?;
        Ok(Self(Arc::new(shared)))
    }

    /// The engine of a database that is open.
    #[inline]
    pub(crate) fn engine(&self) -> Result<Held> {
        self.0.health.check_open()?;
        let engine = self.0.engine.load();
        if engine.is_some() {
            Ok(Held(engine))
        } else {
            Err(Error::Closed)
        }
    }

    /// Hands `work` to another thread.
    pub(super) fn offload(&self, work: Work) -> Result<Outcome> {
        let engine = self.engine()?;
        (self.0.offload).run(engine.0.as_ref().ok_or(Error::Closed)?, work)
    }

    /// What tells this database from others that are open.
    #[inline]
    pub(super) fn address(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    pub(super) fn warning(&self) -> &Once {
        &self.0.warning
    }

    pub(super) fn reservations(&self) -> &Reservations {
        &self.0.reservations
    }

    pub(super) fn queues(&self) -> &KeyQueues {
        &self.0.queues
    }

    pub(super) fn durability(&self) -> Durability {
        self.0.durability
    }

    #[inline]
    pub(crate) fn health(&self) -> &Arc<Health> {
        &self.0.health
    }

    #[inline]
    pub(super) fn keys(&self) -> &Stripes {
        &self.0.keys
    }

    #[inline]
    pub(super) fn clock(&self) -> &Arc<Clock> {
        &self.0.clock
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
            self.engine()?
                .schema
                .open_or_create_table(name, TableOptions::new())?,
        ))
    }

    /// Creates a table, or opens it if it exists with these options.
    pub fn create_table(&self, name: &str, options: TableOptions) -> Result<Table> {
        let table = self.engine()?.schema.open_or_create_table(name, options)?;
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
        Ok(self
            .engine()?
            .catalog
            .named(name)
            .map(|table| Table::new(self, table)))
    }

    /// The names of the tables, sorted.
    pub fn table_names(&self) -> Result<Vec<String>> {
        Ok(self.engine()?.catalog.names())
    }

    /// Gives a table a name that no other has. Its handles stay valid.
    pub fn rename_table(&self, from: &str, to: &str) -> Result<()> {
        self.engine()?.schema.rename_table(from, to)
    }

    /// Removes a table and its indexes, and says whether it existed. Open snapshots still read it.
    pub fn drop_table(&self, name: &str) -> Result<bool> {
        self.engine()?.schema.drop_table(name)
    }

    /// Starts a set of writes that commit together.
    pub fn batch(&self) -> Batch {
        Batch::new(self)
    }

    /// Fixes this moment for reading.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::new(self, Scope::Database)
    }

    /// Starts a serializable transaction. [`Db::transact`] also retries it.
    pub fn begin(&self) -> Transaction {
        Transaction::new(self, Scope::Database)
    }

    /// An id that is greater than every one that this database has given, even before a loss of
    /// power. The first is 1. Ids are no part of a transaction, and a close or a crash leaves a gap.
    ///
    /// A backup or a salvaged copy never gives an id that was given before it was made.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// let orders = db.table("orders")?.typed::<u64, String>();
    /// let id = db.next_id()?;
    /// orders.insert(&id, &"two lamps".to_owned())?;
    /// assert!(db.next_id()? > id);
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn next_id(&self) -> Result<u64> {
        let engine = self.engine()?;
        engine.ids.next(&engine.log, &engine.catalog)
    }

    /// Makes every earlier commit durable. It fails if a file of the database has been removed.
    pub fn flush(&self) -> Result<()> {
        self.engine()?.log.flush()
    }

    /// Flushes as [`Db::flush`] does, but waits on another thread. It needs no particular runtime.
    ///
    /// ```
    /// # let db = nought::Db::in_memory()?;
    /// # pollster::block_on(async {
    /// db.table("events")?.insert("1", "signed up")?;
    /// db.flush_async().await?;
    /// # Ok::<(), nought::Error>(()) })?;
    /// # Ok::<(), nought::Error>(())
    /// ```
    pub fn flush_async(&self) -> impl Future<Output = Result<()>> + Send + use<> {
        let db = self.clone();
        async move { db.offload(Box::new(|engine| engine.log.flush()))?.await }
    }

    /// Brings a [follower](Options::follow) up to every `Synced` or `Written` commit that has
    /// returned. Its handles go on with the new rows, and its snapshots stay as they were. Any other
    /// open is always up to date, so there this does nothing.
    ///
    /// It gives [`Error::Replaced`] if the database is gone, or another has taken its place.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let path = directory.path();
    /// let writer = nought::Db::open(path)?; // This would be in another process.
    /// writer.table("orders")?.insert("1", "a lamp")?;
    ///
    /// let db = nought::Options::new().follow(true).open(path)?;
    /// let orders = db.table("orders")?;
    /// writer.table("orders")?.insert("2", "a desk")?;
    /// assert_eq!(orders.len()?, 1);
    /// db.catch_up()?;
    /// assert_eq!(orders.len()?, 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn catch_up(&self) -> Result<()> {
        self.health().check_open()?;
        let (mut follower, engine) = (self.0.follower.lock(), self.engine()?);
        let install = |next| self.0.engine.store(Some(next));
        (follower.as_mut()).map_or(Ok(()), |follower| follower.catch_up(&engine, install))
    }

    /// Stores every changed page, so that recovery has no log to replay. Checkpoints also run by
    /// themselves.
    pub fn checkpoint(&self) -> Result<()> {
        self.engine()?.checkpointer.checkpoint()
    }

    /// Repacks sparse pages and shrinks the files, while readers and writers go on.
    pub fn compact(&self) -> Result<()> {
        maintenance::compact(&*self.engine()?)
    }

    /// Writes a compact copy of this moment to an absent or empty directory, while writers go on.
    /// The copy appears whole or not at all. A directory that is there keeps its permissions.
    /// What a killed backup has left beside `path` is removed.
    pub fn backup(&self, path: impl AsRef<Path>) -> Result<()> {
        self.health().check_open()?;
        // A follower's tables must be those of the snapshot.
        let no_catching_up = Some(self.0.follower.lock()).filter(|follower| follower.is_some());
        let open_snapshot = || {
            let snapshot = self.snapshot();
            drop(no_catching_up);
            (snapshot.timestamp(), snapshot)
        };
        let engine = self.engine()?;
        let last_drawn_id = || {
            let own = Ok(engine.catalog.last_drawn_id());
            (self.0.follower.lock().as_mut()).map_or(own, Follower::last_drawn_id)
        };
        maintenance::backup(&engine, open_snapshot, last_drawn_id, path.as_ref())
    }

    /// Reads every page, index and row, and reports any damage. The writers of each table wait
    /// while it has its turn.
    pub fn check(&self) -> Result<CheckReport> {
        maintenance::check(&*self.engine()?)
    }

    /// The state of the cache, the files and the log. After [`Db::close`], the last state.
    pub fn stats(&self) -> Stats {
        if self.health().is_forked() {
            return Stats::blank();
        }
        let engine = self.0.engine.load();
        match (self.0.final_stats.get(), &*engine) {
            (Some(stats), _) => stats.clone(),
            (None, Some(engine)) => Stats::new(engine),
            (None, None) => Stats::blank(),
        }
    }

    /// Closes the database, and reports what dropping it cannot. Every handle of it then gives
    /// [`Error::Closed`], and none keeps its files or its cache.
    pub fn close(&self) -> Result<()> {
        self.0.close(true)
    }
}

impl fmt::Debug for Db {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Db").field(&self.0.path).finish()
    }
}

/// Copies what is readable in the database at `damaged` to a new one, and reports what is not. The
/// damaged one is not changed; `new` must be absent or empty.
///
/// Rows are read from their own pages, so a damaged index loses none. Indexes are built anew.
pub fn salvage(damaged: impl AsRef<Path>, new: impl AsRef<Path>) -> Result<SalvageReport> {
    let options = Options::new().read_only(true).cache_size(16 << 20);
    maintenance::salvage(
        Environment::open(damaged.as_ref(), &options)?,
        options,
        new.as_ref(),
    )
}
