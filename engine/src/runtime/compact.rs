//! Gives space back, in steps short enough for readers and writers to go on between them.

use super::Engine;
use crate::error::Result;
use crate::store::{TableState, Version};
use nought_indexes::Heap;
use nought_pagecache::Effort;
use std::sync::Arc;

impl Engine {
    pub(crate) fn compact(&self) -> Result<()> {
        self.open_for_writing()?;
        let tables = self.catalog.lock().tables();
        let versions = || {
            tables
                .iter()
                .filter(|table| table.sound().is_ok())
                .filter_map(|table| Some((table, Arc::clone(&*table.current().ok()?))))
        };
        for (table, version) in versions() {
            self.repack(table, &version)?;
        }
        let (mut checkpointer, log) = self.checkpointer()?;
        self.run_checkpoint(&mut checkpointer, log)?;
        for (_, version) in versions() {
            self.cache.lay_out(&version.rows.store().file_order()?)?;
            for index in version.indexes.load_full().iter() {
                self.cache.lay_out(&index.file_order()?)?;
            }
        }
        self.run_checkpoint(&mut checkpointer, log)?;
        let mut packing = self.cache.begin_packing();
        while self.cache.pack_some(&mut packing)? {
            self.open_for_writing()?;
            self.run_checkpoint(&mut checkpointer, log)?;
        }
        self.run_checkpoint(&mut checkpointer, log)?;
        Ok(self.cache.discard_free_space(Effort::Thorough)?)
    }

    /// Runs a step that changes pages and no contents, unless `version` has been replaced. It needs
    /// no record: a checkpoint has all of it or none.
    fn step<T>(
        &self,
        table: &TableState,
        version: &Arc<Version>,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<Option<T>> {
        let _no_other_writer = table.gate.close();
        let _no_checkpoint_begins = self.commits.enter();
        self.open_for_writing()?;
        if !table
            .current()
            .is_ok_and(|current| Arc::ptr_eq(&current, version))
        {
            return Ok(None);
        }
        self.or_poison(&[table], work).map(Some)
    }

    fn repack(&self, table: &TableState, version: &Arc<Version>) -> Result<()> {
        if let Some(heap) = version.rows.heap() {
            self.empty_sparse_pages(table, version, heap)?;
        }
        self.in_steps(table, version, |from| {
            Ok(version.rows.store().repack(from)?)
        })?;
        for index in version.indexes.load_full().iter() {
            self.in_steps(table, version, |from| {
                if index.is_dropped() {
                    Ok(None)
                } else {
                    index.repack(from)
                }
            })?;
        }
        Ok(())
    }

    /// Runs `repack` from the first key, and again from each key that it returns.
    fn in_steps(
        &self,
        table: &TableState,
        version: &Arc<Version>,
        repack: impl Fn(&[u8]) -> Result<Option<Vec<u8>>>,
    ) -> Result<()> {
        let mut from = Some(Vec::new());
        while let Some(key) = from {
            from = self.step(table, version, || repack(&key))?.flatten();
        }
        Ok(())
    }

    fn empty_sparse_pages(
        &self,
        table: &TableState,
        version: &Arc<Version>,
        heap: &Heap,
    ) -> Result<()> {
        let sparse = self.step(table, version, || Ok(heap.take_sparse_pages()?))?;
        for page in sparse.into_iter().flatten() {
            self.step(table, version, || {
                heap.rows_to_move(page)?
                    .into_iter()
                    .try_for_each(|row| version.move_row(row))?;
                Ok(heap.return_page(page)?)
            })?;
        }
        Ok(())
    }
}
