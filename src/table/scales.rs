//! Gives each column of floats its own scale, so that a large column costs a small one no digits.

use crate::{
    Field, Result,
    client::exact::room::digits,
    decimal::{MAX_SCALE, MAX_WHOLE_DIGITS},
    error::{Setting, ensure},
};

use super::remedy::Flag;

/// A rounded cell should keep three digits, so its units should reach this.
pub(super) const ENOUGH_UNITS: i64 = 100;
/// A cell this many digits below its column's greatest is a float's noise. But a greatest cell with more whole digits
/// than this may only mark a missing value, as 1e20 often does, so nothing beside it counts as noise.
pub(super) const NOISE_DIGITS: i32 = 15;

/// The decimal places that a column of floats may have. They are negative if its last digits are dropped.
pub(super) struct Places {
    /// These leave half of the field's digits for weights.
    pub rounded: i32,
    /// The column is kept exact if it has no more places than these.
    pub exact: i32,
}

impl Places {
    /// For a column whose greatest magnitude has so many digits before the point.
    pub fn new(field: Field, name: &str, whole_digits: i32) -> Result<Self> {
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
        Ok(Self { rounded: keeping(digits / 2), exact: keeping(digits - digits / 3).max(least) })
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

    /// Refuses a column in which over one cell in a hundred is poor.
    pub fn check(&self, name: &str) -> Result<()> {
        let Self { cells, poor } = *self;
        ensure!(
            100 * poor <= cells,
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
