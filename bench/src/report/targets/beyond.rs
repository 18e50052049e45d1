//! The targets for data that is larger than the cache.

use super::Required::{AtLeast, AtMost, Nothing};
use super::{BOTH, List, RACE};
use crate::data::Workload::{self, *};
use crate::engines::{BTREE, C0};
use crate::phase::*;
use crate::report::compare::Against::{
    self, BestPeer, BestPeerAt, Engine, Limit, Measure, PlainKind,
};
use crate::settings::Suite;

const SETTLING: [&str; 2] = [
    "time left idle, to settle",
    "time spent scanning, to settle",
];

impl List {
    /// Lists figures that are held against nothing.
    fn show(
        &mut self,
        measures: &[&'static str],
        workloads: &[Workload],
        engines: &[&'static str],
    ) {
        for measure in measures {
            self.add(measure, workloads, engines, Against::Nothing, Nothing);
        }
    }

    pub(super) fn eighth(&mut self) {
        self.suite = Suite::Eighth;
        for get in [GET_1, GET_2] {
            self.add(get, &[Ints, Words], &[C0], BestPeer, AtLeast(0.75));
            self.add(get, &[Kv, Paths, Rows], &[C0], BestPeer, AtLeast(1.0));
            self.add(get, RACE, &[BTREE], BestPeer, AtLeast(1.25));
        }
        self.add(SKEWED_GET, RACE, BOTH, BestPeer, AtLeast(1.5));
        self.add(SCAN, RACE, &[C0], BestPeer, Nothing);
        self.add(SCAN, RACE, &[BTREE], BestPeer, AtLeast(1.0));
        let scans = BestPeerAt(Suite::Eighth, SCAN);
        self.add(SETTLED_SCAN, &[Kv, Rows], &[C0], scans, AtLeast(0.75));
        self.add(
            SETTLED_SCAN,
            &[Ints, Paths, Words],
            &[C0],
            scans,
            AtLeast(0.5),
        );
        self.show(&SETTLING, RACE, &[C0]);
        self.add(LOAD, RACE, BOTH, BestPeer, AtLeast(1.0));
        self.add(UPDATE, RACE, BOTH, BestPeer, AtLeast(1.0));
        self.add(UPDATE_TAIL, RACE, BOTH, BestPeer, AtMost(1.0));
        self.add("longest commit", RACE, BOTH, Limit(0.25), AtMost(1.0));
        self.add(GET_AFTER, RACE, BOTH, BestPeer, AtLeast(1.0));
        self.add(SCAN_AFTER, RACE, BOTH, BestPeer, AtLeast(0.5));
        self.add(
            "close after the updates",
            RACE,
            BOTH,
            Limit(2.0),
            AtMost(1.0),
        );
        let loaded = Measure("size before the updates");
        self.add(
            "peak space without the log",
            RACE,
            BOTH,
            loaded,
            AtMost(2.0),
        );
        self.add("peak space", RACE, BOTH, loaded, Nothing);
        for peak in [
            "peak memory in the load",
            "peak memory in the reads",
            "peak memory in the updates",
        ] {
            self.add(peak, RACE, BOTH, Measure("memory budget"), AtMost(1.0));
        }
    }

    pub(super) fn confined(&mut self) {
        self.suite = Suite::Confined;
        let data = &[Kv, Rows];
        for get in [GET_1, GET_2, SKEWED_GET] {
            self.add(get, data, BOTH, BestPeer, AtLeast(1.0));
        }
        self.show(
            &[
                "get, 1 thread: disk reads",
                "get, 1 thread: 4 KiB blocks read",
            ],
            data,
            BOTH,
        );
        self.add(
            GET_MANY,
            data,
            BOTH,
            BestPeerAt(Suite::Confined, GET_1),
            AtLeast(4.0),
        );
        self.add(GET_MANY, data, BOTH, Engine("rocksdb"), Nothing);
        self.add(SCAN, data, &[C0], BestPeer, AtLeast(0.5));
        self.add(SCAN, data, &[BTREE], BestPeer, AtLeast(1.0));
        self.add(
            SETTLED_SCAN,
            data,
            &[C0],
            BestPeerAt(Suite::Confined, SCAN),
            Nothing,
        );
        self.show(&SETTLING, data, &[C0]);
        self.add(UPDATE, data, BOTH, BestPeer, AtLeast(0.5));
        self.add(UPDATE_TAIL, data, BOTH, BestPeer, Nothing);
        self.add(GET_AFTER, data, BOTH, BestPeer, AtLeast(0.75));
        self.add(SCAN_AFTER, data, BOTH, BestPeer, Nothing);
        self.show(&["longest commit", "close after the updates"], data, BOTH);
    }

    pub(super) fn variants(&mut self) {
        self.suite = Suite::Indexed;
        let indexed = &["nought-c0:indexed", "nought-btree:indexed"];
        for measure in [LOAD, UPDATE, UPDATE_TAIL, "longest commit"] {
            self.add(measure, &[Emails], indexed, PlainKind, Nothing);
        }
        self.suite = Suite::Io;
        let blocks = "get, 1 thread: 4 KiB blocks read";
        self.show(
            &[LOAD, GET_1, blocks, GET_MANY, SCAN, UPDATE, UPDATE_TAIL],
            &[Kv],
            BOTH,
        );
    }

    pub(super) fn large(&mut self) {
        self.suite = Suite::Open;
        self.add(COLD_OPEN, &[Kv], BOTH, Limit(0.02), AtMost(1.0));
        self.show(&["first get after it", "size"], &[Kv], BOTH);
        self.suite = Suite::Large;
        self.add(LOAD, &[Kv], BOTH, Engine("rocksdb"), AtLeast(0.75));
        for get in [GET_1, GET_2] {
            self.add(get, &[Kv], BOTH, Engine("rocksdb"), AtLeast(1.0));
        }
        self.show(&[CHECK], &[Kv], BOTH);
    }
}
