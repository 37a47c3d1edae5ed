//! The order in which a product reads its rows, chosen so that the hardware's prefetchers can follow.
//!
//! Most CPUs reach the speed of memory only with several *streams* of reads, each moving on by a
//! cache line or two at a time. So a *block* is a few rows that lie far apart, and the next block's
//! rows follow each of them. Rows of a few vectors are instead *swept*, with the whole of the sums
//! in registers.

use super::{
    job::fits,
    simd::{Arithmetic, Cache, Simd},
    tuning::Tuning,
};

/// The rows in a block. More would not be prefetched, and fewer leave Skylake's memory idle.
const BLOCK_STREAMS: usize = 8;
/// The rows in a block on [`Tuning::Zen5`], if there is one output.
pub(super) const FEW_STREAMS: usize = 4;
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
/// On [`Tuning::Zen5`], rows up to this long are swept, [`SHORT_ROWS_IN_SWEEP`] at a time.
const SHORT_ROW: usize = 2 << 10;
const SHORT_ROWS_IN_SWEEP: usize = 8;

/// On AMD's Zen, addresses a multiple of this apart evict each other from the L1 cache.
const ALIASING: usize = 256 << 20;
/// A product has a limited number of rows, so those of one block can lie a multiple of [`ALIASING`]
/// apart only if their pitch is a multiple of this.
const ALIASING_PITCH: usize = ALIASING / 128;

/// How the inputs are shared out among passes over the sums.
#[derive(Debug, Clone, Copy)]
pub(super) enum Order {
    /// `whole` blocks of `streams` rows, which lie `whole` rows apart; then one block of the rest.
    Blocks { whole: usize, streams: usize },
    /// Blocks of this many neighbouring rows.
    Neighbours(usize),
    /// One sweep over [`SWEEP_STREAMS`] streams of `depth` rows each; then one over the rest.
    Streams { depth: usize, pitch: usize },
    /// Sweeps of `rows` rows each, in address order. A sweep jumps back for each further step or
    /// group of outputs, so it may prefetch the next sweep's bytes in order, which memory sees as
    /// one stream.
    Sweeps { rows: usize, pitch: usize, prefetches: Option<Cache> },
}

/// `count` inputs from `first` on, in streams that are `stride` inputs apart.
#[derive(Clone, Copy)]
pub(super) struct Pass {
    pub first: usize,
    pub stride: usize,
    pub count: usize,
}

impl Order {
    /// For `count` rows, which are `pitch` bytes apart if they are evenly spaced.
    pub fn new<A: Arithmetic>(
        tuning: Tuning,
        pitch: Option<usize>,
        count: usize,
        outputs: usize,
    ) -> Self {
        let is_lone = outputs == 1;
        let has_few_streams = tuning == Tuning::Zen5;
        // With more outputs, each block must have many rows to pay for loading and storing the sums.
        let streams = if has_few_streams && is_lone { FEW_STREAMS } else { BLOCK_STREAMS };
        let blocks = count / streams;
        let step_bytes = SWEEP_VECTORS * A::Simd::BYTES;
        let sums_fit = matches!(outputs, 1 | 2 | 4) && fits::<A>(SWEEP_VECTORS * outputs);
        let twice_fits = is_lone && fits::<A>(2 * SWEEP_VECTORS);
        let is_one_step = |pitch: usize| {
            (pitch <= step_bytes && sums_fit) || (pitch == 2 * step_bytes && twice_fits)
        };
        let is_two_steps_for_many =
            |pitch: usize| tuning == Tuning::Zen4 && outputs >= 4 && pitch <= 2 * step_bytes;
        // Odd distances keep the streams out of each other's cache sets.
        let odd = |distance: usize| (distance - 1) | 1;
        match pitch {
            _ if count < BLOCK_STREAMS => Self::Blocks { whole: 0, streams },
            Some(pitch) if is_one_step(pitch) && matches!(tuning, Tuning::Zen4 | Tuning::Zen5) => {
                Self::Sweeps { rows: count, pitch, prefetches: None }
            }
            Some(pitch) if is_one_step(pitch) => {
                Self::Streams { depth: odd(count / SWEEP_STREAMS), pitch }
            }
            Some(pitch) if pitch <= step_bytes || is_two_steps_for_many(pitch) => Self::Sweeps {
                rows: SWEEP_BYTES / pitch.max(1),
                pitch,
                prefetches: Some(Cache::L2),
            },
            Some(pitch) if pitch <= SHORT_ROW && has_few_streams && outputs <= 4 => {
                Self::Sweeps { rows: SHORT_ROWS_IN_SWEEP, pitch, prefetches: Some(Cache::L1) }
            }
            Some(pitch) if blocks > 1 && pitch.is_multiple_of(ALIASING_PITCH) => {
                Self::Neighbours((ALIASING >> pitch.trailing_zeros()).clamp(2, streams))
            }
            _ if blocks < MERGED_BLOCKS && !count.is_multiple_of(streams) => {
                Self::Blocks { whole: 0, streams }
            }
            _ if blocks >= MANY_BLOCKS => Self::Blocks { whole: odd(blocks), streams },
            _ => Self::Blocks { whole: blocks, streams },
        }
    }

    /// The number of passes: at least one, so that the outputs are written even with no inputs.
    pub fn passes(self, count: usize) -> usize {
        match self {
            Self::Blocks { whole, streams } => {
                whole + usize::from(whole == 0 || count > whole * streams)
            }
            Self::Streams { depth, .. } => 1 + usize::from(count > depth * SWEEP_STREAMS),
            Self::Neighbours(rows) | Self::Sweeps { rows, .. } => count.div_ceil(rows),
        }
    }

    #[inline(always)]
    pub fn pass(self, index: usize, count: usize) -> Pass {
        let rest = |first| Pass { first, stride: 1, count: count - first };
        match self {
            Self::Blocks { whole, streams } if index < whole => {
                Pass { first: index, stride: whole, count: streams }
            }
            Self::Blocks { whole, streams } => rest(whole * streams),
            Self::Streams { depth, .. } if index == 0 => {
                Pass { first: 0, stride: depth, count: depth * SWEEP_STREAMS }
            }
            Self::Streams { depth, .. } => rest(depth * SWEEP_STREAMS),
            Self::Neighbours(rows) | Self::Sweeps { rows, .. } => {
                Pass { first: index * rows, stride: 1, count: rows.min(count - index * rows) }
            }
        }
    }
}
