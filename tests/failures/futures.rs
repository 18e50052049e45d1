//! Futures and watchers while a sync takes its time.

use crate::support::watched::{Call, Watched};
use crate::support::{PATIENCE, roomy, simulation, unless_it_hangs};
use nought_disk::SimDisk;
use std::sync::mpsc::channel;
use std::sync::{Arc, Mutex};
use std::task::{Context, Waker};
use std::time::Duration;

#[test]
fn no_poll_waits_for_a_sync_and_no_watcher_hears_before_it() {
    unless_it_hangs(PATIENCE, || {
        let (slow_disk, (began, syncs)) = (Arc::new(Mutex::new(())), channel());
        let held = Arc::clone(&slow_disk);
        let disk = Watched::new(&SimDisk::new(0), move |call| {
            if call == Call::SyncLog {
                began.send(()).ok();
                drop(held.lock());
            }
        });
        let db = simulation(disk).open(roomy()).unwrap();
        let table = db.table("t").unwrap();
        let (mut changes, mut batch, mut tx) = (table.watch(""), db.batch(), db.begin());
        batch.insert(&table, "k", "batch");
        tx.insert(&table, "k", "transaction").unwrap();

        let stall = slow_disk.lock().unwrap();
        syncs.try_iter().for_each(drop);
        let mut futures: [std::pin::Pin<Box<dyn Future<Output = _>>>; 3] = [
            Box::pin(batch.commit_async()),
            Box::pin(tx.commit_async()),
            Box::pin(db.flush_async()),
        ];
        let mut context = Context::from_waker(Waker::noop());
        assert!(futures[0].as_mut().poll(&mut context).is_pending());
        syncs.recv().unwrap();
        for future in &mut futures {
            assert!(future.as_mut().poll(&mut context).is_pending());
        }
        assert_eq!(
            changes.recv_timeout(Duration::from_millis(20)).unwrap(),
            None
        );
        drop(stall);
        for future in futures {
            pollster::block_on(future).unwrap();
        }
        assert_eq!([(); 2].map(|()| changes.recv().unwrap().len()), [1, 1]);
    });
}
