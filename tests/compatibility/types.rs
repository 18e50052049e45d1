//! The traits of every type, and the types of every public field. The compiler checks them.

use nought::key::{Decode, DecodeError, Encode};
use nought::*;
use std::fmt::{Debug, Display};
use std::iter::FusedIterator;
use std::path::PathBuf;
use std::sync::Arc;

/// Requires each type to have the bounds.
macro_rules! require {
    ([$($bounds:tt)+] of $($type:ty),+) => {{
        fn check<T: $($bounds)+>() {}
        $(check::<$type>();)+
    }};
}

/// Requires the named fields of a struct or of a variant to have these types.
macro_rules! fields {
    ($type:ident $(::$variant:ident)? { $($field:ident: $field_type:ty),+ }) => {
        let _ = |value: Option<$type>| {
            if let Some($type $(::$variant)? { $($field,)+ .. }) = value {
                $(let _: $field_type = $field;)+
            }
        };
    };
}

#[test]
fn every_type_can_be_sent_shared_and_kept() {
    require!([Send + Sync + Unpin + Debug + 'static] of
        Batch, CacheStats, CheckReport, CodecStats, Compression, Db, DecodeError, Durability, Error,
        Field, Index, IndexOptions, IoMode, IoStats, Iter, Kind, Loader, LogStats, Loss, Options,
        Problem, SalvageReport, Snapshot, Stats, Table, TableOptions, TableStats, Transaction,
        TypedIter<u8, String>, TypedTable<u8, String>
    );
}

#[test]
fn typed_handles_ask_nothing_of_their_types() {
    fn check<K, V>() {
        fn shared<T: Send + Sync + Unpin>() {}
        fn handle<T: Clone + Debug>() {}
        shared::<(TypedTable<K, V>, TypedIter<K, V>)>();
        handle::<TypedTable<K, V>>();
    }
    check::<*const u8, *const u8>();
}

#[test]
fn traits_keep_their_types() {
    require!([std::error::Error + Display] of Error, DecodeError);
    require!([From<DecodeError>] of Error);
    require!([Display] of CheckReport, Field, Kind, Loss, Problem, SalvageReport);
    require!([FusedIterator + DoubleEndedIterator] of Iter, TypedIter<u8, String>);
    require!([Readable<Found = Result<Option<Vec<u8>>>>] of
        Table, &Table, &mut Table, Arc<Table>, Box<Table>, &Arc<Box<Table>>
    );
    require!([Readable<Found = Iter>] of Index, &Index, &mut Index, Arc<Index>, Box<Index>);
    let _: fn(Result<u8>) -> std::result::Result<u8, Error> = |result| result;
    let _: fn(Result<u8, u16>) -> std::result::Result<u8, u16> = |result| result;
}

#[test]
fn the_same_types_are_keys_and_values() {
    fn any_serde_type<V: serde::Serialize + serde::de::DeserializeOwned + 'static>() {
        fn value<V: Value>() {}
        value::<V>();
    }
    any_serde_type::<std::marker::PhantomData<*const u8>>();
    require!([Encode + Decode] of
        u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize, f32, f64, bool, String,
        Vec<u8>, [u8; 0], [u8; 100], Option<u8>, (u8,), (u8, u8), (u8, u8, u8), (u8, u8, u8, u8),
        (u8, u8, u8, u8, u8), (u8, u8, u8, u8, u8, u8), (u8, u8, u8, u8, u8, u8, u8),
        (u8, u8, u8, u8, u8, u8, u8, u8)
    );
    require!([Encode + ?Sized] of str, [u8], &str, &mut [u8], Option<&str>, (&str, &u8), dyn Encode);
}

#[test]
fn statistics_keep_their_types() {
    fields!(Stats {
        cache: CacheStats, io: IoStats, log: LogStats, codecs: Vec<CodecStats>,
        vector_search: &'static str
    });
    fields!(CacheStats {
        capacity_bytes: u64, used_bytes: u64, evictions: u64, evicted: Vec<CodecStats>
    });
    fields!(IoStats {
        mode: IoMode,
        direct: bool,
        pages_read: u64,
        bytes_read: u64,
        bytes_written: u64,
        file_bytes: u64,
        live_bytes: u64
    });
    fields!(LogStats {
        commits: u64,
        bytes_written: u64,
        syncs: u64,
        replay_bytes: u64,
        file_bytes: u64,
        checkpoints: u64
    });
    fields!(CodecStats { name: &'static str, pages: u64, bytes: u64 });
    fields!(TableStats {
        rows: u64, height: u32, fill: f64, memory_bytes: u64, index_memory_bytes: u64,
        disk_bytes: u64, index_disk_bytes: u64, codecs: Vec<CodecStats>
    });
}

#[test]
fn reports_keep_their_types() {
    fields!(CheckReport { tables: u64, rows: u64, pages: u64, problems: Vec<Problem> });
    fields!(Problem {
        table: Option<String>, index: Option<String>, path: PathBuf, offset: u64, reason: String
    });
    fields!(SalvageReport { tables: u64, rows: u64, losses: Vec<Loss> });
    fields!(Loss { table: Option<String>, reason: String });
}

#[test]
fn errors_keep_their_types() {
    let _: fn(std::io::Error) -> Error = Error::Io;
    let _: [Error; 3] = [Error::Conflict, Error::ReadOnly, Error::Closed];
    fields!(Error::Corrupt {
        path: PathBuf,
        offset: u64,
        reason: String
    });
    fields!(Error::Locked { path: PathBuf });
    fields!(Error::NotADatabase {
        path: PathBuf,
        reason: String
    });
    fields!(Error::UnsupportedVersion {
        path: PathBuf,
        found: u32,
        supported: u32
    });
    fields!(Error::KeyTooLarge {
        table: String,
        what: String,
        length: usize,
        limit: usize
    });
    fields!(Error::ValueTooLarge {
        table: String,
        length: usize,
        limit: usize
    });
    fields!(Error::TransactionTooLarge { limit: usize });
    fields!(Error::UniqueViolation { table: String, index: String, field: Vec<u8> });
    fields!(Error::Poisoned { cause: String });
    fields!(Error::OutcomeUnknown { cause: Box<Error> });
    fields!(Error::NoSuchTable { table: String });
    fields!(Error::NoSuchIndex {
        table: String,
        index: String
    });
    fields!(Error::AlreadyExists { what: String });
    fields!(Error::InvalidArgument { reason: String });
    fields!(Error::Encoding { reason: String });
}
