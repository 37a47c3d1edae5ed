//! The speed of memory: plain vector loops that move bytes and compute nothing.
//!
//! This file stands alone, so that the benchmarks outside the crate can include it.

#![allow(unsafe_code)]

use std::hint::black_box;

const LINE: usize = 64;
/// Reads and writes alternate in pieces of this many input bytes, so that they overlap.
const PIECE: usize = 1024;

/// Reads all of `input` in address order, while streaming zeros over all of `output`.
pub fn move_bytes(input: &[u8], output: &mut [u8]) {
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            let (head, lines, tail) = bytemuck::pod_align_to_mut::<u8, Line>(output);
            head.fill(0);
            tail.fill(0);
            let (pieces, rest) = input.as_chunks::<PIECE>();
            let mut seen = [0; LINE / 8];
            let (mut written, mut owed) = (0, 0);
            for piece in pieces {
                for line in piece.as_chunks::<LINE>().0 {
                    let words: [u64; LINE / 8] = bytemuck::cast(*line);
                    seen.iter_mut().zip(words).for_each(|(seen, word)| *seen ^= word);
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
        },
    );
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
