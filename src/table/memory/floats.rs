//! Rounds floats to decimal places, exactly and half to even, and nearly always without formatting them.

use crate::{
    Decimal,
    decimal::{Mark, Reading},
    table::{
        room::Span,
        scales::{ENOUGH_UNITS, NOISE_DIGITS, Precision},
    },
};

/// Ten to this power is the last that a float holds exactly.
const MAX_EXACT_POWER: u32 = 22;
/// Below this, floats lie at most a half apart.
const LIMIT: f64 = (1u64 << 51) as f64;
/// Adding this to a float below [`LIMIT`] rounds it to a whole number, half to even, and leaves that
/// number in the low bits. Unlike `round_ties_even`, it vectorises on every target.
const SHIFTER: f64 = 3.0 * LIMIT;

/// The greatest magnitude, or else the place of the first cell that is not finite.
pub(super) fn largest(cells: &[f64]) -> Result<f64, usize> {
    // Magnitudes are in the order of their bits, with infinity and then NaN on top.
    let largest = f64::from_bits(cells.iter().map(|cell| cell.abs().to_bits()).max().unwrap_or(0));
    if largest.is_finite() {
        Ok(largest)
    } else {
        Err(cells.iter().take_while(|cell| cell.is_finite()).count())
    }
}

/// As [`Decimal::whole_digits`], and 0 for zero.
pub(super) fn whole_digits(magnitude: f64) -> i32 {
    if magnitude == 0.0 { 0 } else { magnitude.log10().floor() as i32 + 1 }
}

/// With negative places, it gives the cells without that many of their last digits.
pub(super) struct Rounder {
    places: i32,
    /// Ten to the magnitude of the places.
    factor: f64,
}

impl Rounder {
    pub fn new(places: i32) -> Self {
        // With a factor of NaN, every cell takes the slow path.
        let power = places.unsigned_abs();
        let factor = if power <= MAX_EXACT_POWER { 10u128.pow(power) as f64 } else { f64::NAN };
        Self { places, factor }
    }

    /// The decimal places of a rounded cell.
    fn scale(&self) -> u32 {
        self.places.max(0) as u32
    }

    /// Whether the cell is not the float nearest to these units. So 0.1 is exact.
    #[inline]
    fn changes(&self, cell: f64, units: i64) -> bool {
        cell != if self.places < 0 {
            units as f64 * self.factor
        } else {
            units as f64 / self.factor
        }
    }

    /// A cell times ten to the places, as the nearest whole number, and whether that can be trusted.
    ///
    /// The product is itself rounded, but never across a half, which a float holds exactly. So only a
    /// product that lands on a half is in doubt.
    #[inline]
    fn quickly(&self, cell: f64) -> (i64, bool) {
        let product = if self.places < 0 { cell / self.factor } else { cell * self.factor };
        let shifted = product + SHIFTER;
        let units = shifted.to_bits().wrapping_sub(SHIFTER.to_bits()) as i64;
        (units, (product.abs() < LIMIT) & ((shifted - SHIFTER - product).abs() != 0.5))
    }

    fn slowly(&self, cell: f64) -> Reading {
        let shift = self.places.min(0);
        // A float that is large enough to lose whole digits has all of its own within these places.
        let places = if shift < 0 { f64::MANTISSA_DIGITS } else { self.scale() };
        let text = format!("{cell:.*}e{shift}", places as usize);
        // A number with too many digits fits no field, and only needs to be refused as too large.
        let too_large = Decimal::new(i128::MAX, 0);
        let value = Decimal::read(&text, Mark::Point, Some(self.scale()))
            .map_or(too_large, |own| own.value);
        Reading { value, is_rounded: format!("{value}e{}", -shift).parse() != Ok(cell) }
    }

    fn units(&self, cell: f64) -> (i64, bool) {
        if let (units, true) = self.quickly(cell) {
            return (units, self.changes(cell, units));
        }
        let Reading { value, is_rounded } = self.slowly(cell);
        (value.units_at(self.scale() as i32).0 as i64, is_rounded)
    }

    /// Whether rounding changes none of the cells.
    pub fn keeps(&self, cells: &[f64]) -> bool {
        cells.iter().all(|&cell| !self.units(cell).1)
    }

    /// Counts cells of a column whose greatest magnitude is `largest`.
    pub fn count(&self, cells: &[f64], largest: f64, precision: &mut Precision) {
        let span = 10f64.powi(NOISE_DIGITS);
        let noise = if largest < span { largest / span } else { 0.0 };
        let enough = ENOUGH_UNITS as f64 / 10f64.powi(self.places);
        let is_small = |cell: &&f64| (cell.abs() > noise) & (cell.abs() < enough);
        precision.cells += cells.iter().filter(|cell| cell.abs() > noise).count();
        // This count vectorises, and is nearly always zero.
        if cells.iter().filter(is_small).count() > 0 {
            precision.poor +=
                cells.iter().filter(is_small).filter(|&&cell| self.units(cell).1).count();
        }
    }

    /// Widens a column's range by these cells, once they are rounded.
    pub fn widen(&self, cells: &[f64], span: &mut Span) {
        let (mut largest, mut is_rounded) = (0, false);
        // The greatest power of ten that divides all the units: that many places can be dropped.
        let mut zeros = self.scale().saturating_sub(span.scale).min(i64::MAX.ilog10());
        let mut step = 10i64.pow(zeros);
        for &cell in cells {
            let (units, true) = self.quickly(cell) else {
                span.widen(self.slowly(cell));
                continue;
            };
            largest = largest.max(units.abs());
            is_rounded = is_rounded || self.changes(cell, units);
            while step > 1 && units % step != 0 {
                (zeros, step) = (zeros - 1, step / 10);
            }
        }
        let scale = if largest == 0 { 0 } else { self.scale() - zeros };
        span.widen(Reading { value: Decimal::new((largest / step).into(), scale), is_rounded });
    }

    /// Appends each cell's units. They must fit 64 bits.
    pub fn push_units(&self, cells: &[f64], all: &mut Vec<i64>) {
        let start = all.len();
        let mut is_sure = true;
        all.extend(cells.iter().map(|&cell| {
            let (units, is_right) = self.quickly(cell);
            is_sure &= is_right;
            units
        }));
        if !is_sure {
            for (units, &cell) in
                all[start..].iter_mut().zip(cells).filter(|(_, cell)| !self.quickly(**cell).1)
            {
                *units = self.units(cell).0;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn rounding_equals_that_of_the_floats_exact_digits() {
        let rng = &mut StdRng::seed_from_u64(1);
        for case in 0..3000 {
            let places = rng.random_range(0..26);
            // Short decimals are full of ties and near ties. The largest are past the quick way.
            let scale = 10f64.powi(places as i32 + rng.random_range(-2..3));
            let most = 10i64.pow([1, 3, 9, 16][case % 4]);
            let cells: Vec<_> =
                (0..9).map(|_| rng.random_range(-most..most) as f64 / scale).collect();
            let exact = |cell: &f64| {
                Decimal::read(&format!("{cell:.200}"), Mark::Point, Some(places)).unwrap().value
            };
            let expected: Vec<_> = cells.iter().map(exact).collect();

            let mut span = Span::default();
            cells.chunks(4).for_each(|block| Rounder::new(places as i32).widen(block, &mut span));
            let mut units = Vec::new();
            Rounder::new(span.scale as i32).push_units(&cells, &mut units);
            let found: Vec<_> =
                units.iter().map(|&units| Decimal::new(units.into(), span.scale)).collect();
            assert_eq!(found, expected, "{cells:?} to {places}");
            assert_eq!(
                span.largest,
                units.iter().map(|units| u128::from(units.unsigned_abs())).max().unwrap()
            );
            assert_eq!(
                span.is_rounded,
                expected.iter().zip(&cells).any(|(value, &cell)| value.to_f64() != cell)
            );
            assert!(
                places > 18
                    || span.scale == expected.iter().map(|value| value.scale).max().unwrap()
            );
        }
    }

    #[test]
    fn dropping_whole_digits_equals_that_of_the_floats_exact_digits() {
        let rng = &mut StdRng::seed_from_u64(2);
        for _ in 0..3000 {
            let dropped = rng.random_range(1..26);
            let nudge = [0.0, 0.0, 0.25, -0.25][rng.random_range(0..4)];
            let cell = f64::from(rng.random_range(-999..999) * 5) * 10f64.powi(dropped - 1) + nudge;
            let exact = Decimal::read(&format!("{cell:.200}e-{dropped}"), Mark::Point, Some(0));
            let mut units = Vec::new();
            Rounder::new(-dropped).push_units(&[cell], &mut units);
            assert_eq!(i128::from(units[0]), exact.unwrap().value.units, "{cell} less {dropped}");
        }
    }
}
