//! Gives out ids that never repeat.
//!
//! They are drawn in blocks, and the end of a block is durable before its first id is given. The rest
//! of a block is lost at a close or a crash, so blocks start small and grow.

use crate::error::{Error, Result};
use crate::format::Record;
use crate::model::Durability;
use crate::model::limits::ID_BOUND;
use crate::storage::CommitLog;
use crate::store::Catalog;
use parking_lot::Mutex;
use std::ops::{Range, RangeInclusive};

const BLOCK_SIZES: RangeInclusive<u64> = 32..=1 << 20;

#[derive(Default)]
pub(crate) struct Ids(Mutex<Block>);

#[derive(Default)]
struct Block {
    unused: Range<u64>,
    size: u64,
}

impl Ids {
    pub(crate) fn next(&self, log: &CommitLog, catalog: &Catalog) -> Result<u64> {
        log.writable()?;
        let mut block = self.0.lock();
        if let Some(id) = block.unused.next() {
            return Ok(id);
        }
        let size = (2 * block.size).clamp(*BLOCK_SIZES.start(), *BLOCK_SIZES.end());
        let first = catalog.last_drawn_id() + 1;
        let last = first + size - 1;
        if last >= ID_BOUND {
            return Err(Error::invalid("the database has run out of ids"));
        }
        let record = Record::DrawIds(last).encode();
        log.log_and_apply(&[], &[&record], Durability::Buffered, || {
            catalog.draw_ids(last);
            Ok(())
        })?;
        // Unlike a synced commit, this keeps damage to the record from passing for a torn write.
        log.flush()?;
        *block = Block {
            unused: first + 1..last + 1,
            size,
        };
        Ok(first)
    }
}
