//! The rows for a bulk build: those that a table has, and new ones.

use super::view::Pairs;
use crate::error::{Error, Result};
use nought_indexes::Source;
use std::cmp::Ordering;

/// The pairs of a view, and new ones, which win where the keys are equal. An error in the view ends
/// the pairs early, and [`Merged::finish`] reports it.
pub(crate) struct Merged<'a> {
    old: Pairs<'a>,
    new: &'a mut dyn Source,
    /// The next new pair, unless it has been given or the new pairs have ended.
    waiting: (Vec<u8>, Vec<u8>),
    is_waiting: bool,
    error: Option<Error>,
}

impl<'a> Merged<'a> {
    pub(crate) fn new(old: Pairs<'a>, new: &'a mut dyn Source) -> Self {
        Self {
            old,
            new,
            waiting: Default::default(),
            is_waiting: false,
            error: None,
        }
    }

    pub(crate) fn finish(self) -> Result<()> {
        self.error.map_or(Ok(()), Err)
    }
}

impl Source for Merged<'_> {
    fn next(&mut self) -> nought_pagecache::Result<Option<(&[u8], &[u8])>> {
        let old_key = match self.old.peek() {
            Ok(None) if !self.is_waiting => return self.new.next(),
            Ok(old) => old.map(|(key, _)| key),
            Err(error) => {
                self.error = Some(error);
                return Ok(None);
            }
        };
        if !self.is_waiting
            && let Some((key, value)) = self.new.next()?
        {
            key.clone_into(&mut self.waiting.0);
            value.clone_into(&mut self.waiting.1);
            self.is_waiting = true;
        }
        let order = match old_key {
            Some(key) if self.is_waiting => key.cmp(&self.waiting.0),
            Some(_) => Ordering::Less,
            None => Ordering::Greater,
        };
        let old = order.is_le().then(|| self.old.take());
        if order.is_lt() {
            return Ok(old);
        }
        self.is_waiting = false;
        Ok(Some((&self.waiting.0, &self.waiting.1)))
    }
}
