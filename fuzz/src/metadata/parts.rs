//! Takes the metadata of a small data file apart, and puts it together again with right checksums.

use nought_coding::{Compression, Decoder, Encoder};
use nought_disk::BLOCK_SIZE;
use std::ops::Range;

/// A superblock's fields, the last of which are the root, and the bytes under its checksum.
const SUPERBLOCK_FIELDS: usize = 72;
const ROOT: Range<usize> = 48..SUPERBLOCK_FIELDS;
const SUPERBLOCK_CHECKED: usize = 508;
const DATABASE_ID: Range<usize> = 24..32;

const CHUNK_ENTRIES: usize = 256;

/// From the top down: each leads to the next, and the manifest holds the catalog.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Superblock,
    Manifest,
    Directory,
    Chunk,
    Catalog,
}

/// Columns of offsets, lengths and labels, and the checksums.
struct Pointers([Vec<u64>; 3], Vec<u8>);

impl Pointers {
    fn read(decoder: &mut Decoder<'_>, count: usize) -> Self {
        let columns = [(); 3].map(|()| integers(decoder, count));
        Self(columns, decoder.raw(4 * count).unwrap().to_vec())
    }

    fn write(&self, encoder: &mut Encoder<'_>) {
        self.0.iter().for_each(|column| encoder.integers(column));
        encoder.raw(&self.1);
    }

    /// What the only pointer points at.
    fn follow<'a>(&self, file: &'a [u8]) -> &'a [u8] {
        assert_eq!(self.0[0].len(), 1, "the database is not small");
        &file[self.0[0][0] as usize..][..self.0[1][0] as usize]
    }

    /// Points at `bytes`, which it adds to `file`.
    fn append(file: &mut Vec<u8>, bytes: &[u8]) -> Self {
        let columns = [append(file, bytes), bytes.len() as u64, 0].map(|number| vec![number]);
        Self(columns, crc32fast::hash(bytes).to_le_bytes().to_vec())
    }
}

fn integers(decoder: &mut Decoder<'_>, count: usize) -> Vec<u64> {
    let mut column = vec![0; count];
    decoder.integers(&mut column).unwrap();
    column
}

/// Gives `bytes` blocks of their own, and returns their offset.
fn append(file: &mut Vec<u8>, bytes: &[u8]) -> u64 {
    let offset = file.len();
    file.extend(bytes);
    file.resize(file.len().next_multiple_of(BLOCK_SIZE), 0);
    offset as u64
}

/// A chunk or a directory.
struct Chunk {
    owners: Vec<u64>,
    pointers: Pointers,
}

impl Chunk {
    fn read(bytes: &[u8]) -> Self {
        let mut decoder = Decoder::new(&bytes[2..]);
        let owners = integers(&mut decoder, CHUNK_ENTRIES);
        let count = owners.iter().filter(|&&owner| owner != 0).count();
        let pointers = Pointers::read(&mut decoder, count);
        Self { owners, pointers }
    }
}

fn chunk(owners: &[u64], pointers: &Pointers, compression: Compression) -> Vec<u8> {
    let mut bytes = b"nM".to_vec();
    let mut encoder = Encoder::new(&mut bytes, compression);
    encoder.integers(owners);
    pointers.write(&mut encoder);
    bytes
}

fn manifest(directory: &Pointers, catalog: &[u8], compression: Compression) -> Vec<u8> {
    let mut bytes = b"nF".to_vec();
    let mut encoder = Encoder::new(&mut bytes, compression);
    encoder.varint(1);
    encoder.integers(&[0]);
    directory.write(&mut encoder);
    encoder.varint(catalog.len() as u64);
    encoder.raw(catalog);
    bytes
}

/// A data file with one directory and one chunk.
pub struct Parts {
    file: Vec<u8>,
    to_directory: Pointers,
    directory: Chunk,
    chunk: Chunk,
    catalog: Vec<u8>,
}

impl Parts {
    pub fn new(file: Vec<u8>) -> Self {
        let offset = u64::from_le_bytes(*file[ROOT].first_chunk().unwrap());
        let mut manifest = Decoder::new(&file[offset as usize + 2..]);
        let count = manifest.length(1).unwrap();
        assert_eq!(integers(&mut manifest, count), [0]);
        let to_directory = Pointers::read(&mut manifest, count);
        let length = manifest.length(file.len()).unwrap();
        let directory = Chunk::read(to_directory.follow(&file));
        Self {
            catalog: manifest.raw(length).unwrap().to_vec(),
            chunk: Chunk::read(directory.pointers.follow(&file)),
            directory,
            to_directory,
            file,
        }
    }

    pub fn get(&self, part: Part, compression: Compression) -> Vec<u8> {
        let encode = |part: &Chunk| chunk(&part.owners, &part.pointers, compression);
        match part {
            Part::Superblock => self.toggle_id(&self.file[..SUPERBLOCK_FIELDS]),
            Part::Manifest => manifest(&self.to_directory, &self.catalog, compression),
            Part::Directory => encode(&self.directory),
            Part::Chunk => encode(&self.chunk),
            Part::Catalog => self.catalog.clone(),
        }
    }

    /// The file with `bytes` in place of one part.
    pub fn replace(&self, part: Part, bytes: &[u8]) -> Vec<u8> {
        let mut file = self.file.clone();
        match part {
            Part::Superblock => store_superblock(&mut file, &self.toggle_id(bytes)),
            _ => self.store(&mut file, part, bytes),
        }
        file
    }

    /// The database's id is drawn anew in each process, so an input holds its difference from it.
    fn toggle_id(&self, fields: &[u8]) -> Vec<u8> {
        let mut fields = fields.to_vec();
        let id = fields.iter_mut().skip(DATABASE_ID.start);
        id.zip(&self.file[DATABASE_ID])
            .for_each(|(byte, drawn)| *byte ^= drawn);
        fields
    }

    /// Stores a part, and then the one that leads to it.
    fn store(&self, file: &mut Vec<u8>, part: Part, bytes: &[u8]) {
        let plain = Compression::None;
        let (above, bytes) = match part {
            Part::Superblock => return store_superblock(file, bytes),
            Part::Manifest => {
                let mut fields = file[..ROOT.start].to_vec();
                fields.extend(append(file, bytes).to_le_bytes());
                fields.extend(append(file, bytes).to_le_bytes());
                fields.extend((bytes.len() as u32).to_le_bytes());
                fields.extend(crc32fast::hash(bytes).to_le_bytes());
                (Part::Superblock, fields)
            }
            Part::Directory => {
                let pointer = Pointers::append(file, bytes);
                (Part::Manifest, manifest(&pointer, &self.catalog, plain))
            }
            Part::Chunk => {
                let pointer = Pointers::append(file, bytes);
                (
                    Part::Directory,
                    chunk(&self.directory.owners, &pointer, plain),
                )
            }
            Part::Catalog => (Part::Manifest, manifest(&self.to_directory, bytes, plain)),
        };
        self.store(file, above, &bytes);
    }
}

fn store_superblock(file: &mut [u8], fields: &[u8]) {
    let mut block = fields.to_vec();
    block.resize(SUPERBLOCK_CHECKED, 0);
    block.extend(crc32fast::hash(&block).to_le_bytes());
    for offset in [0, BLOCK_SIZE] {
        file[offset..][..block.len()].copy_from_slice(&block);
    }
}
