//! The vertices of the heads' binary trie.

use super::fingerprint::{Prints, peek};
use super::words::{Item, item};
use nought_coding::common_prefix;

item! {
    /// Where two keys part.
    Fork {
        /// The count of bytes that they share, and the fingerprint of those.
        shared: u32,
        print: u32,
        /// The peek at each key after those bytes.
        left: u32,
        right: u32,
    }
}

impl Fork {
    pub(super) fn between(left: &[u8], right: &[u8]) -> Self {
        let shared = common_prefix(left, right);
        Self {
            shared: shared as u32,
            print: Prints::new().of(left, shared),
            left: peek(left, shared),
            right: peek(right, shared),
        }
    }

    /// The count of bits of the peeks that are alike.
    #[inline]
    pub(super) fn bits(self) -> u32 {
        (self.left ^ self.right).leading_zeros()
    }

    /// Orders forks by their depth in the trie.
    pub(super) fn depth(self) -> (u32, u32) {
        (self.shared, self.bits())
    }
}
