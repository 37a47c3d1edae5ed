//! What the kernels' jobs have in common. `Product` and `Gather` check every length first, and then
//! run the inner loop without bounds checks.

use super::simd::{Arithmetic, Simd};

/// What happens to an output.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Write {
    /// The output is overwritten, and left in cache.
    Replace,
    /// The output is overwritten with non-temporal stores, because nothing will read it soon.
    Stream,
    /// The result is added to the output.
    Add,
}

impl Write {
    /// How to write in the first of this many passes. An output that later passes add to should
    /// stay in cache, so it is not streamed.
    pub(crate) fn first_of(self, passes: usize) -> Self {
        if self == Self::Stream && passes > 1 { Self::Replace } else { self }
    }
}

/// Work that can run with any field's arithmetic on any instruction set.
pub(super) trait Job {
    fn run<A: Arithmetic>(self, field: A);
}

/// Fences streamed stores when it is dropped, which happens on a panic too.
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
    sums * size_of::<A::Sum>() <= A::ACCUMULATORS * A::Simd::BYTES
}
