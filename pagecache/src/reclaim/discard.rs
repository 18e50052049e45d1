//! Cuts the file's tail, and punches holes where its blocks are free.

use super::{Effort, SLACK_BYTES};
use crate::cache::PageCache;
use crate::error::Result;
use crate::file::{BLOCK, Space};
use std::ops::Range;

impl PageCache {
    /// Returns free blocks to the file system, the longest runs first.
    pub fn discard_free_space(&self, effort: Effort) -> Result<()> {
        self.read_map()?;
        let (mut runs, allowance) = {
            let _no_write_in_flight = self.writers.write();
            let space = &mut self.map.lock().space;
            let allowance = Allowance::new(effort, space);
            if run_bytes(&space.idle_runs()) <= allowance.in_long_runs {
                return Ok(());
            }
            let (before, after) = (space.file_bytes(), space.cut_tail());
            if after < before {
                self.file.change(|file| file.set_size(after))?;
            }
            (space.idle_runs(), allowance)
        };
        runs.sort_by_key(|run| run.len());
        let mut idle = run_bytes(&runs);
        while let Some(run) = runs.pop().filter(|run| idle > allowance.beside(run)) {
            let (offset, length) = (run.start as u64 * BLOCK, run.len() as u64 * BLOCK);
            idle -= length;
            if self.map.lock().space.begin_discard(run.clone()) {
                self.file.change(|file| file.discard(offset, length))?;
                self.map.lock().space.end_discard(run);
            }
        }
        Ok(())
    }
}

fn run_bytes(runs: &[Range<usize>]) -> u64 {
    runs.iter().map(|run| run.len() as u64 * BLOCK).sum()
}

/// How many free bytes the file may keep. A short run costs about as much to discard as a long one,
/// and the next writes may well fill it.
struct Allowance {
    in_long_runs: u64,
    in_short_runs: u64,
}

impl Allowance {
    fn new(effort: Effort, space: &Space) -> Self {
        let live = space.live_bytes();
        let keeping = |turnover: u64| Self {
            in_long_runs: turnover.max(live / 4) + SLACK_BYTES,
            in_short_runs: (2 * live).saturating_sub(space.live_block_bytes()),
        };
        match effort {
            Effort::Busy => keeping((space.turnover_bytes() * 3 / 2).min(2 * live)),
            Effort::Routine => keeping(0),
            Effort::Thorough => Self {
                in_long_runs: 0,
                in_short_runs: live / 128,
            },
        }
    }

    fn beside(&self, run: &Range<usize>) -> u64 {
        const LONG_RUN: usize = 64;
        if run.len() >= LONG_RUN {
            self.in_long_runs
        } else {
            self.in_short_runs.max(self.in_long_runs)
        }
    }
}
