//! The handle of a table.

use super::{Db, Index, Iter, Loader, Snapshot};
use crate::commit::{Commit, ReadSet, Reads, Removal, Written, conflict_unless};
use crate::concurrency::{Stripe, Timestamp};
use crate::error::{Error, Result};
use crate::format::{Change, ChangeParts};
use crate::model::{Compression, IndexOptions, Kind, Span, TableStats};
use crate::sorted::RangeSet;
use crate::store::TableState;
use nought_indexes::Direction;
use std::cell::Cell;
use std::fmt;
use std::ops::RangeBounds;
use std::sync::Arc;

/// An ordered map from bytes to bytes. Keys sort as byte strings.
///
/// Each call is atomic and linearizable, and each write is a commit of the database's
/// [`Durability`](crate::Durability). A key has at most 1,024 bytes (1 MiB in a [`Kind::Cosb`] table
/// with no index) and a value 1 GiB; a longer key is never found.
#[derive(Clone)]
pub struct Table {
    pub(crate) db: Db,
    pub(crate) state: Arc<TableState>,
}

impl Table {
    pub(super) fn new(db: &Db, state: Arc<TableState>) -> Self {
        Self {
            db: db.clone(),
            state,
        }
    }

    /// The table's present name.
    pub fn name(&self) -> String {
        self.state.name()
    }

    /// The table's structure.
    pub fn kind(&self) -> Kind {
        self.state.options.kind
    }

    /// How its pages are compressed.
    pub fn compression(&self) -> Compression {
        self.state.options.compression
    }

    pub(crate) fn read(&self, key: &[u8], mut value: Option<&mut Vec<u8>>) -> Result<bool> {
        let table = &*self.state;
        self.db.health().check_open()?;
        let seen = table.bulk_changes.wait(Timestamp::LATEST);
        let version = table.current()?;
        // A commit that has been stamped may have taken effect, although this key does not show it yet.
        let keys = self.db.keys();
        if keys.is_applying_several() || self.db.clock().has_snapshots() || version.caches_rows() {
            keys.wait_until_applied(Stripe::of(table.id, key));
        }
        if key.len() > table.max_key() {
            return table.check_valid().map(|()| false);
        }
        match version.read(key, value.as_deref_mut()) {
            // A commit that has removed a range may be about to put the key back.
            Ok(false) if table.bulk_changes.has_begun_since(seen) => {
                Snapshot::of_table(self).read_into(self, key, value)
            }
            Ok(is_found) => table.check_valid().map(|()| is_found),
            Err(error) => table.check_valid().and(Err(error)),
        }
    }

    /// The value of `key`.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>> {
        let mut value = Vec::new();
        Ok(self.read(key.as_ref(), Some(&mut value))?.then_some(value))
    }

    /// Replaces the contents of `buffer` with the value of `key`, and says whether there is one. If
    /// not, the buffer is left empty. It allocates only if the buffer is too small.
    pub fn get_into(&self, key: impl AsRef<[u8]>, buffer: &mut Vec<u8>) -> Result<bool> {
        buffer.clear();
        match self.read(key.as_ref(), Some(buffer)) {
            Ok(true) => Ok(true),
            other => {
                buffer.clear();
                other
            }
        }
    }

    /// The values of `keys` at one moment, in the same order. Their disk reads overlap.
    pub fn get_many<K: AsRef<[u8]>>(
        &self,
        keys: impl IntoIterator<Item = K>,
    ) -> Result<Vec<Option<Vec<u8>>>> {
        Snapshot::of_table(self).get_many(self, keys)
    }

    /// Whether `key` is present.
    pub fn contains_key(&self, key: impl AsRef<[u8]>) -> Result<bool> {
        self.read(key.as_ref(), None)
    }

    /// Commits one change, and returns the count of rows that it added.
    fn write(
        &self,
        key: &[u8],
        value: Option<&[u8]>,
        reads: Option<&mut dyn Reads>,
    ) -> Result<i64> {
        const KEPT_BYTES: usize = 64 << 10;
        thread_local!(static RECORD: Cell<Vec<u8>> = const { Cell::new(Vec::new()) });
        let table = &*self.state;
        table.check_limits(key, value.unwrap_or_default())?;
        self.db.keys().prefetch(Stripe::of(table.id, key));
        let engine = self.db.engine()?;
        self.warn_if_transacting();
        let mut record = RECORD.try_with(Cell::take).unwrap_or_default();
        record.clear();
        Change {
            table: table.id,
            key,
            value,
        }
        .append_to(&mut record);
        let added = engine.committer.commit(Commit {
            tables: &[table],
            written: Written {
                changes: ChangeParts(&[&record]),
                removals: &[],
                is_load: false,
            },
            most_changes: 1,
            durability: engine.options.durability,
            reads: reads.map(|reads| reads as _),
        });
        if record.capacity() <= KEPT_BYTES {
            let _thread_is_ending = RECORD.try_with(|spare| spare.set(record));
        }
        added
    }

    /// Sets the value of `key`.
    pub fn insert(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.write(key.as_ref(), Some(value.as_ref()), None)
            .map(drop)
    }

    /// Removes `key`, and says whether it was present.
    pub fn remove(&self, key: impl AsRef<[u8]>) -> Result<bool> {
        let key = key.as_ref();
        if key.len() > self.state.max_key() {
            return self
                .db
                .engine()?
                .log
                .writable()
                .and_then(|_| self.read(key, None));
        }
        Ok(self.write(key, None, None)? != 0)
    }

    /// Gives `key` the value `new` if it has the value `old`, and says whether it did. `None` stands
    /// for being absent.
    pub fn compare_and_swap(
        &self,
        key: impl AsRef<[u8]>,
        old: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<bool> {
        let key = key.as_ref();
        match self.write(
            key,
            new,
            Some(&mut Expected {
                table: &self.state,
                key,
                value: old,
            }),
        ) {
            Err(Error::Conflict) => Ok(false),
            other => other.map(|_| true),
        }
    }

    pub(super) fn bounded(&self, span: Span) -> Span {
        span.for_keys_up_to(self.state.max_key())
    }

    /// Removes a range of keys, of any size, in one commit, and returns their count. Other users of
    /// the table wait meanwhile.
    pub fn remove_range<K: AsRef<[u8]>, R: RangeBounds<K>>(&self, range: R) -> Result<u64> {
        self.remove_span(Span::new(&range))
    }

    pub(crate) fn remove_span(&self, span: Span) -> Result<u64> {
        self.commit_removal(self.bounded(span), false)
    }

    /// Removes every row in one commit, without reading any. The indexes remain.
    pub fn clear(&self) -> Result<()> {
        self.commit_removal(Span::default(), true).map(drop)
    }

    /// Returns the count of rows removed, unless it is a clear.
    fn commit_removal(&self, span: Span, is_clear: bool) -> Result<u64> {
        self.check_writable()?;
        let mut ranges = RangeSet::default();
        if !ranges.add(span) {
            return Ok(0);
        }
        let removal = Removal {
            table: self.state.id,
            ranges,
            is_clear,
        };
        let added = self.db.engine()?.committer.commit(Commit {
            tables: &[&self.state],
            written: Written {
                changes: ChangeParts(&[]),
                removals: &[removal],
                is_load: false,
            },
            most_changes: 0,
            durability: self.db.durability(),
            reads: None,
        });
        added.map(i64::unsigned_abs)
    }

    /// Begins a call that writes, although it may find nothing to.
    pub(crate) fn check_writable(&self) -> Result<()> {
        self.db.engine()?.log.writable()?;
        self.warn_if_transacting();
        self.state.current().and(self.state.check_valid())
    }

    /// The count of rows, in constant time. The exception is a table far larger than the cache, whose
    /// latest writes may be waiting: it then looks each of those keys up, once, while writers wait.
    pub fn len(&self) -> Result<u64> {
        Snapshot::of_table(self).len(self)
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> Result<bool> {
        Snapshot::of_table(self).is_empty(self)
    }

    /// The row with the smallest key.
    pub fn first(&self) -> Result<Option<(Vec<u8>, Vec<u8>)>> {
        self.iter().into_end(Direction::Forward)
    }

    /// The row with the largest key.
    pub fn last(&self) -> Result<Option<(Vec<u8>, Vec<u8>)>> {
        self.iter().into_end(Direction::Backward)
    }

    /// Every row as of this moment, in key order.
    pub fn iter(&self) -> Iter {
        Iter::new(Snapshot::of_table(self), self, Span::default())
    }

    /// The rows whose keys are in `range`, as of this moment. An inverted range is empty.
    ///
    /// Borrow bounds as slices, `&low[..]..&high[..]`, or name their type: `range::<Vec<u8>, _>(&low..&high)`.
    pub fn range<K: AsRef<[u8]>, R: RangeBounds<K>>(&self, range: R) -> Iter {
        Iter::new(Snapshot::of_table(self), self, Span::new(&range))
    }

    /// The rows whose keys start with `prefix`, as of this moment.
    pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> Iter {
        Iter::new(
            Snapshot::of_table(self),
            self,
            Span::prefix(prefix.as_ref()),
        )
    }

    /// Starts a bulk load.
    pub fn loader(&self) -> Loader {
        Loader::new(self)
    }

    /// Creates a secondary index, or opens it if it exists with these options.
    ///
    /// The rows already there are filed by sorting in bounded memory, while the table's writers wait
    /// and its readers go on. The index is durable when this returns.
    pub fn create_index(&self, name: &str, options: IndexOptions) -> Result<Index> {
        let definition = self
            .db
            .engine()?
            .schema
            .create_index(&self.state, name, options)?;
        Ok(Index::new(self, definition))
    }

    /// Opens an index if it exists.
    pub fn index(&self, name: &str) -> Result<Option<Index>> {
        Ok(self
            .indexes()?
            .into_iter()
            .find(|index| index.name() == name))
    }

    /// The table's indexes, in the order of their names.
    pub fn indexes(&self) -> Result<Vec<Index>> {
        self.db.health().check_open()?;
        let mut definitions = self.state.current()?.definitions();
        definitions.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(definitions
            .into_iter()
            .map(|definition| Index::new(self, definition))
            .collect())
    }

    /// Removes an index, and says whether it existed. Older snapshots may lose it too.
    pub fn drop_index(&self, name: &str) -> Result<bool> {
        self.db.engine()?.schema.drop_index(&self.state, name)
    }

    /// The size and form of the table, without its secondary indexes. It reads the primary index.
    pub fn stats(&self) -> Result<TableStats> {
        self.db.health().check_open()?;
        self.state.check_valid()?;
        let version = Arc::clone(&*self.state.current()?);
        // Asked first, since a sweep may end while the table is measured.
        let has_runs = version.buffer.has_runs();
        let mut stats = TableStats::of_table(&version)?;
        if has_runs {
            stats.rows = self.len()?;
        }
        Ok(stats)
    }
}

/// The condition of a compare-and-swap. Its key is locked, so it needs to claim nothing.
struct Expected<'a> {
    table: &'a TableState,
    key: &'a [u8],
    value: Option<&'a [u8]>,
}

impl Reads for Expected<'_> {
    fn to_claim(&self) -> Option<&ReadSet> {
        None
    }

    fn validate(&mut self) -> Result<()> {
        let value = self.table.current()?.get_uncached(self.key);
        self.table.check_valid()?;
        conflict_unless(value?.as_deref() == self.value)
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Table").field(&self.name()).finish()
    }
}
