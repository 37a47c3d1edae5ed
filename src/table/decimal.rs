//! Exact decimal numbers, as people write them. Nothing here is ever a float.

use std::fmt;

use crate::{Field, manifest::contents::MAX_SCALE};

/// What separates the whole part from the fraction. The other of the two may group thousands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Mark {
    /// 1,234.5
    #[value(alias = ".")]
    Point,
    /// 1.234,5
    #[value(alias = ",")]
    Comma,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum NotDecimal {
    #[error("is not a number")]
    Syntax,
    #[error("has more than 38 digits or {MAX_SCALE} decimal places")]
    Size,
}

/// `units / 10^scale`
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Decimal {
    pub units: i128,
    pub scale: u32,
}

impl Decimal {
    pub const ONE: Self = Self { units: 1, scale: 0 };

    /// Reads trimmed text, to the smallest scale that holds it.
    pub fn parse(text: &str, mark: Mark) -> Result<Self, NotDecimal> {
        if let Ok(integer) = text.parse::<i64>() {
            return Ok(Self { units: integer.into(), scale: 0 });
        }
        let bracketed = text.strip_prefix('(').and_then(|text| text.strip_suffix(')'));
        let negated = bracketed
            .or_else(|| text.strip_prefix(['-', '\u{2212}']))
            .or_else(|| text.strip_suffix('-'));
        let text = negated.or_else(|| text.strip_prefix('+')).unwrap_or(text);
        let (text, exponent) = match text.split_once(['e', 'E']) {
            Some((text, exponent)) => {
                (text, exponent.parse::<i32>().map_err(|_| NotDecimal::Syntax)?)
            }
            None => (text, 0),
        };
        let (point, grouping) = if mark == Mark::Point { ('.', ',') } else { (',', '.') };
        let (whole, fraction) = text.split_once(point).unwrap_or((text, ""));
        if !is_whole_part(whole, grouping)
            || !is_digits(fraction)
            || whole.len() + fraction.len() == 0
        {
            return Err(NotDecimal::Syntax);
        }

        // Zeros wait until another digit follows, so that trailing ones cannot overflow.
        let shifted = |units: i128, places: i64| {
            units.checked_mul(10i128.checked_pow(places.try_into().ok()?)?)
        };
        let (mut units, mut zeros) = (0, 0);
        for digit in
            whole.bytes().chain(fraction.bytes()).filter(u8::is_ascii_digit).map(|byte| byte - b'0')
        {
            zeros += i64::from(units != 0);
            if digit != 0 {
                units = shifted(units, zeros)
                    .and_then(|units| units.checked_add(digit.into()))
                    .ok_or(NotDecimal::Size)?;
                zeros = 0;
            }
        }
        let power =
            if units == 0 { 0 } else { zeros + i64::from(exponent) - fraction.len() as i64 };
        let units = shifted(units, power.max(0))
            .filter(|_| -power <= MAX_SCALE.into())
            .ok_or(NotDecimal::Size)?;
        Ok(Self {
            units: if negated.is_some() { -units } else { units },
            scale: (-power).max(0) as u32,
        })
    }

    /// Whether the text is a number with either mark.
    pub fn looks_like(text: &str) -> bool {
        [Mark::Point, Mark::Comma]
            .into_iter()
            .any(|mark| Self::parse(text, mark) != Err(NotDecimal::Syntax))
    }

    /// The number that an element stands for: the upper half of a prime field is negative.
    pub fn of_element(field: Field, element: u64, scale: u32) -> Self {
        let wrap = if element > field.order() / 2 { field.order() } else { 0 };
        Self { units: i128::from(element) - i128::from(wrap), scale }
    }

    /// The element for this number's units at a scale that is no smaller than its own.
    pub fn to_element(self, field: Field, scale: u32) -> u64 {
        let magnitude = self.units.unsigned_abs();
        let reduced = if magnitude < field.order().into() {
            magnitude
        } else {
            magnitude % u128::from(field.order())
        };
        let shift = field.pow(10 % field.order(), (scale - self.scale).into());
        field.signed(self.units < 0, field.mul(reduced as u64, shift))
    }
}

/// The greatest magnitude that a prime field holds with either sign.
pub(super) fn largest_units(field: Field) -> u64 {
    (field.order() - 1) / 2
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Digits, perhaps grouped by one separator in threes, or as in India in twos and a last three.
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
    /// With a point, no exponent and no trailing zeros.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.scale == 0 {
            return write!(f, "{}", self.units);
        }
        let digits = format!("{:01$}", self.units.unsigned_abs(), self.scale as usize + 1);
        let (whole, fraction) = digits.split_at(digits.len() - self.scale as usize);
        let (sign, fraction) =
            (if self.units < 0 { "-" } else { "" }, fraction.trim_end_matches('0'));
        write!(f, "{sign}{whole}{}{fraction}", if fraction.is_empty() { "" } else { "." })
    }
}
