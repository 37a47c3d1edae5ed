//! A pass over many short rows that are evenly spaced.

use super::{Group, Product};
use crate::kernel::{
    job::fits,
    passes::{BAND_STREAMS, Band, PassRows, Prefetch, SWEEP_STREAMS, has_bands},
    simd::{Arithmetic, Cache, Simd},
    strip::Terms,
};

impl Product<'_, '_> {
    /// Runs a group as a sweep, and returns its number of outputs.
    ///
    /// # Safety
    /// As for [`Product::block`], and the inputs are `pitch` bytes apart. The band is one that
    /// [`Passes`] chose for this arithmetic.
    #[inline(always)]
    pub(super) unsafe fn sweep<A: Arithmetic, const OUTPUTS: usize>(
        &mut self,
        group: Group<A>,
        pitch: usize,
        prefetch: Option<Prefetch>,
    ) -> usize {
        // SAFETY: the caller meets the conditions, and each arm names the band's number of streams.
        unsafe {
            match group.pass.band.streams {
                1 => self.sweep_streams::<A, OUTPUTS, 1>(group, pitch, prefetch),
                BAND_STREAMS if const { has_bands::<A>() } => {
                    self.sweep_streams::<A, OUTPUTS, BAND_STREAMS>(group, pitch, prefetch);
                }
                SWEEP_STREAMS if const { fits::<A>(4 * OUTPUTS) } => {
                    self.sweep_streams::<A, OUTPUTS, SWEEP_STREAMS>(group, pitch, prefetch);
                }
                streams => unreachable!("this arithmetic has no sweep of {streams} streams"),
            }
        }
        OUTPUTS
    }

    /// A sweep has a loop of its own for each number of streams, since finding a row's address
    /// would otherwise take a tenth of its time.
    ///
    /// # Safety
    /// As for [`Product::sweep`], and the band has so many streams.
    #[inline(always)]
    unsafe fn sweep_streams<A: Arithmetic, const OUTPUTS: usize, const STREAMS: usize>(
        &mut self,
        group: Group<A>,
        pitch: usize,
        prefetch: Option<Prefetch>,
    ) {
        let PassRows { first, stride, band: Band { depth, .. } } = group.pass;
        let sweep = Sweep::<_, OUTPUTS, STREAMS> {
            first: self.inputs.address(first),
            pitch,
            depth,
            stride,
            // Only the first group of outputs prefetches, since the others read the same bytes.
            prefetch: prefetch.filter(|_| group.start == 0),
            coefficients: self.coefficients::<A, OUTPUTS>(&group),
        };
        let strip = self.strip::<A, _, OUTPUTS>(group.field, (group.start, group.carry), sweep);
        // SAFETY: the sweep reads only the pass's inputs, and the caller meets `Strip::run`'s conditions.
        unsafe {
            if const { OUTPUTS == 1 && STREAMS != BAND_STREAMS && fits::<A>(8) }
                && strip.width / A::Simd::BYTES == 8
            {
                strip.launch::<8>();
            } else {
                strip.launch::<4>();
            }
        }
    }
}

/// Many evenly spaced rows. Each is used for too few steps to be worth computing its factors ahead.
#[derive(Clone, Copy)]
struct Sweep<S, const OUTPUTS: usize, const STREAMS: usize> {
    first: *const u8,
    pitch: usize,
    /// The rows in each stream.
    depth: usize,
    /// The rows from one stream to the next.
    stride: usize,
    prefetch: Option<Prefetch>,
    coefficients: [*const S; OUTPUTS],
}

impl<S, const OUTPUTS: usize, const STREAMS: usize> Sweep<S, OUTPUTS, STREAMS> {
    /// The first row of the stream that is read in this turn. The streams take turns, a row each.
    #[inline(always)]
    fn stream(&self, turn: usize) -> usize {
        turn % STREAMS * self.stride
    }

    /// The row that is read in this turn. Each row of the band has exactly one turn.
    #[inline(always)]
    fn place(&self, turn: usize) -> usize {
        self.stream(turn) + turn / STREAMS
    }
}

impl<A: Arithmetic, const OUTPUTS: usize, const STREAMS: usize> Terms<A>
    for Sweep<A::Symbol, OUTPUTS, STREAMS>
{
    /// Prefetches in address order, at the pace at which the band is read.
    #[inline(always)]
    unsafe fn prefetch(&self, field: A, input: usize, at: usize, step: usize) {
        // With that many streams, the hardware's own prefetcher keeps memory busy.
        let Some(Prefetch { into, lead }) = self.prefetch.filter(|_| STREAMS < SWEEP_STREAMS)
        else {
            return;
        };
        let next = self.first.wrapping_add(self.stream(input) * self.pitch + lead);
        let next = next.wrapping_add(at * self.depth + input / STREAMS * step);
        // Each arm names its cache, so that there is one branch for the step and not one for each line.
        match into {
            Cache::L1 => field.prefetch(next, step, Cache::L1),
            Cache::L2 => field.prefetch(next, step, Cache::L2),
        }
    }

    #[inline(always)]
    fn count(&self) -> usize {
        STREAMS * self.depth
    }

    #[inline(always)]
    unsafe fn row(&self, input: usize) -> *const u8 {
        self.first.wrapping_add(self.place(input) * self.pitch)
    }

    #[inline(always)]
    unsafe fn factor(&self, field: A, input: usize, output: usize) -> A::Factor {
        // SAFETY: an input that exists has a coefficient, and any bits are a symbol.
        field.factor(unsafe { self.coefficients[output].add(self.place(input)).read_unaligned() })
    }
}
