//! Records what concurrent transactions saw, and looks for a serial order that explains it.
//!
//! Each key holds the list of the transactions that have appended to it, so the final values give the
//! order of the writes, and every read shows which of them it followed. Absent keys are empty lists,
//! which makes a range read a read of every key in it. The history is serializable, in an order that
//! respects real time, if the graph of "must come before" has no cycle.

use nought::{Durability, Error, Field, Index, IndexOptions, Kind, Table};
use nought_tests::{Fixture, for_every_kind, is_long};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

for_every_kind!(a_recorded_history_has_a_serial_order);

const KEYS: u8 = 48;

type Id = u32;

#[derive(Clone, Default)]
struct Event {
    /// The times before it began and after it ended. The first is also its id.
    times: [Id; 2],
    reads: Vec<(u8, Vec<Id>)>,
    writes: Vec<u8>,
}

/// A value is the key, for the index to file it under, and then the ids.
fn list(value: Option<Vec<u8>>) -> Vec<Id> {
    value.map_or_else(Vec::new, |value| {
        value[1..]
            .as_chunks()
            .0
            .iter()
            .map(|id| Id::from_le_bytes(*id))
            .collect()
    })
}

fn attempt(
    db: &Fixture,
    table: &Table,
    index: &Index,
    random: &mut SmallRng,
    event: &mut Event,
) -> Result<(), Error> {
    let key = random.random_range(0..KEYS);
    if random.random_bool(0.2) {
        event.reads.push((key, list(table.get([key])?)));
        return Ok(());
    }
    let mut transaction = db.begin();
    let end = KEYS.min(key + random.random_range(1..5));
    let scan = if random.random() {
        transaction.range(table, [key]..[end])
    } else {
        transaction.range(index, [key]..[end])
    };
    let mut found: BTreeMap<_, _> = scan.collect::<Result<_, _>>()?;
    event
        .reads
        .extend((key..end).map(|key| (key, list(found.remove(&vec![key])))));
    let first = random.random_range(0..KEYS);
    for key in (first..KEYS).step_by(7).take(random.random_range(0..3)) {
        let old = transaction.get(table, [key])?;
        event.reads.push((key, list(old.clone())));
        transaction.insert(
            table,
            [key],
            [
                old.unwrap_or(vec![key]),
                event.times[0].to_le_bytes().into(),
            ]
            .concat(),
        )?;
        event.writes.push(key);
    }
    // Commits that wait for a sync are the ones that history alone would let skew.
    transaction.commit_with(if random.random_bool(0.3) {
        Durability::Synced
    } else {
        Durability::Written
    })
}

fn a_recorded_history_has_a_serial_order(kind: Kind) {
    let db = Fixture::new();
    let table = db.table_of("t", kind);
    let index = table
        .create_index("i", IndexOptions::new(Field::bytes(..1)))
        .unwrap();
    let time = AtomicU32::new(0);
    let work = |seed| {
        let (mut random, mut events) = (SmallRng::seed_from_u64(seed), Vec::new());
        for _ in 0..if is_long() { 10_000 } else { 400 } {
            let mut event = Event {
                times: [time.fetch_add(1, SeqCst); 2],
                ..Event::default()
            };
            match attempt(&db, &table, &index, &mut random, &mut event) {
                Err(Error::Conflict) => continue,
                other => other.unwrap(),
            }
            event.times[1] = time.fetch_add(1, SeqCst);
            events.push(event);
        }
        events
    };
    let events: Vec<Event> = std::thread::scope(|scope| {
        let threads = Vec::from_iter((0..6).map(|seed| scope.spawn(move || work(seed))));
        threads
            .into_iter()
            .flat_map(|thread| thread.join().unwrap())
            .collect()
    });
    let orders = Vec::from_iter((0..KEYS).map(|key| list(table.get([key]).unwrap())));
    assert!(orders.iter().all(|order| !order.is_empty()));
    assert!(has_serial_order(&events, &orders, time.into_inner()));
}

/// The nodes are the events, by id, and after them the moments in time, each before the next.
fn has_serial_order(events: &[Event], orders: &[Vec<Id>], end_of_time: Id) -> bool {
    let moment = |time: Id| end_of_time + time;
    let mut edges = Vec::from_iter((1..end_of_time).map(|time| (moment(time - 1), moment(time))));
    for Event {
        times: [id, ended],
        reads,
        writes,
    } in events
    {
        edges.extend([(moment(*id), *id), (*id, moment(*ended))]);
        for (key, seen) in reads {
            let order = &orders[usize::from(*key)];
            if !order.starts_with(seen)
                || (writes.contains(key) && order.get(seen.len()) != Some(id))
            {
                return false;
            }
            edges.extend(seen.last().map(|writer| (*writer, *id)));
            edges.extend(
                order
                    .get(seen.len())
                    .filter(|writer| *writer != id)
                    .map(|writer| (*id, *writer)),
            );
        }
    }
    let writes: usize = events.iter().map(|event| event.writes.len()).sum();
    writes == orders.iter().map(Vec::len).sum::<usize>()
        && is_acyclic(2 * end_of_time as usize, &edges)
}

pub fn is_acyclic(nodes: usize, edges: &[(Id, Id)]) -> bool {
    let (mut after, mut waiting) = (vec![Vec::new(); nodes], vec![0; nodes]);
    for &(from, to) in edges {
        after[from as usize].push(to as usize);
        waiting[to as usize] += 1;
    }
    let mut ready = Vec::from_iter((0..nodes).filter(|&node| waiting[node] == 0));
    while let Some(node) = ready.pop() {
        for &next in &after[node] {
            waiting[next] -= 1;
            ready.extend((waiting[next] == 0).then_some(next));
        }
    }
    waiting.iter().all(|&count| count == 0)
}

#[test]
fn the_checker_refuses_write_skew_and_stale_reads() {
    let event = |times, reads: &[(u8, &[Id])], writes: &[u8]| Event {
        times,
        reads: reads
            .iter()
            .map(|(key, seen)| (*key, seen.to_vec()))
            .collect(),
        writes: writes.to_vec(),
    };
    let first = event([0, 2], &[(0, &[]), (1, &[])], &[0]);
    let orders = [vec![0], vec![1]];
    assert!(has_serial_order(
        &[first.clone(), event([1, 3], &[(0, &[0]), (1, &[])], &[1])],
        &orders,
        4
    ));
    assert!(!has_serial_order(
        &[first.clone(), event([1, 3], &[(0, &[]), (1, &[])], &[1])],
        &orders,
        4
    ));
    assert!(!has_serial_order(
        &[first, event([3, 4], &[(0, &[])], &[])],
        &[vec![0], vec![]],
        5
    ));
}
