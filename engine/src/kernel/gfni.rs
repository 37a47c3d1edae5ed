//! GF(2^8) products in one instruction, `vgf2p8affineqb`.
//!
//! GFNI's own multiply is modulo 0x11B. But a product with a fixed coefficient is a linear map on
//! the bits of a byte under any polynomial, and the affine instruction applies any such map.

use std::arch::x86_64::*;

use pulp::{
    NullaryFnOnce,
    x86::{V3, V4},
};

use super::{binary::Scale, select::planes::BitMatrices, simd::Simd};
use crate::field::gf256::PRODUCTS;

pulp::simd_type! {
    pub(super) struct Gfni256 {
        avx2: "avx2",
        gfni: "gfni",
    }

    pub(super) struct Gfni512 {
        avx512f: "avx512f",
        avx512bw: "avx512bw",
        gfni: "gfni",
    }
}

/// Each coefficient's bit matrix. Byte `7 - i` selects the input bits that add up to output bit `i`.
static MATRICES: [u64; 256] = {
    let mut matrices = [0; 256];
    let mut index = 0;
    while index < 256 * 64 {
        let coefficient = index / 64;
        let output = index / 8 % 8;
        let input = index % 8;
        let bit = PRODUCTS[coefficient][1 << input] as u64 >> output & 1;
        matrices[coefficient] |= bit << (8 * (7 - output) + input);
        index += 1;
    }
    matrices
};

macro_rules! implement {
    ($simd:ty, $token:ty, $vector:ty, $affine:ident, $zip_low:ident, $zip_high:ident) => {
        impl Scale for ($simd, $token) {
            type Simd = $simd;
            type Factor = u64;
            type Operand = $vector;

            #[inline(always)]
            fn simd(self) -> $simd {
                self.0
            }

            #[inline(always)]
            fn factor(self, coefficient: u8) -> u64 {
                MATRICES[usize::from(coefficient)]
            }

            #[inline(always)]
            fn operand(self, x: $vector) -> $vector {
                x
            }

            #[inline(always)]
            fn scale(self, x: $vector, matrix: &u64) -> $vector {
                self.apply(self.0.splat64(*matrix), x)
            }

            #[inline(always)]
            fn vectorize<W: NullaryFnOnce>(self, work: W) -> W::Output {
                self.1.vectorize(work)
            }
        }

        impl BitMatrices for ($simd, $token) {
            #[inline(always)]
            fn zip(self, a: $vector, b: $vector) -> [$vector; 2] {
                // SAFETY: the token in `self.1` proves byte shuffles at this width.
                unsafe { [$zip_low(a, b), $zip_high(a, b)] }
            }

            #[inline(always)]
            fn apply(self, matrices: $vector, bytes: $vector) -> $vector {
                // SAFETY: the token in `self.1` proves GFNI at this width.
                unsafe { $affine::<0>(bytes, matrices) }
            }
        }
    };
}

implement!(
    V3,
    Gfni256,
    __m256i,
    _mm256_gf2p8affine_epi64_epi8,
    _mm256_unpacklo_epi8,
    _mm256_unpackhi_epi8
);
implement!(
    V4,
    Gfni512,
    __m512i,
    _mm512_gf2p8affine_epi64_epi8,
    _mm512_unpacklo_epi8,
    _mm512_unpackhi_epi8
);
