//! Chooses the size and the number of a new store's pages.
//!
//! Small pages make cheap look-ups, so the least page size comes first. That size wastes room if some
//! entries nearly fill a page: no two of them can share a page, and a small entry whose two pages are
//! both taken by such entries has no place at all. The pages are then made larger until the entries fit
//! a fixed budget of bytes.

use super::place::{Item, Placement};
use crate::{
    Engine, Result, Shape,
    error::{Setting, ensure},
    keyed::pages::{MAX_PAGE_BYTES, cuckoo::HALVES},
    store::keyed::write::{LEAST_PAGE_BYTES, roomy_page_bytes},
};

/// This leaves room for the pages of hashes.
const MAX_PAGES: usize = Shape::MAX_MESSAGES / 2;
/// A trial with at most this many entries shows how full the pages can be.
const SAMPLE: usize = 1 << 15;
/// The least page size is kept if the pages take at most this many times the entries' bytes.
const TOLERATED_SLACK: f64 = 1.25;
/// Otherwise the pages get this many times the entries' bytes. Spare room is on top of both figures.
const BUDGET_SLACK: f64 = 1.2;

/// Places the items in pages that would hold `spare` percent more. The page size is a multiple of
/// `unit`.
pub(super) fn place<'a>(
    items: &'a [Item],
    unit: usize,
    spare: u32,
    engine: &Engine,
) -> Result<Placement<'a>> {
    let all = Search::new(items, engine);
    let largest = items.iter().map(|item| item.bytes as usize).max().unwrap_or(0);
    let page_bytes = roomy_page_bytes(items.len(), all.bytes).max(largest).next_multiple_of(unit);
    let growth = 1.0 + f64::from(spare) / 100.0;

    let sample = Search::new(&items[..items.len().min(SAMPLE)], engine);
    let sample_pages = sample.add_pages_until_fit(page_bytes, 1.0)?.pages;
    let slack = sample_pages as f64 / sample.full_pages(page_bytes).max(1.0) * growth;
    // Entries this small pack well in any page, so only rounding can waste room.
    if largest <= LEAST_PAGE_BYTES / 4 {
        return all.add_pages_until_fit(page_bytes, slack);
    }
    let most_pages = (all.full_pages(page_bytes) * TOLERATED_SLACK * growth) as usize;
    if let Some(placement) = all.add_pages(page_bytes, slack, most_pages.max(1))? {
        return Ok(placement);
    }
    let most_bytes = MAX_PAGE_BYTES.next_multiple_of(unit);
    match all.enlarge_pages(page_bytes..=most_bytes, unit, growth)? {
        Some(placement) => Ok(placement),
        None => all.add_pages_until_fit(most_bytes, growth),
    }
}

struct Search<'a, 'e> {
    items: &'a [Item],
    /// The bytes of all the items.
    bytes: u64,
    engine: &'e Engine,
}

impl<'a, 'e> Search<'a, 'e> {
    fn new(items: &'a [Item], engine: &'e Engine) -> Self {
        Self { items, bytes: items.iter().map(|item| u64::from(item.bytes)).sum(), engine }
    }

    /// The pages in each half that the items would fill to the last byte.
    fn full_pages(&self, page_bytes: usize) -> f64 {
        self.bytes as f64 / (HALVES * page_bytes) as f64
    }

    fn add_pages_until_fit(&self, page_bytes: usize, slack: f64) -> Result<Placement<'a>> {
        let placement = self.add_pages(page_bytes, slack, usize::MAX)?;
        Ok(placement.expect("the limit on messages comes before usize::MAX pages"))
    }

    /// Starts at `slack` times the pages that the items would fill, and adds pages until the items fit.
    /// Gives `None` if that takes more than `most_pages` in each half.
    fn add_pages(
        &self,
        page_bytes: usize,
        slack: f64,
        most_pages: usize,
    ) -> Result<Option<Placement<'a>>> {
        let mut pages = ((self.full_pages(page_bytes) * slack).ceil() as usize).max(1);
        let mut failures = 0;
        while pages <= most_pages {
            if let Some(placement) = self.attempt(page_bytes, pages)? {
                return Ok(Some(placement));
            }
            // The step grows, so that even a poor first guess takes few tries.
            failures += 1;
            pages += (pages * failures).div_ceil(200);
        }
        Ok(None)
    }

    /// Tries ever larger and fewer pages, until the items fit the budget.
    fn enlarge_pages(
        &self,
        sizes: std::ops::RangeInclusive<usize>,
        unit: usize,
        growth: f64,
    ) -> Result<Option<Placement<'a>>> {
        // The number of pages is rounded down, and the pages grow to use the rest of the budget.
        let divide = |least_bytes: usize, slack: f64| {
            let pages = ((self.full_pages(least_bytes) * slack) as usize).max(1);
            let share = (self.bytes as f64 * slack) as usize / (HALVES * pages);
            (share.next_multiple_of(unit).clamp(least_bytes, *sizes.end()), pages)
        };
        let mut least_bytes = *sizes.start();
        while sizes.contains(&least_bytes) {
            let (page_bytes, pages) = divide(least_bytes, BUDGET_SLACK);
            // The items must fit without the spare room too, or updates could not use that room.
            if self.attempt(page_bytes, pages)?.is_some() {
                let (page_bytes, pages) = divide(page_bytes, BUDGET_SLACK * growth);
                if let Some(placement) = self.attempt(page_bytes, pages)? {
                    return Ok(Some(placement));
                }
            }
            least_bytes = (page_bytes + page_bytes / 16).next_multiple_of(unit);
        }
        Ok(None)
    }

    fn attempt(&self, page_bytes: usize, pages: usize) -> Result<Option<Placement<'a>>> {
        ensure!(
            HALVES * pages <= MAX_PAGES,
            Limit,
            [
                format!("the keys need more than the limit of {MAX_PAGES} pages"),
                ": use several stores, or less ",
                Setting::Spare
            ]
        );
        Placement::attempt(self.items, page_bytes, pages, self.engine)
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng, seq::SliceRandom};

    use super::*;

    /// `large` entries of `large_bytes` among `small` entries of about 30 bytes.
    fn mix(large: usize, large_bytes: u32, small: usize, rng: &mut StdRng) -> Vec<Item> {
        let item = |index| {
            let bytes = if index < large { large_bytes } else { rng.random_range(10..50) };
            Item { words: rng.random(), bytes }
        };
        let mut items: Vec<_> = (0..large + small).map(item).collect();
        items.shuffle(rng);
        items
    }

    #[test]
    fn large_entries_among_small_ones_waste_little() {
        let rng = &mut StdRng::seed_from_u64(1);
        let engine = Engine::default();
        let counts = [2, 3, 5, 17, 200, 1500];
        let sizes = [600, 4 << 10, 64 << 10, 1 << 20];
        for (large, large_bytes, small) in itertools::iproduct!(counts, sizes, [0, 300, 40_000]) {
            let items = mix(large, large_bytes, small, rng);
            let spare = [0, 5, 100][rng.random_range(0..3)];
            let placement = place(&items, 128, spare, &engine).unwrap();
            let mut used = vec![0; HALVES * placement.pages];
            for (index, item) in items.iter().enumerate() {
                used[placement.message_of(index)] += item.bytes as usize;
            }
            let case = format!("{large} of {large_bytes} among {small}, with {spare}% spare");
            assert!(used.iter().all(|&bytes| bytes <= placement.page_bytes), "{case}");
            let wanted = used.iter().sum::<usize>() * (100 + spare as usize) / 100;
            let stored = used.len() * placement.page_bytes;
            // Three equal entries need a third more than their bytes, in two pages.
            let most = (wanted * 142 / 100).max(HALVES * LEAST_PAGE_BYTES);
            assert!((wanted..=most).contains(&stored), "{case}: {stored} for {wanted}");
        }
    }

    #[test]
    fn pages_are_enlarged_only_where_that_saves_room() {
        let rng = &mut StdRng::seed_from_u64(2);
        for (large, large_bytes, page_bytes) in [(0, 0, 1024), (50, 400, 1024), (1, 9000, 9088)] {
            let items = mix(large, large_bytes, 40_000, rng);
            assert_eq!(place(&items, 128, 5, &Engine::default()).unwrap().page_bytes, page_bytes);
        }
    }
}
