//! The suites of `gluesql-test-suite`, unmodified, but for one case that is left out.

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
    transaction: generate_transaction_tests,
    alter_table_index: generate_alter_table_index_tests,
    transaction_alter_table: generate_transaction_alter_table_tests,
    transaction_index: generate_transaction_index_tests,
    metadata_table: generate_metadata_table_tests,
    metadata_index: generate_metadata_index_tests,
}

/// The cases of `generate_index_tests`, except `index::null`. That one demands the rows where `id` is
/// NULL from `WHERE id > 2`, which the same query does not return without an index.
/// `indexes::null_satisfies_no_comparison` covers its ground.
mod index {
    use super::Nought;
    use gluesql_test_suite::*;

    declare_sql_case!(test, Nought, index::basic);
    declare_sql_case!(test, Nought, index::and);
    declare_sql_case!(test, Nought, index::nested);
    declare_sql_case!(test, Nought, index::expr);
    declare_sql_case!(test, Nought, index::value);
    declare_sql_case!(test, Nought, index::order_by);
    declare_sql_case!(test, Nought, index::order_by::multi);
    declare_sql_case!(test, Nought, index::showindexes);
    declare_sql_case!(test, Nought, dictionary_index);
}
