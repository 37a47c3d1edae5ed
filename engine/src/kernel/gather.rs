//! A decoder's kernel: each output is a weighted sum of a few rows, which differ between outputs.
//!
//! The formulas name their rows by number, so one [`Stage`] serves many *runs*, each on later rows of the
//! same buffers. Nothing is worked out for each row beforehand, and so short rows are as fast as long ones.

use std::ops::Range;

use bytemuck::Zeroable;
use pulp::NullaryFnOnce;

use super::{
    job::{Fence, Job, Write, fits},
    simd::{Arithmetic, Cache, Simd, Vector},
    strip::Columns,
};
use crate::plan::{Operand, Stage};

/// Rows up to this long are prefetched from a later run, and longer ones from further along.
const SHORT_ROW: usize = 1 << 10;
/// That later run is about this many bytes of operands ahead.
const RUN_LOOKAHEAD: usize = 16 << 10;

/// The rows that formulas read from one buffer.
#[derive(Debug, Clone, Copy)]
pub struct Source<'a> {
    /// It starts with the first run's rows.
    pub bytes: &'a [u8],
    /// The rows from one run to the next.
    pub rows: usize,
}

impl Source<'_> {
    /// The same buffer, from so many runs later, if its rows have `width` bytes.
    #[must_use]
    pub fn skip(self, runs: usize, width: usize) -> Self {
        Self { bytes: &self.bytes[runs * self.rows * width..], ..self }
    }
}

/// Some of a stage's formulas, in each of some runs.
pub struct Gather<'a, 'b> {
    /// The formulas.
    pub stage: &'a Stage,
    /// Those that are computed.
    pub formulas: Range<usize>,
    /// The number of runs.
    pub runs: usize,
    /// One for each buffer that the stage names.
    pub sources: &'a [Source<'a>],
    /// The bytes in a row.
    pub width: usize,
    /// A row for each run and formula, with the formula changing fastest.
    pub targets: Targets<'a, 'b>,
    /// How those are written.
    pub write: Write,
}

/// Where the outputs of a gather go.
pub enum Targets<'a, 'b> {
    /// The outputs lie one after another in one slice.
    Packed(&'a mut [u8]),
    /// Each output has a separate slice, and is negated if its flag is set.
    Signed(&'a mut [(&'b mut [u8], bool)]),
}

impl Job for Gather<'_, '_> {
    fn run<A: Arithmetic>(self, field: A) {
        let Some(last_run) = self.runs.checked_sub(1) else { return };
        for (buffer, &used) in self.stage.rows_used().iter().enumerate() {
            let Source { bytes, rows } = self.sources[buffer];
            let end = last_run.saturating_mul(rows).saturating_add(used).saturating_mul(self.width);
            assert!(used == 0 || end <= bytes.len(), "a formula reads past the end of its buffer");
        }
        match self.width / A::Simd::BYTES {
            4.. if const { fits::<A>(4) } => field.vectorize(Gathering::<A, 4>(self, field)),
            _ => field.vectorize(Gathering::<A, 2>(self, field)),
        }
    }
}

/// A gather whose sources have been checked. It goes along its rows `VECTORS` vectors at a time.
struct Gathering<'a, 'b, A, const VECTORS: usize>(Gather<'a, 'b>, A);

impl<A: Arithmetic, const VECTORS: usize> NullaryFnOnce for Gathering<'_, '_, A, VECTORS> {
    type Output = ();

    #[inline(always)]
    fn call(self) {
        let Self(Gather { stage, formulas, runs, sources, width, mut targets, write }, field) =
            self;
        let (simd, bytes) = (field.simd(), A::Simd::BYTES);
        let _fence = Fence(simd, write);
        let runs_ahead = RUN_LOOKAHEAD.div_ceil((stage.terms(formulas.clone()) * width).max(1));
        let start = |source: &Source| Cursor {
            start: source.bytes.as_ptr(),
            lead: match width {
                ..=SHORT_ROW => (runs_ahead * width).wrapping_mul(source.rows),
                _ => SHORT_ROW.min(width / 8),
            },
        };
        let mut cursors: Vec<_> = sources.iter().map(start).collect();
        let mut output = 0;
        for _ in 0..runs {
            for formula in formulas.clone() {
                let (target, is_negated) = match &mut targets {
                    Targets::Packed(all) => (&mut all[output * width..][..width], false),
                    Targets::Signed(all) => (&mut all[output].0[..width], all[output].1),
                };
                output += 1;
                let operands = stage.sorted_operands(formula);
                let sum = Sum { field, operands, cursors: &cursors, width, is_negated };
                let (target, mut at) = (target.as_mut_ptr(), 0);
                // SAFETY: `Gather::run` checked every row of every run, each step ends within `width`, and
                // `_fence` follows. No target is touched twice.
                unsafe {
                    while at + VECTORS * bytes <= width {
                        let columns = Columns::<_, VECTORS> { simd, at, bytes };
                        columns.write(field, target, sum.step(columns), write);
                        at += VECTORS * bytes;
                    }
                    while at < width {
                        let columns = Columns::<_, 1> { simd, at, bytes: bytes.min(width - at) };
                        columns.write(field, target, sum.step(columns), write);
                        at += bytes;
                    }
                }
            }
            for (cursor, source) in cursors.iter_mut().zip(sources) {
                cursor.start = cursor.start.wrapping_add(source.rows.wrapping_mul(width));
            }
        }
    }
}

/// Where the current run starts in a buffer, and how many bytes ahead its rows are prefetched.
struct Cursor {
    start: *const u8,
    lead: usize,
}

/// One formula in one run.
struct Sum<'a, A> {
    field: A,
    /// Those that are scaled, added and subtracted.
    operands: [&'a [Operand]; 3],
    cursors: &'a [Cursor],
    width: usize,
    is_negated: bool,
}

impl<A: Arithmetic> Sum<'_, A> {
    /// # Safety
    /// Every operand has a cursor, from which its row covers the columns.
    #[inline(always)]
    unsafe fn step<const VECTORS: usize>(
        &self,
        columns: Columns<A::Simd, VECTORS>,
    ) -> [Vector<A>; VECTORS] {
        let (field, [scaled, added, subtracted]) = (self.field, self.operands);
        let mut totals = [Vector::<A>::zeroed(); VECTORS];
        if !scaled.is_empty() {
            let (mut sums, mut room) = ([A::Sum::zeroed(); VECTORS], A::BURST);
            for operand in scaled {
                // SAFETY: the caller vouches for every operand.
                let x = unsafe { self.load(operand, columns) };
                let factor = field.factor_of(operand.coefficient);
                if room == 0 {
                    (sums, room) = (field.fold_each(sums), A::BURST);
                }
                room -= 1;
                for v in 0..VECTORS {
                    sums[v] = field.mul_add(sums[v], field.operand(x[v]), &factor);
                }
            }
            totals = field.finish_each(field.fold_each(sums));
        }
        for operand in added {
            // SAFETY: the caller vouches for every operand.
            let x = unsafe { self.load(operand, columns) };
            for v in 0..VECTORS {
                totals[v] = field.add(totals[v], x[v]);
            }
        }
        for operand in subtracted {
            // SAFETY: the caller vouches for every operand.
            let x = unsafe { self.load(operand, columns) };
            for v in 0..VECTORS {
                totals[v] = field.sub(totals[v], x[v]);
            }
        }
        let sign = u32::from(self.is_negated).wrapping_neg();
        for v in 0..VECTORS {
            totals[v] = field.add_signed(Zeroable::zeroed(), totals[v], sign);
        }
        totals
    }

    /// # Safety
    /// As for [`Sum::step`].
    #[inline(always)]
    unsafe fn load<const VECTORS: usize>(
        &self,
        operand: &Operand,
        columns: Columns<A::Simd, VECTORS>,
    ) -> [Vector<A>; VECTORS] {
        // SAFETY: the caller vouches for the cursor and the row.
        unsafe {
            let Cursor { start, lead } = *self.cursors.get_unchecked(operand.buffer as usize);
            let row = start.add(operand.row as usize * self.width);
            let ahead = row.add(columns.at).wrapping_add(lead);
            self.field.prefetch(ahead, VECTORS * A::Simd::BYTES, Cache::L1);
            columns.load(row)
        }
    }
}
