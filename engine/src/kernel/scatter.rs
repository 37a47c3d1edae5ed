//! Adds each row to the sums of its bin, in each of some tables:
//!
//! ```text
//! for row in rows: for table in tables: for sum in table.sums:
//!     table[bin of row][sum] += coefficient[sum][row] * row
//! ```
//!
//! The rows are read once and in order, and the sums at random. So the additions for some rows are
//! first listed, without a branch, and the list then tells which sums to fetch into cache.

use std::{ops::Range, ptr};

use bytemuck::{Pod, Zeroable};
use pulp::NullaryFnOnce;

use super::{
    Rows,
    job::Job,
    simd::{Arithmetic, Cache, Simd},
    strip::Columns,
};

/// About this many additions are listed at a time.
const LISTED: usize = 2048;
/// The vectors that are added in one step.
const STEP: usize = 4;
/// A sum is fetched into cache about this many bytes before it is added to.
const SUM_LOOKAHEAD: usize = 2 << 10;
/// A row is fetched this many bytes ahead. That is further, since it comes from main memory.
const ROW_LOOKAHEAD: usize = 8 << 10;

pub(crate) struct Scatter<'a> {
    pub inputs: Rows<'a>,
    /// The bytes of each row that are added.
    pub width: usize,
    pub tables: Vec<Table<'a>>,
    /// The bytes from one sum of a table to the next.
    pub pitch: usize,
    /// The index of input row 0 in every list of coefficients.
    pub first: usize,
    /// Whether the coefficients are symbols. Otherwise they are bits, least significant first.
    pub multiplies: bool,
}

pub(crate) struct Table<'a> {
    /// The bin of each row.
    pub bins: &'a [u32],
    /// For each of a bin's sums, a coefficient for every row.
    pub coefficients: &'a [&'a [u8]],
    /// The memory of the sums: bin by bin, and within a bin sum by sum.
    pub sums: &'a mut [u8],
}

/// `sum += coefficient * row`
#[derive(Clone, Copy)]
struct Addition<S> {
    row: *const u8,
    sum: *mut u8,
    coefficient: S,
}

impl Job for Scatter<'_> {
    fn run<A: Arithmetic>(mut self, field: A) {
        let count = self.inputs.checked_count(self.width);
        for Table { bins, coefficients, sums } in &self.tables {
            let Some(&last_bin) = bins[..count].iter().max() else { return };
            let used = (last_bin as usize + 1).saturating_mul(coefficients.len());
            let end = used.saturating_sub(1).saturating_mul(self.pitch).saturating_add(self.width);
            assert!(end <= sums.len(), "a bin lies past the end of its table");
        }
        let for_each_row: usize = self.tables.iter().map(|table| table.coefficients.len()).sum();
        let step = LISTED.div_ceil(for_each_row.max(1));
        let blank =
            Addition { row: ptr::null(), sum: ptr::null_mut(), coefficient: A::Symbol::zeroed() };
        let mut list = vec![blank; step.min(count) * for_each_row];
        for start in (0..count).step_by(step) {
            let listed = self.list(start..count.min(start + step), &mut list);
            let (list, width) = (&list[..listed], self.width);
            if self.multiplies {
                field.vectorize(Additions::<A, true> { field, list, width });
            } else {
                field.vectorize(Additions::<A, false> { field, list, width });
            }
        }
    }
}

impl Scatter<'_> {
    /// Lists the additions of these rows, and gives their number.
    fn list<S: Pod>(&mut self, rows: Range<usize>, list: &mut [Addition<S>]) -> usize {
        let tables: Vec<_> = (self.tables.iter_mut())
            .map(|table| (table.bins, table.coefficients, table.sums.as_mut_ptr()))
            .collect();
        let Self { inputs, pitch, first, multiplies, .. } = *self;
        let mut listed = 0;
        for index in rows {
            let (row, place) = (inputs.address(index), first + index);
            for &(bins, coefficients, sums) in &tables {
                let mut sum = sums.wrapping_add(bins[index] as usize * coefficients.len() * pitch);
                for coefficients in coefficients {
                    let addition = &mut list[listed];
                    (addition.row, addition.sum) = (row, sum);
                    if multiplies {
                        let symbol = &coefficients[place * size_of::<S>()..][..size_of::<S>()];
                        addition.coefficient = bytemuck::pod_read_unaligned(symbol);
                        listed += 1;
                    } else {
                        listed += usize::from(coefficients[place / 8] >> (place % 8) & 1);
                    }
                    sum = sum.wrapping_add(pitch);
                }
            }
        }
        listed
    }
}

/// Only [`Scatter::run`] makes one, with rows and sums that it has checked to have `width` bytes.
struct Additions<'a, A: Arithmetic, const MULTIPLIES: bool> {
    field: A,
    list: &'a [Addition<A::Symbol>],
    width: usize,
}

impl<A: Arithmetic, const MULTIPLIES: bool> NullaryFnOnce for Additions<'_, A, MULTIPLIES> {
    type Output = ();

    #[inline(always)]
    fn call(self) {
        let Self { field, list, width } = self;
        let (simd, bytes) = (field.simd(), A::Simd::BYTES);
        let [sum_lead, row_lead] =
            [SUM_LOOKAHEAD, ROW_LOOKAHEAD].map(|ahead| ahead.div_ceil(width.max(1)));
        for (index, addition) in list.iter().enumerate() {
            let next_sum = list.get(index + sum_lead).unwrap_or(addition).sum;
            let next_row = list.get(index + row_lead).unwrap_or(addition).row;
            let factor = field.factor(addition.coefficient);
            let mut at = 0;
            // SAFETY: the row and the sum have `width` bytes, and each step ends within those.
            unsafe {
                while at + STEP * bytes <= width {
                    simd.prefetch_lines(next_sum.wrapping_add(at), STEP * bytes, Cache::L1);
                    simd.prefetch_lines(next_row.wrapping_add(at), STEP * bytes, Cache::L2);
                    self.step(Columns::<_, STEP> { simd, at, bytes }, addition, &factor);
                    at += STEP * bytes;
                }
                while at < width {
                    simd.prefetch(next_sum.wrapping_add(at), Cache::L1);
                    let bytes = bytes.min(width - at);
                    self.step(Columns::<_, 1> { simd, at, bytes }, addition, &factor);
                    at += bytes;
                }
            }
        }
    }
}

impl<A: Arithmetic, const MULTIPLIES: bool> Additions<'_, A, MULTIPLIES> {
    /// # Safety
    /// The addition's row and sum cover the columns.
    #[inline(always)]
    unsafe fn step<const VECTORS: usize>(
        &self,
        columns: Columns<A::Simd, VECTORS>,
        addition: &Addition<A::Symbol>,
        factor: &A::Factor,
    ) {
        // SAFETY: the caller vouches for the row and the sum.
        unsafe {
            let mut terms = columns.load(addition.row);
            if MULTIPLIES {
                for term in &mut terms {
                    *term = self.field.mul(*term, factor);
                }
            }
            columns.add_to(self.field, addition.sum, terms);
        }
    }
}
