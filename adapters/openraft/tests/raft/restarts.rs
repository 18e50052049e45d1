//! A follower is stopped at each step of replacing its log with a snapshot, and must go on.
//!
//! A snapshot over a short tail of a higher term trips a debug assertion in openraft. The workspace's
//! profile turns those off for every dependency.

use crate::storage::{append, applied, apply, build, install, logged, open, reopen};
use nought::Db;
use nought_openraft::{Request, Store, TypeConfig};
use openraft::error::{InstallSnapshotError, RPCError, RaftError, Unreachable};
use openraft::network::RPCOption;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, InstallSnapshotRequest, InstallSnapshotResponse,
    VoteRequest, VoteResponse,
};
use openraft::storage::{RaftLogStorage, RaftStateMachine};
use openraft::testing::{log_id, membership_ent};
use openraft::{
    BasicNode, Config, Entry, EntryPayload, LogId, Raft, RaftNetwork, RaftNetworkFactory,
    RaftSnapshotBuilder, Vote,
};
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::{fs, io};
use tempfile::{TempDir, tempdir};

/// Every node has the leader's entries up to here, and knows that they are committed.
const SHARED: u64 = 2;
/// The last entry in the leader's snapshot.
const SNAPSHOT: u64 = 8;
const LAST: u64 = 11;

/// The term and the last index of what a follower has after the shared entries. Term 4 is the leader's.
const TAILS: [(u64, u64); 9] = [
    (2, SHARED),
    (2, 4),
    (2, 10),
    (4, 4),
    (4, 10),
    (5, 4),
    (5, SNAPSHOT - 1),
    (5, SNAPSHOT),
    (5, 10),
];

fn entry(term: u64, index: u64) -> Entry<TypeConfig> {
    if index == 0 {
        return membership_ent(0, 0, 0, vec![BTreeSet::from([1, 2, 3])]);
    }
    let request = Request::insert(index.to_be_bytes(), term.to_be_bytes());
    Entry {
        log_id: log_id(term, 1, index),
        payload: EntryPayload::Normal(request),
    }
}

fn leaders(indexes: RangeInclusive<u64>) -> Vec<Entry<TypeConfig>> {
    let term = |index| match index {
        0..=SHARED => 1,
        LAST => 6,
        _ => 4,
    };
    indexes.map(|index| entry(term(index), index)).collect()
}

fn leaders_id(index: u64) -> LogId<u64> {
    leaders(index..=index)[0].log_id
}

fn vote() -> Vote<u64> {
    Vote::new_committed(6, 1)
}

/// A store that has applied the leader's entries up to `last`.
async fn leader(last: u64) -> (TempDir, Store) {
    let directory = tempdir().unwrap();
    let store = open(&directory).await;
    apply(&store, leaders(0..=last)).await;
    (directory, store)
}

async fn follower((term, last): (u64, u64)) -> (TempDir, Store) {
    let directory = tempdir().unwrap();
    let store = open(&directory).await;
    let tail = (SHARED + 1..=last).map(|index| entry(term, index));
    store.log_store().save_vote(&vote()).await.unwrap();
    append(&store, leaders(0..=SHARED)).await;
    append(&store, tail.collect()).await;
    apply(&store, leaders(0..=SHARED)).await;
    (directory, store)
}

/// What a kill would leave: the database's files, taken while none of them changes.
fn copy_files(directory: &TempDir) -> TempDir {
    let read = || -> io::Result<BTreeMap<OsString, Vec<u8>>> {
        let mut files = BTreeMap::new();
        for file in fs::read_dir(directory.path().join("db"))? {
            let file = file?;
            files.insert(file.file_name(), fs::read(file.path())?);
        }
        Ok(files)
    };
    let steady = (0..100).find_map(|_| read().ok().zip(read().ok()).filter(|(a, b)| a == b));
    let copy = tempdir().unwrap();
    fs::create_dir(copy.path().join("db")).unwrap();
    for (name, bytes) in steady.unwrap().0 {
        fs::write(copy.path().join("db").join(name), bytes).unwrap();
    }
    copy
}

struct NoNetwork;

type Sent<T, E = openraft::error::Infallible> =
    Result<T, RPCError<u64, BasicNode, RaftError<u64, E>>>;

fn unreachable() -> Unreachable {
    Unreachable::new(&io::Error::from(io::ErrorKind::NotConnected))
}

impl RaftNetworkFactory<TypeConfig> for NoNetwork {
    type Network = Self;

    async fn new_client(&mut self, _: u64, _: &BasicNode) -> Self {
        Self
    }
}

impl RaftNetwork<TypeConfig> for NoNetwork {
    async fn append_entries(
        &mut self,
        _: AppendEntriesRequest<TypeConfig>,
        _: RPCOption,
    ) -> Sent<AppendEntriesResponse<u64>> {
        Err(unreachable().into())
    }

    async fn install_snapshot(
        &mut self,
        _: InstallSnapshotRequest<TypeConfig>,
        _: RPCOption,
    ) -> Sent<InstallSnapshotResponse<u64>, InstallSnapshotError> {
        Err(unreachable().into())
    }

    async fn vote(&mut self, _: VoteRequest<u64>, _: RPCOption) -> Sent<VoteResponse<u64>> {
        Err(unreachable().into())
    }
}

async fn start(store: &Store) -> Raft<TypeConfig> {
    let config = Arc::new(Config {
        enable_tick: false,
        ..Config::default()
    });
    let (log, state) = (store.log_store(), store.state_machine());
    Raft::new(3, config, NoNetwork, log, state).await.unwrap()
}

/// The log runs without a gap from its purged entry to the applied one, or further.
async fn assert_no_gap(store: &Store, case: &str) {
    let (purged, indexes) = logged(store).await;
    let start = purged.map_or(0, |index| index + 1);
    let end = start + indexes.len() as u64;
    assert_eq!(indexes, Vec::from_iter(start..end), "{case}");
    let applied = applied(store).await;
    assert!(purged <= applied && applied < Some(end), "{case}");
}

/// Starts a node, sends it the snapshot and the entries after it, and restarts it after each.
async fn assert_catches_up(directory: &TempDir, case: &str) {
    let (_source, source) = leader(SNAPSHOT).await;
    let mut builder = source.state_machine().get_snapshot_builder().await;
    let store = open(directory).await;
    assert_no_gap(&store, case).await;
    let raft = start(&store).await;
    let snapshot = builder.build_snapshot().await.unwrap();
    raft.install_full_snapshot(vote(), snapshot).await.unwrap();
    raft.shutdown().await.unwrap();

    let store = reopen(store, directory).await;
    assert_no_gap(&store, case).await;
    let raft = start(&store).await;
    let request = AppendEntriesRequest {
        vote: vote(),
        prev_log_id: Some(leaders_id(SNAPSHOT)),
        entries: leaders(SNAPSHOT + 1..=LAST),
        leader_commit: Some(leaders_id(LAST)),
    };
    assert!(raft.append_entries(request).await.unwrap().is_success());
    raft.shutdown().await.unwrap();

    let store = reopen(store, directory).await;
    start(&store).await.shutdown().await.unwrap();
    assert_no_gap(&store, case).await;
    apply(&source, leaders(SNAPSHOT + 1..=LAST)).await;
    let (found, expected) = (store.scan("", 99).await, source.scan("", 99).await);
    assert_eq!(found.unwrap(), expected.unwrap(), "{case}");
    store.close().await.unwrap();
}

#[derive(Clone, Copy, Debug)]
enum Step {
    Truncate,
    Install,
    Purge,
    Append,
    Apply,
}

async fn take(step: Step, store: &Store, (term, last): (u64, u64)) {
    let mut log = store.log_store();
    match step {
        // openraft truncates only if the log has another entry where the snapshot ends.
        Step::Truncate if term == 4 || last < SNAPSHOT => {}
        Step::Truncate => log.truncate(log_id(term, 1, SHARED + 1)).await.unwrap(),
        Step::Install => {
            let (_directory, source) = leader(SNAPSHOT).await;
            let (meta, bytes) = build(&source).await;
            assert!(install(store, &meta, &bytes).await);
        }
        Step::Purge => log.purge(leaders_id(SNAPSHOT)).await.unwrap(),
        Step::Append => append(store, leaders(SNAPSHOT + 1..=SNAPSHOT + 2)).await,
        Step::Apply => drop(apply(store, leaders(SNAPSHOT + 1..=SNAPSHOT + 1)).await),
    }
}

/// openraft installs on one task and purges on another, so either may come first.
async fn stop_after_each_step(first: Step, second: Step) {
    for tail in TAILS {
        let (directory, store) = follower(tail).await;
        for step in [Step::Truncate, first, second, Step::Append, Step::Apply] {
            take(step, &store, tail).await;
            let case = format!("tail {tail:?}, killed after {step:?}");
            assert_catches_up(&copy_files(&directory), &case).await;
        }
    }
}

#[tokio::test]
async fn a_follower_starts_after_any_step_when_the_purge_comes_first() {
    stop_after_each_step(Step::Purge, Step::Install).await;
}

#[tokio::test]
async fn a_follower_starts_after_any_step_when_the_snapshot_comes_first() {
    stop_after_each_step(Step::Install, Step::Purge).await;
}

/// Puts entries into a closed store's log, past the adapter.
fn plant(directory: &TempDir, entries: Vec<Entry<TypeConfig>>) {
    let db = Db::open(directory.path().join("db")).unwrap();
    let log = db.open_table("raft.log").unwrap().unwrap();
    for entry in entries {
        let record = postcard::to_extend(&entry, vec![1]).unwrap();
        log.insert(entry.log_id.index.to_be_bytes(), record)
            .unwrap();
    }
    db.close().unwrap();
}

#[tokio::test]
async fn a_follower_starts_between_the_two_commits_of_a_purge() {
    let (directory, store) = follower((4, 10)).await;
    for step in [Step::Install, Step::Purge, Step::Apply] {
        take(step, &store, (4, 10)).await;
    }
    store.close().await.unwrap();
    plant(&directory, leaders(0..=SNAPSHOT));

    let store = open(&directory).await;
    assert_eq!(logged(&store).await, (Some(SNAPSHOT), vec![9, 10]));
    store.close().await.unwrap();
    assert_catches_up(&directory, "entries below the mark").await;
}

#[tokio::test]
async fn a_log_that_was_left_with_a_gap_keeps_the_entries_after_it() {
    for last_applied in SNAPSHOT..=10 {
        let (directory, store) = follower((5, 4)).await;
        take(Step::Install, &store, (5, 4)).await;
        apply(&store, leaders(SNAPSHOT + 1..=last_applied)).await;
        store.close().await.unwrap();
        plant(&directory, leaders(SNAPSHOT + 1..=10));

        let store = open(&directory).await;
        let unapplied = Vec::from_iter(last_applied + 1..=10);
        assert_eq!(logged(&store).await, (Some(last_applied), unapplied));
        store.close().await.unwrap();
        assert_catches_up(&directory, &format!("applied {last_applied}")).await;
    }
}

#[tokio::test]
async fn entries_that_contradict_the_state_are_dropped() {
    let (directory, store) = follower((5, 10)).await;
    take(Step::Install, &store, (5, 10)).await;
    let store = reopen(store, &directory).await;
    assert_eq!(logged(&store).await, (Some(SNAPSHOT), vec![]));
    store.close().await.unwrap();
    assert_catches_up(&directory, "not truncated").await;
}

#[tokio::test]
async fn a_log_that_leads_to_the_state_is_kept() {
    let (directory, store) = follower((4, 10)).await;
    take(Step::Install, &store, (4, 10)).await;
    let store = reopen(store, &directory).await;
    assert_eq!(logged(&store).await, (None, Vec::from_iter(0..=10)));
}
