//! Exact decimal numbers, as people write them. Nothing here is ever a float.

use std::{fmt, str::FromStr};

use vsum_engine::unstable::algebra::FieldExt;

use crate::{Error, Field, error::error};

/// The most decimal places that a cell or a weight may have.
pub(crate) const MAX_SCALE: u32 = 60;
/// The most digits that any number may have before its point.
pub(crate) const MAX_WHOLE_DIGITS: i32 = 38;

/// The decimal mark: a point or a comma. Whichever is not the mark may group thousands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Mark {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum NotDecimal {
    Syntax,
    Size,
}

impl fmt::Display for NotDecimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Syntax => f.write_str("is not a number"),
            Self::Size => write!(f, "has more than 38 digits or {MAX_SCALE} decimal places"),
        }
    }
}

impl std::error::Error for NotDecimal {}

/// An exact decimal number. It prints with a point, and with no exponent or trailing zeros.
///
/// ```
/// let price: vsum::Decimal = "1,890.50".parse()?;
/// assert_eq!((price.to_string(), price.to_f64()), ("1890.5".into(), 1890.5));
/// # Ok::<(), vsum::Error>(())
/// ```
#[derive(Debug, Clone, Copy, Default)]
pub struct Decimal {
    /// The number is `units / 10^scale`.
    pub(crate) units: i128,
    pub(crate) scale: u32,
}

/// A number as it was read, and whether reading had to round it.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Reading {
    pub value: Decimal,
    pub is_rounded: bool,
}

impl Decimal {
    /// Zero.
    pub const ZERO: Self = Self::new(0, 0);
    pub(crate) const ONE: Self = Self::new(1, 0);

    pub(crate) const fn new(units: i128, scale: u32) -> Self {
        Self { units, scale }
    }

    /// `units / 10^scale`, for a scale that may be negative. A number that is too large saturates.
    pub(crate) fn scaled(units: i128, scale: i32) -> Self {
        let zeros = 10i128.saturating_pow(scale.min(0).unsigned_abs());
        Self::new(units.saturating_mul(zeros), scale.max(0) as u32)
    }

    /// The most by which rounding to so many places can change a number.
    pub(crate) fn half_unit(places: i32) -> Self {
        Self::scaled(5, places + 1)
    }

    /// The number as `(units, places)`, which stands for `units / 10^places`.
    pub fn to_parts(self) -> (i128, u32) {
        (self.units, self.scale)
    }

    /// The number with the fewest places that hold it, after rounding half to even if `places` are given.
    pub(crate) fn rounded(self, places: Option<u32>) -> Reading {
        let places = places.map_or(self.scale, |places| places.min(self.scale));
        let (units, is_rounded) = self.units_at(places as i32);
        Reading { value: Self::new(units, places).shortest(), is_rounded }
    }

    /// The number times `10^places`, rounded half to even, and whether that changed it. It saturates.
    pub(crate) fn units_at(self, places: i32) -> (i128, bool) {
        let excess = self.scale as i32 - places;
        if excess <= 0 {
            return (Self::scaled(self.units, excess).units, false);
        }
        // A power of ten that overflows is more than twice any number of units, which then round to zero.
        let (below, rest, step) = match 10u128.checked_pow(excess as u32) {
            Some(step) => {
                (self.units.unsigned_abs() / step, self.units.unsigned_abs() % step, step)
            }
            None => (0, u128::from(self.units != 0), u128::MAX),
        };
        let goes_up = rest > step - rest || (rest == step - rest && below % 2 == 1);
        ((below + u128::from(goes_up)) as i128 * self.units.signum(), rest != 0)
    }

    /// How much rounding to so many places changes the number.
    pub(crate) fn change_at(self, places: i32) -> Self {
        let (units, true) = self.units_at(places) else { return Self::ZERO };
        let rounded = Self::scaled(units, places - self.scale as i32);
        Self::new(rounded.units - self.units, self.scale)
    }

    /// The magnitude, rounded up to one significant digit.
    pub(crate) fn up_to_one_digit(self) -> Self {
        let units = self.units.unsigned_abs();
        let step = 10u128.pow(units.checked_ilog10().unwrap_or(0));
        Self::new(units.next_multiple_of(step) as i128, self.scale)
    }

    /// The nearest float.
    pub fn to_f64(self) -> f64 {
        format!("{}e-{}", self.units, self.scale).parse().expect("this is a float's syntax")
    }

    /// Parses text that is already trimmed. The result has the fewest decimal places that hold it.
    pub(crate) fn parse(text: &str, mark: Mark) -> Result<Self, NotDecimal> {
        Self::read(text, mark, None).map(|reading| reading.value)
    }

    /// Like [`Decimal::parse`], but rounds half to even if `places` are given. Rounding works on
    /// the digits of the text, so the text may have more digits than a `Decimal` can hold.
    pub(crate) fn read(text: &str, mark: Mark, places: Option<u32>) -> Result<Reading, NotDecimal> {
        if let Ok(integer) = text.parse::<i64>() {
            return Ok(Reading { value: Self::new(integer.into(), 0), is_rounded: false });
        }
        let written = Written::split(text, mark).ok_or(NotDecimal::Syntax)?;
        let excess = places.map_or(0, |places| (written.scale - i64::from(places)).max(0));
        let kept = if excess == 0 { i64::MAX } else { written.digits().count() as i64 - excess };
        let mut digits = written.digits();

        // Zeros are only counted until a non-zero digit follows, so that trailing zeros cannot
        // overflow `units`.
        let mut units = 0;
        let mut zeros = 0;
        for digit in digits.by_ref().take(kept.max(0) as usize) {
            zeros += i64::from(units != 0);
            if digit != 0 {
                units = shifted(units, zeros)?.checked_add(digit.into()).ok_or(NotDecimal::Size)?;
                zeros = 0;
            }
        }
        let first_dropped = if kept < 0 { 0 } else { digits.next().unwrap_or(0) };
        let has_more = digits.any(|digit| digit != 0);
        let is_odd = zeros == 0 && units % 2 == 1;
        if first_dropped > 5 || (first_dropped == 5 && (has_more || is_odd)) {
            units = shifted(units, zeros)?.checked_add(1).ok_or(NotDecimal::Size)?;
            zeros = 0;
        }

        let scale = if units == 0 { 0 } else { written.scale - excess - zeros };
        if scale > MAX_SCALE.into() {
            return Err(NotDecimal::Size);
        }
        let units = shifted(units, (-scale).max(0))?;
        let value =
            Self::new(if written.is_negative { -units } else { units }, scale.max(0) as u32);
        let is_rounded = first_dropped != 0 || has_more;
        Ok(Reading { value: if is_rounded { value.shortest() } else { value }, is_rounded })
    }

    /// Whether the text is a number with either decimal mark, point or comma.
    #[cfg(feature = "store")]
    pub(crate) fn looks_like(text: &str) -> bool {
        [Mark::Point, Mark::Comma].into_iter().any(|mark| Written::split(text, mark).is_some())
    }

    /// The same number with no trailing zeros after the point.
    fn shortest(mut self) -> Self {
        while self.scale > 0 && self.units % 10 == 0 {
            self = Self::new(self.units / 10, self.scale - 1);
        }
        self
    }

    /// The number of digits before the point, or `None` for zero. Below 0.1 it is negative: minus
    /// the number of zeros just after the point.
    pub(crate) fn whole_digits(self) -> Option<i32> {
        Some(self.units.unsigned_abs().checked_ilog10()? as i32 + 1 - self.scale as i32)
    }

    /// The number that a field element stands for. The upper half of a prime field is negative.
    pub(crate) fn of_element(field: Field, element: u64, scale: i32) -> Self {
        let wrap = if element > field.order() / 2 { field.order() } else { 0 };
        Self::scaled(i128::from(element) - i128::from(wrap), scale)
    }

    /// This number times `10^scale`, rounded, as a field element.
    pub(crate) fn to_element(self, field: Field, scale: i32) -> u64 {
        let kept = scale.min(self.scale as i32);
        let units = if kept == self.scale as i32 { self.units } else { self.units_at(kept).0 };
        let magnitude = units.unsigned_abs();
        let reduced = if magnitude < field.order().into() {
            magnitude
        } else {
            magnitude % u128::from(field.order())
        };
        let shift = field.pow(10 % field.order(), (scale - kept) as u64);
        field.signed(self.units < 0, field.mul(reduced as u64, shift))
    }
}

fn shifted(units: i128, places: i64) -> Result<i128, NotDecimal> {
    let factor = places.try_into().ok().and_then(|places| 10i128.checked_pow(places));
    factor.and_then(|factor| units.checked_mul(factor)).ok_or(NotDecimal::Size)
}

/// The parts of a number's text.
struct Written<'a> {
    is_negative: bool,
    whole: &'a str,
    fraction: &'a str,
    /// The number is its digits over ten to this power.
    scale: i64,
}

impl<'a> Written<'a> {
    fn split(text: &'a str, mark: Mark) -> Option<Self> {
        let bracketed = text.strip_prefix('(').and_then(|text| text.strip_suffix(')'));
        let negated = bracketed
            .or_else(|| text.strip_prefix(['-', '\u{2212}']))
            .or_else(|| text.strip_suffix('-'));
        let text = negated.or_else(|| text.strip_prefix('+')).unwrap_or(text);
        let (text, exponent) = match text.split_once(['e', 'E']) {
            Some((text, exponent)) => (text, exponent.parse::<i32>().ok()?),
            None => (text, 0),
        };
        let (point, grouping) = if mark == Mark::Point { ('.', ',') } else { (',', '.') };
        let (whole, fraction) = text.split_once(point).unwrap_or((text, ""));
        let scale = fraction.len() as i64 - i64::from(exponent);
        let has_digits = whole.len() + fraction.len() > 0;
        (has_digits && is_whole_part(whole, grouping) && is_digits(fraction)).then_some(Self {
            is_negative: negated.is_some(),
            whole,
            fraction,
            scale,
        })
    }

    fn digits(&self) -> impl Iterator<Item = u8> {
        let bytes = self.whole.bytes().chain(self.fraction.bytes());
        bytes.filter(u8::is_ascii_digit).map(|byte| byte - b'0')
    }
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether the text is digits, perhaps grouped by one kind of separator: in threes (1,234,567), or
/// in the Indian way (12,34,567).
fn is_whole_part(text: &str, grouping: char) -> bool {
    let Some(separator) = text.chars().find(|c| !c.is_ascii_digit()) else { return true };
    let groups: Vec<_> = text.split(separator).collect();
    let [first, middle @ .., last] = &groups[..] else { return false };
    let in_groups_of =
        |size| (1..=size).contains(&first.len()) && middle.iter().all(|group| group.len() == size);
    [grouping, ' ', '\u{a0}', '\u{2009}', '\u{202f}', '\'', '\u{2019}', '_'].contains(&separator)
        && groups.iter().all(|group| is_digits(group))
        && !first.starts_with('0')
        && last.len() == 3
        && (in_groups_of(3) || in_groups_of(2))
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.scale == 0 {
            return write!(f, "{}", self.units);
        }
        let digits = format!("{:01$}", self.units.unsigned_abs(), self.scale as usize + 1);
        let (whole, fraction) = digits.split_at(digits.len() - self.scale as usize);
        let sign = if self.units < 0 { "-" } else { "" };
        let fraction = fraction.trim_end_matches('0');
        write!(f, "{sign}{whole}{}{fraction}", if fraction.is_empty() { "" } else { "." })
    }
}

impl FromStr for Decimal {
    type Err = Error;

    /// Reads a number with a decimal point, and perhaps an exponent or thousands separators.
    fn from_str(text: &str) -> Result<Self, Error> {
        Self::parse(text.trim(), Mark::Point).map_err(|fault| error!(Invalid, "{text:?} {fault}"))
    }
}

impl PartialEq for Decimal {
    fn eq(&self, other: &Self) -> bool {
        let [own, other] = [self.shortest(), other.shortest()];
        own.units == other.units && own.scale == other.scale
    }
}

impl Eq for Decimal {}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn numbers_are_read_exactly() {
        for (written, mark, plain) in [
            ("-0.10", Mark::Point, "-0.1"),
            ("+.5", Mark::Point, "0.5"),
            ("7.", Mark::Point, "7"),
            ("-0.0", Mark::Point, "0"),
            ("1,234,567.0500", Mark::Point, "1234567.05"),
            ("12,34,567", Mark::Point, "1234567"),
            ("1.234.567,05", Mark::Comma, "1234567.05"),
            ("\u{2212}1\u{202f}234,5", Mark::Comma, "-1234.5"),
            ("(1'200)", Mark::Point, "-1200"),
            ("1.5-", Mark::Point, "-1.5"),
            ("1.5E+3", Mark::Point, "1500"),
            ("1200e-7", Mark::Point, "0.00012"),
            ("0e999999", Mark::Point, "0"),
            (
                "9007199254740993.000000000000000000000000000000000000000",
                Mark::Point,
                "9007199254740993",
            ),
        ] {
            assert_eq!(Decimal::parse(written, mark).unwrap().to_string(), plain);
        }
        for refused in [
            "", ".", "-", "--1", "(-1)", "1,23", "0,123", "1234,567", "1.2.3", "1e", "e5", "5%",
            "inf", "1e39", "1e-61", "1 2",
        ] {
            assert!(Decimal::parse(refused, Mark::Point).is_err(), "{refused}");
        }
    }

    #[test]
    fn rounding_is_exact_and_half_to_even() {
        let long = format!("0.5{}1", "0".repeat(80));
        for (written, places, plain, is_rounded) in [
            ("0.30000000000000004", 6, "0.3", true),
            ("2.675", 2, "2.68", true),
            ("2.665", 2, "2.66", true),
            ("-0.5", 0, "0", true),
            ("-99.95", 1, "-100", true),
            ("100.5", 0, "100", true),
            ("1.2500", 2, "1.25", false),
            ("5e-324", 6, "0", true),
            ("6e-7", 6, "0.000001", true),
            ("6e-8", 6, "0", true),
            (&long, 0, "1", true),
        ] {
            let reading = Decimal::read(written, Mark::Point, Some(places)).unwrap();
            assert_eq!(
                (&*reading.value.to_string(), reading.is_rounded),
                (plain, is_rounded),
                "{written}"
            );
        }
        let rng = &mut StdRng::seed_from_u64(1);
        for _ in 0..20_000 {
            let units = rng.random_range(-3000..3000) * [1, 5, 50, 1000][rng.random_range(0..4)];
            let places = rng.random_range(0..7);
            let step = 10i128.pow(6 - places);
            let below = i128::div_euclid(units, step);
            let nearest = [below, below + 1]
                .into_iter()
                .min_by_key(|x| ((x * step - units).abs(), x % 2 != 0));
            let reading =
                Decimal::read(&Decimal::new(units, 6).to_string(), Mark::Point, Some(places))
                    .unwrap();
            assert_eq!(
                reading.value,
                Decimal::new(nearest.unwrap(), places),
                "{units} to {places}"
            );
            assert_eq!(reading.is_rounded, units % step != 0);
            let direct = Decimal::new(units, 6).rounded(Some(places));
            assert_eq!((direct.value, direct.is_rounded), (reading.value, reading.is_rounded));
        }
    }
}
