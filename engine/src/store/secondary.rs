//! A secondary index: the same structure as a primary one, over [entries](super::entry).

use super::base::{Base, scan_all};
use super::copies::{Copies, is_large};
use super::entry::{append_fields, entries_of, field_of, split_entry};
use super::history::{History, Trees};
use crate::concurrency::Timestamp;
use crate::error::{Error, Result};
use crate::format::{IndexDefinition, StoredIndex};
use crate::model::Span;
use crate::model::limits::MAX_KEY;
use nought_indexes::{
    BTree, Direction, KeyRange, Progress, RowBuffer, RowId, RowIndex, RowKeys, Shape, Sorter,
    Source, Store, Structure,
};
use nought_pagecache::{PageCache, PageId, Pages};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Acquire};

enum Entries {
    /// Pointers to the table's rows, from which the entries are derived.
    Keyless(Box<dyn RowIndex>, RowKeys),
    /// The entries themselves, with no values.
    Clustered(Box<dyn Store>),
}

pub(crate) struct Secondary {
    pub(crate) definition: IndexDefinition,
    entries: Entries,
    pub(super) copies: Arc<Copies>,
    /// Whether each entry was present. Every change to a row counts as a change to its entries.
    pub(super) history: Arc<History>,
    /// The timestamp at which the index appeared.
    pub(crate) since: AtomicU64,
    /// A dropped index is not kept up, so what it points at may be gone.
    pub(crate) is_dropped: AtomicBool,
}

impl Secondary {
    /// Opens a stored index, or creates an empty one.
    pub(crate) fn open(
        cache: &Arc<PageCache>,
        rows: &Base,
        definition: IndexDefinition,
        stored: Option<&StoredIndex>,
    ) -> Result<Self> {
        let (anchor, copies) = (
            stored.map(|stored| stored.anchor),
            stored.and_then(|stored| stored.copies),
        );
        let copies = Arc::new(Copies::open(cache, definition.field.clone(), copies)?);
        let pages = anchor.map_or_else(|| cache.create(), |anchor| cache.claim(anchor.owner));
        let (root, compression) = (
            anchor.map(|anchor| anchor.root),
            definition.storage.compression.for_pages(),
        );
        let entries = match (definition.storage.kind.descriptor().structure, rows) {
            (Structure::Keyless(_), _) if definition.field.is_repeated() => {
                return Err(Error::invalid(format!(
                    "index {:?} cannot be of kind {}: a keyless index derives one entry from a row, and {} gives \
                     it one for each element; use BTree for the index",
                    definition.name, definition.storage.kind, definition.field
                )));
            }
            (Structure::Keyless(open), Base::Heap(table)) => {
                let keys = RowKeys::derived(Arc::clone(table.heap()), copies.clone());
                Entries::Keyless(open(pages, root, compression, keys.clone())?, keys)
            }
            (Structure::Clustered(open), _) => Entries::Clustered(open(pages, root, compression)?),
            (Structure::Keyless(_), Base::Clustered(_)) => {
                return Err(Error::invalid(format!(
                    "index {:?} cannot be of kind {}: a keyless index points at rows in a heap, and this table keeps \
                     its rows in its own pages; use BTree for the index, or C0 for the table",
                    definition.name, definition.storage.kind
                )));
            }
        };
        Ok(Self {
            definition,
            entries,
            copies,
            history: History::new(Trees {
                cache: Arc::clone(cache),
                open: BTree::open_boxed,
            }),
            since: AtomicU64::new(Timestamp::ORIGIN.0),
            is_dropped: AtomicBool::new(false),
        })
    }

    pub(crate) fn is_dropped(&self) -> bool {
        self.is_dropped.load(Acquire)
    }

    pub(crate) fn stored(&self) -> StoredIndex {
        let anchor = match &self.entries {
            Entries::Keyless(index, _) => index.anchor(),
            Entries::Clustered(store) => store.anchor(),
        };
        StoredIndex {
            definition: self.definition.clone(),
            anchor,
            copies: self.copies.tree().map(BTree::anchor),
        }
    }

    /// The pages of the index, and then those of its copies.
    pub(crate) fn all_pages(&self) -> impl Iterator<Item = &Pages> {
        [self.pages()]
            .into_iter()
            .chain(self.copies.tree().map(BTree::pages))
    }

    /// Keeps a copy of the fields of a row that is about to get `value`, if that is large.
    #[inline]
    pub(super) fn copy_if_large(&self, key: &[u8], value: &[u8], fields: &[u8]) -> Result<()> {
        match is_large(value) {
            true => self.copies.put(self.pages().cache(), key, fields),
            false => Ok(()),
        }
    }

    pub(crate) fn pages(&self) -> &Pages {
        match &self.entries {
            Entries::Keyless(index, _) => index.pages(),
            Entries::Clustered(store) => store.pages(),
        }
    }

    /// The [fields](append_fields) of a row. `table` gives the name for an error.
    pub(crate) fn fields(
        &self,
        table: impl FnOnce() -> String,
        key: &[u8],
        value: &[u8],
    ) -> Result<Vec<u8>> {
        let mut fields = Vec::with_capacity(64);
        let (what, length) = match append_fields(&self.definition.field, value, &mut fields) {
            _ if key.len() > MAX_KEY => ("with an index, a key".to_owned(), key.len()),
            length if length > MAX_KEY => (
                format!("for index {:?}, a field", self.definition.name),
                length,
            ),
            _ => return Ok(fields),
        };
        Err(Error::KeyTooLarge {
            table: table(),
            what,
            length,
            limit: MAX_KEY,
        })
    }

    pub(crate) fn violation(&self, table: String, entry: &[u8]) -> Error {
        Error::UniqueViolation {
            table,
            index: self.definition.name.clone(),
            field: field_of(entry),
        }
    }

    /// Files an entry, or points it at another row. On a table with a heap there is a `row`.
    pub(crate) fn link(&self, entry: &[u8], row: Option<RowId>) -> Result<()> {
        match &self.entries {
            Entries::Keyless(index, _) => index.update(entry, &mut |_| Ok(row))?,
            Entries::Clustered(store) => drop(store.put(entry, &[])?),
        }
        Ok(())
    }

    pub(crate) fn unlink(&self, entry: &[u8]) -> Result<()> {
        match &self.entries {
            Entries::Keyless(index, _) => index.update(entry, &mut |_| Ok(None))?,
            Entries::Clustered(store) => drop(store.remove(entry)?),
        }
        Ok(())
    }

    /// Whether the index points at rows, and a scan therefore yields their values.
    pub(crate) fn is_keyless(&self) -> bool {
        matches!(self.entries, Entries::Keyless(..))
    }

    pub(crate) fn scan(
        &self,
        range: KeyRange<'_>,
        direction: Direction,
        out: &mut RowBuffer,
    ) -> Result<Progress> {
        Ok(match &self.entries {
            Entries::Keyless(index, keys) => keys.scan(&**index, range, direction, out)?,
            Entries::Clustered(store) => store.scan(range, direction, out)?,
        })
    }

    pub(crate) fn repack(&self, from: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(match &self.entries {
            Entries::Keyless(index, _) => index.repack(from)?,
            Entries::Clustered(store) => store.repack(from)?,
        })
    }

    pub(crate) fn file_order(&self) -> Result<Vec<PageId>> {
        match &self.entries {
            Entries::Keyless(..) => Ok(Vec::new()),
            Entries::Clustered(store) => Ok(store.file_order()?),
        }
    }

    pub(crate) fn shape(&self) -> Result<Shape> {
        Ok(match &self.entries {
            Entries::Keyless(index, _) => index.shape()?,
            Entries::Clustered(store) => store.shape()?,
        })
    }

    /// Fills an empty index from rows that no one is changing.
    pub(crate) fn build(&self, table: &str, rows: &Base, mut sorter: Sorter) -> Result<()> {
        rows.for_each(|row, key, value| {
            let fields = self.fields(|| table.to_owned(), key, value)?;
            self.copy_if_large(key, value, &fields)?;
            let row = row.filter(|_| self.is_keyless()).map(RowId::to_bytes);
            entries_of(&fields, key)
                .try_for_each(|entry| Ok(sorter.push(&entry, row.as_ref().map_or(&[], |row| row))?))
        })?;
        let mut entries = Distinct {
            entries: sorter.finish()?,
            is_unique: self.definition.is_unique,
            last: Vec::new(),
            is_repeated: false,
        };
        match &self.entries {
            Entries::Keyless(index, _) => index.build(&mut |key| {
                let Some((entry, row)) = entries.next()? else {
                    return Ok(None);
                };
                entry.clone_into(key);
                Ok(row.try_into().ok().and_then(RowId::from_bytes))
            })?,
            Entries::Clustered(store) => store.build(&mut entries)?,
        }
        if entries.is_repeated {
            return Err(self.violation(table.to_owned(), &entries.last));
        }
        Ok(())
    }

    /// Checks the index, and holds it against rows that no one is changing.
    pub(crate) fn check(&self, rows: &Base) -> Result<()> {
        let wrong = |reason| Error::from(self.pages().corrupt(self.stored().anchor.root, reason));
        let mut unmatched = match &self.entries {
            Entries::Keyless(index, _) => index.check()?,
            Entries::Clustered(store) => store.check()?,
        };
        let mut unmatched_copies = self.copies.tree().map_or(Ok(0), BTree::check)?;
        rows.for_each(|row, key, value| {
            let fields = self.fields(String::new, key, value)?;
            if is_large(value) && self.copies.get(key)?.as_ref() == Some(&fields) {
                unmatched_copies = unmatched_copies.wrapping_sub(1);
            }
            for entry in entries_of(&fields, key) {
                let is_filed = match &self.entries {
                    Entries::Keyless(index, _) => {
                        index.probe(&entry, &mut |found| Ok(Some(found) == row))?
                    }
                    Entries::Clustered(store) => store.get(&entry, None)?,
                };
                if !is_filed {
                    return Err(wrong("the index lacks a row of its table"));
                }
                unmatched = unmatched.wrapping_sub(1);
            }
            Ok(())
        })?;
        if unmatched != 0 {
            return Err(wrong("the index has entries for no row"));
        }
        if unmatched_copies != 0 {
            return Err(wrong("the index has a wrong copy of a large row's field"));
        }
        let mut last = Vec::new();
        let unique = self.definition.is_unique.then(Span::default);
        unique.map_or(Ok(()), |all| {
            scan_all(
                all,
                |range, out| self.scan(range, Direction::Forward, out),
                |entry, _| {
                    if repeats(&mut last, entry) {
                        Err(wrong("a unique index has a field twice"))
                    } else {
                        Ok(())
                    }
                },
            )
        })
    }
}

/// Whether `entry` has the field in `last`, which it then replaces.
fn repeats(last: &mut Vec<u8>, entry: &[u8]) -> bool {
    let field = split_entry(entry).0;
    let is_same = last == field;
    field.clone_into(last);
    is_same
}

/// Ends early at a field that a unique index would have twice.
struct Distinct<S> {
    entries: S,
    is_unique: bool,
    last: Vec<u8>,
    is_repeated: bool,
}

impl<S: Source> Source for Distinct<S> {
    fn next(&mut self) -> nought_pagecache::Result<Option<(&[u8], &[u8])>> {
        let next = self.entries.next()?;
        self.is_repeated |=
            self.is_unique && next.is_some_and(|(entry, _)| repeats(&mut self.last, entry));
        Ok(next.filter(|_| !self.is_repeated))
    }
}
