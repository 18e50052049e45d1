//! Counts the warnings that the library logs.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use tracing::{Dispatch, Event, Level, Metadata, Subscriber, span};

struct Warnings(Arc<AtomicU32>);

impl Subscriber for Warnings {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        *metadata.level() == Level::WARN
    }

    fn event(&self, _: &Event<'_>) {
        self.0.fetch_add(1, Relaxed);
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}

/// The count of warnings that `work` logs on this thread.
pub fn count_warnings(work: impl FnOnce()) -> u32 {
    let count = Arc::default();
    // With one subscriber, `tracing` would let another test's thread switch a warning off.
    let _second = Dispatch::new(Warnings(Arc::default()));
    tracing::subscriber::with_default(Warnings(Arc::clone(&count)), work);
    count.load(Relaxed)
}
