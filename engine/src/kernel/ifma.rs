//! GF(2^61 - 1) products from AVX-512's 52-bit multiply-add.

use std::arch::x86_64::__m512i;

use pulp::{NullaryFnOnce, x86::V4};

use super::{
    prime61::Prime61,
    simd::{Arithmetic, Simd},
};

pulp::simd_type! {
    pub(super) struct Ifma {
        avx512f: "avx512f",
        avx512bw: "avx512bw",
        avx512ifma: "avx512ifma",
    }
}

#[derive(Clone, Copy)]
pub(super) struct Prime61Ifma(pub Prime61<V4>, pub Ifma);

impl Arithmetic for Prime61Ifma {
    type Simd = V4;
    type Symbol = u64;
    /// The coefficient, of which the instructions read only the low 52 bits, and then its top 9
    /// bits.
    type Factor = [u64; 2];
    /// Limbs worth 1, 2^52 and 2^104.
    type Sum = [__m512i; 3];
    /// A product adds less than 3 * 2^52 to a limb, so far longer bursts would fit.
    const BURST: usize = 4;

    #[inline(always)]
    fn simd(self) -> V4 {
        self.0.0
    }

    #[inline(always)]
    fn factor(self, coefficient: u64) -> Self::Factor {
        [coefficient, coefficient >> 52]
    }

    #[inline(always)]
    fn mul_add(self, [low, middle, high]: Self::Sum, x0: __m512i, c: &Self::Factor) -> Self::Sum {
        let c = [self.simd().splat64(c[0]), self.simd().splat64(c[1])];
        let ifma = self.1.avx512ifma;
        let x1 = self.simd().shr64(x0, 52);
        let middle = ifma._mm512_madd52hi_epu64(middle, x0, c[0]);
        let middle = ifma._mm512_madd52lo_epu64(middle, x0, c[1]);
        let high = ifma._mm512_madd52hi_epu64(high, x0, c[1]);
        let high = ifma._mm512_madd52hi_epu64(high, x1, c[0]);
        [
            ifma._mm512_madd52lo_epu64(low, x0, c[0]),
            ifma._mm512_madd52lo_epu64(middle, x1, c[0]),
            ifma._mm512_madd52lo_epu64(high, x1, c[1]),
        ]
    }

    #[inline(always)]
    fn fold(self, [low, middle, high]: Self::Sum) -> Self::Sum {
        [self.0.shrink(low), self.0.shrink(middle), self.0.shrink(high)]
    }

    #[inline(always)]
    fn finish(self, [low, middle, high]: Self::Sum) -> __m512i {
        let s = self.simd();
        let field = self.0;
        let upper = s.add64(field.rotate(middle, 52), field.rotate(high, 104 - 61));
        field.trim(field.shrink(s.add64(low, upper)))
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
    fn vectorize<W: NullaryFnOnce>(self, work: W) -> W::Output {
        self.1.vectorize(work)
    }
}
