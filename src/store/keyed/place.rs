//! Chooses which of its two pages each entry lies in, as cuckoo hashing does.

use rand::{RngExt, SeedableRng, rngs::SmallRng};

use crate::{
    Engine, Result, Shape,
    error::{Setting, ensure},
    pages::{HALVES, page_in_half},
};

/// A trial with at most this many entries shows how full the pages can be.
const SAMPLE: usize = 1 << 15;

/// Pages of a fixed size that entries can be moved among.
pub(super) trait Shelves {
    type Entry;

    fn page_bytes(&self) -> usize;

    /// The entry's length, and its page in each half.
    fn measure(&self, entry: &Self::Entry) -> (usize, [usize; HALVES]);

    /// The bytes of the entries in a page.
    fn used(&mut self, page: usize) -> Result<usize>;

    fn push(&mut self, page: usize, entry: Self::Entry);

    /// Takes any one entry out of a page that has some.
    fn evict(&mut self, page: usize, rng: &mut SmallRng) -> Self::Entry;
}

/// Adds entries, and gives up once it has moved too many others to make room.
pub(super) struct Placer {
    rng: SmallRng,
    moves_left: usize,
}

impl Placer {
    pub fn new(moves: usize) -> Self {
        // Any seed will do, since the salt makes each store's pages random.
        Self { rng: SmallRng::seed_from_u64(0), moves_left: moves }
    }

    /// Puts an entry in the emptier of its pages. Whatever must leave that page goes to its own other
    /// page, and so on. If that does not settle, it gives `false` and some entries are lost.
    pub fn insert<S: Shelves>(&mut self, shelves: &mut S, entry: S::Entry) -> Result<bool> {
        let (bytes, [first, second]) = shelves.measure(&entry);
        let page = if shelves.used(first)? <= shelves.used(second)? { first } else { second };
        let mut next = Some((entry, bytes, page));
        let mut waiting = Vec::new();
        while let Some((entry, bytes, page)) = next {
            while shelves.used(page)? + bytes > shelves.page_bytes() {
                if self.moves_left == 0 || bytes > shelves.page_bytes() {
                    return Ok(false);
                }
                self.moves_left -= 1;
                let evicted = shelves.evict(page, &mut self.rng);
                let (bytes, [first, second]) = shelves.measure(&evicted);
                waiting.push((evicted, bytes, if page == first { second } else { first }));
            }
            shelves.push(page, entry);
            next = waiting.pop();
        }
        Ok(true)
    }
}

/// All that placing needs to know of an entry.
#[derive(Clone, Copy)]
pub(super) struct Item {
    pub words: [u32; HALVES],
    pub bytes: u32,
}

/// A new store's pages, each as a linked list of items.
pub(super) struct Placement<'a> {
    items: &'a [Item],
    page_bytes: usize,
    /// In each half.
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

impl Shelves for Placement<'_> {
    type Entry = u32;

    fn page_bytes(&self) -> usize {
        self.page_bytes
    }

    fn measure(&self, &item: &u32) -> (usize, [usize; HALVES]) {
        let Item { words, bytes } = self.items[item as usize];
        let [first, second] = words.map(|word| page_in_half(word, self.pages));
        (bytes as usize, [first, self.pages + second])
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
        /// The walk along a list is slow. The latest entries are the smallest, and so move best.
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
    /// Places the items in about as few pages as would hold `spare` percent more.
    pub fn find(items: &'a [Item], page_bytes: usize, spare: u32, engine: &Engine) -> Result<Self> {
        let sample = &items[..items.len().min(SAMPLE)];
        let sample_pages = Placement::from_least(sample, page_bytes, 1.0, engine)?.pages;
        let slack = sample_pages as f64 / least_pages(sample, page_bytes).max(1.0);
        Self::from_least(items, page_bytes, slack * (1.0 + f64::from(spare) / 100.0), engine)
    }

    /// Starts at `slack` times the pages that the items would fill, and adds pages until they fit.
    fn from_least(
        items: &'a [Item],
        page_bytes: usize,
        slack: f64,
        engine: &Engine,
    ) -> Result<Self> {
        let mut pages = ((least_pages(items, page_bytes) * slack).ceil() as usize).max(1);
        // The step grows, so that even a poor first guess takes few tries.
        for percent in 1.. {
            ensure!(
                HALVES * pages <= Shape::MAX_MESSAGES,
                Limit,
                [
                    format!("the keys need more than the limit of {} pages", Shape::MAX_MESSAGES),
                    ": use several stores, or less ",
                    Setting::Spare
                ]
            );
            if let Some(placement) = Self::attempt(items, page_bytes, pages, engine)? {
                return Ok(placement);
            }
            pages += (pages * percent).div_ceil(200);
        }
        unreachable!("the limit on pages ends the loop")
    }

    fn attempt(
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
        // The largest go first, to within a factor of two.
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

/// The pages in each half that the items would fill to the last byte.
fn least_pages(items: &[Item], page_bytes: usize) -> f64 {
    items.iter().map(|item| u64::from(item.bytes)).sum::<u64>() as f64
        / (HALVES * page_bytes) as f64
}
