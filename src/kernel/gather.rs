//! Outputs that are each a sum of their own few rows.

use std::{marker::PhantomData, ptr};

use pulp::NullaryFnOnce;

use super::{
    job::{Fence, Job, Write, fits},
    simd::Arithmetic,
    strip::{Carry, Strip, Terms},
};
use crate::Field;

/// A row counts as cached while it is among about this many of the latest.
const REMEMBERED: usize = 256;
/// Rows are fetched into cache about this many bytes before they are needed.
const LOOKAHEAD: usize = 8 << 10;
/// The hardware fetches longer rows than this by itself, and better.
const LONG_ROW: usize = 8 << 10;

/// The terms of such outputs, sorted so that 1 and -1 cost no multiply.
pub(crate) struct Sums<'a> {
    field: Field,
    /// For each output in turn: its scaled, added and subtracted rows.
    inputs: Vec<*const u8>,
    /// One symbol for each scaled row.
    coefficients: Vec<u8>,
    /// For each output, how many rows of the three sorts it has, and where its `uncached` end.
    counts: Vec<[u32; 4]>,
    /// The rows of the output that is being built.
    pending: [Vec<*const u8>; 3],
    /// The rows in the order in which they will have to come from memory.
    uncached: Vec<*const u8>,
    recent: [*const u8; REMEMBERED],
    /// Every row is borrowed, and has at least this many bytes.
    shortest: usize,
    rows: PhantomData<&'a [u8]>,
}

impl<'a> Sums<'a> {
    pub fn new(field: Field) -> Self {
        let (inputs, coefficients, counts, pending, uncached, rows) = Default::default();
        let recent = [ptr::null(); REMEMBERED];
        Self {
            field,
            inputs,
            coefficients,
            counts,
            pending,
            uncached,
            recent,
            shortest: usize::MAX,
            rows,
        }
    }

    pub fn field(&self) -> Field {
        self.field
    }

    /// Adds a term to the output that is being built.
    #[inline]
    pub fn term(&mut self, coefficient: u64, row: &'a [u8]) {
        self.shortest = self.shortest.min(row.len());
        let sort = match coefficient {
            0 => return,
            1 => 1,
            _ if coefficient == self.field.neg(1) => 2,
            _ => {
                self.field.push(&mut self.coefficients, coefficient);
                0
            }
        };
        let row = row.as_ptr();
        self.pending[sort].push(row);
        let hash =
            row.addr().wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (usize::BITS - REMEMBERED.ilog2());
        if std::mem::replace(&mut self.recent[hash], row) != row {
            self.uncached.push(row);
        }
    }

    pub fn end_output(&mut self) {
        let [scaled, added, subtracted] = &self.pending;
        self.counts.push([scaled, added, subtracted, &self.uncached].map(|rows| rows.len() as u32));
        self.pending.iter_mut().for_each(|rows| self.inputs.append(rows));
    }

    pub fn outputs(&self) -> usize {
        self.counts.len()
    }

    pub fn terms(&self) -> usize {
        self.inputs.len()
    }

    pub fn clear(&mut self) {
        self.inputs.clear();
        self.coefficients.clear();
        self.counts.clear();
        self.uncached.clear();
        self.shortest = usize::MAX;
    }
}

/// [`Sums`] over `width` columns of their rows, in each of some windows.
pub(crate) struct Gather<'a, 'b> {
    pub sums: &'a Sums<'a>,
    /// Where the first window's columns start in each row.
    pub offset: usize,
    pub width: usize,
    /// From a row in one window to the same row in the next.
    pub stride: usize,
    /// For each window, the outputs, which lie `pitch` bytes apart from `start` on.
    pub windows: &'a mut [&'b mut [u8]],
    pub start: usize,
    pub pitch: usize,
    pub write: Write,
}

impl Job for Gather<'_, '_> {
    fn run<A: Arithmetic>(self, field: A) {
        field.vectorize(Gathering(self, field));
    }
}

/// Its strips are too short to be launched one by one, so the whole loop has the instructions.
struct Gathering<'a, 'b, A>(Gather<'a, 'b>, A);

impl<A: Arithmetic> NullaryFnOnce for Gathering<'_, '_, A> {
    type Output = ();

    #[inline(always)]
    fn call(self) {
        let Self(Gather { sums, offset, width, stride, windows, start, pitch, write }, field) =
            self;
        let _fence = Fence(field.simd(), write);
        let coefficients = sums.coefficients.chunks_exact(size_of::<A::Symbol>());
        let factors: Vec<_> =
            coefficients.map(|symbol| field.factor(bytemuck::pod_read_unaligned(symbol))).collect();
        let uncached = if width <= LONG_ROW { &sums.uncached[..] } else { &[] };
        let lead = LOOKAHEAD / width.max(256);
        for (window, outputs) in windows.iter_mut().enumerate() {
            let offset = offset + window * stride;
            assert!(offset.checked_add(width).is_some_and(|end| end <= sums.shortest));
            let (mut inputs, mut factors, mut fetched) = (&sums.inputs[..], &factors[..], 0);
            for (output, counts) in sums.counts.iter().enumerate() {
                let mut next = |count: u32| {
                    inputs.split_off(..count as usize).expect("the counts are the inputs'")
                };
                let (rows, signed) = (next(counts[0]), [next(counts[1]), next(counts[2])]);
                let due = uncached.len().min(lead + counts[3] as usize);
                let upcoming = &uncached[fetched..due];
                fetched = due;
                let terms = Sum {
                    rows,
                    factors: factors.split_off(..rows.len()).expect("one for each scaled row"),
                    signed,
                    upcoming,
                };
                let outputs = [outputs[start + output * pitch..][..width].as_mut_ptr()];
                let strip =
                    Strip { field, terms, offset, carry: Carry::NONE, outputs, width, write };
                // SAFETY: no input is shorter than `sums.shortest`, which was checked above; the
                // output was just cut to the width; and `_fence` follows.
                unsafe { if const { fits::<A>(4) } { strip.run::<4>() } else { strip.run::<2>() } }
            }
        }
    }
}

/// One output's terms.
#[derive(Clone, Copy)]
struct Sum<'a, F> {
    rows: &'a [*const u8],
    /// One for each of `rows`.
    factors: &'a [F],
    signed: [&'a [*const u8]; 2],
    upcoming: &'a [*const u8],
}

impl<A: Arithmetic> Terms<A> for Sum<'_, A::Factor> {
    #[inline(always)]
    fn count(&self) -> usize {
        self.rows.len()
    }

    #[inline(always)]
    unsafe fn row(&self, input: usize) -> *const u8 {
        // SAFETY: the input exists.
        unsafe { *self.rows.get_unchecked(input) }
    }

    #[inline(always)]
    unsafe fn factor(&self, _: A, input: usize, _: usize) -> A::Factor {
        // SAFETY: the input exists, and each has a factor.
        unsafe { *self.factors.get_unchecked(input) }
    }

    #[inline(always)]
    fn signed(&self) -> [&[*const u8]; 2] {
        self.signed
    }

    #[inline(always)]
    fn upcoming(&self) -> &[*const u8] {
        self.upcoming
    }
}
