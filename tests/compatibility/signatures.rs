//! The parameters and the result of every function. The compiler is what checks them.
//!
//! Each function is given a type parameter with only its released bounds, so a tighter bound fails
//! to compile, as a changed type does.

#![allow(clippy::type_complexity, reason = "each type is the one under test")]

use nought::key::{self, Decode, DecodeError, Encode};
use nought::{
    Batch, CheckReport, Compression, Db, Durability, Error, Field, Index, IndexOptions, IoMode,
    Iter, Kind, Loader, Options, Readable, SalvageReport, Snapshot, Stats, Table, TableOptions,
    TableStats, Transaction, TypedIter, TypedTable, Value,
};
use std::borrow::{Borrow, Cow};
use std::ops::{Range, RangeBounds};
use std::path::Path;

type Result<T> = std::result::Result<T, Error>;
type Bytes = Vec<u8>;

#[test]
fn db() {
    fn check<P: AsRef<Path>, Q: AsRef<Path>>() {
        let _: fn(P) -> Result<Db> = Db::open;
        let _: fn(&Db, &str) -> Result<Table> = Db::table;
        let _: fn(&Db, &str, TableOptions) -> Result<Table> = Db::create_table;
        let _: fn(&Db, &str) -> Result<Option<Table>> = Db::open_table;
        let _: fn(&Db) -> Result<Vec<String>> = Db::table_names;
        let _: fn(&Db, &str, &str) -> Result<()> = Db::rename_table;
        let _: fn(&Db, &str) -> Result<bool> = Db::drop_table;
        let _: fn(&Db) -> Batch = Db::batch;
        let _: fn(&Db) -> Snapshot = Db::snapshot;
        let _: fn(&Db) -> Transaction = Db::begin;
        let _: fn(&Db) -> Result<()> = Db::flush;
        let _: fn(&Db) -> Result<()> = Db::checkpoint;
        let _: fn(&Db) -> Result<()> = Db::compact;
        let _: fn(&Db, P) -> Result<()> = Db::backup;
        let _: fn(&Db) -> Result<CheckReport> = Db::check;
        let _: fn(&Db) -> Stats = Db::stats;
        let _: fn(&Db) -> Result<()> = Db::close;
        let _: fn(P, Q) -> Result<SalvageReport> = nought::salvage;
        let _: fn(&CheckReport) -> bool = CheckReport::is_ok;
        let _: fn(&SalvageReport) -> bool = SalvageReport::is_ok;
    }
    check::<&str, &Path>();
}

#[test]
fn transact() {
    use std::result::Result;

    fn check<T, E: From<Error>, F: FnMut(&mut Transaction) -> Result<T, E>>() {
        let _: fn(&Db, F) -> Result<T, E> = Db::transact::<T, E>;
    }
    check::<(), Error, fn(&mut Transaction) -> nought::Result<()>>();
}

#[test]
fn options() {
    fn check<P: AsRef<Path>>() {
        let _: fn() -> Options = Options::new;
        let _: fn(Options, usize) -> Options = Options::cache_size;
        let _: fn(Options, Durability) -> Options = Options::durability;
        let _: fn(Options, IoMode) -> Options = Options::io;
        let _: fn(Options, bool) -> Options = Options::direct_io;
        let _: fn(Options, u64) -> Options = Options::log_limit;
        let _: fn(Options, bool) -> Options = Options::read_only;
        let _: fn(Options, bool) -> Options = Options::create;
        let _: fn(&Options, P) -> Result<Db> = Options::open;

        let _: fn() -> TableOptions = TableOptions::new;
        let _: fn(TableOptions, Kind) -> TableOptions = TableOptions::kind;
        let _: fn(TableOptions, Compression) -> TableOptions = TableOptions::compression;

        let _: fn(Field) -> IndexOptions = IndexOptions::new;
        let _: fn(IndexOptions, bool) -> IndexOptions = IndexOptions::unique;
        let _: fn(IndexOptions, Kind) -> IndexOptions = IndexOptions::kind;
        let _: fn(IndexOptions, Compression) -> IndexOptions = IndexOptions::compression;
    }
    check::<&str>();
}

#[test]
fn table() {
    fn check<K: AsRef<[u8]>, V: AsRef<[u8]>, R: RangeBounds<K>, I: IntoIterator<Item = K>>() {
        let _: fn(&Table) -> String = Table::name;
        let _: fn(&Table) -> Kind = Table::kind;
        let _: fn(&Table) -> Compression = Table::compression;
        let _: fn(&Table, K) -> Result<Option<Bytes>> = Table::get;
        let _: fn(&Table, K, &mut Bytes) -> Result<bool> = Table::get_into;
        let _: fn(&Table, I) -> Result<Vec<Option<Bytes>>> = Table::get_many::<K>;
        let _: fn(&Table, K) -> Result<bool> = Table::contains_key;
        let _: fn(&Table, K, V) -> Result<()> = Table::insert;
        let _: fn(&Table, K) -> Result<bool> = Table::remove;
        let _: fn(&Table, K, Option<&[u8]>, Option<&[u8]>) -> Result<bool> =
            Table::compare_and_swap;
        let _: fn(&Table, R) -> Result<u64> = Table::remove_range::<K, R>;
        let _: fn(&Table) -> Result<()> = Table::clear;
        let _: fn(&Table) -> Result<u64> = Table::len;
        let _: fn(&Table) -> Result<bool> = Table::is_empty;
        let _: fn(&Table) -> Result<Option<(Bytes, Bytes)>> = Table::first;
        let _: fn(&Table) -> Result<Option<(Bytes, Bytes)>> = Table::last;
        let _: fn(&Table) -> Iter = Table::iter;
        let _: fn(&Table, R) -> Iter = Table::range::<K, R>;
        let _: fn(&Table, K) -> Iter = Table::prefix;
        let _: fn(&Table) -> Loader = Table::loader;
        let _: fn(&Table, &str, IndexOptions) -> Result<Index> = Table::create_index;
        let _: fn(&Table, &str) -> Result<Option<Index>> = Table::index;
        let _: fn(&Table) -> Result<Vec<Index>> = Table::indexes;
        let _: fn(&Table, &str) -> Result<bool> = Table::drop_index;
        let _: fn(&Table) -> Result<TableStats> = Table::stats;
    }
    check::<&str, Bytes, Range<&str>, Vec<&str>>();
}

#[test]
fn index() {
    fn check<K: AsRef<[u8]>, R: RangeBounds<K>>() {
        let _: fn(&Index) -> &str = Index::name;
        let _: fn(&Index) -> &Field = Index::field;
        let _: fn(&Index) -> bool = Index::is_unique;
        let _: fn(&Index) -> Kind = Index::kind;
        let _: fn(&Index) -> Compression = Index::compression;
        let _: fn(&Index, K) -> Iter = Index::get;
        let _: fn(&Index) -> Iter = Index::iter;
        let _: fn(&Index, R) -> Iter = Index::range::<K, R>;
        let _: fn(&Index, K) -> Iter = Index::prefix;
        let _: fn(&Index) -> Result<TableStats> = Index::stats;
    }
    check::<&str, Range<&str>>();
}

#[test]
fn field() {
    fn check<P: AsRef<str>, R: RangeBounds<usize>>() {
        let _: fn() -> Field = Field::value;
        let _: fn(R) -> Field = Field::bytes;
        let _: fn(u8, usize) -> Field = Field::delimited;
        let _: fn(usize) -> Field = Field::tuple;
        let _: fn(P) -> Field = Field::json;
        let _: fn(P) -> Field = Field::json_number;
        let _: fn(&Field) -> bool = Field::is_typed;
        let _: fn(&Field) -> bool = Field::is_number;
    }
    check::<&str, Range<usize>>();
}

#[test]
fn iter() {
    let _: fn(&mut Iter) -> Option<Result<(Bytes, Bytes)>> = Iter::next;
    let _: fn(&mut Iter) -> Option<Result<(Bytes, Bytes)>> = Iter::next_back;
    let _: fn(&mut Iter) -> Option<Result<(&[u8], &[u8])>> = Iter::next_ref;
    let _: fn(&mut Iter) -> Option<Result<(&[u8], &[u8])>> = Iter::next_back_ref;
}

#[test]
fn batch_and_loader() {
    fn check<K: AsRef<[u8]>, V: AsRef<[u8]>>() {
        let _: fn(&mut Batch, &Table, K, V) = Batch::insert;
        let _: fn(&mut Batch, &Table, K) = Batch::remove;
        let _: fn(Batch) -> Result<()> = Batch::commit;
        let _: fn(Batch, Durability) -> Result<()> = Batch::commit_with;

        let _: fn(&mut Loader, K, V) -> Result<()> = Loader::insert;
        let _: fn(Loader) -> Result<()> = Loader::commit;
        let _: fn(Loader) -> Result<u64> = Loader::commit_and_count;
        let _: fn(Loader) -> Result<()> = Loader::replace;
    }
    check::<&str, Bytes>();
}

#[test]
fn snapshot() {
    fn check<S: Readable, K: AsRef<[u8]>, R: RangeBounds<K>, I: IntoIterator<Item = K>>() {
        let _: fn(&Snapshot, &S, K) -> S::Found = Snapshot::get::<S>;
        let _: fn(&Snapshot, &Table, K) -> Result<Option<Bytes>> = Snapshot::get;
        let _: fn(&Snapshot, &Index, K) -> Iter = Snapshot::get;
        let _: fn(&Snapshot, &Table, I) -> Result<Vec<Option<Bytes>>> = Snapshot::get_many::<K>;
        let _: fn(&Snapshot, &S, K) -> Result<bool> = Snapshot::contains_key;
        let _: fn(&Snapshot, &S) -> Iter = Snapshot::iter;
        let _: fn(&Snapshot, &S, R) -> Iter = Snapshot::range::<K, R>;
        let _: fn(&Snapshot, &S, K) -> Iter = Snapshot::prefix;
    }
    check::<Table, &str, Range<&str>, Vec<&str>>();
}

#[test]
fn transaction() {
    fn reads<S: Readable, K: AsRef<[u8]>, R: RangeBounds<K>, I: IntoIterator<Item = K>>() {
        let _: fn(&Transaction, &S, K) -> S::Found = Transaction::get::<S>;
        let _: fn(&Transaction, &Table, K) -> Result<Option<Bytes>> = Transaction::get;
        let _: fn(&Transaction, &Index, K) -> Iter = Transaction::get;
        let _: fn(&Transaction, &Table, I) -> Result<Vec<Option<Bytes>>> =
            Transaction::get_many::<K>;
        let _: fn(&Transaction, &S, K) -> Result<bool> = Transaction::contains_key;
        let _: fn(&Transaction, &S) -> Iter = Transaction::iter;
        let _: fn(&Transaction, &S, R) -> Iter = Transaction::range::<K, R>;
        let _: fn(&Transaction, &S, K) -> Iter = Transaction::prefix;
    }
    fn writes<K: AsRef<[u8]>, V: AsRef<[u8]>>() {
        let _: fn(&mut Transaction, &Table, K, V) -> Result<()> = Transaction::insert;
        let _: fn(&mut Transaction, &Table, K) -> Result<()> = Transaction::remove;
        let _: fn(Transaction) -> Result<()> = Transaction::commit;
        let _: fn(Transaction, Durability) -> Result<()> = Transaction::commit_with;
    }
    reads::<Index, &str, Range<&str>, Vec<&str>>();
    writes::<&str, Bytes>();
}

#[test]
fn typed_table() {
    fn whole<K: Encode + Decode, V: Value, R: RangeBounds<K>, P: Encode + ?Sized>() {
        let _: fn(&Table) -> TypedTable<K, V> = Table::typed::<K, V>;
        let _: fn(&TypedTable<K, V>) -> &Table = TypedTable::table;
        let _: fn(&TypedTable<K, V>) -> Result<u64> = TypedTable::len;
        let _: fn(&TypedTable<K, V>) -> Result<bool> = TypedTable::is_empty;
        let _: fn(&TypedTable<K, V>) -> Result<Option<(K, V)>> = TypedTable::first;
        let _: fn(&TypedTable<K, V>) -> Result<Option<(K, V)>> = TypedTable::last;
        let _: fn(&TypedTable<K, V>) -> TypedIter<K, V> = TypedTable::iter;
        let _: fn(&TypedTable<K, V>, R) -> TypedIter<K, V> = TypedTable::range;
        let _: fn(&TypedTable<K, V>, &P) -> TypedIter<K, V> = TypedTable::prefix::<P>;
    }
    fn by_key<K: Encode + Decode + Borrow<Q>, V: Value, Q: Encode + ?Sized>() {
        let _: fn(&TypedTable<K, V>, &Q, &V) -> Result<()> = TypedTable::insert::<Q>;
        let _: fn(&TypedTable<K, V>, &Q) -> Result<Option<V>> = TypedTable::get::<Q>;
        let _: fn(&TypedTable<K, V>, &Q) -> Result<bool> = TypedTable::contains_key::<Q>;
        let _: fn(&TypedTable<K, V>, &Q) -> Result<bool> = TypedTable::remove::<Q>;
    }
    fn rows<K: Decode, V: Value>() {
        let _: fn(&mut TypedIter<K, V>) -> Option<Result<(K, V)>> = TypedIter::next;
        let _: fn(&mut TypedIter<K, V>) -> Option<Result<(K, V)>> = TypedIter::next_back;
    }
    whole::<u8, String, Range<u8>, str>();
    by_key::<String, Bytes, str>();
    rows::<u8, String>();
}

#[test]
fn key() {
    use std::result::Result;

    fn check<E: Encode + ?Sized, D: Decode, R: Into<Cow<'static, str>>>() {
        let _: fn(&E) -> Bytes = key::encode::<E>;
        let _: fn(&[u8]) -> Result<D, DecodeError> = key::decode::<D>;
        let _: fn(&E, &mut Bytes) = E::encode;
        let _: fn(&mut &[u8]) -> Result<D, DecodeError> = D::decode;
        let _: fn(R) -> DecodeError = DecodeError::new;
    }
    check::<str, u8, String>();
}
