//! Primes below 2^31 on vectors, with delayed reduction.
//!
//! Even and odd symbols are multiplied separately, into 64-bit sums (`vpmuludq`, `umull`).

use super::simd::{Arithmetic, Simd};
use crate::field::P31;

/// How one kind of prime keeps its 64-bit sums small.
pub(super) trait Modulus: Copy {
    const BURST: usize;

    fn get(self) -> u32;
    fn fold<S: Simd>(self, s: S, sum: S::Vector) -> S::Vector;
    /// Reduces the folded sums of the even and the odd symbols.
    fn finish<S: Simd>(self, s: S, even: S::Vector, odd: S::Vector) -> S::Vector;

    /// Reduces each 32-bit lane, which must be below 2p, to below p.
    #[inline(always)]
    fn trim<S: Simd>(self, s: S, x: S::Vector) -> S::Vector {
        s.min32(x, s.sub32(x, s.splat32(self.get())))
    }
}

/// 2^31 - 1, where 2^31 = 1 turns reduction into a shift and an addition.
#[derive(Clone, Copy)]
pub(super) struct Mersenne31;

impl Modulus for Mersenne31 {
    /// A folded sum is below 2^34, and 4 * (2^31 - 2)^2 is 2^64 - 2^35 + 16.
    const BURST: usize = 4;

    #[inline(always)]
    fn get(self) -> u32 {
        P31 as u32
    }

    #[inline(always)]
    fn fold<S: Simd>(self, s: S, sum: S::Vector) -> S::Vector {
        s.add64(s.and(sum, s.splat64(P31)), s.shr64(sum, 31))
    }

    #[inline(always)]
    fn finish<S: Simd>(self, s: S, even: S::Vector, odd: S::Vector) -> S::Vector {
        // A second fold leaves less than 2^31 + 8.
        self.trim(s, s.interleave(self.fold(s, even), self.fold(s, odd)))
    }
}

/// A prime known only at run time, with the constants for Shoup's reduction.
#[derive(Clone, Copy)]
pub(super) struct AnyPrime {
    p: u32,
    /// 2^32 mod p: what the high half of a sum is worth.
    carry: u32,
    /// floor(carry * 2^32 / p)
    carry_quotient: u32,
    /// floor(2^32 / p)
    unit_quotient: u32,
}

impl AnyPrime {
    pub fn new(p: u64) -> Self {
        let carry = (1 << 32) % p;
        Self {
            p: p as u32,
            carry: carry as u32,
            carry_quotient: ((carry << 32) / p) as u32,
            unit_quotient: ((1 << 32) / p) as u32,
        }
    }

    /// The residues, each below 2p, of the high and of the low half of a sum.
    #[inline(always)]
    fn residues<S: Simd>(self, s: S, sum: S::Vector) -> [S::Vector; 2] {
        let p = s.splat32(self.p);
        let high = s.shr64(sum, 32);
        let high_quotient = s.shr64(s.widening_mul(high, s.splat32(self.carry_quotient)), 32);
        let low_quotient = s.shr64(s.widening_mul(sum, s.splat32(self.unit_quotient)), 32);
        let carried = s.widening_mul(high, s.splat32(self.carry));
        [
            s.sub32(carried, s.widening_mul(high_quotient, p)),
            s.sub32(sum, s.widening_mul(low_quotient, p)),
        ]
    }
}

impl Modulus for AnyPrime {
    /// A folded sum is below p * 2^32, and so are two products, since 2p < 2^32.
    const BURST: usize = 2;

    #[inline(always)]
    fn get(self) -> u32 {
        self.p
    }

    #[inline(always)]
    fn fold<S: Simd>(self, s: S, sum: S::Vector) -> S::Vector {
        s.min32(sum, s.sub32(sum, s.splat64(u64::from(self.p) << 32)))
    }

    #[inline(always)]
    fn finish<S: Simd>(self, s: S, even: S::Vector, odd: S::Vector) -> S::Vector {
        let even = self.residues(s, even);
        let odd = self.residues(s, odd);
        let high = self.trim(s, s.interleave(even[0], odd[0]));
        let low = self.trim(s, s.interleave(even[1], odd[1]));
        self.trim(s, s.add32(high, low))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Prime32<S, M>(pub S, pub M);

impl<S: Simd, M: Modulus> Arithmetic for Prime32<S, M> {
    type Simd = S;
    type Symbol = u32;
    type Factor = u32;
    /// The even and the odd symbols.
    type Operand = [S::Vector; 2];
    type Sum = [S::Vector; 2];
    const BURST: usize = M::BURST;

    #[inline(always)]
    fn simd(self) -> S {
        self.0
    }

    #[inline(always)]
    fn factor(self, coefficient: u32) -> u32 {
        coefficient
    }

    #[inline(always)]
    fn operand(self, x: S::Vector) -> Self::Operand {
        [x, self.0.shr64(x, 32)]
    }

    #[inline(always)]
    fn mul_add(self, [even, odd]: Self::Sum, x: Self::Operand, factor: &u32) -> Self::Sum {
        let s = self.0;
        let factor = self.0.splat32(*factor);
        [s.add64(even, s.widening_mul(x[0], factor)), s.add64(odd, s.widening_mul(x[1], factor))]
    }

    #[inline(always)]
    fn fold(self, [even, odd]: Self::Sum) -> Self::Sum {
        [self.1.fold(self.0, even), self.1.fold(self.0, odd)]
    }

    #[inline(always)]
    fn finish(self, [even, odd]: Self::Sum) -> S::Vector {
        self.1.finish(self.0, even, odd)
    }

    #[inline(always)]
    fn add(self, a: S::Vector, b: S::Vector) -> S::Vector {
        self.1.trim(self.0, self.0.add32(a, b))
    }

    #[inline(always)]
    fn sub(self, a: S::Vector, b: S::Vector) -> S::Vector {
        let s = self.0;
        let difference = s.sub32(a, b);
        s.min32(difference, s.add32(difference, s.splat32(self.1.get())))
    }

    #[inline(always)]
    fn add_signed(self, a: S::Vector, b: S::Vector, sign: u32) -> S::Vector {
        let s = self.0;
        // Flipping the bits gives -b - 1.
        self.add(a, s.add32(s.xor(b, s.splat32(sign)), s.splat32(sign & (self.1.get() + 1))))
    }
}
