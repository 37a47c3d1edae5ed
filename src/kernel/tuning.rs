//! The kinds of CPU whose memory is best read in different orders. All orders give the same sums.

use super::simd::{CACHE_LINE, Simd};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(any(test, feature = "fuzzing"), derive(strum::VariantArray))]
#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code, reason = "only x86-64 has Zen cores"))]
pub(super) enum Tuning {
    /// Several streams of reads are needed to keep memory busy.
    Common,
    /// AMD's CPUs with narrower vectors, such as Zen 3. They need several streams too, and are slow
    /// to read short pieces that lie apart, even with prefetches.
    Zen3,
    /// AMD's Zen 4 with 512-bit vectors: one stream, in address order, is as fast as several. It is
    /// slow to read short pieces that lie apart.
    Zen4,
    /// AMD's Zen 5 and later with 512-bit vectors: each further stream costs a little, and more
    /// cache lines must be in flight. These settings would halve Zen 4's speed on some shapes.
    Zen5,
}

#[cfg(any(test, feature = "fuzzing"))]
thread_local! {
    /// Overrides the CPU's tuning, so that tests reach every tuning on any machine.
    static FORCED: std::cell::Cell<Option<Tuning>> = const { std::cell::Cell::new(None) };
}

impl Tuning {
    /// Runs `check` once with each tuning forced on this thread.
    #[cfg(any(test, feature = "fuzzing"))]
    pub fn force_each(mut check: impl FnMut(Self)) {
        for &tuning in <Self as strum::VariantArray>::VARIANTS {
            FORCED.set(Some(tuning));
            check(tuning);
        }
        FORCED.set(None);
    }

    pub fn of<S: Simd>() -> Self {
        #[cfg(any(test, feature = "fuzzing"))]
        if let Some(tuning) = FORCED.get() {
            return tuning;
        }
        // Only AMD's CPUs have SSE4a, and Zen 5 is their first with VP2INTERSECT.
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("sse4a") {
            return match S::BYTES {
                CACHE_LINE if is_x86_feature_detected!("avx512vp2intersect") => Self::Zen5,
                CACHE_LINE => Self::Zen4,
                _ => Self::Zen3,
            };
        }
        Self::Common
    }

    /// The shortest piece of a row that can be read at the full speed of memory.
    pub fn shortest_read(self) -> usize {
        if self == Self::Zen3 { 512 } else { 256 }
    }

    /// How many bytes ahead a block's rows are prefetched. With many outputs, a step is too long
    /// for the CPU to start the next step's loads by itself.
    pub fn lookahead(self, outputs: usize) -> usize {
        CACHE_LINE * if self == Self::Zen5 && outputs == 1 { 16 } else { 4 }
    }
}
