//! Exact decimal numbers and ranges of them, as bytes that sort as the numbers do.

use std::fmt;

use num_bigint::BigInt;

use super::{Parsed, Span};
use crate::decimal::{Decimal, MAX_SCALE, Mark, NotDecimal};

/// Zero is stored as this single byte. A positive number starts with a greater one.
const ZERO: u8 = 0x80;
/// A positive number's first byte is this plus the number of its digits before the point.
const BIAS: i32 = ZERO as i32 + MAX_SCALE as i32;

/// The numbers from `first` to `last`, which are in order.
#[derive(Clone, Copy)]
pub(super) struct Numbers {
    first: Decimal,
    last: Decimal,
}

impl Numbers {
    pub fn one(text: &str) -> Parsed<Self> {
        number(text).map(|number| Self { first: number, last: number })
    }

    /// Reads a number, or a range written `first..last`. A hyphen is not taken for a range, or a
    /// telephone number would pass for one.
    #[cfg(feature = "store")]
    pub fn parse(text: &str) -> Parsed<Self> {
        match text.split_once("..") {
            Some((_, last)) if last.starts_with('.') => Err(NOT_A_NUMBER),
            Some((first, last)) => Self::between(first.trim_end(), last.trim_start()),
            None => Self::one(text),
        }
    }

    #[cfg(feature = "store")]
    pub fn between(first: &str, last: &str) -> Parsed<Self> {
        let (first, last) = (number(first)?, number(last)?);
        (point(first) <= point(last)).then_some(Self { first, last }).ok_or("ends before it starts")
    }

    /// The stored key: the first number's bytes, and then the last one's if it is a different number.
    pub fn stored(self) -> Vec<u8> {
        let mut key = point(self.first);
        if self.last != self.first {
            key.extend(point(self.last));
        }
        key
    }

    pub fn span(key: &[u8]) -> Option<Span<'_>> {
        let (first, rest) = split_point(key)?;
        let (last, rest) = if rest.is_empty() { (first, rest) } else { split_point(rest)? };
        (rest.is_empty() && first <= last).then(|| Span { first, last: last.into() })
    }

    pub fn read(key: &[u8]) -> Option<Self> {
        let span = Self::span(key)?;
        Some(Self { first: of_point(span.first)?, last: of_point(&span.last)? })
    }

    pub fn ends(self) -> [String; 2] {
        [self.first, self.last].map(|end| end.to_string())
    }

    pub fn width(self) -> BigInt {
        let scaled =
            |end: Decimal| BigInt::from(end.units) * BigInt::from(10).pow(MAX_SCALE - end.scale);
        scaled(self.last) - scaled(self.first)
    }
}

const NOT_A_NUMBER: &str = "is not a number";

fn number(text: &str) -> Parsed<Decimal> {
    // Accountants write a negative number as `5-` or `(5)`. Among keys, those are more likely an open
    // range or a telephone's area code, so they are refused.
    if text.ends_with(['-', ')']) {
        return Err(NOT_A_NUMBER);
    }
    let with_point = Decimal::parse(text, Mark::Point);
    let with_comma = text.contains(',').then(|| Decimal::parse(text, Mark::Comma).ok()).flatten();
    match (with_point, with_comma) {
        (Ok(_), Some(_)) => Err("has a comma that may mark decimals or thousands"),
        (Ok(number), None) | (Err(_), Some(number)) => Ok(number),
        (Err(NotDecimal::Syntax), None) => Err(NOT_A_NUMBER),
        (Err(NotDecimal::Size), None) => Err("has too many digits"),
    }
}

/// A byte for the magnitude, and then one for each pair of digits: twice the pair, plus one unless it is
/// the last. A negative number has every bit flipped. No point is a prefix of another.
fn point(number: Decimal) -> Vec<u8> {
    let Some(whole_digits) = number.whole_digits() else { return vec![ZERO] };
    let digits = number.units.unsigned_abs().to_string();
    let pairs = digits.trim_end_matches('0').as_bytes().chunks(2);
    let mut point = vec![(BIAS + whole_digits) as u8];
    point.extend(
        pairs.map(|pair| 20 * (pair[0] - b'0') + 2 * (pair.get(1).unwrap_or(&b'0') - b'0') + 1),
    );
    *point.last_mut().expect("the number has a digit") -= 1;
    if number.units < 0 {
        point.iter_mut().for_each(|byte| *byte = !*byte);
    }
    point
}

/// The bits to flip in each byte of a point that starts with this one.
fn sign_mask(first: u8) -> u8 {
    if first < ZERO { 0xFF } else { 0 }
}

fn split_point(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (&first, pairs) = bytes.split_first()?;
    let is_last = |byte: &u8| (byte ^ sign_mask(first)).is_multiple_of(2);
    let count = if first == ZERO { 0 } else { pairs.iter().position(is_last)? + 1 };
    Some(bytes.split_at(1 + count))
}

fn of_point(bytes: &[u8]) -> Option<Decimal> {
    let mask = sign_mask(bytes[0]);
    let sign = if mask == 0 { "" } else { "-" };
    let digits: String =
        bytes[1..].iter().map(|byte| format!("{:02}", (byte ^ mask) / 2)).collect();
    let exponent = i32::from(bytes[0] ^ mask) - BIAS;
    let number = Decimal::parse(&format!("{sign}0.{digits}e{exponent}"), Mark::Point).ok()?;
    (point(number) == bytes).then_some(number)
}

impl fmt::Display for Numbers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.first == self.last {
            write!(f, "{}", self.first)
        } else {
            write!(f, "{}..{}", self.first, self.last)
        }
    }
}
