//! A writer moves money between accounts and is killed again and again, while followers come, catch
//! up and are killed too.

use super::follow;
use crate::support::child::{self, MARK, live_as_long_as_the_parent, reports};
use crate::support::{assert_valid, setting};
use nought::codec::Tuple;
use nought::{Db, Durability, Field, IndexOptions, Kind, Snapshot, TableOptions, TypedTable};
use nought_tests::small;
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::io::Write;
use std::path::Path;
use std::process::Child;
use std::time::{Duration, Instant};

const ACCOUNTS: u32 = 4000;
const OPENING_BALANCE: i64 = 100;
const BANKS: [(&str, Kind); 2] = [("north", Kind::C0), ("south", Kind::BTree)];

/// A balance, and bytes that follow from it and do not compress.
type Bank = TypedTable<u32, (i64, Vec<u8>), Tuple>;

fn account(id: u32, balance: i64) -> (i64, Vec<u8>) {
    let mut random = SmallRng::seed_from_u64(balance.cast_unsigned() << 20 ^ u64::from(id));
    (balance, random.random::<[u8; 500]>().into())
}

fn banks(db: &Db) -> [Bank; 2] {
    BANKS.map(|(name, kind)| {
        db.create_table(name, TableOptions::new().kind(kind))
            .unwrap()
            .typed_with()
    })
}

/// The count of transfers so far.
fn counter(db: &Db) -> TypedTable<u8, u64, Tuple> {
    db.table("transfers").unwrap().typed_with()
}

fn assert_sum(snapshot: &Snapshot, banks: &[Bank]) {
    let mut sum = 0;
    for row in banks.iter().flat_map(|bank| snapshot.typed(bank).iter()) {
        let (id, found) = row.unwrap();
        assert!(found == account(id, found.0));
        sum += found.0;
    }
    assert_eq!(sum, 2 * i64::from(ACCOUNTS) * OPENING_BALANCE);
}

fn transfer(db: &Db, banks: &[Bank], random: &mut SmallRng) -> u64 {
    let (counter, amount) = (counter(db), random.random_range(1..50));
    let ids = [(); 2].map(|()| random.random_range(0..ACCOUNTS));
    let count = db.transact(|tx| {
        for ((bank, id), change) in banks.iter().zip(ids).zip([amount, -amount]) {
            let (balance, _) = tx.typed(bank).get(&id)?.unwrap();
            tx.typed(bank).insert(&id, &account(id, balance + change))?;
        }
        let count = tx.typed(&counter).get(&0)?.unwrap_or(0) + 1;
        tx.typed(&counter).insert(&0, &count).map(|()| count)
    });
    count.unwrap()
}

fn write_until_killed(path: &Path, seed: u64) -> ! {
    let durability = [Durability::Written, Durability::Synced][seed as usize % 2];
    let db = small()
        .durability(durability)
        .log_limit(1 << 20)
        .open(path)
        .unwrap();
    let (teller, mut random) = (db.clone(), SmallRng::seed_from_u64(seed));
    std::thread::spawn(move || {
        let banks = banks(&teller);
        loop {
            let count = (0..20)
                .map(|_| transfer(&teller, &banks, &mut random))
                .max();
            println!("{MARK}{}", count.unwrap());
        }
    });
    std::thread::spawn(move || {
        let ([_, south], mut random) = (banks(&db), SmallRng::seed_from_u64(!seed));
        loop {
            std::thread::sleep(Duration::from_millis(random.random_range(0..60)));
            let by_balance = IndexOptions::new(Field::tuple(0));
            match random.random_range(0..8) {
                0 | 1 => db.compact().unwrap(),
                2 => drop(south.create_index::<i64>("by_balance", by_balance).unwrap()),
                3 => _ = south.drop_index("by_balance").unwrap(),
                _ => db.checkpoint().unwrap(),
            }
        }
    });
    live_as_long_as_the_parent()
}

/// For each count of transfers that it is told has returned, it catches up and audits.
fn follow_until_killed(path: &Path, seed: u64) -> ! {
    let (db, mut random) = (follow(path), SmallRng::seed_from_u64(seed));
    let (banks, counter, mut old) = (banks(&db), counter(&db), db.snapshot());
    for line in std::io::stdin().lines() {
        db.catch_up().unwrap();
        let (returned, seen) = (line.unwrap().parse().unwrap(), counter.get(&0).unwrap());
        assert!(seen.unwrap_or(0) >= returned, "{seen:?} of {returned}");
        match random.random_range(0..20) {
            0 => assert_valid(&db),
            1..4 => assert_sum(&std::mem::replace(&mut old, db.snapshot()), &banks),
            _ => assert_sum(&db.snapshot(), &banks),
        }
        println!("{MARK}");
    }
    std::process::exit(2)
}

/// A child that is killed when this is dropped.
struct Running {
    child: Child,
    reports: Box<dyn Iterator<Item = String>>,
}

impl Running {
    fn start(role: &str, seed: u64, path: &Path) -> Self {
        let argument = format!("{role} {seed} {}", path.display());
        let mut child = child::command(argument).spawn().unwrap();
        let reports = Box::new(reports(&mut child));
        Self { child, reports }
    }

    fn report(&mut self) -> String {
        self.reports.next().expect("a child has ended by itself")
    }

    fn ask(&mut self, returned: u64) {
        writeln!(self.child.stdin.as_mut().unwrap(), "{returned}").unwrap();
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        let has_failed = self.child.wait().unwrap().code() == Some(2);
        assert!(
            !has_failed || std::thread::panicking(),
            "a child has failed"
        );
    }
}

/// Opens the database, and returns the size of its file after a compaction.
fn compacted_size(path: &Path) -> u64 {
    let db = small().open(path).unwrap();
    banks(&db)[1]
        .drop_index("by_balance")
        .and(db.compact())
        .unwrap();
    assert_sum(&db.snapshot(), &banks(&db));
    assert_valid(&db);
    db.stats().io.file_bytes
}

#[test]
fn every_sum_is_right_while_the_writer_and_the_followers_are_killed() {
    if let Some(argument) = child::argument() {
        child::exit_on_panic();
        match Vec::from_iter(argument.splitn(3, ' '))[..] {
            ["writer", seed, path] => write_until_killed(path.as_ref(), seed.parse().unwrap()),
            [_, seed, path] => follow_until_killed(path.as_ref(), seed.parse().unwrap()),
            _ => unreachable!(),
        }
    }
    let (directory, mut random) = (tempfile::tempdir().unwrap(), SmallRng::seed_from_u64(0));
    let (path, db) = (directory.path(), small().open(directory.path()).unwrap());
    for bank in banks(&db) {
        (0..ACCOUNTS).for_each(|id| bank.insert(&id, &account(id, OPENING_BALANCE)).unwrap());
    }
    counter(&db).insert(&0, &0).and(db.close()).unwrap();
    let size = compacted_size(path);

    let length = Duration::from_secs(setting("NOUGHT_FOLLOW_SECONDS").unwrap_or(4));
    let (start, mut returned, mut kills, mut audits) = (Instant::now(), 0, 0, 0);
    let mut followers = [0, 1, 2].map(|seed| Running::start("follower", seed, path));
    while start.elapsed() < length || kills < 5 {
        let mut writer = Some(Running::start("writer", kills, path));
        for rounds_left in (0..random.random_range(2..10)).rev() {
            if let Some(writer) = &mut writer {
                returned = writer.report().parse().unwrap();
            }
            // The last round begins beside the writer's death, or after it.
            if let Some(mut dying) = writer.take_if(|_| rounds_left == 0 && random.random()) {
                dying.child.kill().unwrap();
                returned = (&mut dying.reports)
                    .last()
                    .map_or(returned, |last| last.parse().unwrap());
            }
            // The later followers sleep for longer.
            let awake = [1.0, 0.5, 0.05].map(|chance| random.random_bool(chance));
            for (follower, _) in followers.iter_mut().zip(awake).filter(|it| it.1) {
                follower.ask(returned);
            }
            writer.take_if(|_| rounds_left == 0);
            for (follower, _) in followers.iter_mut().zip(awake).filter(|it| it.1) {
                if random.random_ratio(1, 12) {
                    *follower = Running::start("follower", random.random(), path);
                } else {
                    follower.report();
                    audits += 1;
                }
            }
        }
        kills += 1;
    }
    let largest = std::fs::metadata(path.join(crate::support::DATA_FILE))
        .unwrap()
        .len();
    drop(followers);
    let after = compacted_size(path);
    println!(
        "{returned} transfers, {kills} kills, {audits} audits; {size}, {largest} and {after} bytes"
    );
    assert!(returned > 0 && audits > 0 && after < size * 11 / 10);
}
