//! Any CPU: a "vector" is one 64-bit word.

use pulp::NullaryFnOnce;

use super::{binary::Scale, simd::Simd};
use crate::field::gf256::PRODUCTS;

#[derive(Debug, Clone, Copy)]
pub(super) struct Portable;

#[inline(always)]
fn by_halves(a: u64, b: u64, operation: impl Fn(u32, u32) -> u32) -> u64 {
    let high = operation((a >> 32) as u32, (b >> 32) as u32);
    u64::from(high) << 32 | u64::from(operation(a as u32, b as u32))
}

#[inline(always)]
fn scale_half(products: &[u8; 256], half: u32) -> u64 {
    u64::from(products[half as usize & 0xFF])
        | u64::from(products[half as usize >> 8 & 0xFF]) << 8
        | u64::from(products[half as usize >> 16 & 0xFF]) << 16
        | u64::from(products[half as usize >> 24]) << 24
}

impl Simd for Portable {
    type Vector = u64;
    type Half = i32;
    const ACCUMULATORS: usize = 4;

    #[inline(always)]
    fn vectorize<W: NullaryFnOnce>(self, work: W) -> W::Output {
        work.call()
    }

    #[inline(always)]
    fn splat32(self, x: u32) -> u64 {
        u64::from(x) << 32 | u64::from(x)
    }

    #[inline(always)]
    fn splat64(self, x: u64) -> u64 {
        x
    }

    #[inline(always)]
    fn and(self, a: u64, b: u64) -> u64 {
        a & b
    }

    #[inline(always)]
    fn xor(self, a: u64, b: u64) -> u64 {
        a ^ b
    }

    #[inline(always)]
    fn add32(self, a: u64, b: u64) -> u64 {
        by_halves(a, b, u32::wrapping_add)
    }

    #[inline(always)]
    fn sub32(self, a: u64, b: u64) -> u64 {
        by_halves(a, b, u32::wrapping_sub)
    }

    #[inline(always)]
    fn min32(self, a: u64, b: u64) -> u64 {
        by_halves(a, b, u32::min)
    }

    #[inline(always)]
    fn add64(self, a: u64, b: u64) -> u64 {
        a.wrapping_add(b)
    }

    #[inline(always)]
    fn shl64(self, a: u64, bits: u32) -> u64 {
        a << bits
    }

    #[inline(always)]
    fn shr64(self, a: u64, bits: u32) -> u64 {
        a >> bits
    }

    #[inline(always)]
    fn widening_mul(self, a: u64, b: u64) -> u64 {
        u64::from(a as u32) * u64::from(b as u32)
    }

    #[inline(always)]
    fn signed_mul(self, a: u64, b: u64) -> u64 {
        (i64::from(a as i32) * i64::from(b as i32)) as u64
    }

    #[inline(always)]
    fn widen(self, half: i32) -> u64 {
        i64::from(half) as u64
    }
}

impl Scale for Portable {
    type Simd = Self;
    type Factor = u8;
    type Operand = u64;

    #[inline(always)]
    fn simd(self) -> Self {
        self
    }

    #[inline(always)]
    fn factor(self, coefficient: u8) -> Self::Factor {
        coefficient
    }

    #[inline(always)]
    fn operand(self, x: u64) -> u64 {
        x
    }

    #[inline(always)]
    fn scale(self, x: u64, &coefficient: &u8) -> u64 {
        let products = &PRODUCTS[usize::from(coefficient)];
        // The browser's module is built for size, so a loop over the bytes would not be unrolled.
        scale_half(products, x as u32) | scale_half(products, (x >> 32) as u32) << 32
    }
}
