//! Keeps rows that are read again and again, when their pages are mostly cold and cannot stay.
//!
//! It is a hash table of buckets, each with a lock of its own, so a hit writes to no line that all
//! threads share. A row enters on its second miss, or on its first if its bucket is *warm*, and leaves
//! by the CLOCK rule within its bucket.
//!
//! 1. A row is filed under its table's *version*, so clearing or loading a table needs nothing here.
//! 2. A writer changes the row and then [forgets](RowCache::forget) it, which advances its bucket's
//!    generation. It holds the key's lock throughout, so no later read begins in between.
//! 3. A reader offers a row only if the generation is that of its miss. So a row that it read
//!    before a change is either refused, or there for the writer to forget.

use foldhash::quality::FixedState;
use nought_pagecache::{Charge, PageCache};
use nought_sync::{AtomicBool, Mutex};
use std::hash::{BuildHasher, Hasher};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};

/// The most bytes of rows in a bucket.
const BUCKET_BYTES: usize = 1536;

/// The most rows in a bucket.
const WAYS: usize = 64;

/// A get of a key that is held, or has missed lately, adds this to its bucket's warmth. Any other
/// takes one off. So only gets that favour some rows make a bucket warm.
const REPEAT_WARMTH: u8 = 6;
const WARM: u8 = 2 * REPEAT_WARMTH;

/// A larger row is a good part of its page, so the page serves.
const LARGEST_ROW: usize = BUCKET_BYTES / 3;

/// Buckets grow by this much.
const GROWTH: usize = 256;

/// The charge on the page cache moves by this much.
const CHARGE_STEP: usize = 32 << 10;

/// The version's id, and the lengths of the key and the value.
const HEADER: usize = 8;

/// Names one version of one table while the database is open.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct VersionId(u32);

/// The right to offer a row that was not found.
#[derive(Clone, Copy)]
pub(crate) struct Miss {
    place: Place,
    generation: u32,
}

pub(crate) enum Lookup {
    Hit,
    /// The row is not worth keeping yet.
    Cold,
    Wanted(Miss),
}

#[derive(Clone, Copy)]
struct Place {
    bucket: usize,
    tag: u8,
    /// Tells a key from the others that have missed lately.
    mark: u16,
}

struct Bucket {
    generation: u32,
    count: u8,
    /// The next row that CLOCK looks at.
    hand: u8,
    next_mark: u8,
    warmth: u8,
    /// A bit for each row that has been read since the hand last passed it.
    used: u64,
    /// Keys that have missed lately.
    marks: [u16; 8],
    tags: [u8; WAYS],
    /// Where each row starts.
    starts: [u16; WAYS],
    bytes: Vec<u8>,
}

impl Default for Bucket {
    fn default() -> Self {
        Self {
            generation: 0,
            count: 0,
            hand: 0,
            next_mark: 0,
            warmth: 0,
            used: 0,
            marks: [0; 8],
            tags: [0; WAYS],
            starts: [0; WAYS],
            bytes: Vec::new(),
        }
    }
}

impl Bucket {
    /// The version, the key and the value of a row.
    fn row(&self, way: usize) -> (VersionId, &[u8], &[u8]) {
        let (header, rest) = self.bytes[self.starts[way].into()..].split_at(HEADER);
        let length = |at: usize| usize::from(u16::from_le_bytes([header[at], header[at + 1]]));
        let (key, rest) = rest.split_at(length(4));
        let version = u32::from_le_bytes([header[0], header[1], header[2], header[3]]);
        (VersionId(version), key, &rest[..length(6)])
    }

    #[inline]
    fn find(&self, tag: u8, version: VersionId, key: &[u8]) -> Option<usize> {
        (0..self.count.into()).find(|&way| {
            self.tags[way] == tag && {
                let row = self.row(way);
                row.0 == version && row.1 == key
            }
        })
    }

    fn remove(&mut self, way: usize) {
        let ((_, key, value), count) = (self.row(way), usize::from(self.count));
        let (start, size) = (
            usize::from(self.starts[way]),
            HEADER + key.len() + value.len(),
        );
        self.bytes.drain(start..start + size);
        self.tags.copy_within(way + 1..count, way);
        for later in way + 1..count {
            self.starts[later - 1] = self.starts[later] - size as u16;
        }
        let before = (1 << way) - 1;
        self.used = self.used & before | self.used >> 1 & !before;
        self.count -= 1;
    }

    fn make_room(&mut self, size: usize) {
        while usize::from(self.count) == WAYS || self.bytes.len() + size > BUCKET_BYTES {
            self.hand %= self.count;
            let bit = 1 << self.hand;
            if self.used & bit == 0 {
                self.remove(self.hand.into());
            } else {
                self.used &= !bit;
                self.hand += 1;
            }
            // The next row enters at the end, and must not be the first that the hand meets.
            if self.hand == self.count {
                self.hand = 0;
            }
        }
    }

    fn push(&mut self, tag: u8, version: VersionId, key: &[u8], value: &[u8]) {
        let size = HEADER + key.len() + value.len();
        self.make_room(size);
        let (way, start) = (usize::from(self.count), self.bytes.len());
        self.bytes
            .reserve_exact((start + size).next_multiple_of(GROWTH) - start);
        (self.tags[way], self.starts[way]) = (tag, start as u16);
        self.count += 1;
        self.bytes.extend(version.0.to_le_bytes());
        self.bytes.extend((key.len() as u16).to_le_bytes());
        self.bytes.extend((value.len() as u16).to_le_bytes());
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(value);
    }

    fn note_repeat(&mut self) {
        self.warmth = (self.warmth + REPEAT_WARMTH).min(2 * WARM);
    }

    /// Remembers that a key has missed, and says whether its row should enter. A first miss never
    /// pushes out a row, as far as the sizes of the others tell.
    fn note_miss(&mut self, mark: u16) -> bool {
        if self.marks.contains(&mark) {
            self.note_repeat();
            return true;
        }
        self.marks[usize::from(self.next_mark) % self.marks.len()] = mark;
        self.next_mark = self.next_mark.wrapping_add(1);
        self.warmth = self.warmth.saturating_sub(1);
        let count = usize::from(self.count);
        self.warmth >= WARM
            && count < WAYS
            && self.bytes.len() * (count + 1) <= BUCKET_BYTES * count
    }
}

pub(crate) struct RowCache {
    cache: Arc<PageCache>,
    is_forced: bool,
    /// Whether `buckets` is set. It is not until a get misses in a cache that is full.
    is_started: AtomicBool,
    buckets: OnceLock<Box<[Mutex<Bucket>]>>,
    last_version: AtomicU64,
    bytes: AtomicUsize,
    charge: Mutex<Charge>,
}

impl RowCache {
    /// A forced cache is used at any size, for tests.
    pub(crate) fn new(cache: &Arc<PageCache>, is_forced: bool) -> Arc<Self> {
        Arc::new(Self {
            cache: Arc::clone(cache),
            is_forced,
            is_started: AtomicBool::new(false),
            buckets: OnceLock::new(),
            last_version: AtomicU64::new(0),
            bytes: AtomicUsize::new(0),
            charge: Mutex::new(cache.charge(0)),
        })
    }

    /// An id for a new version, unless they have run out.
    pub(crate) fn new_version(&self) -> Option<VersionId> {
        let id = self.last_version.fetch_add(1, Relaxed);
        u32::try_from(id).ok().map(VersionId)
    }

    #[inline]
    pub(crate) fn is_started(&self) -> bool {
        self.is_started.load(SeqCst)
    }

    /// Notes a get that found its row without the cache.
    #[inline]
    pub(crate) fn note_get(&self, has_missed: bool) {
        if self.is_forced || (has_missed && self.cache.is_under_pressure()) {
            self.start();
        }
    }

    /// Full buckets take a third of the page cache.
    #[cold]
    fn start(&self) {
        self.buckets.get_or_init(|| {
            let bytes = self.cache.size_bytes() as usize / 3;
            let count = if self.is_forced {
                4
            } else {
                bytes.div_ceil(BUCKET_BYTES + size_of::<Bucket>())
            };
            self.grow(count * size_of::<Mutex<Bucket>>());
            (0..count).map(|_| Mutex::default()).collect()
        });
        self.is_started.store(true, SeqCst);
    }

    fn grow(&self, bytes: usize) {
        let before = self.bytes.fetch_add(bytes, Relaxed);
        if before.div_ceil(CHARGE_STEP) != (before + bytes).div_ceil(CHARGE_STEP) {
            let mut charge = self.charge.lock();
            charge.resize(self.bytes.load(Relaxed).next_multiple_of(CHARGE_STEP));
        }
    }

    #[inline]
    fn buckets(&self) -> &[Mutex<Bucket>] {
        self.buckets.get().expect("the cache has been started")
    }

    #[inline]
    fn place(&self, version: VersionId, key: &[u8]) -> Place {
        let mut hasher = FixedState::with_seed(version.0.into()).build_hasher();
        hasher.write(key);
        let hash = hasher.finish();
        Place {
            bucket: (((hash >> 32) * self.buckets().len() as u64) >> 32) as usize,
            tag: hash as u8,
            mark: (hash >> 8) as u16,
        }
    }

    /// Looks for a row in a cache that has been started. Its value replaces the contents of `value`.
    pub(crate) fn get(&self, version: VersionId, key: &[u8], value: &mut Vec<u8>) -> Lookup {
        let place = self.place(version, key);
        let mut bucket = self.buckets()[place.bucket].lock();
        if let Some(way) = bucket.find(place.tag, version, key) {
            bucket.used |= 1 << way;
            bucket.note_repeat();
            bucket.row(way).2.clone_into(value);
            return Lookup::Hit;
        }
        if !bucket.note_miss(place.mark) {
            return Lookup::Cold;
        }
        let generation = bucket.generation;
        Lookup::Wanted(Miss { place, generation })
    }

    /// Keeps a row that has been read since `miss`, unless it may have changed meanwhile.
    pub(crate) fn offer(&self, miss: Miss, version: VersionId, key: &[u8], value: &[u8]) {
        if HEADER + key.len() + value.len() > LARGEST_ROW
            || !(self.is_forced || self.cache.is_under_pressure())
        {
            return;
        }
        let Miss { place, generation } = miss;
        let mut bucket = self.buckets()[place.bucket].lock();
        if bucket.generation == generation && bucket.find(place.tag, version, key).is_none() {
            let before = bucket.bytes.capacity();
            bucket.push(place.tag, version, key, value);
            let growth = bucket.bytes.capacity() - before;
            drop(bucket);
            if growth > 0 {
                self.grow(growth);
            }
        }
    }

    /// Drops a row that has just been changed, from a cache that has been started.
    pub(crate) fn forget(&self, version: VersionId, key: &[u8]) {
        let place = self.place(version, key);
        let mut bucket = self.buckets()[place.bucket].lock();
        bucket.generation = bucket.generation.wrapping_add(1);
        if let Some(way) = bucket.find(place.tag, version, key) {
            bucket.remove(way);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Db;
    use proptest::prelude::*;
    use std::collections::BTreeMap;

    /// Many keys share a tag.
    fn tag(key: u8) -> u8 {
        key % 4
    }

    proptest! {
        #[test]
        fn a_bucket_keeps_its_bounds_and_gives_only_the_last_value(
            longest in prop::sample::select(vec![4, 60, LARGEST_ROW - HEADER - 1]),
            steps in prop::collection::vec((0..2u32, 0..60u8, 0..4u8, any::<usize>()), 0..400),
        ) {
            let (mut bucket, mut model) = (Bucket::default(), BTreeMap::new());
            for (number, (version, key, action, length)) in steps.into_iter().enumerate() {
                let find = |bucket: &Bucket| bucket.find(tag(key), VersionId(version), &[key]);
                match find(&bucket) {
                    Some(way) if action == 0 => {
                        bucket.remove(way);
                        model.remove(&(version, key));
                    }
                    Some(way) => bucket.used |= 1 << way,
                    None => {
                        let value = vec![number as u8; length % (longest + 1)];
                        bucket.push(tag(key), VersionId(version), &[key], &value);
                        model.insert((version, key), value);
                    }
                }
                prop_assert_eq!(find(&bucket).is_some(), model.contains_key(&(version, key)));
                let mut size = 0;
                for way in 0..bucket.count.into() {
                    let (version, key, value) = bucket.row(way);
                    prop_assert_eq!(value, &model[&(version.0, key[0])]);
                    prop_assert_eq!(bucket.find(tag(key[0]), version, key), Some(way));
                    size += HEADER + key.len() + value.len();
                }
                prop_assert_eq!(size, bucket.bytes.len());
                prop_assert_eq!(u128::from(bucket.used) >> bucket.count, 0);
                prop_assert!(bucket.bytes.capacity() <= BUCKET_BYTES);
            }
        }
    }

    #[test]
    fn a_row_that_is_read_outlasts_those_that_are_not() {
        let (mut bucket, version) = (Bucket::default(), VersionId(0));
        for key in 0..=u8::MAX {
            bucket.push(tag(key), version, &[key], &[key; 100]);
            bucket.used |= 1 << bucket.find(tag(0), version, &[0]).unwrap();
        }
        assert_eq!(bucket.find(tag(1), version, &[1]), None);
    }

    #[test]
    fn rows_that_are_no_longer_read_make_way() {
        let (mut bucket, version) = (Bucket::default(), VersionId(0));
        for key in 0..WAYS as u8 {
            bucket.push(tag(key), version, &[key], &[]);
        }
        bucket.used = u64::MAX >> 1;
        for key in [100, 101] {
            bucket.push(tag(key), version, &[key], &[]);
        }
        assert!(bucket.find(tag(100), version, &[100]).is_some());
    }

    #[test]
    fn a_row_that_changed_since_its_miss_is_refused() {
        let directory = tempfile::tempdir().unwrap();
        let db = Db::open(directory.path()).unwrap();
        let rows = RowCache::new(db.engine().unwrap().cache(), true);
        rows.start();
        let (version, mut value) = (rows.new_version().unwrap(), Vec::new());
        let miss = || {
            let wanted = (0..100).find_map(|_| match rows.get(version, b"k", &mut Vec::new()) {
                Lookup::Hit => panic!("the old row is cached"),
                Lookup::Cold => None,
                Lookup::Wanted(miss) => Some(miss),
            });
            wanted.expect("a row that keeps missing is wanted")
        };
        let before_the_change = miss();
        rows.forget(version, b"k");
        rows.offer(before_the_change, version, b"k", b"old");
        rows.offer(miss(), version, b"k", b"new");
        assert!(matches!(rows.get(version, b"k", &mut value), Lookup::Hit));
        assert_eq!(value, b"new");
    }
}

#[cfg(all(test, loom))]
mod models {
    use super::*;
    use crate::concurrency::model;
    use nought_disk::{Disk, OpenMode, SimDisk, Usage};
    use nought_pagecache::CacheOptions;

    fn forced_cache() -> Arc<RowCache> {
        let file = SimDisk::new(0).open("data", OpenMode::Create, Usage::Pages);
        let options = CacheOptions {
            size_bytes: 128 << 10,
            reserved_blocks: 1,
            read_only: None,
            codec: Box::new(nought_indexes::PageCodec),
        };
        let (cache, _) = PageCache::open(file.unwrap(), None, options).unwrap();
        RowCache::new(&cache, true)
    }

    /// The mutex stands for the latch of the row's page.
    #[test]
    fn loom_no_old_row_stays_in_a_cache_that_starts_beside_its_change() {
        model(|| {
            let (rows, page, version) = (forced_cache(), Arc::new(Mutex::new(1)), VersionId(0));
            let writer = loom::thread::spawn({
                let (rows, page) = (Arc::clone(&rows), Arc::clone(&page));
                move || {
                    *page.lock() = 2;
                    if rows.is_started() {
                        rows.forget(version, b"k");
                    }
                }
            });
            rows.start();
            let mut value = Vec::new();
            let [_, Lookup::Wanted(miss)] = [0, 1].map(|_| rows.get(version, b"k", &mut value))
            else {
                panic!("a second miss is wanted");
            };
            let read = *page.lock();
            rows.offer(miss, version, b"k", &[read]);
            writer.join().unwrap();
            let is_cached = matches!(rows.get(version, b"k", &mut value), Lookup::Hit);
            assert!(!is_cached || value == [2]);
        });
    }
}
