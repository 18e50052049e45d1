//! What a page is, and what the cache asks of those who lay pages out.

use nought_coding::{Coding, Malformed};
use smallvec::SmallVec;
use std::ops::Range;

/// The size of every page in memory.
pub const PAGE_SIZE: usize = 8192;

/// The longest image that a codec may make.
pub const MAX_IMAGE: usize = 2 * PAGE_SIZE - 1;

/// The bytes of a page.
pub type Page = [u8; PAGE_SIZE];

/// Names a page, wherever its image lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PageId(pub u32);

impl PageId {
    /// Never allocated, so that layouts can use it for "no page".
    pub const NONE: Self = Self(0);
}

/// Names the structure that a page belongs to. The page map records it, so a structure is freed,
/// measured or found to be abandoned without reading any of its pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Owner(pub u32);

impl Owner {
    pub(crate) const NOBODY: Self = Self(0);
    pub(crate) const FIRST_TEMPORARY: Self = Self(1 << 31);

    /// No checkpoint records the pages of a temporary owner.
    pub(crate) fn is_temporary(self) -> bool {
        self >= Self::FIRST_TEMPORARY
    }
}

/// What the page map remembers about an image, for those who would rather not read it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Label {
    /// The coding that the statistics count the image under.
    pub coding: Coding,
    /// A number up to [`Label::MAX_HINT`] that means something to the page's owner.
    pub hint: u8,
}

impl Label {
    /// The largest hint.
    pub const MAX_HINT: u8 = 7;
    pub(crate) const RAW: Self = Self {
        coding: Coding::Raw,
        hint: 0,
    };
}

/// The most slices that an image is cut into.
pub const MAX_SLICES: usize = 8;

/// Where the slices of an image are, and which part of the page each holds.
///
/// The page's owner gives each row a *position*, and a slice holds a range of positions.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Directory {
    /// What the owner needs to know to turn a key into a position: the bytes that all keys share.
    pub prefix_length: u16,
    /// The first position and the bytes of each slice, in the order of both. They are not empty, and
    /// lie back to back. The first position of all is 0.
    pub slices: SmallVec<[(u32, Range<usize>); MAX_SLICES]>,
}

/// Turns pages into images and back.
pub trait Codec: Send + Sync {
    /// Appends the image of `page`, of 1 to [`MAX_IMAGE`] bytes.
    fn encode(&self, page: &Page, image: &mut Vec<u8>) -> Label;

    /// Rebuilds a page over whatever `page` holds. The input is hostile: the result is an error or
    /// a page that every operation can use.
    fn decode(&self, image: &[u8], page: &mut Page) -> Result<(), Malformed>;

    /// The directory of an image that is cut into slices. The input is hostile.
    fn directory(&self, _image: &[u8]) -> Option<Directory> {
        None
    }
}
