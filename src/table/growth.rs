//! How much larger than a table's cells its coded cells can be.
//!
//! A Reed-Solomon node stores a polynomial's value at a small whole number. That is a combination of the K
//! stripes with whole factors: on a (3,2) code the last node has `2b - a`. So small cells stay small.

use vsum_engine::unstable::algebra::CodeExt;

use crate::{Code, Field};

/// The greatest magnitude of a table's cells at which this node's shard is sure to be
/// [narrow](crate::Cells::Narrow). It is `None` if the field has no narrow cells.
pub(crate) fn largest_narrow_units(code: &Code, node: usize) -> Option<u64> {
    let order = code.field().order();
    let magnitudes = code.generator()[node].iter().map(|&factor| factor.min(order - factor));
    let growth = magnitudes.fold(0, u64::saturating_add).max(1);
    (code.field() == Field::P61).then_some(i32::MAX as u64 / growth)
}
