//! The Merkle tree over a store's pages. As in dm-verity, its inner nodes are pages of hashes.

use std::collections::BTreeMap;

use super::{Layout, hash_page};

/// Builds or checks the Merkle tree, from all of a store's messages in order.
pub(crate) struct Tree {
    layout: Layout,
    next_page: usize,
    /// The messages of that page so far, if a page has several.
    begun: Vec<u8>,
    /// The pages of hashes that are still to be pushed, with the hashes that are known so far.
    expected: BTreeMap<usize, Vec<u8>>,
    top: Vec<u8>,
    is_consistent: bool,
}

impl Tree {
    pub fn new(layout: Layout) -> Self {
        let (begun, top) = (Vec::new(), Vec::new());
        Self { layout, next_page: 0, begun, expected: BTreeMap::new(), top, is_consistent: true }
    }

    /// What the next message must be, if it lies in a page of hashes.
    pub fn expected(&self) -> Option<&[u8]> {
        let page = self.expected.get(&self.next_page)?;
        Some(&page[self.begun.len()..][..page.len() / self.layout.run])
    }

    pub fn push(&mut self, message: &[u8]) {
        if self.layout.run == 1 {
            return self.push_page(message);
        }
        self.begun.extend_from_slice(message);
        if self.begun.len() == self.layout.page_bytes {
            let mut page = std::mem::take(&mut self.begun);
            self.push_page(&page);
            page.clear();
            self.begun = page;
        }
    }

    fn push_page(&mut self, page: &[u8]) {
        self.is_consistent &=
            self.expected.remove(&self.next_page).is_none_or(|expected| expected == page);
        let hash = hash_page(page);
        match self.layout.hash_place(self.next_page) {
            (None, _) => self.top.extend(hash),
            (Some(above), place) => {
                let above = self.expected.entry(above).or_insert_with(|| vec![0; page.len()]);
                above[place].copy_from_slice(&hash);
            }
        }
        self.next_page += 1;
    }

    /// The hashes for the manifest, if every page of hashes matched the pages below it.
    pub fn finish(self) -> Option<Vec<u8>> {
        self.is_consistent.then_some(self.top)
    }
}
