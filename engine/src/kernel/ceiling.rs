//! The speed of memory: plain vector loops that move bytes and compute nothing.
//!
//! Which loop is fastest differs from one CPU to the next, so the *ceiling* is the fastest of
//! [`LOOPS`].

#![allow(unsafe_code)]

use std::hint::black_box;

use pulp::{Arch, Simd, WithSimd};

const LINE: usize = 64;
/// Reads and writes alternate after this many lines of input, so that they overlap.
const STEP_LINES: usize = 8;
/// The prefetch distance, which is divided equally among the streams.
const PREFETCH_BYTES: usize = 2048;

/// Reads all of its first argument, while streaming zeros over all of its second.
pub type Loop = fn(&[u8], &mut [u8]);

/// One, four and eight streams of input, each without and with prefetching.
pub const LOOPS: [Loop; 6] = [
    move_bytes::<1, false>,
    move_bytes::<1, true>,
    move_bytes::<4, false>,
    move_bytes::<4, true>,
    move_bytes::<8, false>,
    move_bytes::<8, true>,
];

fn move_bytes<const STREAMS: usize, const PREFETCH: bool>(input: &[u8], output: &mut [u8]) {
    black_box(Arch::new().dispatch(Move::<STREAMS, PREFETCH> { input, output }));
}

struct Move<'a, const STREAMS: usize, const PREFETCH: bool> {
    input: &'a [u8],
    output: &'a mut [u8],
}

impl<const STREAMS: usize, const PREFETCH: bool> WithSimd for Move<'_, STREAMS, PREFETCH> {
    /// The xor of all the input, so that no read can be optimised away.
    type Output = u8;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> u8 {
        let (head, lines, tail) = bytemuck::pod_align_to_mut::<u8, Line>(self.output);
        head.fill(0);
        tail.fill(0);
        let stride = STEP_LINES / STREAMS * LINE;
        // The streams start an odd number of steps apart, and well away from a power of two, so that
        // they do not compete for the same cache sets.
        let steps = self.input.len() / (STEP_LINES * LINE);
        let steps = if steps > 128 { (steps - 67) | 1 } else { steps };
        let (streams, rest) = self.input.split_at(STREAMS * steps * stride);

        let mut seen = simd.splat_u32s(0);
        let mut written = 0;
        let mut owed = 0;
        for step in 0..steps {
            for stream in 0..STREAMS {
                let part = &streams[(stream * steps + step) * stride..][..stride];
                if PREFETCH {
                    part.chunks(LINE).for_each(|line| prefetch(line, PREFETCH_BYTES / STREAMS));
                }
                for vector in part.chunks_exact(size_of::<S::u32s>()) {
                    seen = simd.xor_u32s(seen, bytemuck::pod_read_unaligned(vector));
                }
            }
            owed += lines.len();
            while owed >= steps {
                lines[written].stream_zeros();
                written += 1;
                owed -= steps;
            }
        }
        lines[written..].iter_mut().for_each(Line::stream_zeros);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: every x86-64 CPU has SSE.
        unsafe {
            std::arch::x86_64::_mm_sfence();
        }
        let xor = |bytes: &[u8]| bytes.iter().fold(0, |seen, byte| seen ^ byte);
        xor(bytemuck::bytes_of(&seen)) ^ xor(rest)
    }
}

#[inline(always)]
fn prefetch(_line: &[u8], _distance: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 CPU has SSE, and a prefetch never faults.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(_line.as_ptr().wrapping_add(_distance).cast());
    }
}

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
struct Line([u8; LINE]);

impl Line {
    #[inline(always)]
    fn stream_zeros(&mut self) {
        #[cfg(target_arch = "x86_64")]
        for quarter in self.0.as_chunks_mut::<16>().0 {
            use std::arch::x86_64::{_mm_setzero_si128, _mm_stream_si128};
            // SAFETY: every x86-64 CPU has SSE2, the line is aligned, and the caller fences.
            unsafe { _mm_stream_si128(quarter.as_mut_ptr().cast(), _mm_setzero_si128()) }
        }
        #[cfg(not(target_arch = "x86_64"))]
        self.0.fill(0);
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_loops_read_and_write_every_byte() {
        use super::{Arch, Move};
        for length in [0, 511, 5000, 100_003] {
            let input: Vec<_> = (0..length).map(|at: u64| (at * at % 251) as u8).collect();
            let expected = input.iter().fold(0, |seen, byte| seen ^ byte);
            let mut outputs = [vec![1; 777], vec![1; 200_000]];
            let [short, long] = &mut outputs;
            assert_eq!(
                Arch::new().dispatch(Move::<1, true> { input: &input, output: short }),
                expected
            );
            assert_eq!(
                Arch::new().dispatch(Move::<8, false> { input: &input, output: long }),
                expected
            );
            assert!(outputs.concat().iter().all(|&byte| byte == 0));
        }
    }
}
