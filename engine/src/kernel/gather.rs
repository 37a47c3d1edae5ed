//! The sparse kernel: each output is a weighted sum of a few rows, which differ between outputs.

use std::{cell::Cell, marker::PhantomData, mem, ptr};

use pulp::NullaryFnOnce;

use super::{
    Order,
    job::{Fence, Job, Write, fits},
    simd::{Arithmetic, Cache, Simd},
    strip::{Carry, Strip, Terms},
};
use crate::{Field, field::FieldExt};

/// A row that is among about this many of the latest is taken to be still in cache, and is not
/// prefetched again.
const REMEMBERED: usize = 1024;
/// Rows are fetched into cache about this many bytes before they are needed.
const LOOKAHEAD: usize = 32 << 10;
/// The most bytes in a step. Clients make the width of any longer row a multiple of this, so that no
/// tail is left.
const STEP_BYTES: usize = 256;
/// Rows up to this long end before the hardware's prefetcher has found them.
const SHORT_ROW: usize = 1 << 10;
/// Rows longer than this are not worth fetching whole before they are needed.
const LONG_ROW: usize = 8 << 10;
const LONG_ROW_LOOKAHEAD: usize = 1 << 10;
/// In [`Pace::Streams`], outputs take turns in teams. A team is closed once it has this many outputs, or
/// this many rows that are not in cache.
const STREAMS: usize = 8;
/// A team's rows are fetched into cache this many bytes before they are needed.
const STREAM_LOOKAHEAD: usize = 512;

/// The terms of each output, grouped so that a coefficient of 1 or -1 costs no multiply.
pub struct Sums<'a> {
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
    /// A list with no outputs.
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

    pub(crate) fn field(&self) -> Field {
        self.field
    }

    /// Adds a term to the output that is being built.
    #[inline]
    pub fn term(&mut self, coefficient: u64, row: &'a [u8]) {
        self.push(coefficient, row.as_ptr(), row.len());
    }

    /// Like [`Sums::term`], for a row that is filled anew before each gather.
    #[inline]
    pub(crate) fn changing_term(&mut self, coefficient: u64, row: &'a [Cell<u8>]) {
        self.push(coefficient, row.as_ptr().cast(), row.len());
    }

    #[inline]
    fn push(&mut self, coefficient: u64, row: *const u8, bytes: usize) {
        self.shortest = self.shortest.min(bytes);
        let sort = match coefficient {
            0 => return,
            1 => 1,
            _ if coefficient == self.field.neg(1) => 2,
            _ => {
                self.field.push(&mut self.coefficients, coefficient);
                0
            }
        };
        self.pending[sort].push(row);
        let hash = row.addr().wrapping_mul(0x9E37_79B9_7F4A_7C15_u64 as usize)
            >> (usize::BITS - REMEMBERED.ilog2());
        if mem::replace(&mut self.recent[hash], row) != row {
            self.uncached.push(row);
        }
    }

    /// Finishes the output that is being built, and starts the next.
    pub fn end_output(&mut self) {
        let [scaled, added, subtracted] = &self.pending;
        self.counts.push([scaled, added, subtracted, &self.uncached].map(|rows| rows.len() as u32));
        self.pending.iter_mut().for_each(|rows| self.inputs.append(rows));
    }

    pub(crate) fn outputs(&self) -> usize {
        self.counts.len()
    }

    pub(crate) fn terms(&self) -> usize {
        self.inputs.len()
    }

    /// Forgets every output, including the one that is being built.
    pub fn clear(&mut self) {
        // The pattern names every field, so that whoever adds one must decide whether to clear it. A row
        // that stayed after `shortest` was reset could be read past its end. `recent` may stay, since
        // its rows are only compared.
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
    pub order: Order,
}

/// Where the outputs of a gather go.
pub enum Targets<'a, 'b> {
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
        /// Where the first output starts in each window.
        start: usize,
        /// The bytes from one output to the next.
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

    /// Replaces `starts` by those of a window's outputs, which have `width` bytes and do not overlap.
    fn list(&mut self, window: usize, count: usize, width: usize, starts: &mut Vec<*mut u8>) {
        starts.clear();
        let (bytes, pitch) = match self {
            Self::Listed(rows) => {
                return starts
                    .extend(rows[..count].iter_mut().map(|row| row[..width].as_mut_ptr()));
            }
            Self::Packed(bytes) => (&mut **bytes, width),
            Self::Windows { windows, start, pitch, .. } => (&mut windows[window][*start..], *pitch),
        };
        // Streamed bytes must not be written again before the fence.
        assert!(width <= pitch, "the outputs overlap");
        let rows = bytes.chunks_mut(pitch.max(1)).take(count);
        starts.extend(rows.map(|row| row[..width].as_mut_ptr()));
        assert!(starts.len() == count || width == 0, "an output has no room");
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
        let Self(Gather { sums, width, mut targets, write, order }, field) = self;
        let _fence = Fence(field.simd(), write);
        let coefficients = sums.coefficients.chunks_exact(size_of::<A::Symbol>());
        let factors: Vec<_> =
            coefficients.map(|symbol| field.factor(bytemuck::pod_read_unaligned(symbol))).collect();
        let turns = sums.in_turns(&factors, Pace::new(order, width));
        let mut outputs = Vec::new();
        for (window, offset) in targets.offsets().enumerate() {
            assert!(offset.checked_add(width).is_some_and(|end| end <= sums.shortest));
            targets.list(window, sums.outputs(), width, &mut outputs);
            let mut first = 0;
            for together in turns.split_inclusive(|sum| sum.is_last) {
                let span = if together.len() == 1 { width.max(1) } else { STEP_BYTES };
                let mut at = 0;
                while at < width {
                    for (&terms, output) in together.iter().zip(&outputs[first..]) {
                        let strip = Strip {
                            field,
                            terms,
                            offset: offset + at,
                            carry: Carry::NONE,
                            outputs: [output.wrapping_add(at)],
                            width: span.min(width - at),
                            writes: [write],
                        };
                        // SAFETY: no input is shorter than `sums.shortest`, which was checked above;
                        // `list` gave outputs of the full width; and `_fence` follows.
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
                    at += span;
                }
                first += together.len();
            }
        }
    }
}

/// How a gather gets its rows from memory.
#[derive(Clone, Copy)]
enum Pace {
    /// Several outputs take turns, a step each, so that about [`STREAMS`] rows are read at once.
    Streams,
    /// One output at a time, while the rows that are needed this many rows later are prefetched.
    RowsAhead(usize),
    /// One output at a time, with each of its rows prefetched this many bytes ahead. That suits long
    /// sums whose rows have left the nearest caches.
    BytesAhead(usize),
    /// One output at a time, which leaves prefetching to the hardware.
    Plain,
}

impl Pace {
    fn new(order: Order, width: usize) -> Self {
        match order {
            Order::Streams if width > SHORT_ROW => Self::Streams,
            // What is prefetched past the end of a row is wasted, so shorter rows get a shorter lead.
            Order::Prefetched if width > LONG_ROW => Self::BytesAhead(LONG_ROW_LOOKAHEAD),
            Order::Prefetched => Self::BytesAhead(STEP_BYTES),
            Order::Sorted => Self::Plain,
            Order::Sequential if width > LONG_ROW => Self::Plain,
            _ => Self::RowsAhead((LOOKAHEAD / width.max(SHORT_ROW)).max(1)),
        }
    }
}

impl Sums<'_> {
    /// Each output's terms, with what it prefetches and which outputs it takes turns with.
    fn in_turns<'s, F>(&'s self, mut factors: &'s [F], pace: Pace) -> Vec<Sum<'s, F>> {
        let mut inputs = &self.inputs[..];
        let (mut fetched, mut turn_start) = (0, [0; 2]);
        let mut all = Vec::with_capacity(self.counts.len());
        for (output, counts) in self.counts.iter().enumerate() {
            let [scaled, added, subtracted, used] = counts.map(|count| count as usize);
            let own = inputs.split_off(..scaled + added + subtracted).expect("the counts add up");
            let (rows, signed) = own.split_at(scaled);
            let mut until = |due: usize| &self.uncached[mem::replace(&mut fetched, due)..due];
            let (upcoming, lead, is_last) = match pace {
                Pace::Streams => {
                    let is_full =
                        used - turn_start[0] >= STREAMS || output + 1 - turn_start[1] >= STREAMS;
                    (until(used), STREAM_LOOKAHEAD, is_full)
                }
                Pace::RowsAhead(rows) => (until(self.uncached.len().min(used + rows)), 0, true),
                Pace::BytesAhead(lead) => (signed, lead, true),
                Pace::Plain => (&[][..], 0, true),
            };
            all.push(Sum {
                rows,
                factors: factors.split_off(..rows.len()).expect("one for each scaled row"),
                signed: signed.split_at(added).into(),
                upcoming,
                lead,
                prefetches_own: matches!(pace, Pace::BytesAhead(_)),
                is_last,
            });
            if is_last {
                turn_start = [used, output + 1];
            }
        }
        all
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
    /// How many bytes ahead of the step the `upcoming` rows are prefetched.
    lead: usize,
    /// Whether the scaled rows are prefetched that far ahead too.
    prefetches_own: bool,
    /// Whether this is the last of the outputs that take turns with one another.
    is_last: bool,
}

impl<A: Arithmetic> Terms<A> for Sum<'_, A::Factor> {
    #[inline(always)]
    unsafe fn prefetch(&self, simd: A::Simd, input: usize, at: usize, step: usize) {
        if self.prefetches_own {
            // SAFETY: the input exists.
            let row = unsafe { Terms::<A>::row(self, input) };
            simd.prefetch_lines(row.wrapping_add(at + self.lead), step, Cache::L1);
        }
    }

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
    fn upcoming(&self) -> (&[*const u8], usize) {
        (self.upcoming, self.lead)
    }
}
