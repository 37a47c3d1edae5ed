//! GF(2^8) products by two 16-entry table look-ups, one for each half of a byte.

use super::{binary::Scale, simd::Simd};
use crate::field::gf256::PRODUCTS;

/// An instruction set with a byte shuffle.
pub(super) trait Shuffle: Simd {
    /// The table, once in every 16 bytes of a vector.
    fn table(self, entries: [u8; 16]) -> Self::Vector;
    /// Each index, which is below 16, replaced by its entry.
    fn look_up(self, table: Self::Vector, indices: Self::Vector) -> Self::Vector;
}

/// For each coefficient, its products with every low and every high nibble.
static TABLES: [[[u8; 16]; 2]; 256] = {
    let mut tables = [[[0; 16]; 2]; 256];
    let mut index = 0;
    while index < 256 * 16 {
        let coefficient = index / 16;
        let nibble = index % 16;
        tables[coefficient][0][nibble] = PRODUCTS[coefficient][nibble];
        tables[coefficient][1][nibble] = PRODUCTS[coefficient][nibble << 4];
        index += 1;
    }
    tables
};

#[derive(Clone, Copy)]
pub(super) struct Nibbles<S>(pub S);

impl<S: Shuffle> Scale for Nibbles<S> {
    type Simd = S;
    type Factor = [[u8; 16]; 2];
    /// The low and the high half of each byte.
    type Operand = [S::Vector; 2];

    #[inline(always)]
    fn simd(self) -> S {
        self.0
    }

    #[inline(always)]
    fn factor(self, coefficient: u8) -> Self::Factor {
        TABLES[usize::from(coefficient)]
    }

    #[inline(always)]
    fn operand(self, x: S::Vector) -> Self::Operand {
        let (s, mask) = (self.0, self.0.splat32(0x0F0F_0F0F));
        [s.and(x, mask), s.and(s.shr64(x, 4), mask)]
    }

    #[inline(always)]
    fn scale(self, x: Self::Operand, &[low, high]: &Self::Factor) -> S::Vector {
        let s = self.0;
        s.xor(s.look_up(s.table(low), x[0]), s.look_up(s.table(high), x[1]))
    }
}
