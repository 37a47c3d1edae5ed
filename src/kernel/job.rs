//! What the kernels' two jobs have in common. Each checks its lengths, then runs strips unchecked.

use pulp::NullaryFnOnce;

use super::simd::{Arithmetic, Simd};

/// What happens to an output.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Write {
    /// It is overwritten, and left in cache.
    Replace,
    /// It is overwritten past the caches, because nothing will read it soon.
    Stream,
    /// The result is added to it.
    Add,
}

impl Write {
    /// For the first of this many passes. An output that others will add to should stay in cache.
    pub fn first_of(self, passes: usize) -> Self {
        if self == Self::Stream && passes > 1 { Self::Replace } else { self }
    }
}

/// Work that can run with any field's arithmetic on any instruction set.
pub(super) trait Job: Sized {
    /// Must be inlined, so that it is compiled with the instructions enabled.
    fn compute<A: Arithmetic>(self, field: A);

    fn run<A: Arithmetic>(self, field: A) {
        field.vectorize(Bound(self, field));
    }
}

/// A closure will not do here: it is called through a shim, which is not always inlined.
struct Bound<J, A>(J, A);

impl<J: Job, A: Arithmetic> NullaryFnOnce for Bound<J, A> {
    type Output = ();

    #[inline(always)]
    fn call(self) {
        self.0.compute(self.1);
    }
}

/// Fences streamed stores when dropped, so on a panic too.
pub(super) struct Fence<S: Simd>(pub S, pub Write);

impl<S: Simd> Drop for Fence<S> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.1 == Write::Stream {
            self.0.fence();
        }
    }
}

/// Whether this many running sums fit in registers.
pub(super) const fn fits<A: Arithmetic>(sums: usize) -> bool {
    sums * size_of::<A::Sum>() <= A::Simd::ACCUMULATORS * A::Simd::BYTES
}
