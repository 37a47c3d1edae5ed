//! GF(2^61 - 1) on [narrow](crate::Cells::Narrow) cells. A product takes two 32-bit multiplies, where one of
//! whole symbols takes four.

use pulp::NullaryFnOnce;

use super::{
    job::Job,
    prime61::{LOW_31, Prime61},
    simd::{Arithmetic, Simd},
};
use crate::field::P61;

#[derive(Clone, Copy)]
pub(super) struct Narrow<S>(pub Prime61<S>);

/// Writes the symbol that each cell stands for. It takes the arithmetic of those cells.
pub(super) struct Widen<'a> {
    pub cells: &'a [u8],
    pub symbols: &'a mut [u8],
}

impl Job for Widen<'_> {
    fn run<A: Arithmetic>(self, field: A) {
        field.vectorize(Widening(self, field));
    }
}

struct Widening<'a, A>(Widen<'a>, A);

impl<A: Arithmetic> NullaryFnOnce for Widening<'_, A> {
    type Output = ();

    #[inline(always)]
    fn call(self) {
        let Self(Widen { cells, symbols }, field) = self;
        assert_eq!(A::WIDENING * cells.len(), symbols.len());
        let (bytes, simd) = (A::Simd::BYTES, field.simd());
        let (vectors, rest) = symbols.split_at_mut(symbols.len() / bytes * bytes);
        let (cells, whole) = (cells.as_ptr(), vectors.len());
        // SAFETY: there is a cell for each symbol.
        unsafe {
            for (index, vector) in vectors.chunks_exact_mut(bytes).enumerate() {
                let x = field.symbols(field.load_cells(cells, index * bytes, bytes));
                vector.copy_from_slice(bytemuck::bytes_of(&x));
            }
            simd.store_part(rest, field.symbols(field.load_cells(cells, whole, rest.len())));
        }
    }
}

impl<S: Simd> Arithmetic for Narrow<S> {
    type Simd = S;
    type Symbol = u64;
    /// Signed `[low, high]`, worth `low + high * 2^31`, with -2^30 < low <= 2^30 and |high| <= 2^29.
    type Factor = [u64; 2];
    /// A cell in each signed lane.
    type Operand = S::Vector;
    /// Signed `[low, high]`, worth as a factor's are.
    type Sum = [S::Vector; 2];
    /// A product adds from -2^61 to 2^61 - 2^30 to the low half, which is from 0 to 2^31 when folded.
    /// It changes the high half by at most 2^60, and that is from 0 to 2^61 + 8 when folded.
    const BURST: usize = 4;
    const WIDENING: usize = 2;
    /// With few registers, more outputs in a step save more than more columns do.
    const LINE_VECTORS: usize = if S::ACCUMULATORS < 16 { 1 } else { 2 };

    #[inline(always)]
    fn simd(self) -> S {
        self.0.0
    }

    #[inline(always)]
    fn factor(self, c: u64) -> Self::Factor {
        let signed = c.wrapping_sub(if c > P61 / 2 { P61 } else { 0 }) as i64;
        let high = signed.wrapping_add((1 << 30) - 1) >> 31;
        [signed.wrapping_sub(high << 31) as u64, high as u64]
    }

    #[inline(always)]
    fn operand(self, cells: S::Vector) -> S::Vector {
        cells
    }

    #[inline(always)]
    fn symbols(self, cells: S::Vector) -> S::Vector {
        let s = self.simd();
        // The low 61 bits of a negative cell are the cell plus 2^61, which is one too many.
        s.and(s.sub32(cells, s.shr64(cells, 63)), s.splat64(P61))
    }

    #[inline(always)]
    unsafe fn load_cells(self, row: *const u8, at: usize, bytes: usize) -> S::Vector {
        let s = self.simd();
        // SAFETY: the row has half as many bytes as the columns, and any bits are cells.
        s.widen(unsafe {
            let source = row.add(at / Self::WIDENING);
            if bytes == S::BYTES {
                source.cast::<S::Half>().read_unaligned()
            } else {
                let part = s.load(source, bytes / Self::WIDENING);
                bytemuck::cast::<_, [S::Half; 2]>(part)[0]
            }
        })
    }

    #[inline(always)]
    fn mul_add(self, [low, high]: Self::Sum, x: S::Vector, c: &Self::Factor) -> Self::Sum {
        let s = self.simd();
        [
            s.add64(low, s.signed_mul(x, s.splat32(c[0] as u32))),
            s.add64(high, s.signed_mul(x, s.splat32(c[1] as u32))),
        ]
    }

    #[inline(always)]
    fn fold(self, [low, high]: Self::Sum) -> Self::Sum {
        let s = self.simd();
        // AVX2 shifts no signed lanes, so both halves are made positive. That adds 2^32 to the carry, and the
        // high half gets what makes that up to a multiple of p.
        let carry = s.shr64(s.add64(low, s.splat64(1 << 63)), 31);
        let high = s.add64(s.add64(high, s.splat64(3 * P61 - (1 << 32))), carry);
        [s.and(low, s.splat64(LOW_31)), self.0.shrink(high)]
    }

    #[inline(always)]
    fn finish(self, sum: Self::Sum) -> S::Vector {
        self.0.finish(sum)
    }

    #[inline(always)]
    fn add(self, a: S::Vector, b: S::Vector) -> S::Vector {
        self.0.add(a, b)
    }

    #[inline(always)]
    fn sub(self, a: S::Vector, b: S::Vector) -> S::Vector {
        self.0.sub(a, b)
    }

    #[inline(always)]
    fn add_signed(self, a: S::Vector, b: S::Vector, sign: u32) -> S::Vector {
        self.0.add_signed(a, b, sign)
    }
}
