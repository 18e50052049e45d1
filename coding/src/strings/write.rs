//! Choosing a layout for a string column, and writing it.

use super::{Layout, MAX_INTEGER_WIDTH, UNIFORM, common_prefix};
use crate::compression::saves_real_space;
use crate::integers::Choice;
use crate::scratch::{self, room};
use crate::{Coding, Compression, Encoder, bytes};

/// How many leading strings are looked at to judge a column of short ones.
const SAMPLES: usize = 16;

impl Encoder<'_> {
    /// Writes a column of strings. The decoder must be told their count.
    ///
    /// `sorted` says that neighbours are likely to begin alike. It affects only size and speed.
    pub fn strings<'s>(
        &mut self,
        strings: impl ExactSizeIterator<Item = &'s [u8]> + Clone,
        sorted: bool,
    ) {
        write(self, strings, sorted);
    }
}

fn write<'s>(
    encoder: &mut Encoder,
    strings: impl ExactSizeIterator<Item = &'s [u8]> + Clone,
    sorted: bool,
) {
    let mut lengths = strings.clone().map(<[u8]>::len);
    let Some(first) = lengths.next() else {
        return;
    };
    let uniform_length = lengths.all(|length| length == first).then_some(first);
    let count = strings.len();
    let column = Column {
        strings,
        uniform_length,
        sorted,
    };
    scratch::with(&scratch::NUMBERS, |numbers| {
        column.write(encoder, room(numbers, 2 * count));
    });
}

/// At least one string.
struct Column<I> {
    strings: I,
    uniform_length: Option<usize>,
    sorted: bool,
}

impl<'s, I: ExactSizeIterator<Item = &'s [u8]> + Clone> Column<I> {
    /// `numbers` has room for two for each string.
    fn write(&self, encoder: &mut Encoder, numbers: &mut [u64]) {
        let count = self.strings.len();
        let width = match self.uniform_length {
            Some(width @ 1..=MAX_INTEGER_WIDTH) if encoder.compression != Compression::None => {
                width
            }
            _ => return self.write_as_bytes(encoder, numbers),
        };
        let (start, saved) = (encoder.out.len(), encoder.saved);
        let coding = self.write_as_integers(encoder, width, &mut numbers[..count]);
        let size = encoder.out.len() - start;
        // Strings that are not numbers at all shrink little, or come from a small set.
        let doubtful =
            size > count * width * 7 / 8 || (size > 2 * count && mostly_repeat(&numbers[..count]));
        if encoder.compression == Compression::Auto && doubtful {
            self.write_as_bytes(encoder, numbers);
            if encoder.out.len() - start <= 2 * size {
                encoder.out.drain(start..start + size);
                return;
            }
            encoder.out.truncate(start + size);
            encoder.saved = saved;
        }
        encoder.credit(coding, (count * width).saturating_sub(size));
    }

    fn write_header(&self, encoder: &mut Encoder, layout: Layout) {
        match self.uniform_length {
            Some(length) => {
                encoder.raw(&[layout as u8 | UNIFORM]);
                encoder.varint(length as u64);
            }
            None => encoder.raw(&[layout as u8]),
        }
    }

    fn write_as_integers(&self, encoder: &mut Encoder, width: usize, values: &mut [u64]) -> Coding {
        for (value, string) in values.iter_mut().zip(self.strings.clone()) {
            *value = little_endian(string);
        }
        let reverse = |value: &mut u64| *value = value.swap_bytes() >> (64 - 8 * width);
        let little = &values[..values.len().min(SAMPLES)];
        let big = &mut [0; SAMPLES][..little.len()];
        big.copy_from_slice(little);
        big.iter_mut().for_each(reverse);
        let size = |sample| Choice::new(sample, encoder.compression).estimated_size();
        if size(big) <= size(little) {
            values.iter_mut().for_each(reverse);
            self.write_header(encoder, Layout::BigEndian);
        } else {
            self.write_header(encoder, Layout::LittleEndian);
        }
        Choice::new(values, encoder.compression).write(encoder.out)
    }

    fn write_as_bytes(&self, encoder: &mut Encoder, numbers: &mut [u64]) {
        let (shared, lengths) = numbers.split_at_mut(self.strings.len());
        let may_share = self.sorted && encoder.compression != Compression::None;
        if may_share && self.front_coding_pays(shared) {
            self.write_header(encoder, Layout::FrontCoded);
            encoder.integers(shared);
            encoder.credit(Coding::FrontCoding, shared.iter().sum::<u64>() as usize);
        } else {
            self.write_header(encoder, Layout::Plain);
            shared.fill(0);
        }
        let pairs = self.strings.clone().zip(&*shared);
        let suffixes = pairs.map(|(string, &shared)| &string[shared as usize..]);
        if self.uniform_length.is_none() {
            for (length, suffix) in lengths.iter_mut().zip(suffixes.clone()) {
                *length = suffix.len() as u64;
            }
            encoder.integers(lengths);
        }
        bytes::write(encoder, |out| {
            suffixes.for_each(|suffix| out.extend_from_slice(suffix))
        });
    }

    /// Sets `shared` to how many bytes each string shares with the one before.
    fn front_coding_pays(&self, shared: &mut [u64]) -> bool {
        let (mut previous, mut total, mut saved) = (&[][..], 0, 0);
        for (shared, string) in shared.iter_mut().zip(self.strings.clone()) {
            let length = common_prefix(previous, string);
            *shared = length as u64;
            (previous, total, saved) = (string, total + string.len(), saved + length);
        }
        // A shared length takes about half a byte.
        saves_real_space(total - saved + shared.len() / 2, total)
    }
}

/// Whether at least half of the leading values have come before.
fn mostly_repeat(values: &[u64]) -> bool {
    let sample = &values[..values.len().min(SAMPLES)];
    let repeats = (1..sample.len()).filter(|&index| sample[..index].contains(&sample[index]));
    2 * repeats.count() >= sample.len()
}

/// Up to eight bytes as an integer, by two loads that may overlap.
#[inline]
fn little_endian(bytes: &[u8]) -> u64 {
    if let (Some(low), Some(high)) = (bytes.first_chunk(), bytes.last_chunk()) {
        let high = u64::from(u32::from_le_bytes(*high)) << (8 * (bytes.len() - 4));
        high | u64::from(u32::from_le_bytes(*low))
    } else if let (Some(low), Some(high)) = (bytes.first_chunk(), bytes.last_chunk()) {
        let high = u64::from(u16::from_le_bytes(*high)) << (8 * (bytes.len() - 2));
        high | u64::from(u16::from_le_bytes(*low))
    } else {
        bytes.first().map_or(0, |&byte| byte.into())
    }
}
