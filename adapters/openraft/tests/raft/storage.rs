//! Requests, restarts and snapshots, on one store at a time.

use nought::Options;
use nought_openraft::{Request, Response, Store, TypeConfig};
use openraft::storage::{RaftLogStorage, RaftLogStorageExt, RaftStateMachine};
use openraft::testing::log_id;
use openraft::{
    BasicNode, Entry, EntryPayload, RaftLogReader, RaftSnapshotBuilder, SnapshotMeta, Vote,
};
use std::ops::Range;
use tempfile::{TempDir, tempdir};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

pub type Meta = SnapshotMeta<u64, BasicNode>;

pub async fn open(directory: &TempDir) -> Store {
    let options = Options::new().cache_size(4 << 20);
    Store::open_with(directory, options).await.unwrap()
}

pub async fn reopen(store: Store, directory: &TempDir) -> Store {
    store.close().await.unwrap();
    open(directory).await
}

fn entry(index: u64, request: Request) -> Entry<TypeConfig> {
    Entry {
        log_id: log_id(1, 0, index),
        payload: EntryPayload::Normal(request),
    }
}

fn inserts(indexes: Range<u64>, value_bytes: usize) -> Vec<Entry<TypeConfig>> {
    let insert = |index: u64| Request::insert(index.to_be_bytes(), vec![index as u8; value_bytes]);
    indexes.map(|index| entry(index, insert(index))).collect()
}

pub async fn apply(store: &Store, entries: Vec<Entry<TypeConfig>>) -> Vec<Response> {
    store.state_machine().apply(entries).await.unwrap()
}

pub async fn append(store: &Store, entries: Vec<Entry<TypeConfig>>) {
    store.log_store().blocking_append(entries).await.unwrap();
}

pub async fn applied(store: &Store) -> Option<u64> {
    let (applied, _) = store.state_machine().applied_state().await.unwrap();
    applied.map(|id| id.index)
}

/// The purged index, and the indexes of the entries.
pub async fn logged(store: &Store) -> (Option<u64>, Vec<u64>) {
    let mut log = store.log_store();
    let purged = log.get_log_state().await.unwrap().last_purged_log_id;
    let entries = log.try_get_log_entries(..).await.unwrap();
    let indexes = entries.iter().map(|entry| entry.log_id.index);
    (purged.map(|id| id.index), indexes.collect())
}

pub async fn build(store: &Store) -> (Meta, Vec<u8>) {
    let mut builder = store.state_machine().get_snapshot_builder().await;
    let (mut built, mut bytes) = (builder.build_snapshot().await.unwrap(), Vec::new());
    built.snapshot.read_to_end(&mut bytes).await.unwrap();
    (built.meta, bytes)
}

pub async fn install(store: &Store, meta: &Meta, bytes: &[u8]) -> bool {
    let mut state = store.state_machine();
    let mut file = state.begin_receiving_snapshot().await.unwrap();
    file.write_all(bytes).await.unwrap();
    state.install_snapshot(meta, file).await.is_ok()
}

#[tokio::test]
async fn each_request_sees_those_before_it() {
    let swap = |old: Option<&str>, new: &str| Request::CompareAndSwap {
        key: "k".into(),
        old: old.map(Vec::from),
        new: Some(new.into()),
    };
    let steps = [
        (swap(None, "1"), Response::Done),
        (swap(None, "2"), Response::Mismatch),
        (swap(Some("1"), "3"), Response::Done),
        (Request::insert("", "empty"), Response::Done),
        (Request::insert([b'x'; 1023], ""), Response::Done),
        (Request::remove([b'x'; 1023]), Response::Done),
        (Request::insert([b'x'; 1024], ""), Response::KeyTooLarge),
    ];
    let (requests, responses): (Vec<_>, Vec<_>) = steps.into_iter().unzip();
    let entries = (0..).zip(requests).map(|(at, request)| entry(at, request));
    let directory = tempdir().unwrap();
    let store = open(&directory).await;
    assert_eq!(apply(&store, entries.collect()).await, responses);

    let store = reopen(store, &directory).await;
    assert_eq!(applied(&store).await, Some(6));
    let rows = [("".into(), "empty".into()), ("k".into(), "3".into())];
    assert_eq!(store.scan("", 9).await.unwrap(), rows);
    assert_eq!(store.scan("", 1).await.unwrap(), rows[..1]);
    assert_eq!(store.scan("a", 9).await.unwrap(), rows[1..]);
    assert_eq!(store.get("k").await.unwrap(), Some("3".into()));
}

#[tokio::test]
async fn the_log_and_the_vote_survive_a_restart() {
    let directory = tempdir().unwrap();
    let store = open(&directory).await;
    let (mut log, vote) = (store.log_store(), Vote::new(7, 2));
    append(&store, inserts(0..6, 1)).await;
    apply(&store, inserts(0..2, 1)).await;
    log.save_vote(&vote).await.unwrap();
    log.truncate(log_id(1, 0, 4)).await.unwrap();
    log.purge(log_id(1, 0, 1)).await.unwrap();

    let store = reopen(store, &directory).await;
    assert_eq!(logged(&store).await, (Some(1), vec![2, 3]));
    assert_eq!(store.log_store().read_vote().await.unwrap(), Some(vote));
}

#[tokio::test]
async fn a_purge_is_not_durable_before_its_snapshot_is() {
    let directory = tempdir().unwrap();
    let store = open(&directory).await;
    append(&store, inserts(0..2, 1)).await;
    store.log_store().purge(log_id(1, 0, 9)).await.unwrap();
    assert_eq!(logged(&store).await, (Some(9), vec![]));

    let store = reopen(store, &directory).await;
    assert_eq!(logged(&store).await, (None, vec![0, 1]));
    store.log_store().purge(log_id(1, 0, 9)).await.unwrap();
    apply(&store, inserts(9..10, 1)).await;
    append(&store, inserts(10..11, 1)).await;

    let store = reopen(store, &directory).await;
    assert_eq!(logged(&store).await, (Some(9), vec![10]));
}

#[tokio::test]
async fn replication_reads_a_bounded_amount() {
    let directory = tempdir().unwrap();
    let store = open(&directory).await;
    append(&store, inserts(0..5, 1 << 20)).await;
    let entries = store.log_store().limited_get_log_entries(0, 5).await;
    assert_eq!(entries.unwrap().len(), 4);
}

#[tokio::test]
async fn a_snapshot_larger_than_the_cache_replaces_the_state() {
    let (source, target) = (tempdir().unwrap(), tempdir().unwrap());
    let (leader, follower) = (open(&source).await, open(&target).await);
    apply(&leader, inserts(0..600, 32 << 10)).await;
    apply(&follower, vec![entry(0, Request::insert("stale", ""))]).await;
    let (meta, bytes) = build(&leader).await;
    assert!(install(&follower, &meta, &bytes).await);

    let follower = reopen(follower, &target).await;
    assert_eq!(applied(&follower).await, Some(599));
    assert_eq!(follower.get("stale").await.unwrap(), None);
    let last = follower.get(599_u64.to_be_bytes()).await.unwrap();
    assert!(last == Some(vec![599_u64 as u8; 32 << 10]));
    assert!(build(&follower).await == (meta, bytes));
}

#[tokio::test]
async fn a_damaged_snapshot_changes_nothing() {
    let directory = tempdir().unwrap();
    let store = open(&directory).await;
    apply(&store, inserts(0..2, 3)).await;
    let (meta, bytes) = build(&store).await;
    apply(&store, inserts(2..3, 3)).await;

    for at in 0..bytes.len() {
        assert!(!install(&store, &meta, &bytes[..at]).await, "cut at {at}");
        let mut damaged = bytes.clone();
        damaged[at] ^= 0x40;
        assert!(!install(&store, &meta, &damaged).await, "flip at {at}");
    }
    assert!(!install(&store, &Meta::default(), &bytes).await);
    assert_eq!(applied(&store).await, Some(2));
    assert_eq!(store.scan("", 9).await.unwrap().len(), 3);
    let files = std::fs::read_dir(directory.path().join("snapshots"));
    assert_eq!(files.unwrap().count(), 1);

    assert!(install(&store, &meta, &bytes).await);
    assert_eq!(applied(&store).await, Some(1));
}

#[test]
fn the_disk_is_used_only_on_blocking_threads() {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.max_blocking_threads(1).build().unwrap();
    let directory = tempdir().unwrap();
    runtime.block_on(async {
        let store = open(&directory).await;
        let (mut log, mut reader) = (store.log_store(), store.log_store());
        let (release, released) = std::sync::mpsc::channel::<()>();
        tokio::task::spawn_blocking(move || released.recv());
        // The only blocking thread is taken, so whatever finishes now has used the runtime's own.
        tokio::select! {
            biased;
            () = append(&store, inserts(0..1, 1)) => panic!("append"),
            _ = apply(&store, inserts(0..1, 1)) => panic!("apply"),
            _ = log.get_log_state() => panic!("the log's state"),
            _ = reader.try_get_log_entries(..) => panic!("reading the log"),
            _ = store.get("key") => panic!("get"),
            () = std::future::ready(()) => drop(release),
        }
        assert_eq!(applied(&store).await, Some(0));
    });
}
