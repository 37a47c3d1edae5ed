//! Gives each column of floats its own scale, so that a large column costs a small one no digits.

use crate::{
    Code, Field, Result,
    client::exact::room::digits,
    decimal::{MAX_SCALE, MAX_WHOLE_DIGITS},
    error::{Setting, ensure},
};

use super::{growth::largest_narrow_units, remedy::Flag};

/// A rounded cell should keep three digits, so its units should reach this.
pub(super) const ENOUGH_UNITS: i64 = 100;
/// A cell this many digits below its column's greatest is a float's noise. But a greatest cell with more whole digits
/// than this may only mark a missing value, as 1e20 often does, so nothing beside it counts as noise.
pub(super) const NOISE_DIGITS: i32 = 15;

/// The decimal places that a column of floats may have. They are negative if its last digits are dropped.
pub(super) struct Places {
    /// These leave half of the field's digits for weights.
    pub rounded: i32,
    /// One place fewer, if that is what keeps the shards narrow. A column that needs the place still gets it.
    pub narrow: Option<i32>,
    /// The column is kept exact if it has no more places than these.
    pub exact: i32,
}

/// What decides the places of a store's columns.
#[derive(Clone, Copy)]
pub(super) struct Scales {
    field: Field,
    /// The greatest units at which every shard is narrow, if one digit less always brings a column within that.
    narrow_units: Option<u64>,
}

impl Scales {
    pub fn new(code: &Code) -> Self {
        let field = code.field();
        let units = (0..code.nodes()).map(|node| largest_narrow_units(code, node)).min().flatten();
        let is_small_code = |&units: &u64| units >= 10u64.pow(digits(field) as u32 / 2 - 1);
        Self { field, narrow_units: units.filter(is_small_code) }
    }

    /// For a column whose greatest magnitude is `largest`, with so many digits before the point.
    pub fn places(self, name: &str, largest: f64, whole_digits: i32) -> Result<Places> {
        let Self { field, narrow_units } = self;
        ensure!(
            whole_digits <= MAX_WHOLE_DIGITS,
            Limit,
            [
                format!("column {name:?} does not fit {field}: it is past 1e{MAX_WHOLE_DIGITS}"),
                ", so scale it down, or leave it out with ",
                Flag::Skip(name.to_owned()).hint()
            ]
        );
        let digits = digits(field);
        let keeping = |kept: i32| (kept - whole_digits).min(MAX_SCALE as i32);
        // Whole numbers, such as counts or times, stay exact as long as weights can have three digits.
        let least = if keeping(digits - 3) >= 0 { 0 } else { i32::MIN };
        let rounded = keeping(digits / 2);
        let is_too_large =
            narrow_units.is_some_and(|units| largest * 10f64.powi(rounded) > units as f64);
        Ok(Places {
            rounded,
            narrow: is_too_large.then_some(rounded - 1),
            exact: keeping(digits - digits / 3).max(least),
        })
    }
}

/// Counts the cells of a column that are neither zero nor noise.
#[derive(Clone, Default)]
pub(super) struct Precision {
    pub cells: usize,
    /// Those that rounding changes, and leaves with too few digits.
    pub poor: usize,
}

impl Precision {
    /// Counts a cell with so many whole digits, which rounding leaves with these units.
    pub fn count(
        &mut self,
        digits: Option<i32>,
        column_digits: i32,
        (units, is_rounded): (i128, bool),
    ) {
        let noise = (column_digits <= NOISE_DIGITS).then_some(column_digits - NOISE_DIGITS);
        if digits > noise {
            self.cells += 1;
            self.poor += usize::from(is_rounded && units.abs() < ENOUGH_UNITS.into());
        }
    }

    /// Whether over one cell in a hundred is poor.
    pub fn is_poor(&self) -> bool {
        100 * self.poor > self.cells
    }

    /// Refuses a column that is so.
    pub fn check(&self, name: &str) -> Result<()> {
        let Self { cells, poor } = *self;
        ensure!(
            !self.is_poor(),
            Invalid,
            [
                format!(
                    "column {name:?} spans so many powers of ten that {poor} of its {cells} non-zero cells \
                     would keep fewer than three digits: say how many decimal places matter with "
                ),
                Setting::Round,
                ", or leave it out with ",
                Flag::Skip(name.to_owned()).hint()
            ]
        );
        Ok(())
    }
}
