//! The figures that nought is to reach, and those of the papers.

use super::compare::Against::{self, BestInRace, BestPeer, Engine, Fixed, Measure};
use super::compare::Cell;
use crate::data::Workload::{self, *};
use crate::engines::{BTREE, C0, CBTRIE, COSB, STRATIFIED};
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
    pub fn judge(self, ratio: f64) -> bool {
        match self {
            AtLeast(least) => ratio >= least,
            AtMost(most) => ratio <= most,
            Under(limit) => ratio < limit,
            Between(least, most) => (least..=most).contains(&ratio),
            Nothing => true,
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

pub struct Target {
    pub cell: Cell<'static>,
    pub against: Against,
    pub required: Required,
}

/// Targets in the making, with the suite that the next ones belong to.
struct List {
    suite: Suite,
    targets: Vec<Target>,
}

pub fn all() -> Vec<Target> {
    let mut list = List {
        suite: Suite::Race,
        targets: Vec::new(),
    };
    list.reads();
    list.writes();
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
        for get in ["get, 1 thread", "get, 2 threads"] {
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
        self.add(
            "get, 2 threads",
            RACE,
            BOTH,
            Measure("get, 1 thread"),
            AtLeast(1.8),
        );
        self.add(
            "get, 64 threads",
            &[Kv],
            BOTH,
            Measure("get, 2 threads"),
            AtLeast(0.7),
        );
        self.add("scan of 100", &[Kv, Rows], &[C0], BestPeer, AtLeast(0.75));
        self.add(
            "scan of 100",
            &[Ints, Paths, Words],
            &[C0],
            BestPeer,
            Nothing,
        );
        self.add("scan of 100", RACE, &[BTREE], BestPeer, AtLeast(1.25));
        self.add("get, cache 1/8", &[Kv], BOTH, BestPeer, AtLeast(0.8));
        self.add("get, in 128 MiB", &[Kv], BOTH, BestPeer, AtLeast(1.0));
        let confined_gets = BestInRace("get, in 128 MiB");
        self.add(
            "get_many of 64, in 128 MiB",
            &[Kv],
            BOTH,
            confined_gets,
            AtLeast(4.0),
        );
    }

    fn writes(&mut self) {
        self.suite = Suite::Race;
        self.add("load", RACE, BOTH, BestPeer, AtLeast(2.5));
        self.add("load, cache 1/8", &[Kv], BOTH, BestPeer, Nothing);
        self.add("put, 2 threads", RACE, BOTH, BestPeer, AtLeast(2.0));
        self.add(
            "put, 64 threads",
            &[Kv],
            BOTH,
            Measure("put, 2 threads"),
            AtLeast(0.7),
        );
        self.add("mix, 2 threads", RACE, BOTH, BestPeer, AtLeast(2.0));
        self.add("synced put, 1 thread", RACE, BOTH, BestPeer, AtLeast(0.95));
        self.add("synced put, 8 threads", RACE, BOTH, BestPeer, AtLeast(1.5));
        for tail in ["commit p99.9", "commit p99.9, cache 1/8"] {
            self.add(tail, &[Kv], BOTH, Engine("rocksdb"), AtMost(1.0));
        }
        for name in ["YCSB A", "YCSB B", "YCSB C", "YCSB D", "YCSB E", "YCSB F"] {
            self.add(name, &[Kv], BOTH, BestPeer, Nothing);
        }
        self.suite = Suite::Transfers;
        self.add(
            "transfer, 2 threads",
            &[Accounts],
            BOTH,
            BestPeer,
            AtLeast(2.0),
        );
        self.add(
            "synced transfer, 2 threads",
            &[Accounts],
            BOTH,
            BestPeer,
            AtLeast(2.0),
        );
    }

    fn sizes(&mut self) {
        let (budget, compacted) = (Measure("memory budget"), Measure("compacted size"));
        self.suite = Suite::Race;
        self.add("size", RACE, &[C0], Engine("redb"), Under(0.7));
        self.add("size", RACE, &[BTREE], Engine("rocksdb"), Under(1.0));
        self.add("peak memory", &[Kv], BOTH, budget, AtMost(1.0));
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
        self.add(
            on_disk,
            &Workload::FIELDS,
            &[C0],
            Fixed("limit", 4.5),
            AtMost(1.0),
        );
        self.add(
            on_disk,
            &[Uuids, Tokens],
            &[CBTRIE],
            Fixed("limit", 3.75),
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
        self.add(
            "get, 1 thread",
            &[Kv, Paths],
            others,
            Engine(C0),
            AtLeast(1.0 / 2.5),
        );
        self.add(
            "load",
            &[Kv],
            &[CBTRIE, STRATIFIED],
            BestInRace("load"),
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
            "open, with cold files",
            &[ManyKv],
            BOTH,
            Fixed("limit", 0.05),
            Under(1.0),
        );
        self.add(
            "size when empty",
            &[Kv],
            BOTH,
            Fixed("limit", 262_144.0),
            Under(1.0),
        );
        for measure in ["load", "get, 1 thread", "put, 2 threads"] {
            self.add(
                measure,
                &[ManyKv],
                BOTH,
                Against::Workload(Kv),
                AtLeast(0.5),
            );
        }
        for (uring, fallback) in [
            (
                "cold get_many of 64, io_uring, buffered",
                "cold get_many of 64, fallback, buffered",
            ),
            (
                "cold get_many of 64, io_uring, direct",
                "cold get_many of 64, fallback, direct",
            ),
        ] {
            self.add(uring, &[Kv, ManyKv], BOTH, Measure(fallback), Nothing);
        }
    }

    fn papers(&mut self) {
        self.suite = Suite::Papers;
        let (bits, paper) = ("bit-map bits per key", |figure| Fixed("the paper", figure));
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
                Fixed("the paper's best", best * 1e3),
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
