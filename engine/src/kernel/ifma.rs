//! GF(2^61 - 1) products from AVX-512's 52-bit multiply-add.
//!
//! One instruction adds the low or the high 52 bits of a product. A product that fits 52 bits thus takes
//! one instruction and not two, so the operands are split unevenly, to make as many fit as can.

use std::arch::x86_64::__m512i;

use pulp::{NullaryFnOnce, x86::V4};

use super::{
    prime61::{Prime61, times_power_of_two},
    simd::{Arithmetic, Simd},
};

/// The bits in the low part of a symbol. Times the top 9 bits of a coefficient, they fit 52.
const SYMBOL_SPLIT: u32 = 43;
/// The bits in the low part of a coefficient. Times the top 18 bits of a symbol, they fit 52.
const FACTOR_SPLIT: u32 = 34;

pulp::simd_type! {
    pub(super) struct Ifma {
        avx512f: "avx512f",
        avx512bw: "avx512bw",
        avx512ifma: "avx512ifma",
    }
}

#[derive(Clone, Copy)]
pub(super) struct Prime61Ifma(pub Prime61<V4>, pub Ifma);

impl Prime61Ifma {
    /// Adds the low 52 bits of a product. Only the low 52 bits of each operand count.
    #[inline(always)]
    pub fn low(self, sum: __m512i, a: __m512i, b: __m512i) -> __m512i {
        self.1.avx512ifma._mm512_madd52lo_epu64(sum, a, b)
    }

    /// Adds the high 52 bits of such a product.
    #[inline(always)]
    pub fn high(self, sum: __m512i, a: __m512i, b: __m512i) -> __m512i {
        self.1.avx512ifma._mm512_madd52hi_epu64(sum, a, b)
    }

    /// Reduces each limb to below 2^61 + 8.
    #[inline(always)]
    pub fn shrink_each<const LIMBS: usize>(self, mut limbs: [__m512i; LIMBS]) -> [__m512i; LIMBS] {
        for index in 0..LIMBS {
            limbs[index] = self.0.shrink(limbs[index]);
        }
        limbs
    }

    /// The symbols for up to four shrunk limbs, each of which is worth two to its power. The first power is 0.
    #[inline(always)]
    pub fn combine<const LIMBS: usize>(
        self,
        limbs: [__m512i; LIMBS],
        powers: [u32; LIMBS],
    ) -> __m512i {
        let mut total = limbs[0];
        for index in 1..LIMBS {
            total = self.simd().add64(total, self.0.rotate(limbs[index], powers[index]));
        }
        self.0.trim(self.0.shrink(total))
    }

    /// The low `bits` of each lane, and the rest.
    #[inline(always)]
    pub fn split(self, x: __m512i, bits: u32) -> [__m512i; 2] {
        let s = self.simd();
        [s.and(x, s.splat64((1 << bits) - 1)), s.shr64(x, bits)]
    }
}

impl Arithmetic for Prime61Ifma {
    type Simd = V4;
    type Symbol = u64;
    /// The coefficient and its top 9 bits, for a symbol's low part. Then the two parts of the
    /// coefficient times 2^43, for a symbol's high part.
    type Factor = [u64; 4];
    type Operand = [__m512i; 2];
    /// Limbs worth 1, 2^52 and 2^34.
    type Sum = [__m512i; 3];
    /// A product adds less than 2^53 to a limb, and a folded limb is below 2^61 + 8.
    const BURST: usize = 1024;

    #[inline(always)]
    fn simd(self) -> V4 {
        self.0.0
    }

    #[inline(always)]
    fn factor(self, c: u64) -> Self::Factor {
        let shifted = times_power_of_two(c, SYMBOL_SPLIT);
        [c, c >> 52, shifted % (1 << FACTOR_SPLIT), shifted >> FACTOR_SPLIT]
    }

    #[inline(always)]
    fn operand(self, x: __m512i) -> Self::Operand {
        self.split(x, SYMBOL_SPLIT)
    }

    #[inline(always)]
    fn mul_add(self, sum: Self::Sum, [x0, x1]: Self::Operand, c: &Self::Factor) -> Self::Sum {
        let s = self.simd();
        let c = [s.splat64(c[0]), s.splat64(c[1]), s.splat64(c[2]), s.splat64(c[3])];
        [
            self.low(self.low(sum[0], x0, c[0]), x1, c[2]),
            self.low(self.high(sum[1], x0, c[0]), x0, c[1]),
            self.low(sum[2], x1, c[3]),
        ]
    }

    #[inline(always)]
    fn fold(self, sum: Self::Sum) -> Self::Sum {
        self.shrink_each(sum)
    }

    #[inline(always)]
    fn finish(self, sum: Self::Sum) -> __m512i {
        self.combine(sum, [0, 52, FACTOR_SPLIT])
    }

    #[inline(always)]
    fn add(self, a: __m512i, b: __m512i) -> __m512i {
        self.0.add(a, b)
    }

    #[inline(always)]
    fn sub(self, a: __m512i, b: __m512i) -> __m512i {
        self.0.sub(a, b)
    }

    #[inline(always)]
    fn add_signed(self, a: __m512i, b: __m512i, sign: u32) -> __m512i {
        self.0.add_signed(a, b, sign)
    }

    #[inline(always)]
    fn vectorize<W: NullaryFnOnce>(self, work: W) -> W::Output {
        self.1.vectorize(work)
    }
}
