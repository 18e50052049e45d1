//! One simulated file: what is visible, what is durable, and the changes between the two.

use super::SECTOR_SIZE;
use super::contents::Contents;
use super::crash_outcome::CrashOutcome;
use std::ops::Range;
use std::sync::Arc;

const SECTOR: u64 = SECTOR_SIZE as u64;

#[derive(Clone)]
enum Change {
    /// The whole sectors that a write touched, as it left them.
    Write {
        offset: u64,
        sectors: Arc<[u8]>,
    },
    Grow(u64),
    Cut(u64),
    Discard(Range<u64>),
}

#[derive(Clone, Default)]
pub(super) struct Inode {
    /// The file's latest name, for reports.
    pub name: String,
    pub visible: Contents,
    durable: Contents,
    pending: Vec<Change>,
}

impl Inode {
    pub fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            ..Self::default()
        }
    }

    pub fn read(&self, offset: u64, buffer: &mut [u8]) -> usize {
        let count = self
            .visible
            .size
            .saturating_sub(offset)
            .min(buffer.len() as u64) as usize;
        self.visible.read(offset, &mut buffer[..count]);
        count
    }

    pub fn write(&mut self, offset: u64, bytes: &[u8]) {
        if bytes.is_empty() {
            return;
        }
        let end = offset + bytes.len() as u64;
        if end > self.visible.size {
            self.set_size(end);
        }
        self.visible.write(offset, bytes);
        let offset = offset - offset % SECTOR;
        let mut sectors = vec![0; (end.next_multiple_of(SECTOR) - offset) as usize];
        self.visible.read(offset, &mut sectors);
        let sectors = sectors.into();
        self.pending.push(Change::Write { offset, sectors });
    }

    pub fn set_size(&mut self, size: u64) {
        if size < self.visible.size {
            self.visible.set_size(size);
            self.pending.push(Change::Cut(size));
        } else {
            self.visible.size = size;
            self.pending.push(Change::Grow(size));
        }
    }

    pub fn discard(&mut self, range: Range<u64>) {
        self.visible.discard(&range);
        self.pending.push(Change::Discard(range));
    }

    /// Changes bytes on the medium itself, as decay would.
    pub fn overwrite(&mut self, offset: u64, bytes: &[u8]) {
        for contents in [&mut self.visible, &mut self.durable] {
            contents.write(offset, bytes);
            contents.size = contents.size.max(offset + bytes.len() as u64);
        }
    }

    /// The sectors of each write that is not yet durable.
    pub fn pending_writes(&self) -> Vec<Range<u64>> {
        let range = |change: &Change| match change {
            Change::Write { offset, sectors } => Some(*offset..offset + sectors.len() as u64),
            _ => None,
        };
        self.pending.iter().filter_map(range).collect()
    }

    pub fn sync(&mut self) {
        for change in self.pending.drain(..) {
            match change {
                Change::Write { offset, sectors } => {
                    let range = offset..offset + sectors.len() as u64;
                    self.durable.share(&self.visible, &range);
                }
                Change::Grow(_) => {}
                Change::Cut(size) => self.durable.set_size(size),
                Change::Discard(range) => self.durable.discard(&range),
            }
        }
        self.durable.set_size(self.visible.size);
    }

    /// Lets some of the pending changes reach the medium, and forgets the rest.
    ///
    /// Any write to a sector can be the last one kept, so every order of arrival is covered.
    pub fn settle(&mut self, outcome: &mut CrashOutcome) {
        let durable = &mut self.durable;
        for change in self.pending.drain(..) {
            if !outcome.keeps() {
                continue;
            }
            match change {
                Change::Write { offset, sectors } => {
                    let is_torn = outcome.tears();
                    let offsets = (offset..).step_by(SECTOR_SIZE);
                    for (sector, offset) in sectors.chunks(SECTOR_SIZE).zip(offsets) {
                        if !is_torn || outcome.keeps() {
                            durable.write(offset, sector);
                        }
                    }
                }
                Change::Grow(size) => durable.size = durable.size.max(size),
                Change::Cut(size) => durable.set_size(durable.size.min(size)),
                Change::Discard(range) => durable.discard(&range),
            }
        }
        durable.set_size(durable.size);
    }

    pub fn lose_power(&mut self, outcome: &mut CrashOutcome) {
        self.settle(outcome);
        self.visible = self.durable.clone();
    }
}
