//! Where scans start, and what they must give.
//!
//! Finding that out takes the keys in order. The plan sorts them once for each data set and leaves
//! the outcome in a file, so that no job spends time or memory on it, or disturbs its store.

use crate::Result;
use crate::check::{Totals, digest, ensure};
use crate::data::{Dataset, Record};
use crate::job::Job;
use crate::settings::name_of;
use std::fs;
use std::path::PathBuf;

pub const SCAN_ROWS: usize = 100;

/// A scan may start at every so many rows in the order of the keys.
const STRIDE: usize = 20;

/// The running checksum of a table's rows in the order of the keys, before each start.
#[derive(Default)]
pub struct Checksums(Vec<u64>);

impl Checksums {
    /// Takes the totals before a row. It must be called for every row, in order.
    pub fn note(&mut self, before: Totals) {
        if before.rows.is_multiple_of(STRIDE) {
            self.0.push(before.sum);
        }
    }

    pub fn verify(&self, scanned: &[Scanned]) -> Result {
        for scan in scanned {
            let end = self.0[scan.start + SCAN_ROWS / STRIDE];
            let expected = Totals {
                rows: SCAN_ROWS,
                sum: end.wrapping_sub(self.0[scan.start]),
            };
            ensure(scan.found == expected, "a scan gave the wrong rows")?;
        }
        Ok(())
    }
}

/// What one scan gave.
pub struct Scanned {
    /// Its place in [`Scans::starts`].
    pub start: usize,
    pub found: Totals,
}

pub struct Scans {
    /// The number of the record at each start.
    numbers: Vec<u32>,
    /// For the rows as they are loaded.
    pub checksums: Checksums,
}

impl Scans {
    /// The numbers of the records from which a whole scan can be made.
    pub fn starts(&self) -> &[u32] {
        &self.numbers[..self.numbers.len() - SCAN_ROWS / STRIDE]
    }

    fn of(data: &Dataset) -> Self {
        let (mut keys, mut rows, mut record) = (Vec::new(), Vec::new(), Record::default());
        for number in 0..data.rows {
            data.fill(number, &mut record);
            // Most comparisons end at this prefix, without a visit to `keys`.
            let prefix = record.key.iter().chain(&[0; 8]).take(8);
            let prefix = prefix.fold(0, |prefix, &byte| prefix << 8 | u64::from(byte));
            let key = keys.len()..keys.len() + record.key.len();
            keys.extend_from_slice(&record.key);
            rows.push((prefix, key, number, digest(&record.key, &record.value)));
        }
        rows.sort_unstable_by(|a, b| {
            let by_key = || keys[a.1.clone()].cmp(&keys[b.1.clone()]);
            a.0.cmp(&b.0).then_with(by_key)
        });
        let (mut numbers, mut checksums) = (Vec::new(), Checksums::default());
        let mut sum = 0;
        for (place, (_, _, number, digest)) in rows.into_iter().enumerate() {
            if place.is_multiple_of(STRIDE) {
                numbers.push(number as u32);
                checksums.0.push(sum);
            }
            sum = digest.wrapping_add(sum);
        }
        Self { numbers, checksums }
    }

    fn path(job: &Job) -> PathBuf {
        let name = format!("scans-{}-{}", name_of(job.workload), job.rows);
        job.dir.with_file_name(name)
    }

    /// Makes the file that the job will [`read`](Self::read), unless it is there.
    pub fn prepare(job: &Job) -> Result {
        let path = Self::path(job);
        if path.exists() {
            return Ok(());
        }
        let scans = Self::of(&Dataset::new(job.workload, job.rows)?);
        let mut bytes = Vec::new();
        for (number, sum) in scans.numbers.iter().zip(&scans.checksums.0) {
            bytes.extend(number.to_le_bytes());
            bytes.extend(sum.to_le_bytes());
        }
        let unfinished = path.with_extension("new");
        fs::write(&unfinished, bytes)?;
        Ok(fs::rename(unfinished, path)?)
    }

    pub fn read(job: &Job) -> Result<Self> {
        let (mut numbers, mut checksums) = (Vec::new(), Checksums::default());
        for entry in fs::read(Self::path(job))?.chunks_exact(12) {
            numbers.push(u32::from_le_bytes(entry[..4].try_into()?));
            checksums.0.push(u64::from_le_bytes(entry[4..].try_into()?));
        }
        let has_start = numbers.len() > SCAN_ROWS / STRIDE;
        ensure(has_start, "too few rows for a scan")?;
        Ok(Self { numbers, checksums })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::Workload;

    #[test]
    fn only_the_hundred_rows_from_the_start_pass() -> Result {
        for workload in Workload::RACE {
            let data = Dataset::new(workload, 1000)?;
            let scans = Scans::of(&data);
            let mut records = Vec::from_iter((0..data.rows).map(|number| data.record(number)));
            records.sort_by(|a, b| a.key.cmp(&b.key));
            let passes = |rows: &[Record]| {
                let mut found = Totals::default();
                rows.iter().for_each(|row| found.add(&row.key, &row.value));
                let scanned = Scanned { start: 3, found };
                scans.checksums.verify(&[scanned]).is_ok()
            };
            assert_eq!(data.record(scans.starts()[3] as usize).key, records[60].key);
            assert!(passes(&records[60..160]));
            assert!(!passes(&records[60..159]));
            assert!(!passes(&records[61..161]));
            records[100].value[0] ^= 1;
            assert!(!passes(&records[60..160]));
        }
        Ok(())
    }
}
