//! AVX2.

use std::arch::x86_64::*;

use pulp::{NullaryFnOnce, x86::V3};

use super::{
    nibbles::Shuffle,
    simd::{Cache, Simd},
};

impl Simd for V3 {
    type Vector = __m256i;
    type Half = __m128i;
    const ACCUMULATORS: usize = 8;

    #[inline(always)]
    fn vectorize<W: NullaryFnOnce>(self, work: W) -> W::Output {
        V3::vectorize(self, work)
    }

    #[inline(always)]
    fn splat32(self, x: u32) -> __m256i {
        self.avx._mm256_set1_epi32(x as i32)
    }

    #[inline(always)]
    fn splat64(self, x: u64) -> __m256i {
        self.avx._mm256_set1_epi64x(x as i64)
    }

    #[inline(always)]
    fn and(self, a: __m256i, b: __m256i) -> __m256i {
        self.avx2._mm256_and_si256(a, b)
    }

    #[inline(always)]
    fn xor(self, a: __m256i, b: __m256i) -> __m256i {
        self.avx2._mm256_xor_si256(a, b)
    }

    #[inline(always)]
    fn add32(self, a: __m256i, b: __m256i) -> __m256i {
        self.avx2._mm256_add_epi32(a, b)
    }

    #[inline(always)]
    fn sub32(self, a: __m256i, b: __m256i) -> __m256i {
        self.avx2._mm256_sub_epi32(a, b)
    }

    #[inline(always)]
    fn min32(self, a: __m256i, b: __m256i) -> __m256i {
        self.avx2._mm256_min_epu32(a, b)
    }

    #[inline(always)]
    fn add64(self, a: __m256i, b: __m256i) -> __m256i {
        self.avx2._mm256_add_epi64(a, b)
    }

    #[inline(always)]
    fn shl64(self, a: __m256i, bits: u32) -> __m256i {
        self.avx2._mm256_sllv_epi64(a, self.splat64(bits.into()))
    }

    #[inline(always)]
    fn shr64(self, a: __m256i, bits: u32) -> __m256i {
        self.avx2._mm256_srlv_epi64(a, self.splat64(bits.into()))
    }

    #[inline(always)]
    fn widening_mul(self, a: __m256i, b: __m256i) -> __m256i {
        self.avx2._mm256_mul_epu32(a, b)
    }

    #[inline(always)]
    fn signed_mul(self, a: __m256i, b: __m256i) -> __m256i {
        self.avx2._mm256_mul_epi32(a, b)
    }

    #[inline(always)]
    fn widen(self, half: __m128i) -> __m256i {
        self.avx2._mm256_cvtepi32_epi64(half)
    }

    #[inline(always)]
    fn interleave(self, even: __m256i, odd: __m256i) -> __m256i {
        self.avx2._mm256_blend_epi32::<0b1010_1010>(even, self.shl64(odd, 32))
    }

    /// A copy through memory would stall every row whose length is no multiple of a vector.
    #[inline(always)]
    fn load_part(self, bytes: &[u8]) -> __m256i {
        let (words, rest) = bytes.as_chunks::<4>();
        let (lanes, count) =
            (bytemuck::cast([0, 1, 2, 3, 4, 5, 6, 7]), self.splat32(words.len() as u32));
        let is_whole = self.avx2._mm256_cmpgt_epi32(count, lanes);
        // SAFETY: `self` proves the instruction, which reads only the lanes that have a whole word.
        let whole = unsafe { _mm256_maskload_epi32(words.as_ptr().cast(), is_whole) };
        let last = rest.iter().rev().fold(0, |word, &byte| word << 8 | u32::from(byte));
        self.xor(whole, self.and(self.splat32(last), self.avx2._mm256_cmpeq_epi32(count, lanes)))
    }

    #[inline(always)]
    unsafe fn stream(self, target: *mut __m256i, vector: __m256i) {
        // SAFETY: `self` proves the instruction; the caller gives an aligned target and fences.
        unsafe { _mm256_stream_si256(target, vector) }
    }

    #[inline(always)]
    fn fence(self) {
        self.sse._mm_sfence();
    }

    #[inline(always)]
    fn prefetch(self, line: *const u8, into: Cache) {
        // SAFETY: `self` proves SSE, and a prefetch never faults.
        unsafe {
            match into {
                Cache::L1 => _mm_prefetch::<_MM_HINT_T0>(line.cast()),
                Cache::L2 => _mm_prefetch::<_MM_HINT_T1>(line.cast()),
            }
        }
    }
}

impl Shuffle for V3 {
    #[inline(always)]
    fn table(self, entries: [u8; 16]) -> __m256i {
        self.avx2._mm256_broadcastsi128_si256(bytemuck::cast(entries))
    }

    #[inline(always)]
    fn look_up(self, table: __m256i, indices: __m256i) -> __m256i {
        self.avx2._mm256_shuffle_epi8(table, indices)
    }
}
