//! Scalars: GF(2^8), prime fields, and small matrices over them.

pub(crate) mod gf256;
mod matrix;
#[cfg(feature = "client")]
mod random;
#[cfg(feature = "client")]
mod transpose;

use std::{fmt, ops::BitOr};

use crate::error::{Result, ensure, error};
pub(crate) use matrix::Matrix;
#[cfg(feature = "client")]
pub(crate) use transpose::transpose;

pub(crate) const P31: u64 = (1 << 31) - 1;
pub(crate) const P61: u64 = (1 << 61) - 1;

/// The finite field that data and weights live in.
///
/// An element is a `u64` below the field's [order](Field::order). In bulk data it is a *symbol*:
/// the same number as [`symbol_bytes`](Field::symbol_bytes) little-endian bytes.
///
/// ```
/// use vsum::Field;
///
/// assert_eq!(Field::prime(65_537)?.symbol_bytes(), 4);
/// assert!(Field::prime(65_535).is_err());
/// # Ok::<(), vsum::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Field {
    order: u64,
}

impl Field {
    /// GF(2^8) modulo 0x11D. Every byte is a symbol, so it holds any file.
    pub const GF256: Self = Self { order: 256 };
    /// The integers modulo 2^31 - 1, in 4 bytes each.
    pub const P31: Self = Self { order: P31 };
    /// The integers modulo 2^61 - 1, in 8 bytes each.
    pub const P61: Self = Self { order: P61 };

    /// The integers modulo a prime below 2^31, or modulo 2^61 - 1. Any other number is refused.
    ///
    /// # Errors
    ///
    /// [`Invalid`] if the modulus is out of range or is not prime.
    ///
    /// [`Invalid`]: crate::ErrorKind::Invalid
    pub fn prime(modulus: u64) -> Result<Self> {
        if modulus != P61 {
            ensure!(
                (2..=P31).contains(&modulus),
                Invalid,
                "the modulus {modulus} is out of range: use a prime below 2^31, or 2^61 - 1"
            );
            let divisor = (2..=modulus.isqrt()).find(|&d| modulus.is_multiple_of(d));
            if let Some(divisor) = divisor {
                return Err(error!(Invalid, "{modulus} is not prime: {divisor} divides it"));
            }
        }
        Ok(Self { order: modulus })
    }

    /// The field that the formats name by this order.
    pub(crate) fn of_order(order: u64) -> Result<Self> {
        match order {
            256 | P31 => Ok(Self { order }),
            _ => Self::prime(order),
        }
    }

    /// The number of elements.
    pub fn order(self) -> u64 {
        self.order
    }

    /// The size of a stored symbol: 1, 4 or 8.
    pub fn symbol_bytes(self) -> usize {
        match self {
            Self::GF256 => 1,
            Self::P61 => 8,
            _ => 4,
        }
    }

    #[inline]
    pub(crate) fn add(self, a: u64, b: u64) -> u64 {
        match self {
            Self::GF256 => a ^ b,
            _ => (a + b).min((a + b).wrapping_sub(self.order)),
        }
    }

    #[inline]
    pub(crate) fn neg(self, a: u64) -> u64 {
        if self == Self::GF256 || a == 0 { a } else { self.order - a }
    }

    /// `-a` if `negative`, and otherwise `a`.
    #[inline]
    pub(crate) fn signed(self, negative: bool, a: u64) -> u64 {
        if negative { self.neg(a) } else { a }
    }

    #[inline]
    pub(crate) fn sub(self, a: u64, b: u64) -> u64 {
        self.add(a, self.neg(b))
    }

    #[inline]
    pub(crate) fn mul(self, a: u64, b: u64) -> u64 {
        match self {
            Self::GF256 => gf256::PRODUCTS[a as u8 as usize][b as u8 as usize].into(),
            Self::P31 => a * b % P31,
            Self::P61 => {
                let product = u128::from(a) * u128::from(b);
                self.add(product as u64 & P61, (product >> 61) as u64)
            }
            _ => a * b % self.order,
        }
    }

    pub(crate) fn pow(self, base: u64, exponent: u64) -> u64 {
        (0..u64::BITS - exponent.leading_zeros()).rev().fold(1, |power, bit| {
            let square = self.mul(power, power);
            if exponent >> bit & 1 == 1 { self.mul(square, base) } else { square }
        })
    }

    /// The inverse of a non-zero element.
    pub(crate) fn inv(self, a: u64) -> u64 {
        debug_assert_ne!(a, 0);
        self.pow(a, self.order - 2)
    }

    /// `sum += factor * row`, element by element.
    pub(crate) fn add_multiple(self, sum: &mut [u64], factor: u64, row: &[u64]) {
        if factor != 0 {
            for (sum, &x) in sum.iter_mut().zip(row) {
                *sum = self.add(*sum, self.mul(factor, x));
            }
        }
    }

    /// The symbol at `index`, whether or not it is below the order.
    #[inline]
    pub(crate) fn get(self, symbols: &[u8], index: usize) -> u64 {
        match self.symbol_bytes() {
            1 => symbols[index].into(),
            4 => u32::from_le_bytes(symbols.as_chunks().0[index]).into(),
            _ => u64::from_le_bytes(symbols.as_chunks().0[index]),
        }
    }

    #[inline]
    #[cfg(feature = "client")]
    pub(crate) fn set(self, symbols: &mut [u8], index: usize, element: u64) {
        match self.symbol_bytes() {
            1 => symbols[index] = element as u8,
            4 => symbols.as_chunks_mut().0[index] = (element as u32).to_le_bytes(),
            _ => symbols.as_chunks_mut().0[index] = element.to_le_bytes(),
        }
    }

    /// Sets the symbol at each of some indices.
    #[cfg(feature = "client")]
    pub(crate) fn scatter(self, elements: impl Iterator<Item = (usize, u64)>, symbols: &mut [u8]) {
        fn of_size<const BYTES: usize>(
            elements: impl Iterator<Item = (usize, u64)>,
            bytes: &mut [u8],
        ) {
            let symbols = bytes.as_chunks_mut::<BYTES>().0;
            elements.for_each(|(at, x)| symbols[at].copy_from_slice(&x.to_le_bytes()[..BYTES]));
        }
        match self.symbol_bytes() {
            1 => of_size::<1>(elements, symbols),
            4 => of_size::<4>(elements, symbols),
            _ => of_size::<8>(elements, symbols),
        }
    }

    #[inline]
    pub(crate) fn push(self, symbols: &mut Vec<u8>, element: u64) {
        match self.symbol_bytes() {
            1 => symbols.push(element as u8),
            4 => symbols.extend_from_slice(&(element as u32).to_le_bytes()),
            _ => symbols.extend_from_slice(&element.to_le_bytes()),
        }
    }

    pub(crate) fn pack(self, elements: &[u64]) -> Vec<u8> {
        let mut symbols = Vec::with_capacity(elements.len() * self.symbol_bytes());
        elements.iter().for_each(|&element| self.push(&mut symbols, element));
        symbols
    }

    /// Whether these bytes are whole symbols, each below the order.
    pub(crate) fn holds(self, symbols: &[u8]) -> bool {
        // A symbol is too large if it, or its distance below the largest element, has its top
        // bit set. Unlike a comparison, that vectorises on every target.
        let largest = self.order - 1;
        let in_range = match self.symbol_bytes() {
            1 => true,
            4 => {
                let excess = |x: u32| x | (largest as u32).wrapping_sub(x);
                or_of_all(symbols.as_chunks().0, |&symbol| excess(u32::from_le_bytes(symbol))) >> 31
                    == 0
            }
            _ => {
                let excess = |x: u64| x | largest.wrapping_sub(x);
                or_of_all(symbols.as_chunks().0, |&symbol| excess(u64::from_le_bytes(symbol))) >> 63
                    == 0
            }
        };
        in_range && symbols.len().is_multiple_of(self.symbol_bytes())
    }

    /// Brings symbols from an untrusted source below the order, as the kernels require.
    #[cfg(feature = "client")]
    pub(crate) fn reduce(self, symbols: &mut [u8]) {
        if !self.holds(symbols) {
            for index in 0..symbols.len() / self.symbol_bytes() {
                self.set(symbols, index, self.get(symbols, index) % self.order);
            }
        }
    }
}

/// The bitwise or of `bits` over all the items. It reads four places at once, since one stream of reads
/// cannot keep memory busy.
fn or_of_all<T, B: Copy + Default + BitOr<Output = B>>(items: &[T], bits: impl Fn(&T) -> B) -> B {
    let (streams, rest) = items.split_at(items.len() / 4 * 4);
    let (early, late) = streams.split_at(streams.len() / 2);
    let [(first, second), (third, fourth)] =
        [early, late].map(|half| half.split_at(half.len() / 2));
    let places = first.iter().zip(second).zip(third.iter().zip(fourth));
    let all = places
        .fold(B::default(), |all, ((a, b), (c, d))| all | bits(a) | bits(b) | bits(c) | bits(d));
    rest.iter().fold(all, |all, item| all | bits(item))
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::GF256 => f.write_str("GF(2^8)"),
            Self::P31 => f.write_str("GF(2^31-1)"),
            Self::P61 => f.write_str("GF(2^61-1)"),
            _ => write!(f, "GF({})", self.order),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::reference;

    #[test]
    fn only_primes_in_range_are_fields() {
        let primes: Vec<_> = (0..30).filter(|&n| Field::prime(n).is_ok()).collect();
        assert_eq!(primes, [2, 3, 5, 7, 11, 13, 17, 19, 23, 29]);
        for refused in [256, 561, 46_337 * 46_337, 1 << 31, 2_147_483_659, u64::MAX] {
            assert!(Field::prime(refused).is_err(), "{refused}");
        }
    }

    #[test]
    fn arithmetic_matches_the_reference() {
        for field in reference::fields() {
            let q = field.order();
            let edges = (0..q.min(128)).flat_map(|x| [x, q - 1 - x]);
            for a in edges.clone() {
                for b in edges.clone() {
                    assert_eq!(field.mul(a, b), reference::mul(field, a, b));
                    assert_eq!(field.add(a, b), reference::add(field, a, b));
                    assert_eq!(field.add(field.sub(a, b), b), a);
                }
                assert!(a == 0 || field.mul(a, field.inv(a)) == 1);
            }
        }
    }

    #[test]
    fn symbols_at_or_past_the_order_are_seen_and_reduced() {
        for field in [Field::P31, Field::P61, Field::prime(3).unwrap()] {
            let all_ones = u64::MAX >> (64 - 8 * field.symbol_bytes());
            for large in [field.order(), all_ones / 2 + 1, all_ones] {
                let mut symbols = field.pack(&[field.order() - 1, large]);
                assert!(!field.holds(&symbols));
                field.reduce(&mut symbols);
                assert!(field.holds(&symbols));
                assert_eq!(field.get(&symbols, 1), large % field.order());
            }
        }
    }
}
