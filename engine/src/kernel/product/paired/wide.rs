//! Pairs of whole symbols: six multiply-adds for two rows, where they take ten one by one.

use std::arch::x86_64::__m512i;

use super::Pairing;
use crate::{
    Field,
    field::FieldExt,
    kernel::{
        ifma::Prime61Ifma,
        simd::{Arithmetic, Simd},
    },
};

/// The bits in the low part of x and of d. Their sum, times the top 10 bits of `y + c`, fits 52.
const SPLIT: u32 = 41;

#[derive(Clone, Copy)]
pub(in crate::kernel) struct WidePairs;

impl Pairing for WidePairs {
    type Single = Prime61Ifma;
    /// The two parts of d, and then c.
    type Factor = [u64; 3];
    /// The two parts of x, and then y.
    type Operand = [__m512i; 3];
    /// Limbs worth 1, 2^52, 2^41 and 2^93.
    type Sum = [__m512i; 4];

    #[inline(always)]
    fn single(f: Prime61Ifma) -> Prime61Ifma {
        f
    }

    #[inline(always)]
    fn factor([c, d]: [u64; 2]) -> Self::Factor {
        [d % (1 << SPLIT), d >> SPLIT, c]
    }

    #[inline(always)]
    fn excess([c, d]: [u64; 2]) -> u64 {
        Field::P61.mul(c, d)
    }

    #[inline(always)]
    fn operand(f: Prime61Ifma, x: __m512i, y: __m512i) -> Self::Operand {
        let [low, high] = f.split(x, SPLIT);
        [low, high, y]
    }

    #[inline(always)]
    fn mul_add(
        f: Prime61Ifma,
        sum: Self::Sum,
        x: Self::Operand,
        factor: &Self::Factor,
    ) -> Self::Sum {
        let s = f.simd();
        let a0 = s.add64(x[0], s.splat64(factor[0]));
        let a1 = s.add64(x[1], s.splat64(factor[1]));
        let b0 = s.add64(x[2], s.splat64(factor[2]));
        let b1 = s.shr64(b0, 52);
        [
            f.low(sum[0], a0, b0),
            f.low(f.high(sum[1], a0, b0), a0, b1),
            f.low(sum[2], a1, b0),
            f.low(f.high(sum[3], a1, b0), a1, b1),
        ]
    }

    #[inline(always)]
    fn fold(f: Prime61Ifma, sum: Self::Sum) -> Self::Sum {
        f.shrink_each(sum)
    }

    #[inline(always)]
    fn finish(f: Prime61Ifma, sum: Self::Sum) -> __m512i {
        f.combine(sum, [0, 52, SPLIT, SPLIT + 52 - 61])
    }
}
