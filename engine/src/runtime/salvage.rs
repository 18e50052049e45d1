//! Copies what is readable in a damaged database, and lists the rest as losses.

use super::copy::write_copy;
use super::forgiving::Forgiving;
use super::recovery::Fault;
use super::{Engine, Medium};
use crate::api::{Loss, Options, SalvageReport};
use crate::error::{Error, Result};
use crate::format::{IndexDefinition, ObjectId, Record};
use crate::range::Span;
use crate::store::{TableState, scan_all};
use nought_indexes::{Direction, Sorter, Store};
use nought_wal::Reader;
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

const CACHE_BYTES: usize = 64 << 20;

/// The indexes to build, by the id of their table.
type Indexes = BTreeMap<ObjectId, Vec<IndexDefinition>>;

impl Engine {
    /// Copies the rows that can be read from the pages of `table`, without its indexes.
    fn rescue(&self, table: &TableState, losses: &mut Vec<Loss>) -> Result<()> {
        let (version, name) = (table.current()?, table.name());
        let mut sorter = Sorter::new(&self.cache, self.medium.sort_bytes);
        let mut sorted = Ok(());
        let mut lose = |reason: String| {
            losses.push(Loss {
                table: Some(name.clone()),
                reason,
            })
        };
        version.rows.store().salvage(&mut |pair| match pair {
            Ok((key, value)) if sorted.is_ok() && table.check_limits(key, value).is_ok() => {
                sorted = sorter.push(key, value)
            }
            Ok(_) => {}
            Err(error) => lose(error.to_string()),
        });
        sorted?;
        let rescued =
            self.build_version(&name, table.options, &mut sorter.finish()?, Vec::new())?;
        if let Some(missing @ 1..) = version.count().checked_sub(rescued.count()) {
            lose(format!(
                "{missing} of {} rows could not be read",
                version.count()
            ));
        }
        self.adopt(table, &name, rescued);
        let aside = table.aside.lock();
        let Some(aside) = &*aside else { return Ok(()) };
        let scan = |range: nought_indexes::KeyRange<'_>, out: &mut _| {
            Ok(aside.records.scan(range, Direction::Forward, out)?)
        };
        let replayed = scan_all(Span::default(), scan, |_, bytes| {
            match Record::decode(bytes)
                .map_err(Fault::Record)
                .and_then(|record| self.replay_record(record))
            {
                Err(Fault::Record(reason)) => {
                    Err(Error::corrupt(&aside.path, aside.offset, reason.0))
                }
                Err(Fault::Other(error)) => Err(error),
                Ok(()) => Ok(()),
            }
        });
        as_loss(replayed, Some(&name), "later commits are lost", losses)
    }

    /// Replays the log of `source` on its copy. The indexes that the log drops leave `indexes`.
    fn replay_log_of(&self, source: &Self, indexes: &mut Indexes) -> Result<()> {
        let durable = source.checkpointer.lock().durable;
        let disk = Arc::clone(&source.medium.disk);
        let mut reader = Reader::open(disk, durable.log, durable.position)?;
        let replayed = self.replay_with(&mut reader, &durable, |record| {
            if let Record::DropIndex { table, index } = record {
                let definitions = indexes.entry(table).or_default();
                definitions.retain(|definition| definition.id != index);
            }
        });
        replayed.map(drop)
    }

    /// Builds an index of a table of the copy, unless its rows no longer allow it.
    fn rebuild_index(
        &self,
        table: &TableState,
        definition: IndexDefinition,
        losses: &mut Vec<Loss>,
    ) -> Result<()> {
        let (version, name) = (table.current()?, table.name());
        self.catalog.lock().reserve(definition.id);
        let what = format!("index {:?} is left out", definition.name);
        let built = version.build_index(&name, definition, self.medium.sort_bytes);
        let added = built.and_then(|index| table.add_index(&self.clock, index));
        as_loss(added, Some(&name), &what, losses)
    }
}

/// Turns damage, or a constraint that lost commits have broken, into a loss.
fn as_loss(
    result: Result<()>,
    table: Option<&str>,
    what: &str,
    losses: &mut Vec<Loss>,
) -> Result<()> {
    let cause = match result {
        Err(Error::Corrupt {
            path,
            offset,
            reason,
        }) => format!("{} is damaged at offset {offset}: {reason}", path.display()),
        Err(error @ (Error::UniqueViolation { .. } | Error::KeyTooLarge { .. })) => {
            error.to_string()
        }
        other => return other,
    };
    losses.push(Loss {
        table: table.map(String::from),
        reason: format!("{what}: {cause}"),
    });
    Ok(())
}

/// Rescues the rows of the last checkpoint, replays the log on the copy, and rebuilds the indexes.
pub(crate) fn salvage(mut medium: Medium, options: Options, path: &Path) -> Result<SalvageReport> {
    let disk = Arc::new(Forgiving::new(medium.disk));
    medium.disk = disk.clone();
    let (source, _) = Engine::open_checkpoint(medium, options)?;
    write_copy(path, Options::new().cache_size(CACHE_BYTES), |copy| {
        let mut report = SalvageReport::default();
        let losses = &mut report.losses;
        for error in source.cache.map_damage() {
            let damage = Err(error.clone().into());
            as_loss(damage, None, "some pages cannot be found", losses)?;
        }
        let mut indexes = Indexes::new();
        let tables = source.catalog.lock().tables();
        for table in tables {
            copy.rescue(&table, losses)?;
            indexes.insert(table.id, table.current()?.definitions());
        }
        let replayed = copy.replay_log_of(&source, &mut indexes);
        as_loss(replayed, None, "later commits are lost", losses)?;

        let tables = copy.catalog.lock().tables();
        for table in tables {
            for definition in indexes.remove(&table.id).unwrap_or_default() {
                copy.rebuild_index(&table, definition, losses)?;
            }
            report.tables += 1;
            report.rows += table.current()?.count();
        }
        let unreadable = disk.failures().into_iter();
        losses.extend(unreadable.map(|reason| Loss {
            table: None,
            reason,
        }));
        Ok(report)
    })
}
