//! The codings, and the setting that chooses among them.

/// How the columns of a page are to be coded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Compression {
    /// Each column takes the coding that suits it.
    #[default]
    Auto = 0,
    /// Every integer column takes Fibonacci coding.
    Fibonacci = 1,
    /// Every integer column takes invariable coding: a fixed width from a base.
    Invariable = 2,
    /// Nothing is compressed.
    None = 3,
}

impl Compression {
    /// Every setting, in the order of their bytes.
    pub const ALL: [Self; 4] = [Self::Auto, Self::Fibonacci, Self::Invariable, Self::None];

    /// The byte that stands for this setting on disk.
    pub const fn to_byte(self) -> u8 {
        self as u8
    }

    /// The setting that `byte` stands for.
    pub fn from_byte(byte: u8) -> Option<Self> {
        Self::ALL.get(usize::from(byte)).copied()
    }
}

/// The coding that an image is counted under.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Coding {
    /// Not compressed.
    Raw = 0,
    /// Integers as sums of Fibonacci numbers.
    Fibonacci = 1,
    /// Integers at a fixed width from a base.
    Invariable = 2,
    /// Strings without the bytes they share with their neighbours.
    FrontCoding = 3,
    /// Bytes as an LZ4 block.
    Lz4 = 4,
}

impl Coding {
    /// Every coding, in the order of their bytes.
    pub const ALL: [Self; 5] = [
        Self::Raw,
        Self::Fibonacci,
        Self::Invariable,
        Self::FrontCoding,
        Self::Lz4,
    ];

    /// The name shown in statistics.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Raw => "raw",
            Self::Fibonacci => "fibonacci",
            Self::Invariable => "invariable",
            Self::FrontCoding => "front-coding",
            Self::Lz4 => "lz4",
        }
    }

    /// The byte that stands for this coding on disk, which is also its index in [`Self::ALL`].
    pub const fn to_byte(self) -> u8 {
        self as u8
    }

    /// The coding that `byte` stands for.
    pub fn from_byte(byte: u8) -> Option<Self> {
        Self::ALL.get(usize::from(byte)).copied()
    }
}

/// Whether `smaller` is worth a slower decoder than that of `larger`, both in bytes.
pub(crate) fn saves_real_space(smaller: usize, larger: usize) -> bool {
    smaller + (larger / 8).max(4) < larger
}
