//! Power loss while threads commit, evict, checkpoint and compact at once. No seed replays these, but
//! they meet the races that the simulation, which has one thread, cannot.

use crate::support::ledger::{Ledger, Writes};
use crate::support::watched::{Call, Watched};
use crate::support::work::DURABILITIES;
use crate::support::{PATIENCE, assert_valid, open, roomy, simulation};
use nought::testing::{Simulation, detached_owners, waiting_runs};
use nought::{Durability, Options};
use nought_disk::SimDisk;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::mpsc::sync_channel;

const WRITERS: usize = 3;

/// Ends the threads' work when dropped, even by a panic.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

/// Says whether writes were waiting.
fn judge(disk: &SimDisk, writes: Writes, synced: [u64; WRITERS]) -> bool {
    let db = open(disk, roomy()).unwrap();
    let ledger = Ledger::open_for(&db, writes).unwrap();
    for (writer, count) in (0..).zip(synced) {
        assert!(ledger.count(writer) >= count);
    }
    assert_valid(&db);
    assert_eq!(detached_owners(&db), 0);
    waiting_runs(&db) > 0
}

#[test]
fn power_loss_among_threads_keeps_every_synced_batch() {
    lose_power_among_threads(Writes::Indexed);
}

#[test]
fn power_loss_among_threads_and_sweeps_keeps_every_synced_batch() {
    lose_power_among_threads(Writes::Buffered);
}

fn lose_power_among_threads(writes: Writes) {
    let crashes = if nought_tests::is_long() { 2000 } else { 40 };
    let (disk, synced) = (
        SimDisk::new(0),
        Arc::new([const { AtomicU64::new(0) }; WRITERS]),
    );
    drop(Ledger::open_for(&open(&disk, roomy()).unwrap(), writes).unwrap());

    let (sender, receiver) = sync_channel(0);
    let (source, counts) = (disk.clone(), Arc::clone(&synced));
    let watched = Watched::new(&disk, move |call| {
        if !matches!(call, Call::Read | Call::WriteLog | Call::WritePages) {
            let promised = counts.each_ref().map(|count| count.load(SeqCst));
            let _the_judge_may_be_busy = sender.try_send((source.power_loss(), promised));
        }
    });
    let threaded = Simulation {
        has_threads: true,
        ..simulation(watched)
    };
    let options = Options::new().cache_size(300 << 10).log_limit(60 << 10);
    let db = threaded.open(writes.options(options)).unwrap();
    let ledger = &Ledger::open_for(&db, writes).unwrap();
    let must_stop = &AtomicBool::new(false);
    std::thread::scope(|scope| {
        for (writer, count) in (0..).zip(&*synced) {
            scope.spawn(move || {
                let _stop = Stop(must_stop);
                for number in (0..).take_while(|_| !must_stop.load(SeqCst)) {
                    let durability = DURABILITIES[number as usize % DURABILITIES.len()];
                    ledger.commit(writer, number, durability).unwrap();
                    if durability == Durability::Synced {
                        count.store(number + 1, SeqCst);
                    }
                }
            });
        }
        scope.spawn(|| {
            let _stop = Stop(must_stop);
            while !must_stop.load(SeqCst) {
                db.compact().unwrap();
            }
        });
        let _stop = Stop(must_stop);
        let (mut counted, mut lacks_runs) = (0, writes == Writes::Buffered);
        while counted < crashes || lacks_runs {
            assert!(counted < 50 * crashes, "no crash finds writes waiting");
            let (disk, promised) = receiver.recv_timeout(PATIENCE).unwrap();
            lacks_runs &= !judge(&disk, writes, promised);
            // A crash before a writer's first promise cannot break one.
            counted += usize::from(!promised.contains(&0));
        }
    });
}
