//! `openraft::testing::Suite`, unmodified.

use crate::storage::open;
use nought_openraft::{LogStore, StateMachine, TypeConfig};
use openraft::StorageError;
use openraft::testing::{StoreBuilder, Suite};
use tempfile::TempDir;

struct Fresh;

impl StoreBuilder<TypeConfig, LogStore, StateMachine, TempDir> for Fresh {
    async fn build(&self) -> Result<(TempDir, LogStore, StateMachine), StorageError<u64>> {
        let directory = tempfile::tempdir().unwrap();
        let store = open(&directory).await;
        Ok((directory, store.log_store(), store.state_machine()))
    }
}

#[test]
fn the_whole_suite_passes() {
    Suite::test_all(Fresh).unwrap();
}
