//! The stored form of the page map. `docs/file-formats.md` has the layouts.

use super::ids::CHUNK_PAGES;
use crate::file::{Extent, Image, MAX_FILE_SIZE, Packed};
use crate::page::Owner;
use nought_coding::{Compression, Decoder, Encoder, Malformed};

const CHUNK_MAGIC: &[u8] = b"nM";
const MANIFEST_MAGIC: &[u8] = b"nF";

/// The entries of a run of pages or, in a directory, of a run of chunks.
pub(crate) type Chunk = [Option<(Owner, Image)>; CHUNK_PAGES];

/// The owner that directories give to chunks, since an entry without one is empty.
pub(crate) const MAP_OWNER: Owner = Owner(1);

/// Points at the two copies of a checkpoint's manifest, from which all else is found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Root {
    pub(crate) offsets: [u64; 2],
    pub(crate) length: u32,
    pub(crate) checksum: u32,
}

impl Root {
    /// The size of [`Root::to_bytes`].
    pub const SIZE: usize = 24;

    /// The root as a superblock stores it.
    pub fn to_bytes(self) -> [u8; Self::SIZE] {
        let mut bytes = [0; Self::SIZE];
        bytes[..8].copy_from_slice(&self.offsets[0].to_le_bytes());
        bytes[8..16].copy_from_slice(&self.offsets[1].to_le_bytes());
        bytes[16..20].copy_from_slice(&self.length.to_le_bytes());
        bytes[20..].copy_from_slice(&self.checksum.to_le_bytes());
        bytes
    }

    /// Reads what [`Root::to_bytes`] wrote.
    pub fn from_bytes(bytes: &[u8; Self::SIZE]) -> Option<Self> {
        let (first, rest) = bytes.split_first_chunk()?;
        let (second, rest) = rest.split_first_chunk()?;
        let (length, checksum) = rest.split_first_chunk()?;
        let root = Self {
            offsets: [u64::from_le_bytes(*first), u64::from_le_bytes(*second)],
            length: u32::from_le_bytes(*length),
            checksum: u32::from_le_bytes(checksum.try_into().ok()?),
        };
        let in_range = root.offsets.iter().all(|&offset| offset < MAX_FILE_SIZE);
        (in_range && root.length > 0).then_some(root)
    }

    /// Where the first copy of the manifest is, for messages.
    pub fn offset(self) -> u64 {
        self.offsets[0]
    }

    pub(crate) fn extents(&self) -> [Extent; 2] {
        let length = self.length;
        self.offsets.map(|offset| Extent { offset, length })
    }
}

fn encode_images(encoder: &mut Encoder<'_>, images: &[Image]) {
    let column = |field: fn(&Image) -> u64| Vec::from_iter(images.iter().map(field));
    encoder.integers(&column(|image| image.extent.offset));
    encoder.integers(&column(|image| image.extent.length.into()));
    encoder.integers(&column(|image| image.label.to_bits()));
    for image in images {
        encoder.raw(&image.checksum.to_le_bytes());
    }
}

fn decode_images(decoder: &mut Decoder<'_>, count: usize) -> Result<Vec<Packed>, Malformed> {
    let [mut offsets, mut lengths, mut labels] = [(); 3].map(|()| vec![0; count]);
    decoder.integers(&mut offsets)?;
    decoder.integers(&mut lengths)?;
    decoder.integers(&mut labels)?;
    let (checksums, _) = decoder.raw(4 * count)?.as_chunks();
    let mut images = Vec::with_capacity(count);
    for at in 0..count {
        let checksum = u32::from_le_bytes(checksums[at]);
        let image = Packed::from_parts(offsets[at], lengths[at], labels[at], checksum);
        images.push(image.ok_or(Malformed("an impossible pointer"))?);
    }
    Ok(images)
}

fn expect_magic(decoder: &mut Decoder<'_>, magic: &[u8]) -> Result<(), Malformed> {
    if decoder.raw(magic.len())? == magic {
        Ok(())
    } else {
        Err(Malformed("a wrong magic number"))
    }
}

pub(crate) fn encode_chunk(chunk: &Chunk, out: &mut Vec<u8>) {
    let owners = chunk.map(|entry| entry.map_or(0, |(owner, _)| u64::from(owner.0)));
    let images = Vec::from_iter(chunk.iter().flatten().map(|&(_, image)| image));
    let mut encoder = Encoder::new(out, Compression::Auto);
    encoder.raw(CHUNK_MAGIC);
    encoder.integers(&owners);
    encode_images(&mut encoder, &images);
    encoder.finish();
}

/// A chunk that has been read: for each of its entries, the place in the chunk and the owner, and
/// the image.
pub(crate) struct Entries {
    pub(crate) owners: Vec<(u32, Owner)>,
    pub(crate) images: Vec<Packed>,
}

pub(crate) fn decode_chunk(bytes: &[u8]) -> Result<Entries, Malformed> {
    let mut decoder = Decoder::new(bytes);
    expect_magic(&mut decoder, CHUNK_MAGIC)?;
    let mut owners = [0; CHUNK_PAGES];
    decoder.integers(&mut owners)?;
    if owners
        .iter()
        .any(|&owner| owner >= Owner::FIRST_TEMPORARY.0.into())
    {
        return Err(Malformed("an impossible owner"));
    }
    let mut present = Vec::with_capacity(CHUNK_PAGES);
    let owners = (0..).zip(owners).filter(|&(_, owner)| owner != 0);
    present.extend(owners.map(|(place, owner)| (place, Owner(owner as u32))));
    let images = decode_images(&mut decoder, present.len())?;
    decoder.finish()?;
    Ok(Entries {
        owners: present,
        images,
    })
}

/// The top of a checkpoint.
pub(crate) struct Manifest {
    /// The directories that list any chunk, by their numbers, ascending.
    pub(crate) directories: Vec<(u32, Image)>,
    /// What the cache's user stores with the checkpoint.
    pub(crate) payload: Vec<u8>,
}

impl Manifest {
    const MAX_DIRECTORIES: u64 = (1 << 32) / (CHUNK_PAGES * CHUNK_PAGES) as u64;

    pub(crate) fn encode(&self) -> Vec<u8> {
        let (numbers, images): (Vec<u64>, Vec<Image>) = (self.directories.iter())
            .map(|&(number, image)| (u64::from(number), image))
            .unzip();
        let mut out = Vec::new();
        let mut encoder = Encoder::new(&mut out, Compression::Auto);
        encoder.raw(MANIFEST_MAGIC);
        encoder.varint(numbers.len() as u64);
        encoder.integers(&numbers);
        encode_images(&mut encoder, &images);
        encoder.varint(self.payload.len() as u64);
        encoder.raw(&self.payload);
        encoder.finish();
        out
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut decoder = Decoder::new(bytes);
        expect_magic(&mut decoder, MANIFEST_MAGIC)?;
        let count = decoder.varint()?;
        if count > Self::MAX_DIRECTORIES {
            return Err(Malformed("too many directories"));
        }
        let mut numbers = vec![0; count as usize];
        decoder.integers(&mut numbers)?;
        let ascending = numbers.is_sorted_by(|a, b| a < b);
        if !ascending || numbers.last() >= Some(&Self::MAX_DIRECTORIES) {
            return Err(Malformed("impossible directory numbers"));
        }
        let images = decode_images(&mut decoder, numbers.len())?;
        let length = usize::try_from(decoder.varint()?).unwrap_or(usize::MAX);
        let payload = decoder.raw(length)?.to_vec();
        decoder.finish()?;
        let directories = numbers
            .iter()
            .map(|&number| number as u32)
            .zip(images.into_iter().map(Packed::image));
        Ok(Self {
            directories: directories.collect(),
            payload,
        })
    }
}
