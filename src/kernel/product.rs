//! A matrix times rows, in an order that the hardware's prefetchers can follow.
//!
//! They keep up with about eight streams, if each moves on by one cache line at a time. So a *block*
//! is eight rows that lie far apart, and the next block's rows follow each of them. Rows of a few
//! vectors are instead *swept* in address order, with the whole of the sums in registers.

use std::{array, ptr};

use bytemuck::Zeroable;

use super::{
    job::{Fence, Job, Write, fits},
    simd::{Arithmetic, CACHE_LINE, Simd},
    strip::{Carry, Strip, Terms},
};

const STREAMS: usize = 8;
/// The most rows that are left over from whole blocks.
const MAX_BLOCK: usize = 2 * STREAMS - 1;
/// If one sweep cannot serve all the outputs, it covers this much, which stays in cache for the next.
const SWEEP_BYTES: usize = 16 << 10;

/// Reading rows a multiple of this far apart side by side halves the speed on AMD's Zen 4.
const ALIASING: usize = 256 << 20;

/// The inputs of a product. Each is at least as long as the outputs.
#[derive(Clone, Copy)]
pub(crate) enum Rows<'a> {
    Listed(&'a [&'a [u8]]),
    /// Millions of narrow rows come this way, since listing them would take as long as reading them.
    Spaced {
        bytes: &'a [u8],
        pitch: usize,
        count: usize,
    },
}

impl Rows<'_> {
    /// The number of rows, after checking that each has `width` bytes.
    fn checked_count(self, width: usize) -> usize {
        match self {
            Self::Listed(rows) => {
                assert!(rows.iter().all(|row| row.len() >= width));
                rows.len()
            }
            Self::Spaced { bytes, pitch, count } => {
                assert!(
                    count == 0
                        || (count - 1).saturating_mul(pitch).saturating_add(width) <= bytes.len()
                );
                count
            }
        }
    }

    #[inline(always)]
    fn address(self, row: usize) -> *const u8 {
        match self {
            Self::Listed(rows) => rows[row].as_ptr(),
            Self::Spaced { bytes, pitch, .. } => bytes.as_ptr().wrapping_add(row * pitch),
        }
    }
}

/// Every output is a sum over all the inputs.
pub(crate) struct Product<'a, 'b> {
    pub inputs: Rows<'a>,
    /// For each output, its coefficients as symbols, of which the inputs' start at `first`.
    pub coefficients: &'a [&'a [u8]],
    pub first: usize,
    /// Rows of one length.
    pub outputs: &'a mut [&'b mut [u8]],
    pub write: Write,
}

/// How the inputs are shared out among passes over the sums.
#[derive(Clone, Copy)]
enum Order {
    /// This many whole blocks, which is also the distance between a block's rows; then the rest.
    Blocks(usize),
    /// Blocks of this many neighbouring rows.
    Neighbours(usize),
    Sweeps {
        rows: usize,
        pitch: usize,
    },
}

/// `count` inputs, `stride` apart from `first` on.
#[derive(Clone, Copy)]
struct Pass {
    first: usize,
    stride: usize,
    count: usize,
}

impl Order {
    fn new<A: Arithmetic>(inputs: Rows, count: usize, outputs: usize) -> Self {
        let in_one_step = |pitch: usize| match pitch.div_ceil(A::Simd::BYTES) {
            ..=4 => matches!(outputs, 1 | 2 | 4) && fits::<A>(4 * outputs),
            _ => outputs == 1 && pitch == 8 * A::Simd::BYTES && fits::<A>(8),
        };
        match (inputs, count / STREAMS) {
            (Rows::Spaced { pitch, .. }, 1..) if in_one_step(pitch) => {
                Self::Sweeps { rows: count, pitch }
            }
            (Rows::Spaced { pitch, .. }, 1..) if pitch <= 4 * A::Simd::BYTES => {
                Self::Sweeps { rows: SWEEP_BYTES / pitch.max(1), pitch }
            }
            (_, 0 | 1) => Self::Blocks(0),
            (Rows::Spaced { pitch, .. }, _) if pitch.is_multiple_of(ALIASING / 128) => {
                Self::Neighbours((ALIASING >> pitch.trailing_zeros()).clamp(2, STREAMS))
            }
            // An odd distance keeps the streams out of each other's cache sets.
            (_, blocks @ 16..) => Self::Blocks((blocks - 1) | 1),
            (_, blocks) => Self::Blocks(blocks),
        }
    }

    /// There is at least one, so that the outputs are written even if there are no inputs.
    fn passes(self, count: usize) -> usize {
        match self {
            Self::Blocks(whole) => whole + usize::from(whole == 0 || count > whole * STREAMS),
            Self::Neighbours(rows) | Self::Sweeps { rows, .. } => count.div_ceil(rows),
        }
    }

    #[inline(always)]
    fn pass(self, index: usize, count: usize) -> Pass {
        match self {
            Self::Blocks(whole) if index < whole => {
                Pass { first: index, stride: whole, count: STREAMS }
            }
            Self::Blocks(whole) => {
                Pass { first: whole * STREAMS, stride: 1, count: count - whole * STREAMS }
            }
            Self::Neighbours(rows) | Self::Sweeps { rows, .. } => {
                Pass { first: index * rows, stride: 1, count: rows.min(count - index * rows) }
            }
        }
    }
}

/// The vectors in a step of a block: one cache line, or as near as the registers allow.
const fn line<A: Arithmetic>() -> usize {
    if A::Simd::BYTES == CACHE_LINE { 1 } else { 2 }
}

impl Job for Product<'_, '_> {
    fn run<A: Arithmetic>(mut self, field: A) {
        let Some(width) = self.outputs.first().map(|output| output.len()) else { return };
        let (count, height) = (self.inputs.checked_count(width), self.outputs.len());
        let coefficient_bytes = (self.first + count) * size_of::<A::Symbol>();
        assert!(self.coefficients[..height].iter().all(|row| row.len() >= coefficient_bytes));
        assert!(self.outputs.iter().all(|output| output.len() == width));
        let _fence = Fence(field.simd(), self.write);

        let order = Order::new::<A>(self.inputs, count, height);
        let passes = order.passes(count);
        let vectors = if passes > 1 { width.div_ceil(A::Simd::BYTES) } else { 0 };
        let mut carried = Vec::<A::Sum>::with_capacity(vectors * height);
        for index in 0..passes {
            let (pass, mut start) = (order.pass(index, count), 0);
            while start < height {
                let sums = carried.as_mut_ptr().wrapping_add(start * vectors);
                let group = Group {
                    field,
                    pass,
                    start,
                    carry: Carry { sums, resume: index > 0, suspend: index + 1 < passes },
                };
                // SAFETY: every length was checked above, and a pass names only inputs that exist.
                // A group has the same outputs, steps and part of `carried` in every pass, and
                // `_fence` follows.
                start += unsafe {
                    match (order, height - start) {
                        (Order::Sweeps { pitch, .. }, 4..) if const { fits::<A>(4 * 4) } => {
                            self.sweep::<A, 4>(group, pitch)
                        }
                        (Order::Sweeps { pitch, .. }, 2..) if const { fits::<A>(2 * 4) } => {
                            self.sweep::<A, 2>(group, pitch)
                        }
                        (Order::Sweeps { pitch, .. }, _) => self.sweep::<A, 1>(group, pitch),
                        (_, 16..) if const { fits::<A>(16 * line::<A>()) } => {
                            self.block::<A, 16>(group)
                        }
                        (_, 8..) if const { fits::<A>(8 * line::<A>()) } => {
                            self.block::<A, 8>(group)
                        }
                        (_, 4..) if const { fits::<A>(4 * line::<A>()) } => {
                            self.block::<A, 4>(group)
                        }
                        (_, 2..) if const { fits::<A>(2 * line::<A>()) } => {
                            self.block::<A, 2>(group)
                        }
                        _ => self.block::<A, 1>(group),
                    }
                };
            }
        }
    }
}

/// One pass over as many outputs, from `start` on, as fit in registers.
struct Group<A: Arithmetic> {
    field: A,
    pass: Pass,
    start: usize,
    carry: Carry<A>,
}

impl Product<'_, '_> {
    #[inline(always)]
    fn strip<A: Arithmetic, T, const OUTPUTS: usize>(
        &mut self,
        group: Group<A>,
        terms: T,
    ) -> Strip<A, T, OUTPUTS> {
        let Group { field, start, carry, .. } = group;
        let outputs = array::from_fn(|output| self.outputs[start + output].as_mut_ptr());
        Strip {
            field,
            terms,
            offset: 0,
            carry,
            outputs,
            width: self.outputs[start].len(),
            write: self.write,
        }
    }

    /// Each output's coefficient for the first input of the pass.
    #[inline(always)]
    fn coefficients<A: Arithmetic, const OUTPUTS: usize>(
        &self,
        group: &Group<A>,
    ) -> [*const A::Symbol; OUTPUTS] {
        let row =
            |output: usize| self.coefficients[group.start + output].as_ptr().cast::<A::Symbol>();
        array::from_fn(|output| row(output).wrapping_add(self.first + group.pass.first))
    }

    /// Runs a group as a block, and gives its number of outputs.
    ///
    /// # Safety
    /// The pass's inputs and their coefficients exist, and otherwise as for [`Strip::run`].
    #[inline(always)]
    unsafe fn block<A: Arithmetic, const OUTPUTS: usize>(&mut self, group: Group<A>) -> usize {
        let (Pass { first, stride, count }, coefficients) =
            (group.pass, self.coefficients::<A, OUTPUTS>(&group));
        let mut block = Block {
            rows: [ptr::null(); MAX_BLOCK],
            factors: [[A::Factor::zeroed(); OUTPUTS]; MAX_BLOCK],
            count,
        };
        for row in 0..count {
            block.rows[row] = self.inputs.address(first + row * stride);
            for (factor, coefficients) in block.factors[row].iter_mut().zip(coefficients) {
                // SAFETY: the input has a coefficient, and any bits are a symbol.
                *factor =
                    group.field.factor(unsafe { coefficients.add(row * stride).read_unaligned() });
            }
        }
        let strip = self.strip::<A, _, OUTPUTS>(group, &block);
        // SAFETY: the caller's promises.
        unsafe {
            if const { line::<A>() == 1 } { strip.launch::<1>() } else { strip.launch::<2>() }
        }
        OUTPUTS
    }

    /// Runs a group as a sweep, and gives its number of outputs.
    ///
    /// # Safety
    /// As for [`Product::block`], and the pass's inputs are neighbours `pitch` bytes apart.
    #[inline(always)]
    unsafe fn sweep<A: Arithmetic, const OUTPUTS: usize>(
        &mut self,
        group: Group<A>,
        pitch: usize,
    ) -> usize {
        let (first, count) = (self.inputs.address(group.pass.first), group.pass.count);
        let sweep =
            Sweep { first, pitch, count, coefficients: self.coefficients::<A, OUTPUTS>(&group) };
        let strip = self.strip::<A, _, OUTPUTS>(group, sweep);
        // SAFETY: the caller's promises.
        unsafe {
            match strip.width / A::Simd::BYTES {
                8 if const { OUTPUTS == 1 && fits::<A>(8) } => strip.launch::<8>(),
                _ => strip.launch::<4>(),
            }
        }
        OUTPUTS
    }
}

/// A few rows, with their factors worked out once for all the steps.
struct Block<F, const OUTPUTS: usize> {
    rows: [*const u8; MAX_BLOCK],
    factors: [[F; OUTPUTS]; MAX_BLOCK],
    count: usize,
}

impl<A: Arithmetic, const OUTPUTS: usize> Terms<A> for &Block<A::Factor, OUTPUTS> {
    /// With many outputs a step is too long for the processor to start on the next by itself.
    const LOOKAHEAD: Option<usize> = Some(4 * CACHE_LINE);

    #[inline(always)]
    fn count(&self) -> usize {
        self.count
    }

    #[inline(always)]
    unsafe fn row(&self, input: usize) -> *const u8 {
        // SAFETY: the input is below `count`, and so many rows were stored.
        unsafe { *self.rows.get_unchecked(input) }
    }

    #[inline(always)]
    unsafe fn factor(&self, _: A, input: usize, output: usize) -> A::Factor {
        // SAFETY: as above.
        unsafe { self.factors.get_unchecked(input)[output] }
    }
}

/// Many evenly spaced rows, each of which is used for too few steps to be worth preparing.
#[derive(Clone, Copy)]
struct Sweep<S, const OUTPUTS: usize> {
    first: *const u8,
    pitch: usize,
    count: usize,
    coefficients: [*const S; OUTPUTS],
}

impl<A: Arithmetic, const OUTPUTS: usize> Terms<A> for Sweep<A::Symbol, OUTPUTS> {
    #[inline(always)]
    fn count(&self) -> usize {
        self.count
    }

    #[inline(always)]
    unsafe fn row(&self, input: usize) -> *const u8 {
        self.first.wrapping_add(input * self.pitch)
    }

    #[inline(always)]
    unsafe fn factor(&self, field: A, input: usize, output: usize) -> A::Factor {
        // SAFETY: an input that exists has a coefficient, and any bits are a symbol.
        field.factor(unsafe { self.coefficients[output].add(input).read_unaligned() })
    }
}
