//! The futures, under tokio, under a bare executor, and dropped half way.

use nought::watch::Change;
use nought::{Db, Durability, Error, Result, TypedTable};
use nought_tests::{Fixture, small};
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

type Counts = TypedTable<u8, u64>;

fn synced() -> (Fixture, Counts) {
    let db = Fixture::with(small().durability(Durability::Synced));
    let counts = db.table("t").unwrap().typed();
    (db, counts)
}

fn poll_once<F: Future>(future: Pin<&mut F>) -> Poll<F::Output> {
    future.poll(&mut Context::from_waker(Waker::noop()))
}

/// Adds one to each of two counts.
fn increment(db: &Db, counts: &Counts) -> impl Future<Output = Result<()>> + Send + use<> {
    let mut tx = db.begin();
    let mut view = tx.typed(counts);
    for key in [0, 1] {
        let count = view.get(&key).unwrap().unwrap_or(0);
        view.insert(&key, &(count + 1)).unwrap();
    }
    tx.commit_async()
}

async fn increment_until_done(db: Db, counts: Counts) {
    while let Err(error) = increment(&db, &counts).await {
        assert!(matches!(error, Error::Conflict), "{error}");
    }
}

#[test]
fn a_hundred_tasks_on_one_key_finish_under_tokio() {
    let builders = [
        tokio::runtime::Builder::new_current_thread,
        tokio::runtime::Builder::new_multi_thread,
    ];
    for builder in builders {
        let ((db, counts), runtime) = (synced(), builder().enable_time().build().unwrap());
        let mut changes = counts.watch(0);
        let tasks =
            (0..100).map(|_| runtime.spawn(increment_until_done(db.clone(), counts.clone())));
        let tasks = Vec::from_iter(tasks);
        runtime.block_on(async {
            for value in 1..=100 {
                // Receives that time out are dropped.
                let commit = loop {
                    let receive = tokio::time::timeout(Duration::ZERO, changes.recv_async());
                    if let Ok(commit) = receive.await {
                        break commit.unwrap();
                    }
                };
                assert_eq!(commit, [Change::Insert { key: 0, value }]);
            }
            for task in tasks {
                task.await.unwrap();
            }
            tokio::spawn(db.flush_async()).await.unwrap().unwrap();
        });
        assert_eq!(counts.get(&1).unwrap(), Some(100));
    }
}

#[test]
fn no_commit_waits_for_the_future_of_another_to_be_polled() {
    let (db, counts) = synced();
    let mut begun = Vec::new();
    for value in 0..100 {
        let mut batch = db.batch();
        batch.typed(&counts).insert(&0, &value).unwrap();
        let mut future = Box::pin(batch.commit_async());
        match poll_once(future.as_mut()) {
            Poll::Ready(outcome) => outcome.unwrap(),
            Poll::Pending => begun.push(future),
        }
    }
    counts.insert(&0, &100).unwrap();
    (begun.into_iter().rev()).for_each(|future| pollster::block_on(future).unwrap());
    assert_eq!(db.stats().log.commits, 1 + 101);
}

#[test]
fn a_dropped_future_commits_whole_or_not_at_all_and_is_validated() {
    let (mut db, counts) = synced();
    let mut changes = counts.watch(());
    drop(increment(&db, &counts));
    assert_eq!(counts.len().unwrap(), 0, "it was never polled");
    for round in 1..=20 {
        // All of them have read the same, so only one may commit.
        for future in [(); 5].map(|()| increment(&db, &counts)) {
            let _dropped_half_way = poll_once(pin!(future));
        }
        let commit = changes.recv().unwrap();
        assert_eq!(
            commit,
            [0, 1].map(|key| Change::Insert { key, value: round })
        );
    }
    db.reopen();
    assert!(matches!(changes.recv(), Err(Error::Closed)));
    let counts: Counts = db.table("t").unwrap().typed();
    assert_eq!(counts.get_many([0, 1]).unwrap(), [Some(20); 2]);
}

#[test]
fn a_future_ends_when_its_database_is_closed() {
    let (db, counts) = synced();
    let (mut begun, unpolled) = (Box::pin(increment(&db, &counts)), increment(&db, &counts));
    let (flush, early) = (db.flush_async(), poll_once(begun.as_mut()));
    db.close().unwrap();
    let outcome = match early {
        Poll::Ready(outcome) => outcome,
        Poll::Pending => pollster::block_on(begun),
    };
    assert!(matches!(pollster::block_on(unpolled), Err(Error::Closed)));
    assert!(matches!(pollster::block_on(flush), Err(Error::Closed)));
    let rows = small().open(db.path()).unwrap().table("t").unwrap().len();
    assert!(matches!(
        (outcome, rows),
        (Ok(()), Ok(2)) | (Err(Error::Closed), Ok(0))
    ));
}
