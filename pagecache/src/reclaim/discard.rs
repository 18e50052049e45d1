//! Cuts the file's tail, and punches holes where its blocks are free.

use super::{Effort, SLACK_BYTES};
use crate::cache::PageCache;
use crate::error::Result;
use crate::file::{BLOCK, Space};
use std::ops::Range;

/// A hole is punched in pieces of so many blocks, since the file is locked meanwhile.
const PIECE_BLOCKS: usize = 4096;

/// Bounds the time that a close spends on holes. What it leaves is reused by later writes.
const MOST_THOROUGH_BYTES: u64 = 1 << 30;

/// Punching a hole at all takes about as long as freeing so many more bytes.
const BYTES_PER_HOLE: u64 = 128 << 10;

impl PageCache {
    /// Returns free blocks to the file system, the longest runs first.
    pub fn discard_free_space(&self, effort: Effort) -> Result<()> {
        self.read_map()?;
        let allowance = {
            let space = &self.map.lock().space;
            let allowance = Allowance::new(effort, space);
            if run_bytes(&space.idle_runs()) <= allowance.in_long_runs {
                return Ok(());
            }
            allowance
        };
        self.cut_tail()?;
        let mut runs = self.map.lock().space.idle_runs();
        runs.sort_by_key(|run| run.len());
        let (mut idle, mut cost) = (run_bytes(&runs), 0);
        while let Some(run) = runs.pop().filter(|run| idle > allowance.beside(run)) {
            let has_to_stop = match effort {
                Effort::Busy => self.needs_checkpoint(),
                Effort::Routine => false,
                Effort::Thorough => cost > MOST_THOROUGH_BYTES,
            };
            if has_to_stop {
                break;
            }
            let length = run.len() as u64 * BLOCK;
            (idle, cost) = (idle - length, cost + length + BYTES_PER_HOLE);
            self.punch_hole(run)?;
        }
        Ok(())
    }

    fn cut_tail(&self) -> Result<()> {
        // All writes wait for the cut, which is quick once the tail is a hole.
        let tail = self.map.lock().space.free_tail();
        if tail.len() > PIECE_BLOCKS {
            self.punch_hole(tail)?;
        }
        let _no_write_in_flight = self.writers.write();
        let space = &mut self.map.lock().space;
        let (before, after) = (space.file_bytes(), space.cut_tail());
        if after < before {
            self.file.change(|file| file.set_size(after))?;
        }
        Ok(())
    }

    /// Discards the pieces of `run` that are still free.
    fn punch_hole(&self, run: Range<usize>) -> Result<()> {
        for start in run.clone().step_by(PIECE_BLOCKS) {
            let piece = start..run.end.min(start + PIECE_BLOCKS);
            let (offset, length) = (start as u64 * BLOCK, piece.len() as u64 * BLOCK);
            if self.map.lock().space.begin_discard(piece.clone()) {
                self.file.change(|file| file.discard(offset, length))?;
                self.map.lock().space.end_discard(piece);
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
