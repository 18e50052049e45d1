//! On a simulated disk, followers act between any two calls of the writer, and the writer between
//! any two of a follower's.

use crate::support::model::{Rows, State, read_state};
use crate::support::watched::{Call, Watched};
use crate::support::work::{Action, DURABILITIES, Shape, Work};
use crate::support::{Trying, assert_valid, open, roomy, simulation};
use nought::testing::force_buffering;
use nought::{Db, Durability, Options, Snapshot, Table};
use nought_disk::{Disk, SimDisk};
use nought_tests::{is_long, rows};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng, rngs::SmallRng};
use std::sync::{Arc, Mutex};

const SHAPE: Shape = Shape {
    keys: 300,
    longest_value: 400,
    largest_batch: 30,
};

fn seeds() -> std::ops::Range<u64> {
    0..if is_long() { 600 } else { 12 }
}

fn some_options(random: &mut SmallRng) -> Options {
    let options = roomy().cache_size(*[160 << 10, 1 << 20].choose(random).unwrap());
    match random.random() {
        true => force_buffering(options),
        false => options,
    }
}

/// A call to the disk may come while the engine has borrowed a buffer of its thread.
fn on_another_thread(work: impl FnOnce() + Send) {
    std::thread::scope(|scope| drop(scope.spawn(work)));
}

/// A database that is written, closed, killed and opened again.
struct Writer {
    random: SmallRng,
    open: Box<dyn Fn(Options) -> Db + Send>,
    db: Db,
    work: Work,
    /// What the commits have led through.
    states: Vec<State>,
    /// The newest of them that a follower must come to see.
    returned: usize,
}

impl Writer {
    fn new<D: Disk + 'static>(seed: u64, disk: impl Fn() -> D + Send + 'static) -> Self {
        let open = move |options| simulation(disk()).open(options).unwrap();
        Self {
            random: SmallRng::seed_from_u64(seed),
            db: open(roomy()),
            open: Box::new(open),
            work: Work::new(seed, SHAPE, None),
            states: vec![State::new()],
            returned: 0,
        }
    }

    fn step(&mut self) {
        if self.random.random_ratio(1, 15) {
            return self.restart();
        }
        let mut state = self.states[self.states.len() - 1].clone();
        let action = match self.random.random_ratio(1, 12) {
            true => Action::Checkpoint,
            false => self.work.choose(&state),
        };
        let promise = self.work.perform(action, &self.db, &mut state).unwrap();
        self.states.push(state);
        if promise != Durability::Buffered {
            self.returned = self.states.len() - 1;
        }
    }

    fn restart(&mut self) {
        self.work.snapshot = None;
        match self.random.random() {
            true => self.db.close().unwrap(),
            // It has no threads, so it never makes another call.
            false => std::mem::forget(self.db.clone()),
        }
        self.work.durability = *DURABILITIES.choose(&mut self.random).unwrap();
        let options = some_options(&mut self.random).durability(self.work.durability);
        self.db = (self.open)(options.log_limit(self.random.random_range(2..60) << 10));
        let state = read_state(&self.db).unwrap();
        let kept = self
            .states
            .iter()
            .rposition(|other| *other == state)
            .unwrap();
        assert!(kept >= self.returned);
        self.states.truncate(kept + 1);
        self.returned = kept;
    }

    /// The first state, from `least` on, that is `seen`.
    #[track_caller]
    fn place_of(&self, seen: &State, least: usize) -> usize {
        let place = (least..self.states.len()).find(|&at| self.states[at] == *seen);
        place.expect("a follower is behind, or has seen what no commit left")
    }
}

struct Follower {
    db: Db,
    state: State,
    snapshot: Option<(Snapshot, Vec<(Table, Rows)>)>,
}

impl Follower {
    fn new(db: Db) -> Self {
        let (state, snapshot) = (read_state(&db).unwrap(), None);
        Self {
            db,
            state,
            snapshot,
        }
    }

    fn catch_up(&mut self, random: &mut SmallRng) {
        assert!(read_state(&self.db).unwrap() == self.state, "it has moved");
        if random.random_ratio(1, 4) {
            let tables = self
                .state
                .iter()
                .map(|(name, table)| (self.db.table(name).unwrap(), table.rows.clone()));
            self.snapshot =
                Some((self.db.snapshot(), tables.collect())).filter(|_| random.random());
        }
        self.db.catch_up().unwrap();
        self.state = read_state(&self.db).unwrap();
        if let Some((snapshot, tables)) = &self.snapshot {
            for (table, expected) in tables {
                let expected = expected
                    .iter()
                    .map(|(key, value)| (key.to_vec(), value.to_vec()));
                assert_eq!(snapshot.len(table).unwrap(), expected.len() as u64);
                assert!(rows(snapshot.iter(table)).into_iter().eq(expected));
            }
        }
        if random.random_ratio(1, 10) {
            assert_valid(&self.db);
        }
    }
}

/// What one follower has seen, and what power loss would have left just then.
struct Sighting {
    follower: usize,
    state: State,
    survivor: Option<State>,
}

struct Audience {
    random: SmallRng,
    disk: SimDisk,
    followers: [Option<Follower>; 3],
    sightings: Vec<Sighting>,
}

impl Audience {
    /// The later followers sleep for longer.
    fn consider(&mut self, call: Call) {
        let chance = if call < Call::SyncPages && call != Call::SyncLog {
            0.02
        } else {
            0.15
        };
        for (follower, slot) in self.followers.iter_mut().enumerate() {
            let random = &mut self.random;
            if !random.random_bool(chance / [1.0, 4.0, 16.0][follower]) {
                continue;
            }
            on_another_thread(|| {
                match slot.as_mut().filter(|_| random.random_ratio(9, 10)) {
                    Some(known) => known.catch_up(random),
                    None => {
                        *slot = Some(Follower::new(
                            open(&self.disk, some_options(random).follow(true)).unwrap(),
                        ))
                    }
                }
                let survivor =
                    || read_state(&open(&self.disk.power_loss(), roomy().read_only(true)).unwrap());
                self.sightings.push(Sighting {
                    follower,
                    state: slot.as_ref().unwrap().state.clone(),
                    survivor: random.random_ratio(1, 3).then(|| survivor().unwrap()),
                });
            });
        }
    }
}

#[test]
fn followers_may_act_between_any_calls_of_the_writer() {
    let (mut sightings, mut pinned_bytes) = (0, 0);
    for seed in seeds() {
        let _trying = Trying(format!("seed {seed}"));
        let (disk, audience) = (SimDisk::new(seed), Arc::new(Mutex::new(None::<Audience>)));
        let (watched, watching) = (disk.clone(), Arc::clone(&audience));
        let mut writer = Writer::new(seed, move || {
            let audience = Arc::clone(&watching);
            Watched::new(&watched, move |call| {
                (audience.lock().unwrap().iter_mut()).for_each(|audience| audience.consider(call));
            })
        });
        *audience.lock().unwrap() = Some(Audience {
            random: SmallRng::seed_from_u64(!seed),
            disk,
            followers: Default::default(),
            sightings: Vec::new(),
        });
        let mut places = [0; 3];
        for _ in 0..60 {
            let returned = writer.returned;
            writer.step();
            pinned_bytes += writer.db.stats().io.pinned_bytes;
            for sighting in audience
                .lock()
                .unwrap()
                .as_mut()
                .unwrap()
                .sightings
                .drain(..)
            {
                let place = &mut places[sighting.follower];
                *place = writer.place_of(&sighting.state, returned.max(*place));
                sighting
                    .survivor
                    .inspect(|state| _ = writer.place_of(state, *place));
                sightings += 1;
            }
        }
        audience.lock().unwrap().take();
    }
    assert!(sightings > 200 && pinned_bytes > 0, "{sightings}");
}

#[test]
fn the_writer_may_act_between_any_calls_of_a_follower() {
    for seed in seeds() {
        let _trying = Trying(format!("seed {seed}"));
        let (disk, mut random) = (SimDisk::new(seed), SmallRng::seed_from_u64(!seed));
        let written = disk.clone();
        // The count is of the steps that it may still take, so that a follower's retries end.
        let shared = Arc::new(Mutex::new((
            Writer::new(seed, move || written.clone()),
            0u32,
        )));
        let open = |random: &mut SmallRng| {
            let shared = Arc::clone(&shared);
            let disk = Watched::new(&disk, move |_| {
                let (writer, steps) = &mut *shared.lock().unwrap();
                while *steps > 0 && writer.random.random_ratio(1, 4) {
                    *steps -= 1;
                    on_another_thread(|| writer.step());
                }
            });
            Follower::new(
                simulation(disk)
                    .open(some_options(random).follow(true))
                    .unwrap(),
            )
        };
        let (mut follower, mut place) = (open(&mut random), 0);
        for _ in 0..30 {
            let returned = {
                let (writer, steps) = &mut *shared.lock().unwrap();
                (0..random.random_range(0..3)).for_each(|_| writer.step());
                *steps = 6;
                writer.returned
            };
            match random.random_ratio(1, 5) {
                true => follower = open(&mut random),
                false => follower.catch_up(&mut random),
            }
            place = (shared.lock().unwrap().0).place_of(&follower.state, returned.max(place));
        }
    }
}
