//! A matrix times rows. [`Order`] shares the rows out among passes, and each pass is one strip for
//! as many outputs as fit in registers.

use std::{array, mem::MaybeUninit};

use super::{
    Rows,
    job::{Fence, Job, Write, fits},
    order::{FEW_STREAMS, MAX_BLOCK, Order, Pass, SWEEP_STREAMS},
    simd::{Arithmetic, Cache, Simd},
    strip::{Carry, Strip, Terms},
    tuning::Tuning,
};

/// The vectors in a step if there is one output and at most [`FEW_STREAMS`] inputs. A step of one
/// cache line would then be mostly loop overhead.
const WIDE_STEP: usize = 4;

/// Every output is a sum over all the inputs.
pub(crate) struct Product<'a, 'b> {
    pub inputs: Rows<'a>,
    /// For each output, its coefficients as symbols. Input `i` has the one at index `first + i`.
    pub coefficients: &'a [&'a [u8]],
    pub first: usize,
    /// These all have the same length.
    pub outputs: &'a mut [&'b mut [u8]],
    pub write: Write,
}

impl Job for Product<'_, '_> {
    fn run<A: Arithmetic>(mut self, field: A) {
        let Some(width) = self.outputs.first().map(|output| output.len()) else { return };
        let (count, height) = (self.inputs.checked_count(width), self.outputs.len());
        let coefficient_bytes =
            self.first.saturating_add(count).saturating_mul(size_of::<A::Symbol>());
        assert!(
            self.coefficients[..height].iter().all(|row| row.len() >= coefficient_bytes),
            "an output lacks coefficients"
        );
        assert!(self.outputs.iter().all(|output| output.len() == width));
        let _fence = Fence(field.simd(), self.write);

        let pitch = match self.inputs {
            // The orders that need a pitch serve nodes, and would only enlarge the browser's module.
            Rows::Spaced { pitch, .. } if !cfg!(target_family = "wasm") => Some(pitch),
            _ => None,
        };
        let tuning = Tuning::of::<A::Simd>();
        let order = Order::new::<A>(tuning, pitch, count, height);
        let passes = order.passes(count);
        let vectors = if passes > 1 { width.div_ceil(A::Simd::BYTES) } else { 0 };
        let mut carried = Vec::<A::Sum>::with_capacity(vectors * height);
        for index in 0..passes {
            let (pass, mut start) = (order.pass(index, count), 0);
            while start < height {
                let sums = carried.as_mut_ptr().wrapping_add(start * vectors);
                let group = Group {
                    field,
                    tuning,
                    pass,
                    prefetches: if let Order::Sweeps { prefetches, .. } = order {
                        prefetches
                    } else {
                        None
                    },
                    start,
                    carry: Carry { sums, resume: index > 0, suspend: index + 1 < passes },
                };
                // SAFETY: every length was checked above, and a pass names only inputs that exist.
                // A group has the same outputs and the same part of `carried` in every pass, and
                // `_fence` follows.
                start += unsafe {
                    match (order, height - start) {
                        (Order::Streams { pitch, .. } | Order::Sweeps { pitch, .. }, 4..)
                            if const { fits::<A>(4 * 4) } =>
                        {
                            self.sweep::<A, 4>(group, pitch)
                        }
                        (Order::Streams { pitch, .. } | Order::Sweeps { pitch, .. }, 2..)
                            if const { fits::<A>(2 * 4) } =>
                        {
                            self.sweep::<A, 2>(group, pitch)
                        }
                        (Order::Streams { pitch, .. } | Order::Sweeps { pitch, .. }, _) => {
                            self.sweep::<A, 1>(group, pitch)
                        }
                        (_, 16..) if const { fits::<A>(16 * A::Simd::LINE_VECTORS) } => {
                            self.block::<A, 16>(group)
                        }
                        (_, 8..) if const { fits::<A>(8 * A::Simd::LINE_VECTORS) } => {
                            self.block::<A, 8>(group)
                        }
                        (_, 4..) if const { fits::<A>(4 * A::Simd::LINE_VECTORS) } => {
                            self.block::<A, 4>(group)
                        }
                        (_, 2..) if const { fits::<A>(2 * A::Simd::LINE_VECTORS) } => {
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
    tuning: Tuning,
    pass: Pass,
    prefetches: Option<Cache>,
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

    /// Runs a group as a block, and returns its number of outputs.
    ///
    /// # Safety
    /// The pass's inputs and their coefficients exist, and otherwise as for [`Strip::run`].
    #[inline(always)]
    unsafe fn block<A: Arithmetic, const OUTPUTS: usize>(&mut self, group: Group<A>) -> usize {
        let (Pass { first, stride, count }, coefficients) =
            (group.pass, self.coefficients::<A, OUTPUTS>(&group));
        let lookahead = group.tuning.lookahead(OUTPUTS);
        let mut block = Block { inputs: [MaybeUninit::uninit(); MAX_BLOCK], count, lookahead };
        for (row, input) in block.inputs[..count].iter_mut().enumerate() {
            let factors = coefficients.map(|coefficients| {
                // SAFETY: the input has a coefficient, and any bits are a symbol.
                group.field.factor(unsafe { coefficients.add(row * stride).read_unaligned() })
            });
            input.write((factors, self.inputs.address(first + row * stride)));
        }
        let strip = self.strip::<A, _, OUTPUTS>(group, &block);
        // SAFETY: the block holds the pass's inputs, and the caller meets `Strip::run`'s conditions.
        unsafe {
            if const { OUTPUTS == 1 && fits::<A>(WIDE_STEP) } && count <= FEW_STREAMS {
                strip.launch::<WIDE_STEP>();
            } else if const { A::Simd::LINE_VECTORS == 1 } {
                strip.launch::<1>();
            } else {
                strip.launch::<2>();
            }
        }
        OUTPUTS
    }

    /// Runs a group as a sweep, and returns its number of outputs.
    ///
    /// # Safety
    /// As for [`Product::block`], and the pass is of `count` neighbouring inputs, `pitch` bytes apart.
    /// Its stride is 1, or else `count` is [`SWEEP_STREAMS`] times the stride.
    #[inline(always)]
    unsafe fn sweep<A: Arithmetic, const OUTPUTS: usize>(
        &mut self,
        group: Group<A>,
        pitch: usize,
    ) -> usize {
        let Pass { first, stride, count } = group.pass;
        let sweep = Sweep {
            first: self.inputs.address(first),
            pitch,
            count,
            stride,
            prefetches: group.prefetches,
            coefficients: self.coefficients::<A, OUTPUTS>(&group),
        };
        let strip = self.strip::<A, _, OUTPUTS>(group, sweep);
        // SAFETY: the sweep reads only the pass's inputs, and the caller meets `Strip::run`'s conditions.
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
    /// Only the first `count` are initialised. Clearing the rest would take longer than running a
    /// block of narrow rows.
    inputs: [MaybeUninit<([F; OUTPUTS], *const u8)>; MAX_BLOCK],
    count: usize,
    lookahead: usize,
}

impl<A: Arithmetic, const OUTPUTS: usize> Terms<A> for &Block<A::Factor, OUTPUTS> {
    #[inline(always)]
    unsafe fn prefetch(&self, simd: A::Simd, input: usize, at: usize, step: usize) {
        // SAFETY: the input exists.
        let row = unsafe { Terms::<A>::row(self, input) };
        simd.prefetch_lines(row.wrapping_add(at + self.lookahead), step, Cache::L1);
    }

    #[inline(always)]
    fn count(&self) -> usize {
        self.count
    }

    #[inline(always)]
    unsafe fn row(&self, input: usize) -> *const u8 {
        // SAFETY: the input is below `count`, and the first `count` are initialised.
        unsafe { self.inputs.get_unchecked(input).assume_init_ref().1 }
    }

    #[inline(always)]
    unsafe fn factor(&self, _: A, input: usize, output: usize) -> A::Factor {
        // SAFETY: the input is below `count`, and the first `count` are initialised.
        unsafe { self.inputs.get_unchecked(input).assume_init_ref().0[output] }
    }
}

/// Many evenly spaced rows. Each is used for too few steps to be worth computing its factors ahead.
#[derive(Clone, Copy)]
struct Sweep<S, const OUTPUTS: usize> {
    first: *const u8,
    pitch: usize,
    count: usize,
    /// The rows from one stream to the next, or 1 if there is only one stream.
    stride: usize,
    prefetches: Option<Cache>,
    coefficients: [*const S; OUTPUTS],
}

impl<S, const OUTPUTS: usize> Sweep<S, OUTPUTS> {
    /// The row that is read in this turn. Each row below `count` has exactly one turn.
    #[inline(always)]
    fn place(&self, turn: usize) -> usize {
        if self.stride == 1 {
            turn
        } else {
            turn % SWEEP_STREAMS * self.stride + turn / SWEEP_STREAMS
        }
    }
}

impl<A: Arithmetic, const OUTPUTS: usize> Terms<A> for Sweep<A::Symbol, OUTPUTS> {
    /// Prefetches the next sweep's bytes in address order, at the pace at which this sweep reads.
    #[inline(always)]
    unsafe fn prefetch(&self, simd: A::Simd, input: usize, at: usize, step: usize) {
        if let Some(cache) = self.prefetches {
            let next = self.first.wrapping_add(self.count * self.pitch);
            simd.prefetch_lines(next.wrapping_add(at * self.count + input * step), step, cache);
        }
    }

    #[inline(always)]
    fn count(&self) -> usize {
        self.count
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
