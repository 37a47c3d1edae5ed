//! Rounds weights so that their sum fits the field.
//!
//! A weight is brought to its column's scale before it is rounded. So each term of the sum gets as many
//! digits as its size calls for, and a column that has no weight takes none.

use super::{
    Exact,
    room::{digits, largest_units},
};
use crate::{Decimal, Field, Manifest, manifest::contents::Table};

/// The sum is refused if rounding its weights could move it by more than a part in this many of its reach.
const LEAST_PRECISION: u128 = 200;

impl Exact {
    /// Rounds the weights to the most places that fit, if the sum would not fit otherwise. That is done only if
    /// they `are_floats`, or a column that they weigh held floats.
    pub fn fit(&mut self, manifest: &Manifest, are_floats: bool) {
        let (Some(table), field) = (manifest.contents().table(), manifest.shape().field()) else {
            return;
        };
        let has_float_cells = self.used().any(|(column, _)| table.columns[column].round.is_some());
        if !(are_floats || has_float_cells) {
            return;
        }
        let fitting = self.fitting_scale(table, field);
        if let Some(scale) = fitting.filter(|&scale| self.keeps_enough_digits(table, scale)) {
            self.fitted_scale = Some(scale);
        }
    }

    /// The greatest magnitude of the sum, times ten to this scale.
    pub(super) fn units_at(&self, table: &Table, scale: i32) -> u128 {
        self.used().fold(0u128, |sum, (column, weight)| {
            let column = &table.columns[column];
            let units = weight.units_at(scale - column.scale).0.unsigned_abs();
            sum.saturating_add(units.saturating_mul(column.largest.into()))
        })
    }

    fn fitting_scale(&self, table: &Table, field: Field) -> Option<i32> {
        let term_digits = |(column, weight): (usize, Decimal)| {
            Some(weight.whole_digits()? + table.columns[column].largest().whole_digits()?)
        };
        // At any finer scale, the largest term alone is too large.
        let finest = self.used().filter_map(term_digits).max().map(|own| digits(field) + 2 - own);
        let start = self.scale(table).min(finest.unwrap_or(i32::MAX));
        (start - digits(field)..=start)
            .rfind(|&scale| self.units_at(table, scale) <= largest_units(field).into())
    }

    fn keeps_enough_digits(&self, table: &Table, scale: i32) -> bool {
        // Both sums are counted with more digits than the weights are to keep.
        let finer = scale + 6;
        let change = self.used().fold(0u128, |sum, (column, weight)| {
            let column = &table.columns[column];
            let change = weight.change_at(scale - column.scale).units_at(finer - column.scale).0;
            sum.saturating_add(change.unsigned_abs().saturating_mul(column.largest.into()))
        });
        change.saturating_mul(LEAST_PRECISION) <= self.units_at(table, finer)
    }
}
