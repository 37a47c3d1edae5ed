//! Products over GF(2^61 - 1) by Winograd's pairing, which takes one multiply for two rows.
//!
//! For rows x and y with coefficients c and d, `(x + d)(y + c)` is `xc + yd`, plus `xy` and `cd`. The sum
//! of `xy` is the same for every output, and is what an output with no coefficients gets. The sum of `cd`
//! is the same for every column. Both are taken off at the end, so pairing pays only with several outputs.
//!
//! S. Winograd, "A New Algorithm for Inner Product", IEEE Transactions on Computers C-17 (1968).

mod narrow;
mod wide;

use std::{arch::x86_64::__m512i, marker::PhantomData};

use bytemuck::{Pod, Zeroable};
use pulp::{NullaryFnOnce, x86::V4};

pub(in crate::kernel) use self::{narrow::NarrowPairs, wide::WidePairs};
use super::Product;
use crate::{
    Field,
    field::FieldExt,
    kernel::{
        Job, Rows, Write,
        ifma::Prime61Ifma,
        simd::{Arithmetic, Cache},
    },
    run::Buffer,
};

/// With fewer outputs, rows or bytes than these, what is taken off costs more than pairing saves.
const LEAST_OUTPUTS: usize = 3;
const LEAST_ROWS: usize = 64;
const LEAST_WIDTH: usize = 1 << 10;
const SYMBOL: usize = size_of::<u64>();

/// How the pairs of one kind of cells are multiplied. The items are as those of an [`Arithmetic`].
pub(in crate::kernel) trait Pairing: Copy {
    /// The arithmetic for one row of these cells at a time.
    type Single: Arithmetic<Simd = V4, Symbol = u64>;
    type Factor: Pod;
    type Operand: Pod;
    /// A pair adds less than 2^53 to each of its limbs.
    type Sum: Pod;

    fn single(f: Prime61Ifma) -> Self::Single;
    fn factor(coefficients: [u64; 2]) -> Self::Factor;
    /// What a pair with these coefficients adds to every column, beside its products and `xy`.
    fn excess(coefficients: [u64; 2]) -> u64;
    fn operand(f: Prime61Ifma, x: __m512i, y: __m512i) -> Self::Operand;
    fn mul_add(
        f: Prime61Ifma,
        sum: Self::Sum,
        x: Self::Operand,
        factor: &Self::Factor,
    ) -> Self::Sum;
    fn fold(f: Prime61Ifma, sum: Self::Sum) -> Self::Sum;
    fn finish(f: Prime61Ifma, sum: Self::Sum) -> __m512i;
}

/// Runs a product, in pairs if that is faster.
pub(in crate::kernel) fn run<P: Pairing>(job: Product, field: Prime61Ifma) {
    let (bytes, pitch, count) = match job.inputs {
        Rows::Spaced { bytes, pitch, count: count @ LEAST_ROWS.. }
            if job.outputs.len() >= LEAST_OUTPUTS && job.outputs[0].len() >= LEAST_WIDTH =>
        {
            (bytes, pitch, count)
        }
        _ => return job.run(P::single(field)),
    };
    // The product of the pairs checks only the first row of each, and this checks them all.
    job.checked_count::<P::Single>();
    let (width, height, pairs) = (job.outputs[0].len(), job.outputs.len(), count / 2);
    let zeros = vec![0; count * SYMBOL];
    let own = job.coefficients[..height].iter().map(|all| &all[job.first * SYMBOL..]);
    let coefficients: &Vec<_> = &own.chain([&zeros[..]]).collect();
    let mut buffer = Buffer::zeroed((height + 2) * width);
    let (ones, sums) = buffer.split_at_mut(width);
    let mut sums: Vec<_> = sums.chunks_mut(width).collect();
    let (order, shared) = (job.order, &[][..]);
    let inputs = Rows::Spaced { bytes, pitch: pitch.saturating_mul(2), count: pairs };
    Product {
        inputs,
        coefficients,
        first: 0,
        outputs: &mut sums,
        write: Write::Replace,
        shared,
        order,
    }
    .run(Paired::<P> { field, pitch, pairing: PhantomData });
    if count % 2 == 1 {
        let (inputs, first) = (Rows::Listed(&[&bytes[(count - 1) * pitch..]]), count - 1);
        Product {
            inputs,
            coefficients,
            first,
            outputs: &mut sums,
            write: Write::Add,
            shared,
            order,
        }
        .run(P::single(field));
    }

    ones.as_chunks_mut().0.fill(1u64.to_le_bytes());
    let (p61, first_shared) = (Field::P61, height.saturating_sub(job.shared.len()));
    for (index, (output, own)) in job.outputs.iter_mut().zip(coefficients).enumerate() {
        let each = own.as_chunks::<{ 2 * SYMBOL }>().0[..pairs].iter();
        let excess: u128 = each.map(|&pair| u128::from(P::excess(bytemuck::cast(pair)))).sum();
        let excess = (excess % u128::from(p61.order())) as u64;
        Product {
            inputs: Rows::Listed(&[sums[index], sums[height], ones]),
            coefficients: &[&p61.pack(&[1, p61.neg(1), p61.neg(excess)])],
            first: 0,
            outputs: &mut [output],
            shared: index.checked_sub(first_shared).map_or(&[], |at| &job.shared[at..=at]),
            write: job.write,
            order,
        }
        .run(field);
    }
}

/// An input of this arithmetic is a row and the one `pitch` bytes after it, and a coefficient is the two
/// of those rows.
#[derive(Clone, Copy)]
struct Paired<P> {
    field: Prime61Ifma,
    pitch: usize,
    pairing: PhantomData<P>,
}

impl<P: Pairing> Arithmetic for Paired<P> {
    type Simd = V4;
    type Symbol = [u64; 2];
    type Factor = P::Factor;
    type Operand = P::Operand;
    type Sum = P::Sum;
    const BURST: usize = Prime61Ifma::BURST;
    const WIDENING: usize = P::Single::WIDENING;
    /// The last output has no coefficients, so that it gives the sum of `xy`.
    const ENDS_WITH_ZEROS: bool = true;
    /// A pair needs few registers beside its sums.
    const ACCUMULATORS: usize = 24;

    #[inline(always)]
    fn simd(self) -> V4 {
        self.field.simd()
    }

    #[inline(always)]
    fn factor(self, coefficients: [u64; 2]) -> P::Factor {
        P::factor(coefficients)
    }

    /// A row by itself is paired with zeros.
    #[inline(always)]
    fn operand(self, x: __m512i) -> P::Operand {
        P::operand(self.field, x, Zeroable::zeroed())
    }

    #[inline(always)]
    unsafe fn load(self, row: *const u8, at: usize, bytes: usize) -> P::Operand {
        let single = P::single(self.field);
        // SAFETY: the input covers the columns, in both of its rows.
        let (x, y) = unsafe {
            (single.load_cells(row, at, bytes), single.load_cells(row.add(self.pitch), at, bytes))
        };
        P::operand(self.field, x, y)
    }

    #[inline(always)]
    fn prefetch(self, start: *const u8, bytes: usize, into: Cache) {
        self.field.prefetch(start, bytes, into);
        self.field.prefetch(start.wrapping_add(self.pitch), bytes, into);
    }

    #[inline(always)]
    fn mul_add(self, sum: P::Sum, x: P::Operand, factor: &P::Factor) -> P::Sum {
        P::mul_add(self.field, sum, x, factor)
    }

    #[inline(always)]
    fn fold(self, sum: P::Sum) -> P::Sum {
        P::fold(self.field, sum)
    }

    #[inline(always)]
    fn finish(self, sum: P::Sum) -> __m512i {
        P::finish(self.field, sum)
    }

    #[inline(always)]
    fn add(self, a: __m512i, b: __m512i) -> __m512i {
        self.field.add(a, b)
    }

    #[inline(always)]
    fn sub(self, a: __m512i, b: __m512i) -> __m512i {
        self.field.sub(a, b)
    }

    #[inline(always)]
    fn vectorize<W: NullaryFnOnce>(self, work: W) -> W::Output {
        self.field.vectorize(work)
    }
}
