//! Insertion into a cuckoo table whose buckets are pages. Each entry lies in one of its two pages.

use rand::{SeedableRng, rngs::SmallRng};

use crate::{Result, keyed::pages::cuckoo::HALVES};

/// Pages of a fixed size that entries can be moved among.
pub(super) trait CuckooTable {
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

    /// Puts an entry in the emptier of its two pages. An entry that is evicted to make room goes to its
    /// other page, and so on. Returns `false` if the moves run out, and the table then lacks some entries.
    pub fn insert<S: CuckooTable>(&mut self, table: &mut S, entry: S::Entry) -> Result<bool> {
        let (bytes, [first, second]) = table.measure(&entry);
        let page = if table.used(first)? <= table.used(second)? { first } else { second };
        let mut next = Some((entry, bytes, page));
        let mut waiting = Vec::new();
        while let Some((entry, bytes, page)) = next {
            while table.used(page)? + bytes > table.page_bytes() {
                if self.moves_left == 0 || bytes > table.page_bytes() {
                    return Ok(false);
                }
                self.moves_left -= 1;
                let evicted = table.evict(page, &mut self.rng);
                let (bytes, [first, second]) = table.measure(&evicted);
                waiting.push((evicted, bytes, if page == first { second } else { first }));
            }
            table.push(page, entry);
            next = waiting.pop();
        }
        Ok(true)
    }
}
