//! AVX-512.

use std::arch::x86_64::*;

use pulp::{
    NullaryFnOnce,
    x86::{V3, V4},
};

use super::{
    nibbles::Shuffle,
    simd::{Cache, Simd},
};

/// The mask of the first `bytes` bytes of a vector. `bytes` is below 64, since a whole vector needs no
/// mask.
#[inline(always)]
fn first(bytes: usize) -> __mmask64 {
    (1 << (bytes % 64)) - 1
}

impl Simd for V4 {
    type Vector = __m512i;
    type Half = __m256i;
    const ACCUMULATORS: usize = 16;

    #[inline(always)]
    fn vectorize<W: NullaryFnOnce>(self, work: W) -> W::Output {
        V4::vectorize(self, work)
    }

    #[inline(always)]
    fn splat32(self, x: u32) -> __m512i {
        self.avx512f._mm512_set1_epi32(x as i32)
    }

    #[inline(always)]
    fn splat64(self, x: u64) -> __m512i {
        self.avx512f._mm512_set1_epi64(x as i64)
    }

    #[inline(always)]
    fn and(self, a: __m512i, b: __m512i) -> __m512i {
        self.avx512f._mm512_and_si512(a, b)
    }

    #[inline(always)]
    fn xor(self, a: __m512i, b: __m512i) -> __m512i {
        self.avx512f._mm512_xor_si512(a, b)
    }

    #[inline(always)]
    fn add32(self, a: __m512i, b: __m512i) -> __m512i {
        self.avx512f._mm512_add_epi32(a, b)
    }

    #[inline(always)]
    fn sub32(self, a: __m512i, b: __m512i) -> __m512i {
        self.avx512f._mm512_sub_epi32(a, b)
    }

    #[inline(always)]
    fn min32(self, a: __m512i, b: __m512i) -> __m512i {
        self.avx512f._mm512_min_epu32(a, b)
    }

    #[inline(always)]
    fn add64(self, a: __m512i, b: __m512i) -> __m512i {
        self.avx512f._mm512_add_epi64(a, b)
    }

    #[inline(always)]
    fn shl64(self, a: __m512i, bits: u32) -> __m512i {
        self.avx512f._mm512_sllv_epi64(a, self.splat64(bits.into()))
    }

    #[inline(always)]
    fn shr64(self, a: __m512i, bits: u32) -> __m512i {
        self.avx512f._mm512_srlv_epi64(a, self.splat64(bits.into()))
    }

    #[inline(always)]
    fn widening_mul(self, a: __m512i, b: __m512i) -> __m512i {
        self.avx512f._mm512_mul_epu32(a, b)
    }

    #[inline(always)]
    fn signed_mul(self, a: __m512i, b: __m512i) -> __m512i {
        self.avx512f._mm512_mul_epi32(a, b)
    }

    #[inline(always)]
    fn widen(self, half: __m256i) -> __m512i {
        self.avx512f._mm512_cvtepi32_epi64(half)
    }

    #[inline(always)]
    fn load_part(self, bytes: &[u8]) -> __m512i {
        // SAFETY: `self` proves AVX-512BW, and the mask selects only bytes of the slice.
        unsafe { _mm512_maskz_loadu_epi8(first(bytes.len()), bytes.as_ptr().cast()) }
    }

    #[inline(always)]
    fn store_part(self, bytes: &mut [u8], vector: __m512i) {
        // SAFETY: `self` proves AVX-512BW, and the mask selects only bytes of the slice.
        unsafe { _mm512_mask_storeu_epi8(bytes.as_mut_ptr().cast(), first(bytes.len()), vector) }
    }

    #[inline(always)]
    unsafe fn stream(self, target: *mut __m512i, vector: __m512i) {
        // SAFETY: `self` proves the instruction; the caller gives an aligned target and fences.
        unsafe { _mm512_stream_si512(target, vector) }
    }

    #[inline(always)]
    fn fence(self) {
        self.sse._mm_sfence();
    }

    #[inline(always)]
    fn prefetch(self, line: *const u8, into: Cache) {
        V3::prefetch(*self, line, into);
    }
}

impl Shuffle for V4 {
    #[inline(always)]
    fn table(self, entries: [u8; 16]) -> __m512i {
        self.avx512f._mm512_broadcast_i32x4(bytemuck::cast(entries))
    }

    #[inline(always)]
    fn look_up(self, table: __m512i, indices: __m512i) -> __m512i {
        self.avx512bw._mm512_shuffle_epi8(table, indices)
    }
}
