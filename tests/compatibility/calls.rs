//! Calls that lean on coercion, on inference, or on the names that `use nought::*` brings.

use crate::open;
use nought::key::{self, Decode, DecodeError, Encode};
use nought::*;
use std::ops::{Bound, Deref};
use std::rc::Rc;
use std::sync::{Arc, Mutex};

/// An application's own type around a handle.
struct Wrapper<T>(T);

impl<T> Deref for Wrapper<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

fn keys(rows: Iter) -> String {
    let bytes = rows.flat_map(|row| row.unwrap().0);
    String::from_utf8(bytes.collect()).unwrap()
}

#[test]
fn a_table_parameter_takes_whatever_dereferences_to_a_table() -> Result<()> {
    fn check(db: &Db, table: impl Deref<Target = Table>) -> Result<()> {
        let mut batch = db.batch();
        batch.insert(&table, "a", "1");
        batch.remove(&table, "b");
        batch.commit()?;
        let expected = [Some(b"1".to_vec()), None];
        assert_eq!(db.snapshot().get_many(&table, ["a", "b"])?, expected);
        let mut transaction = db.begin();
        assert_eq!(transaction.get_many(&table, ["a", "b"])?, expected);
        transaction.remove(&table, "a")?;
        transaction.insert(&table, "b", "2")?;
        transaction.commit()?;
        assert_eq!(keys(table.iter()), "b");
        Ok(())
    }

    let (_directory, db) = open();
    let table = db.table("t")?;
    check(&db, &table)?;
    check(&db, Arc::new(table.clone()))?;
    check(&db, Rc::new(table.clone()))?;
    check(&db, Wrapper(table.clone()))?;
    check(&db, Mutex::new(table).lock().unwrap())
}

#[test]
fn a_name_takes_whatever_dereferences_to_a_string() -> Result<()> {
    let (_directory, db) = open();
    let (old, new) = (Wrapper("old".to_owned()), Wrapper("new".to_owned()));
    let table = db.create_table(&old, TableOptions::new())?;
    table.create_index(&old, IndexOptions::new(Field::value()))?;
    assert!(table.index(&old)?.is_some() && table.drop_index(&old)?);
    db.rename_table(&old, &new)?;
    assert_eq!(db.table(&new)?.name(), "new");
    assert!(db.open_table(&old)?.is_none() && db.drop_table(&new)?);
    Ok(())
}

#[test]
fn snapshots_and_transactions_read_through_pointers() -> Result<()> {
    let (_directory, db) = open();
    let table = Arc::new(db.table("t")?);
    let index = Box::new(table.create_index("i", IndexOptions::new(Field::value()))?);
    table.insert("k", "v")?;
    let (snapshot, transaction) = (db.snapshot(), db.begin());
    assert_eq!(snapshot.get(&table, "k")?.unwrap(), b"v");
    assert_eq!(transaction.get(&table, "k")?.unwrap(), b"v");
    let scans = [snapshot.get(&index, "v"), transaction.range(&index, "v"..)];
    // An iterator borrows nothing.
    drop((snapshot, transaction, index, table));
    assert_eq!(scans.map(keys), ["k", "k"]);
    Ok(())
}

#[test]
fn the_types_of_arguments_are_inferred() -> Result<()> {
    let (_directory, db) = open();
    let table = db.table("t")?;
    table.insert([b'a'], [1])?;
    table.insert(b"b", Vec::new())?;
    assert!(table.compare_and_swap("c", None, Some(b"1"))?);
    assert!(table.compare_and_swap("c", Some(&Wrapper(vec![b'1'])), Some(&[2]))?);
    assert!(table.get_into("c", &mut Box::new(Vec::new()))?);
    let (low, high) = (b"a".to_vec(), b"c".to_vec());
    let bounds = (Bound::Included("a"), Bound::Excluded("c"));
    assert_eq!(keys(table.range("a".."c")), "ab");
    assert_eq!(keys(table.range(&low[..]..&high[..])), "ab");
    assert_eq!(keys(table.range::<Vec<u8>, _>(&low..&high)), "ab");
    assert_eq!(keys(table.range::<&str, _>(bounds)), "ab");
    assert_eq!(keys(table.range::<&str, _>(..)), "abc");
    assert_eq!(table.remove_range::<&[u8], _>(..)?, 3);

    let typed: TypedTable<(String, i64), Vec<u8>> = table.typed();
    typed.insert(&("a".into(), -1), &[7].into())?;
    assert_eq!(typed.get(&("a".into(), -1))?, Some(vec![7]));
    assert_eq!(
        typed.prefix("a").chain(typed.range(..)).flatten().count(),
        2
    );
    Ok(())
}

#[test]
fn a_transaction_may_borrow_and_fail_with_an_error_of_its_own() {
    let (_directory, db) = open();
    let (table, mut runs) = (db.table("t").unwrap(), 0);
    let outcome: Result<(), Box<dyn std::error::Error>> = db.transact(|transaction| {
        runs += 1;
        transaction.insert(&table, "k", "v")?;
        Err("refused".into())
    });
    assert_eq!(outcome.unwrap_err().to_string(), "refused");
    assert_eq!((runs, table.len().unwrap()), (1, 0));
}

#[test]
fn a_key_type_needs_two_functions_and_nothing_else() -> Result<()> {
    struct Seat(u16);

    impl Encode for Seat {
        fn encode(&self, out: &mut Vec<u8>) {
            self.0.encode(out);
        }
    }

    impl Decode for Seat {
        fn decode(input: &mut &[u8]) -> Result<Self, DecodeError> {
            Decode::decode(input).map(Self)
        }
    }

    let (_directory, db) = open();
    let seats = db.table("t")?.typed::<Seat, String>();
    seats.insert(&Seat(12), &"taken".into())?;
    assert_eq!(seats.first()?.unwrap().0.0, 12);
    assert!(seats.table().contains_key(key::encode(&12))?);
    Ok(())
}

/// A name that two globs both bring cannot be used, so nought's root may gain no everyday name.
#[test]
#[deny(ambiguous_glob_imports)]
fn a_glob_import_takes_no_name_from_another() {
    macro_rules! declare_and_use {
        ($($name:ident)+) => {
            mod application {
                $(pub struct $name;)+
            }
            use application::*;
            let _ = ($($name,)+);
        };
    }

    use nought::*;
    declare_and_use!(
        Bytes Change Changes Codec Commit Config Cursor Database Decode Encode Entry Event Format Id
        Json Key Keys Postcard Range Record Row Rows Savepoint Store Tuple Update Version View Watcher
    );
    assert_eq!(Kind::C0.to_string(), "C0");
}
