//! Pages of 32-bit words: the root, lists of links, the directory and the centroid tree.
//!
//! The image of each is its count of items and then one integer column for each word of an item.

use super::{ROOT_PAGE, Slot};
use crate::page::codec::{Columns, PageFormat, read_integers};
use crate::page::layout::{Number, PageKind};
use nought_coding::{Decoder, Encoder, Malformed};
use nought_pagecache::{PAGE_SIZE, Page};
use std::ops::Range;

/// The count of words in use. The rest are zero.
const USED: Number = Number(2);
const HEADER: usize = 8;

/// The words that a page holds.
pub(super) const CAPACITY: usize = (PAGE_SIZE - HEADER) / 4;

/// The most slots that the root's links reach.
pub(super) const MAX_SLOTS: usize = 200_000_000;

/// The word at a fixed index in a page.
#[derive(Clone, Copy)]
pub(super) struct Word(pub(super) usize);

/// In the root: the first slot in use.
pub(super) const FIRST: Word = Word(0);
/// In the root: the slot after the last in use.
pub(super) const END: Word = Word(1);
/// In the root: the count of nodes in the centroid tree.
pub(super) const NODES: Word = Word(2);
/// In the root: the count of heads that have changed since the centroid tree was built.
pub(super) const STALE: Word = Word(3);
/// In the root: not zero while records are between segments.
pub(super) const MOVING: Word = Word(4);
/// In the root: the first of the words that describe the paged arrays.
pub(super) const ARRAYS: Word = Word(5);

impl Word {
    #[inline]
    pub(super) fn get(self, page: &Page) -> usize {
        u32::load(&page[HEADER + 4 * self.0..]) as usize
    }

    pub(super) fn set(self, page: &mut Page, value: usize) {
        set_item(page, self.0, value as u32);
    }
}

/// The slots in use.
#[inline]
pub(super) fn slots(root: &Page) -> Range<Slot> {
    FIRST.get(root)..END.get(root)
}

/// Something that is stored as a fixed count of words.
pub(super) trait Item: Copy + Default {
    const WORDS: usize;

    /// Reads the item at the start of `bytes`.
    fn load(bytes: &[u8]) -> Self;

    /// Writes the item at the start of `bytes`.
    fn store(self, bytes: &mut [u8]);
}

impl Item for u32 {
    const WORDS: usize = 1;

    #[inline]
    fn load(bytes: &[u8]) -> Self {
        Self::from_le_bytes(bytes[..4].as_chunks().0[0])
    }

    #[inline]
    fn store(self, bytes: &mut [u8]) {
        bytes[..4].copy_from_slice(&self.to_le_bytes());
    }
}

/// Defines a struct of items that is stored as its fields in order.
macro_rules! item {
    ($(#[$doc:meta])* $name:ident { $($(#[$field_doc:meta])* $field:ident: $type:ty,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub(super) struct $name {
            $($(#[$field_doc])* pub(super) $field: $type,)*
        }

        impl Item for $name {
            const WORDS: usize = 0 $(+ <$type>::WORDS)*;

            #[inline(always)]
            fn load(bytes: &[u8]) -> Self {
                let (bytes, mut end) = (&bytes[..4 * Self::WORDS], 0);
                Self {$($field: {
                    end += 4 * <$type>::WORDS;
                    <$type>::load(&bytes[end - 4 * <$type>::WORDS..end])
                },)*}
            }

            #[inline(always)]
            fn store(self, bytes: &mut [u8]) {
                let (bytes, mut end) = (&mut bytes[..4 * Self::WORDS], 0);
                $(
                    end += 4 * <$type>::WORDS;
                    self.$field.store(&mut bytes[end - 4 * <$type>::WORDS..end]);
                )*
            }
        }
    };
}
pub(super) use item;

#[inline]
pub(super) fn get_item<T: Item>(page: &Page, index: usize) -> T {
    T::load(&page[HEADER + 4 * T::WORDS * index..])
}

#[inline]
pub(super) fn set_item<T: Item>(page: &mut Page, index: usize, item: T) {
    item.store(&mut page[HEADER + 4 * T::WORDS * index..]);
    USED.set(page, USED.get(page).max(T::WORDS * (index + 1)));
}

/// Clears all but the first `count` items.
pub(super) fn truncate<T: Item>(page: &mut Page, count: usize) {
    let (kept, used) = (T::WORDS * count, USED.get(page));
    if kept < used {
        page[HEADER + 4 * kept..HEADER + 4 * used].fill(0);
        USED.set(page, kept);
    }
}

/// The format of a page of items.
pub(super) const fn format<T: Item>(kind: PageKind) -> PageFormat {
    PageFormat::new(kind, encode::<T>, decode::<T>)
}

fn encode<T: Item>(page: &Page, encoder: &mut Encoder<'_>, columns: &mut Columns) {
    let (width, column) = (T::WORDS, &mut columns.integers[0]);
    let count = USED.get(page) / width;
    encoder.varint(count as u64);
    for field in 0..width {
        column.clear();
        column.extend((0..count).map(|index| Word(index * width + field).get(page) as u64));
        encoder.integers(column);
    }
}

fn decode<T: Item>(
    decoder: &mut Decoder<'_>,
    page: &mut Page,
    columns: &mut Columns,
) -> Result<(), Malformed> {
    page[USED.0..].fill(0);
    let width = T::WORDS;
    let count = decoder.length(CAPACITY / width)?;
    for field in 0..width {
        let column = read_integers(decoder, &mut columns.integers[0], count)?;
        for (index, &word) in column.iter().enumerate() {
            let word = u32::try_from(word).map_err(|_| Malformed("a word is over 32 bits"))?;
            set_item(page, index * width + field, word);
        }
    }
    let Range { start, end } = slots(page);
    if ROOT_PAGE.matches(page) && (start > end || end > MAX_SLOTS) {
        return Err(Malformed("a packed array has impossible bounds"));
    }
    Ok(())
}
