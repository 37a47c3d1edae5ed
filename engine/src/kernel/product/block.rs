//! A pass over a few long rows.

use std::{mem::MaybeUninit, ops::Range};

use bytemuck::Zeroable;

use super::{Group, Product};
use crate::kernel::{
    Rows,
    job::fits,
    passes::{Band, FEW_STREAMS, MAX_BLOCK, PassRows, lookahead},
    simd::{Arithmetic, Cache},
    strip::{Strip, Terms},
};

/// The vectors in a step if there is one output and at most [`FEW_STREAMS`] inputs. A step of one
/// cache line would then be mostly loop overhead.
const WIDE_STEP: usize = 4;

/// Launches a block's strip, with two vectors in a step if they suit the arithmetic.
///
/// # Safety
/// As for [`Strip::run`].
#[inline(always)]
unsafe fn launch<A: Arithmetic, T: Terms<A>, const OUTPUTS: usize>(strip: &Strip<A, T, OUTPUTS>) {
    // SAFETY: the caller meets the conditions.
    unsafe {
        if const {
            (A::LINE_VECTORS == 2 && fits::<A>(OUTPUTS))
                || (A::WIDENING == 2 && fits::<A>(2 * OUTPUTS))
        } {
            strip.launch::<2>();
        } else {
            strip.launch::<1>();
        }
    }
}

impl Product<'_, '_> {
    /// Runs a group as a block, and returns its number of outputs.
    ///
    /// # Safety
    /// The pass's inputs and their coefficients exist, and otherwise as for [`Strip::run`].
    #[inline(always)]
    pub(super) unsafe fn block<A: Arithmetic, const OUTPUTS: usize>(
        &mut self,
        group: Group<A>,
    ) -> usize {
        let PassRows { first, stride, band: Band { streams: count, .. } } = group.pass;
        let coefficients = self.coefficients::<A, OUTPUTS>(&group);
        let lookahead = lookahead(self.order, OUTPUTS);
        let next = Upcoming {
            inputs: self.inputs,
            rows: first + count..first + count + group.rows_to_fetch,
            bytes: self.outputs[0].len() / A::WIDENING,
        };
        let mut block =
            Block { inputs: [MaybeUninit::uninit(); MAX_BLOCK], count, lookahead, next };
        for (row, input) in block.inputs[..count].iter_mut().enumerate() {
            let input: *mut ([A::Factor; OUTPUTS], _) = input.as_mut_ptr();
            // SAFETY: the input has a coefficient for each output, and any bits are a symbol. The
            // writes fill the entry in place, since building it elsewhere would double this loop's time.
            unsafe {
                for (output, coefficients) in coefficients.into_iter().enumerate() {
                    let factor =
                        group.field.factor(coefficients.add(row * stride).read_unaligned());
                    (&raw mut (*input).0[output]).write(factor);
                }
                (&raw mut (*input).1).write(self.inputs.address(first + row * stride));
            }
        }
        let (field, place) = (group.field, (group.start, group.carry));
        let is_last = group.start + OUTPUTS == self.outputs.len();
        let strip =
            self.strip::<A, _, OUTPUTS>(field, place, BlockTerms::<_, OUTPUTS, false>(&block));
        // SAFETY: the block holds the pass's inputs, and the caller meets `Strip::run`'s conditions.
        unsafe {
            if const { OUTPUTS == 1 && fits::<A>(WIDE_STEP) } && count <= FEW_STREAMS {
                strip.launch::<WIDE_STEP>();
            } else if const { A::ENDS_WITH_ZEROS && OUTPUTS == 4 } && is_last {
                // A table's sum and its tag are three outputs, so the one with zeros would be a quarter of the work.
                let terms = BlockTerms::<_, OUTPUTS, true>(&block);
                launch(&self.strip::<A, _, OUTPUTS>(field, place, terms));
            } else {
                launch(&strip);
            }
        }
        OUTPUTS
    }
}

/// A few rows, with their factors worked out once for all the steps.
struct Block<'a, F, const OUTPUTS: usize> {
    /// Only the first `count` are initialised. Clearing the rest would take longer than running a
    /// block of narrow rows.
    inputs: [MaybeUninit<([F; OUTPUTS], *const u8)>; MAX_BLOCK],
    count: usize,
    lookahead: usize,
    next: Upcoming<'a>,
}

/// Rows after a block, which are prefetched one after another at the pace at which the block is read.
struct Upcoming<'a> {
    inputs: Rows<'a>,
    rows: Range<usize>,
    /// The bytes that are read of each.
    bytes: usize,
}

/// A block's terms. If the compiler is told that the last output's factors are zeros, it leaves out their
/// multiplies.
#[derive(Clone, Copy)]
struct BlockTerms<'a, F, const OUTPUTS: usize, const ENDS_WITH_ZEROS: bool>(
    &'a Block<'a, F, OUTPUTS>,
);

impl<A: Arithmetic, const OUTPUTS: usize, const ENDS_WITH_ZEROS: bool> Terms<A>
    for BlockTerms<'_, A::Factor, OUTPUTS, ENDS_WITH_ZEROS>
{
    #[inline(always)]
    unsafe fn prefetch(&self, field: A, input: usize, at: usize, step: usize) {
        // SAFETY: the input exists.
        let row = unsafe { Terms::<A>::row(self, input) };
        field.prefetch(row.wrapping_add(at + self.0.lookahead), step, Cache::L1);
    }

    #[inline(always)]
    fn upcoming(&self, at: usize) -> Option<*const u8> {
        let Upcoming { inputs, rows, bytes } = &self.0.next;
        if rows.is_empty() {
            return None;
        }
        let read = at * self.0.count;
        let row = rows.start + read.checked_div(*bytes)?;
        (row < rows.end).then(|| inputs.address(row).wrapping_add(read % bytes))
    }

    #[inline(always)]
    fn count(&self) -> usize {
        self.0.count
    }

    #[inline(always)]
    unsafe fn row(&self, input: usize) -> *const u8 {
        // SAFETY: the input is below `count`, and the first `count` are initialised.
        unsafe { self.0.inputs.get_unchecked(input).assume_init_ref().1 }
    }

    #[inline(always)]
    unsafe fn factor(&self, _: A, input: usize, output: usize) -> A::Factor {
        if ENDS_WITH_ZEROS && output == OUTPUTS - 1 {
            return A::Factor::zeroed();
        }
        // SAFETY: the input is below `count`, and the first `count` are initialised.
        unsafe { self.0.inputs.get_unchecked(input).assume_init_ref().0[output] }
    }
}
