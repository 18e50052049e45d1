//! The suites of `gluesql-test-suite`, unmodified.

use crate::fixture::{Session, open};
use gluesql_test_suite::Tester;
use nought_gluesql::NoughtStorage;
use tempfile::TempDir;

struct Nought {
    glue: Session,
    _directory: TempDir,
}

impl Tester<NoughtStorage> for Nought {
    fn new(_case: &str) -> Self {
        let directory = tempfile::tempdir().unwrap();
        Self {
            glue: open(directory.path()),
            _directory: directory,
        }
    }

    fn get_glue(&mut self) -> &mut Session {
        &mut self.glue
    }
}

macro_rules! suites {
    ($($name:ident: $generate:ident,)*) => {$(
        mod $name {
            use super::Nought;
            use gluesql_test_suite::*;

            $generate!(test, Nought);
        }
    )*};
}

suites! {
    store: generate_store_tests,
    alter_table: generate_alter_table_tests,
    index: generate_index_tests,
    transaction: generate_transaction_tests,
    alter_table_index: generate_alter_table_index_tests,
    transaction_alter_table: generate_transaction_alter_table_tests,
    transaction_index: generate_transaction_index_tests,
    metadata_table: generate_metadata_table_tests,
    metadata_index: generate_metadata_index_tests,
}
