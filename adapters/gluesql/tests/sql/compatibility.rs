//! The types that programs written against a release rely on. The compiler checks them.
//!
//! These tests are frozen: if one stops compiling, mend the library.

use gluesql_core::error::{Error, Result};
use gluesql_core::store::{GStore, GStoreMut, Planner};
use nought::{Db, Options};
use nought_gluesql::{NoughtStorage, is_conflict};
use std::fmt::Debug;
use std::path::Path;

#[test]
fn functions_keep_their_signatures() {
    fn check<P: AsRef<Path>>() {
        let _: fn(P) -> Result<NoughtStorage> = NoughtStorage::open;
        let _: fn(P, Options) -> Result<NoughtStorage> = NoughtStorage::open_with;
        let _: fn(&NoughtStorage) -> NoughtStorage = NoughtStorage::session;
        let _: fn(&NoughtStorage) -> &Db = NoughtStorage::db;
        let _: fn(&Error) -> bool = is_conflict;
        let _: fn(&nought_gluesql::gluesql_core::error::Error) -> bool = is_conflict;
    }
    check::<&str>();
}

#[test]
fn the_storage_keeps_its_traits() {
    fn check<T: GStore + GStoreMut + Planner + Debug + Send + Sync + Unpin + 'static>() {}
    check::<NoughtStorage>();
}
