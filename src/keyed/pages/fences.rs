//! The fences between an ordered store's pages. A *fence* is the least point that a page covers.
//!
//! A page has every entry that holds any point from its fence up to the next page's. The first page's
//! fence is empty. Each other is packed as the length that it shares with the fence before it, the
//! length of the rest, and that rest.

use zeroize::Zeroizing;

/// Unpacks fences in order. They stay packed in memory, since unpacked they could take a hundred
/// times the manifest's length.
#[derive(Clone)]
pub(crate) struct Fences<'a> {
    packed: &'a [u8],
    current: Vec<u8>,
}

impl<'a> Fences<'a> {
    /// Starts at the first page's fence.
    pub fn new(packed: &'a [u8]) -> Self {
        Self { packed, current: Vec::new() }
    }

    #[cfg(feature = "store")]
    pub fn current(&self) -> &[u8] {
        &self.current
    }

    /// Moves to the next page's fence. It gives `None` after the last, or if that fence is not greater
    /// than the one before.
    pub fn advance(&mut self) -> Option<&[u8]> {
        let (&[shared, length], rest) = self.packed.split_first_chunk()?;
        let (ending, rest) = rest.split_at_checked(length.into())?;
        if ending <= self.current.get(shared.into()..)? {
            return None;
        }
        self.current.truncate(shared.into());
        self.current.extend_from_slice(ending);
        self.packed = rest;
        Some(&self.current)
    }

    /// Whether these are the fences of so many pages, in order.
    pub fn are_sound(mut self, pages: usize) -> bool {
        (1..pages).all(|_| self.advance().is_some()) && self.packed.is_empty()
    }

    /// The page of each point. It goes through all the fences, so its time does not tell how far into
    /// the store the points lie.
    pub fn pages_of(mut self, points: &[Vec<u8>]) -> Zeroizing<Vec<usize>> {
        // The points are secret, so their order is wiped too.
        let mut order = Zeroizing::new(Vec::from_iter(0..points.len()));
        order.sort_unstable_by_key(|&index| &points[index]);
        let mut pages = Zeroizing::new(vec![0; points.len()]);
        let (mut placed, mut page) = (0, 0);
        while let Some(fence) = self.advance() {
            // The last point is compared with every fence, even once it has its page.
            while let Some(&index) = order.get(placed).or(order.last())
                && std::hint::black_box(*points[index] < *fence)
                && placed < order.len()
            {
                (pages[index], placed) = (page, placed + 1);
            }
            page += 1;
        }
        order[placed..].iter().for_each(|&index| pages[index] = page);
        pages
    }
}

/// Finds the pages of public points, which must be given in order.
#[cfg(feature = "store")]
#[derive(Clone)]
pub(crate) struct PageFinder<'a> {
    page: usize,
    /// These are at the fence that ends that page, unless it is the last.
    fences: Fences<'a>,
    is_last: bool,
}

#[cfg(feature = "store")]
impl<'a> PageFinder<'a> {
    pub fn new(mut fences: Fences<'a>) -> Self {
        Self { page: 0, is_last: fences.advance().is_none(), fences }
    }

    /// The page of the latest point.
    pub fn page(&self) -> usize {
        self.page
    }

    pub fn seek(&mut self, point: &[u8]) -> usize {
        while !self.is_last && self.fences.current() <= point {
            (self.page, self.is_last) = (self.page + 1, self.fences.advance().is_none());
        }
        self.page
    }
}

/// Packs fences, which must be given in order.
#[cfg(feature = "store")]
#[derive(Default)]
pub(crate) struct FencePacker {
    pub packed: Vec<u8>,
    latest: Vec<u8>,
}

#[cfg(feature = "store")]
impl FencePacker {
    /// Adds the shortest fence that is greater than `below`, and no greater than `point`.
    pub fn push_between(&mut self, below: &[u8], point: &[u8]) {
        let common = |a: &[u8], b: &[u8]| a.iter().zip(b).take_while(|(a, b)| a == b).count();
        let fence = &point[..=common(below, point)];
        let shared = common(&self.latest, fence);
        let byte = |length| u8::try_from(length).expect("no point has 256 bytes");
        self.packed.extend([byte(shared), byte(fence.len() - shared)]);
        self.packed.extend_from_slice(&fence[shared..]);
        fence.clone_into(&mut self.latest);
    }
}
