//! The kinds of table and index, and the ways to compress their pages.

use super::limits::{MAX_KEY, MAX_LONG_KEY};
use nought_coding as coding;
use nought_indexes::{IndexKind, KINDS, Structure};
use std::fmt;

macro_rules! declare_kind {
    ($($(#[$docs:meta])* $name:ident, $test:ident, $($folder:ident)::+;)*) => {
        /// The structure of a table or index. Every kind gives the same answers.
        // The numbers are stored.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Kind {
            $($(#[$docs])* $name),*
        }

        impl Kind {
            /// Every kind. A later release may add to the end.
            pub const ALL: &[Self] = &[$(Self::$name),*];
        }
    };
}

nought_indexes::with_kinds!(declare_kind!);

impl Kind {
    #[inline]
    pub(crate) fn descriptor(self) -> &'static IndexKind {
        &KINDS[self as usize]
    }

    pub(crate) fn has_heap(self) -> bool {
        matches!(self.descriptor().structure, Structure::Keyless(_))
    }

    /// Whether its writes can be put off, which takes keys that fit in a B+-tree.
    pub(crate) fn may_buffer(self) -> bool {
        self.max_key() == MAX_KEY
    }

    #[inline]
    pub(crate) fn max_key(self) -> usize {
        if self.descriptor().max_key > MAX_LONG_KEY {
            MAX_LONG_KEY
        } else {
            MAX_KEY
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.descriptor().name)
    }
}

/// How pages are compressed on their way to the disk. In memory they never are.
// The numbers are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Compression {
    /// Each column of each page takes the coding that suits it.
    #[default]
    Auto = 0,
    /// Integers take Fibonacci coding.
    Fibonacci = 1,
    /// Integers take invariable coding: a fixed width from a base.
    Invariable = 2,
    /// Nothing is compressed.
    None = 3,
}

impl Compression {
    pub(crate) const ALL: [Self; 4] = [Self::Auto, Self::Fibonacci, Self::Invariable, Self::None];

    pub(crate) fn for_pages(self) -> coding::Compression {
        match self {
            Self::Auto => coding::Compression::Auto,
            Self::Fibonacci => coding::Compression::Fibonacci,
            Self::Invariable => coding::Compression::Invariable,
            Self::None => coding::Compression::None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Kind;

    #[test]
    fn each_kind_has_the_descriptor_of_its_name() {
        for kind in Kind::ALL {
            assert_eq!(kind.descriptor().name, format!("{kind:?}"));
        }
    }
}
