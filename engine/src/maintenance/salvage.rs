//! Copies what is readable in a damaged database, and lists the rest as losses.

use super::copy::{adopt, write_copy};
use super::salvage_disk::SalvageDisk;
use crate::commit::sweep_if;
use crate::error::{Error, Result};
use crate::format::{IndexDefinition, ObjectId, Record};
use crate::lifecycle::Engine;
use crate::model::{Loss, Options, SalvageReport, Span};
use crate::recovery::Fault;
use crate::storage::Environment;
use crate::store::{Need, TableState, decode_entry, scan_all};
use nought_indexes::{Direction, Store};
use nought_wal::Reader;
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

const CACHE_BYTES: usize = 64 << 20;

/// The ids that a lost log may have drawn. So many would take 7 GB of log with no checkpoint.
const UNKNOWN_IDS: u64 = 1 << 48;

/// The indexes to build, by the id of their table.
type Indexes = BTreeMap<ObjectId, Vec<IndexDefinition>>;

/// Copies the rows that can be read from the pages of `table`, without its indexes.
fn rescue(copy: &Engine, table: &TableState, losses: &mut Vec<Loss>) -> Result<()> {
    let (version, name) = (table.current()?, table.name());
    let mut sorter = copy.catalog.sorter();
    let mut sorted = Ok(());
    let mut lose = |reason: String| {
        losses.push(Loss {
            table: Some(name.clone()),
            reason,
        })
    };
    version.base.store().salvage(&mut |pair| match pair {
        Ok((key, value)) if sorted.is_ok() && table.check_limits(key, value).is_ok() => {
            sorted = sorter.push(key, value)
        }
        Ok(_) => {}
        Err(error) => lose(error.to_string()),
    });
    sorted?;
    let rescued =
        copy.catalog
            .build_version(&name, table.options, &mut sorter.finish()?, Vec::new())?;
    let (expected, found) = (version.buffer.stored().0, rescued.count()?);
    if let Some(missing @ 1..) = expected.checked_sub(found) {
        lose(format!("{missing} of {expected} rows could not be read"));
    }
    // The runs go oldest first, so that the last write to a key wins.
    let mut applied = Ok(());
    version.buffer.map_runs(|run| {
        run.salvage(&mut |entry| match entry {
            Ok((key, stored)) if applied.is_ok() && key.len() <= table.max_key() => {
                let added = rescued.base.write(key, decode_entry(stored));
                applied = added.map(|added| rescued.buffer.add_to_count(added));
            }
            Ok(_) => {}
            Err(error) => lose(format!("some recent writes are lost: {error}")),
        })
    });
    applied?;
    adopt(copy, table, &name, rescued);
    let aside = table.aside.lock();
    let Some(aside) = &*aside else { return Ok(()) };
    let scan = |range: nought_indexes::KeyRange<'_>, out: &mut _| {
        Ok(aside.records.scan(range, Direction::Forward, out)?)
    };
    let replayed = scan_all(Span::default(), scan, |_, bytes| {
        match Record::decode(bytes)
            .map_err(Fault::Record)
            .and_then(|record| copy.replay().replay_record(record))
        {
            Err(Fault::Record(reason)) => Err(Error::corrupt(&aside.path, aside.offset, reason.0)),
            Err(Fault::Other(error)) => Err(error),
            Ok(()) => Ok(()),
        }
    });
    as_loss(replayed, Some(&name), "later commits are lost", losses)
}

/// Replays the log of `source` on its copy. What it does to indexes is done to `indexes` instead.
fn replay_log_of(copy: &Engine, source: &Engine, indexes: &mut Indexes) -> Result<()> {
    let durable = source.checkpointer.durable();
    let disk = Arc::clone(&source.environment.disk);
    let mut reader = Reader::open(disk, durable.log, durable.position)?;
    let replayed = copy.replay().run(&mut reader, &durable, |record| {
        match record {
            Record::CreateIndex(table, definition) => {
                indexes.entry(*table).or_default().push(definition.clone())
            }
            Record::DropIndex { table, index } => {
                (indexes.entry(*table).or_default()).retain(|definition| definition.id != *index)
            }
            _ => return true,
        }
        false
    });
    replayed.map(drop)
}

/// Builds an index of a table of the copy, unless its rows no longer allow it.
fn rebuild_index(
    copy: &Engine,
    table: &TableState,
    definition: IndexDefinition,
    losses: &mut Vec<Loss>,
) -> Result<()> {
    let (version, name) = (table.current()?, table.name());
    copy.catalog.reserve(definition.id);
    let what = format!("index {:?} is left out", definition.name);
    let built = copy.catalog.build_index(&name, &version, definition);
    let added = built.and_then(|index| table.add_index(&copy.clock, index));
    as_loss(added, Some(&name), &what, losses)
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
pub(crate) fn salvage(
    mut environment: Environment,
    options: Options,
    path: &Path,
) -> Result<SalvageReport> {
    let disk = Arc::new(SalvageDisk::new(environment.disk));
    environment.disk = disk.clone();
    let (source, _) = Engine::open_checkpoint(environment, options)?;
    write_copy(path, Options::new().cache_size(CACHE_BYTES), |copy| {
        let mut report = SalvageReport::default();
        let losses = &mut report.losses;
        for error in source.cache().map_damage()? {
            let damage = Err(error.into());
            as_loss(damage, None, "some pages cannot be found", losses)?;
        }
        let mut indexes = Indexes::new();
        let tables = source.catalog.tables();
        for table in tables {
            rescue(copy, &table, losses)?;
            indexes.insert(table.id, table.current()?.definitions());
        }
        let replayed = replay_log_of(copy, &source, &mut indexes);
        as_loss(replayed, None, "later commits are lost", losses)?;
        (copy.catalog).draw_ids(source.catalog.last_drawn_id() + UNKNOWN_IDS);

        let tables = copy.catalog.tables();
        for table in tables {
            while table.current()?.buffer.has_runs() && sweep_if(&copy.log, &table, Need::None)? {}
            table.check_valid()?;
            for definition in indexes.remove(&table.id).unwrap_or_default() {
                rebuild_index(copy, &table, definition, losses)?;
            }
            report.tables += 1;
            report.rows += table.current()?.count()?;
        }
        let unreadable = disk.failures().into_iter();
        losses.extend(unreadable.map(|reason| Loss {
            table: None,
            reason,
        }));
        Ok(report)
    })
}
