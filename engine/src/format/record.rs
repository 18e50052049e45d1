//! What one commit writes to the log.

use super::catalog::{IndexDefinition, get_table_options, put_table_options};
use super::{ObjectId, get_bytes, get_id, get_text, put_bytes, put_varint};
use crate::model::TableOptions;
use crate::model::limits::{MAX_LONG_KEY, MAX_VALUE};
use nought_coding::{Decoder, Malformed};
use nought_indexes::KeyRange;

const PUT: u8 = 1;
const REMOVE: u8 = 2;
const REMOVE_RANGE: u8 = 3;
const CLEAR: u8 = 4;
const CREATE_TABLE: u8 = 5;
const RENAME_TABLE: u8 = 6;
const DROP_TABLE: u8 = 7;
const DROP_INDEX: u8 = 8;
const PUBLISHED: u8 = 9;
const CREATE_INDEX: u8 = 10;
const LOAD: u8 = 11;
const DRAW_IDS: u8 = 12;

/// A new value for a key, or its removal.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Change<'a> {
    pub(crate) table: ObjectId,
    pub(crate) key: &'a [u8],
    pub(crate) value: Option<&'a [u8]>,
}

impl<'a> Change<'a> {
    /// The most bytes that the change adds to a record.
    pub(crate) fn size_bytes(key: &[u8], value: Option<&[u8]>) -> usize {
        const OVERHEAD: usize = 16;
        OVERHEAD + key.len() + value.map_or(0, <[u8]>::len)
    }

    /// The bytes that it does add.
    #[inline]
    pub(crate) fn encoded_bytes(self) -> usize {
        let varint = |number: u64| (number | 1).ilog2() as usize / 7 + 1;
        let string = |bytes: &[u8]| varint(bytes.len() as u64) + bytes.len();
        1 + varint(self.table.0) + string(self.key) + self.value.map_or(0, string)
    }

    /// The first change of `bytes`, which were encoded here. Its key may be of any length.
    #[inline(always)]
    pub(crate) fn first_of(bytes: &'a [u8]) -> Self {
        Self::decode_up_to(&mut Decoder::new(bytes), usize::MAX).expect("it was encoded here")
    }

    #[inline]
    pub(crate) fn append_to(self, record: &mut Vec<u8>) {
        // A buffer that was made to measure must not grow.
        if record.capacity() - record.len() < Self::size_bytes(self.key, self.value) {
            record.reserve(self.encoded_bytes());
        }
        record.push(if self.value.is_some() { PUT } else { REMOVE });
        put_varint(record, self.table.0);
        put_bytes(record, self.key);
        if let Some(value) = self.value {
            put_bytes(record, value);
        }
    }

    /// A commit passes over its changes several times.
    #[inline(always)]
    fn decode(decoder: &mut Decoder<'a>) -> Result<Self, Malformed> {
        Self::decode_up_to(decoder, MAX_LONG_KEY)
    }

    #[inline(always)]
    fn decode_up_to(decoder: &mut Decoder<'a>, longest_key: usize) -> Result<Self, Malformed> {
        let tag = decoder.raw(1)?[0];
        let (table, key) = (get_id(decoder)?, get_bytes(decoder, longest_key)?);
        let value = match tag {
            PUT => Some(get_bytes(decoder, MAX_VALUE)?),
            REMOVE => None,
            _ => return Err(Malformed("an unknown kind of change")),
        };
        Ok(Self { table, key, value })
    }
}

/// A record that is a series of [`Change`]s, known to be well formed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RowChanges<'a>(pub(crate) &'a [u8]);

impl<'a> RowChanges<'a> {
    #[inline]
    pub(crate) fn iter(self) -> impl Iterator<Item = Change<'a>> + Clone {
        let mut decoder = Decoder::new(self.0);
        std::iter::from_fn(move || Change::decode(&mut decoder).ok())
    }

    pub(crate) fn pop_first(&mut self) -> Option<Change<'a>> {
        let mut decoder = Decoder::new(self.0);
        let first = Change::decode(&mut decoder).ok();
        self.0 = decoder.rest();
        first
    }

    /// The changes, each with the offset at which it starts.
    #[inline]
    pub(crate) fn with_offsets(self) -> impl Iterator<Item = (usize, Change<'a>)> + Clone {
        let mut decoder = Decoder::new(self.0);
        std::iter::from_fn(move || {
            let offset = self.0.len() - decoder.rest().len();
            Some((offset, Change::decode(&mut decoder).ok()?))
        })
    }
}

/// Such a record in parts, each of whole changes, so that a large one need not be copied together.
#[derive(Clone, Copy)]
pub(crate) struct ChangeParts<'a>(pub(crate) &'a [&'a [u8]]);

/// The changes that are left of some [`ChangeParts`].
#[derive(Clone)]
pub(crate) struct Changes<'a> {
    part: Decoder<'a>,
    rest: &'a [&'a [u8]],
}

impl<'a> Iterator for Changes<'a> {
    type Item = Change<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Change<'a>> {
        while self.part.is_empty() {
            self.part = Decoder::new(self.rest.split_off_first()?);
        }
        Change::decode(&mut self.part).ok()
    }
}

impl<'a> ChangeParts<'a> {
    #[inline]
    pub(crate) fn iter(self) -> Changes<'a> {
        Changes {
            part: Decoder::new(&[]),
            rest: self.0,
        }
    }

    #[inline]
    pub(crate) fn size_bytes(self) -> usize {
        self.0.iter().map(|part| part.len()).sum()
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Record<'a> {
    Rows(RowChanges<'a>),
    RemoveRange(ObjectId, KeyRange<'a>),
    Clear(ObjectId),
    /// Removals of ranges and clears, and then perhaps rows, which commit together.
    Series(Vec<Record<'a>>),
    /// Users may draw the ids up to this.
    DrawIds(u64),
    CreateTable(ObjectId, &'a str, TableOptions),
    RenameTable(ObjectId, &'a str),
    DropTable(ObjectId),
    CreateIndex(ObjectId, IndexDefinition),
    /// The table is built anew from `rows`, which ascend, and with `keeps_old` from its own as well.
    Load {
        table: ObjectId,
        keeps_old: bool,
        rows: RowChanges<'a>,
    },
    DropIndex {
        table: ObjectId,
        index: ObjectId,
    },
    /// The checkpoint of this sequence number, which is durable, changed the table in a way that
    /// the log cannot repeat. Replay from an older one must stop here.
    Published {
        table: ObjectId,
        sequence: u64,
    },
}

impl<'a> Record<'a> {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        let mut start = |tag, table: ObjectId| {
            out.push(tag);
            put_varint(&mut out, table.0);
        };
        match *self {
            Self::Rows(changes) => out.extend_from_slice(changes.0),
            Self::RemoveRange(table, range) => {
                start(REMOVE_RANGE, table);
                put_bytes(&mut out, range.start);
                put_varint(&mut out, range.end.is_some().into());
                range.end.inspect(|end| put_bytes(&mut out, end));
            }
            Self::Clear(table) => start(CLEAR, table),
            Self::Series(ref records) => out.extend(records.iter().flat_map(Self::encode)),
            Self::DrawIds(last) => start(DRAW_IDS, ObjectId(last)),
            Self::CreateTable(table, name, options) => {
                start(CREATE_TABLE, table);
                put_bytes(&mut out, name.as_bytes());
                put_table_options(&mut out, options);
            }
            Self::RenameTable(table, name) => {
                start(RENAME_TABLE, table);
                put_bytes(&mut out, name.as_bytes());
            }
            Self::DropTable(table) => start(DROP_TABLE, table),
            Self::CreateIndex(table, ref definition) => {
                start(CREATE_INDEX, table);
                definition.encode(&mut out);
            }
            Self::Load {
                table,
                keeps_old,
                rows,
            } => {
                start(LOAD, table);
                put_varint(&mut out, keeps_old.into());
                out.extend_from_slice(rows.0);
            }
            Self::DropIndex { table, index } => {
                start(DROP_INDEX, table);
                put_varint(&mut out, index.0);
            }
            Self::Published { table, sequence } => {
                start(PUBLISHED, table);
                put_varint(&mut out, sequence);
            }
        }
        out
    }

    pub(crate) fn decode(bytes: &'a [u8]) -> Result<Self, Malformed> {
        let (mut decoder, mut series) = (Decoder::new(bytes), Vec::new());
        while let Some(&(REMOVE_RANGE | CLEAR)) = decoder.rest().first() {
            series.push(Self::decode_operation(&mut decoder)?);
        }
        let last = match (decoder.rest().first(), series.pop()) {
            (None, Some(last)) => last,
            (Some(&(PUT | REMOVE)), last) => {
                series.extend(last);
                let rows = RowChanges(decoder.rest());
                while !decoder.is_empty() {
                    Change::decode(&mut decoder)?;
                }
                Self::Rows(rows)
            }
            (_, None) => Self::decode_operation(&mut decoder)?,
            (_, Some(_)) => return Err(Malformed("a removal is followed by no rows")),
        };
        decoder.finish()?;
        if series.is_empty() {
            return Ok(last);
        }
        series.push(last);
        Ok(Self::Series(series))
    }

    /// The sequence of the checkpoint, if `bytes` are a [`Record::Published`].
    pub(crate) fn published_sequence(bytes: &'a [u8]) -> Option<u64> {
        match bytes
            .starts_with(&[PUBLISHED])
            .then(|| Self::decode(bytes))?
        {
            Ok(Self::Published { sequence, .. }) => Some(sequence),
            _ => None,
        }
    }

    /// The records of a series, or else itself.
    pub(crate) fn parts(&self) -> &[Self] {
        match self {
            Self::Series(records) => records,
            _ => std::slice::from_ref(self),
        }
    }

    /// Reads any operation but a change to one row.
    fn decode_operation(decoder: &mut Decoder<'a>) -> Result<Self, Malformed> {
        let tag = decoder.raw(1)?[0];
        let table = get_id(decoder)?;
        Ok(match tag {
            REMOVE_RANGE => {
                let start = get_bytes(decoder, MAX_LONG_KEY + 1)?;
                let end = (decoder.length(1)? == 1).then(|| get_bytes(decoder, MAX_LONG_KEY + 1));
                let end = end.transpose()?;
                Self::RemoveRange(table, KeyRange { start, end })
            }
            CLEAR => Self::Clear(table),
            DRAW_IDS => Self::DrawIds(table.0),
            CREATE_TABLE => {
                Self::CreateTable(table, get_text(decoder)?, get_table_options(decoder)?)
            }
            RENAME_TABLE => Self::RenameTable(table, get_text(decoder)?),
            DROP_TABLE => Self::DropTable(table),
            CREATE_INDEX => Self::CreateIndex(table, IndexDefinition::decode(decoder)?),
            LOAD => Self::Load {
                table,
                keeps_old: decoder.length(1)? == 1,
                rows: sorted_rows(decoder, table)?,
            },
            DROP_INDEX => Self::DropIndex {
                table,
                index: get_id(decoder)?,
            },
            PUBLISHED => Self::Published {
                table,
                sequence: decoder.varint()?,
            },
            _ => return Err(Malformed("an unknown kind of record")),
        })
    }
}

/// Reads the rest of a record as the rows of a load.
fn sorted_rows<'a>(
    decoder: &mut Decoder<'a>,
    table: ObjectId,
) -> Result<RowChanges<'a>, Malformed> {
    let (rows, mut last) = (RowChanges(decoder.rest()), None);
    while !decoder.is_empty() {
        let row = Change::decode(decoder)?;
        if row.table != table || row.value.is_none() || last.replace(row.key) >= Some(row.key) {
            return Err(Malformed("the rows of a load are not in order"));
        }
    }
    Ok(rows)
}
