//! `format-1-fields`: every kind of field in every kind of index, unique and not, on every kind of
//! table.

use super::{KINDS, copy_of};
use crate::support::assert_valid;
use nought::{Db, Error, Field, Index, Kind, Options, Table, key};
use nought_tests::{Pair, rows, small};

const ROWS: i32 = 24;

/// The form of a table's values. Each value is made from a number.
#[derive(Clone, Copy, Debug)]
enum Form {
    Text,
    Tuple,
    Json,
}

impl Form {
    fn value(self, n: i32) -> Vec<u8> {
        match self {
            Self::Text => format!("#{n:02},\0city {n},end").into(),
            Self::Tuple => key::encode(&(format!("name {n}"), 100 * n - 350)),
            Self::Json => {
                let price = f64::from(n) - 3.5;
                format!(r#"{{"to":[{{"e/mail":"zo\u00eb{n}"}}],"price":{price}}}"#).into()
            }
        }
    }

    /// The fields that are indexed, and what each yields for `value(n)`.
    fn fields(self, n: i32) -> Vec<(Field, Vec<u8>)> {
        match self {
            Self::Text => vec![
                (Field::value(), self.value(n)),
                (Field::bytes(1..3), format!("{n:02}").into()),
                (Field::bytes(5..), format!("city {n},end").into()),
                (Field::delimited(b',', 1), format!("\0city {n}").into()),
            ],
            Self::Tuple => vec![(Field::tuple(1), key::encode(&(100 * n - 350)))],
            Self::Json => vec![
                (Field::json("/to/0/e~1mail"), format!("zoë{n}").into()),
                (
                    Field::json_number("/price"),
                    key::encode(&(f64::from(n) - 3.5)),
                ),
            ],
        }
    }
}

/// One stored table. Its indexes are all unique, or none is and its values repeat.
#[derive(Clone, Copy)]
struct Stored {
    kind: Kind,
    form: Form,
    is_unique: bool,
}

impl Stored {
    fn all() -> Vec<Self> {
        let mut all = Vec::new();
        for kind in KINDS {
            for form in [Form::Text, Form::Tuple, Form::Json] {
                all.extend([false, true].map(|is_unique| Self {
                    kind,
                    form,
                    is_unique,
                }));
            }
        }
        all
    }

    fn name(self) -> String {
        let uniqueness = if self.is_unique { "unique" } else { "repeats" };
        format!("{} {:?} {uniqueness}", self.kind, self.form)
    }

    fn index_kinds(self) -> &'static [Kind] {
        match self.kind {
            Kind::BTree | Kind::Cosb => &[Kind::BTree, Kind::Cosb],
            _ => &KINDS,
        }
    }

    /// The number that a row's value is made from. Its order is not that of the keys.
    fn number(self, row: i32) -> i32 {
        row * 5 % if self.is_unique { ROWS } else { 7 }
    }

    fn row(self, row: i32) -> Pair {
        (
            format!("{row:02}").into(),
            self.form.value(self.number(row)),
        )
    }

    fn assert_table(self, table: &Table) {
        let expected = Vec::from_iter((0..ROWS).map(|row| self.row(row)));
        assert_eq!((table.kind(), rows(table.iter())), (self.kind, expected));
        let fields = self.form.fields(0);
        assert_eq!(
            table.indexes().unwrap().len(),
            fields.len() * self.index_kinds().len()
        );
        for (position, (field, _)) in fields.iter().enumerate() {
            for &kind in self.index_kinds() {
                let index = table.index(&format!("{field} {kind}")).unwrap().unwrap();
                let definition = (index.field(), index.kind(), index.is_unique());
                assert_eq!(definition, (field, kind, self.is_unique));
                self.assert_index(&index, position);
            }
        }
    }

    /// `position` is that of the index's field in `Form::fields`.
    fn assert_index(self, index: &Index, position: usize) {
        let field_of = |row: i32| self.form.fields(self.number(row)).swap_remove(position).1;
        let mut entries = Vec::from_iter((0..ROWS).map(|row| (field_of(row), self.row(row))));
        entries.sort();
        let in_order = Vec::from_iter(entries.iter().map(|(_, row)| row.clone()));
        assert_eq!(rows(index.iter()), in_order, "{}: {index:?}", self.name());
        for same in entries.chunk_by(|a, b| a.0 == b.0) {
            let expected = Vec::from_iter(same.iter().map(|(_, row)| row.clone()));
            assert_eq!(
                rows(index.get(&same[0].0)),
                expected,
                "{}: {index:?}",
                self.name()
            );
        }
    }
}

pub(super) fn assert_whole(db: &Db) {
    assert_eq!(db.table_names().unwrap().len(), Stored::all().len());
    for stored in Stored::all() {
        stored.assert_table(&db.open_table(&stored.name()).unwrap().unwrap());
    }
    assert_valid(db);
}

#[test]
fn every_stored_index_gives_its_rows() {
    let copy = copy_of("format-1-fields");
    let db = Options::new().read_only(true).open(copy.path()).unwrap();
    assert_whole(&db);
    drop(db);

    let db = small().open(copy.path()).unwrap();
    assert_eq!(db.stats().log.checkpoints, 1, "the log had records");
    assert_whole(&db);
}

#[test]
fn stored_indexes_take_writes_and_stay_unique() {
    let copy = copy_of("format-1-fields");
    let db = small().open(copy.path()).unwrap();
    for stored in Stored::all() {
        let table = db.table(&stored.name()).unwrap();
        // The first row is in the checkpoint, and the last only in the log.
        for (key, value) in [stored.row(0), stored.row(ROWS - 1)] {
            match table.insert("twin", &value) {
                Ok(()) => assert!(!stored.is_unique, "{}", stored.name()),
                Err(Error::UniqueViolation { .. }) if stored.is_unique => {}
                Err(error) => panic!("{}: {error}", stored.name()),
            }
            assert!(table.remove(&key).unwrap());
            table.insert("twin", &value).unwrap();
            assert!(table.remove("twin").unwrap());
            table.insert(key, value).unwrap();
        }
    }
    drop(db);
    assert_whole(&small().open(copy.path()).unwrap());
}
