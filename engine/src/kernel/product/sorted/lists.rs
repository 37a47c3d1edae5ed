//! A sorted product on long rows, which are read class by class. A class's sum is held in registers.

use bytemuck::Zeroable;
use pulp::NullaryFnOnce;

use super::{SECOND_ONLY, classify, shares};
use crate::kernel::{
    Product, Write,
    simd::{Arithmetic, Cache, Simd, Vector},
    strip::Columns,
};

/// The most rows that are read at once. A larger class is cut into equal blocks.
const STREAMS: usize = 8;
/// The vectors of a class's sum that are held in registers.
const STEP: usize = 4;
/// Each row is fetched into cache this many bytes before it is needed.
const LOOKAHEAD: usize = 512;
/// With fewer rows, most classes have only one or two.
const FEWEST_ROWS: usize = 512;
/// Classes are read in a random order, which is too slow on shorter rows.
const SHORTEST_ROW: usize = 8 << 10;

pub(super) fn are_faster([rows, outputs, width]: [usize; 3]) -> bool {
    outputs <= 2 && rows >= FEWEST_ROWS && width >= SHORTEST_ROW
}

pub(super) fn run<A: Arithmetic>(job: Product, field: A, count: usize) {
    let Product { inputs, coefficients, first, outputs, write, .. } = job;
    if write != Write::Add {
        outputs.iter_mut().for_each(|output| output.fill(0));
    }
    let is_pair = outputs.len() == 2;
    // A single output is treated as the second of a pair, beside an imagined first output whose
    // coefficients are all 1. A row's ratio is then just its coefficient, and the first output is never
    // computed.
    let classified = (0..count).map(|row| {
        let own = |output: usize| coefficients[output][first + row];
        let (class, factor) = if is_pair { classify(own(0), own(1)) } else { classify(1, own(0)) };
        (class as u16, row as u32, factor)
    });
    let mut classified: Vec<_> = classified.collect();
    classified.sort_unstable();

    let width = outputs[0].len();
    let targets: Vec<_> = outputs.iter_mut().map(|output| output.as_mut_ptr()).collect();
    let mut rows = Vec::with_capacity(STREAMS);
    for members in classified.chunk_by(|a, b| a.0 == b.0) {
        let (unscaled, scaled, ratio) = match members[0].0.into() {
            SECOND_ONLY => (targets[1], targets[0], 0),
            class => (targets[0], targets[targets.len() - 1], shares(class)[1]),
        };
        for some in members.chunks(members.len().div_ceil(members.len().div_ceil(STREAMS))) {
            rows.clear();
            rows.extend(some.iter().map(|&(_, row, own)| {
                (inputs.address(row as usize), field.factor_of(u64::from(own)))
            }));
            let block = Block {
                field,
                rows: &rows,
                ratio: field.factor_of(u64::from(ratio)),
                unscaled,
                scaled,
                width,
            };
            if is_pair {
                field.vectorize(Adding::<A, true>(block));
            } else {
                field.vectorize(Adding::<A, false>(block));
            }
        }
    }
}

/// Some rows of one class. Only [`run`] makes one, from rows and outputs of `width` bytes.
struct Block<'a, A: Arithmetic> {
    field: A,
    rows: &'a [(*const u8, A::Factor)],
    ratio: A::Factor,
    /// The output that gets the rows' sum as it is, if there are two, and the one that gets it times
    /// the ratio.
    unscaled: *mut u8,
    scaled: *mut u8,
    width: usize,
}

struct Adding<'a, A: Arithmetic, const IS_PAIR: bool>(Block<'a, A>);

impl<A: Arithmetic, const IS_PAIR: bool> NullaryFnOnce for Adding<'_, A, IS_PAIR> {
    type Output = ();

    #[inline(always)]
    fn call(self) {
        let (simd, width, bytes) = (self.0.field.simd(), self.0.width, A::Simd::BYTES);
        let mut at = 0;
        // SAFETY: the block's rows and outputs have `width` bytes, and each step ends within those.
        unsafe {
            while at + STEP * bytes <= width {
                self.step(Columns::<_, STEP> { simd, at, bytes });
                at += STEP * bytes;
            }
            while at < width {
                self.step(Columns::<_, 1> { simd, at, bytes: bytes.min(width - at) });
                at += bytes;
            }
        }
    }
}

impl<A: Arithmetic, const IS_PAIR: bool> Adding<'_, A, IS_PAIR> {
    /// # Safety
    /// The rows and the outputs cover the columns.
    #[inline(always)]
    unsafe fn step<const VECTORS: usize>(&self, columns: Columns<A::Simd, VECTORS>) {
        let Block { field, rows, ref ratio, unscaled, scaled, .. } = self.0;
        let mut sums = [Vector::<A>::zeroed(); VECTORS];
        // SAFETY: the caller vouches for the rows and the outputs.
        unsafe {
            for (row, factor) in rows {
                let upcoming = row.wrapping_add(columns.at + LOOKAHEAD);
                columns.simd.prefetch_lines(upcoming, VECTORS * A::Simd::BYTES, Cache::L1);
                for (sum, x) in sums.iter_mut().zip(columns.load(*row)) {
                    *sum = field.add(*sum, if IS_PAIR { field.mul(x, factor) } else { x });
                }
            }
            if IS_PAIR {
                columns.add_to(field, unscaled, sums);
            }
            for sum in &mut sums {
                *sum = field.mul(*sum, ratio);
            }
            columns.add_to(field, scaled, sums);
        }
    }
}
