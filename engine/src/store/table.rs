//! A table's identity, which outlasts its versions, and what its readers and writers must heed.

use super::secondary::Secondary;
use super::version::Version;
use super::watchers::Watchers;
use crate::concurrency::{BulkChange, BulkChanges, Clock, Gate, Keeper, Scope, Stamp, Timestamp};
use crate::error::{Error, Result};
use crate::format::{Aside, ObjectId, StoredTable};
use crate::model::TableOptions;
use crate::model::limits::MAX_VALUE;
use arc_swap::{ArcSwap, ArcSwapOption, Guard};
use nought_coding::Compression;
use nought_indexes::{BTree, Store};
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use std::ops::Deref;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, OnceLock};

/// Replay or a sweep met damage in a table. The records that replay cannot apply are kept for salvage.
pub(crate) struct SetAside {
    pub(crate) path: PathBuf,
    pub(crate) offset: u64,
    pub(crate) reason: String,
    /// The records, by their number in big-endian bytes.
    pub(crate) records: BTree,
}

/// A version that has been replaced.
struct OldVersion {
    version: Arc<Version>,
    ended: Timestamp,
    /// The snapshot that it is attached to, once it has been.
    reader: Option<Timestamp>,
}

pub(crate) struct TableState {
    pub(crate) id: ObjectId,
    pub(crate) options: TableOptions,
    pub(crate) name: ArcSwap<String>,
    /// Commits of rows pass it. Whatever changes the whole table closes it.
    pub(crate) gate: Gate,
    pub(crate) watchers: Watchers,
    /// There is none once the table is dropped or the database is closed.
    current: ArcSwapOption<Version>,
    /// The versions that snapshots may still read, oldest first.
    older: Mutex<Vec<OldVersion>>,
    pub(crate) bulk_changes: BulkChanges,
    is_closed: AtomicBool,
    /// Why a commit was left half applied.
    pub(crate) failure: OnceLock<String>,
    pub(crate) aside: Mutex<Option<SetAside>>,
    /// Whether `aside` is set, for those who would rather not lock it.
    pub(crate) is_aside: AtomicBool,
}

/// The version that a table had a moment ago, held without a write to any shared line.
pub(crate) struct Current(Guard<Option<Arc<Version>>>);

impl Deref for Current {
    type Target = Arc<Version>;

    #[inline]
    fn deref(&self) -> &Arc<Version> {
        self.0.as_ref().expect("checked when it was made")
    }
}

impl TableState {
    pub(crate) fn new(
        id: ObjectId,
        name: &str,
        options: TableOptions,
        version: Version,
    ) -> Arc<Self> {
        Arc::new(Self {
            id,
            options,
            name: ArcSwap::from_pointee(name.to_owned()),
            gate: Gate::default(),
            watchers: Watchers::default(),
            current: ArcSwapOption::from_pointee(version),
            older: Mutex::default(),
            bulk_changes: BulkChanges::default(),
            is_closed: AtomicBool::new(false),
            failure: OnceLock::new(),
            aside: Mutex::default(),
            is_aside: AtomicBool::new(false),
        })
    }

    pub(crate) fn name(&self) -> String {
        String::clone(&self.name.load())
    }

    #[cold]
    fn dropped(&self) -> Error {
        if self.is_closed.load(Acquire) {
            return Error::Closed;
        }
        Error::NoSuchTable { table: self.name() }
    }

    #[inline]
    pub(crate) fn current(&self) -> Result<Current> {
        let version = self.current.load();
        if version.is_some() {
            Ok(Current(version))
        } else {
            Err(self.dropped())
        }
    }

    /// The version that a snapshot reads, once all that the snapshot sees has been applied to it.
    pub(crate) fn version_at(&self, timestamp: Timestamp) -> Result<Arc<Version>> {
        self.with_version_at(timestamp, Arc::clone)
    }

    /// Lends `read` the result of [`TableState::version_at`].
    #[inline]
    pub(crate) fn with_version_at<T>(
        &self,
        timestamp: Timestamp,
        read: impl FnOnce(&Arc<Version>) -> T,
    ) -> Result<T> {
        self.bulk_changes.wait(timestamp);
        if let Some(version) = self
            .current
            .load()
            .as_ref()
            .filter(|version| version.since <= timestamp)
        {
            return Ok(read(version));
        }
        let older = self
            .older
            .lock()
            .iter()
            .find(|old| (old.version.since..old.ended).contains(&timestamp))
            .map(|old| Arc::clone(&old.version));
        older
            .map(|version| read(&version))
            .ok_or_else(|| self.dropped())
    }

    /// The count of rows that an open snapshot sees.
    pub(crate) fn len_at(&self, timestamp: Timestamp) -> Result<u64> {
        let version = self.version_at(timestamp)?;
        let no_writer = version.buffer.has_runs().then(|| self.gate.close());
        let counted = no_writer.as_ref().map(|_| version.count()).transpose();
        let rows = version.rows_at(timestamp);
        self.check_valid().and(counted).map(|_| rows)
    }

    /// As [`BulkChanges::begin`].
    pub(crate) fn begin_bulk_change<'a>(
        tables: &[&'a Self],
        clock: &Clock,
    ) -> (Stamp, Vec<BulkChange<'a>>) {
        BulkChanges::begin(tables.iter().map(|table| &table.bulk_changes), clock)
    }

    /// Fails if the table is half changed or set aside. Readers ask after they have read.
    #[inline]
    pub(crate) fn check_valid(&self) -> Result<()> {
        if let Some(cause) = self.failure.get() {
            return Err(Error::poisoned(format!(
                "table {:?} is half changed: {cause}",
                self.name()
            )));
        }
        if !self.is_aside.load(Acquire) {
            return Ok(());
        }
        let aside = self.aside.lock();
        if self.is_closed.load(Acquire) {
            return Err(Error::Closed);
        }
        aside.as_ref().map_or(Ok(()), |aside| {
            let reason = format!("{}, so table {:?} was set aside", aside.reason, self.name());
            Err(Error::corrupt(&aside.path, aside.offset, reason))
        })
    }

    #[inline]
    pub(crate) fn max_key(&self) -> usize {
        self.options.kind.max_key()
    }

    #[inline]
    pub(crate) fn check_limits(&self, key: &[u8], value: &[u8]) -> Result<()> {
        if key.len() > self.max_key() {
            let (table, what) = (self.name(), "a key".to_owned());
            return Err(Error::KeyTooLarge {
                table,
                what,
                length: key.len(),
                limit: self.max_key(),
            });
        }
        if value.len() > MAX_VALUE {
            return Err(Error::ValueTooLarge {
                table: self.name(),
                length: value.len(),
                limit: MAX_VALUE,
            });
        }
        Ok(())
    }

    /// Gives the table a new version, or none to drop it. Its gate is closed.
    pub(crate) fn replace(self: &Arc<Self>, clock: &Clock, version: Option<Version>) {
        // Freeing its pages takes long, so that is left until no reader waits.
        let _old = self.current.load_full();
        let (stamp, _changing) = Self::begin_bulk_change(&[self], clock);
        self.replace_at(clock, stamp, version);
    }

    /// As [`TableState::replace`], within the bulk change of `stamp`.
    pub(crate) fn replace_at(
        self: &Arc<Self>,
        clock: &Clock,
        stamp: Stamp,
        version: Option<Version>,
    ) {
        let since = stamp.timestamp;
        let old = self.current.load_full().map(|version| OldVersion {
            version,
            ended: since,
            reader: None,
        });
        self.older.lock().extend(old);
        self.current.store(version.map(|mut version| {
            version.since = since;
            Arc::new(version)
        }));
        // A new version owes nothing to the damaged one.
        *self.aside.lock() = None;
        self.is_aside.store(false, Release);
        self.pass_on(clock, None);
    }

    /// Takes the name, the rows and any damage of `other`, which is the same table as a later
    /// checkpoint has it, and which no one else uses. This is within the bulk change of `stamp`.
    pub(crate) fn take_over(self: &Arc<Self>, other: &Self, clock: &Clock, stamp: Stamp) {
        let version = other.current.swap(None).and_then(Arc::into_inner);
        self.replace_at(clock, stamp, Some(version.expect("no one else has it")));
        self.name.store(other.name.load_full());
        let aside = other.aside.lock().take();
        let is_aside = aside.is_some();
        *self.aside.lock() = aside;
        self.is_aside.store(is_aside, Release);
    }

    /// Attaches each old version that `reader` had to the newest snapshot that sees it, or drops it.
    fn pass_on(self: &Arc<Self>, clock: &Clock, reader: Option<Timestamp>) {
        let mut older = self.older.lock();
        let unseen = Vec::from_iter(older.extract_if(.., |old| {
            old.reader == reader && {
                old.reader = clock.attach(self, (self.id, old.version.since..old.ended), None);
                old.reader.is_none()
            }
        }));
        drop(older);
        drop(unseen);
    }

    /// Sets the table aside for `damage`, unless it has been. Any other error is passed on.
    pub(crate) fn set_aside(&self, damage: Error) -> Result<MappedMutexGuard<'_, SetAside>> {
        let Error::Corrupt {
            path,
            offset,
            reason,
        } = damage
        else {
            return Err(damage);
        };
        let mut aside = self.aside.lock();
        if aside.is_none() {
            tracing::error!(
                table = self.name(),
                offset,
                reason,
                "setting a damaged table aside"
            );
            let pages = self.current()?.base.store().pages().cache().create();
            let records = BTree::open(pages, None, Compression::Auto)?;
            *aside = Some(SetAside {
                path,
                offset,
                reason,
                records,
            });
            self.is_aside.store(true, Release);
        }
        Ok(MutexGuard::map(aside, |aside| {
            aside.as_mut().expect("it has just been set")
        }))
    }

    /// Lets go of every version, and so of the cache, although handles of the table may live on.
    pub(crate) fn close(&self) {
        self.is_closed.store(true, Release);
        self.current.store(None);
        self.older.lock().clear();
        *self.aside.lock() = None;
    }

    /// Whether `version` is the present one.
    pub(crate) fn has(&self, version: &Arc<Version>) -> bool {
        (self.current()).is_ok_and(|current| Arc::ptr_eq(&current, version))
    }

    /// Adds a built index to the current version. The table's gate is closed.
    pub(crate) fn add_index(&self, clock: &Clock, index: Arc<Secondary>) -> Result<()> {
        let (version, changing) = (self.current()?, clock.begin_changes(Scope::Table(self.id)));
        index.since.store(changing.stamp.timestamp.0, Release);
        version
            .indexes
            .store(Arc::new([&version.indexes.load()[..], &[index]].concat()));
        Ok(())
    }

    /// Takes an index from the current version. The table's gate is closed.
    pub(crate) fn remove_index(&self, id: ObjectId) -> Result<()> {
        let version = self.current()?;
        let (dropped, kept): (Vec<_>, _) = version
            .indexes
            .load()
            .iter()
            .cloned()
            .partition(|index| index.definition.id == id);
        dropped
            .iter()
            .for_each(|index| index.is_dropped.store(true, Release));
        version.indexes.store(Arc::new(kept));
        Ok(())
    }

    /// The table as a checkpoint stores it, if it has `version`.
    pub(crate) fn stored(&self, version: &Version) -> StoredTable {
        let (rows, buffer) = version.buffer.stored();
        StoredTable {
            id: self.id,
            name: self.name(),
            options: self.options,
            rows,
            buffer,
            anchor: version.base.store().anchor(),
            heap: version.base.heap().map(|heap| heap.pages().owner()),
            indexes: version
                .indexes
                .load()
                .iter()
                .map(|index| index.stored())
                .collect(),
            aside: self.aside.lock().as_ref().map(|aside| Aside {
                offset: aside.offset,
                reason: aside.reason.clone(),
                anchor: aside.records.anchor(),
            }),
        }
    }
}

impl Keeper for TableState {
    fn release(self: Arc<Self>, clock: &Clock, snapshot: Timestamp) {
        self.pass_on(clock, Some(snapshot));
    }

    fn kept_bytes(&self, snapshot: Timestamp) -> u64 {
        let older = self.older.lock();
        let kept = older.iter().filter(|old| old.reader == Some(snapshot));
        kept.map(|old| old.version.size_bytes()).sum()
    }
}
