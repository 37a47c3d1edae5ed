//! The one inner loop, a *strip*. It goes along the columns in *steps*, and in each it holds a few
//! vectors of a few outputs in registers while it adds up the inputs.

// Indices over arrays of constant size unroll into registers, and iterator chains do not always.
#![allow(clippy::needless_range_loop)]

use std::{ptr, slice};

use bytemuck::Zeroable;
use pulp::NullaryFnOnce;

use super::{
    Write,
    simd::{Arithmetic, Cache, Simd, Vector},
};

/// The inputs of a strip. Blocks, sweeps and gathers differ only in how they find their inputs.
pub(super) trait Terms<A: Arithmetic>: Copy {
    /// Fetches later bytes into cache, while `step` bytes from column `at` of an input are being read.
    ///
    /// # Safety
    /// The input exists.
    #[inline(always)]
    unsafe fn prefetch(&self, _: A::Simd, _input: usize, _at: usize, _step: usize) {}

    /// How many inputs are multiplied, each by a factor for every output.
    fn count(&self) -> usize;

    /// # Safety
    /// The input exists.
    unsafe fn row(&self, input: usize) -> *const u8;

    /// # Safety
    /// The input and the output exist.
    unsafe fn factor(&self, field: A, input: usize, output: usize) -> A::Factor;

    /// Further inputs, to be added and to be subtracted as they are.
    #[inline(always)]
    fn signed(&self) -> [&[*const u8]; 2] {
        [&[], &[]]
    }

    /// Rows to fetch into cache, and how many bytes past the columns of each step.
    #[inline(always)]
    fn upcoming(&self) -> (&[*const u8], usize) {
        (&[], 0)
    }
}

/// Unreduced sums that wait for another block of inputs, laid out in the order of the steps.
#[derive(Clone, Copy)]
pub(super) struct Carry<A: Arithmetic> {
    pub sums: *mut A::Sum,
    /// Whether to start from these sums, and not from zero.
    pub resume: bool,
    /// Whether to store the result in these sums, and not in the outputs.
    pub suspend: bool,
}

impl<A: Arithmetic> Carry<A> {
    pub const NONE: Self = Self { sums: ptr::null_mut(), resume: false, suspend: false };
}

/// `OUTPUTS` sums over the same inputs.
pub(super) struct Strip<A: Arithmetic, T, const OUTPUTS: usize> {
    pub field: A,
    pub terms: T,
    /// Where the columns start in each input.
    pub offset: usize,
    pub carry: Carry<A>,
    pub outputs: [*mut u8; OUTPUTS],
    pub width: usize,
    pub writes: [Write; OUTPUTS],
}

/// A strip that [`Strip::launch`] was asked to run. A closure will not do: it is called through a
/// shim, which is not always inlined to where the instructions are enabled.
struct Launched<'a, S, const VECTORS: usize>(&'a S);

impl<A: Arithmetic, T: Terms<A>, const OUTPUTS: usize, const VECTORS: usize> NullaryFnOnce
    for Launched<'_, Strip<A, T, OUTPUTS>, VECTORS>
{
    type Output = ();

    #[inline(always)]
    fn call(self) {
        // SAFETY: only `launch` makes one of these, and its caller meets the conditions of `run`.
        unsafe { Strip { ..*self.0 }.run::<VECTORS>() }
    }
}

impl<A: Arithmetic, T: Terms<A>, const OUTPUTS: usize> Strip<A, T, OUTPUTS> {
    /// Runs the strip in a separate function, with the field's instructions enabled.
    ///
    /// # Safety
    /// As for [`Strip::run`].
    #[inline(always)]
    pub unsafe fn launch<const VECTORS: usize>(&self) {
        self.field.vectorize(Launched::<_, VECTORS>(self));
    }

    /// Computes every column of the outputs, `VECTORS` vectors at a time while they last.
    ///
    /// # Safety
    /// Every input can be read for `width` bytes from `offset` on, and every output written for
    /// `width` bytes. The carry has room for a sum for each output and vector. If it resumes, a
    /// strip with the same `OUTPUTS` and `width` stored those sums. A fence follows a streamed write.
    #[inline(always)]
    pub unsafe fn run<const VECTORS: usize>(&self) {
        let (bytes, mut at) = (A::Simd::BYTES, 0);
        // SAFETY: `step` has the conditions of this function, and each step ends within `width`.
        unsafe {
            while at + VECTORS * bytes <= self.width {
                self.step::<VECTORS>(at, bytes);
                at += VECTORS * bytes;
            }
            while at < self.width {
                self.step::<1>(at, bytes.min(self.width - at));
                at += bytes;
            }
        }
    }

    /// Computes `VECTORS` vectors of each output from column `at`, using `bytes` of each vector.
    ///
    /// # Safety
    /// As for [`Strip::run`], and the step ends within the outputs.
    #[inline(always)]
    unsafe fn step<const VECTORS: usize>(&self, at: usize, bytes: usize) {
        let (field, count) = (self.field, self.terms.count());
        let columns = Columns::<_, VECTORS> { simd: field.simd(), at: self.offset + at, bytes };
        let carried = self
            .carry
            .sums
            .wrapping_add(at / A::Simd::BYTES * OUTPUTS)
            .cast::<[[A::Sum; OUTPUTS]; VECTORS]>();
        let (upcoming, lead) = self.terms.upcoming();
        for row in upcoming {
            let step = VECTORS * A::Simd::BYTES;
            columns.simd.prefetch_lines(row.wrapping_add(columns.at + lead), step, Cache::L2);
        }
        // SAFETY: the caller vouches for the inputs, outputs and carry, and fences; the loops
        // name only inputs below `count`.
        unsafe {
            let mut totals = if count > 0 || self.carry.resume || self.carry.suspend {
                let mut sums = if self.carry.resume {
                    carried.read()
                } else {
                    [[A::Sum::zeroed(); OUTPUTS]; VECTORS]
                };
                for burst in 0..count / A::BURST {
                    for input in 0..A::BURST {
                        self.multiply(columns, burst * A::BURST + input, &mut sums);
                    }
                    self.fold(&mut sums);
                }
                if !count.is_multiple_of(A::BURST) {
                    for input in 0..count % A::BURST {
                        self.multiply(columns, count - 1 - input, &mut sums);
                    }
                    self.fold(&mut sums);
                }
                if self.carry.suspend {
                    return carried.write(sums);
                }
                self.finish(&sums)
            } else {
                Zeroable::zeroed()
            };
            let ([added, subtracted], targets) = (self.terms.signed(), Columns { at, ..columns });
            for output in 0..OUTPUTS {
                let total = &mut totals[output];
                for &row in added {
                    self.include::<VECTORS, false>(columns.load(row), total);
                }
                for &row in subtracted {
                    self.include::<VECTORS, true>(columns.load(row), total);
                }
                if self.writes[output] == Write::Add {
                    self.include::<VECTORS, false>(targets.load(self.outputs[output]), total);
                }
                targets.store(self.outputs[output], *total, self.writes[output] == Write::Stream);
            }
        }
    }

    /// Adds one input, times its factors, to every sum.
    ///
    /// # Safety
    /// The input exists and covers the columns.
    #[inline(always)]
    unsafe fn multiply<const VECTORS: usize>(
        &self,
        columns: Columns<A::Simd, VECTORS>,
        input: usize,
        sums: &mut [[A::Sum; OUTPUTS]; VECTORS],
    ) {
        // SAFETY: the caller vouches for the input, and every output is below `OUTPUTS`.
        unsafe {
            self.terms.prefetch(columns.simd, input, columns.at, VECTORS * A::Simd::BYTES);
            let x = columns.load(self.terms.row(input));
            // The inner loop's operands stay in registers, so it goes over whichever are fewer.
            if const { VECTORS > OUTPUTS && OUTPUTS > 1 } {
                let mut factors = [A::Factor::zeroed(); OUTPUTS];
                for output in 0..OUTPUTS {
                    factors[output] = self.terms.factor(self.field, input, output);
                }
                for v in 0..VECTORS {
                    for output in 0..OUTPUTS {
                        sums[v][output] =
                            self.field.mul_add(sums[v][output], x[v], &factors[output]);
                    }
                }
                return;
            }
            for output in 0..OUTPUTS {
                let factor = self.terms.factor(self.field, input, output);
                for v in 0..VECTORS {
                    sums[v][output] = self.field.mul_add(sums[v][output], x[v], &factor);
                }
            }
        }
    }

    #[inline(always)]
    fn fold<const VECTORS: usize>(&self, sums: &mut [[A::Sum; OUTPUTS]; VECTORS]) {
        for v in 0..VECTORS {
            for output in 0..OUTPUTS {
                sums[v][output] = self.field.fold(sums[v][output]);
            }
        }
    }

    #[inline(always)]
    fn finish<const VECTORS: usize>(
        &self,
        sums: &[[A::Sum; OUTPUTS]; VECTORS],
    ) -> [[Vector<A>; VECTORS]; OUTPUTS] {
        let mut totals = [[Vector::<A>::zeroed(); VECTORS]; OUTPUTS];
        for output in 0..OUTPUTS {
            for v in 0..VECTORS {
                totals[output][v] = self.field.finish(sums[v][output]);
            }
        }
        totals
    }

    #[inline(always)]
    fn include<const VECTORS: usize, const NEGATIVE: bool>(
        &self,
        x: [Vector<A>; VECTORS],
        total: &mut [Vector<A>; VECTORS],
    ) {
        for v in 0..VECTORS {
            total[v] = if NEGATIVE {
                self.field.sub(total[v], x[v])
            } else {
                self.field.add(total[v], x[v])
            };
        }
    }
}

/// The same run of columns in any row: whole vectors, or the first `bytes` of a single one.
#[derive(Clone, Copy)]
pub(super) struct Columns<S, const VECTORS: usize> {
    pub simd: S,
    pub at: usize,
    pub bytes: usize,
}

impl<S: Simd, const VECTORS: usize> Columns<S, VECTORS> {
    /// # Safety
    /// The row covers the columns.
    #[inline(always)]
    pub unsafe fn load(self, row: *const u8) -> [S::Vector; VECTORS] {
        let mut vectors = [S::Vector::zeroed(); VECTORS];
        for v in 0..VECTORS {
            // SAFETY: the row covers the columns, and any bits are a vector.
            vectors[v] = unsafe {
                let source = row.add(self.at + v * S::BYTES);
                if self.bytes == S::BYTES {
                    source.cast::<S::Vector>().read_unaligned()
                } else {
                    self.simd.load_part(slice::from_raw_parts(source, self.bytes))
                }
            };
        }
        vectors
    }

    /// `row += vectors`
    ///
    /// # Safety
    /// The row covers the columns.
    #[inline(always)]
    pub unsafe fn add_to<A: Arithmetic<Simd = S>>(
        self,
        field: A,
        row: *mut u8,
        vectors: [S::Vector; VECTORS],
    ) {
        // SAFETY: the row covers the columns, and nothing is streamed.
        unsafe {
            let mut totals = self.load(row);
            for v in 0..VECTORS {
                totals[v] = field.add(totals[v], vectors[v]);
            }
            self.store(row, totals, false);
        }
    }

    /// # Safety
    /// The row covers the columns, and a fence follows if `stream` is set.
    #[inline(always)]
    pub unsafe fn store(self, row: *mut u8, vectors: [S::Vector; VECTORS], stream: bool) {
        let stream = stream && (row.addr() + self.at).is_multiple_of(S::BYTES);
        for v in 0..VECTORS {
            // SAFETY: the row covers the columns, and `stream` is set only if they are aligned.
            unsafe {
                let target = row.add(self.at + v * S::BYTES);
                if self.bytes != S::BYTES {
                    self.simd.store_part(slice::from_raw_parts_mut(target, self.bytes), vectors[v]);
                } else if stream {
                    self.simd.stream(target.cast(), vectors[v]);
                } else {
                    target.cast::<S::Vector>().write_unaligned(vectors[v]);
                }
            }
        }
    }
}
