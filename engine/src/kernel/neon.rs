//! NEON.

use std::arch::aarch64::uint8x16_t;

use bytemuck::cast;
use pulp::{NullaryFnOnce, aarch64::Neon};

use super::{nibbles::Shuffle, simd::Simd};

type Bytes = uint8x16_t;

impl Simd for Neon {
    type Vector = Bytes;
    type Half = [i32; 2];
    const ACCUMULATORS: usize = 16;

    #[inline(always)]
    fn vectorize<W: NullaryFnOnce>(self, work: W) -> W::Output {
        Neon::vectorize(self, work)
    }

    #[inline(always)]
    fn splat32(self, x: u32) -> Bytes {
        cast([x; 4])
    }

    #[inline(always)]
    fn splat64(self, x: u64) -> Bytes {
        cast([x; 2])
    }

    #[inline(always)]
    fn and(self, a: Bytes, b: Bytes) -> Bytes {
        self.neon.vandq_u8(a, b)
    }

    #[inline(always)]
    fn xor(self, a: Bytes, b: Bytes) -> Bytes {
        self.neon.veorq_u8(a, b)
    }

    #[inline(always)]
    fn add32(self, a: Bytes, b: Bytes) -> Bytes {
        cast(self.neon.vaddq_u32(cast(a), cast(b)))
    }

    #[inline(always)]
    fn sub32(self, a: Bytes, b: Bytes) -> Bytes {
        cast(self.neon.vsubq_u32(cast(a), cast(b)))
    }

    #[inline(always)]
    fn min32(self, a: Bytes, b: Bytes) -> Bytes {
        cast(self.neon.vminq_u32(cast(a), cast(b)))
    }

    #[inline(always)]
    fn add64(self, a: Bytes, b: Bytes) -> Bytes {
        cast(self.neon.vaddq_u64(cast(a), cast(b)))
    }

    #[inline(always)]
    fn shl64(self, a: Bytes, bits: u32) -> Bytes {
        cast(self.neon.vshlq_u64(cast(a), cast([i64::from(bits); 2])))
    }

    #[inline(always)]
    fn shr64(self, a: Bytes, bits: u32) -> Bytes {
        cast(self.neon.vshlq_u64(cast(a), cast([-i64::from(bits); 2])))
    }

    #[inline(always)]
    fn widening_mul(self, a: Bytes, b: Bytes) -> Bytes {
        cast(self.neon.vmull_u32(self.neon.vmovn_u64(cast(a)), self.neon.vmovn_u64(cast(b))))
    }

    #[inline(always)]
    fn signed_mul(self, a: Bytes, b: Bytes) -> Bytes {
        cast(self.neon.vmull_s32(self.neon.vmovn_s64(cast(a)), self.neon.vmovn_s64(cast(b))))
    }

    #[inline(always)]
    fn widen(self, half: [i32; 2]) -> Bytes {
        cast(self.neon.vmovl_s32(cast(half)))
    }
}

impl Shuffle for Neon {
    #[inline(always)]
    fn table(self, entries: [u8; 16]) -> Bytes {
        cast(entries)
    }

    #[inline(always)]
    fn look_up(self, table: Bytes, indices: Bytes) -> Bytes {
        self.neon.vqtbl1q_u8(table, indices)
    }
}
