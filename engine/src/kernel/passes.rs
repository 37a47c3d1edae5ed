//! How a product shares its rows out among passes, so that the hardware's prefetchers can follow.
//!
//! Most CPUs reach the speed of memory only with several *streams* of reads, each moving on by a cache
//! line or two at a time. So a pass usually reads a *block*: a few rows that lie far apart, each of
//! which the next block's row follows in memory.
//!
//! Short rows end too soon to repay the setting up of a block. They get a *sweep* instead, which goes
//! through a *band* of them: many neighbouring rows from each of a few streams.

use super::{
    Order,
    job::fits,
    simd::{Arithmetic, CACHE_LINE, Cache, Simd},
};

/// The rows in a block. More would not be prefetched, and fewer leave Skylake's memory idle.
const BLOCK_STREAMS: usize = 8;
/// The rows in a block in [`Order::Prefetched`], if there is one output.
pub(super) const FEW_STREAMS: usize = 4;
/// The rows in a block in [`Order::Sequential`]. They come from the cache, so there can be more, and the sums
/// are loaded and stored less often.
const NEIGHBOURS: usize = 16;
/// If the rows fill fewer blocks than this and leave a remainder, they all go in one larger block,
/// because a separate pass over the remainder would cost as much as a pass over a whole block.
const MERGED_BLOCKS: usize = 3;
pub(super) const MAX_BLOCK: usize = MERGED_BLOCKS * BLOCK_STREAMS - 1;
/// With at least this many blocks, their number is rounded down to odd, so that the streams lie an
/// odd number of rows apart. Losing one block then costs little.
const MANY_BLOCKS: usize = 16;

/// A sweep reads whole rows, of several lines each, so fewer streams keep memory as busy.
pub(super) const SWEEP_STREAMS: usize = 4;
/// The vectors in a sweep's step. With only one output, a step may have twice as many.
const SWEEP_VECTORS: usize = 4;
/// If the outputs need several sweeps over the same rows, each sweep covers this many bytes, so
/// that the rows are still in cache for the next.
const SWEEP_BYTES: usize = 32 << 10;
/// In [`Order::Prefetched`], rows up to this long are swept, [`SHORT_ROWS_IN_SWEEP`] at a time.
const SHORT_ROW: usize = 2 << 10;
const SHORT_ROWS_IN_SWEEP: usize = 8;
/// In that order, rows that are one whole step are prefetched this many bytes ahead.
const ONE_STREAM_LOOKAHEAD: usize = 4 << 10;

/// On some CPUs, addresses a multiple of this apart evict each other from the L1 cache.
const ALIASING: usize = 256 << 20;
/// A product has at most a few thousand long rows. So two rows of one block can lie a multiple of
/// [`ALIASING`] apart only if the pitch of the rows is a multiple of this large power of two.
const ALIASING_PITCH: usize = ALIASING / 128;

/// In [`Order::Streams`], rows that are longer than one step and up to this long are swept in bands.
const BAND_ROW: usize = 256;
/// The streams in such a band. One cannot keep memory busy, and the hardware's prefetcher loses track of
/// more than two, since a sweep jumps back to its first row for each step.
pub(super) const BAND_STREAMS: usize = 2;
const BAND: Band = Band { streams: BAND_STREAMS, depth: 8 };

/// How the inputs are shared out among passes over the sums.
#[derive(Debug, Clone, Copy)]
pub(super) enum Passes {
    /// `whole` blocks of `streams` rows, which lie `whole` rows apart; then one block of the rest.
    Blocks { whole: usize, streams: usize },
    /// Blocks of so many neighbouring rows. Each may prefetch the next, row after row, which memory sees as
    /// one stream. Two blocks must then fit in cache.
    Neighbours { rows: usize, fetches_next: bool },
    /// `whole` sweeps of a band each, whose streams follow on from those of the band before; then
    /// one sweep over the rest.
    Sweeps { whole: usize, band: Band, pitch: usize, prefetch: Option<Prefetch> },
}

/// What a sweep prefetches. Its own reads jump back for each further step or group of outputs, so it can
/// prefetch in address order, which memory sees as unbroken streams.
#[derive(Debug, Clone, Copy)]
pub(super) struct Prefetch {
    pub into: Cache,
    /// The bytes from the start of each stream of the band to the first that is prefetched.
    pub lead: usize,
}

/// `depth` neighbouring rows from each of some streams.
#[derive(Debug, Clone, Copy)]
pub(super) struct Band {
    /// The number of streams. A sweep has one, [`SWEEP_STREAMS`], or [`BAND_STREAMS`] if the arithmetic
    /// [has bands](has_bands).
    pub streams: usize,
    pub depth: usize,
}

impl Band {
    pub fn rows(self) -> usize {
        self.streams * self.depth
    }
}

/// The inputs that one pass reads: a band from input `first` on, whose streams start `stride` inputs
/// apart.
#[derive(Clone, Copy)]
pub(super) struct PassRows {
    pub first: usize,
    pub stride: usize,
    pub band: Band,
}

impl Passes {
    /// Chooses the passes for `count` rows. If the rows are evenly spaced, `pitch` is the bytes from one
    /// to the next.
    pub fn new<A: Arithmetic>(
        order: Order,
        pitch: Option<usize>,
        count: usize,
        outputs: usize,
    ) -> Self {
        let is_lone = outputs == 1;
        let has_few_streams = order == Order::Prefetched;
        // With more outputs, each block must have many rows to pay for loading and storing the sums.
        let streams = if has_few_streams && is_lone { FEW_STREAMS } else { BLOCK_STREAMS };
        let blocks = count / streams;
        match pitch {
            _ if count < BLOCK_STREAMS => Self::Blocks { whole: 0, streams },
            Some(pitch) if let Some((band, prefetch)) = band::<A>(order, pitch, count, outputs) => {
                let bands = count / band.rows();
                let whole =
                    if band.streams > 1 && bands >= MANY_BLOCKS { odd(bands) } else { bands };
                Self::Sweeps { whole, band, pitch, prefetch }
            }
            _ if order == Order::Sequential => {
                Self::Neighbours { rows: NEIGHBOURS, fetches_next: true }
            }
            Some(pitch) if blocks > 1 && pitch.is_multiple_of(ALIASING_PITCH) => {
                let rows = (ALIASING >> pitch.trailing_zeros()).clamp(2, streams);
                Self::Neighbours { rows, fetches_next: false }
            }
            _ if blocks < MERGED_BLOCKS && !count.is_multiple_of(streams) => {
                Self::Blocks { whole: 0, streams }
            }
            _ if blocks >= MANY_BLOCKS => Self::Blocks { whole: odd(blocks), streams },
            _ => Self::Blocks { whole: blocks, streams },
        }
    }

    /// The number of passes: at least one, so that the outputs are written even with no inputs.
    pub fn count(self, count: usize) -> usize {
        let with_rest = |whole, each| whole + usize::from(whole == 0 || count > whole * each);
        match self {
            Self::Blocks { whole, streams } => with_rest(whole, streams),
            Self::Sweeps { whole, band, .. } => with_rest(whole, band.rows()),
            Self::Neighbours { rows, .. } => count.div_ceil(rows),
        }
    }

    /// The rows of the pass with this index. A block is given as a band with a depth of one.
    #[inline(always)]
    pub fn pass(self, index: usize, count: usize) -> PassRows {
        let block =
            |first, stride, streams| PassRows { first, stride, band: Band { streams, depth: 1 } };
        match self {
            Self::Blocks { whole, streams } if index < whole => block(index, whole, streams),
            Self::Blocks { whole, streams } => block(whole * streams, 1, count - whole * streams),
            Self::Neighbours { rows, .. } => block(index * rows, 1, rows.min(count - index * rows)),
            Self::Sweeps { whole, band, .. } if index < whole => {
                PassRows { first: index * band.depth, stride: whole * band.depth, band }
            }
            Self::Sweeps { whole, band, .. } => {
                let first = whole * band.rows();
                PassRows { first, stride: 0, band: Band { streams: 1, depth: count - first } }
            }
        }
    }
}

/// Whether this arithmetic ever sweeps a [`BAND`]. That is for rows longer than one step, and needs
/// registers for two outputs. It pays only over GF(2^8), whose factors are costly for a block to set up.
pub(super) const fn has_bands<A: Arithmetic>() -> bool {
    size_of::<A::Symbol>() == 1
        && SWEEP_VECTORS * A::Simd::BYTES < BAND_ROW
        && fits::<A>(2 * SWEEP_VECTORS)
}

/// The band to sweep and what to prefetch, if the rows are short enough for sweeps.
fn band<A: Arithmetic>(
    order: Order,
    pitch: usize,
    count: usize,
    outputs: usize,
) -> Option<(Band, Option<Prefetch>)> {
    let step_bytes = SWEEP_VECTORS * A::Simd::BYTES / A::WIDENING;
    let sums_fit = matches!(outputs, 1 | 2 | 4) && fits::<A>(SWEEP_VECTORS * outputs);
    let twice_fits = outputs == 1 && fits::<A>(2 * SWEEP_VECTORS);
    let is_one_step = (pitch <= step_bytes && sums_fit) || (pitch == 2 * step_bytes && twice_fits);
    let is_two_steps_for_many = outputs >= 4 && pitch <= 2 * step_bytes;
    let one_stream = |depth| Band { streams: 1, depth };
    let fetching_next =
        |band: Band, into| (band, Some(Prefetch { into, lead: band.depth * pitch }));
    Some(match order {
        Order::Sequential if is_one_step => (one_stream(count), None),
        Order::Prefetched if is_one_step && pitch >= step_bytes => {
            (one_stream(count), Some(Prefetch { into: Cache::L1, lead: ONE_STREAM_LOOKAHEAD }))
        }
        Order::Streams | Order::Sorted if is_one_step => {
            (Band { streams: SWEEP_STREAMS, depth: odd(count / SWEEP_STREAMS) }, None)
        }
        _ if pitch <= step_bytes => {
            fetching_next(one_stream(SWEEP_BYTES / pitch.max(1)), Cache::L2)
        }
        Order::Sequential if is_two_steps_for_many => {
            fetching_next(one_stream(SWEEP_BYTES / pitch), Cache::L2)
        }
        Order::Prefetched if pitch <= SHORT_ROW && outputs <= 4 => {
            fetching_next(one_stream(SHORT_ROWS_IN_SWEEP), Cache::L1)
        }
        Order::Streams if pitch <= BAND_ROW && has_bands::<A>() => fetching_next(BAND, Cache::L1),
        _ => return None,
    })
}

/// Rounds down to an odd distance, which keeps streams out of each other's cache sets.
fn odd(distance: usize) -> usize {
    (distance - 1) | 1
}

/// How many bytes ahead a block's rows are prefetched. With many outputs, a step is too long for the
/// CPU to start the next step's loads by itself.
pub(super) fn lookahead(order: Order, outputs: usize) -> usize {
    let lines = match (order, outputs) {
        (Order::Prefetched, 1) => 16,
        (Order::Prefetched, _) => 10,
        (Order::Sequential, _) => 2,
        _ => 4,
    };
    lines * CACHE_LINE
}
