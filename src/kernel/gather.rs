//! The sparse kernel: each output is a weighted sum of a few rows, which differ between outputs.

use std::{marker::PhantomData, ptr};

use pulp::NullaryFnOnce;

use super::{
    job::{Fence, Job, Write, fits},
    simd::{Arithmetic, Simd},
    strip::{Carry, Strip, Terms},
};
use crate::Field;

/// A row is assumed to be in cache while it is among about this many of the rows used last.
const REMEMBERED: usize = 1024;
/// Rows are fetched into cache about this many bytes before they are needed.
const LOOKAHEAD: usize = 32 << 10;
/// The most bytes in a step. Clients make row widths a multiple of this, so that no tail is left.
const STEP_BYTES: usize = 256;
/// Rows longer than this are left to the hardware's prefetcher, which does better on them.
const LONG_ROW: usize = 8 << 10;

/// The terms of each output, grouped so that a coefficient of 1 or -1 costs no multiply.
pub(crate) struct Sums<'a> {
    field: Field,
    /// For each output in turn: its scaled, added and subtracted rows.
    inputs: Vec<*const u8>,
    /// One symbol for each scaled row.
    coefficients: Vec<u8>,
    /// For each output: its numbers of scaled, added and subtracted rows, and where its rows end in
    /// `uncached`.
    counts: Vec<[u32; 4]>,
    /// The rows of the output that is being built.
    pending: [Vec<*const u8>; 3],
    /// The rows to prefetch: those not expected to be in cache, in the order of their use.
    uncached: Vec<*const u8>,
    /// A hash table of the latest rows.
    recent: Vec<*const u8>,
    /// Every row in `inputs` and `pending` is borrowed for `'a`, and has at least this many bytes.
    shortest: usize,
    rows: PhantomData<&'a [u8]>,
}

impl<'a> Sums<'a> {
    pub fn new(field: Field) -> Self {
        Self {
            field,
            inputs: Vec::new(),
            coefficients: Vec::new(),
            counts: Vec::new(),
            pending: Default::default(),
            uncached: Vec::new(),
            recent: vec![ptr::null(); REMEMBERED],
            shortest: usize::MAX,
            rows: PhantomData,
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
        let hash = row.addr().wrapping_mul(0x9E37_79B9_7F4A_7C15_u64 as usize)
            >> (usize::BITS - REMEMBERED.ilog2());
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

    /// Forgets every output, including the one that is being built.
    pub fn clear(&mut self) {
        // Every field is named, so that a new one cannot keep a row that `shortest` has forgotten.
        // `recent` may stay, since its rows are only compared.
        let Self {
            inputs,
            coefficients,
            counts,
            pending,
            uncached,
            shortest,
            field: _,
            recent: _,
            rows: _,
        } = self;
        inputs.clear();
        coefficients.clear();
        counts.clear();
        pending.iter_mut().for_each(Vec::clear);
        uncached.clear();
        *shortest = usize::MAX;
    }
}

/// [`Sums`] over `width` columns of their rows.
pub(crate) struct Gather<'a, 'b> {
    pub sums: &'a Sums<'a>,
    pub width: usize,
    pub targets: Targets<'a, 'b>,
    pub write: Write,
}

/// Where the outputs of a [`Gather`] go.
#[cfg_attr(not(feature = "client"), allow(dead_code, reason = "a node needs only `Windows`"))]
pub(crate) enum Targets<'a, 'b> {
    /// The outputs lie one after another in one slice.
    Packed(&'a mut [u8]),
    /// Each output has a separate slice.
    Listed(&'a mut [&'b mut [u8]]),
    /// The same sums are computed for several windows.
    Windows {
        /// Where the first window's columns start in each row.
        offset: usize,
        /// The bytes from a row in one window to the same row in the next.
        stride: usize,
        /// For each window, the outputs, which lie `pitch` bytes apart from `start` on.
        windows: &'a mut [&'b mut [u8]],
        start: usize,
        pitch: usize,
    },
}

impl Targets<'_, '_> {
    /// Where each window's columns start in the inputs.
    #[inline(always)]
    fn offsets(&self) -> impl Iterator<Item = usize> + use<> {
        let (count, offset, stride) = match self {
            Self::Windows { windows, offset, stride, .. } => (windows.len(), *offset, *stride),
            _ => (1, 0, 0),
        };
        (0..count).map(move |window| offset + window * stride)
    }

    #[inline(always)]
    fn row(&mut self, window: usize, output: usize, width: usize) -> &mut [u8] {
        let from_start = match self {
            Self::Packed(bytes) => &mut bytes[output * width..],
            Self::Listed(rows) => &mut *rows[output],
            Self::Windows { windows, start, pitch, .. } => {
                &mut windows[window][*start + output * *pitch..]
            }
        };
        &mut from_start[..width]
    }
}

impl Job for Gather<'_, '_> {
    fn run<A: Arithmetic>(self, field: A) {
        field.vectorize(Gathering(self, field));
    }
}

/// The loop of a gather. Its strips are too short to be worth a call each, so the whole loop runs
/// with the SIMD instructions enabled.
struct Gathering<'a, 'b, A>(Gather<'a, 'b>, A);

impl<A: Arithmetic> NullaryFnOnce for Gathering<'_, '_, A> {
    type Output = ();

    #[inline(always)]
    fn call(self) {
        let Self(Gather { sums, width, mut targets, write }, field) = self;
        if let Targets::Windows { pitch, .. } = targets {
            // Streamed bytes must not be written again before the fence.
            assert!(width <= pitch, "the outputs overlap");
        }
        let _fence = Fence(field.simd(), write);
        let coefficients = sums.coefficients.chunks_exact(size_of::<A::Symbol>());
        let factors: Vec<_> =
            coefficients.map(|symbol| field.factor(bytemuck::pod_read_unaligned(symbol))).collect();
        let uncached = if width <= LONG_ROW { &sums.uncached[..] } else { &[] };
        let lead = LOOKAHEAD / width.max(1024);
        for (window, offset) in targets.offsets().enumerate() {
            assert!(offset.checked_add(width).is_some_and(|end| end <= sums.shortest));
            let mut inputs = &sums.inputs[..];
            let mut factors = &factors[..];
            let mut fetched = 0;
            for (output, counts) in sums.counts.iter().enumerate() {
                let mut next = |count: u32| {
                    inputs.split_off(..count as usize).expect("the counts add up to the inputs")
                };
                let rows = next(counts[0]);
                let signed = [next(counts[1]), next(counts[2])];
                let due = uncached.len().min(lead + counts[3] as usize);
                let upcoming = &uncached[fetched..due];
                fetched = due;
                let terms = Sum {
                    rows,
                    factors: factors.split_off(..rows.len()).expect("one for each scaled row"),
                    signed,
                    upcoming,
                };
                let outputs = [targets.row(window, output, width).as_mut_ptr()];
                let strip =
                    Strip { field, terms, offset, carry: Carry::NONE, outputs, width, write };
                // SAFETY: no input is shorter than `sums.shortest`, which was checked above; the
                // output was just cut to the width; and `_fence` follows.
                unsafe {
                    if const { 8 * A::Simd::BYTES <= STEP_BYTES && fits::<A>(8) } {
                        strip.run::<8>();
                    } else if const { fits::<A>(4) } {
                        strip.run::<4>();
                    } else {
                        strip.run::<2>();
                    }
                }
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
