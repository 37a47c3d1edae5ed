//! Arithmetic on single elements, and the symbols that hold them.

use std::ops::BitOr;

use super::{Field, P31, P61, gf256};
use crate::Result;

/// A [`Field`]'s arithmetic, one element at a time. Every element must be below the order.
pub trait FieldExt: Sized {
    /// The field that the formats name by this order, if there is one.
    fn of_order(order: u64) -> Result<Self>;
    /// `a + b`
    fn add(self, a: u64, b: u64) -> u64;
    /// `-a`
    fn neg(self, a: u64) -> u64;
    /// `-a` if `negative`, and otherwise `a`.
    fn signed(self, negative: bool, a: u64) -> u64;
    /// `a - b`
    fn sub(self, a: u64, b: u64) -> u64;
    /// `a * b`
    fn mul(self, a: u64, b: u64) -> u64;
    /// `base` to the power of `exponent`.
    fn pow(self, base: u64, exponent: u64) -> u64;
    /// The inverse of a non-zero element.
    fn inv(self, a: u64) -> u64;
    /// `sum += factor * row`, element by element.
    fn add_multiple(self, sum: &mut [u64], factor: u64, row: &[u64]);

    /// The symbol at `index`, whether or not it is below the order.
    fn get(self, symbols: &[u8], index: usize) -> u64;
    /// Overwrites the symbol at `index`.
    fn set(self, symbols: &mut [u8], index: usize, element: u64);
    /// Appends a symbol.
    fn push(self, symbols: &mut Vec<u8>, element: u64);
    /// The elements as symbols.
    fn pack(self, elements: &[u64]) -> Vec<u8>;
    /// Whether these bytes are whole symbols, each below the order.
    fn holds(self, symbols: &[u8]) -> bool;
}

impl FieldExt for Field {
    fn of_order(order: u64) -> Result<Self> {
        match order {
            256 | P31 => Ok(Self { order }),
            _ => Self::prime(order),
        }
    }

    #[inline]
    fn add(self, a: u64, b: u64) -> u64 {
        match self {
            Self::GF256 => a ^ b,
            _ => (a + b).min((a + b).wrapping_sub(self.order)),
        }
    }

    #[inline]
    fn neg(self, a: u64) -> u64 {
        if self == Self::GF256 || a == 0 { a } else { self.order - a }
    }

    #[inline]
    fn signed(self, negative: bool, a: u64) -> u64 {
        if negative { self.neg(a) } else { a }
    }

    #[inline]
    fn sub(self, a: u64, b: u64) -> u64 {
        self.add(a, self.neg(b))
    }

    #[inline]
    fn mul(self, a: u64, b: u64) -> u64 {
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

    fn pow(self, base: u64, exponent: u64) -> u64 {
        (0..u64::BITS - exponent.leading_zeros()).rev().fold(1, |power, bit| {
            let square = self.mul(power, power);
            if exponent >> bit & 1 == 1 { self.mul(square, base) } else { square }
        })
    }

    fn inv(self, a: u64) -> u64 {
        debug_assert_ne!(a, 0);
        self.pow(a, self.order - 2)
    }

    fn add_multiple(self, sum: &mut [u64], factor: u64, row: &[u64]) {
        if factor != 0 {
            for (sum, &x) in sum.iter_mut().zip(row) {
                *sum = self.add(*sum, self.mul(factor, x));
            }
        }
    }

    #[inline]
    fn get(self, symbols: &[u8], index: usize) -> u64 {
        match self.symbol_bytes() {
            1 => symbols[index].into(),
            4 => u32::from_le_bytes(symbols.as_chunks().0[index]).into(),
            _ => u64::from_le_bytes(symbols.as_chunks().0[index]),
        }
    }

    #[inline]
    fn set(self, symbols: &mut [u8], index: usize, element: u64) {
        match self.symbol_bytes() {
            1 => symbols[index] = element as u8,
            4 => symbols.as_chunks_mut().0[index] = (element as u32).to_le_bytes(),
            _ => symbols.as_chunks_mut().0[index] = element.to_le_bytes(),
        }
    }

    #[inline]
    fn push(self, symbols: &mut Vec<u8>, element: u64) {
        match self.symbol_bytes() {
            1 => symbols.push(element as u8),
            4 => symbols.extend_from_slice(&(element as u32).to_le_bytes()),
            _ => symbols.extend_from_slice(&element.to_le_bytes()),
        }
    }

    fn pack(self, elements: &[u64]) -> Vec<u8> {
        let mut symbols = Vec::with_capacity(elements.len() * self.symbol_bytes());
        elements.iter().for_each(|&element| self.push(&mut symbols, element));
        symbols
    }

    fn holds(self, symbols: &[u8]) -> bool {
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
}

/// The bitwise or of `bits` over all the items. It goes through four quarters of them at once, since one
/// stream of reads cannot keep memory busy.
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::reference::arithmetic as reference;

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
    fn symbols_at_or_past_the_order_are_seen() {
        for field in [Field::P31, Field::P61, Field::prime(3).unwrap()] {
            let all_ones = u64::MAX >> (64 - 8 * field.symbol_bytes());
            for large in [field.order(), all_ones / 2 + 1, all_ones] {
                assert!(field.holds(&field.pack(&[field.order() - 1, 0])));
                assert!(!field.holds(&field.pack(&[field.order() - 1, large])));
            }
        }
    }
}
