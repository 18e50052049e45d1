//! The first two blocks of the data file: two copies of where the last checkpoint is.
//!
//! The copies are written in turn, each followed by a sync, and nothing that the older checkpoint
//! needs is given up before both are. So either one alone leads to the newest state.
//!
//! Each format version can read all that the earlier ones stored. So a database moves to the current
//! one by having its superblocks written again, and an earlier release refuses it once either is.

use crate::error::{Error, Result};
use nought_disk::{BLOCK_SIZE, File};
use nought_pagecache::{PAGE_SIZE, Root};
use nought_wal::{LogId, Lsn};
use std::time::Duration;

const MAGIC: [u8; 8] = *b"nought\r\n";

/// The format that this release writes.
pub(crate) const FORMAT_VERSION: u32 = 2;

/// The checksum follows this many bytes, in this and every later version.
const CHECKED: usize = 508;

const REREADS: u32 = 3;
const REREAD_PAUSE: Duration = Duration::from_millis(3);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Superblock {
    pub(crate) version: u32,
    /// One more with each checkpoint.
    pub(crate) sequence: u64,
    pub(crate) log: LogId,
    /// Where replay starts.
    pub(crate) position: Lsn,
    pub(crate) root: Root,
}

/// What one copy holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reading {
    Valid(Superblock),
    Version { found: u32, is_intact: bool },
    Damaged,
    Foreign,
}

impl Reading {
    pub(crate) fn valid(self) -> Option<Superblock> {
        match self {
            Self::Valid(superblock) => Some(superblock),
            _ => None,
        }
    }
}

impl Superblock {
    pub(crate) const COPIES: usize = 2;

    /// Whether a writable open would move the database to another format.
    pub(crate) fn is_outdated(&self) -> bool {
        self.version < FORMAT_VERSION
    }

    /// Rises with each checkpoint, and with each move of format.
    fn generation(&self) -> (u64, u32) {
        (self.sequence, self.version)
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut block = Vec::with_capacity(BLOCK_SIZE);
        block.extend(MAGIC);
        block.extend(self.version.to_le_bytes());
        block.extend((PAGE_SIZE as u32).to_le_bytes());
        for number in [
            self.sequence,
            self.log.database,
            self.log.epoch,
            self.position.0,
        ] {
            block.extend(number.to_le_bytes());
        }
        block.extend(self.root.to_bytes());
        block.resize(CHECKED, 0);
        block.extend(crc32fast::hash(&block).to_le_bytes());
        block.resize(BLOCK_SIZE, 0);
        block
    }

    pub(crate) fn decode(block: &[u8; BLOCK_SIZE]) -> Reading {
        let (halves, words) = (block.as_chunks().0, block.as_chunks().0);
        let half = |offset: usize| u32::from_le_bytes(halves[offset / 4]);
        let word = |offset: usize| u64::from_le_bytes(words[offset / 8]);
        let is_intact = crc32fast::hash(&block[..CHECKED]) == half(CHECKED);
        if block[..8] != MAGIC {
            return Reading::Foreign;
        }
        if !(1..=FORMAT_VERSION).contains(&half(8)) {
            return Reading::Version {
                found: half(8),
                is_intact,
            };
        }
        let is_possible =
            half(12) == PAGE_SIZE as u32 && [16, 32, 40].iter().all(|&at| word(at) < 1 << 62);
        match block[48..].first_chunk().and_then(Root::from_bytes) {
            Some(root) if is_intact && is_possible => Reading::Valid(Self {
                version: half(8),
                sequence: word(16),
                log: LogId {
                    database: word(24),
                    epoch: word(32),
                },
                position: Lsn(word(40)),
                root,
            }),
            _ => Reading::Damaged,
        }
    }

    fn read_copies(file: &dyn File) -> Result<[Reading; Self::COPIES]> {
        let mut blocks = [[0; BLOCK_SIZE]; Self::COPIES];
        file.read_at(0, blocks.as_flattened_mut())?;
        Ok(blocks.each_ref().map(Self::decode))
    }

    /// As [`Superblock::read_copies`], where another process may be half way through writing one.
    fn read_settled_copies(file: &dyn File) -> Result<[Reading; Self::COPIES]> {
        for _ in 0..REREADS {
            let copies = Self::read_copies(file)?;
            if !copies.contains(&Reading::Damaged) {
                return Ok(copies);
            }
            std::thread::sleep(REREAD_PAUSE);
        }
        Self::read_copies(file)
    }

    /// The newest checkpoint that is surely durable, although a writer may be storing the next.
    pub(crate) fn read_durable(file: &dyn File) -> Result<Option<Self>> {
        let copies = Self::read_settled_copies(file)?;
        let newest = Self::newest(file, copies)?.map(|(newest, _)| newest);
        let mut valid = copies.into_iter().filter_map(Reading::valid);
        let is_before = |copy: &Self| newest.is_some_and(|it| it.sequence == copy.sequence + 1);
        Ok(valid.find(is_before).or(newest))
    }

    /// The newest valid copy and its index, or `None` if the file bears no mark of being ours.
    pub(crate) fn read(file: &dyn File) -> Result<Option<(Self, usize)>> {
        Self::newest(file, Self::read_copies(file)?)
    }

    fn newest(file: &dyn File, copies: [Reading; Self::COPIES]) -> Result<Option<(Self, usize)>> {
        let valid = (0..Self::COPIES)
            .rev()
            .filter_map(|index| Some((copies[index].valid()?, index)));
        let newest = valid.max_by_key(|(superblock, _)| superblock.generation());
        for copy in copies {
            if let Reading::Version { found, is_intact } = copy
                && found > FORMAT_VERSION
                && (is_intact || copies[0] == copies[1])
            {
                let (path, supported) = (file.path().to_owned(), FORMAT_VERSION);
                return Err(Error::UnsupportedVersion {
                    path,
                    found,
                    supported,
                });
            }
        }
        if newest.is_none() && copies != [Reading::Foreign; Self::COPIES] {
            return Err(Error::corrupt(
                file.path(),
                0,
                "both superblocks are damaged",
            ));
        }
        Ok(newest)
    }

    /// Writes both copies durably, the one at index `first` first.
    pub(crate) fn write(&self, file: &dyn File, first: usize) -> Result<()> {
        let block = self.encode();
        for index in [first, 1 - first] {
            file.write_at((index * BLOCK_SIZE) as u64, &block)?;
            file.sync()?;
        }
        Ok(())
    }

    /// The damage in the file's copies. Each should be this one, unless a write of them may have
    /// been cut short: then one may be of the checkpoint or the format before or after.
    pub(crate) fn verify(&self, file: &dyn File, may_differ: bool) -> Result<Vec<Error>> {
        let is_valid = |copy: &Reading| match copy {
            Reading::Valid(stored) => {
                stored == self || (may_differ && stored.generation() != self.generation())
            }
            _ => false,
        };
        let offsets = (0..).step_by(BLOCK_SIZE);
        let damaged = offsets
            .zip(Self::read_settled_copies(file)?)
            .filter(|(_, copy)| !is_valid(copy));
        let error = |(offset, _)| {
            Error::corrupt(file.path(), offset, "a copy of the superblock is damaged")
        };
        Ok(damaged.map(error).collect())
    }
}
