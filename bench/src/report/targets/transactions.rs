//! The targets for transactions.

use super::Required::AtLeast;
use super::{BOTH, List};
use crate::data::Workload::{Accounts, Kv};
use crate::phase::*;
use crate::report::compare::Against::{BestPeer, Engine, Measure};
use crate::settings::Suite;

impl List {
    pub(super) fn transactions(&mut self) {
        self.suite = Suite::Transactions;
        for (measure, against, least) in [
            (RANDOM_TRANSACTION, BestPeer, 1.25),
            (ASCENDING_TRANSACTION, Engine("redb"), 1.25),
            (REMOVALS, BestPeer, 2.0),
            (POPS, Engine("redb"), 1.0),
            (QUEUE, BestPeer, 2.0),
        ] {
            self.add(measure, &[Kv], BOTH, against, AtLeast(least));
        }
        self.suite = Suite::Transfers;
        let mut add =
            |measure, against, least| self.add(measure, &[Accounts], BOTH, against, AtLeast(least));
        for (_, [among_all, among_hot]) in TRANSFERS {
            add(among_all, BestPeer, 2.0);
            add(among_hot, BestPeer, 1.0);
        }
        add(SYNCED_TRANSFER, BestPeer, 2.0);
        add(TRANSFER_BESIDE_SCANS, Measure(TRANSFERS[0].1[0]), 0.6);
        add(SCAN_BESIDE_TRANSFERS, Measure(WHOLE_SCAN), 0.5);
    }
}
