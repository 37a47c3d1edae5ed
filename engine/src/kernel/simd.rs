//! The two traits that the loops are written over: an instruction set, and a field on top of it.

use std::slice;

use bytemuck::{Pod, Zeroable};
use pulp::NullaryFnOnce;

pub(super) const CACHE_LINE: usize = 64;

/// An instruction set's operations on vectors of integers. A value of such a type proves that the CPU
/// has the instructions.
pub(super) trait Simd: Copy {
    type Vector: Pod;
    /// Half as many bytes as a vector.
    type Half: Pod;
    const BYTES: usize = size_of::<Self::Vector>();
    /// How many vectors of running sums fit in registers, beside the operands.
    const ACCUMULATORS: usize;

    /// Runs `work`, which must be inlined, with these instructions enabled.
    fn vectorize<W: NullaryFnOnce>(self, work: W) -> W::Output;

    fn splat32(self, x: u32) -> Self::Vector;
    fn splat64(self, x: u64) -> Self::Vector;
    fn and(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn xor(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn add32(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn sub32(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// The unsigned minimum.
    fn min32(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn add64(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn shl64(self, a: Self::Vector, bits: u32) -> Self::Vector;
    fn shr64(self, a: Self::Vector, bits: u32) -> Self::Vector;
    /// The full products of the low halves of the 64-bit lanes.
    fn widening_mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// The same for signed halves.
    fn signed_mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// Extends signed 32-bit lanes to 64 bits.
    fn widen(self, half: Self::Half) -> Self::Vector;

    /// Loads a whole vector, or its first `bytes` and then zeros.
    ///
    /// # Safety
    /// So many bytes can be read at `source`.
    #[inline(always)]
    unsafe fn load(self, source: *const u8, bytes: usize) -> Self::Vector {
        // SAFETY: the caller vouches for the bytes, and any bits are a vector.
        unsafe {
            if bytes == Self::BYTES {
                source.cast::<Self::Vector>().read_unaligned()
            } else {
                self.load_part(slice::from_raw_parts(source, bytes))
            }
        }
    }

    /// The low halves of the 64-bit lanes of `even` and `odd`, alternating.
    #[inline(always)]
    fn interleave(self, even: Self::Vector, odd: Self::Vector) -> Self::Vector {
        self.xor(self.and(even, self.splat64(u32::MAX.into())), self.shl64(odd, 32))
    }

    /// Loads fewer bytes than a vector has. The rest are zero.
    #[inline(always)]
    fn load_part(self, bytes: &[u8]) -> Self::Vector {
        let mut vector = Self::Vector::zeroed();
        bytemuck::bytes_of_mut(&mut vector)[..bytes.len()].copy_from_slice(bytes);
        vector
    }

    /// Stores the first bytes of a vector.
    #[inline(always)]
    fn store_part(self, bytes: &mut [u8], vector: Self::Vector) {
        bytes.copy_from_slice(&bytemuck::bytes_of(&vector)[..bytes.len()]);
    }

    /// A non-temporal store, which bypasses the caches, if the instruction set has one.
    ///
    /// # Safety
    /// `target` is aligned and writable, and [`Simd::fence`] runs before it is next accessed.
    #[inline(always)]
    unsafe fn stream(self, target: *mut Self::Vector, vector: Self::Vector) {
        // SAFETY: the caller gives an aligned, writable target.
        unsafe { target.write(vector) }
    }

    /// Orders streamed stores before everything that follows.
    #[inline(always)]
    fn fence(self) {}

    /// Hints that a cache line will be read soon. Any address will do.
    #[inline(always)]
    fn prefetch(self, _line: *const u8, _into: Cache) {}

    #[inline(always)]
    fn prefetch_lines(self, start: *const u8, bytes: usize, into: Cache) {
        for line in 0..bytes.div_ceil(CACHE_LINE) {
            self.prefetch(start.wrapping_add(line * CACHE_LINE), into);
        }
    }
}

/// The cache that a prefetch fills.
#[derive(Debug, Clone, Copy)]
pub(super) enum Cache {
    /// For bytes that are needed within a few steps.
    L1,
    /// For bytes that are needed later. A core can wait on more lines for this cache than for L1, so
    /// scattered rows arrive faster.
    L2,
}

pub(super) type Vector<A> = <<A as Arithmetic>::Simd as Simd>::Vector;

/// One field's arithmetic on vectors of symbols.
///
/// Symbols at or past the field's order give meaningless results, but never a panic or a bad access.
pub(super) trait Arithmetic: Copy {
    type Simd: Simd;
    /// A coefficient as it is stored.
    type Symbol: Pod;
    /// A coefficient, ready to broadcast and multiply by.
    type Factor: Pod;
    /// What an input gives to one vector of each output, ready to be multiplied.
    type Operand: Pod;
    /// A running sum of products, not yet reduced.
    type Sum: Pod;
    /// How many products (a *burst*) may be added to a sum after a `fold` without overflow.
    const BURST: usize;
    /// The bytes of an output for each byte of an input.
    const WIDENING: usize = 1;
    /// Whether the last output of every product has only zeros for its factors.
    const ENDS_WITH_ZEROS: bool = false;
    /// As [`Simd::ACCUMULATORS`].
    const ACCUMULATORS: usize = Self::Simd::ACCUMULATORS;
    /// The vectors that a block computes in one step: those of one cache line of input, or as near to
    /// that as the registers allow.
    const LINE_VECTORS: usize =
        if Self::Simd::BYTES == CACHE_LINE * Self::WIDENING { 1 } else { 2 };

    fn simd(self) -> Self::Simd;
    fn factor(self, coefficient: Self::Symbol) -> Self::Factor;
    fn operand(self, x: Vector<Self>) -> Self::Operand;
    fn mul_add(self, sum: Self::Sum, x: Self::Operand, factor: &Self::Factor) -> Self::Sum;
    /// Partly reduces a sum, so that another `BURST` products can be added without overflow.
    fn fold(self, sum: Self::Sum) -> Self::Sum;
    /// Reduces a folded sum to symbols.
    fn finish(self, sum: Self::Sum) -> Vector<Self>;
    fn add(self, a: Vector<Self>, b: Vector<Self>) -> Vector<Self>;
    fn sub(self, a: Vector<Self>, b: Vector<Self>) -> Vector<Self>;

    /// `a - b` if `sign` is all ones, and `a + b` if it is zero. Signs are random, so a branch on them would be
    /// mispredicted.
    #[inline(always)]
    fn add_signed(self, a: Vector<Self>, b: Vector<Self>, sign: u32) -> Vector<Self> {
        let (s, negated) = (self.simd(), self.sub(Zeroable::zeroed(), b));
        self.add(a, s.xor(b, s.and(s.xor(b, negated), s.splat32(sign))))
    }

    #[inline(always)]
    fn fold_each<const COUNT: usize>(self, mut sums: [Self::Sum; COUNT]) -> [Self::Sum; COUNT] {
        for index in 0..COUNT {
            sums[index] = self.fold(sums[index]);
        }
        sums
    }

    #[inline(always)]
    fn finish_each<const COUNT: usize>(self, sums: [Self::Sum; COUNT]) -> [Vector<Self>; COUNT] {
        let mut totals = [Vector::<Self>::zeroed(); COUNT];
        for index in 0..COUNT {
            totals[index] = self.finish(sums[index]);
        }
        totals
    }

    /// The factor for an element, which is below the field's order.
    #[inline(always)]
    fn factor_of(self, element: u64) -> Self::Factor {
        let symbol = &element.to_le_bytes()[..size_of::<Self::Symbol>()];
        self.factor(bytemuck::pod_read_unaligned(symbol))
    }

    /// One product by itself, reduced to symbols.
    #[inline(always)]
    fn mul(self, x: Vector<Self>, factor: &Self::Factor) -> Vector<Self> {
        self.finish(self.fold(self.mul_add(Self::Sum::zeroed(), self.operand(x), factor)))
    }

    /// Loads the cells for `bytes` of an output from column `at`, which are a vector at most. Each cell
    /// gets the lane of its symbol.
    ///
    /// # Safety
    /// The input that starts at `row` covers those columns.
    #[inline(always)]
    unsafe fn load_cells(self, row: *const u8, at: usize, bytes: usize) -> Vector<Self> {
        // SAFETY: the caller vouches for the columns.
        unsafe { self.simd().load(row.add(at), bytes) }
    }

    /// The symbols that loaded cells stand for.
    #[inline(always)]
    fn symbols(self, cells: Vector<Self>) -> Vector<Self> {
        cells
    }

    /// Loads the operand for such columns.
    ///
    /// # Safety
    /// As for [`Arithmetic::load_cells`].
    #[inline(always)]
    unsafe fn load(self, row: *const u8, at: usize, bytes: usize) -> Self::Operand {
        // SAFETY: the caller vouches for the columns.
        self.operand(unsafe { self.load_cells(row, at, bytes) })
    }

    /// Hints that `bytes` of an input, from `start` on, will be loaded soon.
    #[inline(always)]
    fn prefetch(self, start: *const u8, bytes: usize, into: Cache) {
        self.simd().prefetch_lines(start, bytes, into);
    }

    /// As [`Simd::vectorize`], for arithmetic that needs further instructions.
    #[inline(always)]
    fn vectorize<W: NullaryFnOnce>(self, work: W) -> W::Output {
        self.simd().vectorize(work)
    }
}
