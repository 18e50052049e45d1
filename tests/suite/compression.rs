//! A forced coding is the one that pages are stored in.
//!
//! The statistics name a page after the setting of its table, whatever its bytes are. So these tests
//! go by sizes, on numbers that suit one coding and not the other.

use nought::{CodecStats, Compression, Db, Field, IndexOptions, Kind, Table, TableOptions};
use nought_tests::{COMPRESSIONS, Fixture, for_every_kind, small};
use rand::{Rng, SeedableRng, rngs::SmallRng};

for_every_kind!(
    a_forced_coding_changes_the_heap_and_every_index,
    a_forced_coding_is_what_eviction_writes,
    a_forced_coding_is_what_a_backup_writes,
);

const FORCED: [(Compression, &str); 2] = [
    (Compression::Fibonacci, "fibonacci"),
    (Compression::Invariable, "invariable"),
];

#[derive(Clone, Copy, Debug)]
enum Numbers {
    /// All of about one width, which suits invariable coding.
    Even,
    /// Tiny but for a few huge ones, which suits Fibonacci coding.
    Skewed,
}

impl Numbers {
    const ALL: [Self; 2] = [Self::Even, Self::Skewed];

    fn draw(self, random: &mut SmallRng) -> u64 {
        match self {
            Self::Even => random.random_range(1..1 << 20),
            Self::Skewed if random.random_ratio(1, 100) => random.random_range(1..1 << 48),
            Self::Skewed => 1,
        }
    }

    /// Fills a table whose values, and the gaps between whose keys, are such numbers.
    fn fill(self, db: &Db, kind: Kind, compression: Compression) -> Table {
        let options = TableOptions::new().kind(kind).compression(compression);
        let table = db
            .create_table(&format!("{compression:?}"), options)
            .unwrap();
        let (mut random, mut key) = (SmallRng::seed_from_u64(1), 0);
        for _ in 0..5000 {
            key += self.draw(&mut random);
            let value = self.draw(&mut random);
            table
                .insert(key.to_be_bytes(), value.to_be_bytes())
                .unwrap();
        }
        table
    }

    /// `Auto` takes the better coding for both sorts of number, so it fails this in place of either.
    #[track_caller]
    fn assert_favour_their_coding(self, codecs: &[CodecStats]) {
        let [fibonacci, invariable] = FORCED.map(|(_, name)| {
            let codec = codecs.iter().find(|codec| codec.name == name);
            codec.expect(name).bytes
        });
        let (suited, other) = match self {
            Self::Even => (invariable, fibonacci),
            Self::Skewed => (fibonacci, invariable),
        };
        assert!(suited * 105 < other * 100, "{self:?}: {codecs:?}");
    }
}

/// The stored bytes of a table's primary index, of a secondary index, and of its heap if it has one.
fn sizes(kind: Kind, compression: Compression, numbers: Numbers) -> Vec<u64> {
    let db = Fixture::new();
    let table = numbers.fill(&db, kind, compression);
    let options = IndexOptions::new(Field::value()).kind(kind);
    let index = table
        .create_index("i", options.compression(compression))
        .unwrap();
    db.checkpoint().unwrap();
    let (table, index) = (table.stats().unwrap(), index.stats().unwrap());
    let name = match compression {
        Compression::Fibonacci => Some("fibonacci"),
        Compression::Invariable => Some("invariable"),
        Compression::None => Some("raw"),
        _ => None,
    };
    if let Some(name) = name {
        for stats in [&table, &index] {
            let codecs = stats.codecs.iter().map(|codec| (codec.name, codec.bytes));
            assert_eq!(Vec::from_iter(codecs), [(name, stats.disk_bytes)]);
        }
    }
    let mut sizes = vec![table.index_disk_bytes, index.disk_bytes];
    if !matches!(kind, Kind::BTree | Kind::Cosb) {
        sizes.push(table.disk_bytes - table.index_disk_bytes);
    }
    sizes
}

fn a_forced_coding_changes_the_heap_and_every_index(kind: Kind) {
    let measure = |compression| Numbers::ALL.map(|numbers| sizes(kind, compression, numbers));
    let all = COMPRESSIONS.map(measure);
    assert_eq!(
        measure(COMPRESSIONS[0]),
        all[0],
        "only the setting changes a size"
    );
    for part in 0..all[0][0].len() {
        let by_setting = all
            .each_ref()
            .map(|[even, skewed]| (even[part], skewed[part]));
        for (at, sizes) in by_setting.iter().enumerate() {
            assert!(
                !by_setting[..at].contains(sizes),
                "part {part}: {by_setting:?}"
            );
        }
        let [_, fibonacci, invariable, none] = by_setting.map(|(_, skewed)| skewed);
        assert!(
            fibonacci < invariable && invariable < none,
            "part {part}: {by_setting:?}"
        );
    }
}

fn a_forced_coding_is_what_eviction_writes(kind: Kind) {
    for numbers in Numbers::ALL {
        let db = Fixture::new();
        for (compression, _) in FORCED {
            numbers.fill(&db, kind, compression);
        }
        let options = TableOptions::new()
            .kind(kind)
            .compression(Compression::None);
        let flood = db.create_table("flood", options).unwrap();
        for number in 0..16_000u32 {
            flood.insert(number.to_be_bytes(), [1; 1000]).unwrap();
        }
        let evicted = db.stats().cache.evicted;
        let names = Vec::from_iter(evicted.iter().map(|codec| codec.name));
        assert_eq!(names, ["raw", "fibonacci", "invariable"]);
        assert!(evicted[0].bytes > 8 << 20, "{evicted:?}");
        numbers.assert_favour_their_coding(&evicted);
    }
}

fn a_forced_coding_is_what_a_backup_writes(kind: Kind) {
    for numbers in Numbers::ALL {
        let (db, directory) = (Fixture::new(), tempfile::tempdir().unwrap());
        for (compression, _) in FORCED {
            numbers.fill(&db, kind, compression);
        }
        db.backup(directory.path()).unwrap();
        let copy = small().read_only(true).open(directory.path()).unwrap();
        numbers.assert_favour_their_coding(&copy.stats().codecs);
        for (compression, _) in FORCED {
            let table = copy.table(&format!("{compression:?}")).unwrap();
            assert_eq!(table.compression(), compression);
        }
    }
}
