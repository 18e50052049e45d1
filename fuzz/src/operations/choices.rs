//! Keys, values and changes from few bytes, so that they often meet each other.

use super::model::{Bounds, Bytes, Change};
use super::{LONG_KEYS, TABLES};
use crate::input::Input;
use std::ops::Bound;

fn numbered_key(style: u8, number: usize) -> Bytes {
    let scattered = (number as u32).wrapping_mul(0x9e37_79b1).to_be_bytes();
    match style % 4 {
        0 => (number as u16).to_be_bytes().into(),
        1 => scattered.into(),
        2 => format!("/usr/share/{}/{number}", number % 11)
            .into_bytes()
            .into(),
        _ => [&[number as u8 % 3; 500][..], &scattered].concat().into(),
    }
}

impl Input<'_> {
    pub(super) fn table(&mut self) -> usize {
        self.below(TABLES)
    }

    pub(super) fn key(&mut self, table: usize) -> Bytes {
        match self.below(12) {
            style @ 0..4 => numbered_key(style as u8, self.byte().into()),
            4..6 => {
                let stretch = if table == LONG_KEYS { 64 } else { 4 };
                let run = vec![self.pick(&[0, 1, b'a', 0xff]); stretch * self.below(256)];
                [&run, self.bytes(4)].concat().into()
            }
            length => self.bytes(length - 6).into(),
        }
    }

    pub(super) fn value(&mut self) -> Bytes {
        let length = self.pick(&[0, 1, 2, 4, 8, 30, 100, 700, 2700, 4100, 8184, 20_000]);
        let pattern = [self.byte(), self.byte()];
        pattern.repeat(length)[..length].into()
    }

    pub(super) fn bounds(&mut self, table: usize) -> Bounds {
        let mut bound = || match self.below(3) {
            0 => Bound::Unbounded,
            1 => Bound::Included(self.key(table)),
            _ => Bound::Excluded(self.key(table)),
        };
        (bound(), bound())
    }

    pub(super) fn change(&mut self) -> Change {
        let table = self.table();
        let key = self.key(table);
        let value = (self.below(3) > 0).then(|| self.value());
        Change { table, key, value }
    }

    /// Inserts or removes up to `most` keys of one style, which are enough to split and join pages.
    pub(super) fn run_of_changes(&mut self, table: usize, most: usize) -> Vec<Change> {
        let (style, first, step) = (self.byte(), self.below(256), 1 + self.below(3));
        let count = self.pick(&[3, 20, 150, 1200]).min(most);
        let length = self.pick(&[None, Some(0), Some(4), Some(40)]);
        let change = |number: usize| Change {
            table,
            key: numbered_key(style, number),
            value: length.map(|length| number.to_le_bytes().repeat(5)[..length].into()),
        };
        (first..).step_by(step).take(count).map(change).collect()
    }
}
