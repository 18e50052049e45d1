//! Where a full page is divided.
//!
//! Keys that arrive in order would leave every page half empty if it were cut in the middle. So a
//! page remembers its last insert, and when the next is right beside it, the page is cut there.

use super::header::last_insert;
use nought_coding::common_prefix;
use nought_pagecache::Page;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cut {
    Middle,
    /// Just before the new key, which goes to the right.
    BeforeKey,
    /// Just after the new key, which goes to the left.
    AfterKey,
}

impl Cut {
    /// The cut for a key that comes after `before` and before `after`, the positions of its
    /// neighbours in the page. The key goes where its successors will find the most room.
    pub(crate) fn choose(page: &Page, before: Option<usize>, after: Option<usize>) -> Self {
        match (last_insert(page), before, after) {
            (None, ..) => Self::Middle,
            (last, _, None) if last == before => Self::BeforeKey,
            (last, None, _) if last == after => Self::AfterKey,
            (last, ..) if last == before => Self::AfterKey,
            (last, ..) if last == after => Self::BeforeKey,
            _ => Self::Middle,
        }
    }

    /// The cut of a leaf of one key, which has no middle, for a key of this rank.
    pub(crate) fn beside_only_key(rank: usize) -> Self {
        if rank == 0 {
            Self::AfterKey
        } else {
            Self::BeforeKey
        }
    }

    /// The keys on either side of a cut before the key of rank `at`, one of which may be the new `key`.
    pub(crate) fn sides<E>(
        self,
        key: &[u8],
        at: usize,
        key_at: impl Fn(usize) -> Result<Vec<u8>, E>,
    ) -> Result<[Vec<u8>; 2], E> {
        Ok(match self {
            Self::Middle => [key_at(at - 1)?, key_at(at)?],
            Self::BeforeKey => [key_at(at - 1)?, key.to_vec()],
            Self::AfterKey => [key.to_vec(), key_at(at)?],
        })
    }

    /// The separator of those keys, which leaves the gap between them to the side of the new key.
    pub(crate) fn separator(self, [below, above]: &[Vec<u8>; 2]) -> Vec<u8> {
        match self {
            Self::BeforeKey => separator_after(below, above),
            Self::Middle | Self::AfterKey => separator_before(below, above),
        }
    }
}

/// The shortest separator of two keys that is closest to `right`.
pub(crate) fn separator_before(left: &[u8], right: &[u8]) -> Vec<u8> {
    right[..right.len().min(common_prefix(left, right) + 1)].to_vec()
}

/// The shortest separator of two keys that is closest to `left`.
fn separator_after(left: &[u8], right: &[u8]) -> Vec<u8> {
    let mut separator = separator_before(left, right);
    let length = separator.len();
    if let Some(last) = separator.last_mut() {
        *last = left
            .get(length - 1)
            .map_or(0, |byte| byte.saturating_add(1));
    }
    separator
}
