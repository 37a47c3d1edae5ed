//! Which pages a key may lie in, and where the pages of hashes are.

use std::ops::Range;

use blake3::OUT_LEN as HASH_BYTES;

/// The cuckoo table has two halves, and a key has one page in each.
pub(crate) const HALVES: usize = 2;
pub(crate) const MAX_PAGE_BYTES: usize = 32 << 20;
/// A page must hold at least two hashes, or the levels would not shrink.
const LEAST_PAGE_BYTES: usize = 2 * HASH_BYTES;
const MAX_LEVELS: usize = 26;

/// The salted hash that chooses a key's pages. Two keys may have the same hash.
pub(crate) type KeyHash = [u8; 16];

pub(crate) fn hash_page(page: &[u8]) -> [u8; HASH_BYTES] {
    blake3::hash(page).into()
}

/// Maps one of a key's [words](Layout::words) evenly onto `0..pages`.
pub(crate) fn page_in_half(word: u32, pages: usize) -> usize {
    ((u64::from(word) * pages as u64) >> 32) as usize
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Layout {
    pub salt: [u8; 32],
    pub page_bytes: usize,
    /// The pages of entries in each half.
    pub pages: usize,
    /// Level 0 has the entries, and each further level the hashes of the one before.
    pub levels: usize,
}

/// One level's pages: those of the first half, and then those of the second.
#[derive(Clone, Copy)]
pub(crate) struct Level {
    pub first_message: usize,
    /// The number of pages in each half.
    pub pages: usize,
    /// How many pages of entries lie below each of these pages in the Merkle tree.
    pub span: usize,
}

impl Level {
    pub fn messages(self, half: usize) -> Range<usize> {
        let start = self.first_message + half * self.pages;
        start..start + self.pages
    }
}

impl Layout {
    /// A layout with as few levels as keep the manifest small.
    #[cfg(any(feature = "store", feature = "bench"))]
    pub fn new(salt: [u8; 32], page_bytes: usize, pages: usize) -> Self {
        /// This many hashes for each half make a manifest of 14 KiB.
        const TOP_HASHES: usize = 160;
        let mut layout = Self { salt, page_bytes, pages, levels: 1 };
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
            && (1..=messages).contains(&self.pages)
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
        let fan = self.fan();
        let above = move |level: &Level| {
            Some(Level {
                first_message: level.first_message + HALVES * level.pages,
                pages: level.pages.div_ceil(fan),
                span: level.span.saturating_mul(fan),
            })
        };
        let entries = Level { first_message: 0, pages: self.pages, span: 1 };
        std::iter::successors(Some(entries), above).take(self.levels)
    }

    /// The level whose hashes are in the manifest.
    pub fn top(&self) -> Level {
        self.all_levels().last().expect("there is a level")
    }

    pub fn messages(&self) -> usize {
        self.top().messages(HALVES - 1).end
    }

    pub fn entry_pages(&self) -> usize {
        HALVES * self.pages
    }

    pub fn hash_key(salt: &[u8; 32], key: &[u8]) -> KeyHash {
        *blake3::keyed_hash(salt, key).as_bytes().first_chunk().expect("a hash is longer")
    }

    /// The parts of a key's hash that name its page in each half.
    pub fn words(hash: &KeyHash) -> [u32; HALVES] {
        let words = hash.as_chunks().0;
        [0, 1].map(|half| u32::from_le_bytes(words[half]))
    }

    /// For each half, the number of a key's page within that half.
    pub fn pages_of(&self, key: &[u8]) -> [usize; HALVES] {
        Self::words(&Self::hash_key(&self.salt, key)).map(|word| page_in_half(word, self.pages))
    }

    /// The two messages that may hold a key.
    pub fn messages_of(&self, key: &[u8]) -> [usize; HALVES] {
        let [first, second] = self.pages_of(key);
        [first, self.pages + second]
    }

    /// Where a page's hash is kept: the message, or `None` for the manifest, and the bytes in it.
    pub fn hash_place(&self, message: usize) -> (Option<usize>, Range<usize>) {
        let mut levels = self.all_levels();
        let level = levels.find(|level| message < level.messages(HALVES - 1).end);
        let level = level.expect("the message is in the store");
        let index = message - level.first_message;
        let (above, slot) = match levels.next() {
            None => (None, index),
            Some(above) => {
                let (half, page) = (index / level.pages, index % level.pages);
                (Some(above.messages(half).start + page / self.fan()), page % self.fan())
            }
        };
        (above, slot * HASH_BYTES..(slot + 1) * HASH_BYTES)
    }
}
