//! A queue of jobs that several workers share. A job moves to `running` in the commit that takes it,
//! so a crash loses none.

use nought::{Db, Durability, Options, Result, TypedTable};
use std::thread;

const JOBS: u64 = 1000;

struct Queue {
    db: Db,
    waiting: TypedTable<u64, String>,
    running: TypedTable<u64, String>,
}

impl Queue {
    /// Jobs that were running when the program last ended go back in the queue.
    fn open(db: &Db) -> Result<Self> {
        let (waiting, running) = (db.table("waiting")?.typed(), db.table("running")?.typed());
        db.transact(|tx| -> Result<()> {
            while let Some((id, job)) = tx.typed(&running).pop_first()? {
                tx.typed(&waiting).insert(&id, &job)?;
            }
            Ok(())
        })?;
        let db = db.clone();
        Ok(Self {
            db,
            waiting,
            running,
        })
    }

    fn push(&self, job: String) -> Result<()> {
        self.waiting.insert(&self.db.next_id()?, &job)
    }

    fn take(&self) -> Result<Option<(u64, String)>> {
        self.db.transact(|tx| {
            let oldest = tx.typed(&self.waiting).pop_first()?;
            if let Some((id, job)) = &oldest {
                tx.typed(&self.running).insert(id, job)?;
            }
            Ok(oldest)
        })
    }

    /// Returns the count of jobs that it has done.
    fn work(&self) -> Result<u64> {
        let mut done = 0;
        while let Some((id, _job)) = self.take()? {
            done += 1;
            self.running.remove(&id)?;
        }
        Ok(done)
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let directory = tempfile::tempdir()?;
    let options = Options::new().durability(Durability::Written);
    let db = options.open(directory.path())?;
    let queue = Queue::open(&db)?;
    for number in 0..JOBS {
        queue.push(format!("resize photo {number}"))?;
    }

    // The program stops with one job half done, and starts again.
    println!("interrupted: {:?}", queue.take()?);
    db.close()?;
    let queue = Queue::open(&options.open(directory.path())?)?;

    let counts = thread::scope(|scope| {
        let workers = [(); 4].map(|()| scope.spawn(|| queue.work()));
        let counts = workers.map(|worker| worker.join().expect("a worker panicked"));
        counts.into_iter().collect::<Result<Vec<_>>>()
    })?;
    println!("four workers did {counts:?} jobs");
    assert_eq!(counts.iter().sum::<u64>(), JOBS);
    assert!(queue.waiting.is_empty()? && queue.running.is_empty()?);
    Ok(())
}
