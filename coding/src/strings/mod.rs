//! String columns: as integers, front coded, or as lengths and bytes.

mod read;
mod search;
mod write;

pub use read::Strings;
pub use search::StringColumn;

use super::Malformed;

/// The widest strings that can be taken as integers.
const MAX_INTEGER_WIDTH: usize = 8;

const TOO_LONG: Malformed = Malformed("a string column is over its limit");
const SHARES_TOO_MUCH: Malformed = Malformed("a string shares more bytes than there are");
const NO_WIDTH: Malformed = Malformed("strings taken as integers have no fitting width");

#[derive(Clone, Copy, PartialEq, Eq)]
enum Layout {
    Plain = 0,
    FrontCoded = 1,
    BigEndian = 2,
    LittleEndian = 3,
}

impl Layout {
    fn from_byte(byte: u8) -> Result<Self, Malformed> {
        let all = [
            Self::Plain,
            Self::FrontCoded,
            Self::BigEndian,
            Self::LittleEndian,
        ];
        let layout = all.get(usize::from(byte)).copied();
        layout.ok_or(Malformed("a string column has an unknown layout"))
    }
}

/// Set beside the layout when the strings all have one length, which then follows.
const UNIFORM: u8 = 0x10;

/// The count of bytes with which `a` and `b` begin alike.
#[inline]
pub fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    let mut same = 0;
    for (a, b) in a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0) {
        let difference = u64::from_le_bytes(*a) ^ u64::from_le_bytes(*b);
        if difference != 0 {
            return same + difference.trailing_zeros() as usize / 8;
        }
        same += 8;
    }
    same + a[same..]
        .iter()
        .zip(&b[same..])
        .take_while(|(a, b)| a == b)
        .count()
}
