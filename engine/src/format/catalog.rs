//! The tables and indexes as a checkpoint stores them.

use super::{ObjectId, get_bytes, get_id, get_text, put_bytes, put_varint};
use crate::model::limits::MAX_KEY;
use crate::model::{Compression, Field, IndexOptions, Kind, TableOptions};
use nought_coding::{Decoder, Malformed};
use nought_indexes::Anchor;
use nought_pagecache::{Owner, PageId};
use std::collections::BTreeSet;

const MAGIC: &[u8] = b"nD";
/// The catalog of format 1, which a moved database has until its next checkpoint.
const FORMAT_1_MAGIC: &[u8] = b"nC";

#[derive(Clone, Debug, Default)]
pub(crate) struct StoredCatalog {
    /// No table or index has had an id above this.
    pub(crate) last_id: u64,
    /// No user has drawn an id above this.
    pub(crate) last_drawn_id: u64,
    pub(crate) tables: Vec<StoredTable>,
}

#[derive(Clone, Debug)]
pub(crate) struct StoredTable {
    pub(crate) id: ObjectId,
    pub(crate) name: String,
    pub(crate) options: TableOptions,
    /// Those in the table itself, beneath its write buffer.
    pub(crate) rows: u64,
    pub(crate) anchor: Anchor,
    /// There is one if, and only if, the table's kind has a heap.
    pub(crate) heap: Option<Owner>,
    pub(crate) indexes: Vec<StoredIndex>,
    pub(crate) aside: Option<Aside>,
    pub(crate) buffer: StoredBuffer,
}

/// The writes that wait above a table.
#[derive(Clone, Debug, Default)]
pub(crate) struct StoredBuffer {
    /// Oldest first.
    pub(crate) runs: Vec<StoredRun>,
    pub(crate) sweep: Option<SweepPosition>,
}

#[derive(Clone, Debug)]
pub(crate) struct StoredRun {
    pub(crate) anchor: Anchor,
    pub(crate) entries: u64,
    pub(crate) filter: Option<Anchor>,
}

/// How far a sweep has come.
#[derive(Clone, Debug)]
pub(crate) struct SweepPosition {
    /// It takes this many of the oldest runs, at least one.
    pub(crate) runs: usize,
    /// The count of their entries that it has passed.
    pub(crate) entries: u64,
    /// The table has what they hold before this key.
    pub(crate) next_key: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct IndexDefinition {
    pub(crate) id: ObjectId,
    pub(crate) name: String,
    pub(crate) field: Field,
    pub(crate) is_unique: bool,
    pub(crate) storage: TableOptions,
}

impl IndexDefinition {
    /// The index that `options` ask for on a table of the kind given.
    pub(crate) fn new(id: ObjectId, name: &str, options: &IndexOptions, table: Kind) -> Self {
        let default = if table.has_heap() && !options.field.is_repeated() {
            Kind::C0
        } else {
            Kind::BTree
        };
        Self {
            id,
            name: name.to_owned(),
            field: options.field.clone(),
            is_unique: options.is_unique,
            storage: TableOptions {
                kind: options.kind.unwrap_or(default),
                compression: options.compression,
            },
        }
    }

    /// Whether a table of this kind can have the index. A keyless one needs a heap, and a field
    /// that a row has once.
    pub(crate) fn suits(&self, table: Kind) -> bool {
        !self.storage.kind.has_heap() || (table.has_heap() && !self.field.is_repeated())
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let mut field = Vec::new();
        self.field.encode(&mut field);
        put_varint(out, self.id.0);
        put_bytes(out, self.name.as_bytes());
        put_bytes(out, &field);
        put_varint(out, self.is_unique.into());
        put_table_options(out, self.storage);
    }

    pub(super) fn decode(decoder: &mut Decoder<'_>) -> Result<Self, Malformed> {
        Ok(Self {
            id: get_id(decoder)?,
            name: get_text(decoder)?.to_owned(),
            field: Field::decode(get_bytes(decoder, usize::MAX)?)
                .ok_or(Malformed("an unknown field"))?,
            is_unique: decoder.length(1)? == 1,
            storage: get_table_options(decoder)?,
        })
    }
}

#[derive(Clone, Debug)]
pub(crate) struct StoredIndex {
    pub(crate) definition: IndexDefinition,
    pub(crate) anchor: Anchor,
    /// The tree of the entries of large rows, if there has been one.
    pub(crate) copies: Option<Anchor>,
}

/// Why replay set a table aside, and the tree of the records that it could not apply.
#[derive(Clone, Debug)]
pub(crate) struct Aside {
    pub(crate) offset: u64,
    pub(crate) reason: String,
    pub(crate) anchor: Anchor,
}

pub(super) fn put_table_options(out: &mut Vec<u8>, options: TableOptions) {
    out.extend([options.kind as u8, options.compression as u8]);
}

pub(super) fn get_table_options(decoder: &mut Decoder<'_>) -> Result<TableOptions, Malformed> {
    let bytes = decoder.raw(2)?;
    let kind = Kind::ALL.get(usize::from(bytes[0])).copied();
    let compression = Compression::ALL
        .into_iter()
        .find(|&compression| compression as u8 == bytes[1]);
    let options = kind
        .zip(compression)
        .map(|(kind, compression)| TableOptions { kind, compression });
    options.ok_or(Malformed("an unknown kind or compression"))
}

fn put_anchor(out: &mut Vec<u8>, anchor: Anchor) {
    put_varint(out, anchor.owner.0.into());
    put_varint(out, anchor.root.0.into());
}

fn put_optional_anchor(out: &mut Vec<u8>, anchor: Option<Anchor>) {
    put_varint(out, anchor.is_some().into());
    anchor.inspect(|&anchor| put_anchor(out, anchor));
}

impl StoredCatalog {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut out = MAGIC.to_vec();
        put_varint(&mut out, self.last_id);
        put_varint(&mut out, self.last_drawn_id);
        put_varint(&mut out, self.tables.len() as u64);
        self.tables.iter().for_each(|table| table.encode(&mut out));
        out
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut decoder = Decoder::new(bytes);
        let is_current = match decoder.raw(MAGIC.len())? {
            MAGIC => true,
            FORMAT_1_MAGIC => false,
            _ => return Err(Malformed("a wrong magic number")),
        };
        let last_id = get_id(&mut decoder)?.0;
        let last_drawn_id = is_current.then(|| get_id(&mut decoder)).transpose()?;
        let mut reader = Reader {
            decoder,
            is_current,
            last_id,
            ids: BTreeSet::new(),
            owners: BTreeSet::new(),
        };
        let count = reader.decoder.varint()?;
        let tables: Vec<_> = (0..count)
            .map(|_| reader.table())
            .collect::<Result<_, _>>()?;
        reader.decoder.finish()?;
        if !tables.is_sorted_by(|a, b| a.name < b.name) {
            return Err(Malformed("the tables are not in order"));
        }
        Ok(Self {
            last_id,
            last_drawn_id: last_drawn_id.map_or(0, |id| id.0),
            tables,
        })
    }
}

impl StoredTable {
    /// The owners of all of the table's pages.
    pub(crate) fn owners(&self) -> impl Iterator<Item = Owner> {
        let anchors =
            (self.indexes.iter()).flat_map(|index| index.copies.into_iter().chain([index.anchor]));
        let anchors = anchors
            .chain(self.aside.iter().map(|aside| aside.anchor))
            .chain(self.buffer.runs.iter().map(|run| run.anchor))
            .chain(self.buffer.runs.iter().filter_map(|run| run.filter))
            .chain([self.anchor]);
        anchors.map(|anchor| anchor.owner).chain(self.heap)
    }

    fn encode(&self, out: &mut Vec<u8>) {
        put_varint(out, self.id.0);
        put_bytes(out, self.name.as_bytes());
        put_table_options(out, self.options);
        put_varint(out, self.rows);
        put_anchor(out, self.anchor);
        self.heap.inspect(|heap| put_varint(out, heap.0.into()));
        put_varint(out, self.indexes.len() as u64);
        for index in &self.indexes {
            index.definition.encode(out);
            put_anchor(out, index.anchor);
            put_optional_anchor(out, index.copies);
        }
        put_varint(out, self.aside.is_some().into());
        if let Some(aside) = &self.aside {
            put_varint(out, aside.offset);
            put_bytes(out, aside.reason.as_bytes());
            put_anchor(out, aside.anchor);
        }
        put_varint(out, self.buffer.runs.len() as u64);
        for run in &self.buffer.runs {
            put_anchor(out, run.anchor);
            put_varint(out, run.entries);
            put_optional_anchor(out, run.filter);
        }
        put_varint(
            out,
            self.buffer
                .sweep
                .as_ref()
                .map_or(0, |sweep| sweep.runs as u64),
        );
        if let Some(sweep) = &self.buffer.sweep {
            put_varint(out, sweep.entries);
            put_bytes(out, &sweep.next_key);
        }
    }
}

/// Decodes, and sees that no id or owner is used twice.
struct Reader<'a> {
    decoder: Decoder<'a>,
    is_current: bool,
    last_id: u64,
    ids: BTreeSet<ObjectId>,
    owners: BTreeSet<Owner>,
}

impl Reader<'_> {
    fn unused(&mut self, id: ObjectId) -> Result<ObjectId, Malformed> {
        (id.0 <= self.last_id && self.ids.insert(id))
            .then_some(id)
            .ok_or(Malformed("an id is used twice"))
    }

    fn owner(&mut self) -> Result<Owner, Malformed> {
        let owner = Owner(self.decoder.length(i32::MAX as usize)? as u32);
        (owner.0 != 0 && self.owners.insert(owner))
            .then_some(owner)
            .ok_or(Malformed("pages have two owners"))
    }

    fn anchor(&mut self) -> Result<Anchor, Malformed> {
        let owner = self.owner()?;
        Ok(Anchor {
            owner,
            root: PageId(self.decoder.length(u32::MAX as usize)? as u32),
        })
    }

    fn optional_anchor(&mut self) -> Result<Option<Anchor>, Malformed> {
        let is_there = self.is_current && self.decoder.length(1)? == 1;
        is_there.then(|| self.anchor()).transpose()
    }

    fn table(&mut self) -> Result<StoredTable, Malformed> {
        let id = get_id(&mut self.decoder).and_then(|id| self.unused(id))?;
        let name = get_text(&mut self.decoder)?.to_owned();
        let options = get_table_options(&mut self.decoder)?;
        let (rows, anchor) = (self.decoder.varint()?, self.anchor()?);
        let heap = options.kind.has_heap().then(|| self.owner()).transpose()?;
        let count = self.decoder.varint()?;
        let indexes: Vec<_> = (0..count)
            .map(|_| self.index(options.kind))
            .collect::<Result<_, _>>()?;
        let aside = (self.decoder.length(1)? == 1)
            .then(|| self.aside())
            .transpose()?;
        let buffer = self.is_current.then(|| self.buffer()).transpose()?;
        let buffer = buffer.unwrap_or_default();
        // Damage may keep replay from sweeping a table before it gets an index.
        let may_have_runs = options.kind.may_buffer() && (indexes.is_empty() || aside.is_some());
        if !(buffer.runs.is_empty() || may_have_runs) {
            return Err(Malformed("a table that cannot have runs has some"));
        }
        Ok(StoredTable {
            buffer,
            id,
            name,
            options,
            rows,
            anchor,
            heap,
            indexes,
            aside,
        })
    }

    fn index(&mut self, table: Kind) -> Result<StoredIndex, Malformed> {
        let definition = IndexDefinition::decode(&mut self.decoder)?;
        self.unused(definition.id)?;
        if !definition.suits(table) {
            return Err(Malformed("an index cannot be keyless"));
        }
        let anchor = self.anchor()?;
        Ok(StoredIndex {
            definition,
            anchor,
            copies: self.optional_anchor()?,
        })
    }

    fn buffer(&mut self) -> Result<StoredBuffer, Malformed> {
        let mut runs = Vec::new();
        for _ in 0..self.decoder.varint()? {
            let (anchor, entries) = (self.anchor()?, self.decoder.varint()?);
            let filter = self.optional_anchor()?;
            runs.push(StoredRun {
                anchor,
                entries,
                filter,
            });
        }
        let sweep = match self.decoder.length(runs.len())? {
            0 => None,
            runs => Some(SweepPosition {
                runs,
                entries: self.decoder.length(1 << 62)? as u64,
                next_key: get_bytes(&mut self.decoder, MAX_KEY + 1)?.to_vec(),
            }),
        };
        Ok(StoredBuffer { runs, sweep })
    }

    fn aside(&mut self) -> Result<Aside, Malformed> {
        let (offset, reason) = (
            self.decoder.varint()?,
            get_text(&mut self.decoder)?.to_owned(),
        );
        Ok(Aside {
            offset,
            reason,
            anchor: self.anchor()?,
        })
    }
}
