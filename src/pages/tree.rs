//! The Merkle tree over a keyed store's pages. As in dm-verity, its inner nodes are pages of hashes.

use std::collections::BTreeMap;

use super::{Layout, hash_page};

/// Builds or checks the Merkle tree, from all of a store's pages in order.
pub(crate) struct Tree {
    layout: Layout,
    next_message: usize,
    /// The pages of hashes that are still to be pushed, with the hashes that are known so far.
    expected: BTreeMap<usize, Vec<u8>>,
    top: Vec<u8>,
    is_consistent: bool,
}

impl Tree {
    pub fn new(layout: Layout) -> Self {
        let top = Vec::new();
        Self { layout, next_message: 0, expected: BTreeMap::new(), top, is_consistent: true }
    }

    /// What the next page must be, if it is a page of hashes.
    pub fn expected(&self) -> Option<&[u8]> {
        self.expected.get(&self.next_message).map(Vec::as_slice)
    }

    pub fn push(&mut self, page: &[u8]) {
        self.is_consistent &= self.expected().is_none_or(|expected| expected == page);
        self.expected.remove(&self.next_message);
        let hash = hash_page(page);
        match self.layout.hash_place(self.next_message) {
            (None, _) => self.top.extend(hash),
            (Some(above), place) => {
                let above = self.expected.entry(above).or_insert_with(|| vec![0; page.len()]);
                above[place].copy_from_slice(&hash);
            }
        }
        self.next_message += 1;
    }

    /// The hashes for the manifest, if every page of hashes matched the pages below it.
    pub fn finish(self) -> Option<Vec<u8>> {
        self.is_consistent.then_some(self.top)
    }
}
