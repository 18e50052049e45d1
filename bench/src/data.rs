//! Seeded data sets. Record `i` is a function of `i`, so no copy of the data takes up memory.

use crate::Result;
use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use std::io::Write;

const WORD_LIST: &str = "/usr/share/dict/american-english-insane";
const NAMES: [&str; 8] = [
    "accounts",
    "billing",
    "catalog",
    "documents",
    "engineering",
    "media",
    "reports",
    "users",
];

/// Where the indexed field starts in the values of [`Workload::FIELDS`]. It runs to their end.
pub const FIELD_START: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Workload {
    /// Random keys of 24 bytes with random values of 150.
    Kv,
    /// Random keys of 8 bytes with the row's number.
    Ints,
    /// URLs with long shared prefixes.
    Paths,
    /// An English word list.
    Words,
    /// JSON objects under their numbers.
    Rows,
    /// A quarter as many as kv.
    FewKv,
    /// Ten times as many as kv.
    ManyKv,
    /// 300k of ints.
    FewInts,
    /// Keys of 1,000 bytes, of which the first 976 are one of 64 prefixes.
    LongKeys,
    /// The same with keys of 64 KiB.
    HugeKeys,
    /// Random values of 4,000 bytes, 1 GB in all.
    Blobs,
    /// Ascending keys of 8 bytes.
    Sequential,
    /// Random keys of 24 bytes.
    Random,
    /// A key of 1 random byte and the row's number.
    Items8,
    /// A key of 2 random bytes and the row's number.
    Items16,
    /// A key of 3 random bytes and the row's number.
    Items24,
    /// A key of 4 random bytes, with the row's number as the value.
    Items32,
    /// A field of 16 bytes, in the form of a random UUID.
    Uuids,
    /// A field that is an e-mail address.
    Emails,
    /// A field that is a URL of 100 bytes.
    Urls,
    /// A field with 100 distinct values.
    Categories,
    /// A field of 24 random bytes.
    Tokens,
    /// Balances under their numbers.
    Accounts,
}

use Workload::*;

impl Workload {
    pub const RACE: [Self; 5] = [Kv, Ints, Paths, Words, Rows];
    pub const ITEMS: [Self; 4] = [Items8, Items16, Items24, Items32];
    pub const FIELDS: [Self; 5] = [Uuids, Emails, Urls, Categories, Tokens];

    pub fn usual_rows(self) -> usize {
        match self {
            ManyKv => 20_000_000,
            Ints => 5_000_000,
            Kv => 2_000_000,
            Words => 663_473,
            FewKv => 500_000,
            FewInts => 300_000,
            Blobs => 250_000,
            LongKeys | Accounts => 100_000,
            HugeKeys => 2_000,
            _ => 1_000_000,
        }
    }
}

/// SplitMix64. Distinct seeds give distinct first outputs, which keeps keys unique.
pub struct Rng(pub u64);

impl Rng {
    pub fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ (z >> 31)
    }

    pub fn below(&mut self, bound: usize) -> usize {
        ((u128::from(self.next()) * bound as u128) >> 64) as usize
    }

    fn name(&mut self) -> &'static str {
        NAMES[self.below(NAMES.len())]
    }

    fn append(&mut self, out: &mut Vec<u8>, count: usize) {
        let end = out.len() + count;
        while out.len() < end {
            out.extend_from_slice(&self.next().to_be_bytes());
        }
        out.truncate(end);
    }
}

#[derive(Clone, Default)]
pub struct Record {
    pub key: Vec<u8>,
    pub value: Vec<u8>,
}

/// The words in one string, since the list counts towards an engine's peak memory.
#[derive(Default)]
struct WordList {
    text: String,
    /// Where each word starts, and where one after the last would.
    starts: Vec<u32>,
}

impl WordList {
    fn read() -> Result<Self> {
        let text = std::fs::read_to_string(WORD_LIST).map_err(|e| format!("{WORD_LIST}: {e}"))?;
        let mut starts = vec![0];
        starts.extend(text.match_indices('\n').map(|(end, _)| end as u32 + 1));
        Ok(Self { text, starts })
    }

    fn len(&self) -> usize {
        self.starts.len() - 1
    }

    fn get(&self, number: usize) -> &str {
        &self.text[self.starts[number] as usize..self.starts[number + 1] as usize - 1]
    }
}

pub struct Dataset {
    workload: Workload,
    pub rows: usize,
    words: WordList,
}

impl Dataset {
    pub fn new(workload: Workload, rows: usize) -> Result<Self> {
        let words = if workload == Words {
            WordList::read()?
        } else {
            WordList::default()
        };
        Ok(Self {
            workload,
            rows,
            words,
        })
    }

    /// The numbers of the records, in an order that is random by key unless the workload's is not.
    pub fn load_order(&self) -> Box<dyn Iterator<Item = usize>> {
        if !matches!(self.workload, Paths | Words | Rows) {
            return Box::new(0..self.rows);
        }
        let (mut order, mut rng) = (Vec::from_iter(0..self.rows as u32), Rng(1));
        for last in (1..self.rows).rev() {
            order.swap(last, rng.below(last + 1));
        }
        Box::new(order.into_iter().map(|number| number as usize))
    }

    /// The bytes of all keys and values, as estimated from a thousand records.
    pub fn raw_bytes(&self) -> usize {
        let records = (0..1000).map(|sample| self.record(sample * self.rows / 1000));
        records
            .map(|record| record.key.len() + record.value.len())
            .sum::<usize>()
            * self.rows
            / 1000
    }

    pub fn record(&self, number: usize) -> Record {
        let mut record = Record::default();
        self.fill(number, &mut record);
        record
    }

    /// Makes a record. The numbers from `rows` up give keys that are not loaded.
    pub fn fill(&self, number: usize, record: &mut Record) {
        self.fill_version(number, 0, record);
    }

    /// Makes a record as it is after so many updates. In the data sets that are updated, each version
    /// has a whole new value of the same sort.
    pub fn fill_version(&self, number: usize, version: u8, record: &mut Record) {
        record.key.clear();
        record.value.clear();
        self.write(number, version.into(), record)
            .expect("writing to a vector succeeds");
    }

    fn write(
        &self,
        number: usize,
        version: u64,
        Record { key, value }: &mut Record,
    ) -> std::io::Result<()> {
        let rng = &mut Rng(Rng(number as u64).next());
        let (long, short) = (number as u64, number as u32);
        let counter = long + version * self.rows as u64;
        let value_rng = &mut Rng(Rng(long ^ version << 56).next());
        match self.workload {
            Kv | FewKv | ManyKv => {
                rng.append(key, 24);
                kv_value(key, version, value);
            }
            Ints | FewInts => {
                rng.append(key, 8);
                value.extend(counter.to_le_bytes());
            }
            Paths => {
                let [host, first, second] = [rng.name(), rng.name(), rng.name()];
                write!(key, "https://{host}.example.com/static/{first}/{second}/")?;
                for _ in 0..rng.below(4) {
                    write!(key, "{}/", rng.name())?;
                }
                write!(key, "page-{number:08}.html")?;
                value.extend(counter.to_le_bytes());
            }
            Words => {
                key.extend(self.words.get(number % self.words.len()).bytes());
                if number >= self.words.len() {
                    write!(key, "#{}", number / self.words.len())?;
                }
                value.extend((counter as u32).to_le_bytes());
            }
            Rows => {
                key.extend(long.to_be_bytes());
                write_json(number, value_rng, value)?;
            }
            LongKeys | HugeKeys => {
                let length = if self.workload == LongKeys {
                    1000
                } else {
                    64 << 10
                };
                Rng(rng.below(64) as u64).append(key, length - 24);
                rng.append(key, 24);
                value.extend(long.to_le_bytes());
            }
            Blobs => {
                rng.append(key, 24);
                rng.append(value, 4000);
            }
            Sequential => key.extend(long.to_be_bytes()),
            Random => rng.append(key, 24),
            Items8 | Items16 | Items24 => {
                rng.append(key, 1 + self.workload as usize - Items8 as usize);
                key.extend(short.to_be_bytes());
            }
            Items32 => {
                key.extend(scramble(short).to_be_bytes());
                value.extend(short.to_be_bytes());
            }
            Uuids | Emails | Urls | Categories | Tokens => {
                key.extend(long.to_be_bytes());
                value_rng.append(value, FIELD_START);
                write_field(self.workload, value_rng, value)?;
            }
            Accounts => {
                key.extend(long.to_be_bytes());
                value.extend(0_i64.to_le_bytes());
            }
        }
        Ok(())
    }
}

/// A value of kv follows from its key, so any row that a scan meets can be checked.
pub fn kv_value(key: &[u8], version: u64, value: &mut Vec<u8>) {
    value.clear();
    Rng(key.first_chunk().copied().map_or(0, u64::from_le_bytes) ^ version).append(value, 150);
}

/// A permutation that looks random: a Feistel network, so that no two rows draw the same key.
fn scramble(number: u32) -> u32 {
    let (mut left, mut right) = (number >> 16, number & 0xffff);
    for round in 0..4 {
        (left, right) = (
            right,
            left ^ (Rng(round << 16 | u64::from(right)).next() as u32 >> 16),
        );
    }
    left << 16 | right
}

fn write_json(id: usize, rng: &mut Rng, out: &mut Vec<u8>) -> std::io::Result<()> {
    let (user, team, time) = (rng.below(1_000_000), rng.name(), 1_700_000_000 + id * 7);
    let (active, balance) = (rng.below(4) > 0, rng.below(100_000));
    let [first, second] = [rng.name(), rng.name()];
    write!(
        out,
        r#"{{"id":{id},"name":"user{user}","email":"user{user}@{team}.example.com","#
    )?;
    write!(
        out,
        r#""created_at":{time},"active":{active},"balance":{balance},"#
    )?;
    write!(
        out,
        r#""team":"{team}","tags":["{first}","{second}"],"plan":"standard"}}"#
    )
}

fn write_field(workload: Workload, rng: &mut Rng, out: &mut Vec<u8>) -> std::io::Result<()> {
    match workload {
        Uuids => {
            out.extend((rng.next() & !0xf000 | 0x4000).to_be_bytes());
            out.extend((rng.next() >> 2 | 1 << 63).to_be_bytes());
        }
        Emails => {
            let letters = 5 + rng.below(8);
            out.extend((0..letters).map(|_| b'a' + rng.below(26) as u8));
            write!(out, "{}@{}.example.com", rng.below(100), rng.name())?;
        }
        Urls => {
            let [host, first, second] = [rng.name(), rng.name(), rng.name()];
            write!(out, "https://{host}.example.com/static/{first}/{second}/")?;
            out.resize_with(FIELD_START + 100, || b'a' + rng.below(26) as u8);
        }
        Categories => write!(out, "category-{:02}", rng.below(100))?,
        _ => rng.append(out, 24),
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_update_keeps_the_key_and_changes_the_value() -> Result {
        for workload in Workload::RACE.into_iter().chain(Workload::FIELDS) {
            let data = Dataset::new(workload, 1000)?;
            let (mut old, mut new) = (data.record(7), Record::default());
            for version in (1..=u8::MAX).chain([0]) {
                data.fill_version(7, version, &mut new);
                assert_eq!(new.key, old.key);
                assert_ne!(new.value, old.value);
                old = new.clone();
            }
        }
        Ok(())
    }
}
