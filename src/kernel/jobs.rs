//! The two things that a kernel does. Each checks its lengths, then runs [`Strip`]s unchecked.

use super::{
    simd::{Arithmetic, Simd},
    strip::Strip,
};
use crate::Field;

/// What happens to an output.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Write {
    /// It is overwritten, and left in cache.
    Replace,
    /// It is overwritten past the caches, because nothing will read it soon.
    Stream,
    /// The result is added to it.
    Add,
}

/// Work that can run with any field's arithmetic on any instruction set.
pub(super) trait Job {
    fn run<A: Arithmetic>(self, field: A);
}

/// A matrix times rows: every output is a sum over all the inputs.
pub(crate) struct Product<'a, 'b> {
    /// Rows at least as long as the outputs.
    pub inputs: &'a [&'a [u8]],
    /// Rows that the next call will read.
    pub upcoming: &'a [&'a [u8]],
    /// For each output, its coefficients as symbols, of which the inputs' start at `first`.
    pub coefficients: &'a [&'a [u8]],
    pub first: usize,
    /// Rows of one length.
    pub outputs: &'a mut [&'b mut [u8]],
    pub write: Write,
}

impl Product<'_, '_> {
    /// Computes the next `OUTPUTS` outputs, while fetching a share of the upcoming rows.
    fn take<A: Arithmetic, const OUTPUTS: usize>(&mut self, field: A) {
        let share = self.upcoming.len().div_ceil(self.outputs.len().div_ceil(OUTPUTS));
        let upcoming = self.upcoming.split_off(..share).expect("a share is a part");
        let coefficients = self.coefficients.split_off(..OUTPUTS).expect("a row for each output");
        let outputs = self.outputs.split_off_mut(..OUTPUTS).expect("the caller counted");
        let outputs = outputs.first_chunk_mut::<OUTPUTS>().expect("just split off");

        let (symbol, width) = (size_of::<A::Symbol>(), outputs[0].len());
        assert!(outputs.iter().all(|output| output.len() == width));
        assert!(self.inputs.iter().fold(true, |long, input| long & (input.len() >= width)));
        let coefficients = std::array::from_fn(|output| {
            &coefficients[output][self.first * symbol..][..self.inputs.len() * symbol]
        });
        let (scaled, write) = (self.inputs, self.write);
        let outputs = outputs.each_mut().map(|output| &mut **output);
        field.vectorize(
            #[inline(always)]
            move || {
                let (added, subtracted) = (&[][..], &[][..]);
                let strip = Strip {
                    scaled,
                    coefficients,
                    added,
                    subtracted,
                    upcoming,
                    offset: 0,
                    outputs,
                    write,
                };
                // SAFETY: every length was checked above, and `Product::run` fences.
                unsafe { strip.run(field) }
            },
        );
    }
}

impl Job for Product<'_, '_> {
    fn run<A: Arithmetic>(mut self, field: A) {
        let _fence = Fence(field.simd(), self.write);
        loop {
            match self.outputs.len() {
                0 => break,
                1 => self.take::<A, 1>(field),
                2 | 3 => self.take::<A, 2>(field),
                _ => self.take::<A, 4>(field),
            }
        }
    }
}

/// Outputs that are each a sum of their own few rows, sorted so that 1 and -1 cost no multiply.
pub(crate) struct Sums<'a> {
    field: Field,
    /// For each output in turn: its scaled, added and subtracted rows.
    inputs: Vec<&'a [u8]>,
    /// One symbol for each scaled row.
    coefficients: Vec<u8>,
    /// For each output, how many rows of the three sorts it has.
    counts: Vec<[u32; 3]>,
    /// The rows of the output that is being built.
    pending: [Vec<&'a [u8]>; 3],
    shortest: usize,
}

impl<'a> Sums<'a> {
    pub fn new(field: Field) -> Self {
        let (inputs, coefficients, counts, pending) = Default::default();
        Self { field, inputs, coefficients, counts, pending, shortest: usize::MAX }
    }

    pub fn field(&self) -> Field {
        self.field
    }

    /// Adds a term to the output that is being built.
    #[inline]
    pub fn term(&mut self, coefficient: u64, row: &'a [u8]) {
        self.shortest = self.shortest.min(row.len());
        match coefficient {
            0 => {}
            1 => self.pending[1].push(row),
            _ if coefficient == self.field.neg(1) => self.pending[2].push(row),
            _ => {
                self.field.push(&mut self.coefficients, coefficient);
                self.pending[0].push(row);
            }
        }
    }

    pub fn end_output(&mut self) {
        self.counts.push(self.pending.each_ref().map(|rows| rows.len() as u32));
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
        self.shortest = usize::MAX;
    }
}

/// [`Sums`] over `width` columns of their rows, from `offset` on.
pub(crate) struct Gather<'a> {
    pub sums: &'a Sums<'a>,
    pub offset: usize,
    pub width: usize,
    /// The outputs, `pitch` bytes apart.
    pub outputs: &'a mut [u8],
    pub pitch: usize,
    pub write: Write,
}

impl Job for Gather<'_> {
    fn run<A: Arithmetic>(self, field: A) {
        let Self { sums, offset, width, outputs, pitch, write } = self;
        assert!(offset.checked_add(width).is_some_and(|end| end <= sums.shortest));
        let _fence = Fence(field.simd(), write);
        let lookahead = crate::knob("LOOK", 8192).div_ceil(width.max(256));
        field.vectorize(
            #[inline(always)]
            move || {
                let (mut inputs, mut coefficients) = (&sums.inputs[..], &sums.coefficients[..]);
                for (output, counts) in sums.counts.iter().enumerate() {
                    let upcoming = inputs.get(lookahead..).unwrap_or_default();
                    let (scaled, added, subtracted, own);
                    (scaled, inputs) = inputs.split_at(counts[0] as usize);
                    (added, inputs) = inputs.split_at(counts[1] as usize);
                    (subtracted, inputs) = inputs.split_at(counts[2] as usize);
                    (own, coefficients) =
                        coefficients.split_at(scaled.len() * size_of::<A::Symbol>());
                    let strip = Strip {
                        scaled,
                        coefficients: [own],
                        added,
                        subtracted,
                        upcoming,
                        offset,
                        outputs: [&mut outputs[output * pitch..][..width]],
                        write,
                    };
                    // SAFETY: no input is shorter than `sums.shortest`, which was checked above;
                    // `own` has a symbol for each scaled input; and `_fence` follows.
                    unsafe { strip.run(field) }
                }
            },
        );
    }
}

/// Fences streamed stores when dropped, so on a panic too.
struct Fence<S: Simd>(S, Write);

impl<S: Simd> Drop for Fence<S> {
    fn drop(&mut self) {
        if self.1 == Write::Stream {
            self.0.fence();
        }
    }
}
