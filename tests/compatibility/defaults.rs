//! What a program gets when it chooses nothing, and the bytes and names that it may have kept.

use crate::open;
use nought::*;
use serde::{Deserialize, Serialize};

#[test]
fn each_setting_has_its_default() {
    assert_eq!(Kind::default(), Kind::C0);
    assert_eq!(Compression::default(), Compression::Auto);
    assert_eq!(Durability::default(), Durability::Synced);
    assert_eq!(IoMode::default(), IoMode::Auto);
    let options = TableOptions::new()
        .kind(Kind::C0)
        .compression(Compression::Auto);
    assert_eq!([TableOptions::new(), TableOptions::default()], [options; 2]);
}

#[test]
fn a_default_open_creates_and_syncs_every_commit() -> Result<()> {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path();
    for db in [
        Db::open(path.join("not/there"))?,
        Options::new().open(path.join("new"))?,
        Options::default().open(path.join("default"))?,
    ] {
        let stats = db.stats();
        // The cache's own bookkeeping comes out of its 256 MiB.
        assert!((240..=256).contains(&(stats.cache.capacity_bytes >> 20)));
        assert!(!stats.io.direct);
        let table = db.table("t")?;
        let mut batch = db.batch();
        batch.insert(&table, "b", "");
        let assert_syncs = |commit: Box<dyn FnOnce() -> Result<()> + '_>| {
            let before = db.stats().log.syncs;
            commit().unwrap();
            assert!(db.stats().log.syncs > before);
        };
        assert_syncs(Box::new(|| table.insert("a", "")));
        assert_syncs(Box::new(|| batch.commit()));
        assert_syncs(Box::new(|| db.transact(|tx| tx.insert(&table, "c", ""))));
    }
    Ok(())
}

#[test]
fn tables_and_indexes_have_their_defaults() -> Result<()> {
    let (_directory, db) = open();
    let table = db.table("default")?;
    assert_eq!(
        (table.kind(), table.compression()),
        (Kind::C0, Compression::Auto)
    );
    for (kind, index_kind) in [
        (Kind::C0, Kind::C0),
        (Kind::CbTrie, Kind::C0),
        (Kind::Stratified, Kind::C0),
        (Kind::BTree, Kind::BTree),
        (Kind::Cosb, Kind::BTree),
    ] {
        let options = TableOptions::new()
            .kind(kind)
            .compression(Compression::None);
        let table = db.create_table(&kind.to_string(), options)?;
        let index = table.create_index("i", IndexOptions::new(Field::value()))?;
        let found = (index.kind(), index.compression(), index.is_unique());
        assert_eq!(found, (index_kind, Compression::Auto, false));
    }
    Ok(())
}

#[test]
fn a_writer_locks_out_every_other_open() -> Result<()> {
    let (directory, db) = open();
    let open = |read_only| Options::new().read_only(read_only).open(directory.path());
    assert!(matches!(open(true), Err(Error::Locked { .. })));
    assert!(matches!(open(false), Err(Error::Locked { .. })));
    db.close()?;
    let _readers = [open(true)?, open(true)?];
    assert!(matches!(open(false), Err(Error::Locked { .. })));
    Ok(())
}

#[test]
fn typed_stores_strings_and_bytes_as_they_are_and_the_rest_as_json() {
    #[track_caller]
    fn assert_stored<V: Value + PartialEq>(table: &Table, value: V, bytes: &[u8]) {
        let (typed, key) = (table.typed::<(String, u8), V>(), ("ada".into(), 36));
        typed.insert(&key, &value).unwrap();
        assert_eq!(table.get(b"\x05ada\x00\xc8").unwrap().unwrap(), bytes);
        assert!(typed.get(&key).unwrap() == Some(value));
    }

    #[derive(PartialEq, Serialize, Deserialize)]
    struct User {
        name: String,
        age: Option<u8>,
    }

    #[derive(PartialEq, Serialize, Deserialize)]
    struct Name(String);

    let (_directory, db) = open();
    let table = db.table("t").unwrap();
    assert_stored(&table, "a \"b\"".to_owned(), b"a \"b\"");
    assert_stored(&table, vec![0u8, 255], b"\x00\xff");
    assert_stored(&table, 7u64, b"7");
    assert_stored(&table, 0.1 + 0.2, b"0.30000000000000004");
    assert_stored(&table, (), b"null");
    assert_stored(&table, [0u8, 255], b"[0,255]");
    assert_stored(&table, Box::<str>::from("a"), b"\"a\"");
    assert_stored(&table, Name("a".into()), b"\"a\"");
    let user = User {
        name: "Ada".into(),
        age: None,
    };
    assert_stored(&table, user, br#"{"name":"Ada","age":null}"#);
}

#[test]
fn kinds_and_fields_keep_their_names() {
    let kinds = [
        Kind::C0,
        Kind::CbTrie,
        Kind::Stratified,
        Kind::BTree,
        Kind::Cosb,
    ];
    assert_eq!(
        kinds.map(|kind| kind.to_string()),
        ["C0", "CbTrie", "Stratified", "BTree", "Cosb"]
    );
    for (field, name) in [
        (Field::value(), "value()"),
        (Field::bytes(..=3), "bytes(0..4)"),
        (Field::bytes(4..), "bytes(4..)"),
        (Field::delimited(b',', 2), "delimited(b',', 2)"),
        (Field::tuple(1), "tuple(1)"),
        (Field::json("/a"), r#"json("/a")"#),
        (Field::json_number("/a"), r#"json_number("/a")"#),
    ] {
        assert_eq!(field.to_string(), name);
    }
}
