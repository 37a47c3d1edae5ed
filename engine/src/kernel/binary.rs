//! GF(2^8) on vectors. Addition is xor; the instruction sets differ in how they multiply.

use bytemuck::Pod;
use pulp::NullaryFnOnce;

use super::simd::{Arithmetic, Simd, Vector};

/// A way to multiply every byte of a vector by one coefficient.
pub(super) trait Scale: Copy {
    type Simd: Simd;
    type Factor: Pod;
    type Operand: Pod;

    fn simd(self) -> Self::Simd;
    fn factor(self, coefficient: u8) -> Self::Factor;
    fn operand(self, x: Vector<Binary<Self>>) -> Self::Operand;
    fn scale(self, x: Self::Operand, factor: &Self::Factor) -> Vector<Binary<Self>>;

    #[inline(always)]
    fn vectorize<W: NullaryFnOnce>(self, work: W) -> W::Output {
        self.simd().vectorize(work)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Binary<M>(pub M);

impl<M: Scale> Arithmetic for Binary<M> {
    type Simd = M::Simd;
    type Symbol = u8;
    type Factor = M::Factor;
    type Operand = M::Operand;
    type Sum = Vector<Self>;
    /// Nothing overflows in this field. The burst is two only so that AVX-512 can add two products with
    /// one `vpternlog`.
    const BURST: usize = 2;

    #[inline(always)]
    fn simd(self) -> M::Simd {
        self.0.simd()
    }

    #[inline(always)]
    fn factor(self, coefficient: u8) -> M::Factor {
        self.0.factor(coefficient)
    }

    #[inline(always)]
    fn operand(self, x: Vector<Self>) -> M::Operand {
        self.0.operand(x)
    }

    #[inline(always)]
    fn mul_add(self, sum: Self::Sum, x: M::Operand, factor: &M::Factor) -> Self::Sum {
        self.add(sum, self.0.scale(x, factor))
    }

    #[inline(always)]
    fn fold(self, sum: Self::Sum) -> Self::Sum {
        sum
    }

    #[inline(always)]
    fn finish(self, sum: Self::Sum) -> Vector<Self> {
        sum
    }

    #[inline(always)]
    fn add(self, a: Vector<Self>, b: Vector<Self>) -> Vector<Self> {
        self.simd().xor(a, b)
    }

    #[inline(always)]
    fn sub(self, a: Vector<Self>, b: Vector<Self>) -> Vector<Self> {
        self.add(a, b)
    }

    #[inline(always)]
    fn vectorize<W: NullaryFnOnce>(self, work: W) -> W::Output {
        self.0.vectorize(work)
    }
}
