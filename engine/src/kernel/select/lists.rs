//! A selection for a few outputs. It makes one pass for each pattern, which adds up that pattern's rows
//! a batch at a time.
//!
//! A batch is summed in registers. Adding each row to memory by itself is a quarter slower, since
//! the stores fill the processor's queues while it waits for rows.

use std::ops::Range;

use bytemuck::Zeroable;
use pulp::NullaryFnOnce;

use super::{Select, add_into, load};
use crate::kernel::{
    Order, Rows,
    simd::{Arithmetic, Cache, Simd, Vector},
};

/// The vectors of the sum that are held in registers while a batch goes by.
const STEP: usize = 8;
/// On rows this long the hardware prefetcher beats explicit prefetches on most CPUs.
const LONG_ROW: usize = 4 << 10;
/// The rows in a batch: enough to keep memory busy.
const BATCH: usize = 8;

/// Whether lists beat buckets. More outputs need many passes, each over rows that lie far apart.
pub(super) fn are_faster(outputs: usize, width: usize) -> bool {
    outputs <= if width < LONG_ROW { 2 } else { 4 }
}

pub(super) fn run<A: Arithmetic>(job: Select, field: A, count: usize) {
    let prefetches = job.outputs[0].len() < LONG_ROW || job.order == Order::Sequential;
    field.vectorize(ByPattern { job, field, count, prefetches });
}

struct ByPattern<'a, 'b, A> {
    job: Select<'a, 'b>,
    field: A,
    count: usize,
    prefetches: bool,
}

impl<A: Arithmetic> NullaryFnOnce for ByPattern<'_, '_, A> {
    type Output = ();

    #[inline(always)]
    fn call(self) {
        let Self { job: Select { inputs, bits, first, outputs, .. }, field, count, prefetches } =
            self;
        let width = outputs[0].len();
        let mut sum = vec![Vector::<A>::zeroed(); width.div_ceil(A::Simd::BYTES)];
        let mut list = Vec::with_capacity(count);
        for pattern in 1..1 << outputs.len() {
            list_matches(bits, pattern, first..first + count, &mut list);
            sum.fill(Zeroable::zeroed());
            let adder = Adder { field, inputs, width };
            if prefetches {
                adder.add_rows::<true>(&list, &mut sum);
            } else {
                adder.add_rows::<false>(&list, &mut sum);
            }
            for (bit, output) in outputs.iter_mut().enumerate() {
                if pattern >> bit & 1 == 1 {
                    add_into(field, &sum, output);
                }
            }
        }
    }
}

/// Lists the rows in `range` that have this pattern, as offsets from the start of the range.
#[inline(always)]
fn list_matches(bits: &[&[u8]], pattern: usize, range: Range<usize>, list: &mut Vec<u32>) {
    list.clear();
    for base in (range.start / 64 * 64..range.end).step_by(64) {
        let mut word = u64::MAX << range.start.saturating_sub(base)
            & u64::MAX >> (base + 64).saturating_sub(range.end);
        for (output, bits) in bits.iter().enumerate() {
            let bits = word_at(&bits[base / 8..]);
            word &= if pattern >> output & 1 == 1 { bits } else { !bits };
        }
        list.extend((0..word.count_ones()).map(|_| {
            let position = base + word.trailing_zeros() as usize;
            word &= word - 1;
            (position - range.start) as u32
        }));
    }
}

/// The first eight bytes, with zeros for any that are missing.
#[inline(always)]
fn word_at(bytes: &[u8]) -> u64 {
    match bytes.first_chunk() {
        Some(&word) => u64::from_le_bytes(word),
        None => bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    }
}

#[derive(Clone, Copy)]
struct Adder<'a, A> {
    field: A,
    inputs: Rows<'a>,
    width: usize,
}

impl<A: Arithmetic> Adder<'_, A> {
    #[inline(always)]
    fn add_rows<const PREFETCH: bool>(self, list: &[u32], sum: &mut [Vector<A>]) {
        let (batches, rest) = list.as_chunks::<BATCH>();
        for (index, batch) in batches.iter().enumerate() {
            self.add_batch::<BATCH, PREFETCH>(batch, batches.get(index + 1).unwrap_or(batch), sum);
        }
        for &row in rest {
            self.add_batch::<1, false>(&[row], &[row], sum);
        }
    }

    #[inline(always)]
    fn add_batch<const ROWS: usize, const PREFETCH: bool>(
        self,
        batch: &[u32; ROWS],
        upcoming: &[u32; ROWS],
        sum: &mut [Vector<A>],
    ) {
        let Self { field, inputs, width } = self;
        let simd = field.simd();
        let step_bytes = STEP * A::Simd::BYTES;
        let (steps, rest) = sum.split_at_mut(width / step_bytes * STEP);
        for (at, sums) in (0..).step_by(step_bytes).zip(steps.as_chunks_mut::<STEP>().0) {
            let mut totals = *sums;
            for (&row, &upcoming) in batch.iter().zip(upcoming) {
                if PREFETCH {
                    simd.prefetch_lines(
                        inputs.address(upcoming as usize).wrapping_add(at),
                        step_bytes,
                        Cache::L2,
                    );
                }
                let x: [Vector<A>; STEP] =
                    bytemuck::pod_read_unaligned(&inputs.row(row as usize)[at..][..step_bytes]);
                for (total, x) in totals.iter_mut().zip(x) {
                    *total = field.add(*total, x);
                }
            }
            *sums = totals;
        }
        for (at, sum) in (width - width % step_bytes..).step_by(A::Simd::BYTES).zip(rest) {
            let mut total = *sum;
            for (&row, &upcoming) in batch.iter().zip(upcoming) {
                if PREFETCH {
                    simd.prefetch(inputs.address(upcoming as usize).wrapping_add(at), Cache::L2);
                }
                total = field.add(
                    total,
                    load(simd, &inputs.row(row as usize)[at..width.min(at + A::Simd::BYTES)]),
                );
            }
            *sum = total;
        }
    }
}
