//! Runs the steps of a table's sweep beside its commits.
//!
//! A step changes pages and no contents, so it has no record: a checkpoint has all of it or none. It
//! passes the table's gate as a commit does, so whoever closes that meets no sweep.

use crate::error::{Error, Result};
use crate::storage::CommitLog;
use crate::store::{Need, Sweep, TableState, Turn, Version};

/// Takes one step if the table needs it at least so much, and says whether it did.
pub(crate) fn sweep_if(log: &CommitLog, table: &TableState, least: Need) -> Result<bool> {
    let _entered = table.gate.enter();
    match table.current() {
        Ok(version) => sweep_within_gate(log, table, &version, least),
        Err(_dropped) => Ok(false),
    }
}

/// As [`sweep_if`], for a caller that has entered or closed the table's gate.
pub(crate) fn sweep_within_gate(
    log: &CommitLog,
    table: &TableState,
    version: &Version,
    least: Need,
) -> Result<bool> {
    let Some(sweep) = version.sweep() else {
        return Ok(false);
    };
    // Asked first without the turn, so that a writer waits for a step only if it has to.
    if sweep.need() < least {
        return Ok(false);
    }
    let mut turn = sweep.turn();
    if table.check_valid().is_err() || sweep.need() < least {
        return Ok(false);
    }
    log.apply_unlogged(table, || step(table, sweep, &mut turn))
}

/// Takes one step of a database that is closing, if there are runs and `has_time` agrees for a table
/// that is or is not growing. Says whether it did. If not, the runs that stay are all sealed.
pub(crate) fn sweep_at_close(
    log: &CommitLog,
    table: &TableState,
    has_time: impl Fn(bool) -> bool,
) -> Result<bool> {
    let _entered = table.gate.enter();
    table.check_valid()?;
    let version = table.current()?;
    let Some(sweep) = version.sweep().filter(|_| version.buffer.has_runs()) else {
        return Ok(false);
    };
    let mut turn = sweep.turn();
    log.check_unpoisoned()?;
    log.apply_although_closed(&[table], || match has_time(sweep.is_growing()) {
        true => step(table, sweep, &mut turn),
        false => version.buffer.seal_last().map(|()| false),
    })
}

fn step(table: &TableState, sweep: Sweep<'_>, turn: &mut Turn) -> Result<bool> {
    match sweep.step(turn) {
        // The runs hold acknowledged commits, so they stay for salvage, and other tables go on.
        Err(damage @ Error::Corrupt { .. }) => table.set_aside(damage).map(|_| false),
        stepped => stepped.map(|()| true),
    }
}
