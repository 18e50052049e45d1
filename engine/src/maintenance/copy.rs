//! Copies of a database. Each is built beside its final path and then renamed there, so one that is
//! cut short is never taken for a whole one.

use super::staging;
use crate::concurrency::Timestamp;
use crate::error::{Error, Result};
use crate::format::{DATA_FILE, PARTIAL_DATA_FILE};
use crate::lifecycle::Engine;
use crate::model::{Options, Span};
use crate::store::{Merged, NoRows, Pairs, TableState, Version, View};
use std::path::Path;
use std::{fs, io};

const CACHE_BYTES: usize = 8 << 20;

/// Has `fill` put tables in a new database, which then appears at `path`.
pub(super) fn write_copy<T>(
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
    if nought_disk::is_mount_point(path) {
        return Err(Error::invalid(format!(
            "{} is a mount point; name a directory inside it",
            path.display()
        )));
    }
    // Missing parents are made last, so that a failure leaves none behind.
    let existing = parent.ancestors().find(|ancestor| ancestor.exists());
    let existing = existing.unwrap_or(parent);
    let (staging, environment) = staging::create(existing, &options)?;
    // The copy replaces any empty directory at `path`, and must be no easier to read than that was.
    if path.exists() {
        nought_disk::copy_permissions(path, staging.path()).map_err(failed("create"))?;
    }
    let directory = environment
        .directory
        .clone()
        .expect("a copy has a real directory");
    let copy = Engine::open(environment, options)?;
    let filled = fill(&copy)?;
    copy.checkpointer.checkpoint()?;
    copy.close()?;
    copy.environment.disk.rename(PARTIAL_DATA_FILE, DATA_FILE)?;
    copy.environment.disk.sync()?;
    fs::create_dir_all(parent).map_err(failed("create"))?;
    // Windows does not rename a directory in which a file is open.
    drop(copy);
    directory.move_to(path).map_err(failed("create"))?;
    let _renamed = staging.keep();
    for changed in parent
        .ancestors()
        .take_while(|ancestor| ancestor.starts_with(existing))
    {
        nought_disk::sync_directory(changed).map_err(failed("sync"))?;
    }
    Ok(filled)
}

/// Gives a copy a table with the identity of one in its source.
pub(super) fn adopt(engine: &Engine, like: &TableState, name: &str, version: Version) {
    let catalog = &engine.catalog;
    version
        .definitions()
        .iter()
        .for_each(|index| catalog.reserve(index.id));
    catalog.add(&TableState::new(like.id, name, like.options, version));
}

/// Copies one moment of every table, and builds its indexes anew. `open_snapshot` returns the
/// timestamp of a new snapshot, and what keeps that open. `last_drawn_id` is asked at the end.
pub(crate) fn backup<S>(
    engine: &Engine,
    open_snapshot: impl FnOnce() -> (Timestamp, S),
    last_drawn_id: impl FnOnce() -> Result<u64>,
    path: &Path,
) -> Result<()> {
    let ((timestamp, _snapshot), tables) = engine.schema.with_names_fixed(|| {
        let named = (engine.catalog.tables().into_iter()).map(|table| (table.name(), table));
        let tables = Vec::from_iter(named);
        (open_snapshot(), tables)
    });
    let mut views = Vec::new();
    for (_, table) in &tables {
        let view = View::of_table(table, timestamp)?;
        views.push((view.definitions(), view));
    }
    let options = Options::new().io(engine.options.io).cache_size(CACHE_BYTES);
    write_copy(path, options, |copy| {
        for ((name, table), (indexes, view)) in tables.iter().zip(views) {
            let mut no_more = NoRows;
            let mut rows = Merged::new(Pairs::new(&view, Span::default()), &mut no_more);
            let built = copy
                .catalog
                .build_version(name, table.options, &mut rows, indexes);
            adopt(copy, table, name, rows.finish().and(built)?);
        }
        copy.catalog.draw_ids(last_drawn_id()?);
        engine.health.check_open()
    })
}
