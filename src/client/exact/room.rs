//! How a prime field's digits are shared between a table's cells and the weights.

use crate::Field;

/// The greatest magnitude that a prime field holds with either sign.
pub(crate) fn largest_units(field: Field) -> u64 {
    (field.order() - 1) / 2
}

/// How many decimal digits a prime field holds in full: 18 for GF(2^61-1).
pub(crate) fn digits(field: Field) -> i32 {
    (largest_units(field) + 1).ilog10() as i32
}

/// The decimal places to round a table to, if its largest cell has so many `whole_digits`.
///
/// The choice leaves half of the field's digits for weights. If the cells are too large for that,
/// they still get a quarter of the remaining digits as decimal places, or columns of small numbers
/// would be rounded away.
pub(crate) fn places_for_cells(field: Field, whole_digits: i32) -> u32 {
    let digits = digits(field);
    let places = (digits / 2 - whole_digits).max((digits - whole_digits) / 4);
    places.clamp(0, crate::decimal::MAX_SCALE as i32) as u32
}
