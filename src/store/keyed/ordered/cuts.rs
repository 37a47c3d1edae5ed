//! Chooses the size of an ordered store's pages, and the start at which each page begins.
//!
//! A page repeats the earlier entries that hold its first start. Where many entries overlap, small pages
//! would be mostly repeats, so the pages are made larger until they waste little.

use crate::{
    keyed::pages::MAX_PAGE_BYTES,
    store::keyed::write::{LEAST_PAGE_BYTES, roomy_page_bytes},
};

/// The pages may take this many times the entries' bytes before they are made larger. Spare room is on top.
const TOLERATED_SLACK: f64 = 1.15;
/// Pages that can grow no more may take this many times the entries' bytes.
pub(super) const MAX_SLACK: f64 = 4.0;

/// All that cutting needs to know of a start.
#[derive(Clone, Copy)]
pub(super) struct Start {
    /// The bytes of the entries that start here.
    pub own: u32,
    /// The bytes of the earlier entries that hold it.
    pub earlier: u32,
    /// Whether the previous version has a fence between this start and the one before.
    pub follows_old_fence: bool,
}

pub(super) struct Cuts {
    pub page_bytes: usize,
    /// The index of the first start of each page but the first.
    pub firsts: Vec<usize>,
}

/// The page size that suits so many entries of so many bytes, if few of them overlap.
///
/// The manifest has about 7 bytes for each page, and a look-up moves about 6 pages. With this size the
/// manifest is the larger by up to three times, since a client gets it once for many look-ups.
pub(super) fn usual_page_bytes(entries: usize, bytes: u64) -> usize {
    let balanced = ((bytes / 3).isqrt() as usize).next_multiple_of(LEAST_PAGE_BYTES);
    roomy_page_bytes(entries, bytes).max(balanced).min(MAX_PAGE_BYTES)
}

fn own_bytes(starts: &[Start]) -> u64 {
    starts.iter().map(|start| u64::from(start.own)).sum()
}

impl Cuts {
    /// Pages of at least `least_bytes`, which is enough for any one start, with room for `spare` percent
    /// more. Their size is a multiple of `unit`. There are none if the entries overlap too much.
    pub fn afresh(starts: &[Start], least_bytes: usize, unit: usize, spare: u32) -> Option<Self> {
        let bytes = own_bytes(starts) as f64;
        let mut page_bytes = least_bytes.next_multiple_of(unit);
        loop {
            let filled = page_bytes * 100 / (100 + spare as usize);
            let firsts = first_starts(starts, filled, false);
            // The last page is left out, since it is as empty as chance has it.
            let slack = (firsts.len() * filled) as f64 / bytes.max(1.0);
            if slack <= TOLERATED_SLACK || page_bytes >= MAX_PAGE_BYTES {
                return (slack <= MAX_SLACK).then_some(Self { page_bytes, firsts });
            }
            page_bytes = (page_bytes + page_bytes / 4).min(MAX_PAGE_BYTES).next_multiple_of(unit);
        }
    }

    /// Pages of the previous version's size, which begin where they did unless the page before overflows.
    /// There are none if a start outgrew that size, or if the pages would be mostly repeats.
    pub fn as_before(starts: &[Start], page_bytes: usize) -> Option<Self> {
        let firsts = first_starts(starts, page_bytes, true);
        let repeated: u64 = firsts.iter().map(|&first| u64::from(starts[first].earlier)).sum();
        let fits = |start: &Start| (start.own + start.earlier) as usize <= page_bytes;
        (starts.iter().all(fits) && repeated <= own_bytes(starts))
            .then_some(Self { page_bytes, firsts })
    }
}

/// Fills each page up to `filled` bytes, or with its first start if that alone takes more.
fn first_starts(starts: &[Start], filled: usize, keeps_old_fences: bool) -> Vec<usize> {
    let mut firsts = Vec::new();
    let (mut used, mut is_overflow) = (0, false);
    for (index, start) in starts.iter().enumerate() {
        // A small overflow joins the next page. Otherwise updates would leave many pages nearly empty.
        let is_at_old_fence =
            keeps_old_fences && start.follows_old_fence && !(is_overflow && used < filled / 2);
        if index > 0 && (is_at_old_fence || used + start.own as usize > filled) {
            firsts.push(index);
            (used, is_overflow) = (start.earlier as usize, !is_at_old_fence);
        }
        used += start.own as usize;
    }
    firsts
}
