//! A product that reads neighbouring rows strictly one after another, as a plain copy would.
//!
//! Some CPUs reach the speed of memory in no other way. The sums are then loaded and stored for every row,
//! so this suits only a few short outputs, whose sums stay in the L1 cache.

use std::array;

use bytemuck::Zeroable;
use pulp::NullaryFnOnce;

use super::Product;
use crate::kernel::{
    simd::{Arithmetic, CACHE_LINE, Cache, Simd},
    strip::{Carry, Strip, Terms},
};

/// The vectors in a step.
const VECTORS: usize = 4;
/// The most vectors of sums that are loaded and stored for each vector of input.
const MOST_SUMS: usize = 4;
/// The most bytes of sums.
const CACHED_SUMS: usize = 16 << 10;
/// Rows are prefetched this many bytes ahead, and longer ones are not read in this way.
const LOOKAHEAD: usize = 8 << 10;

/// The bytes of sums for each byte of a row.
const fn growth<A: Arithmetic>(outputs: usize) -> usize {
    outputs * A::WIDENING * size_of::<A::Sum>() / A::Simd::BYTES
}

/// Runs a product whose rows lie `pitch` bytes apart, if that suits it, and says whether it did.
///
/// # Safety
/// The product has `count` rows, its lengths were checked, and a fence follows.
pub(super) unsafe fn try_run<A: Arithmetic>(
    job: &mut Product,
    field: A,
    (count, pitch): (usize, usize),
) -> bool {
    let height = job.outputs.len();
    if count == 0
        || !(CACHE_LINE + 1..=LOOKAHEAD).contains(&pitch)
        || pitch * growth::<A>(height) > CACHED_SUMS
    {
        return false;
    }
    // SAFETY: there is a row, and the caller meets the other conditions.
    unsafe {
        match height {
            1 if const { growth::<A>(1) <= MOST_SUMS } => run::<A, 1>(job, field, count, pitch),
            2 if const { growth::<A>(2) <= MOST_SUMS } => run::<A, 2>(job, field, count, pitch),
            4 if const { growth::<A>(4) <= MOST_SUMS } => run::<A, 4>(job, field, count, pitch),
            _ => return false,
        }
    }
    true
}

/// # Safety
/// As for [`try_run`], and the product has `OUTPUTS` outputs and at least one row.
unsafe fn run<A: Arithmetic, const OUTPUTS: usize>(
    job: &mut Product,
    field: A,
    count: usize,
    pitch: usize,
) {
    let vectors = job.outputs[0].len().div_ceil(A::Simd::BYTES);
    let mut sums = vec![[A::Sum::zeroed(); OUTPUTS]; vectors];
    let carry = Carry { sums: sums.as_mut_ptr().cast(), resume: true, suspend: false, folds: true };
    let first = Row {
        start: job.inputs.address(0),
        coefficients: array::from_fn(|output| job.coefficient::<A>(output, 0)),
    };
    let strip = job.strip::<A, _, OUTPUTS>(field, (0, carry), first);
    field.vectorize(AllRows { strip, count, pitch });
}

/// The strip for the first row, and where the other rows are.
struct AllRows<A: Arithmetic, const OUTPUTS: usize> {
    strip: Strip<A, Row<A::Symbol, OUTPUTS>, OUTPUTS>,
    count: usize,
    pitch: usize,
}

impl<A: Arithmetic, const OUTPUTS: usize> NullaryFnOnce for AllRows<A, OUTPUTS> {
    type Output = ();

    #[inline(always)]
    fn call(self) {
        let Self { strip, count, pitch } = self;
        let mut terms = strip.terms;
        // SAFETY: only `run` makes one of these. Each strip reads one of the product's rows, and the carry
        // has a sum for each output and vector. The sums are folded after every burst, counted from the end.
        unsafe {
            for left in (1..count).rev() {
                let (resume, suspend, folds) = (true, true, left.is_multiple_of(A::BURST));
                let carry = Carry { resume, suspend, folds, ..strip.carry };
                Strip { terms, carry, ..strip }.run::<VECTORS>();
                terms.start = terms.start.add(pitch);
                for output in 0..OUTPUTS {
                    terms.coefficients[output] = terms.coefficients[output].add(1);
                }
            }
            Strip { terms, ..strip }.run::<1>();
        }
    }
}

/// One row, and where each output's coefficient for it is.
#[derive(Clone, Copy)]
struct Row<S, const OUTPUTS: usize> {
    start: *const u8,
    coefficients: [*const S; OUTPUTS],
}

impl<A: Arithmetic, const OUTPUTS: usize> Terms<A> for Row<A::Symbol, OUTPUTS> {
    #[inline(always)]
    unsafe fn prefetch(&self, field: A, _: usize, at: usize, step: usize) {
        field.prefetch(self.start.wrapping_add(at + LOOKAHEAD), step, Cache::L1);
    }

    #[inline(always)]
    fn count(&self) -> usize {
        1
    }

    #[inline(always)]
    unsafe fn row(&self, _: usize) -> *const u8 {
        self.start
    }

    #[inline(always)]
    unsafe fn factor(&self, field: A, _: usize, output: usize) -> A::Factor {
        // SAFETY: the row has a coefficient for each output, and any bits are a symbol.
        field.factor(unsafe { self.coefficients[output].read_unaligned() })
    }
}
