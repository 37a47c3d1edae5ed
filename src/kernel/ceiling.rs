//! The speed of memory: a plain vector loop that moves bytes and computes nothing.
//!
//! This file stands alone, so that the benchmarks outside the crate can include it.

#![allow(unsafe_code)]

use std::hint::black_box;

use pulp::{Arch, Simd, WithSimd};

const LINE: usize = 64;
/// Reads and writes alternate in pieces of this many input bytes, so that they overlap.
const PIECE: usize = 512;

/// Reads all of `input` in address order, while streaming zeros over all of `output`.
pub fn move_bytes(input: &[u8], output: &mut [u8]) {
    Arch::new().dispatch(Move { input, output });
}

struct Move<'a> {
    input: &'a [u8],
    output: &'a mut [u8],
}

impl WithSimd for Move<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (head, lines, tail) = bytemuck::pod_align_to_mut::<u8, Line>(self.output);
        head.fill(0);
        tail.fill(0);
        let (pieces, rest) = self.input.as_chunks::<PIECE>();
        let (mut seen, mut written, mut owed) = (simd.splat_u32s(0), 0, 0);
        for piece in pieces {
            for vector in piece.chunks_exact(size_of::<S::u32s>()) {
                seen = simd.xor_u32s(seen, bytemuck::pod_read_unaligned(vector));
            }
            owed += lines.len();
            while owed >= pieces.len() {
                lines[written].stream_zeros();
                (written, owed) = (written + 1, owed - pieces.len());
            }
        }
        lines[written..].iter_mut().for_each(Line::stream_zeros);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: every x86-64 CPU has SSE.
        unsafe {
            std::arch::x86_64::_mm_sfence();
        }
        black_box((seen, rest.iter().fold(0, |seen, byte| seen ^ byte)));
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
            // SAFETY: every x86-64 CPU has SSE2, the line is aligned, and `move_bytes` fences.
            unsafe { _mm_stream_si128(quarter.as_mut_ptr().cast(), _mm_setzero_si128()) }
        }
        #[cfg(not(target_arch = "x86_64"))]
        self.0.fill(0);
    }
}
