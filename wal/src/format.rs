//! The names and bytes of segments, as `docs/log-format.md` specifies them.

use crate::{LogId, Lsn};
use nought_disk::BLOCK_SIZE;
use std::fmt;

const MAGIC: &[u8; 8] = b"noughtWL";
pub(crate) const VERSION: u32 = 1;

pub(crate) const SEGMENT_HEADER_SIZE: usize = 40;
pub(crate) const NOTE_OFFSET: u64 = SEGMENT_HEADER_SIZE as u64;
pub(crate) const NOTE_SIZE: usize = 12;
/// Records keep out of the note's block, so that losing a block cannot take both.
pub(crate) const RECORDS_OFFSET: u64 = BLOCK_SIZE as u64;
pub(crate) const RECORD_HEADER_SIZE: usize = 24;

/// Whether a file's name is that of a log segment.
pub fn is_segment_name(name: &str) -> bool {
    SegmentName::parse(name).is_some()
}

/// A segment's place: its epoch, and the position of its first record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SegmentName {
    pub epoch: u64,
    pub start: Lsn,
}

impl SegmentName {
    pub fn new(id: LogId, start: Lsn) -> Self {
        let epoch = id.epoch;
        Self { epoch, start }
    }

    pub fn parse(text: &str) -> Option<Self> {
        let (epoch, start) = text.strip_prefix("log-")?.split_once('-')?;
        let name = Self {
            epoch: u64::from_str_radix(epoch, 16).ok()?,
            start: Lsn(u64::from_str_radix(start, 16).ok()?),
        };
        (name.to_string() == text).then_some(name)
    }

    /// Where in this segment's file `position` lies.
    pub fn offset_of(self, position: Lsn) -> u64 {
        (position.0 - self.start.0).saturating_add(RECORDS_OFFSET)
    }
}

impl fmt::Display for SegmentName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "log-{:08x}-{:016x}", self.epoch, self.start.0)
    }
}

/// The checksum of `fields` as they stand at `position` of the log `id`.
fn seal(id: LogId, position: Lsn, fields: &[u8]) -> [u8; 4] {
    let mut input = [0; 24 + RECORD_HEADER_SIZE];
    input[..8].copy_from_slice(&id.database.to_le_bytes());
    input[8..16].copy_from_slice(&id.epoch.to_le_bytes());
    input[16..24].copy_from_slice(&position.0.to_le_bytes());
    input[24..][..fields.len()].copy_from_slice(fields);
    crc32fast::hash(&input).to_le_bytes()
}

fn field<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

pub(crate) fn encode_segment_header(id: LogId, start: Lsn) -> [u8; SEGMENT_HEADER_SIZE] {
    let mut bytes = [0; SEGMENT_HEADER_SIZE];
    bytes[..8].copy_from_slice(MAGIC);
    bytes[8..12].copy_from_slice(&VERSION.to_le_bytes());
    bytes[12..20].copy_from_slice(&id.database.to_le_bytes());
    bytes[20..28].copy_from_slice(&id.epoch.to_le_bytes());
    bytes[28..36].copy_from_slice(&start.0.to_le_bytes());
    let checksum = crc32fast::hash(&bytes[..36]);
    bytes[36..].copy_from_slice(&checksum.to_le_bytes());
    bytes
}

/// The format version of a segment header that is intact, whichever log it belongs to.
pub(crate) fn segment_version(bytes: &[u8]) -> Option<u32> {
    let checksum = u32::from_le_bytes(field(bytes, 36)?);
    let version = u32::from_le_bytes(field(bytes, 8)?);
    (bytes.starts_with(MAGIC) && crc32fast::hash(&bytes[..36]) == checksum).then_some(version)
}

/// A note says that the log has been synced up to a position.
pub(crate) fn encode_note(id: LogId, start: Lsn, synced: Lsn) -> [u8; NOTE_SIZE] {
    let mut bytes = [0; NOTE_SIZE];
    bytes[..8].copy_from_slice(&synced.0.to_le_bytes());
    let checksum = seal(id, start, &bytes[..8]);
    bytes[8..].copy_from_slice(&checksum);
    bytes
}

pub(crate) fn decode_note(id: LogId, start: Lsn, bytes: &[u8]) -> Option<Lsn> {
    let synced = Lsn(u64::from_le_bytes(field(bytes, 0)?));
    bytes
        .starts_with(&encode_note(id, start, synced))
        .then_some(synced)
}

/// What precedes each record's body.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RecordHeader {
    pub length: u32,
    /// How far the log had been synced when the record was appended.
    pub synced: Lsn,
    pub body_checksum: u32,
}

impl RecordHeader {
    pub fn encode(self, id: LogId, position: Lsn) -> [u8; RECORD_HEADER_SIZE] {
        let mut bytes = [0; RECORD_HEADER_SIZE];
        bytes[..4].copy_from_slice(&position_tag(position));
        bytes[4..8].copy_from_slice(&self.length.to_le_bytes());
        bytes[8..16].copy_from_slice(&self.synced.0.to_le_bytes());
        bytes[16..20].copy_from_slice(&self.body_checksum.to_le_bytes());
        let checksum = seal(id, position, &bytes[..20]);
        bytes[20..].copy_from_slice(&checksum);
        bytes
    }

    /// The header at the start of `bytes`, if one was written at `position` of the log `id`.
    #[inline]
    pub fn decode(id: LogId, position: Lsn, bytes: &[u8]) -> Option<Self> {
        if field(bytes, 0)? != position_tag(position) {
            return None;
        }
        let header = Self {
            length: u32::from_le_bytes(field(bytes, 4)?),
            synced: Lsn(u64::from_le_bytes(field(bytes, 8)?)),
            body_checksum: u32::from_le_bytes(field(bytes, 16)?),
        };
        bytes
            .starts_with(&header.encode(id, position))
            .then_some(header)
    }

    /// The length of the header and the body together.
    pub fn record_size(self) -> u64 {
        RECORD_HEADER_SIZE as u64 + u64::from(self.length)
    }
}

/// Lets a search for headers reject nearly every offset without computing a checksum.
fn position_tag(position: Lsn) -> [u8; 4] {
    (position.0 as u32).to_le_bytes()
}
