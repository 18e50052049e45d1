//! A database in memory has no file, and gives its memory back. Each test has a process of its own.

use crate::support::child;
use crate::support::handles::{Handles, fill, row};
use crate::support::{PATIENCE, assert_valid};
use nought::{Db, Kind, Options, TableOptions};
use nought_tests::{for_c0_and_b_tree, rows};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::time::{Duration, Instant};

for_c0_and_b_tree!(memory_comes_back_as_rows_go);

fn descriptors() -> usize {
    std::fs::read_dir("/proc/self/fd").unwrap().count()
}

#[test]
fn it_has_every_call_and_no_descriptor() {
    child::isolate(|| {
        let before = descriptors();
        let db = Options::new().cache_size(4 << 20).open_in_memory().unwrap();
        let handles = Handles::new(db.clone(), Kind::C0, 10_000);
        db.checkpoint().and(db.compact()).unwrap();
        assert_valid(&db);
        assert!(db.stats().cache.evictions > 0);
        assert_eq!(descriptors(), before);

        let directory = tempfile::tempdir().unwrap();
        db.backup(directory.path()).unwrap();
        let copy = Db::open(directory.path()).unwrap();
        assert_valid(&copy);
        assert!(rows(copy.table("t").unwrap().iter()) == rows(handles.table.iter()));
    });
}

#[test]
fn evicted_pages_stay_compressed_and_no_log_is_kept() {
    child::isolate(|| {
        let before = child::memory("VmRSS");
        let db = Options::new().cache_size(4 << 20).open_in_memory().unwrap();
        let table = db.table("t").unwrap();
        fill(&db, &table, 0..100_000);
        let growth = child::memory("VmHWM") - before;
        assert!(growth < 30 << 20, "{growth} bytes for 100 MB");
        let expected = (0..100_000)
            .map(row)
            .map(|(key, value)| (key.into(), value));
        assert!(table.iter().map(Result::unwrap).eq(expected));
    });
}

fn memory_comes_back_as_rows_go(kind: Kind) {
    child::isolate(|| {
        for cache_bytes in [4 << 20, 256 << 20] {
            let before = child::memory("VmRSS");
            let growth = || child::memory("VmRSS").saturating_sub(before);
            let db = Options::new()
                .cache_size(cache_bytes)
                .open_in_memory()
                .unwrap();
            let table = db
                .create_table("t", TableOptions::new().kind(kind))
                .unwrap();
            let mut random = SmallRng::seed_from_u64(0);
            for is_one_by_one in [true, false] {
                for key in (0..60_000).map(u32::to_be_bytes) {
                    table.insert(key, random.random::<[u8; 1000]>()).unwrap();
                }
                assert!(growth() > 50 << 20);
                match is_one_by_one {
                    true => while table.pop_first().unwrap().is_some() {},
                    false => table.clear().unwrap(),
                }
                let start = Instant::now();
                while growth() > 16 << 20 {
                    assert!(start.elapsed() < PATIENCE, "{} bytes stay", growth());
                    std::thread::sleep(Duration::from_millis(20));
                }
            }
        }
    });
}
