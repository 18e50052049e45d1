//! Closing lets go of everything, whichever handles live on and whichever calls are under way.

use crate::support::child;
use crate::support::handles::{Handles, fill, row};
use crate::support::system::descriptors;
use nought::{Error, Kind, Options, Result};
use nought_tests::{Fixture, for_every_kind, small};
use std::sync::Barrier;

for_every_kind!(a_call_that_races_with_closing_is_right_or_refused);

#[test]
fn closing_frees_descriptors_mappings_and_memory_under_live_handles() {
    child::isolate(|| {
        for (kind, direct) in [(Kind::C0, false), (Kind::BTree, true)] {
            let directory = tempfile::tempdir().unwrap();
            let before = (descriptors(), child::memory("VmRSS"));
            let options = Options::new().cache_size(1 << 30).direct_io(direct);
            let handles = Handles::new(options.open(directory.path()).unwrap(), kind, 30_000);
            let (mapped, commits) = (child::memory("VmSize"), handles.db.stats().log.commits);
            assert!(child::memory("VmRSS") > before.1 + (50 << 20));

            handles.db.close().unwrap();
            assert_eq!(descriptors(), before.0);
            let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
            assert!(!maps.contains(directory.path().to_str().unwrap()) && !maps.contains("uring"));
            assert!(child::memory("VmSize") < mapped - (900 << 20));
            assert!(child::memory("VmRSS") < before.1 + (8 << 20));
            assert_eq!(handles.db.stats().log.commits, commits);
            for (call, result) in handles.use_all() {
                assert!(matches!(result, Err(Error::Closed)), "{call}: {result:?}");
            }
        }
    });
}

fn a_call_that_races_with_closing_is_right_or_refused(kind: Kind) {
    const ROWS: u32 = 3000;
    for _ in 0..4 {
        let db = Fixture::new();
        let (kept, removed) = (db.table_of("kept", kind), db.table_of("removed", kind));
        fill(&db, &kept, 0..ROWS);
        let snapshot = db.snapshot();
        fill(&db, &removed, 0..ROWS);
        let calls: [&(dyn Fn(u32) -> Result<()> + Sync); 3] = [
            &|number| {
                let (key, value) = row(number * 37 % ROWS);
                assert_eq!(kept.get(key)?, Some(value));
                snapshot
                    .get(&removed, "absent")
                    .map(|found| assert_eq!(found, None))
            },
            &|_| {
                let count = kept.iter().try_fold(0, |count, row| row.map(|_| count + 1));
                count.map(|count| assert_eq!(count, ROWS))
            },
            &|_| removed.remove_range::<&[u8], _>(..).map(drop),
        ];
        let started = Barrier::new(calls.len() + 1);
        std::thread::scope(|scope| {
            for call in calls {
                let started = &started;
                scope.spawn(move || {
                    started.wait();
                    let error = (0..u32::MAX).find_map(|number| call(number).err());
                    assert!(matches!(error, Some(Error::Closed)), "{error:?}");
                });
            }
            started.wait();
            std::thread::sleep(std::time::Duration::from_millis(1));
            db.close().unwrap();
        });
        let closed = small().read_only(true).open(db.path()).unwrap();
        let left = closed.table("removed").unwrap().len().unwrap();
        assert!(left == 0 || left == u64::from(ROWS), "{left}");
    }
}
