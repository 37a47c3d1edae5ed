//! A matrix times rows. [`Passes`] shares the rows out among passes, and each pass is one strip for
//! as many outputs as fit in registers.

mod block;
#[cfg(target_arch = "x86_64")]
pub(super) mod paired;
mod row_by_row;
pub(super) mod sorted;
mod sweep;

use std::array;

use super::{
    Order, Rows,
    job::{Fence, Job, Write, fits},
    passes::{PassRows, Passes},
    simd::{Arithmetic, Simd},
    strip::{Carry, Strip},
};

/// Every output is a sum over all the inputs.
pub(crate) struct Product<'a, 'b> {
    pub inputs: Rows<'a>,
    /// For each output, its coefficients as symbols. Input `i` has the one at index `first + i`.
    pub coefficients: &'a [&'a [u8]],
    pub first: usize,
    /// These all have the same length.
    pub outputs: &'a mut [&'b mut [u8]],
    pub write: Write,
    /// The last outputs may be ones that other products add to as well, and those are never streamed.
    /// This has an entry for each of them, which is true if an earlier product has written to it. Such
    /// an output is added to, whatever `write` says.
    pub shared: &'a [bool],
    pub order: Order,
}

impl Job for Product<'_, '_> {
    fn run<A: Arithmetic>(mut self, field: A) {
        let Some(width) = self.outputs.first().map(|output| output.len()) else { return };
        let (count, height) = (self.checked_count::<A>(), self.outputs.len());
        // Only GF(2^8) has so few coefficients that many rows share one.
        if const { size_of::<A::Symbol>() == 1 && !cfg!(target_family = "wasm") }
            && self.order == Order::Sorted
            && self.shared.is_empty()
        {
            let Some(unsuited) = sorted::run(self, field, count) else { return };
            self = unsuited;
        }
        let _fence = Fence(field.simd(), self.write);

        let pitch = match self.inputs {
            // Sweeps make only a node faster, and their code would enlarge a browser's download.
            Rows::Spaced { pitch, .. } if !cfg!(target_family = "wasm") => Some(pitch),
            _ => None,
        };
        if let (Order::Sequential, Some(pitch)) = (self.order, pitch)
            // SAFETY: every length was checked above, and `_fence` follows.
            && unsafe { row_by_row::try_run(&mut self, field, (count, pitch)) }
        {
            return;
        }
        let plan = Passes::new::<A>(self.order, pitch, count, height);
        let passes = plan.count(count);
        let vectors = if passes > 1 { width.div_ceil(A::Simd::BYTES) } else { 0 };
        let mut carried = Vec::<A::Sum>::with_capacity(vectors * height);
        let fetches_next = matches!(plan, Passes::Neighbours { fetches_next: true, .. });
        let mut unfolded = 0;
        for index in 0..passes {
            let (pass, mut start) = (plan.pass(index, count), 0);
            let (resume, suspend) = (index > 0, index + 1 < passes);
            let next_rows = if suspend { plan.pass(index + 1, count).band.rows() } else { 0 };
            unfolded += pass.band.rows();
            let folds = !suspend || unfolded + next_rows > A::BURST;
            unfolded *= usize::from(!folds);
            while start < height {
                let sums = carried.as_mut_ptr().wrapping_add(start * vectors);
                // Only the first group of outputs prefetches, since the others read the same bytes.
                let rows_to_fetch = if fetches_next && start == 0 { next_rows } else { 0 };
                let group = Group {
                    field,
                    pass,
                    rows_to_fetch,
                    start,
                    carry: Carry { sums, resume, suspend, folds },
                };
                // SAFETY: every length was checked above, and a pass names only inputs that exist.
                // A group has the same outputs and the same part of `carried` in every pass, and
                // `_fence` follows.
                start += unsafe {
                    match (plan, height - start) {
                        (Passes::Sweeps { pitch, prefetch, .. }, 4..) if const { fits::<A>(4 * 4) } => {
                            self.sweep::<A, 4>(group, pitch, prefetch)
                        }
                        (Passes::Sweeps { pitch, prefetch, .. }, 2..) if const { fits::<A>(2 * 4) } => {
                            self.sweep::<A, 2>(group, pitch, prefetch)
                        }
                        (Passes::Sweeps { pitch, prefetch, .. }, _) => {
                            self.sweep::<A, 1>(group, pitch, prefetch)
                        }
                        (_, 16..) if const { fits::<A>(16 * A::LINE_VECTORS) } => {
                            self.block::<A, 16>(group)
                        }
                        (_, 8..) if const { fits::<A>(8 * A::LINE_VECTORS) } => {
                            self.block::<A, 8>(group)
                        }
                        (_, 6) if const { takes_six::<A>() } => self.block::<A, 6>(group),
                        (_, 4..) if const { fits::<A>(4 * A::LINE_VECTORS) } => {
                            self.block::<A, 4>(group)
                        }
                        (_, 3) if const { takes_three::<A>() } => self.block::<A, 3>(group),
                        (_, 2..) if const { fits::<A>(2 * A::LINE_VECTORS) } => {
                            self.block::<A, 2>(group)
                        }
                        _ => self.block::<A, 1>(group),
                    }
                };
            }
        }
    }
}

/// Whether six outputs go in one pass, as the scheme `mixed` needs on a (3,2) code. One pass is faster
/// even if some sums spill from the registers, unless the field's multiply needs many registers itself.
const fn takes_six<A: Arithmetic>() -> bool {
    fits::<A>(6) || (fits::<A>(4) && size_of::<A::Symbol>() == 4)
}

/// Whether three outputs go in one pass. A table's sum on a (3,2) code has that many: two, and one for
/// its tag.
const fn takes_three<A: Arithmetic>() -> bool {
    size_of::<A::Symbol>() == 8 && fits::<A>(3 * A::LINE_VECTORS)
}

/// One pass over as many outputs, from `start` on, as fit in registers.
struct Group<A: Arithmetic> {
    field: A,
    pass: PassRows,
    /// How many of the rows after the pass it prefetches.
    rows_to_fetch: usize,
    start: usize,
    carry: Carry<A>,
}

impl Product<'_, '_> {
    /// The number of inputs, after checking every length.
    pub(super) fn checked_count<A: Arithmetic>(&self) -> usize {
        let width = self.outputs[0].len();
        let count = self.inputs.checked_count(width.div_ceil(A::WIDENING));
        let coefficient_bytes =
            self.first.saturating_add(count).saturating_mul(size_of::<A::Symbol>());
        assert!(
            self.coefficients[..self.outputs.len()]
                .iter()
                .all(|row| row.len() >= coefficient_bytes),
            "an output lacks coefficients"
        );
        assert!(self.outputs.iter().all(|output| output.len() == width));
        count
    }

    /// The strip for the outputs from `start` on.
    #[inline(always)]
    fn strip<A: Arithmetic, T, const OUTPUTS: usize>(
        &mut self,
        field: A,
        (start, carry): (usize, Carry<A>),
        terms: T,
    ) -> Strip<A, T, OUTPUTS> {
        let outputs = array::from_fn(|output| self.outputs[start + output].as_mut_ptr());
        let first_shared = self.outputs.len().saturating_sub(self.shared.len());
        let write = |output: usize| match (start + output).checked_sub(first_shared) {
            None => self.write,
            Some(index) if self.shared[index] => Write::Add,
            Some(_) => self.write.first_of(2),
        };
        Strip {
            field,
            terms,
            carry,
            outputs,
            width: self.outputs[start].len(),
            writes: array::from_fn(write),
        }
    }

    /// Each output's coefficient for the first input of the pass.
    #[inline(always)]
    fn coefficients<A: Arithmetic, const OUTPUTS: usize>(
        &self,
        group: &Group<A>,
    ) -> [*const A::Symbol; OUTPUTS] {
        array::from_fn(|output| self.coefficient::<A>(group.start + output, group.pass.first))
    }

    #[inline(always)]
    fn coefficient<A: Arithmetic>(&self, output: usize, input: usize) -> *const A::Symbol {
        self.coefficients[output].as_ptr().cast::<A::Symbol>().wrapping_add(self.first + input)
    }
}
