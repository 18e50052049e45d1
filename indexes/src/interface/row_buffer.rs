//! Pairs copied out of an index, so that their reader holds no latch.

/// A buffer stops growing at this size, so it passes it by at most one pair.
const FULL_BYTES: usize = 256 << 10;

#[derive(Clone, Copy, Debug)]
struct Pair {
    key: usize,
    value: usize,
    end: usize,
}

/// A list of keys and values in one buffer.
#[derive(Clone, Debug)]
pub struct RowBuffer {
    bytes: Vec<u8>,
    pairs: Vec<Pair>,
    limit: usize,
    full_bytes: usize,
    wants_values: bool,
}

impl Default for RowBuffer {
    fn default() -> Self {
        Self::with_limit(0)
    }
}

impl RowBuffer {
    /// An empty buffer that is full at `limit` pairs.
    pub fn with_limit(limit: usize) -> Self {
        Self::with_limits(limit, FULL_BYTES)
    }

    /// An empty buffer that is also full at so many bytes, unless that is more than usual.
    pub fn with_limits(limit: usize, bytes: usize) -> Self {
        Self {
            bytes: Vec::new(),
            pairs: Vec::new(),
            limit,
            full_bytes: bytes.clamp(1, FULL_BYTES),
            wants_values: true,
        }
    }

    /// An empty buffer that does not [want values](RowBuffer::wants_values).
    pub fn for_keys(limit: usize) -> Self {
        Self {
            wants_values: false,
            ..Self::with_limit(limit)
        }
    }

    /// If not, a scan leaves empty each value that has pages of its own, and reads none of those.
    #[inline]
    pub fn wants_values(&self) -> bool {
        self.wants_values
    }

    /// Sets [`RowBuffer::wants_values`].
    pub fn want_values(&mut self, wants_values: bool) {
        self.wants_values = wants_values;
    }

    /// The count of pairs that fills it.
    pub fn limit(&self) -> usize {
        self.limit
    }

    /// Returns the buffer, and leaves an empty one that wants the same.
    pub fn take(&mut self) -> Self {
        let empty = Self {
            bytes: Vec::with_capacity(self.bytes.len()),
            pairs: Vec::with_capacity(self.pairs.len()),
            ..*self
        };
        std::mem::replace(self, empty)
    }

    /// Empties the buffer, keeping its memory, and sets the count of pairs that fills it.
    pub fn reset(&mut self, limit: usize) {
        self.bytes.clear();
        self.pairs.clear();
        self.limit = limit;
    }

    /// Whether a scan should stop adding to it.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.pairs.len() >= self.limit || self.bytes.len() >= self.full_bytes
    }

    /// How many more pairs a scan may add.
    #[inline]
    pub fn room(&self) -> usize {
        self.limit.saturating_sub(self.pairs.len())
    }

    /// The count of pairs.
    #[inline]
    pub fn len(&self) -> usize {
        self.pairs.len()
    }

    /// Whether there are no pairs.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.pairs.is_empty()
    }

    /// The memory that the pairs take.
    pub fn size_bytes(&self) -> usize {
        self.bytes.len() + self.pairs.len() * size_of::<Pair>()
    }

    /// The memory that the buffer holds on to.
    pub fn capacity_bytes(&self) -> usize {
        self.bytes.capacity() + self.pairs.capacity() * size_of::<Pair>()
    }

    /// The key and value at `index`.
    #[inline]
    pub fn get(&self, index: usize) -> (&[u8], &[u8]) {
        let Pair { key, value, end } = self.pairs[index];
        self.bytes[key..end].split_at(value - key)
    }

    /// The last key.
    pub fn last_key(&self) -> Option<&[u8]> {
        Some(self.get(self.len().checked_sub(1)?).0)
    }

    /// The pairs in order.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&[u8], &[u8])> + ExactSizeIterator {
        (0..self.len()).map(|index| self.get(index))
    }

    /// Adds a pair.
    pub fn push(&mut self, key: &[u8], value: &[u8]) {
        self.push_padded([(key, key.len()), (value, value.len())], key.len());
    }

    /// Adds a pair that comes in parts, each the first so many bytes of a slice. The key is the
    /// first `key_length` bytes of all together. Where a slice goes on beyond a short part, a
    /// whole block is copied, which is several times faster than a copy of any length.
    #[inline(always)]
    pub(crate) fn push_padded<const N: usize>(
        &mut self,
        parts: [(&[u8], usize); N],
        key_length: usize,
    ) {
        const BLOCK: usize = 32;
        let key = self.bytes.len();
        for (bytes, length) in parts {
            let end = self.bytes.len() + length;
            match bytes.first_chunk::<{ 2 * BLOCK }>() {
                // As three arms, these copies would be compiled to one call of any length.
                Some(blocks) if length <= 2 * BLOCK => {
                    self.bytes.extend_from_slice(&blocks[..BLOCK]);
                    if length > BLOCK {
                        self.bytes.extend_from_slice(&blocks[BLOCK..]);
                    }
                }
                _ => self.bytes.extend_from_slice(&bytes[..length]),
            }
            self.bytes.truncate(end);
        }
        let (value, end) = (key + key_length, self.bytes.len());
        self.pairs.push(Pair { key, value, end });
    }

    /// Drops the pairs whose keys `keep` refuses. Their bytes stay until the next reset.
    pub fn retain(&mut self, mut keep: impl FnMut(&[u8]) -> bool) {
        (self.pairs).retain(|pair| keep(&self.bytes[pair.key..pair.value]));
    }

    /// Keeps only the first `count` of pairs that are in the order in which they were added.
    pub(crate) fn truncate(&mut self, count: usize) {
        if let Some(first_dropped) = self.pairs.get(count) {
            self.bytes.truncate(first_dropped.key);
            self.pairs.truncate(count);
        }
    }

    /// Lets `append` add to the last value.
    pub(crate) fn extend_value<R>(&mut self, append: impl FnOnce(&mut Vec<u8>) -> R) -> R {
        let result = append(&mut self.bytes);
        if let Some(last) = self.pairs.last_mut() {
            last.end = self.bytes.len();
        }
        result
    }

    /// Sorts by key, and keeps only the pair added last of each key.
    pub(crate) fn sort_and_deduplicate(&mut self) {
        let bytes = &self.bytes;
        let key = |pair: &Pair| &bytes[pair.key..pair.value];
        // Empty pairs can share a position, so this relies on a stable sort.
        self.pairs.sort_by(|a, b| key(a).cmp(key(b)));
        self.pairs.dedup_by(|later, kept| {
            let same = key(later) == key(kept);
            if same {
                *kept = *later;
            }
            same
        });
    }
}
