//! The figures that nought is to reach, and those of the papers.

mod beyond;
mod transactions;

use super::compare::Against::{self, BestPeer, BestPeerAt, Engine, Limit, Measure, Paper};
use super::compare::Cell;
use super::distinct;
use crate::data::Workload::{self, *};
use crate::engines::{self, BTREE, C0, CBTRIE, COSB, STRATIFIED};
use crate::phase::*;
use crate::results::Figure;
use crate::settings::Suite;
use Required::{AtLeast, AtMost, Between, Nothing, Under};
use std::fmt;

const BOTH: &[&str] = &[C0, BTREE];
const RACE: &[Workload] = &Workload::RACE;

/// What a ratio has to be.
#[derive(Clone, Copy, PartialEq)]
pub enum Required {
    AtLeast(f64),
    AtMost(f64),
    Under(f64),
    Between(f64, f64),
    Nothing,
}

impl Required {
    /// Whether the ratio is as required, if there is both a ratio and a requirement.
    pub fn judge(self, ratio: Option<f64>) -> Option<bool> {
        let ratio = ratio?;
        match self {
            AtLeast(least) => Some(ratio >= least),
            AtMost(most) => Some(ratio <= most),
            Under(limit) => Some(ratio < limit),
            Between(least, most) => Some((least..=most).contains(&ratio)),
            Nothing => None,
        }
    }
}

impl fmt::Display for Required {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            AtLeast(least) => write!(formatter, "≥ {least:.2}"),
            AtMost(most) => write!(formatter, "≤ {most:.2}"),
            Under(limit) => write!(formatter, "< {limit:.2}"),
            Between(least, most) => write!(formatter, "{least:.2} to {most:.2}"),
            Nothing => Ok(()),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Target<'a> {
    pub cell: Cell<'a>,
    pub against: Against,
    pub required: Required,
}

/// Targets in the making, with the suite that the next ones belong to.
struct List {
    suite: Suite,
    targets: Vec<Target<'static>>,
}

/// The targets of each of our engines that has a figure in their suite, on their workload.
///
/// Where a suite's kinds can be chosen, a variant with no targets of its own has those of its kind.
/// Another kind is shown as `C0` is, with nothing required.
pub fn of(figures: &[Figure]) -> Vec<Target<'_>> {
    let all = all();
    let ours = figures
        .iter()
        .filter(|figure| engines::is_ours(&figure.engine));
    let runs = distinct(ours.map(|figure| (figure.suite, figure.workload, &*figure.engine)));
    let has_own = |suite, engine| {
        all.iter()
            .any(|t| (t.cell.suite, t.cell.engine) == (suite, engine))
    };
    let mut targets = Vec::new();
    for target in &all {
        for &(suite, workload, engine) in &runs {
            if (suite, workload) != (target.cell.suite, target.cell.workload) {
                continue;
            }
            let (kind, listed) = (engines::split(engine).0, target.cell.engine);
            let borrows = !Phase::of(suite).is_empty() && !has_own(suite, engine);
            let cell = Cell {
                engine,
                ..target.cell
            };
            if listed == engine || (borrows && listed == kind) {
                targets.push(Target { cell, ..*target });
            } else if borrows && listed == C0 && !BOTH.contains(&kind) {
                targets.push(Target {
                    cell,
                    required: Nothing,
                    ..*target
                });
            }
        }
    }
    targets
}

fn all() -> Vec<Target<'static>> {
    let mut list = List {
        suite: Suite::Race,
        targets: Vec::new(),
    };
    list.reads();
    list.writes();
    list.eighth();
    list.transactions();
    list.confined();
    list.variants();
    list.large();
    list.sizes();
    list.kinds();
    list.scale();
    list.papers();
    list.targets
}

impl List {
    fn add(
        &mut self,
        measure: &'static str,
        workloads: &[Workload],
        engines: &[&'static str],
        against: Against,
        required: Required,
    ) {
        for &workload in workloads {
            for &engine in engines {
                let cell = Cell {
                    suite: self.suite,
                    workload,
                    engine,
                    measure,
                };
                self.targets.push(Target {
                    cell,
                    against,
                    required,
                });
            }
        }
    }

    fn reads(&mut self) {
        self.suite = Suite::Race;
        for get in [GET_1, GET_2] {
            self.add(get, &[Kv], &[C0], BestPeer, AtLeast(1.25));
            self.add(
                get,
                &[Ints, Paths, Words, Rows],
                &[C0],
                BestPeer,
                AtLeast(1.0),
            );
            self.add(get, RACE, &[BTREE], BestPeer, AtLeast(1.25));
        }
        self.add(GET_2, RACE, BOTH, Measure(GET_1), AtLeast(1.8));
        self.add(GET_64, &[Kv], BOTH, Measure(GET_2), AtLeast(0.7));
        self.add(SCAN, &[Kv, Rows], &[C0], BestPeer, AtLeast(0.75));
        self.add(SCAN, &[Ints, Paths, Words], &[C0], BestPeer, Nothing);
        self.add(SCAN, RACE, &[BTREE], BestPeer, AtLeast(1.25));
        self.add(GET_MANY, RACE, BOTH, Engine("rocksdb"), Nothing);
    }

    fn writes(&mut self) {
        self.suite = Suite::Race;
        self.add(LOAD, RACE, BOTH, BestPeer, AtLeast(2.0));
        self.add(PUT_2, RACE, BOTH, BestPeer, AtLeast(2.0));
        self.add(PUT_64, &[Kv], BOTH, Measure(PUT_2), AtLeast(0.7));
        self.add(MIX, RACE, BOTH, BestPeer, AtLeast(2.0));
        self.add(SYNCED_PUT_1, RACE, BOTH, BestPeer, AtLeast(0.95));
        self.add(SYNCED_PUT_8, RACE, BOTH, BestPeer, AtLeast(2.0));
        self.add(COMMIT_TAIL, &[Kv], BOTH, BestPeer, AtMost(1.0));
        for name in YCSB {
            self.add(name, &[Kv], BOTH, BestPeer, Nothing);
        }
    }

    fn sizes(&mut self) {
        let (budget, compacted) = (Measure("memory budget"), Measure("compacted size"));
        self.suite = Suite::Race;
        self.add("size", RACE, &[C0], Engine("redb"), Under(0.7));
        self.add("size", RACE, &[BTREE], Engine("rocksdb"), Under(1.0));
        self.suite = Suite::Space;
        self.add("peak memory", &[FewKv, Blobs], BOTH, budget, AtMost(1.0));
        self.add(
            "largest size under overwrites",
            &[FewKv],
            BOTH,
            compacted,
            AtMost(2.2),
        );
        self.add(
            "compacted size, 90% removed",
            &[FewKv],
            BOTH,
            compacted,
            AtMost(0.15),
        );
        self.suite = Suite::Secondary;
        let on_disk = "index bytes per row, on disk";
        self.add(on_disk, &Workload::FIELDS, &[C0], Limit(3.75), AtMost(1.0));
        self.add(
            on_disk,
            &[Uuids, Tokens],
            &[CBTRIE],
            Limit(3.25),
            AtMost(1.0),
        );
        self.add(
            "index bytes per row, in memory",
            &[Tokens],
            &[C0],
            Engine(BTREE),
            AtMost(0.5),
        );
    }

    fn kinds(&mut self) {
        self.suite = Suite::Kinds;
        let others = &[CBTRIE, STRATIFIED, COSB];
        self.add(GET_1, &[Kv, Paths], others, Engine(C0), AtLeast(1.0 / 2.5));
        self.add(
            LOAD,
            &[Kv],
            &[CBTRIE, STRATIFIED],
            BestPeerAt(Suite::Race, LOAD),
            AtLeast(1.0),
        );
        self.suite = Suite::Kernels;
        self.add(
            "get, avx2",
            &[FewInts, Words],
            &[C0],
            Measure("get, portable"),
            Nothing,
        );
        let portable = Measure("get in 4 MiB, portable");
        self.add(
            "get in 4 MiB, avx2",
            &[FewInts, Words],
            BOTH,
            portable,
            Nothing,
        );
    }

    fn scale(&mut self) {
        self.suite = Suite::Space;
        self.add(
            "recovery",
            &[FewKv],
            BOTH,
            Measure("load of the logged rows"),
            AtLeast(1.0),
        );
        self.suite = Suite::Scale;
        self.add("recovery", &[ManyKv], BOTH, Against::Workload(Kv), Nothing);
        self.add(
            "size when empty",
            &[Kv],
            BOTH,
            Limit(262_144.0),
            AtMost(1.0),
        );
        for measure in [LOAD, GET_1, PUT_2] {
            self.add(
                measure,
                &[ManyKv],
                BOTH,
                Against::Workload(Kv),
                AtLeast(0.5),
            );
        }
    }

    fn papers(&mut self) {
        self.suite = Suite::Papers;
        let (bits, paper) = ("bit-map bits per key", |figure| Paper("the paper", figure));
        self.add(
            bits,
            &[Sequential],
            &[CBTRIE],
            paper(2.0),
            AtMost(2.1 / 2.0),
        );
        self.add(bits, &[Random], &[CBTRIE], paper(2.8), AtMost(3.0 / 2.8));
        self.add(bits, &[Words], &[CBTRIE], paper(10.2), Nothing);
        let near = Between(16.0 / 18.0, 20.0 / 18.0);
        self.add("dummies, % of entries", &[Random], &[C0], paper(18.0), near);

        self.suite = Suite::Items;
        let [plain, fibonacci, invariable, auto] = [
            "nought-btree:none",
            "nought-btree:fibonacci",
            "nought-btree:invariable",
            "nought-btree:auto",
        ];
        // The paper's sizes in kB. For the last it prints 5,272, which its node counts contradict.
        for (workload, sizes) in [
            (Items8, [15_564.0, 6_736.0, 4_882.0]),
            (Items16, [11_394.0, 5_228.0, 4_248.0]),
            (Items24, [11_394.0, 5_470.0, 6_234.0]),
            (Items32, [11_394.0, 5_654.0, 7_548.0]),
        ] {
            for (engine, size) in [plain, fibonacci, invariable].into_iter().zip(sizes) {
                self.add("size", &[workload], &[engine], paper(size * 1e3), Nothing);
            }
            let best = f64::min(sizes[1], sizes[2]);
            let required = if workload == Items32 {
                AtMost(4_900.0 / best)
            } else {
                Under(1.0)
            };
            self.add(
                "size",
                &[workload],
                &[auto],
                Paper("the paper's best", best * 1e3),
                required,
            );
        }
        let compressed = &[fibonacci, invariable, auto];
        self.add(
            "build time",
            &Workload::ITEMS,
            compressed,
            Engine(plain),
            AtMost(1.25),
        );
    }
}
