//! Reads rows straight from the pages that hold them, trusting no index.

use crate::interface::Salvager;
use crate::layout::PageKind;
use crate::overflow::Stored;
use nought_pagecache::{Access, Page, Pages};

/// Has `rows` report the rows of every readable page of `kind`, and passes them on to `visit`.
pub(crate) fn each_page(
    pages: &Pages,
    kind: PageKind,
    visit: &mut Salvager<'_>,
    rows: impl Fn(&Page, &mut dyn FnMut(&[u8], Stored<'_>)),
) {
    let mut value = Vec::new();
    for id in pages.ids() {
        // A copy, so that `visit` runs under no latch.
        match pages.read(id, Access::Scan).map(|page| Box::new(*page)) {
            Ok(page) if kind.matches(&page) => rows(&page, &mut |key, stored| {
                value.clear();
                visit(
                    stored
                        .append_to(pages, &mut value)
                        .map(|()| (key, &value[..])),
                );
            }),
            Ok(_) => {}
            Err(error) => visit(Err(error)),
        }
    }
}
