//! Reads rows straight from the pages that hold them, trusting no index.

use super::overflow::Stored;
use crate::interface::Salvager;
use crate::page::layout::PageKind;
use nought_pagecache::{Access, Page, PageId, Pages};

/// Hands `read` every readable page of `kind`, and reports the unreadable pages to `visit`. Each is
/// a copy, so that `visit` runs under no latch.
pub(crate) fn each_copy(
    pages: &Pages,
    kind: PageKind,
    visit: &mut Salvager<'_>,
    mut read: impl FnMut(PageId, &Page, &mut Salvager<'_>),
) {
    for id in pages.ids() {
        match pages.read(id, Access::Scan).map(|page| Box::new(*page)) {
            Ok(page) if kind.matches(&page) => read(id, &page, visit),
            Ok(_) => {}
            Err(error) => visit(Err(error)),
        }
    }
}

/// Has `rows` report the rows of every readable page of `kind`, and passes them on to `visit`.
pub(crate) fn each_page(
    pages: &Pages,
    kind: PageKind,
    visit: &mut Salvager<'_>,
    rows: impl Fn(&Page, &mut dyn FnMut(&[u8], Stored<'_>)),
) {
    let mut value = Vec::new();
    each_copy(pages, kind, visit, |_, page, visit| {
        rows(page, &mut |key, stored| {
            value.clear();
            let read = stored.append_to(pages, &mut value);
            visit(read.map(|()| (key, &value[..])));
        });
    });
}
