//! Skips subtries. Each has one more leaf than it has inner nodes, so `count` of them end at the
//! first node where the leaves *lead* the inner nodes by `count`.

use super::plane::{Plane, low_bits};

/// What eight nodes do to the lead.
#[derive(Clone, Copy)]
struct Step {
    /// The largest lead among them, or zero.
    peak: i8,
    /// The lead after all of them.
    lead: i8,
}

struct Tables {
    steps: [Step; 256],
    /// The count of nodes after which the lead is first 1, 2 and so on.
    ends: [[u8; 8]; 256],
}

/// For each byte of the plane of inner nodes.
static TABLES: Tables = {
    let mut steps = [Step { peak: 0, lead: 0 }; 256];
    let mut ends = [[0; 8]; 256];
    let mut index = 0;
    while index < 256 * 8 {
        let (byte, node) = (index / 8, index % 8);
        let step = &mut steps[byte];
        step.lead += if byte >> node & 1 == 1 { -1 } else { 1 };
        if step.lead > step.peak {
            ends[byte][step.peak as usize] = node as u8 + 1;
            step.peak = step.lead;
        }
        index += 1;
    }
    Tables { steps, ends }
};

/// The directory's entry for a word of 64 nodes: its peak, its lead and its count of rows.
pub(super) type Summary = [u8; 3];

#[inline]
pub(super) fn summarise(inner: u64, marks: u64) -> Summary {
    let (mut peak, mut lead) = (0, 0);
    for byte in inner.to_le_bytes() {
        let step = TABLES.steps[usize::from(byte)];
        peak = peak.max(lead + i32::from(step.peak));
        lead += i32::from(step.lead);
    }
    [peak as u8, lead as u8, marks.count_ones() as u8]
}

#[inline]
pub(super) fn rows_of(&[_, _, rows]: &Summary) -> usize {
    rows.into()
}

/// The count of nodes in a word after which the lead is `wanted`, or else the lead still wanted.
#[inline]
fn end_in_word(inner: u64, mut wanted: isize) -> Result<usize, isize> {
    for (index, byte) in inner.to_le_bytes().into_iter().enumerate() {
        let step = TABLES.steps[usize::from(byte)];
        if wanted <= step.peak.into() {
            let end = TABLES.ends[usize::from(byte)][wanted as usize - 1];
            return Ok(index * 8 + usize::from(end));
        }
        wanted -= isize::from(step.lead);
    }
    Err(wanted)
}

/// The node after the `count` subtries that start at `node`. There is at least one.
#[inline]
pub(super) fn skip(inner: Plane<'_>, directory: &[Summary], node: usize, count: usize) -> usize {
    let (mut index, offset) = (node / 64, node % 64);
    // The nodes before `node` go to the end of the word as inner nodes, which end no subtrie.
    let first = (inner.word(index) | low_bits(offset)).rotate_right(offset as u32);
    let mut wanted = match end_in_word(first, count as isize) {
        Ok(length) => return node + length,
        Err(wanted) => wanted - offset as isize,
    };
    index += 1;
    while let Some(&[peak, lead, _]) = directory.get(index)
        && wanted > peak.into()
    {
        wanted -= isize::from(lead as i8);
        index += 1;
    }
    // After the last word there are only leaves.
    index * 64 + end_in_word(inner.word(index), wanted).unwrap_or(wanted as usize)
}
