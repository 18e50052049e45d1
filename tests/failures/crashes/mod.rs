//! The crash simulation.
//!
//! A *run* follows from its seed. It *opens* one database several times, and each time does random work
//! under random options. Before a call to the disk, a *crash* may be taken: a copy of the disk as power
//! loss or the death of the process would leave it. Each crash is recovered and judged while the work
//! goes on, and crashes are taken of that recovery too. The next opening starts from one of the crashes,
//! or from the closed database.

mod sampler;
mod threads;
mod windows;

use crate::support::model::{History, State};
use crate::support::watched::{Call, SUPERBLOCK_BYTES, Watched};
use crate::support::work::{Action, DURABILITIES, Shape, Work};
use crate::support::{DATA_FILE, Trying, roomy, setting, simulation};
use nought::testing::{force_buffering, is_sweeping, waiting_runs};
use nought::{Durability, Options};
use nought_disk::{PendingSync, SimDisk};
use nought_tests::{KINDS, forced_if_asked};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng, rngs::SmallRng};
use sampler::{Crash, CrashSampler, Opening};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use windows::{Cause, Phase, Tally, Window};

const DEFAULT_CRASHES: u64 = 1200;
const OPENINGS: usize = 4;
const MAX_STEPS: usize = 40;

/// How many recoveries in a row may be cut short.
const MAX_DEPTH: usize = 3;

/// From a few long rows to enough short ones for the smallest index to split.
const SHAPES: [(u64, usize, usize); 4] =
    [(30, 3000, 6), (300, 300, 40), (300, 40, 40), (4000, 4, 500)];

/// A disk that no one has open, and what may be on it.
struct UnopenedDisk {
    disk: SimDisk,
    history: History,
    /// How the last process ended, unless it closed the database.
    cause: Option<Cause>,
}

impl UnopenedDisk {
    fn of(crash: &Crash, history: &History) -> Self {
        let mut history = history.clone();
        if crash.cause == Cause::PowerLoss {
            history.lose_power();
        }
        Self {
            disk: crash.disk.deep_copy(),
            history,
            cause: Some(crash.cause),
        }
    }
}

type Verdict<T = ()> = Result<T, String>;

struct Run {
    random: SmallRng,
    work: Work,
    tally: Tally,
}

impl Run {
    fn play(seed: u64, disk: SimDisk) -> Verdict<Tally> {
        let mut random = SmallRng::seed_from_u64(!seed);
        let (keys, longest_value, largest_batch) = SHAPES[seed as usize % SHAPES.len()];
        let shape = Shape {
            keys,
            longest_value,
            largest_batch,
        };
        let mut run = Self {
            random: SmallRng::from_rng(&mut random),
            work: Work::new(seed, shape, None),
            tally: Tally::default(),
        };
        let mut unopened = UnopenedDisk {
            disk,
            history: History::new(State::new()),
            cause: None,
        };
        for _ in 0..OPENINGS {
            unopened = run.open_and_run(&unopened)?;
        }
        run.tally.runs = 1;
        Ok(run.tally)
    }

    fn pick<T: Copy>(&mut self, among: &[T]) -> T {
        *among.choose(&mut self.random).unwrap()
    }

    /// Opens a disk, and judges both what it holds and the crashes of that opening.
    fn recover(
        &mut self,
        unopened: &UnopenedDisk,
        options: Options,
        depth: usize,
    ) -> Verdict<(Opening, State)> {
        let UnopenedDisk { disk, history, .. } = unopened;
        let is_new = !disk.names().iter().any(|name| name == DATA_FILE);
        let sampler = Arc::new(Mutex::new(CrashSampler {
            disk: disk.clone(),
            random: SmallRng::from_rng(&mut self.random),
            chance: [0.06, 0.01, 0.01, 0.0][depth.min(MAX_DEPTH)],
            taken: Vec::new(),
        }));
        let watcher = Arc::clone(&sampler);
        let watched = Watched::new(disk, move |call| {
            watcher.lock().unwrap().consider(Some(call));
        });
        let opened = simulation(watched).open(options);
        let db = opened.map_err(|error| format!("opening fails: {error}"))?;
        let opening = Opening { db, sampler };
        let mut crashes = opening.crashes();
        if disk.names().len() != 2 {
            return Err(format!("files have leaked: {:?}", disk.names()));
        }
        let state = history.judge(&opening.db)?;
        let slice_reads = nought::testing::slice_reads(&opening.db);
        self.count_if(slice_reads > 0, Window::ReadBySlices);

        let phase = [Phase::Recovery, Phase::Creation][usize::from(is_new)];
        for crash in crashes.drain(..) {
            self.count_if(depth > 1, Window::SecondCutRecovery);
            self.count_if(
                unopened.cause == Some(Cause::ProcessDeath) && crash.cause == Cause::PowerLoss,
                Window::PowerLossAfterProcessDeath,
            );
            self.judge(&crash, phase, history, depth + 1)?;
        }
        Ok((opening, state))
    }

    fn count_if(&mut self, is_met: bool, window: Window) {
        if is_met {
            *self.tally.windows.entry(window).or_default() += 1;
        }
    }

    fn judge(&mut self, crash: &Crash, phase: Phase, history: &History, depth: usize) -> Verdict {
        let Crash { cause, call, .. } = *crash;
        self.tally.crashes += 1;
        let moment = call.map_or(Window::AfterAcknowledgement, Window::Before);
        for window in [Window::By(cause), Window::In(phase), moment] {
            self.count_if(true, window);
        }
        for kind in KINDS {
            let has_rows = (history.latest().values())
                .any(|table| table.kind == kind && !table.rows.is_empty());
            self.count_if(has_rows, Window::with_table(kind));
        }
        let options = if self.random.random_ratio(1, 12) {
            roomy().cache_size(160 << 10)
        } else {
            roomy()
        };
        match self.recover(&UnopenedDisk::of(crash, history), options, depth) {
            Ok((opened, _)) => {
                self.count_if(waiting_runs(&opened.db) > 0, Window::WithRuns);
                self.count_if(is_sweeping(&opened.db), Window::MidSweep);
                Ok(())
            }
            Err(reason) => Err(format!("{cause:?} in {phase:?}, {moment:?}: {reason}")),
        }
    }

    fn open_and_run(&mut self, unopened: &UnopenedDisk) -> Verdict<UnopenedDisk> {
        self.work.durability = self.pick(&DURABILITIES);
        let options = roomy()
            .durability(self.work.durability)
            .cache_size(self.pick(&[48 << 10, 100 << 10, 200 << 10, 1 << 20]))
            .log_limit(self.pick(&[2 << 10, 20 << 10, 100 << 10]));
        let is_forced = self.random.random();
        let options = if is_forced {
            force_buffering(options)
        } else {
            forced_if_asked(options)
        };
        let (opening, state) = self.recover(unopened, options, 0)?;
        // Whatever a writable open has shown is durable.
        let mut history = History::new(state);
        // The run may have gone on from a crash that came before the last id was given.
        history.last_id = unopened.history.last_id;
        self.work.last_id = history.last_id;
        let mut last = None;
        for _ in 0..self.random.random_range(1..=MAX_STEPS) {
            last = self.step(&opening, &mut history)?;
        }
        self.work.snapshot = None;
        if let Some(unopened) = last {
            return Ok(unopened);
        }
        if self.random.random_ratio(1, 2) {
            opening.sampler.lock().unwrap().take(None);
            return Ok(UnopenedDisk::of(
                &opening.crashes().pop().unwrap(),
                &history,
            ));
        }
        opening.db.close().map_err(|error| error.to_string())?;
        for crash in opening.crashes() {
            self.judge(&crash, Phase::Closing, &history, 1)?;
        }
        history.promise(Durability::Synced);
        Ok(UnopenedDisk {
            disk: unopened.disk.power_loss(),
            history,
            cause: None,
        })
    }

    /// Does one action and judges its crashes. Returns one of them, for the next opening to start from.
    fn step(&mut self, opening: &Opening, history: &mut History) -> Verdict<Option<UnopenedDisk>> {
        let mut state = history.latest().clone();
        let action = self.work.choose(&state);
        let performed = self.work.perform(action, &opening.db, &mut state);
        let promise = performed.map_err(|error| format!("{action:?} fails: {error}"))?;
        history.push(state);
        let during = opening.crashes();
        for crash in &during {
            self.count_if(self.work.snapshot.is_some(), Window::UnderSnapshot);
            self.count_if(
                action <= Action::Transaction && crash.call == Some(Call::SyncPages),
                Window::CheckpointAmongCommits,
            );
            self.judge(crash, Phase::Doing(action), history, 1)?;
        }
        let last = during.last().map(|crash| UnopenedDisk::of(crash, history));
        history.promise(promise);
        history.last_id = self.work.last_id;
        opening.sampler.lock().unwrap().consider(None);
        for crash in opening.crashes() {
            self.judge(&crash, Phase::Doing(action), history, 1)?;
        }
        Ok(last)
    }
}

fn run(seed: u64) -> Tally {
    let _trying = Trying(format!(
        "seed {seed}; replay it with: NOUGHT_SEED={seed} cargo test -p nought-tests --test failures every_crash"
    ));
    Run::play(seed, SimDisk::new(seed)).unwrap_or_else(|reason| panic!("seed {seed}: {reason}"))
}

#[test]
fn every_crash_leaves_a_prefix_with_all_that_was_promised() {
    if let Some(seed) = setting("NOUGHT_SEED") {
        return println!("{:#?}", run(seed));
    }
    let wanted = setting("NOUGHT_CRASHES").unwrap_or(DEFAULT_CRASHES);
    let (total, seeds) = (Mutex::new(Tally::default()), AtomicU64::new(0));
    let work = || {
        while total.lock().unwrap().falls_short_of(wanted) {
            let tally = run(seeds.fetch_add(1, Relaxed));
            total.lock().unwrap().add(tally);
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(work);
        }
    });
    let total = total.into_inner().unwrap();
    println!("{} crashes in {} runs", total.crashes, total.runs);
    for (window, count) in &total.windows {
        println!("{count:>8} {}", window.name());
    }
    let missed = total.missed();
    assert!(missed.is_empty(), "no crash hit {missed:?}");
}

#[test]
fn a_run_follows_from_its_seed() {
    for seed in [1, 4] {
        assert_eq!(run(seed), run(seed));
    }
}

/// Runs the simulation on disks that ignore some syncs, until it notices.
fn assert_caught(is_ignored: fn(&PendingSync<'_>) -> bool) {
    let failure = (0..40).find_map(|seed| {
        let disk = SimDisk::new(seed);
        disk.ignore_syncs(is_ignored);
        Some((seed, Run::play(seed, disk).err()?))
    });
    let (seed, reason) = failure.expect("the simulation misses it");
    println!("caught with seed {seed}: {reason}");
}

/// Whether a sync is of the data file, once it has its name, and of a write to a superblock.
fn is_of_superblock(sync: &PendingSync<'_>) -> Option<bool> {
    let has_superblock = (sync.writes.iter()).any(|write| write.start < SUPERBLOCK_BYTES);
    (sync.file == Some(DATA_FILE)).then_some(has_superblock)
}

#[test]
fn a_missing_sync_of_the_log_is_caught() {
    // A segment's first sync is kept, or it would be caught before any commit.
    assert_caught(|sync| {
        sync.file.is_some_and(|name| name.starts_with("log-"))
            && sync.writes.first().is_some_and(|write| write.start > 0)
    });
}

#[test]
fn a_missing_sync_of_the_data_is_caught() {
    assert_caught(|sync| is_of_superblock(sync) == Some(false));
}

#[test]
fn a_missing_sync_of_the_superblock_is_caught() {
    assert_caught(|sync| is_of_superblock(sync) == Some(true));
}

#[test]
fn a_missing_sync_of_the_directory_is_caught() {
    assert_caught(|sync| sync.file.is_none());
}
