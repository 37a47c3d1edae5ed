//! The one inner loop: a few outputs by a few vectors, held in registers while the inputs go by.

// Indices over arrays of constant size unroll into registers, which iterator chains do not always do.
#![allow(clippy::needless_range_loop)]

use std::slice;

use bytemuck::Zeroable;

use super::{
    Write,
    simd::{Arithmetic, Simd, Vector},
};

const CACHE_LINE: usize = 64;

/// `OUTPUTS` sums over the same inputs.
pub(super) struct Strip<'a, const OUTPUTS: usize> {
    /// Inputs to multiply, each by a coefficient for every output.
    pub scaled: &'a [&'a [u8]],
    pub coefficients: [&'a [u8]; OUTPUTS],
    /// Inputs to add as they are.
    pub added: &'a [&'a [u8]],
    pub subtracted: &'a [&'a [u8]],
    /// Rows to fetch into cache, one beside each input for as long as they last.
    pub upcoming: &'a [&'a [u8]],
    /// Where the columns start in each input.
    pub offset: usize,
    pub outputs: [&'a mut [u8]; OUTPUTS],
    pub write: Write,
}

impl<const OUTPUTS: usize> Strip<'_, OUTPUTS> {
    /// Computes every column of the outputs, in steps as wide as the registers allow.
    ///
    /// # Safety
    /// The outputs have one length, and every input has that many bytes from `offset` on. Each
    /// output has a coefficient for every scaled input. A streamed write is followed by a fence.
    #[inline(always)]
    pub unsafe fn run<A: Arithmetic>(mut self, field: A) {
        let (width, bytes) = (self.outputs[0].len(), A::Simd::BYTES);
        let mut at = 0;
        // SAFETY: the caller's promises are passed on, and each step ends within `width`.
        unsafe {
            while const { fits::<A>(4 * OUTPUTS) } && at + 4 * bytes <= width {
                self.step::<A, 4>(field, at, bytes);
                at += 4 * bytes;
            }
            while const { fits::<A>(2 * OUTPUTS) } && at + 2 * bytes <= width {
                self.step::<A, 2>(field, at, bytes);
                at += 2 * bytes;
            }
            while at + bytes <= width {
                self.step::<A, 1>(field, at, bytes);
                at += bytes;
            }
            if at < width {
                self.step::<A, 1>(field, at, (width - at) % bytes);
            }
        }
    }

    /// Computes `VECTORS` vectors of each output from column `at`, using `bytes` of each vector.
    ///
    /// # Safety
    /// As for [`Strip::run`], and the step ends within the outputs.
    #[inline(always)]
    unsafe fn step<A: Arithmetic, const VECTORS: usize>(
        &mut self,
        field: A,
        at: usize,
        bytes: usize,
    ) {
        let columns = Columns::<_, VECTORS> { simd: field.simd(), at: self.offset + at, bytes };
        let mut totals = [[Vector::<A>::zeroed(); VECTORS]; OUTPUTS];
        if !self.scaled.is_empty() {
            let mut sums = [[A::Sum::zeroed(); VECTORS]; OUTPUTS];
            let whole_bursts = self.scaled.len() / A::BURST;
            for burst in 0..whole_bursts {
                for input in 0..A::BURST {
                    // SAFETY: the input exists, and the caller vouches for its length.
                    unsafe { self.multiply(field, columns, burst * A::BURST + input, &mut sums) };
                }
                for output in 0..OUTPUTS {
                    for v in 0..VECTORS {
                        sums[output][v] = field.fold(sums[output][v]);
                    }
                }
            }
            for input in whole_bursts * A::BURST..self.scaled.len() {
                // SAFETY: as above.
                unsafe { self.multiply(field, columns, input, &mut sums) };
            }
            for output in 0..OUTPUTS {
                for v in 0..VECTORS {
                    totals[output][v] = field.finish(field.fold(sums[output][v]));
                }
            }
        }

        let mut input = self.scaled.len();
        for (rows, negative) in [(self.added, false), (self.subtracted, true)] {
            for row in rows {
                columns.prefetch(self.upcoming.get(input));
                input += 1;
                // SAFETY: the caller vouches for every input's length.
                let x = unsafe { columns.load(row) };
                for total in &mut totals {
                    for v in 0..VECTORS {
                        total[v] = if negative {
                            field.sub(total[v], x[v])
                        } else {
                            field.add(total[v], x[v])
                        };
                    }
                }
            }
        }

        let columns = Columns { at, ..columns };
        for output in 0..OUTPUTS {
            // SAFETY: the step ends within the outputs, and the caller fences.
            unsafe {
                if self.write == Write::Add {
                    let before = columns.load(self.outputs[output]);
                    for v in 0..VECTORS {
                        totals[output][v] = field.add(totals[output][v], before[v]);
                    }
                }
                columns.store(self.outputs[output], totals[output], self.write == Write::Stream);
            }
        }
    }

    /// Adds one scaled input to every sum.
    ///
    /// # Safety
    /// The input exists, covers the columns, and has a coefficient for every output.
    #[inline(always)]
    unsafe fn multiply<A: Arithmetic, const VECTORS: usize>(
        &self,
        field: A,
        columns: Columns<A::Simd, VECTORS>,
        input: usize,
        sums: &mut [[A::Sum; VECTORS]; OUTPUTS],
    ) {
        columns.prefetch(self.upcoming.get(input));
        // SAFETY: the input exists and covers the columns.
        let x = unsafe { columns.load(self.scaled.get_unchecked(input)) };
        for output in 0..OUTPUTS {
            let coefficients = self.coefficients[output].as_ptr().cast::<A::Symbol>();
            // SAFETY: the coefficient exists, and any bits are a `Symbol`.
            let factor = field.factor(unsafe { coefficients.add(input).read_unaligned() });
            for v in 0..VECTORS {
                sums[output][v] = field.mul_add(sums[output][v], x[v], factor);
            }
        }
    }
}

/// Whether this many running sums fit in registers.
const fn fits<A: Arithmetic>(sums: usize) -> bool {
    sums * size_of::<A::Sum>() <= A::Simd::ACCUMULATORS * A::Simd::BYTES
}

/// The same run of columns in any row: whole vectors, or the first `bytes` of a single one.
#[derive(Clone, Copy)]
struct Columns<S, const VECTORS: usize> {
    simd: S,
    at: usize,
    bytes: usize,
}

impl<S: Simd, const VECTORS: usize> Columns<S, VECTORS> {
    #[inline(always)]
    fn prefetch(self, row: Option<&&[u8]>) {
        if let Some(row) = row {
            for line in 0..(VECTORS * S::BYTES).div_ceil(CACHE_LINE) {
                self.simd.prefetch(row.as_ptr().wrapping_add(self.at + line * CACHE_LINE));
            }
        }
    }

    /// # Safety
    /// The row covers the columns.
    #[inline(always)]
    unsafe fn load(self, row: &[u8]) -> [S::Vector; VECTORS] {
        let mut vectors = [S::Vector::zeroed(); VECTORS];
        for v in 0..VECTORS {
            // SAFETY: the row covers the columns, and any bits are a vector.
            vectors[v] = unsafe {
                let source = row.as_ptr().add(self.at + v * S::BYTES);
                if self.bytes == S::BYTES {
                    source.cast::<S::Vector>().read_unaligned()
                } else {
                    self.simd.load_part(slice::from_raw_parts(source, self.bytes))
                }
            };
        }
        vectors
    }

    /// # Safety
    /// The row covers the columns, and a fence follows if `stream` is set.
    #[inline(always)]
    unsafe fn store(self, row: &mut [u8], vectors: [S::Vector; VECTORS], stream: bool) {
        let stream = stream && (row.as_ptr().addr() + self.at).is_multiple_of(S::BYTES);
        for v in 0..VECTORS {
            // SAFETY: the row covers the columns; `stream` is now set only where they are aligned.
            unsafe {
                let target = row.as_mut_ptr().add(self.at + v * S::BYTES);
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
