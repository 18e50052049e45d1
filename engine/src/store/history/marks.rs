//! The newest timestamps at which a history has saved, which spare most lookups of a short snapshot.
//!
//! A commit raises them before it changes a row, and a snapshot reads them after the row. So the page's
//! latch orders the two, even if the commit found a mark raised already.

use crate::concurrency::Timestamp;
use nought_sync::AtomicU64;
use std::hash::BuildHasher;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const CLASSES: usize = if cfg!(loom) { 1 } else { 1024 };

#[derive(Default)]
pub(super) struct Marks {
    newest: AtomicU64,
    by_class: OnceLock<Box<[AtomicU64; CLASSES]>>,
}

impl Marks {
    /// No entry was saved at a later timestamp.
    #[inline]
    pub(super) fn newest(&self) -> Timestamp {
        Timestamp(self.newest.load(Acquire))
    }

    #[inline]
    pub(super) fn class_of(&self, key: &[u8]) -> Class<'_> {
        let unmarked = || Box::new(std::array::from_fn(|_| AtomicU64::default()));
        let hash = foldhash::fast::FixedState::default().hash_one(key);
        let newest = &self.by_class.get_or_init(unmarked)[hash as usize % CLASSES];
        Class { all: self, newest }
    }
}

/// The mark of the keys that share a hash.
pub(super) struct Class<'a> {
    all: &'a Marks,
    newest: &'a AtomicU64,
}

impl Class<'_> {
    #[inline]
    pub(super) fn newest(&self) -> Timestamp {
        Timestamp(self.newest.load(Acquire))
    }

    #[inline]
    pub(super) fn raise(&self, Timestamp(saved): Timestamp) {
        self.newest.fetch_max(saved, Release);
        if self.all.newest.load(Relaxed) < saved {
            self.all.newest.fetch_max(saved, Release);
        }
    }
}

#[cfg(all(test, loom))]
mod models {
    use super::*;
    use crate::concurrency::model;
    use nought_sync::AtomicBool;
    use std::sync::Arc;

    #[test]
    fn loom_a_changed_row_is_marked_whichever_commit_raised_the_mark() {
        model(|| {
            let shared = Arc::new((Marks::default(), <[AtomicBool; 2]>::default()));
            let (marks, rows) = &*shared;
            let class = marks.class_of(b"key");
            let commits = [0, 1].map(|row| {
                let shared = Arc::clone(&shared);
                loom::thread::spawn(move || {
                    shared.0.class_of(b"key").raise(Timestamp(2));
                    shared.1[row].store(true, Release);
                })
            });
            if rows[1].load(Acquire) {
                assert_eq!([marks.newest(), class.newest()], [Timestamp(2); 2]);
            }
            for commit in commits {
                commit.join().unwrap();
            }
        });
    }
}
