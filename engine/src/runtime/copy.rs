//! Backup and salvage. Both build a database beside its final path and then rename it there, so a
//! copy that is cut short is never taken for a whole one.

use super::forgiving::Forgiving;
use super::recovery::Fault;
use super::{Engine, Medium};
use crate::api::{Loss, Options, SalvageReport};
use crate::concurrency::Epoch;
use crate::error::{Error, Result};
use crate::format::{IndexDefinition, ObjectId, Record};
use crate::range::Span;
use crate::store::{Merged, Nothing, Pairs, TableState, Version, View, scan_all};
use nought_indexes::{Direction, Sorter, Store};
use nought_wal::Reader;
use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;
use std::{fs, io};

const CACHE_BYTES: usize = 8 << 20;

/// Has `fill` put tables in a new database, which then appears at `path`.
fn write_copy<T>(
    path: &Path,
    options: Options,
    fill: impl FnOnce(&Engine) -> Result<T>,
) -> Result<T> {
    let failed =
        |action| move |cause: io::Error| Error::from(nought_disk::Error::new(action, path, cause));
    if path.exists() && !fs::read_dir(path).is_ok_and(|mut entries| entries.next().is_none()) {
        let what = format!(
            "{} already exists; name an empty or absent directory",
            path.display()
        );
        return Err(Error::AlreadyExists { what });
    }
    let path = &fs::canonicalize(path)
        .or_else(|_| std::path::absolute(path))
        .map_err(failed("find"))?;
    let parent = path.parent().unwrap_or(path);
    if let (Ok(inner), Ok(outer)) = (fs::metadata(path), fs::metadata(parent))
        && inner.dev() != outer.dev()
    {
        return Err(Error::invalid(format!(
            "{} is a mount point; name a directory inside it",
            path.display()
        )));
    }
    // Missing parents are made last, so that a failure leaves none behind.
    let existing = parent.ancestors().find(|ancestor| ancestor.exists());
    let existing = existing.unwrap_or(parent);
    let staging = tempfile::Builder::new()
        .prefix(".nought-partial-")
        .tempdir_in(existing)
        .map_err(failed("create"))?;
    let copy = Engine::open(Medium::directory(staging.path(), &options)?, options)?;
    let filled = fill(&copy)?;
    copy.checkpoint()?;
    copy.finish_closing()?;
    fs::create_dir_all(parent).map_err(failed("create"))?;
    fs::rename(staging.path(), path).map_err(failed("create"))?;
    let _renamed = staging.keep();
    for changed in parent
        .ancestors()
        .take_while(|ancestor| ancestor.starts_with(existing))
    {
        fs::File::open(changed)
            .and_then(|directory| directory.sync_all())
            .map_err(failed("sync"))?;
    }
    Ok(filled)
}

impl Engine {
    /// Gives a copy a table with the identity of one in its source.
    fn adopt(&self, like: &TableState, name: &str, version: Version) {
        let mut catalog = self.catalog.lock();
        version
            .definitions()
            .iter()
            .for_each(|index| catalog.reserve(index.id));
        catalog.add(&TableState::new(like.id, name, like.options, version));
    }

    pub(crate) fn backup(&self, path: &Path) -> Result<()> {
        struct Open<'a>(&'a Engine, Epoch);
        impl Drop for Open<'_> {
            fn drop(&mut self) {
                self.0.clock.close_snapshot(self.1);
            }
        }
        self.open_for_reading()?;
        let (snapshot, tables) = {
            let _names = self.names.lock();
            let tables = self.catalog.lock().tables();
            (
                Open(self, self.clock.open_snapshot()),
                Vec::from_iter(tables.into_iter().map(|table| (table.name(), table))),
            )
        };
        let mut views = Vec::new();
        for (_, table) in &tables {
            let view = View::of_table(table, snapshot.1)?;
            views.push((view.definitions(), view));
        }
        write_copy(
            path,
            Options::new().io(self.options.io).cache_size(CACHE_BYTES),
            |copy| {
                for ((name, table), (indexes, view)) in tables.iter().zip(views) {
                    let mut no_more = Nothing;
                    let mut rows = Merged::new(Pairs::new(&view, Span::default()), &mut no_more);
                    let built = copy.build_version(name, table.options, &mut rows, indexes);
                    copy.adopt(table, name, rows.finish().and(built)?);
                }
                self.open_for_reading()
            },
        )
    }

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
    write_copy(path, Options::new().cache_size(8 * CACHE_BYTES), |copy| {
        let mut losses = Vec::new();
        for error in source.cache.map_damage() {
            as_loss(
                Err(error.clone().into()),
                None,
                "some pages cannot be found",
                &mut losses,
            )?;
        }
        let mut indexes = BTreeMap::<ObjectId, Vec<IndexDefinition>>::new();
        let tables = source.catalog.lock().tables();
        for table in tables {
            copy.rescue(&table, &mut losses)?;
            indexes.insert(table.id, table.current()?.definitions());
        }
        let durable = source.checkpointer.lock().durable;
        let replayed = Reader::open(
            Arc::clone(&source.medium.disk),
            durable.log,
            durable.position,
        )
        .map_err(Error::from)
        .and_then(|mut reader| {
            copy.replay_with(&mut reader, &durable, |record| {
                if let Record::DropIndex { table, index } = record {
                    indexes
                        .entry(table)
                        .or_default()
                        .retain(|definition| definition.id != index);
                }
            })
        });
        as_loss(
            replayed.map(drop),
            None,
            "later commits are lost",
            &mut losses,
        )?;

        let mut report = SalvageReport::default();
        let tables = copy.catalog.lock().tables();
        for table in tables {
            let (version, name) = (table.current()?, table.name());
            for definition in indexes.remove(&table.id).unwrap_or_default() {
                copy.catalog.lock().reserve(definition.id);
                let what = format!("index {:?} is left out", definition.name);
                let built = version.build_index(&name, definition, copy.medium.sort_bytes);
                as_loss(
                    built.and_then(|index| table.add_index(&copy.clock, index)),
                    Some(&name),
                    &what,
                    &mut losses,
                )?;
            }
            report.tables += 1;
            report.rows += version.count();
        }
        let unreadable = disk.failures().into_iter();
        losses.extend(unreadable.map(|reason| Loss {
            table: None,
            reason,
        }));
        report.losses = losses;
        Ok(report)
    })
}
