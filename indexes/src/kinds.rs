//! The one list of the kinds of index.

use crate::descriptor::IndexKind;

/// Hands a macro every kind of index: its docs for users, its name, its name in tests, and its
/// folder. They follow whatever comes after the macro's name here.
///
/// A kind's position is its number in the catalog, so add only at the end.
#[macro_export]
macro_rules! with_kinds {
    ($($then:ident)::+ ! $($first:tt)*) => {
        $($then)::+! {
            $($first)*

            /// Rows in a heap, found through a depth and a pointer for each key. It suits most
            /// tables, and its secondary indexes cost about four bytes a row.
            #[default]
            C0, c0, tree::c0;
            /// Rows in a heap, found through a bit-map of the trie. The smallest index on hashes
            /// and numbers.
            CbTrie, cb_trie, tree::cbtrie;
            /// Rows in a heap, found through PATRICIA blocks. For long keys with long shared
            /// prefixes.
            Stratified, stratified, stratified;
            /// Rows in the leaves, in key order. For scans, small rows and integer columns.
            BTree, b_tree, tree::btree;
            /// Rows in key order in packed arrays, with keys of up to 1 MiB. It takes one writer at
            /// a time.
            Cosb, cosb, cosb;
        }
    };
}

macro_rules! descriptors {
    ($($(#[$docs:meta])* $name:ident, $test:ident, $($folder:ident)::+;)*) => {
        /// The descriptor of every kind of index, by its number.
        pub const KINDS: &[IndexKind] = &[$(crate::$($folder)::+::KIND),*];
    };
}

with_kinds!(descriptors!);
