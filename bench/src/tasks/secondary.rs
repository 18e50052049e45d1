//! The cost of a secondary index, built from sorted entries in every engine.

use crate::check::{self, Totals, ensure};
use crate::data::{FIELD_START, Record};
use crate::engines::{self, C0, Nought};
use crate::job::Job;
use crate::measure::Bench;
use crate::store::{AMPLE_CACHE, Store};
use crate::{Result, os};
use nought::{Field, IndexOptions};

const ON_DISK: &str = "index bytes per row, on disk";
const IN_MEMORY: &str = "index bytes per row, in memory";

/// An index of the job's kind, on a table of the default kind.
pub fn built_in(bench: &Bench) -> Result {
    let job = &bench.job;
    let store = Nought::open(
        &Job {
            engine: C0.to_owned(),
            ..job.clone()
        },
        AMPLE_CACHE,
    )?;
    bench.load(&store)?;
    let options = IndexOptions::new(Field::bytes(FIELD_START..)).kind(engines::kind(&job.engine)?);
    let index = store.table.create_index("by_field", options)?;
    store.db.checkpoint()?;

    let (mut rows, mut previous, mut found) = (index.iter(), Record::default(), Totals::default());
    while let Some(row) = rows.next_ref() {
        let (key, value) = row?;
        let field = value.get(FIELD_START..).ok_or("a row is too short")?;
        ensure(
            (&previous.value[..], &previous.key[..]) < (field, key),
            "the index is out of order",
        )?;
        key.clone_into(&mut previous.key);
        field.clone_into(&mut previous.value);
        found.add(key, value);
    }
    ensure(found == Totals::of(bench), "the index gave the wrong rows")?;

    let stats = index.stats()?;
    job.emit_per_row(ON_DISK, stats.disk_bytes);
    job.emit_per_row(IN_MEMORY, stats.memory_bytes);
    super::abandon(store)
}

/// The index as a user keeps it: a store whose keys are the field, a zero and the primary key.
pub fn by_hand<S: Store>(bench: &Bench) -> Result {
    let job = &bench.job;
    let mut entries = Vec::from_iter((0..job.rows).map(|number| {
        let row = bench.data.record(number);
        [&row.value[FIELD_START..], &[0], &row.key].concat()
    }));
    entries.sort_unstable();
    let mut store = S::open(job, AMPLE_CACHE)?;
    bench.write(&store, 0..job.rows, |number, record| {
        record.key.clone_from(&entries[number])
    })?;
    store.compact()?;

    let mut expected = Totals::default();
    entries.iter().for_each(|entry| expected.add(entry, &[]));
    ensure(
        check::scan_all(&store, |_| ())? == expected,
        "the index has the wrong entries",
    )?;

    let cached_bytes = store.cached_bytes()?;
    store.close()?;
    job.emit_per_row(ON_DISK, os::disk_bytes(&job.dir)?);
    job.emit_per_row(IN_MEMORY, cached_bytes);
    Ok(())
}
