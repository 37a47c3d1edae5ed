//! Places the entries of a new store in a given number of pages.

use rand::{RngExt, rngs::SmallRng};
use vsum_engine::unstable::bulk::EngineExt;

use super::cuckoo::{CuckooTable, Placer};
use crate::{
    Engine, Result,
    keyed::pages::cuckoo::{HALVES, messages_of},
};

/// All that placement needs to know of an entry.
#[derive(Clone, Copy)]
pub(super) struct Item {
    /// The words of the key's hash that choose its pages.
    pub words: [u32; HALVES],
    pub bytes: u32,
}

/// A new store's pages, each as a linked list of items.
pub(super) struct Placement<'a> {
    items: &'a [Item],
    pub page_bytes: usize,
    /// The number of pages in each half.
    pub pages: usize,
    lists: Vec<List>,
    /// For each item, the next in its page.
    next: Vec<u32>,
    /// For each item, the half that it lies in.
    halves: Vec<u8>,
}

#[derive(Clone, Copy, Default)]
struct List {
    first: u32,
    count: u32,
    used: u32,
}

impl CuckooTable for Placement<'_> {
    type Entry = u32;

    fn page_bytes(&self) -> usize {
        self.page_bytes
    }

    fn measure(&self, &item: &u32) -> (usize, [usize; HALVES]) {
        let Item { words, bytes } = self.items[item as usize];
        (bytes as usize, messages_of(words, self.pages))
    }

    fn used(&mut self, page: usize) -> Result<usize> {
        Ok(self.lists[page].used as usize)
    }

    fn push(&mut self, page: usize, item: u32) {
        let list = &mut self.lists[page];
        self.next[item as usize] = std::mem::replace(&mut list.first, item);
        self.halves[item as usize] = u8::from(page >= self.pages);
        list.count += 1;
        list.used += self.items[item as usize].bytes;
    }

    fn evict(&mut self, page: usize, rng: &mut SmallRng) -> u32 {
        /// Only the first entries of a list are candidates, since walking it is slow. They were added
        /// last, so they are the smallest and the easiest to place elsewhere.
        const REACH: u32 = 64;
        let list = &mut self.lists[page];
        let (mut before, mut item) = (None, list.first);
        for _ in 0..rng.random_range(0..list.count.min(REACH)) {
            (before, item) = (Some(item), self.next[item as usize]);
        }
        let after = self.next[item as usize];
        *before.map_or(&mut list.first, |before| &mut self.next[before as usize]) = after;
        list.count -= 1;
        list.used -= self.items[item as usize].bytes;
        item
    }
}

impl<'a> Placement<'a> {
    /// Places all the items in `pages` pages for each half, or gives `None` if they do not fit.
    pub fn attempt(
        items: &'a [Item],
        page_bytes: usize,
        pages: usize,
        engine: &Engine,
    ) -> Result<Option<Self>> {
        let mut placement = Self {
            items,
            page_bytes,
            pages,
            lists: vec![List::default(); HALVES * pages],
            next: vec![0; items.len()],
            halves: vec![0; items.len()],
        };
        let mut placer = Placer::new(items.len() / 2 + 100);
        // Larger entries are placed first. Sorting them by powers of two is exact enough.
        let class = |item: &Item| item.bytes.ilog2();
        let classes = items.iter().fold(0u32, |classes, item| classes | 1 << class(item));
        for size in (0..u32::BITS).rev().filter(|size| classes >> size & 1 == 1) {
            for (index, _) in (0..).zip(items).filter(|(_, item)| class(item) == size) {
                engine.check_cancelled()?;
                if !placer.insert(&mut placement, index)? {
                    return Ok(None);
                }
            }
        }
        Ok(Some(placement))
    }

    /// The message that an item lies in.
    pub fn message_of(&self, item: usize) -> usize {
        self.measure(&(item as u32)).1[usize::from(self.halves[item])]
    }
}
