//! Lets a writer change a page that the running checkpoint has not yet written.

use crate::cache::{PageCache, PageCopy};
use crate::eviction::Purpose;
use crate::page::{Page, PageId};
use crate::pool::{Exclusive, Flag};
use crate::write_back::COPIES_PER_BATCH;

/// Beyond so many waiting copies, writers help to write them. Otherwise they could outrun the
/// checkpoint and double the memory of the dirty pages.
const MAX_COPIES: usize = 2048;

impl PageCache {
    /// Hands the running checkpoint a copy of a marked page, which may then change.
    #[cold]
    pub(crate) fn preserve(&self, page: PageId, contents: &Page, held: &Exclusive<'_>) {
        match self.take_frame(Purpose::Write, None) {
            Ok(mut frame) => {
                self.frames.bytes(&mut frame).copy_from_slice(contents);
                let owner = self.slots.of(page).1.owner();
                self.copies.lock().push(PageCopy { page, owner, frame });
            }
            // Without this page the checkpoint must not complete.
            Err(error) => drop(self.file.fail(error)),
        }
        // Last, so that a checkpoint that finds the mark gone finds the copy.
        held.latch().clear(Flag::Marked);
        if self.copies.lock().len() > MAX_COPIES {
            for _ in 0..MAX_COPIES / 8 / COPIES_PER_BATCH {
                let _the_file_remembers = self.write_copies();
            }
        }
    }
}
