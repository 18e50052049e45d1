//! Reads that hold what they get against what was written.

use crate::Result;
use crate::data::Record;
use crate::measure::Bench;
use crate::scans::Checksums;
use crate::store::{Store, Visit};

pub fn ensure(is_right: bool, problem: &str) -> Result {
    if is_right {
        Ok(())
    } else {
        Err(problem.into())
    }
}

/// A checksum of a row, cheap enough to take inside a timed scan. Those of several rows add up.
pub fn digest(key: &[u8], value: &[u8]) -> u64 {
    let sum = |bytes: &[u8]| {
        let (words, rest) = bytes.as_chunks();
        let tail = match bytes.last_chunk() {
            Some(last) => u64::from_be_bytes(*last),
            None => rest
                .iter()
                .fold(0, |tail, &byte| tail << 8 | u64::from(byte)),
        };
        let words = words.iter().map(|word| u64::from_le_bytes(*word));
        words.fold(tail ^ bytes.len() as u64, u64::wrapping_add)
    };
    // The product ties each value to its key.
    let product = u128::from(sum(key) ^ 0x9e37_79b9_7f4a_7c15)
        * u128::from(sum(value) ^ 0xbf58_476d_1ce4_e5b9);
    (product >> 64) as u64 ^ product as u64
}

/// The count and checksum of some rows, in any order.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Totals {
    pub rows: usize,
    pub sum: u64,
}

impl Totals {
    /// Of all the rows that the bench's store should hold.
    pub fn of(bench: &Bench) -> Self {
        let (mut totals, mut record) = (Self::default(), Record::default());
        for number in 0..bench.data.rows {
            bench.fill(number, &mut record);
            totals.add(&record.key, &record.value);
        }
        totals
    }

    pub fn add(&mut self, key: &[u8], value: &[u8]) {
        self.rows += 1;
        self.sum = self.sum.wrapping_add(digest(key, value));
    }
}

/// Scans a whole store and checks the order. `visit` gets the totals before each row.
pub fn scan_all(store: &impl Store, mut visit: impl FnMut(Totals)) -> Result<Totals> {
    let (mut previous, mut is_sorted, mut totals) = (Vec::new(), true, Totals::default());
    let each: &mut Visit = &mut |key, value| {
        is_sorted &= previous.as_slice() < key;
        key.clone_into(&mut previous);
        visit(totals);
        totals.add(key, value);
    };
    crate::store::scan_all(store, each)?;
    ensure(is_sorted, "a scan is out of order")?;
    Ok(totals)
}

/// Checks that a store holds the data set and no more. This also warms its cache.
pub fn contents(store: &impl Store, bench: &Bench) -> Result<Checksums> {
    std::thread::scope(|scope| {
        let expected = scope.spawn(|| Totals::of(bench));
        let mut checksums = Checksums::default();
        let found = scan_all(store, |before| checksums.note(before))?;
        ensure(
            expected.join().ok() == Some(found),
            "the rows differ from those written",
        )?;
        Ok(checksums)
    })
}

/// Gets the records in one call.
pub fn get_many(store: &impl Store, records: &[Record]) -> Result {
    let keys = Vec::from_iter(records.iter().map(|record| &record.key[..]));
    let mut right = 0;
    store.get_many(&keys, &mut |place, value| {
        right += usize::from(value == records[place].value)
    })?;
    ensure(right == records.len(), "a value is missing or wrong")
}

pub fn get_all(store: &impl Store, records: &[Record]) -> Result {
    store.read(|reader| {
        for record in records {
            let mut is_right = false;
            reader.get(&record.key, &mut |value| is_right = value == record.value)?;
            ensure(is_right, "a value is missing or wrong")?;
        }
        Ok(())
    })
}

/// `revise` changes only a value's last byte, so a racing read can check all the others.
pub fn is_version_of(value: &[u8], loaded: &[u8]) -> bool {
    value.len() == loaded.len() && value[..value.len() - 1] == loaded[..value.len() - 1]
}

/// Gets one row, which may have been updated.
pub fn get_updated(store: &impl Store, record: &Record) -> Result {
    let mut is_right = false;
    let mut found = |value: &[u8]| is_right = is_version_of(value, &record.value);
    store.read(|reader| reader.get(&record.key, &mut found))?;
    ensure(is_right, "an updated value is missing or wrong")
}
