//! A table's result, read as decimals.

use std::fmt;

use serde::{Deserialize, Serialize};
use vsum_engine::unstable::algebra::FieldExt;

use crate::{
    Decimal, Field, Labels,
    decimal::{MAX_SCALE, MAX_WHOLE_DIGITS},
};

/// How to read a result that is a column of a table, or an exact sum of columns.
#[derive(Clone)]
pub struct Column {
    pub(crate) field: Field,
    format: ColumnFormat,
}

/// What a secret keeps of a [`Column`].
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ColumnFormat {
    pub name: String,
    /// A symbol is the value times ten to this power.
    pub scale: i32,
    pub label: Option<Labels>,
    /// How far rounding can have moved a value, if anything was rounded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<StoredDecimal>,
}

/// A [`Decimal`] as a secret file keeps it: its units and its scale, which may be any.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct StoredDecimal {
    pub units: u64,
    pub scale: i16,
}

impl ColumnFormat {
    /// Whether this can describe a result of so many rows.
    pub fn fits(&self, rows: usize) -> bool {
        (-MAX_WHOLE_DIGITS..=2 * MAX_SCALE as i32).contains(&self.scale)
            && self.label.as_ref().is_none_or(|labels| labels.has_rows(rows))
    }
}

impl Column {
    pub(super) fn new(field: Field, format: ColumnFormat) -> Self {
        Self { field, format }
    }

    /// The column's own name, a catalogue's name for the function, or `sum`.
    pub fn name(&self) -> &str {
        &self.format.name
    }

    /// The table's labels, if it has any.
    pub fn labels(&self) -> Option<&Labels> {
        self.format.label.as_ref()
    }

    /// The most decimal places that a value has.
    pub fn decimal_places(&self) -> u32 {
        self.scale().max(0) as u32
    }

    /// A value is its [units](Column::units) over ten to this power, which is negative for large floats.
    pub fn scale(&self) -> i32 {
        self.format.scale
    }

    /// The most by which a value can differ from what the cells and weights would give unrounded.
    /// It is zero if nothing was rounded.
    pub fn greatest_error(&self) -> Decimal {
        let error = self.format.error;
        error.map_or(Decimal::ZERO, |error| Decimal::scaled(error.units.into(), error.scale.into()))
    }

    /// The value in each row of a decoded result.
    pub fn values<'a>(&self, result: &'a [u8]) -> impl ExactSizeIterator<Item = Decimal> + use<'a> {
        let scale = self.format.scale;
        self.units(result).map(move |units| Decimal::scaled(units.into(), scale))
    }

    /// The values as whole numbers, all at one [scale](Column::scale).
    pub fn units<'a>(&self, result: &'a [u8]) -> impl ExactSizeIterator<Item = i64> + use<'a> {
        let field = self.field;
        let symbols = result.chunks_exact(field.symbol_bytes());
        symbols.map(move |symbol| Decimal::of_element(field, field.get(symbol, 0), 0).units as i64)
    }
}

impl fmt::Debug for Column {
    /// Shows nothing, since the name and the scale could give the function away.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Column").finish_non_exhaustive()
    }
}
