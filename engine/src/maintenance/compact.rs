//! Gives space back, in steps short enough for readers and writers to go on between them.

use crate::commit::sweep_if;
use crate::concurrency::Timestamp;
use crate::error::Result;
use crate::format::ObjectId;
use crate::lifecycle::Engine;
use crate::model::Span;
use crate::store::{Need, TableState, Version, View};
use nought_indexes::{Direction, Heap};
use nought_pagecache::{Effort, Pages};
use std::sync::Arc;

pub(crate) fn compact(engine: &Engine) -> Result<()> {
    engine.log.writable()?;
    let tables = engine.catalog.tables();
    let versions = || {
        tables
            .iter()
            .filter(|table| table.check_valid().is_ok())
            .filter_map(|table| Some((table, Arc::clone(&*table.current().ok()?))))
    };
    for (table, version) in versions() {
        let (_, runs) = version.buffer.swept_and_total_runs();
        while table.has(&version)
            && version.buffer.swept_and_total_runs().0 < runs
            && sweep_if(&engine.log, table, Need::None)?
        {
            engine.checkpointer.after_commit();
        }
        table.check_valid()?;
        repack(engine, table, &version)?;
    }
    let mut turn = engine.checkpointer.turn()?;
    turn.run()?;
    // While a follower pins the old places of the images, moving them would only grow the file.
    if engine.checkpointer.pins.are_held() {
        return Ok(engine.cache().discard_free_space(Effort::Thorough)?);
    }
    for (_, version) in versions() {
        engine
            .cache()
            .lay_out(&version.base.store().file_order()?)?;
        for index in version.indexes.load_full().iter() {
            engine.cache().lay_out(&index.file_order()?)?;
        }
    }
    turn.run()?;
    let mut packing = engine.cache().begin_packing();
    while engine.cache().pack_some(&mut packing)? {
        engine.log.writable()?;
        turn.run()?;
    }
    turn.run()?;
    engine.checkpointer.release_memory();
    Ok(engine.cache().discard_free_space(Effort::Thorough)?)
}

/// Runs a step that changes pages and no contents, unless `version` has been replaced. It needs
/// no record: a checkpoint has all of it or none.
fn step<T>(
    engine: &Engine,
    table: &TableState,
    version: &Arc<Version>,
    work: impl FnOnce() -> Result<T>,
) -> Result<Option<T>> {
    let _no_other_writer = table.gate.close();
    engine.log.writable()?;
    if !table.has(version) {
        return Ok(None);
    }
    engine.log.apply_unlogged(table, work).map(Some)
}

fn repack(engine: &Engine, table: &TableState, version: &Arc<Version>) -> Result<()> {
    if let Some(heap) = version.base.heap() {
        empty_sparse_pages(engine, table, version, heap)?;
    }
    in_steps(
        engine,
        table,
        version,
        (None, version.base.store().pages()),
        |from| Ok(version.base.store().repack(from)?),
    )?;
    for index in version.indexes.load_full().iter() {
        in_steps(
            engine,
            table,
            version,
            (Some(index.definition.id), index.pages()),
            |from| {
                if index.is_dropped() {
                    Ok(None)
                } else {
                    index.repack(from)
                }
            },
        )?;
    }
    Ok(())
}

/// Runs `repack` on a table, or on its `index`, from the first key and again from each key that it
/// returns. Writers may add keys as fast as it passes them, so it stops at what was the last key, or
/// when it has had steps enough for the `pages` that there were.
fn in_steps(
    engine: &Engine,
    table: &TableState,
    version: &Arc<Version>,
    (index, pages): (Option<ObjectId>, &Pages),
    repack: impl Fn(&[u8]) -> Result<Option<Vec<u8>>>,
) -> Result<()> {
    let view = View::of_table(table, Timestamp::LATEST).ok();
    let view = view.and_then(|view| view.through(index));
    // A failure here shows in a step, unless the table or the index has been dropped.
    let last = view.and_then(|view| view.last_key(&Span::default(), Direction::Forward).ok()?);
    let mut from = Some(Vec::new());
    for _ in 0..=2 * pages.count() {
        let Some(key) = from.filter(|key| last.as_ref().is_none_or(|last| key[..] <= last[..]))
        else {
            break;
        };
        from = step(engine, table, version, || repack(&key))?.flatten();
    }
    Ok(())
}

fn empty_sparse_pages(
    engine: &Engine,
    table: &TableState,
    version: &Arc<Version>,
    heap: &Heap,
) -> Result<()> {
    let sparse = step(engine, table, version, || Ok(heap.take_sparse_pages()?))?;
    for page in sparse.into_iter().flatten() {
        step(engine, table, version, || {
            heap.rows_to_move(page)?
                .into_iter()
                .try_for_each(|row| version.move_row(row))?;
            Ok(heap.return_page(page)?)
        })?;
    }
    Ok(())
}
