//! Applies records to tables that are being read. Each record is one commit to their readers.

use crate::commit::{Notices, Removal, Written};
use crate::error::Result;
use crate::format::{ChangeParts, ObjectId, Record};
use crate::lifecycle::Engine;
use crate::model::Span;
use crate::recovery::{Fault, Replay, STALE, is_beyond};
use crate::sorted::RangeSet;
use crate::store::TableState;
use nought_coding::Malformed;
use nought_wal::{LiveReader, Lsn, Records};
use smallvec::SmallVec;
use std::collections::BTreeMap;
use std::sync::Arc;

/// Tells `advance` the position after each record that has taken effect.
pub(super) fn all(
    engine: &Engine,
    log: &mut LiveReader,
    mut advance: impl FnMut(Lsn),
) -> Result<()> {
    let checkpoint = engine.checkpointer.durable();
    while let Some(bytes) = log.next_record()? {
        engine.health.check_open()?;
        engine.cache().read_map()?;
        let applied = match Record::decode(bytes) {
            Ok(record) if is_beyond(&record, &checkpoint) => Err(Fault::Record(Malformed(STALE))),
            Ok(record) => one(engine, &record),
            Err(malformed) => Err(Fault::Record(malformed)),
        };
        applied.map_err(|fault| fault.in_last_of(log))?;
        advance(log.position());
    }
    Ok(())
}

/// The tables that `record` changes, in the order of their ids. Replay reports any that is missing.
fn tables_of(engine: &Engine, record: &Record<'_>) -> SmallVec<[Arc<TableState>; 2]> {
    let mut ids = SmallVec::<[ObjectId; 2]>::new();
    let mut add = |id| {
        if let Err(at) = ids.binary_search(&id) {
            ids.insert(at, id);
        }
    };
    for part in record.parts() {
        match *part {
            Record::Rows(changes) => changes.iter().for_each(|change| add(change.table)),
            Record::RemoveRange(table, _)
            | Record::Clear(table)
            | Record::DropTable(table)
            | Record::CreateIndex(table, _)
            | Record::DropIndex { table, .. }
            | Record::Load { table, .. } => add(table),
            _ => {}
        }
    }
    (ids.into_iter().filter_map(|id| engine.catalog.with_id(id))).collect()
}

fn one(engine: &Engine, record: &Record<'_>) -> Result<(), Fault> {
    let tables = tables_of(engine, record);
    let tables = SmallVec::<[_; 2]>::from_iter(tables.iter().map(|table| &**table));
    let closed = SmallVec::<[_; 2]>::from_iter(tables.iter().map(|table| table.gate.close()));
    let is_commit = matches!(
        record,
        Record::Rows(_) | Record::RemoveRange(..) | Record::Clear(_) | Record::Series(_)
    );
    // The other records take their own stamps.
    let bulk = is_commit.then(|| TableState::begin_bulk_change(&tables, &engine.clock));
    let replay = Replay {
        stamp: bulk.as_ref().map(|bulk| bulk.0),
        ..engine.replay()
    };
    let replayed =
        engine
            .log
            .or_poison(&tables, || match replay.replay_record(record.clone()) {
                Err(Fault::Other(error)) => Err(error),
                replayed => Ok(replayed),
            })?;
    // A series may have been found malformed half way.
    replayed.inspect_err(|_| {
        engine
            .log
            .poison(&tables, &"a record of the log is malformed")
    })?;
    let is_watched = tables.iter().any(|table| table.watchers.is_watched());
    if is_watched {
        notify(&tables, record);
    }
    drop((bulk, closed));
    for table in tables.iter().filter(|_| is_watched) {
        match record {
            Record::DropTable(_) => table.watchers.end(),
            _ => table.watchers.wake(),
        }
    }
    Ok(())
}

/// Queues a record for the watchers of its tables.
fn notify(tables: &[&TableState], record: &Record<'_>) {
    let (mut ranges, mut rows) = (BTreeMap::<_, RangeSet>::new(), Vec::new());
    for part in record.parts() {
        match *part {
            Record::Rows(changes) => rows.push(changes.0),
            Record::RemoveRange(table, keys) => {
                _ = ranges.entry(table).or_default().add(keys.into())
            }
            Record::Clear(table) => _ = ranges.entry(table).or_default().add(Span::default()),
            Record::Load { .. } => tables.iter().for_each(|table| table.watchers.queue_load()),
            _ => {}
        }
    }
    let removals = ranges
        .into_iter()
        .map(|(table, ranges)| Removal::new(table, ranges));
    let written = Written {
        changes: ChangeParts(&rows),
        removals: &Vec::from_iter(removals),
        is_load: false,
    };
    Notices::of(tables, &written).inspect(|notices| notices.queue(&written));
}
