//! A sorted product on short rows, which are read in the order in which they lie. Each is added to the
//! bucket of its class, and the buckets are multiplied at the end. Four outputs are taken as two pairs,
//! each with a table of buckets.

use std::{array, ops::RangeInclusive};

use bytemuck::Zeroable;
use pulp::NullaryFnOnce;

use super::{CLASSES, classify, shares};
use crate::kernel::{
    Order, Product, Rows,
    job::Job,
    simd::{Arithmetic, CACHE_LINE, Cache, Simd, Vector},
    strip::Columns,
};

/// The vectors of a row that are added in one step.
const STEP: usize = 4;
/// The streams together are fetched into cache this many bytes before they are needed.
const LOOKAHEAD: usize = 4 << 10;
/// With fewer rows, multiplying the buckets costs more than was saved.
const FEWEST_ROWS: usize = 8 * CLASSES;
/// The lengths of row that buckets suit. On longer rows they leave the L2 cache, and on shorter ones
/// finding each row's class takes too large a share of the time.
const WIDTHS: RangeInclusive<usize> = 256..=2048;

pub(super) fn are_faster([rows, outputs, width]: [usize; 3]) -> bool {
    matches!(outputs, 1 | 2 | 4) && rows >= FEWEST_ROWS && WIDTHS.contains(&width)
}

pub(super) fn run<A: Arithmetic>(job: Product, field: A, count: usize) {
    let Product { inputs, coefficients, first, outputs, write, .. } = job;
    let width = outputs[0].len();
    let lists: Vec<_> =
        coefficients[..outputs.len()].iter().map(|list| &list[first..][..count]).collect();
    // An odd number of cache lines keeps the buckets out of each other's cache sets.
    let pitch = (width.div_ceil(CACHE_LINE) | 1) * CACHE_LINE;
    let mut memory = vec![0; outputs.len().div_ceil(2) * CLASSES * pitch + CACHE_LINE];
    let unaligned = memory.as_ptr().addr().wrapping_neg() % CACHE_LINE;
    let buckets = &mut memory[unaligned..];
    let filling = Filling { field, inputs, lists: &lists, width, buckets, pitch };
    match outputs.len() {
        1 => field.vectorize(Filler::<A, 1, false>(filling)),
        2 => field.vectorize(Filler::<A, 1, true>(filling)),
        _ => field.vectorize(Filler::<A, 2, true>(filling)),
    }

    let is_lone = outputs.len() == 1;
    let share = |class, output: usize| if is_lone { class as u8 } else { shares(class)[output] };
    let factors =
        [0, 1].map(|output| (0..CLASSES).map(|class| share(class, output)).collect::<Vec<_>>());
    let coefficients = &factors.each_ref().map(Vec::as_slice);
    for (outputs, bytes) in outputs.chunks_mut(2).zip(memory[unaligned..].chunks(CLASSES * pitch)) {
        let inputs = Rows::Spaced { bytes, pitch, count: CLASSES };
        Product {
            inputs,
            coefficients,
            first: 0,
            outputs,
            write,
            shared: &[],
            order: Order::USUAL,
        }
        .run(field);
    }
}

/// The rows, and the buckets that they are added to. Only [`run`] makes one, so each row has `width`
/// bytes and there is a table of buckets for each pair of outputs.
struct Filling<'a, A> {
    field: A,
    inputs: Rows<'a>,
    /// Each output's coefficients.
    lists: &'a [&'a [u8]],
    width: usize,
    buckets: &'a mut [u8],
    pitch: usize,
}

/// The loop that fills the buckets. Without `HAS_PAIRS` there is one output, and a row's class is its
/// coefficient.
struct Filler<'a, A, const TABLES: usize, const HAS_PAIRS: bool>(Filling<'a, A>);

impl<A: Arithmetic, const TABLES: usize, const HAS_PAIRS: bool> NullaryFnOnce
    for Filler<'_, A, TABLES, HAS_PAIRS>
{
    type Output = ();

    #[inline(always)]
    fn call(self) {
        let Filling { field, inputs, lists, width, buckets, pitch } = self.0;
        let (simd, bytes, buckets) = (field.simd(), A::Simd::BYTES, buckets.as_mut_ptr());
        // The fewer instructions a row takes, the more streams it takes to keep memory busy.
        let streams = if HAS_PAIRS { 2 / TABLES } else { 4 };
        let lead = LOOKAHEAD / streams;
        let count = lists[0].len();
        // As locals of one known length, the lists need no reloading and no bounds checks.
        let lists: [_; TABLES] = array::from_fn(|table| {
            [0, usize::from(HAS_PAIRS)].map(|output| &lists[2 * table + output][..count])
        });
        let depth = count.div_ceil(streams) | 1;
        for turn in 0..depth {
            let mut index = turn;
            while index < count {
                let mut targets = [(buckets, A::Factor::zeroed()); TABLES];
                for (table, target) in targets.iter_mut().enumerate() {
                    let own = |output: usize| lists[table][output][index];
                    let (class, factor) =
                        if HAS_PAIRS { classify(own(0), own(1)) } else { (own(0).into(), 1) };
                    *target = (
                        buckets.wrapping_add((table * CLASSES + class) * pitch),
                        field.factor_of(u64::from(factor)),
                    );
                }
                let (row, mut at) = (inputs.address(index), 0);
                // SAFETY: the row has `width` bytes, and so has each bucket, since a class is below
                // `CLASSES`. Each step ends within those bytes.
                unsafe {
                    while at + STEP * bytes <= width {
                        simd.prefetch_lines(row.wrapping_add(at + lead), STEP * bytes, Cache::L1);
                        Self::step(field, Columns::<_, STEP> { simd, at, bytes }, row, &targets);
                        at += STEP * bytes;
                    }
                    while at < width {
                        let bytes = bytes.min(width - at);
                        Self::step(field, Columns::<_, 1> { simd, at, bytes }, row, &targets);
                        at += bytes;
                    }
                }
                index += depth;
            }
        }
    }
}

impl<A: Arithmetic, const TABLES: usize, const HAS_PAIRS: bool> Filler<'_, A, TABLES, HAS_PAIRS> {
    /// # Safety
    /// The row and the buckets cover the columns.
    #[inline(always)]
    unsafe fn step<const VECTORS: usize>(
        field: A,
        columns: Columns<A::Simd, VECTORS>,
        row: *const u8,
        targets: &[(*mut u8, A::Factor); TABLES],
    ) {
        // SAFETY: the caller vouches for the row and the buckets.
        unsafe {
            let vectors: [Vector<A>; VECTORS] = columns.load(row);
            for (v, x) in vectors.into_iter().enumerate() {
                let column = Columns::<_, 1> {
                    simd: columns.simd,
                    at: columns.at + v * A::Simd::BYTES,
                    bytes: columns.bytes,
                };
                for (bucket, factor) in targets {
                    column.add_to(
                        field,
                        *bucket,
                        [if HAS_PAIRS { field.mul(x, factor) } else { x }],
                    );
                }
            }
        }
    }
}
