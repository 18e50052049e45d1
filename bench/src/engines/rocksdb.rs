//! The system's RocksDB through its C API. The few option objects live until the
//! process ends.
//!
//! SAFETY, throughout: handles come from the matching constructor, and slices are used before their
//! owner moves on.

use crate::Result;
use crate::job::Job;
use crate::store::{Pair, Reader, Store, Visit, write_buffer_bytes};
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::{ptr::null_mut, slice::from_raw_parts};

type Ptr = *mut c_void;
type ErrorOut = *mut *mut c_char;
const LZ4: c_int = 4;

#[link(name = "rocksdb")]
unsafe extern "C" {
    fn rocksdb_options_create() -> Ptr;
    fn rocksdb_options_set_create_if_missing(options: Ptr, on: u8);
    fn rocksdb_options_set_compression(options: Ptr, kind: c_int);
    fn rocksdb_options_set_level_compaction_dynamic_level_bytes(options: Ptr, on: u8);
    fn rocksdb_options_set_write_buffer_size(options: Ptr, bytes: usize);
    fn rocksdb_options_set_target_file_size_base(options: Ptr, bytes: u64);
    fn rocksdb_options_set_max_bytes_for_level_base(options: Ptr, bytes: u64);
    fn rocksdb_options_set_bytes_per_sync(options: Ptr, bytes: u64);
    fn rocksdb_options_set_optimize_filters_for_hits(options: Ptr, on: c_int);
    fn rocksdb_options_set_block_based_table_factory(options: Ptr, table: Ptr);
    fn rocksdb_block_based_options_create() -> Ptr;
    fn rocksdb_block_based_options_set_block_cache(table: Ptr, cache: Ptr);
    fn rocksdb_block_based_options_set_filter_policy(table: Ptr, policy: Ptr);
    fn rocksdb_filterpolicy_create_bloom_full(bits_per_key: f64) -> Ptr;
    fn rocksdb_cache_create_lru(bytes: usize) -> Ptr;
    fn rocksdb_readoptions_create() -> Ptr;
    fn rocksdb_flushoptions_create() -> Ptr;
    fn rocksdb_writeoptions_create() -> Ptr;
    fn rocksdb_writeoptions_set_sync(options: Ptr, on: u8);
    fn rocksdb_open_column_families(
        options: Ptr,
        path: *const c_char,
        count: c_int,
        names: *const *const c_char,
        family_options: *const Ptr,
        families: *mut Ptr,
        error: ErrorOut,
    ) -> Ptr;
    fn rocksdb_column_family_handle_destroy(family: Ptr);
    fn rocksdb_property_int(db: Ptr, name: *const c_char, value: *mut u64) -> c_int;
    fn rocksdb_batched_multi_get_cf(
        db: Ptr,
        options: Ptr,
        family: Ptr,
        count: usize,
        keys: *const *const u8,
        key_lens: *const usize,
        values: *mut Ptr,
        errors: ErrorOut,
        is_sorted: bool,
    );
    fn rocksdb_writebatch_create() -> Ptr;
    fn rocksdb_writebatch_put(
        batch: Ptr,
        key: *const u8,
        key_len: usize,
        value: *const u8,
        value_len: usize,
    );
    fn rocksdb_writebatch_destroy(batch: Ptr);
    fn rocksdb_write(db: Ptr, options: Ptr, batch: Ptr, error: ErrorOut);
    fn rocksdb_get_pinned(
        db: Ptr,
        options: Ptr,
        key: *const u8,
        key_len: usize,
        error: ErrorOut,
    ) -> Ptr;
    fn rocksdb_pinnableslice_value(slice: Ptr, len: *mut usize) -> *const u8;
    fn rocksdb_pinnableslice_destroy(slice: Ptr);
    fn rocksdb_create_iterator(db: Ptr, options: Ptr) -> Ptr;
    fn rocksdb_iter_seek(iter: Ptr, key: *const u8, key_len: usize);
    fn rocksdb_iter_valid(iter: Ptr) -> u8;
    fn rocksdb_iter_next(iter: Ptr);
    fn rocksdb_iter_key(iter: Ptr, len: *mut usize) -> *const u8;
    fn rocksdb_iter_value(iter: Ptr, len: *mut usize) -> *const u8;
    fn rocksdb_iter_destroy(iter: Ptr);
    fn rocksdb_flush_wal(db: Ptr, sync: u8, error: ErrorOut);
    fn rocksdb_flush(db: Ptr, options: Ptr, error: ErrorOut);
    fn rocksdb_compact_range(
        db: Ptr,
        from: *const u8,
        from_len: usize,
        to: *const u8,
        to_len: usize,
    );
    fn rocksdb_cache_get_usage(cache: Ptr) -> usize;
    fn rocksdb_cache_destroy(cache: Ptr);
    fn rocksdb_close(db: Ptr);
}

fn checked<T>(call: impl FnOnce(ErrorOut) -> T) -> Result<T> {
    let mut error = null_mut();
    let result = call(&mut error);
    if error.is_null() {
        Ok(result)
    } else {
        Err(unsafe { CStr::from_ptr(error) }.to_string_lossy().into())
    }
}

unsafe fn bytes<'a>(
    owner: Ptr,
    view: unsafe extern "C" fn(Ptr, *mut usize) -> *const u8,
) -> &'a [u8] {
    let mut len = 0;
    unsafe { from_raw_parts(view(owner, &mut len), len) }
}

pub struct Engine {
    db: Ptr,
    /// The default column family, which a batched get must name.
    family: Ptr,
    cache: Ptr,
    read: Ptr,
    /// Write options, indexed by `durable`.
    write: [Ptr; 2],
}

// SAFETY: a RocksDB handle is thread-safe, and the options are only read.
unsafe impl Sync for Engine {}

/// Indexes and filters stay outside the block cache, as they do by default.
fn options(cache: Ptr, buffer_bytes: usize) -> Ptr {
    unsafe {
        let table = rocksdb_block_based_options_create();
        rocksdb_block_based_options_set_block_cache(table, cache);
        rocksdb_block_based_options_set_filter_policy(
            table,
            rocksdb_filterpolicy_create_bloom_full(10.0),
        );
        let options = rocksdb_options_create();
        rocksdb_options_set_block_based_table_factory(options, table);
        rocksdb_options_set_create_if_missing(options, 1);
        rocksdb_options_set_compression(options, LZ4);
        rocksdb_options_set_level_compaction_dynamic_level_bytes(options, 1);
        rocksdb_options_set_bytes_per_sync(options, 1 << 20);
        rocksdb_options_set_optimize_filters_for_hits(options, 1);
        // The level below level 0 is as large as that one, in the proportions of the defaults.
        rocksdb_options_set_write_buffer_size(options, buffer_bytes);
        rocksdb_options_set_target_file_size_base(options, buffer_bytes as u64);
        rocksdb_options_set_max_bytes_for_level_base(options, 4 * buffer_bytes as u64);
        options
    }
}

impl Engine {
    fn is_zero(&self, property: &CStr) -> bool {
        let mut value = 0;
        let status = unsafe { rocksdb_property_int(self.db, property.as_ptr(), &mut value) };
        assert_eq!(status, 0, "RocksDB has no property {property:?}");
        value == 0
    }

    fn commit(&self, durable: bool, edit: impl FnOnce(Ptr)) -> Result {
        let batch = unsafe { rocksdb_writebatch_create() };
        edit(batch);
        let result =
            checked(|e| unsafe { rocksdb_write(self.db, self.write[durable as usize], batch, e) });
        unsafe { rocksdb_writebatch_destroy(batch) };
        result
    }
}

impl Store for Engine {
    fn open(job: &Job, cache_bytes: usize) -> Result<Self> {
        let dir = &job.dir;
        let path = CString::new(dir.as_os_str().as_encoded_bytes())?;
        unsafe {
            let cache = rocksdb_cache_create_lru(cache_bytes);
            let options = options(cache, write_buffer_bytes(cache_bytes));
            let write = [rocksdb_writeoptions_create(), rocksdb_writeoptions_create()];
            rocksdb_writeoptions_set_sync(write[1], 1);
            let (path, name, mut family) = (path.as_ptr(), c"default".as_ptr(), null_mut());
            let db = checked(|e| {
                rocksdb_open_column_families(options, path, 1, &name, &options, &mut family, e)
            })?;
            Ok(Self {
                db,
                family,
                cache,
                read: rocksdb_readoptions_create(),
                write,
            })
        }
    }

    fn write_batch(&self, pairs: &[Pair], durable: bool) -> Result {
        let put = |batch, (k, v): Pair| unsafe {
            rocksdb_writebatch_put(batch, k.as_ptr(), k.len(), v.as_ptr(), v.len())
        };
        self.commit(durable, |batch| {
            pairs.iter().for_each(|&pair| put(batch, pair))
        })
    }

    fn read(&self, body: impl FnOnce(&mut dyn Reader) -> Result) -> Result {
        let mut reader = (self, None);
        let result = body(&mut reader);
        reader
            .1
            .inspect(|&iter| unsafe { rocksdb_iter_destroy(iter) });
        result
    }

    fn get_many(&self, keys: &[&[u8]], found: &mut dyn FnMut(usize, &[u8])) -> Result {
        let (starts, lens): (Vec<_>, Vec<_>) =
            keys.iter().map(|key| (key.as_ptr(), key.len())).unzip();
        let (mut values, mut errors) = (vec![null_mut(); keys.len()], vec![null_mut(); keys.len()]);
        unsafe {
            rocksdb_batched_multi_get_cf(
                self.db,
                self.read,
                self.family,
                keys.len(),
                starts.as_ptr(),
                lens.as_ptr(),
                values.as_mut_ptr(),
                errors.as_mut_ptr(),
                false,
            );
        }
        for (place, (slice, error)) in values.into_iter().zip(errors).enumerate() {
            checked(|e| unsafe { *e = error })?;
            if !slice.is_null() {
                found(place, unsafe { bytes(slice, rocksdb_pinnableslice_value) });
                unsafe { rocksdb_pinnableslice_destroy(slice) };
            }
        }
        Ok(())
    }

    fn flush(&self) -> Result {
        checked(|e| unsafe { rocksdb_flush_wal(self.db, 1, e) })
    }

    fn close(self) -> Result {
        checked(|e| unsafe { rocksdb_flush(self.db, rocksdb_flushoptions_create(), e) })?;
        crate::os::wait_until(|| {
            self.is_zero(c"rocksdb.compaction-pending")
                && self.is_zero(c"rocksdb.num-running-compactions")
        });
        unsafe {
            rocksdb_column_family_handle_destroy(self.family);
            rocksdb_close(self.db);
            rocksdb_cache_destroy(self.cache);
        }
        Ok(())
    }

    fn compact(&mut self) -> Result {
        unsafe { rocksdb_compact_range(self.db, null_mut(), 0, null_mut(), 0) };
        Ok(())
    }

    fn cached_bytes(&self) -> Result<u64> {
        Ok(unsafe { rocksdb_cache_get_usage(self.cache) } as u64)
    }
}

/// The second field is an iterator, made by the first scan and reused by later ones.
impl Reader for (&Engine, Option<Ptr>) {
    fn get(&mut self, key: &[u8], found: &mut dyn FnMut(&[u8])) -> Result {
        let slice = checked(|e| unsafe {
            rocksdb_get_pinned(self.0.db, self.0.read, key.as_ptr(), key.len(), e)
        })?;
        if !slice.is_null() {
            found(unsafe { bytes(slice, rocksdb_pinnableslice_value) });
            unsafe { rocksdb_pinnableslice_destroy(slice) };
        }
        Ok(())
    }

    fn scan(&mut self, from: &[u8], count: usize, visit: &mut Visit) -> Result {
        unsafe {
            let iter = *self
                .1
                .get_or_insert_with(|| rocksdb_create_iterator(self.0.db, self.0.read));
            rocksdb_iter_seek(iter, from.as_ptr(), from.len());
            for _ in (0..count).take_while(|_| rocksdb_iter_valid(iter) != 0) {
                visit(
                    bytes(iter, rocksdb_iter_key),
                    bytes(iter, rocksdb_iter_value),
                );
                rocksdb_iter_next(iter);
            }
        }
        Ok(())
    }
}
