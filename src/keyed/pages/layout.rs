//! Where the pages of entries and the pages of hashes are.

use std::ops::Range;

use blake3::OUT_LEN as HASH_BYTES;

pub(crate) const MAX_PAGE_BYTES: usize = 32 << 20;
/// A page must hold at least two hashes, or the levels would not shrink.
const LEAST_PAGE_BYTES: usize = 2 * HASH_BYTES;
const MAX_LEVELS: usize = 26;

pub(crate) fn hash_page(page: &[u8]) -> [u8; HASH_BYTES] {
    blake3::hash(page).into()
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Layout {
    /// A key has one page in each half. A hashed store has two halves, and an ordered one is a single half.
    pub halves: usize,
    /// The messages in a page. It is a power of two, and 1 unless they are short records.
    pub run: usize,
    pub page_bytes: usize,
    /// The pages of entries in each half.
    pub pages: usize,
    /// Level 0 has the entries, and each further level the hashes of the one before.
    pub levels: usize,
}

/// One level's pages: those of each half in turn.
#[derive(Clone, Copy)]
pub(crate) struct Level {
    first_page: usize,
    run: usize,
    /// The number of pages in each half.
    pub pages: usize,
    /// How many pages of entries lie below each of these pages in the Merkle tree.
    pub span: usize,
}

impl Level {
    fn pages_of(self, half: usize) -> Range<usize> {
        let start = self.first_page + half * self.pages;
        start..start + self.pages
    }

    pub fn messages(self, half: usize) -> Range<usize> {
        self.pages_of(half).start * self.run..self.pages_of(half).end * self.run
    }
}

impl Layout {
    /// A layout with as few levels as keep the manifest small.
    #[cfg(any(feature = "store", feature = "bench"))]
    pub fn new(halves: usize, page_bytes: usize, pages: usize) -> Self {
        /// The most hashes that the manifest holds for each half, which makes it up to 14 KiB long.
        const TOP_HASHES: usize = 160;
        let mut layout = Self { halves, run: 1, page_bytes, pages, levels: 1 };
        // Hashes that fit one page stay in the manifest, or every look-up would fetch that page.
        while layout.top().pages > TOP_HASHES.max(layout.fan()) {
            layout.levels += 1;
        }
        layout
    }

    /// Whether a store of so many messages can have this layout. No other method may be called on a
    /// layout from a file before this one.
    pub fn fits(&self, messages: usize) -> bool {
        (LEAST_PAGE_BYTES..=2 * MAX_PAGE_BYTES).contains(&self.page_bytes)
            && self.run.is_power_of_two()
            && (1..=messages / self.run).contains(&self.pages)
            && (1..=MAX_LEVELS).contains(&self.levels)
            && self.messages() == messages
    }

    /// The Merkle tree's fan-out: how many hashes a page holds. A look-up fetches 1, 2, 4 or more neighbouring pages at once, and
    /// with a power of two here their hashes all lie in one page.
    pub fn fan(&self) -> usize {
        1 << (self.page_bytes / HASH_BYTES).ilog2()
    }

    /// The levels, from the entries up.
    pub fn all_levels(&self) -> impl Iterator<Item = Level> + use<> {
        let (fan, halves) = (self.fan(), self.halves);
        let above = move |level: &Level| {
            Some(Level {
                first_page: level.first_page + halves * level.pages,
                run: level.run,
                pages: level.pages.div_ceil(fan),
                span: level.span.saturating_mul(fan),
            })
        };
        let entries = Level { first_page: 0, run: self.run, pages: self.pages, span: 1 };
        std::iter::successors(Some(entries), above).take(self.levels)
    }

    /// The level whose hashes are in the manifest.
    pub fn top(&self) -> Level {
        self.all_levels().last().expect("there is a level")
    }

    pub fn messages(&self) -> usize {
        self.top().messages(self.halves - 1).end
    }

    /// The length of the hashes that every proof ends in.
    pub fn top_bytes(&self) -> usize {
        self.halves * self.top().pages * HASH_BYTES
    }

    pub fn entry_pages(&self) -> usize {
        self.halves * self.pages
    }

    /// Where a page's hash is kept: a higher page, or `None` for the manifest, and the bytes in it.
    pub fn hash_place(&self, page: usize) -> (Option<usize>, Range<usize>) {
        let mut levels = self.all_levels();
        let level = levels.find(|level| page < level.pages_of(self.halves - 1).end);
        let level = level.expect("the page is in the store");
        let index = page - level.first_page;
        let (above, slot) = match levels.next() {
            None => (None, index),
            Some(above) => {
                let (half, page) = (index / level.pages, index % level.pages);
                (Some(above.pages_of(half).start + page / self.fan()), page % self.fan())
            }
        };
        (above, slot * HASH_BYTES..(slot + 1) * HASH_BYTES)
    }
}
