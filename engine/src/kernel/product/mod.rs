//! A matrix times rows. [`Passes`] shares the rows out among passes, and each pass is one strip for
//! as many outputs as fit in registers.

#[cfg(target_arch = "x86_64")]
pub(super) mod paired;
pub(super) mod sorted;

use std::{array, cell::Cell, mem::MaybeUninit, ops::Range};

use super::{
    Order, Rows,
    job::{Fence, Job, Write, fits},
    passes::{
        BAND_STREAMS, Band, FEW_STREAMS, MAX_BLOCK, PassRows, Passes, Prefetch, SWEEP_STREAMS,
        has_bands, lookahead,
    },
    simd::{Arithmetic, Cache, Simd},
    strip::{Carry, Strip, Terms},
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
    /// The last outputs may be ones that other products add to as well, and those are never streamed.
    /// This has an entry for each of them, which is true if an earlier product has written to it. Such
    /// an output is added to, whatever `write` says.
    pub shared: &'a [bool],
    pub order: Order,
}

impl Job for Product<'_, '_> {
    fn run<A: Arithmetic>(mut self, field: A) {
        let Some(width) = self.outputs.first().map(|output| output.len()) else { return };
        let (count, height) = (self.checked_count::<A>(), self.outputs.len());
        // Only GF(2^8) has so few coefficients that many rows share one.
        if const { size_of::<A::Symbol>() == 1 && !cfg!(target_family = "wasm") }
            && self.order == Order::Sorted
            && self.shared.is_empty()
        {
            let Some(unsuited) = sorted::run(self, field, count) else { return };
            self = unsuited;
        }
        let _fence = Fence(field.simd(), self.write);

        let pitch = match self.inputs {
            // Sweeps make only a node faster, and their code would enlarge a browser's download.
            Rows::Spaced { pitch, .. } if !cfg!(target_family = "wasm") => Some(pitch),
            _ => None,
        };
        let plan = Passes::new::<A>(self.order, pitch, count, height);
        let passes = plan.count(count);
        let vectors = if passes > 1 { width.div_ceil(A::Simd::BYTES) } else { 0 };
        let mut carried = Vec::<A::Sum>::with_capacity(vectors * height);
        let fetches_next = matches!(plan, Passes::Neighbours { fetches_next: true, .. });
        let mut unfolded = 0;
        for index in 0..passes {
            let (pass, mut start) = (plan.pass(index, count), 0);
            let (resume, suspend) = (index > 0, index + 1 < passes);
            let next_rows = if suspend { plan.pass(index + 1, count).band.rows() } else { 0 };
            unfolded += pass.band.rows();
            let folds = !suspend || unfolded + next_rows > A::BURST;
            unfolded *= usize::from(!folds);
            while start < height {
                let sums = carried.as_mut_ptr().wrapping_add(start * vectors);
                // Only the first group of outputs prefetches, since the others read the same bytes.
                let rows_to_fetch = if fetches_next && start == 0 { next_rows } else { 0 };
                let group = Group {
                    field,
                    pass,
                    rows_to_fetch,
                    start,
                    carry: Carry { sums, resume, suspend, folds },
                };
                // SAFETY: every length was checked above, and a pass names only inputs that exist.
                // A group has the same outputs and the same part of `carried` in every pass, and
                // `_fence` follows.
                start += unsafe {
                    match (plan, height - start) {
                        (Passes::Sweeps { pitch, prefetch, .. }, 4..) if const { fits::<A>(4 * 4) } => {
                            self.sweep::<A, 4>(group, pitch, prefetch)
                        }
                        (Passes::Sweeps { pitch, prefetch, .. }, 2..) if const { fits::<A>(2 * 4) } => {
                            self.sweep::<A, 2>(group, pitch, prefetch)
                        }
                        (Passes::Sweeps { pitch, prefetch, .. }, _) => {
                            self.sweep::<A, 1>(group, pitch, prefetch)
                        }
                        (_, 16..) if const { fits::<A>(16 * A::LINE_VECTORS) } => {
                            self.block::<A, 16>(group)
                        }
                        (_, 8..) if const { fits::<A>(8 * A::LINE_VECTORS) } => {
                            self.block::<A, 8>(group)
                        }
                        (_, 6) if const { takes_six::<A>() } => self.block::<A, 6>(group),
                        (_, 4..) if const { fits::<A>(4 * A::LINE_VECTORS) } => {
                            self.block::<A, 4>(group)
                        }
                        (_, 3) if const { takes_three::<A>() } => self.block::<A, 3>(group),
                        (_, 2..) if const { fits::<A>(2 * A::LINE_VECTORS) } => {
                            self.block::<A, 2>(group)
                        }
                        _ => self.block::<A, 1>(group),
                    }
                };
            }
        }
    }
}

/// Whether six outputs go in one pass, as the scheme `mixed` needs on a (3,2) code. One pass is faster
/// even if some sums spill from the registers, unless the field's multiply needs many registers itself.
const fn takes_six<A: Arithmetic>() -> bool {
    fits::<A>(6) || (fits::<A>(4) && size_of::<A::Symbol>() == 4)
}

/// Whether three outputs go in one pass. A table's sum on a (3,2) code has that many: two, and one for
/// its tag.
const fn takes_three<A: Arithmetic>() -> bool {
    size_of::<A::Symbol>() == 8 && fits::<A>(3 * A::LINE_VECTORS)
}

/// Whether a block's steps have two vectors for each of so many outputs, and not one.
const fn takes_two_vectors<A: Arithmetic>(outputs: usize) -> bool {
    (A::LINE_VECTORS == 2 && fits::<A>(outputs)) || (A::WIDENING == 2 && fits::<A>(2 * outputs))
}

/// One pass over as many outputs, from `start` on, as fit in registers.
struct Group<A: Arithmetic> {
    field: A,
    pass: PassRows,
    /// How many of the rows after the pass it prefetches.
    rows_to_fetch: usize,
    start: usize,
    carry: Carry<A>,
}

impl Product<'_, '_> {
    /// The number of inputs, after checking every length.
    pub(super) fn checked_count<A: Arithmetic>(&self) -> usize {
        let width = self.outputs[0].len();
        let count = self.inputs.checked_count(width.div_ceil(A::WIDENING));
        let coefficient_bytes =
            self.first.saturating_add(count).saturating_mul(size_of::<A::Symbol>());
        assert!(
            self.coefficients[..self.outputs.len()]
                .iter()
                .all(|row| row.len() >= coefficient_bytes),
            "an output lacks coefficients"
        );
        assert!(self.outputs.iter().all(|output| output.len() == width));
        count
    }

    #[inline(always)]
    fn strip<A: Arithmetic, T, const OUTPUTS: usize>(
        &mut self,
        group: Group<A>,
        terms: T,
    ) -> Strip<A, T, OUTPUTS> {
        let Group { field, start, carry, .. } = group;
        let outputs = array::from_fn(|output| self.outputs[start + output].as_mut_ptr());
        let first_shared = self.outputs.len().saturating_sub(self.shared.len());
        let write = |output: usize| match (start + output).checked_sub(first_shared) {
            None => self.write,
            Some(index) if self.shared[index] => Write::Add,
            Some(_) => self.write.first_of(2),
        };
        Strip {
            field,
            terms,
            carry,
            outputs,
            width: self.outputs[start].len(),
            writes: array::from_fn(write),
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
        let PassRows { first, stride, band: Band { streams: count, .. } } = group.pass;
        let coefficients = self.coefficients::<A, OUTPUTS>(&group);
        let lookahead = lookahead(self.order, OUTPUTS);
        let next = Upcoming {
            inputs: self.inputs,
            rows: first + count..first + count + group.rows_to_fetch,
            bytes: self.outputs[0].len() / A::WIDENING,
            done: Cell::new([0; 2]),
        };
        let mut block =
            Block { inputs: [MaybeUninit::uninit(); MAX_BLOCK], count, lookahead, next };
        for (row, input) in block.inputs[..count].iter_mut().enumerate() {
            let input: *mut ([A::Factor; OUTPUTS], _) = input.as_mut_ptr();
            // SAFETY: the input has a coefficient for each output, and any bits are a symbol. The
            // writes fill the entry in place, since building it elsewhere would double this loop's time.
            unsafe {
                for (output, coefficients) in coefficients.into_iter().enumerate() {
                    let factor =
                        group.field.factor(coefficients.add(row * stride).read_unaligned());
                    (&raw mut (*input).0[output]).write(factor);
                }
                (&raw mut (*input).1).write(self.inputs.address(first + row * stride));
            }
        }
        let strip = self.strip::<A, _, OUTPUTS>(group, &block);
        // SAFETY: the block holds the pass's inputs, and the caller meets `Strip::run`'s conditions.
        unsafe {
            if const { OUTPUTS == 1 && fits::<A>(WIDE_STEP) } && count <= FEW_STREAMS {
                strip.launch::<WIDE_STEP>();
            } else if const { takes_two_vectors::<A>(OUTPUTS) } {
                strip.launch::<2>();
            } else {
                strip.launch::<1>();
            }
        }
        OUTPUTS
    }

    /// Runs a group as a sweep, and returns its number of outputs.
    ///
    /// # Safety
    /// As for [`Product::block`], and the inputs are `pitch` bytes apart. The band is one that
    /// [`Passes`] chose for this arithmetic.
    #[inline(always)]
    unsafe fn sweep<A: Arithmetic, const OUTPUTS: usize>(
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
        let strip = self.strip::<A, _, OUTPUTS>(group, sweep);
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

/// A few rows, with their factors worked out once for all the steps.
struct Block<'a, F, const OUTPUTS: usize> {
    /// Only the first `count` are initialised. Clearing the rest would take longer than running a
    /// block of narrow rows.
    inputs: [MaybeUninit<([F; OUTPUTS], *const u8)>; MAX_BLOCK],
    count: usize,
    lookahead: usize,
    next: Upcoming<'a>,
}

/// Rows after a block, which are prefetched one after another at the pace at which the block is read.
struct Upcoming<'a> {
    inputs: Rows<'a>,
    rows: Range<usize>,
    /// The bytes that are read of each.
    bytes: usize,
    /// The rows that have been prefetched, and the bytes of the next.
    done: Cell<[usize; 2]>,
}

impl Upcoming<'_> {
    #[inline(always)]
    fn prefetch<A: Arithmetic>(&self, field: A, mut bytes: usize) {
        let [mut rows, mut at] = self.done.get();
        while bytes > 0 && rows < self.rows.len() {
            let taken = bytes.min(self.bytes - at);
            field.prefetch(
                self.inputs.address(self.rows.start + rows).wrapping_add(at),
                taken,
                Cache::L1,
            );
            bytes -= taken;
            (rows, at) = if at + taken < self.bytes { (rows, at + taken) } else { (rows + 1, 0) };
        }
        self.done.set([rows, at]);
    }
}

impl<A: Arithmetic, const OUTPUTS: usize> Terms<A> for &Block<'_, A::Factor, OUTPUTS> {
    #[inline(always)]
    unsafe fn prefetch(&self, field: A, input: usize, at: usize, step: usize) {
        // SAFETY: the input exists.
        let row = unsafe { Terms::<A>::row(self, input) };
        field.prefetch(row.wrapping_add(at + self.lookahead), step, Cache::L1);
    }

    #[inline(always)]
    fn prefetch_others(&self, field: A, step: usize) {
        self.next.prefetch(field, self.count * step);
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
