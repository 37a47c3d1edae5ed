//! One or two outputs, where skipping a short row is slower than reading it: every row is read, in
//! several streams, and a mask turns it to zeros for an output that does not want it.

use std::array;

use bytemuck::Zeroable;
use pulp::NullaryFnOnce;

use super::{Select, add_into, load};
use crate::kernel::{
    Order, Rows,
    simd::{Arithmetic, Cache, Simd, Vector},
};

/// The vectors of each sum that are held in registers while a row of every stream goes by.
const STEP: usize = 4;
const STREAMS: usize = 8;
/// Each stream is fetched into cache this many bytes before it is needed.
const LOOKAHEAD: usize = 512;
/// With one output, skipping pays from rows this long. Two outputs skip half as many rows.
const WORTH_SKIPPING: usize = 2 << 10;

/// Whether masks beat lists.
pub(super) fn are_faster(order: Order, outputs: usize, width: usize) -> bool {
    matches!(order, Order::Streams | Order::Sequential)
        && outputs <= 2
        && width < WORTH_SKIPPING * outputs
}

pub(super) fn run<A: Arithmetic>(job: Select, field: A, count: usize) {
    match *job.bits {
        [only] => field.vectorize(Masking { bits: [only], job, field, count }),
        [first, second] => field.vectorize(Masking { bits: [first, second], job, field, count }),
        _ => unreachable!("masks serve one or two outputs"),
    }
}

struct Masking<'a, 'b, A, const OUTPUTS: usize> {
    bits: [&'a [u8]; OUTPUTS],
    job: Select<'a, 'b>,
    field: A,
    count: usize,
}

impl<A: Arithmetic, const OUTPUTS: usize> NullaryFnOnce for Masking<'_, '_, A, OUTPUTS> {
    type Output = ();

    #[inline(always)]
    fn call(self) {
        let Self { bits, job: Select { inputs, first, outputs, .. }, field, count } = self;
        let width = outputs[0].len();
        let adder = Adder { field, inputs, bits, first, width };
        let mut sums = vec![[Vector::<A>::zeroed(); OUTPUTS]; width.div_ceil(A::Simd::BYTES)];
        // An odd distance keeps the streams out of each other's cache sets.
        let depth = (count / STREAMS).checked_sub(1).map_or(0, |less| less | 1);
        for row in 0..depth {
            adder.add_rows::<STREAMS>(array::from_fn(|stream| stream * depth + row), &mut sums);
        }
        for row in STREAMS * depth..count {
            adder.add_rows([row], &mut sums);
        }
        for (index, output) in outputs.iter_mut().enumerate() {
            add_into(field, &sums.iter().map(|sums| sums[index]).collect::<Vec<_>>(), output);
        }
    }
}

#[derive(Clone, Copy)]
struct Adder<'a, A, const OUTPUTS: usize> {
    field: A,
    inputs: Rows<'a>,
    bits: [&'a [u8]; OUTPUTS],
    first: usize,
    width: usize,
}

impl<A: Arithmetic, const OUTPUTS: usize> Adder<'_, A, OUTPUTS> {
    #[inline(always)]
    fn add_rows<const ROWS: usize>(self, rows: [usize; ROWS], sums: &mut [[Vector<A>; OUTPUTS]]) {
        let Self { field, inputs, bits, first, width } = self;
        let mut masked = [(&[][..], [0; OUTPUTS]); ROWS];
        for ((bytes, masks), row) in masked.iter_mut().zip(rows) {
            *bytes = &inputs.row(row)[..width];
            let bit = first + row;
            *masks = bits.map(|bits| u32::from(bits[bit / 8] >> (bit % 8) & 1).wrapping_neg());
        }
        let step_bytes = STEP * A::Simd::BYTES;
        let (steps, rest) = sums.split_at_mut(width / step_bytes * STEP);
        for (at, sums) in (0..).step_by(step_bytes).zip(steps.as_chunks_mut::<STEP>().0) {
            let mut totals = *sums;
            for &(bytes, masks) in &masked {
                let upcoming = bytes.as_ptr().wrapping_add(at + LOOKAHEAD);
                field.simd().prefetch_lines(upcoming, step_bytes, Cache::L2);
                let x: [Vector<A>; STEP] = bytemuck::pod_read_unaligned(&bytes[at..][..step_bytes]);
                for (totals, x) in totals.iter_mut().zip(x) {
                    self.add_masked(totals, x, masks);
                }
            }
            *sums = totals;
        }
        for (at, sums) in (width - width % step_bytes..).step_by(A::Simd::BYTES).zip(rest) {
            for &(bytes, masks) in &masked {
                let x = load(field.simd(), &bytes[at..width.min(at + A::Simd::BYTES)]);
                self.add_masked(sums, x, masks);
            }
        }
    }

    #[inline(always)]
    fn add_masked(self, sums: &mut [Vector<A>; OUTPUTS], x: Vector<A>, masks: [u32; OUTPUTS]) {
        let simd = self.field.simd();
        for (sum, mask) in sums.iter_mut().zip(masks) {
            *sum = self.field.add(*sum, simd.and(x, simd.splat32(mask)));
        }
    }
}
