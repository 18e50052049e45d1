//! The types and bytes that programs written against a release rely on.
//!
//! These tests are frozen: if one stops compiling or passing, mend the library.

use nought::{Options, Result};
use nought_openraft::openraft::storage::{RaftLogStorage, RaftStateMachine};
use nought_openraft::openraft::{
    BasicNode, Entry, RaftLogReader, RaftSnapshotBuilder, RaftTypeConfig, TokioRuntime, impls,
};
use nought_openraft::{
    LogStore, Request, Response, SnapshotBuilder, StateMachine, Store, TypeConfig,
};
use std::fmt::Debug;
use std::path::Path;

type Bytes = Vec<u8>;

#[test]
fn functions_keep_their_signatures() {
    fn plain<K: Into<Bytes>, V: Into<Bytes>>() {
        let _: fn(&Store) -> LogStore = Store::log_store;
        let _: fn(&Store) -> StateMachine = Store::state_machine;
        let _: fn(K, V) -> Request = Request::insert;
        let _: fn(K) -> Request = Request::remove;
    }
    async fn awaited(path: impl AsRef<Path> + Copy, store: &Store, key: impl Into<Bytes> + Copy) {
        let _: Result<Store> = Store::open(path).await;
        let _: Result<Store> = Store::open_with(path, Options::new()).await;
        let _: Result<Option<Bytes>> = store.get(key).await;
        let _: Result<Vec<(Bytes, Bytes)>> = store.scan(key, usize::MAX).await;
        let _: Result<()> = store.close().await;
    }
    fn can_be_spawned(_: impl Future + Send + 'static) {}

    plain::<&str, Bytes>();
    let _ = |store: Store| can_be_spawned(async move { awaited("path", &store, "key").await });
}

#[test]
fn types_keep_their_traits() {
    fn shared<T: Debug + Send + Sync + Unpin + 'static>() {}
    fn log<T: RaftLogStorage<TypeConfig, LogReader = LogStore> + RaftLogReader<TypeConfig>>() {}
    fn state<T: RaftStateMachine<TypeConfig, SnapshotBuilder = SnapshotBuilder>>() {}
    fn builder<T: RaftSnapshotBuilder<TypeConfig>>() {}
    fn config<T>()
    where
        T: RaftTypeConfig<
                D = Request,
                R = Response,
                NodeId = u64,
                Node = BasicNode,
                Entry = Entry<T>,
                SnapshotData = tokio::fs::File,
                AsyncRuntime = TokioRuntime,
                Responder = impls::OneshotResponder<T>,
            >,
    {
    }

    shared::<(
        Store,
        LogStore,
        StateMachine,
        SnapshotBuilder,
        Request,
        Response,
        TypeConfig,
    )>();
    log::<LogStore>();
    state::<StateMachine>();
    builder::<SnapshotBuilder>();
    config::<TypeConfig>();
}

/// Nodes of different releases exchange these, and logs hold them.
#[test]
fn messages_keep_their_bytes() {
    let swap = Request::CompareAndSwap {
        key: Bytes::from("k"),
        old: None::<Bytes>,
        new: Some(Bytes::from("v")),
    };
    let removal = Request::Set {
        key: Bytes::from("k"),
        new: None::<Bytes>,
    };
    assert_eq!(Request::remove("k"), removal);
    for (request, bytes) in [
        (Request::insert("k", "v"), &b"\x00\x01k\x01\x01v"[..]),
        (removal, b"\x00\x01k\x00"),
        (swap, b"\x01\x01k\x00\x01\x01v"),
    ] {
        assert_eq!(postcard::to_stdvec(&request).unwrap(), bytes);
        assert_eq!(postcard::from_bytes(bytes), Ok(request));
    }
    let responses = [Response::Done, Response::Mismatch, Response::KeyTooLarge];
    assert_eq!(postcard::to_stdvec(&responses).unwrap(), [0, 1, 2]);
}
