//! Checks a whole database.

use super::Engine;
use crate::api::{CheckReport, Problem};
use crate::error::{Error, Result};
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

impl Engine {
    pub(crate) fn check(&self) -> Result<CheckReport> {
        self.open_for_reading()?;
        let mut report = CheckReport::default();
        let mut names = BTreeMap::new();
        let tables = self.catalog.lock().tables();
        for table in tables {
            self.check_table(&table, &mut report, &mut names)?;
        }

        let mut checkpointer = self.checkpointer.lock();
        self.open_for_reading()?;
        if let Some(log) = self.log.get() {
            self.check_files_in_place()?;
            self.finish_checkpoint(&mut checkpointer, log)?;
        }
        // A crash or a failure between the two writes leaves them apart until the next writable open.
        let may_differ = self.options.read_only || self.healthy().is_err();
        for error in checkpointer.durable.verify(&*self.data, may_differ)? {
            report.note(None, None, Err(error))?;
        }
        for (owner, error) in self.cache.verify()? {
            report.note(
                owner
                    .and_then(|owner| names.get(&owner))
                    .map(String::as_str),
                None,
                Err(error.into()),
            )?;
        }
        Ok(report)
    }

    fn check_table(
        &self,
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
        report.pages += version.pages().map(|pages| pages.count()).sum::<u64>();
        let store = version.rows.store();
        let checked = table.sound().and_then(|()| {
            if store.check()? != version.count() {
                return Err(store
                    .pages()
                    .corrupt(store.anchor().root, "the count of rows is wrong")
                    .into());
            }
            Ok(())
        });
        let is_sound = checked.is_ok();
        report.note(Some(&name), None, checked)?;
        for index in version.indexes.load_full().iter().filter(|_| is_sound) {
            report.pages += index.pages().count();
            report.note(
                Some(&name),
                Some(&index.definition.name),
                index.check(&version.rows),
            )?;
        }
        report.rows = report.rows.saturating_add(version.count());
        Ok(())
    }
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
            let table = db.engine().unwrap().catalog.lock().named(name).unwrap();
            table.current().unwrap().add_to_count(-1);
        }
        let report = db.check().unwrap();
        assert_eq!((report.problems.len(), report.rows), (2, u64::MAX));
    }
}
