//! Products over GF(2^8) with few multiplies. The field has only 255 coefficients, so among a thousand
//! rows most share theirs with others.
//!
//! With one output, a *class* is the rows with one coefficient. They are added up, and only their sum
//! is multiplied. With two outputs, a class is the rows whose two coefficients have one ratio. Their
//! share of the first output, times that ratio, is their share of the second, so each row takes one
//! multiply and not two.
//!
//! `lists` reads long rows class by class. Short rows are too slow to read in such an order, so
//! `buckets` reads them as they lie, and adds each to the bucket of its class.
//!
//! The time that this takes depends on the coefficients, so only a node may use it.

mod buckets;
mod lists;

use super::Product;
use crate::{
    Field,
    field::gf256::{LOGARITHMS, POWERS},
    kernel::{Job, Kernel, simd::Arithmetic},
};

/// Classes 0 to 254 are numbered by the logarithm of their ratio. These two are for rows that have a
/// zero coefficient, and so add to only one of the outputs.
const FIRST_ONLY: usize = 255;
const SECOND_ONLY: usize = 256;
const CLASSES: usize = 257;

/// Runs a product of `count` rows, whose lengths have been checked and whose symbols are bytes. It
/// gives the product back if its shape does not suit.
pub(super) fn run<'a, 'b, A: Arithmetic>(
    job: Product<'a, 'b>,
    field: A,
    count: usize,
) -> Option<Product<'a, 'b>> {
    let sizes = [count, job.outputs.len(), job.outputs[0].len()];
    if lists::are_faster(sizes) {
        lists::run(job, field, count);
    } else if buckets::are_faster(sizes) {
        buckets::run(job, field, count);
    } else {
        return Some(job);
    }
    None
}

/// A product by lists or by buckets whatever its size, so that small cases can test them.
pub(in crate::kernel) struct Forced<'a, 'b> {
    pub job: Product<'a, 'b>,
    pub by_lists: bool,
}

impl Forced<'_, '_> {
    /// It is not generic, so that a test does not compile the kernels again.
    pub fn run_on(self, kernel: Kernel) {
        kernel.dispatch(Field::GF256, self);
    }
}

impl Job for Forced<'_, '_> {
    fn run<A: Arithmetic>(self, field: A) {
        let count = self.job.checked_count::<A>();
        if const { size_of::<A::Symbol>() == 1 } {
            match (self.job.outputs.len(), self.by_lists) {
                (1 | 2, true) => lists::run(self.job, field, count),
                (1 | 2 | 4, false) => buckets::run(self.job, field, count),
                _ => self.job.run(field),
            }
        }
    }
}

/// The class of a row with these two coefficients, and the factor that it is added to its class with.
#[inline(always)]
fn classify(first: u8, second: u8) -> (usize, u8) {
    let logarithm = |x: u8| usize::from(LOGARITHMS[usize::from(x)]);
    match (first, second) {
        (0, _) => (SECOND_ONLY, second),
        (_, 0) => (FIRST_ONLY, first),
        _ => {
            let difference = logarithm(second).wrapping_sub(logarithm(first));
            (difference.min(difference.wrapping_add(255)), first)
        }
    }
}

/// What a class's sum is multiplied by for each of its two outputs.
fn shares(class: usize) -> [u8; 2] {
    match class {
        FIRST_ONLY => [1, 0],
        SECOND_ONLY => [0, 1],
        _ => [1, POWERS[class]],
    }
}
