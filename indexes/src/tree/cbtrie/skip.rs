//! Skips subtries within a word. Each has one more leaf than it has inner nodes, so `count` of them
//! end at the first node where the leaves *lead* the inner nodes by `count`.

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

/// The largest lead in a word, or zero.
#[inline]
pub(super) fn peak(inner: u64) -> u8 {
    let (mut peak, mut lead) = (0, 0);
    for byte in inner.to_le_bytes() {
        let step = TABLES.steps[usize::from(byte)];
        peak = peak.max(lead + step.peak);
        lead += step.lead;
    }
    peak as u8
}

/// The count of nodes in a word after which the lead is first `wanted`, which is positive.
#[inline]
pub(super) fn end_in_word(inner: u64, mut wanted: isize) -> Option<usize> {
    for (index, byte) in inner.to_le_bytes().into_iter().enumerate() {
        let step = TABLES.steps[usize::from(byte)];
        if wanted <= step.peak.into() {
            let end = TABLES.ends[usize::from(byte)][wanted as usize - 1];
            return Some(index * 8 + usize::from(end));
        }
        wanted -= isize::from(step.lead);
    }
    None
}
