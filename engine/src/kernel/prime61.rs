//! GF(2^61 - 1) on vectors, from 32-bit multiplies.

use super::simd::{Arithmetic, Simd};
use crate::field::P61;

pub(super) const LOW_31: u64 = (1 << 31) - 1;

/// An element times `2^bits`. In this field that rotates its 61 bits.
#[inline(always)]
pub(super) fn times_power_of_two(element: u64, bits: u32) -> u64 {
    (element << bits & P61) | element >> (61 - bits)
}

#[derive(Clone, Copy)]
pub(super) struct Prime61<S>(pub S);

impl<S: Simd> Prime61<S> {
    /// Reduces each 64-bit lane to below 2^61 + 8, using 2^61 = 1 modulo p.
    #[inline(always)]
    pub fn shrink(self, x: S::Vector) -> S::Vector {
        let s = self.0;
        s.add64(s.and(x, s.splat64(P61)), s.shr64(x, 61))
    }

    /// Reduces each lane, which must be below 2p, to below p.
    #[inline(always)]
    pub fn trim(self, x: S::Vector) -> S::Vector {
        let s = self.0;
        let at_least_p = s.shr64(s.add64(x, s.splat64(1)), 61);
        s.and(s.add64(x, at_least_p), s.splat64(P61))
    }

    /// A value congruent to `x * 2^bits`, and below 2^61 + 2^(bits + 3).
    #[inline(always)]
    pub fn rotate(self, x: S::Vector, bits: u32) -> S::Vector {
        let s = self.0;
        s.add64(s.and(s.shl64(x, bits), s.splat64(P61)), s.shr64(x, 61 - bits))
    }
}

impl<S: Simd> Arithmetic for Prime61<S> {
    type Simd = S;
    type Symbol = u64;
    /// The low 31 and high 30 bits of the coefficient, then those of the coefficient times 2^31.
    type Factor = [u32; 4];
    /// The low 31 and the high 30 bits.
    type Operand = [S::Vector; 2];
    /// `[low, high]`, worth `low + high * 2^31`.
    type Sum = [S::Vector; 2];
    /// A product adds less than 2^62 + 2^61 to a half, and a folded half is below 2^61 + 8.
    const BURST: usize = 2;

    #[inline(always)]
    fn simd(self) -> S {
        self.0
    }

    #[inline(always)]
    fn factor(self, c: u64) -> Self::Factor {
        let shifted = times_power_of_two(c, 31);
        [c & LOW_31, c >> 31, shifted & LOW_31, shifted >> 31].map(|part| part as u32)
    }

    #[inline(always)]
    fn operand(self, x: S::Vector) -> Self::Operand {
        [self.0.and(x, self.0.splat64(LOW_31)), self.0.shr64(x, 31)]
    }

    #[inline(always)]
    fn mul_add(
        self,
        [low, high]: Self::Sum,
        [x0, x1]: Self::Operand,
        c: &Self::Factor,
    ) -> Self::Sum {
        let s = self.0;
        let c = [s.splat32(c[0]), s.splat32(c[1]), s.splat32(c[2]), s.splat32(c[3])];
        [
            s.add64(low, s.add64(s.widening_mul(x0, c[0]), s.widening_mul(x1, c[2]))),
            s.add64(high, s.add64(s.widening_mul(x0, c[1]), s.widening_mul(x1, c[3]))),
        ]
    }

    #[inline(always)]
    fn fold(self, [low, high]: Self::Sum) -> Self::Sum {
        [self.shrink(low), self.shrink(high)]
    }

    #[inline(always)]
    fn finish(self, [low, high]: Self::Sum) -> S::Vector {
        self.trim(self.shrink(self.0.add64(low, self.rotate(high, 31))))
    }

    #[inline(always)]
    fn add(self, a: S::Vector, b: S::Vector) -> S::Vector {
        self.trim(self.0.add64(a, b))
    }

    #[inline(always)]
    fn sub(self, a: S::Vector, b: S::Vector) -> S::Vector {
        self.add_signed(a, b, u32::MAX)
    }

    #[inline(always)]
    fn add_signed(self, a: S::Vector, b: S::Vector, sign: u32) -> S::Vector {
        let s = self.0;
        // p is all ones, so p - b flips the bits of b.
        self.add(a, s.xor(b, s.and(s.splat32(sign), s.splat64(P61))))
    }
}
