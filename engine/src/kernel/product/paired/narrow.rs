//! Pairs of narrow cells: four multiply-adds for two rows, and no folds.
//!
//! Only the low 51 bits of the coefficients are paired, and the top 10 multiply their rows as they are. The
//! instructions take no negative numbers, so 2^31 is added to every cell, and that is part of the excess.

use std::arch::x86_64::__m512i;

use pulp::x86::V4;

use super::Pairing;
use crate::{
    Field,
    field::FieldExt,
    kernel::{
        ifma::Prime61Ifma,
        narrow::Narrow,
        prime61::times_power_of_two,
        simd::{Arithmetic, Simd},
    },
};

/// The bits in the low part of a coefficient. With a cell added, they fit 52.
const SPLIT: u32 = 51;
const LOW: u64 = (1 << SPLIT) - 1;
const BIAS_BITS: u32 = 31;

#[derive(Clone, Copy)]
pub(in crate::kernel) struct NarrowPairs;

impl Pairing for NarrowPairs {
    type Single = Narrow<V4>;
    /// The low parts of c and d, and then their high parts.
    type Factor = [u64; 4];
    type Operand = [__m512i; 2];
    /// Limbs worth 1, 2^52 and 2^51.
    type Sum = [__m512i; 3];

    #[inline(always)]
    fn single(f: Prime61Ifma) -> Narrow<V4> {
        Narrow(f.0)
    }

    #[inline(always)]
    fn factor([c, d]: [u64; 2]) -> Self::Factor {
        [c & LOW, d & LOW, c >> SPLIT, d >> SPLIT]
    }

    #[inline(always)]
    fn excess([c, d]: [u64; 2]) -> u64 {
        let field = Field::P61;
        field.add(field.mul(c & LOW, d & LOW), times_power_of_two(field.add(c, d), BIAS_BITS))
    }

    #[inline(always)]
    fn operand(f: Prime61Ifma, x: __m512i, y: __m512i) -> Self::Operand {
        let (s, bias) = (f.simd(), f.simd().splat64(1 << BIAS_BITS));
        [s.add64(x, bias), s.add64(y, bias)]
    }

    #[inline(always)]
    fn mul_add(
        f: Prime61Ifma,
        sum: Self::Sum,
        [x, y]: Self::Operand,
        factor: &Self::Factor,
    ) -> Self::Sum {
        let s = f.simd();
        let (a, b) = (s.add64(x, s.splat64(factor[1])), s.add64(y, s.splat64(factor[0])));
        [
            f.low(sum[0], a, b),
            f.high(sum[1], a, b),
            f.low(f.low(sum[2], x, s.splat64(factor[2])), y, s.splat64(factor[3])),
        ]
    }

    #[inline(always)]
    fn fold(f: Prime61Ifma, sum: Self::Sum) -> Self::Sum {
        f.shrink_each(sum)
    }

    #[inline(always)]
    fn finish(f: Prime61Ifma, sum: Self::Sum) -> __m512i {
        f.combine(sum, [0, 52, SPLIT])
    }
}
