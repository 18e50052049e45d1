//! Checks a whole database.

use crate::error::{Error, Result};
use crate::lifecycle::Engine;
use crate::model::{CheckReport, Problem};
use crate::store::TableState;
use nought_pagecache::Owner;
use std::collections::BTreeMap;

impl CheckReport {
    /// Notes damage, and passes any other error on.
    fn note(&mut self, table: Option<&str>, index: Option<&str>, result: Result<()>) -> Result<()> {
        let Err(Error::Corrupt {
            path,
            offset,
            reason,
        }) = result
        else {
            return result;
        };
        let is_known = |known: &Problem| known.offset == offset && known.reason == reason;
        if !self.problems.iter().rev().take(64).any(is_known) {
            let (table, index) = (table.map(String::from), index.map(String::from));
            self.problems.push(Problem {
                table,
                index,
                path,
                offset,
                reason,
            });
        }
        Ok(())
    }
}

pub(crate) fn check(engine: &Engine) -> Result<CheckReport> {
    let mut report = CheckReport::default();
    // The tables' checks count their pages. Damage to the map is reported below.
    engine.cache().map_damage()?;
    let mut names = BTreeMap::new();
    let tables = engine.catalog.tables();
    for table in tables {
        check_table(&table, &mut report, &mut names)?;
    }

    engine.checkpointer.while_still(|superblock_damage| {
        for error in superblock_damage {
            report.note(None, None, Err(error))?;
        }
        for (owner, error) in engine.cache().verify()? {
            let table = owner.and_then(|owner| names.get(&owner));
            report.note(table.map(String::as_str), None, Err(error.into()))?;
        }
        Ok(report)
    })
}

fn check_table(
    table: &TableState,
    report: &mut CheckReport,
    names: &mut BTreeMap<Owner, String>,
) -> Result<()> {
    let _no_writer = table.gate.close();
    let Ok(version) = table.current() else {
        return Ok(());
    };
    let name = table.name();
    names.extend(
        table
            .stored(&version)
            .owners()
            .map(|owner| (owner, name.clone())),
    );
    report.tables += 1;
    report.pages += version.base.pages().map(|pages| pages.count()).sum::<u64>();
    let run_pages = version.buffer.map_pages(|pages| pages.count());
    report.pages += run_pages.iter().sum::<u64>();
    let mut rows = version.buffer.known_count();
    let store = version.base.store();
    let checked = table.check_valid().and_then(|()| {
        if store.check()? != version.buffer.stored().0 {
            return Err(store
                .pages()
                .corrupt(store.anchor().root, "the count of rows is wrong")
                .into());
        }
        version.buffer.check()?;
        rows = version.count()?;
        Ok(())
    });
    let is_valid = checked.is_ok();
    report.note(Some(&name), None, checked)?;
    for index in version.indexes.load_full().iter().filter(|_| is_valid) {
        report.pages += index.all_pages().map(|pages| pages.count()).sum::<u64>();
        report.note(
            Some(&name),
            Some(&index.definition.name),
            index.check(&version.base),
        )?;
    }
    report.rows = report.rows.saturating_add(rows);
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::Db;

    #[test]
    fn counts_of_rows_that_are_too_large_to_add_are_reported() {
        let directory = tempfile::tempdir().unwrap();
        let db = Db::open(directory.path()).unwrap();
        for name in ["a", "b"] {
            db.table(name).unwrap();
            let table = db.engine().unwrap().catalog.named(name).unwrap();
            table.current().unwrap().buffer.add_to_count(-1);
        }
        let report = db.check().unwrap();
        assert_eq!((report.problems.len(), report.rows), (2, u64::MAX));
    }
}
