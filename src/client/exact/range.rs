//! Bounds on a sum, from the manifest alone: how large it can be, and how far rounding can move it.

use num_bigint::BigUint;
use num_traits::ToPrimitive;

use super::{
    Exact, MOST_PLACES,
    room::{largest_units, places_for_cells},
    term_places,
};
use crate::{
    Decimal, Field, Result,
    client::column::StoredDecimal,
    decimal::MAX_WHOLE_DIGITS,
    error::{Hint, Message, Operation, Setting, Value, error, message},
    manifest::contents::{Column, Table},
};

/// Rounding is suggested only if it leaves the largest weight this many significant digits.
const LEAST_DIGITS: i32 = 3;

/// Why a sum would not be exact.
pub(crate) enum Flaw {
    /// This column's weight has more digits than can be held.
    TooLong(usize),
    Wraps,
    /// The sum fits the field, but not a `Decimal`.
    TooLarge,
}

/// A sum of products of magnitudes, as `units / 10^scale`.
#[derive(Default)]
struct Bound {
    units: BigUint,
    scale: u32,
}

impl Bound {
    fn of(products: impl Iterator<Item = [Decimal; 2]>) -> Self {
        let power = |exponent| BigUint::from(10u8).pow(exponent);
        products.fold(Self::default(), |sum, [a, b]| {
            let scale = sum.scale.max(a.scale + b.scale);
            let product =
                power(scale - a.scale - b.scale) * a.units.unsigned_abs() * b.units.unsigned_abs();
            Self { units: sum.units * power(scale - sum.scale) + product, scale }
        })
    }
}

/// A column's greatest magnitude, at the scale that it would have if it were rounded to `places`.
fn largest(column: &Column, places: Option<u32>) -> Decimal {
    let scale = places.map_or(column.scale, |places| column.scale.min(places as i32));
    let step = 10u128.saturating_pow((column.scale - scale) as u32);
    Decimal::scaled(u128::from(column.largest).div_ceil(step) as i128, scale)
}

fn round(places: u32) -> Hint {
    Hint::Set(Setting::Round, Value::Number(places.into()))
}

impl Exact {
    /// The greatest magnitude of the sum, if the cells and the weights were rounded to these places.
    fn reach(&self, table: &Table, cells: Option<u32>, weights: Option<u32>) -> Bound {
        let weights = self.used().map(|(column, weight)| (column, weight.rounded(weights).value));
        let weights = weights.filter(|(_, weight)| weight.units != 0);
        Bound::of(weights.map(|(column, weight)| [weight, largest(&table.columns[column], cells)]))
    }

    pub(crate) fn flaw(&self, table: &Table, field: Field) -> Option<Flaw> {
        let scale = self.scale(table);
        let reach = self.units_at(table, scale);
        let may_round = self.places.is_some() || self.fitted_scale.is_some();
        match self.weights.iter().find(|(_, weight)| weight.is_rounded && !may_round) {
            Some((&column, _)) => Some(Flaw::TooLong(column)),
            None if reach > largest_units(field).into() => Some(Flaw::Wraps),
            None => {
                let is_too_large = Decimal::scaled(reach.max(1) as i128, scale).units == i128::MAX;
                is_too_large.then_some(Flaw::TooLarge)
            }
        }
    }

    /// Refuses weights whose sum could wrap round the prime on some row, and says what would fit.
    pub(super) fn check_range(&self, table: &Table, field: Field) -> Result<()> {
        let Some(flaw) = self.flaw(table, field) else { return Ok(()) };
        let cause = match flaw {
            Flaw::TooLong(column) => {
                format!("the weight of {:?} has too many digits", table.columns[column].name)
            }
            Flaw::Wraps => {
                let finest = self.used().max_by_key(|&term| term_places(table, term));
                let finest = finest.map_or("", |(column, _)| &table.columns[column].name);
                let scale = self.scale(table);
                format!(
                    "the sum could overflow {field}: with its weight, column {finest:?} has {scale} decimal \
                     places, and at those the field holds up to {}",
                    Decimal::scaled(largest_units(field).into(), scale)
                )
            }
            Flaw::TooLarge => {
                return Err(error!(
                    Limit,
                    "the sum could pass 1e{MAX_WHOLE_DIGITS}: divide the weights by a power of ten, and \
                     multiply the result by that"
                ));
            }
        };
        let remedy = self.remedy(table, field, matches!(flaw, Flaw::TooLong(_)));
        let remedy =
            remedy.or_else(|| self.with_smaller_weights(table, field)).unwrap_or_else(|| {
                message![
                    "the cells leave too few digits for such weights, so fetch each column with ",
                    Operation::Get,
                    " and add them up yourself"
                ]
            });
        Err(error!(Limit, [cause, ": ", remedy]))
    }

    fn fits(&self, table: &Table, field: Field, cells: Option<u32>, weights: Option<u32>) -> bool {
        self.reach(table, cells, weights).units <= largest_units(field).into()
    }

    /// The most places to round the weights to so that the sum fits, if that leaves them some digits.
    #[cfg(feature = "store")]
    pub fn places_that_fit(&self, manifest: &crate::Manifest) -> Option<u32> {
        self.places_beside(manifest.contents().table()?, manifest.shape().field(), None)
    }

    /// The most places to round the weights to so that the sum fits, if the cells were rounded to these places.
    fn places_beside(&self, table: &Table, field: Field, cells: Option<u32>) -> Option<u32> {
        let most = self.used().map(|(_, weight)| weight.scale).max().unwrap_or(0);
        let whole_digits = self
            .used()
            .filter_map(|(_, weight)| weight.whole_digits())
            .max()
            .unwrap_or(LEAST_DIGITS);
        let least = (LEAST_DIGITS - whole_digits).max(0) as u32;
        (least..=most).rev().find(|&places| self.fits(table, field, cells, Some(places)))
    }

    /// The settings with which the sum would fit. Rounding the weights is tried first, since the other
    /// remedies mean encoding the table again.
    fn remedy(&self, table: &Table, field: Field, must_round: bool) -> Option<Message> {
        let fits = |field, cells, weights| self.fits(table, field, cells, weights);
        let weight_places = |cells| self.places_beside(table, field, cells);
        if let Some(places) = weight_places(None) {
            return Some(message!["round the weights with ", round(places)]);
        }
        if !must_round && fits(Field::P61, None, None) {
            let larger = Hint::Set(Setting::Field, Value::Text("p61".into()));
            return Some(message!["encode the table again with ", larger]);
        }
        let whole_digits =
            table.columns.iter().filter_map(|column| column.largest().whole_digits()).max()?;
        let cells = places_for_cells(field, whole_digits);
        let encode = message!["encode the table again with ", round(cells)];
        if !must_round && fits(field, Some(cells), None) {
            return Some(encode);
        }
        weight_places(Some(cells))
            .map(|places| message![encode, ", and round the weights with ", round(places)])
    }

    /// The least power of ten to divide the weights by so that the sum fits, if one does.
    fn with_smaller_weights(&self, table: &Table, field: Field) -> Option<Message> {
        let whole_digits = self.used().filter_map(|(_, weight)| weight.whole_digits()).max()?;
        let (mut smaller, mut rounded) = (self.clone(), None);
        for power in 1..=whole_digits {
            smaller.weights.values_mut().for_each(|weight| weight.value.scale += 1);
            let advice =
                format!("divide the weights by 1e{power}, and multiply the result by that");
            if smaller.fits(table, field, None, None) {
                return Some(advice.into());
            }
            let places = smaller.places_beside(table, field, None);
            rounded = rounded.or(places.map(|places| message![advice, ", with ", round(places)]));
        }
        rounded
    }

    /// A bound on the error that rounding the cells and weights causes in the sum, or `None` if
    /// there is no such error.
    ///
    /// With errors e in a cell x and d in a weight w, a term is off by at most `|w| e + d |x| + d e`.
    pub(super) fn greatest_error(&self, table: &Table) -> Option<StoredDecimal> {
        let scale = self.scale(table);
        let terms = self.weights.iter().flat_map(|(&column, weight)| {
            let column = &table.columns[column];
            let in_cell = table.greatest_error(column);
            let read_to =
                Some(self.places.unwrap_or(MOST_PLACES) as i32).filter(|_| weight.is_rounded);
            let in_reading = read_to.map_or(Decimal::ZERO, Decimal::half_unit);
            // A bound with no slack would fail a check that is worked out in floats.
            let in_fitting = weight.value.change_at(scale - column.scale).up_to_one_digit();
            let by_weight =
                [in_reading, in_fitting].map(|own| [[own, column.largest()], [own, in_cell]]);
            by_weight.into_iter().flatten().chain([[weight.value, in_cell]])
        });
        let Bound { mut units, scale } =
            Bound::of(terms.filter(|[a, b]| a.units != 0 && b.units != 0));
        let mut scale = scale as i16;
        loop {
            match units.to_u64() {
                Some(units) => return (units > 0).then_some(StoredDecimal { units, scale }),
                None => (units, scale) = ((units + 9u8) / 10u8, scale - 1),
            }
        }
    }
}
