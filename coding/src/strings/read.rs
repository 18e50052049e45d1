//! Reading a string column.

use super::{Layout, MAX_INTEGER_WIDTH, NO_WIDTH, SHARES_TOO_MUCH, TOO_LONG, UNIFORM};
use crate::scratch::{self, room};
use crate::{Decoder, Malformed, bits};

impl Decoder<'_> {
    /// Replaces the contents of `out` with a column of `count` strings, which may not hold more
    /// than `max_total_bytes` together.
    ///
    /// That limit bounds the memory used, even if `count` was read from the image: a count above
    /// both the limit and 65,536 is refused. After an error `out` is empty.
    pub fn strings(
        &mut self,
        count: usize,
        max_total_bytes: usize,
        out: &mut Strings,
    ) -> Result<(), Malformed> {
        out.read(self, count, max_total_bytes)
    }
}

/// So many strings are accepted whatever the limit on their bytes, since they may be empty.
const ALWAYS_ALLOWED_COUNT: usize = 1 << 16;
/// Short strings are copied as this many bytes, so buffers have as many to spare at their end.
const SLACK: usize = 16;

/// A decoded column of strings. Reusing one reuses its memory.
#[derive(Clone, Debug, Default)]
pub struct Strings {
    /// The strings end to end, and then stale bytes.
    bytes: Vec<u8>,
    /// Where each string starts, and where the last ends. Stale if the length is uniform.
    bounds: Vec<usize>,
    count: usize,
    uniform_length: Option<usize>,
}

impl Strings {
    /// The number of strings.
    pub fn len(&self) -> usize {
        self.count
    }

    /// Whether there are no strings.
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// The string at `index`.
    ///
    /// # Panics
    ///
    /// If `index` is not below the count that the decoder was given.
    #[inline]
    pub fn get(&self, index: usize) -> &[u8] {
        assert!(index < self.count, "no string {index} in the column");
        &self.bytes[self.bound(index)..self.bound(index + 1)]
    }

    /// As [`Strings::get`], but the string is followed by other bytes, and comes with its length.
    #[inline]
    pub fn padded(&self, index: usize) -> (&[u8], usize) {
        assert!(index < self.count, "no string {index} in the column");
        let start = self.bound(index);
        (&self.bytes[start..], self.bound(index + 1) - start)
    }

    /// The strings in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> + DoubleEndedIterator + Clone {
        (0..self.count).map(|index| self.get(index))
    }

    /// The strings end to end.
    pub fn bytes(&self) -> &[u8] {
        match self.count {
            0 => &[],
            count => &self.bytes[..self.bound(count)],
        }
    }

    #[inline]
    fn bound(&self, index: usize) -> usize {
        match self.uniform_length {
            Some(length) => index * length,
            None => self.bounds[index],
        }
    }

    fn read(
        &mut self,
        input: &mut Decoder,
        count: usize,
        max_total: usize,
    ) -> Result<(), Malformed> {
        self.count = 0;
        // No sum of two lengths overflows below this.
        let max_total = max_total.min(i32::MAX as usize - SLACK);
        if count == 0 {
            return Ok(());
        } else if count > max_total.max(ALWAYS_ALLOWED_COUNT) {
            return Err(TOO_LONG);
        }
        let tag = input.byte()?;
        let layout = Layout::from_byte(tag & !UNIFORM)?;
        self.uniform_length = match tag & UNIFORM {
            0 => None,
            _ => Some(input.length(max_total / count)?),
        };
        scratch::with(&scratch::NUMBERS, |numbers| {
            let (first, second) = room(numbers, 2 * count).split_at_mut(count);
            match layout {
                Layout::Plain => self.read_plain(input, first, max_total),
                Layout::FrontCoded => self.read_front_coded(input, first, second, max_total),
                _ => self.read_integers(input, layout, first),
            }
        })?;
        self.count = count;
        Ok(())
    }

    fn set_bounds(
        &mut self,
        lengths: impl ExactSizeIterator<Item = u64>,
        max_total: usize,
    ) -> Result<(), Malformed> {
        let mut total = 0;
        let ends = &mut room(&mut self.bounds, lengths.len() + 1)[1..];
        for (end, length) in ends.iter_mut().zip(lengths) {
            if length > (max_total - total) as u64 {
                return Err(TOO_LONG);
            }
            total += length as usize;
            *end = total;
        }
        Ok(())
    }

    fn read_plain(
        &mut self,
        input: &mut Decoder,
        lengths: &mut [u64],
        max_total: usize,
    ) -> Result<(), Malformed> {
        if self.uniform_length.is_none() {
            input.integers(lengths)?;
            self.set_bounds(lengths.iter().copied(), max_total)?;
        }
        let total = self.bound(lengths.len());
        input.bytes(room(&mut self.bytes, total))
    }

    fn read_front_coded(
        &mut self,
        input: &mut Decoder,
        shared: &mut [u64],
        suffix_lengths: &mut [u64],
        max_total: usize,
    ) -> Result<(), Malformed> {
        input.integers(shared)?;
        if self.uniform_length.is_none() {
            input.integers(suffix_lengths)?;
            let pairs = shared.iter().zip(&*suffix_lengths);
            self.set_bounds(pairs.map(|(a, b)| a.saturating_add(*b)), max_total)?;
        }
        let (mut previous_length, mut suffix_total) = (0, 0);
        for (index, &shared) in shared.iter().enumerate() {
            let length = self.bound(index + 1) - self.bound(index);
            if shared > length.min(previous_length) as u64 {
                return Err(SHARES_TOO_MUCH);
            }
            suffix_total += length - shared as usize;
            previous_length = length;
        }
        scratch::with(&scratch::BLOCK, |suffixes| {
            let suffixes = room(suffixes, suffix_total + SLACK);
            input.bytes(&mut suffixes[..suffix_total])?;
            self.join(0, shared.iter().map(|&shared| shared as usize), suffixes);
            Ok(())
        })
    }

    /// Builds each string from `first` on, from the one before it and its suffix.
    #[inline]
    fn join(
        &mut self,
        first: usize,
        shared: impl ExactSizeIterator<Item = usize>,
        mut suffixes: &[u8],
    ) {
        let total = self.bound(first + shared.len());
        room(&mut self.bytes, total + SLACK);
        let (mut previous, mut start) = (0, self.bound(first));
        for (index, shared) in (first..).zip(shared) {
            let (middle, end) = (start + shared, self.bound(index + 1));
            if middle - start <= SLACK {
                self.bytes.copy_within(previous..previous + SLACK, start);
            } else {
                self.bytes.copy_within(previous..previous + shared, start);
            }
            if end - middle <= SLACK && suffixes.len() >= SLACK {
                self.bytes[middle..middle + SLACK].copy_from_slice(&suffixes[..SLACK]);
            } else {
                self.bytes[middle..end].copy_from_slice(&suffixes[..end - middle]);
            }
            suffixes = &suffixes[end - middle..];
            (previous, start) = (start, end);
        }
    }

    fn read_integers(
        &mut self,
        input: &mut Decoder,
        layout: Layout,
        values: &mut [u64],
    ) -> Result<(), Malformed> {
        let Some(width @ 1..=MAX_INTEGER_WIDTH) = self.uniform_length else {
            return Err(NO_WIDTH);
        };
        input.integers(values)?;
        if values.iter().fold(0, |all, value| all | value) > bits::mask(8 * width as u32) {
            return Err(Malformed("an integer is wider than its string"));
        }
        self.set_integers(values, layout, width);
        Ok(())
    }

    pub(super) fn clear(&mut self) {
        self.count = 0;
    }

    pub(super) fn set_integers(&mut self, values: &[u64], layout: Layout, width: usize) {
        let bytes = room(&mut self.bytes, values.len() * width + SLACK);
        for (index, &value) in values.iter().enumerate() {
            bytes[index * width..][..8].copy_from_slice(&to_bytes(value, layout, width));
        }
        (self.count, self.uniform_length) = (values.len(), Some(width));
    }

    /// Takes `count` strings of one length, of which there are some.
    pub(super) fn set_array(&mut self, bytes: &[u8], count: usize) {
        room(&mut self.bytes, bytes.len()).copy_from_slice(bytes);
        (self.count, self.uniform_length) = (count, Some(bytes.len() / count));
    }

    /// Where the first string must be put for [`Strings::set_parts`].
    pub(super) fn first_part(&mut self) -> &mut Vec<u8> {
        &mut self.bytes
    }

    /// Follows the first string with others, each some `shared` bytes of the last and one of `rests`.
    pub(super) fn set_parts(
        &mut self,
        shared: impl ExactSizeIterator<Item = usize> + Clone,
        rest_lengths: &[u64],
        rests: &[u8],
        max_total: usize,
    ) -> Result<(), Malformed> {
        let (mut length, mut total) = (self.bytes.len(), self.bytes.len());
        let bounds = room(&mut self.bounds, rest_lengths.len() + 2);
        bounds[1] = total;
        for ((shared, &rest), bound) in shared.clone().zip(rest_lengths).zip(&mut bounds[2..]) {
            if shared > length {
                return Err(SHARES_TOO_MUCH);
            }
            length = shared + rest as usize;
            total += length;
            *bound = total;
        }
        if total > max_total {
            return Err(TOO_LONG);
        }
        self.uniform_length = None;
        self.join(1, shared, rests);
        self.count = rest_lengths.len() + 1;
        Ok(())
    }
}

/// A string of `width` bytes that was taken as an integer, and then zeros.
#[inline]
pub(super) fn to_bytes(value: u64, layout: Layout, width: usize) -> [u8; 8] {
    match layout {
        Layout::BigEndian => (value << (64 - 8 * width)).to_be_bytes(),
        _ => value.to_le_bytes(),
    }
}
