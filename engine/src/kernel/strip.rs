//! The one inner loop, a *strip*. It goes along the columns in *steps*, and in each it holds a few
//! vectors of a few outputs in registers while it adds up the inputs.

use std::slice;

use bytemuck::Zeroable;
use pulp::NullaryFnOnce;

use super::{
    Write,
    simd::{Arithmetic, CACHE_LINE, Cache, Simd, Vector},
};

/// The inputs of a strip. Blocks and sweeps differ only in how they find their inputs.
pub(super) trait Terms<A: Arithmetic>: Copy {
    /// Fetches later bytes into cache, while `step` bytes from column `at` of an input are being read.
    ///
    /// # Safety
    /// The input exists.
    unsafe fn prefetch(&self, field: A, input: usize, at: usize, step: usize);

    /// Where bytes of other inputs start that the step at column `at` should prefetch: as many as it reads.
    #[inline(always)]
    fn upcoming(&self, _at: usize) -> Option<*const u8> {
        None
    }

    /// How many inputs are multiplied, each by a factor for every output.
    fn count(&self) -> usize;

    /// # Safety
    /// The input exists.
    unsafe fn row(&self, input: usize) -> *const u8;

    /// # Safety
    /// The input and the output exist.
    unsafe fn factor(&self, field: A, input: usize, output: usize) -> A::Factor;
}

/// Unreduced sums that wait for another block of inputs, laid out in the order of the steps.
#[derive(Clone, Copy)]
pub(super) struct Carry<A: Arithmetic> {
    pub sums: *mut A::Sum,
    /// Whether to start from these sums, and not from zero.
    pub resume: bool,
    /// Whether to store the result in these sums, and not in the outputs.
    pub suspend: bool,
    /// Whether to fold the sums after their last, incomplete burst. Otherwise the next block goes on with it.
    pub folds: bool,
}

/// `OUTPUTS` sums over the same inputs.
pub(super) struct Strip<A: Arithmetic, T, const OUTPUTS: usize> {
    pub field: A,
    pub terms: T,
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
    /// Every input can be read for `width` columns, and every output written for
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
        let columns = Columns::<_, VECTORS> { simd: field.simd(), at, bytes };
        let carried = self
            .carry
            .sums
            .wrapping_add(at / A::Simd::BYTES * OUTPUTS)
            .cast::<[[A::Sum; OUTPUTS]; VECTORS]>();
        let upcoming = self.terms.upcoming(at / A::WIDENING);
        // SAFETY: the caller vouches for the inputs, outputs and carry, and fences; the loops
        // name only inputs below `count`.
        unsafe {
            let mut sums = if self.carry.resume {
                carried.read()
            } else {
                [[A::Sum::zeroed(); OUTPUTS]; VECTORS]
            };
            for burst in 0..count / A::BURST {
                for input in 0..A::BURST {
                    self.multiply((columns, upcoming), burst * A::BURST + input, &mut sums);
                }
                self.fold(&mut sums);
            }
            let rest = count % A::BURST;
            if rest > 0 {
                for input in 0..rest {
                    self.multiply((columns, upcoming), count - rest + input, &mut sums);
                }
                if self.carry.folds {
                    self.fold(&mut sums);
                }
            }
            if self.carry.suspend {
                return carried.write(sums);
            }
            let totals = self.finish(&sums);
            for output in 0..OUTPUTS {
                columns.write(field, self.outputs[output], totals[output], self.writes[output]);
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
        (columns, upcoming): (Columns<A::Simd, VECTORS>, Option<*const u8>),
        input: usize,
        sums: &mut [[A::Sum; OUTPUTS]; VECTORS],
    ) {
        // SAFETY: the caller vouches for the input, and every output is below `OUTPUTS`.
        unsafe {
            let [at, step] = [columns.at / A::WIDENING, VECTORS * A::Simd::BYTES / A::WIDENING];
            self.terms.prefetch(self.field, input, at, step);
            // Asking for all of a step's lines at once would stall the multiplies, so each input has its share.
            if let Some(start) = upcoming.filter(|_| (input * step).is_multiple_of(CACHE_LINE)) {
                self.field.prefetch(start.wrapping_add(input * step), step, Cache::L1);
            }
            let x = columns.operands(self.field, self.terms.row(input));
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
            sums[v] = self.field.fold_each(sums[v]);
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
            // SAFETY: the row covers the columns.
            vectors[v] = unsafe { self.simd.load(row.add(self.at + v * S::BYTES), self.bytes) };
        }
        vectors
    }

    /// # Safety
    /// The input that starts at `row` covers the columns.
    #[inline(always)]
    pub unsafe fn operands<A: Arithmetic<Simd = S>>(
        self,
        field: A,
        row: *const u8,
    ) -> [A::Operand; VECTORS] {
        let mut operands = [A::Operand::zeroed(); VECTORS];
        for v in 0..VECTORS {
            // SAFETY: the input covers the columns.
            operands[v] = unsafe { field.load(row, self.at + v * S::BYTES, self.bytes) };
        }
        operands
    }

    /// # Safety
    /// The row covers the columns, and a fence follows a streamed write.
    #[inline(always)]
    pub unsafe fn write<A: Arithmetic<Simd = S>>(
        self,
        field: A,
        row: *mut u8,
        vectors: [S::Vector; VECTORS],
        write: Write,
    ) {
        // SAFETY: the caller vouches for the row, and fences.
        unsafe {
            match write {
                Write::Add => self.add_to(field, row, vectors),
                _ => self.store(row, vectors, write == Write::Stream),
            }
        }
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
