//! Adds to each output the rows that its bits select. It multiplies nothing, and skips the rows that
//! no output wants, except where reading them is faster.
//!
//! The plain loop costs one addition for each selected row of each output:
//!
//! ```text
//! for output in outputs: for row in rows: if bits[output][row] { output += row }
//! ```
//!
//! A row's *pattern* is the set of outputs that select it. Rows with the same pattern are added up
//! once, and that sum goes to every output in the pattern. `lists` does this for a few outputs, and
//! `buckets` for many. `planes` is faster for many outputs over GF(2^8) on a CPU with GFNI, and
//! `masks` for short rows in some orders.

mod buckets;
mod lists;
mod masks;
#[cfg(target_arch = "x86_64")]
pub(super) mod planes;

use super::{
    Order, Rows,
    job::Job,
    simd::{Arithmetic, Simd, Vector},
};

pub(crate) struct Select<'a, 'b> {
    pub inputs: Rows<'a>,
    /// One bit vector for each output, least significant bit first. Input row 0 is bit `first`.
    pub bits: &'a [&'a [u8]],
    pub first: usize,
    /// The selected rows are added to these, which all have the same length.
    pub outputs: &'a mut [&'b mut [u8]],
    pub order: Order,
}

impl Job for Select<'_, '_> {
    fn run<A: Arithmetic>(self, field: A) {
        let Some(width) = self.outputs.first().map(|output| output.len()) else { return };
        let count = self.inputs.checked_count(width);
        let job = Select { bits: &self.bits[..self.outputs.len()], ..self };
        if masks::are_faster(job.order, job.outputs.len(), width) {
            masks::run(job, field, count);
        } else if lists::are_faster(job.outputs.len(), width) {
            lists::run(job, field, count);
        } else {
            buckets::run(job, field, count);
        }
    }
}

/// Loads a whole vector, or the first bytes of one.
#[inline(always)]
fn load<S: Simd>(simd: S, bytes: &[u8]) -> S::Vector {
    if bytes.len() == S::BYTES {
        bytemuck::pod_read_unaligned(bytes)
    } else {
        simd.load_part(bytes)
    }
}

/// `output += sum`
#[inline(always)]
fn add_into<A: Arithmetic>(field: A, sum: &[Vector<A>], output: &mut [u8]) {
    for (bytes, &x) in output.chunks_mut(A::Simd::BYTES).zip(sum) {
        let total = field.add(load(field.simd(), bytes), x);
        if bytes.len() == A::Simd::BYTES {
            bytes.copy_from_slice(bytemuck::bytes_of(&total));
        } else {
            field.simd().store_part(bytes, total);
        }
    }
}
