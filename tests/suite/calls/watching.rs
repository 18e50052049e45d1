//! What a watcher receives, and when it ends.

use super::{on_threads, with_letters};
use nought::watch::{Change, Watcher};
use nought::{Db, Durability, Error, Field, IndexOptions, Kind};
use nought_tests::{Fixture, for_c0_and_b_tree};
use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included};
use std::time::Duration;

for_c0_and_b_tree!(commits_applied_over_a_later_scan_give_the_table);

fn insert(key: &str, value: &str) -> Change {
    let (key, value) = (key.into(), value.into());
    Change::Insert { key, value }
}

fn waiting(watcher: &mut Watcher) -> Vec<Vec<Change>> {
    std::iter::from_fn(|| watcher.recv_timeout(Duration::ZERO).unwrap()).collect()
}

#[test]
fn each_commit_to_the_prefix_comes_whole_and_no_other() {
    let db = Fixture::new();
    let table = with_letters(db.table("t").unwrap(), "u");
    let unique = IndexOptions::new(Field::value()).unique(true);
    table.create_index("i", unique).unwrap();
    let mut changes = table.watch("u");
    let mut batch = db.batch();
    batch.insert(&table, "u1", "one");
    batch.insert(&table, "v", "unseen");
    batch.insert(&db.table("other").unwrap(), "u2", "unseen");
    batch.remove(&table, "u");
    batch.commit().unwrap();
    table.insert("w", "also unseen").unwrap();
    assert!(table.insert("u3", "one").is_err());
    db.begin().insert(&table, "u4", "rolled back").unwrap();
    assert!(!table.compare_and_swap("u1", None, Some(b"no")).unwrap());
    let [commit] = &waiting(&mut changes)[..] else {
        panic!("there is not one commit");
    };
    let expected = [insert("u1", "one"), Change::Remove { key: "u".into() }];
    assert!(commit.len() == 2 && expected.iter().all(|change| commit.contains(change)));
}

#[test]
fn removals_and_loads_come_as_ranges_within_the_prefix() {
    let db = Fixture::new();
    let table = with_letters(db.table("t").unwrap(), "auv");
    let mut changes = table.watch("u");
    table.remove_range("a".."b").unwrap();
    table.remove_range(.."u5").unwrap();
    let mut loader = table.loader();
    loader.insert("u1", "").unwrap();
    loader.replace().unwrap();
    db.transact(|tx| tx.clear(&table).and(tx.insert(&table, "u2", "2")))
        .unwrap();
    table.clear().unwrap();
    let up_to = |end: &str| (Included(b"u".to_vec()), Excluded(end.into()));
    assert_eq!(
        waiting(&mut changes),
        [
            vec![Change::RemoveRange(up_to("u5"))],
            vec![Change::Load(up_to("v"))],
            vec![Change::RemoveRange(up_to("v")), insert("u2", "2")],
            vec![Change::RemoveRange(up_to("v"))],
        ]
    );
}

fn commits_applied_over_a_later_scan_give_the_table(kind: Kind) {
    const COMMITS: u64 = 300;
    let db = Fixture::new();
    let counts = db.table_of("t", kind).typed::<u64, u64>();
    // Each commit raises two counts to a value above both.
    let write = |thread: u64| {
        for step in 0..COMMITS {
            let keys = [(thread + step) % 5, 5 + step % 3];
            let durability =
                [Durability::Synced, Durability::Buffered][usize::from(step % 10 != thread)];
            loop {
                let mut tx = db.begin();
                let mut view = tx.typed(&counts);
                let highest = view.get_many(keys).unwrap().into_iter().flatten().max();
                (keys.iter())
                    .for_each(|key| view.insert(key, &(highest.unwrap_or(0) + 1)).unwrap());
                match tx.commit_with(durability) {
                    Err(Error::Conflict) => {}
                    outcome => break outcome.unwrap(),
                }
            }
        }
    };
    let follow = || {
        while counts.get(&5).unwrap() < Some(20) {
            std::thread::yield_now();
        }
        let (mut changes, mut seen) = (counts.watch(()), BTreeMap::new());
        let mut mirror: BTreeMap<_, _> = counts.iter().map(Result::unwrap).collect();
        counts.insert(&98, &0).unwrap();
        while !seen.contains_key(&99) {
            let commit = changes.recv().unwrap();
            for change in &commit {
                let &Change::Insert { key, value } = change else {
                    panic!("{change:?}");
                };
                assert_eq!(commit.len(), if key < 98 { 2 } else { 1 });
                assert!(seen.insert(key, value) < Some(value), "out of order");
                assert!(counts.get(&key).unwrap() >= Some(value), "too early");
                mirror.insert(key, value);
            }
        }
        mirror
    };
    let mirror = std::thread::scope(|scope| {
        let follower = scope.spawn(follow);
        on_threads(write);
        while !counts.contains_key(&98).unwrap() {
            std::thread::yield_now();
        }
        counts.insert(&99, &0).unwrap();
        follower.join().unwrap()
    });
    assert!(counts.iter().map(Result::unwrap).eq(mirror));
}

#[test]
fn one_that_falls_behind_is_told_so_and_goes_on() {
    let db = Fixture::new();
    let table = db.table("t").unwrap();
    let (mut slow, mut quick) = (table.watch(""), table.watch(""));
    for _ in 0..100 {
        table.insert("k", [7; 100_000]).unwrap();
        assert_eq!(quick.recv().unwrap().len(), 1);
        assert!(db.stats().cache.used_bytes <= db.stats().cache.capacity_bytes);
    }
    assert!(matches!(slow.recv(), Err(Error::Lagged { table, .. }) if table == "t"));
    assert!(waiting(&mut slow).len() < 25);
    // A commit that is larger than the queue still reaches one that has kept up.
    let large = "7".repeat(3 << 20);
    table.insert("large", &large).unwrap();
    assert!(waiting(&mut slow) == [[insert("large", &large)]]);
}

#[test]
fn one_that_waits_ends_when_its_table_or_database_goes() {
    type Ending = (fn(Db), fn(&Error) -> bool);
    let endings: [Ending; 3] = [
        (
            |db| assert!(db.drop_table("t").unwrap()),
            |error| matches!(error, Error::NoSuchTable { .. }),
        ),
        (
            |db| db.close().unwrap(),
            |error| matches!(error, Error::Closed),
        ),
        (drop, |error| matches!(error, Error::Closed)),
    ];
    for (at, (end, is_expected)) in endings.into_iter().enumerate() {
        let db = Db::in_memory().unwrap();
        let table = db.table("t").unwrap();
        let [mut waits, mut awaits] = [table.watch("quiet"), table.watch("quiet")];
        let mut late = table.watch("");
        table.insert("k", "v").unwrap();
        let _keeps_it_open = (at < 2).then_some(table);
        std::thread::scope(|scope| {
            scope.spawn(|| assert!(is_expected(&waits.recv().unwrap_err())));
            scope.spawn(|| {
                let error = pollster::block_on(awaits.recv_async()).unwrap_err();
                assert!(is_expected(&error));
            });
            std::thread::sleep(Duration::from_millis(20));
            end(db);
        });
        assert_eq!(late.recv().unwrap(), [insert("k", "v")]);
        assert!(is_expected(&late.recv_timeout(Duration::MAX).unwrap_err()));
    }
}
