//! Counts a file's requests. Threads count apart, so that a miss writes no line that they share.

use crate::requests::{Backend, KINDS, Purpose, RequestCounts, index_of};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

const STRIPES: usize = 16;

#[derive(Default)]
#[repr(align(128))]
struct Stripe([AtomicU64; KINDS]);

#[derive(Default)]
pub(super) struct Counters([Stripe; STRIPES]);

impl Counters {
    pub fn add(&self, purpose: Purpose, backend: Backend, requests: usize) {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static STRIPE: usize = THREADS.fetch_add(1, Relaxed) % STRIPES);
        let stripe = &self.0[STRIPE.with(|&stripe| stripe)];
        stripe.0[index_of(purpose, backend)].fetch_add(requests as u64, Relaxed);
    }

    pub fn total(&self) -> RequestCounts {
        let read = |stripe: &Stripe| RequestCounts(stripe.0.each_ref().map(|n| n.load(Relaxed)));
        self.0.iter().map(read).sum()
    }
}
