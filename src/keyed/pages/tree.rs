//! The Merkle tree over a store's pages. As in dm-verity, its inner nodes are pages of hashes.

use std::collections::BTreeMap;

use vsum_engine::unstable::bulk::EngineExt;

use super::{Layout, hash_page};
use crate::Engine;

/// BLAKE3 hashes a short page at a tenth of its usual speed. So pages are collected until they come to
/// this many bytes, and then hashed on all the threads.
const BATCH_BYTES: usize = 2 << 20;

/// Builds or checks the Merkle tree, from all of a store's messages in order.
pub(crate) struct Tree {
    engine: Engine,
    layout: Layout,
    /// How many pages of data are hashed together.
    batch_pages: usize,
    next_page: usize,
    /// The messages that have been pushed, and have not been hashed yet.
    begun: Vec<u8>,
    /// The pages of hashes that are still to be pushed, with the hashes that are known so far.
    expected: BTreeMap<usize, Vec<u8>>,
    top: Vec<u8>,
    is_consistent: bool,
}

impl Tree {
    pub fn new(layout: Layout, engine: &Engine) -> Self {
        let (engine, begun, top) = (engine.clone(), Vec::new(), Vec::new());
        Self {
            engine,
            layout,
            batch_pages: BATCH_BYTES / layout.page_bytes,
            next_page: 0,
            begun,
            expected: BTreeMap::new(),
            top,
            is_consistent: true,
        }
    }

    /// What the next message must be, if it lies in a page of hashes.
    pub fn expected(&self) -> Option<&[u8]> {
        let page = self.expected.get(&self.next_page)?;
        Some(&page[self.begun.len()..][..page.len() / self.layout.run])
    }

    pub fn push(&mut self, message: &[u8]) {
        let page_bytes = self.layout.page_bytes;
        if self.begun.is_empty() && message.len() >= BATCH_BYTES.max(page_bytes) {
            return self.add(message, hash_page(message));
        }
        self.begun.extend_from_slice(message);
        // Pages of data are hashed in batches. A page of hashes is hashed at once, since the next page
        // may hold its hash.
        let left = self.layout.entry_pages().saturating_sub(self.next_page);
        if self.begun.len() == left.min(self.batch_pages).max(1) * page_bytes {
            let mut batch = std::mem::take(&mut self.begun);
            let mut pages: Vec<_> = batch.chunks(page_bytes).map(|page| (page, [0; _])).collect();
            self.engine.for_each(&mut pages, batch.len(), &|(page, hash)| *hash = hash_page(page));
            pages.into_iter().for_each(|(page, hash)| self.add(page, hash));
            batch.clear();
            self.begun = batch;
        }
    }

    fn add(&mut self, page: &[u8], hash: [u8; blake3::OUT_LEN]) {
        self.is_consistent &=
            self.expected.remove(&self.next_page).is_none_or(|expected| expected == page);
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
