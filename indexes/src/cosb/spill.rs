//! A list that keeps a bounded part of itself in memory, and the rest on temporary pages.

use super::Cosb;
use super::words::Item;
use crate::page::fragment::{self, CAPACITY};
use nought_coding::Compression;
use nought_pagecache::{PageId, Pages, Result};
use std::marker::PhantomData;

/// A page's worth of items.
struct Chunk {
    number: usize,
    bytes: Box<[u8; CAPACITY]>,
}

pub(super) struct Spill<'a, T> {
    cosb: &'a Cosb,
    len: usize,
    /// A chunk's place is the low bits of its number.
    resident: Vec<Chunk>,
    /// Where each chunk was last put away.
    stored: Vec<PageId>,
    pages: Option<Pages>,
    item: PhantomData<T>,
}

impl<'a, T: Item> Spill<'a, T> {
    const SIZE: usize = 4 * T::WORDS;
    const PER_CHUNK: usize = CAPACITY / Self::SIZE;

    pub(super) fn new(cosb: &'a Cosb) -> Self {
        debug_assert!(cosb.tuning.spill_chunks.is_power_of_two());
        Self {
            cosb,
            len: 0,
            resident: Vec::new(),
            stored: Vec::new(),
            pages: None,
            item: PhantomData,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn push(&mut self, item: T) -> Result<()> {
        let number = self.len / Self::PER_CHUNK;
        if number == self.resident.len() && number < self.cosb.tuning.spill_chunks {
            let bytes = Box::new([0; CAPACITY]);
            self.resident.push(Chunk { number, bytes });
        }
        self.len += 1;
        item.store(self.bytes(self.len - 1)?);
        Ok(())
    }

    #[inline(always)]
    pub(super) fn get(&mut self, index: usize) -> Result<T> {
        Ok(T::load(self.bytes(index)?))
    }

    /// Changes an item, and returns it as changed.
    #[inline(always)]
    pub(super) fn update(&mut self, index: usize, change: impl FnOnce(&mut T)) -> Result<T> {
        let bytes = self.bytes(index)?;
        let mut item = T::load(bytes);
        change(&mut item);
        item.store(bytes);
        Ok(item)
    }

    #[inline(always)]
    fn bytes(&mut self, index: usize) -> Result<&mut [u8]> {
        let number = index / Self::PER_CHUNK;
        let place = number & (self.cosb.tuning.spill_chunks - 1);
        if self.resident[place].number != number {
            self.swap(place, number)?;
        }
        Ok(&mut self.resident[place].bytes[index % Self::PER_CHUNK * Self::SIZE..])
    }

    /// Puts away the chunk at `place`, and brings in another.
    #[cold]
    fn swap(&mut self, place: usize, number: usize) -> Result<()> {
        let cache = self.cosb.pages.cache();
        let pages = self.pages.get_or_insert_with(|| cache.create_temporary());
        let chunk = &mut self.resident[place];
        let chunks = self.len.div_ceil(Self::PER_CHUNK);
        self.stored.resize(chunks, PageId::NONE);
        self.stored[chunk.number] =
            fragment::write(pages, Compression::None, &*chunk.bytes, PageId::NONE)?;
        chunk.number = number;
        let id = self.stored[number];
        if id != PageId::NONE {
            chunk
                .bytes
                .copy_from_slice(fragment::bytes(&*fragment::read(pages, id)?));
            pages.free_unread(id)?;
        }
        Ok(())
    }
}
